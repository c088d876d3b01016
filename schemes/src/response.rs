//! The response function: what the server computes from a query's files.
//!
//! An answer is each piece in turn, as a LEB128 length and that many bytes, and then a digest.
//! The answer for several groups is each group's own answer in turn, each followed by its needs if
//! the query asks for those.

use std::io::{self, Read};
use std::ops::Range;

use lwpir_codecs::Codec;
use lwpir_codecs::internal::piece::{self, Coding, Context, PIECE_BYTES};
use lwpir_codecs::internal::{CodecDetails, leb128};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;
use serde::{Deserialize, Serialize};

use crate::needs::Summary;
use crate::{Guarantee, Target};

/// The length of the digest that ends an answer.
pub const DIGEST_BYTES: usize = 16;
const BILLION: u128 = 1_000_000_000;
/// The whitening of joined records uses stream 0 of the query's seed; their shuffle uses this one.
const SHUFFLE_STREAM: u64 = u64::MAX;
/// The most bytes that state a piece's length.
const MAX_LENGTH_BYTES: u32 = 4;
/// A piece has its length, and one byte that names its encoding.
const MAX_FRAMING_BYTES: u64 = MAX_LENGTH_BYTES as u64 + 1;

/// What a query adds to a table codec. Other codecs need nothing, so their pieces can be cached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableSettings {
    seed: [u8; 32],
    /// Under `each`, D in billionths.
    bound: Option<u32>,
}

/// A response function: a codec, with all that both ends need to run it.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    codec: Codec,
    settings: Option<TableSettings>,
}

/// A part of one file of a query, which is coded alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    /// The file's place in the query's set.
    pub place: u32,
    /// The bytes of the file.
    pub range: Range<u64>,
    is_whole_file: bool,
}

impl Piece {
    /// The piece that stands for all the records of a query, end to end.
    pub(crate) fn joining(bytes: u64) -> Self {
        Self { place: 0, range: 0..bytes, is_whole_file: false }
    }

    /// How many bytes of source it has.
    pub fn source_bytes(&self) -> usize {
        (self.range.end - self.range.start) as usize
    }
}

impl Response {
    /// The one that loses nothing. A list of needs has it, whatever the query's codec.
    pub const EXACT: Self = Self { codec: Codec::Exact, settings: None };

    /// The response function of a received query, or `None` if `settings` do not go with `codec`.
    pub fn new(codec: Codec, settings: Option<TableSettings>) -> Option<Self> {
        (codec.needs_seed() == settings.is_some()).then_some(Self { codec, settings })
    }

    /// The response function for a class of a scheme that was planned for `target`.
    pub fn planned(codec: &Codec, target: Target, seed: [u8; 32]) -> Self {
        // Rounding down keeps the bound within D. The small term only undoes a float's error.
        let billionths = (target.distortion * BILLION as f64 + 1e-6) as u32;
        let bound = (target.guarantee == Guarantee::Each).then_some(billionths);
        let settings = codec.needs_seed().then_some(TableSettings { seed, bound });
        Self { codec: codec.clone(), settings }
    }

    /// The codec.
    pub fn codec(&self) -> &Codec {
        &self.codec
    }

    /// What the query must carry beside the codec.
    pub fn settings(&self) -> Option<TableSettings> {
        self.settings
    }

    /// Whether files of these sizes are coded as one piece, by [`Self::encode_joined`].
    pub fn joins(&self, mut sizes: impl ExactSizeIterator<Item = u64>) -> bool {
        let files = sizes.len() as u64;
        self.settings.is_some_and(|settings| settings.bound.is_none())
            && sizes.all(|size| self.codec.spans(files, 8 * size))
    }

    /// Whether a group's files are coded end to end as one file, with the collection's dictionary.
    pub fn codes_groups_whole(&self) -> bool {
        self.codec.is_exact()
    }

    /// The pieces of the file at `place`, which has `size` bytes.
    pub fn pieces(&self, place: u32, size: u64) -> impl Iterator<Item = Piece> + use<> {
        let step = self.codec.piece_bytes(size);
        (0..size.div_ceil(step)).map(move |index| Piece {
            place,
            range: index * step..size.min((index + 1) * step),
            is_whole_file: size <= step,
        })
    }

    /// The most bytes that an answer on files of these sizes can have.
    pub fn max_answer_bytes(&self, sizes: impl Iterator<Item = u64>) -> u64 {
        // Joined records are a piece even if all are empty, so one more framing is allowed.
        let fixed = DIGEST_BYTES as u64 + MAX_FRAMING_BYTES;
        sizes.map(|size| size + self.max_framing_bytes(size)).fold(fixed, u64::saturating_add)
    }

    /// The size of the answer if the files are uniform bits. Files that compress make it smaller.
    pub fn expected_answer_bytes(&self, sizes: impl Iterator<Item = u64>) -> u64 {
        let segments = sizes.map(|size| self.expected_segment_bytes(size));
        segments.fold(DIGEST_BYTES as u64, u64::saturating_add)
    }

    /// The most bytes that the needs with this `summary` can add to an answer.
    pub fn max_needs_bytes(&self, summary: Summary) -> u64 {
        summary.bytes.saturating_add(Self::max_needs_overhead(summary))
    }

    /// What they add if their files are uniform bits.
    pub fn expected_needs_bytes(&self, summary: Summary) -> u64 {
        let mean_size = summary.bytes.div_ceil(summary.files.max(1).into()).min(1 << 50);
        let files = self.expected_segment_bytes(mean_size).saturating_mul(summary.files.into());
        files.min(summary.bytes).saturating_add(Self::max_needs_overhead(summary))
    }

    /// The list, and all framing and digests. The catalog does not say how the files share sections.
    fn max_needs_overhead(summary: Summary) -> u64 {
        let list = Self::EXACT.max_answer_bytes([summary.list_bytes.into()].into_iter());
        let sections = u64::from(summary.files) * (DIGEST_BYTES as u64 + MAX_FRAMING_BYTES);
        list + sections + MAX_FRAMING_BYTES * (summary.bytes / PIECE_BYTES)
    }

    /// What a file of `size` uniform bytes adds to the answer.
    fn expected_segment_bytes(&self, size: u64) -> u64 {
        let rate = self.codec.cost(1, 8 * size.max(1)).map_or(1.0, |cost| cost.rate.min(1.0));
        // A table's plan leaves out its corrections, which grow as the spread of its errors.
        let is_corrected = self.settings.is_some_and(|settings| settings.bound.is_some());
        let corrections = if is_corrected { size.isqrt() } else { 0 };
        size.min((rate * size as f64).ceil() as u64 + corrections) + self.max_framing_bytes(size)
    }

    /// The most that the lengths and encodings of its pieces add to a file of `size` bytes.
    fn max_framing_bytes(&self, size: u64) -> u64 {
        MAX_FRAMING_BYTES * size.div_ceil(self.codec.piece_bytes(size))
    }

    /// Encodes `source`, the bytes of `piece`.
    pub fn encode(&self, piece: &Piece, source: &[u8]) -> Vec<u8> {
        piece::encode(source, self.coding(piece))
    }

    /// Encodes short records, which `source` holds end to end. Their bits are shuffled, so that
    /// every record gets the same distortion (the paper's Proposition 1).
    pub fn encode_joined(&self, source: &[u8]) -> Vec<u8> {
        let mut shuffled = vec![0; source.len()];
        for (to, from) in self.shuffle(source.len()).enumerate() {
            copy_bit(source, from, &mut shuffled, to);
        }
        self.encode(&Piece::joining(source.len() as u64), &shuffled)
    }

    pub(crate) fn unshuffle(&self, shuffled: &[u8]) -> Vec<u8> {
        let mut records = vec![0; shuffled.len()];
        for (from, to) in self.shuffle(shuffled.len()).enumerate() {
            copy_bit(shuffled, from, &mut records, to);
        }
        records
    }

    /// The hash by which a piece enters the answer's digest. Under an exact codec that is the hash
    /// of its source, which proves the copy exact. Otherwise it is the hash of its encoding.
    pub fn digested_hash(
        &self,
        of_source: impl FnOnce() -> blake3::Hash,
        of_encoding: impl FnOnce() -> blake3::Hash,
    ) -> blake3::Hash {
        if self.codec.is_exact() { of_source() } else { of_encoding() }
    }

    pub(crate) fn coding(&self, piece: &Piece) -> Coding<'_> {
        let bits = 8 * piece.source_bytes() as u128;
        let bound = self.settings.and_then(|settings| settings.bound);
        self.codec.coding(Context {
            is_whole_file: piece.is_whole_file,
            key: self.seed(),
            stream: u64::from(piece.place) << 32 | (piece.range.start / PIECE_BYTES),
            allowed_wrong_bits: bound.map(|bound| (bits * u128::from(bound) / BILLION) as u64),
        })
    }

    /// The query's seed. It is all zeros for a codec that needs none.
    fn seed(&self) -> &[u8; 32] {
        self.settings.as_ref().map_or(&[0; 32], |settings| &settings.seed)
    }

    /// Orders the bits by random keys. Unlike a library's shuffle, this cannot change between
    /// releases.
    fn shuffle(&self, bytes: usize) -> impl Iterator<Item = usize> {
        let mut rng = ChaCha20Rng::from_seed(*self.seed());
        rng.set_stream(SHUFFLE_STREAM);
        let mut keyed: Vec<_> = (0..8 * bytes).map(|bit| (rng.next_u64(), bit)).collect();
        keyed.sort_unstable();
        keyed.into_iter().map(|(_, bit)| bit)
    }
}

fn copy_bit(source: &[u8], from: usize, target: &mut [u8], to: usize) {
    target[to / 8] |= (source[from / 8] >> (from % 8) & 1) << (to % 8);
}

/// The digest that ends an answer: BLAKE3 over the BLAKE3 hash of each piece.
#[derive(Debug, Default)]
pub struct AnswerDigest(blake3::Hasher);

impl AnswerDigest {
    /// Adds the next piece's [`Response::digested_hash`].
    pub fn add(&mut self, piece: &blake3::Hash) {
        self.0.update(piece.as_bytes());
    }

    /// The answer's last bytes.
    pub fn finish(&self) -> [u8; DIGEST_BYTES] {
        let mut digest = [0; DIGEST_BYTES];
        self.0.finalize_xof().fill(&mut digest);
        digest
    }
}

/// Reads a LEB128 length of at most four bytes, or `None` if it is longer.
pub(crate) fn read_length(input: &mut impl Read) -> io::Result<Option<usize>> {
    let mut byte = [0];
    let length = leb128::read(MAX_LENGTH_BYTES, || input.read_exact(&mut byte).map(|()| byte[0]))?;
    Ok(length.map(|length| length as usize))
}
