//! One piece of a file, in the smallest encoding that meets its level.
//!
//! An encoded piece is a byte that names the encoding, and then that encoding's bytes. Every
//! lossy coding also tries the exact encodings, so it is never larger than the exact piece.

use std::borrow::Cow;
use std::sync::Mutex;

use zstd::bulk::Compressor;

use crate::media::{self, Decibels, Kind};
use crate::{DecodeError, Level, Table, correction, polar, whiten};

/// The longest piece of a bit codec. It bounds the memory that coding a file takes.
pub const PIECE_BYTES: u64 = polar::MAX_SOURCE_BYTES;

const RAW: u8 = 0;
const ZSTD: u8 = 1;
const CONSTANT: u8 = 2;
/// The encoding of the query's own codec.
const CODED: u8 = 3;
const FIRST_UNKNOWN: u8 = CODED + 1;

const ZSTD_LEVEL: i32 = 3;
/// A zstd frame's header and first block header take about this much.
const MIN_ZSTD_BYTES: usize = 24;
/// Each holds about 1 MiB.
const MAX_SPARE_COMPRESSORS: usize = 8;

/// What a query says about one of its pieces. `CodecDetails::coding` takes from
/// it what the codec needs.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a> {
    /// Whether the piece is all of its file.
    pub is_whole_file: bool,
    /// The query's seed, for a codec that needs one.
    pub key: &'a [u8; 32],
    /// A number that no other piece of the query has.
    pub stream: u64,
    /// The query's bound on this piece's wrong bits, for a codec that has none of its own.
    pub allowed_wrong_bits: Option<u64>,
}

/// How to code a piece.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Coding<'a> {
    /// Without loss.
    Exact,
    /// Within a share of wrong bits.
    Polar(Level),
    /// With a table, on whitened bits.
    Table {
        /// The map on blocks.
        table: &'a Table,
        /// The key of the whitening stream.
        key: &'a [u8; 32],
        /// Which of that key's streams to use.
        stream: u64,
        /// If given, wrong bits beyond this number are corrected.
        allowed_wrong_bits: Option<u64>,
    },
    /// As a whole picture or signal.
    Media(Kind, Decibels),
    /// As a whole picture, with the wavelet codec.
    Wavelet(Decibels),
}

/// A decoded piece.
#[derive(Debug)]
#[non_exhaustive]
pub enum Decoded<'a> {
    /// As many bytes as the source had.
    Bytes(Cow<'a, [u8]>),
    /// Samples, which still need a file format.
    Media(media::Decoded),
}

/// Encodes `source`, in at most one byte more than its length.
pub fn encode(source: &[u8], coding: Coding<'_>) -> Vec<u8> {
    if let Some(byte) = constant_within(source, coding.allowed_wrong_bits(source.len())) {
        return vec![CONSTANT, byte];
    }
    let mut best = (RAW, Cow::Borrowed(source));
    if let Some(packed) = zstd_if_smaller(source) {
        best = (ZSTD, packed.into());
    }
    if let Some(coded) = encode_lossy(source, coding, best.1.len())
        && coded.len() < best.1.len()
    {
        best = (CODED, coded.into());
    }
    [&[best.0], &*best.1].concat()
}

/// What [`encode`] gives when no encoding is smaller than `source`.
pub fn raw(source: &[u8]) -> Vec<u8> {
    [&[RAW], source].concat()
}

/// Whether `encoded` is just a copy of its source, and so not worth keeping.
pub fn is_raw(encoded: &[u8]) -> bool {
    encoded.first() == Some(&RAW)
}

/// Whether `encoded` is sure to give its source back byte for byte.
pub fn is_lossless(encoded: &[u8], coding: Coding<'_>) -> bool {
    match encoded.first() {
        Some(&CODED) => false,
        Some(&CONSTANT) => matches!(coding, Coding::Exact | Coding::Media(..) | Coding::Wavelet(_)),
        _ => true,
    }
}

/// Decodes a piece whose source had `len` bytes.
///
/// # Errors
///
/// If `encoded` is no piece of that length under `coding`.
pub fn decode<'a>(
    encoded: &'a [u8],
    len: usize,
    coding: Coding<'_>,
) -> Result<Decoded<'a>, DecodeError> {
    let bytes: Cow<'_, [u8]> = match (encoded, coding) {
        ([RAW, raw @ ..], _) => raw.into(),
        ([ZSTD, packed @ ..], _) => zstd::bulk::decompress(packed, len)
            .map_err(|_| DecodeError::new("a zstd frame does not decode"))?
            .into(),
        ([CONSTANT, byte], _) => vec![*byte; len].into(),
        ([CODED, coded @ ..], Coding::Polar(_)) => polar::decode(coded, len)?.into(),
        ([CODED, coded @ ..], Coding::Table { table, key, stream, allowed_wrong_bits }) => {
            let (corrections, coded) = match allowed_wrong_bits {
                Some(_) => correction::read(coded, len).map(|(list, rest)| (Some(list), rest))?,
                None => (None, coded),
            };
            let mut bytes = table.decode(coded, len)?;
            if let Some(corrections) = corrections {
                corrections.apply(&mut bytes);
            }
            whiten::xor_stream(&mut bytes, key, stream);
            bytes.into()
        }
        ([CODED, coded @ ..], Coding::Media(kind, _)) => {
            return media::decode(kind, coded).map(Decoded::Media);
        }
        ([CODED, coded @ ..], Coding::Wavelet(_)) => {
            return media::decode(Kind::Image, coded).map(Decoded::Media);
        }
        ([CODED, ..], Coding::Exact) | ([] | [CONSTANT, ..] | [FIRST_UNKNOWN..=u8::MAX, ..], _) => {
            return Err(DecodeError::new("a piece has an unknown encoding"));
        }
    };
    if bytes.len() != len {
        return Err(DecodeError::new("a piece has the wrong length"));
    }
    Ok(Decoded::Bytes(bytes))
}

/// Checks a piece without keeping its bytes, which for some codings is much faster.
///
/// # Errors
///
/// Exactly when [`decode`] fails.
pub fn check(encoded: &[u8], len: usize, coding: Coding<'_>) -> Result<(), DecodeError> {
    match (encoded, coding) {
        ([CODED, coded @ ..], Coding::Polar(_)) => polar::check(coded, len),
        ([CODED, coded @ ..], Coding::Wavelet(_)) => media::check(Kind::Image, coded),
        _ => decode(encoded, len, coding).map(drop),
    }
}

impl Coding<'_> {
    fn allowed_wrong_bits(self, len: usize) -> u64 {
        match self {
            Self::Polar(level) => level.allowed_wrong_bits(len),
            Self::Table { allowed_wrong_bits, .. } => allowed_wrong_bits.unwrap_or(0),
            Self::Exact | Self::Media(..) | Self::Wavelet(_) => 0,
        }
    }
}

fn encode_lossy(source: &[u8], coding: Coding<'_>, bytes_to_beat: usize) -> Option<Vec<u8>> {
    match coding {
        Coding::Exact => None,
        Coding::Polar(level) => {
            let expected_bytes = level.cost(8 * source.len() as u64).rate * source.len() as f64;
            let is_hopeless = (bytes_to_beat as f64) < 0.9 * expected_bytes;
            (!is_hopeless).then(|| polar::encode(source, level, seed_of(source)))
        }
        Coding::Table { table, key, stream, allowed_wrong_bits } => {
            let mut whitened = source.to_vec();
            whiten::xor_stream(&mut whitened, key, stream);
            let coded = table.encode(&whitened);
            let Some(allowed) = allowed_wrong_bits else { return Some(coded) };
            let decoded = table.decode(&coded, source.len()).ok()?;
            let mut corrected = Vec::new();
            correction::write(&whitened, &decoded, allowed, &mut corrected);
            corrected.extend(coded);
            Some(corrected)
        }
        Coding::Media(kind, level) => media::encode(kind, source, level),
        Coding::Wavelet(level) => media::encode_wavelet(source, level),
    }
}

/// A seed from the content makes the piece the same for every query, so that it can be cached.
fn seed_of(source: &[u8]) -> u32 {
    let [a, b, c, d, ..] = *blake3::hash(source).as_bytes();
    u32::from_le_bytes([a, b, c, d])
}

fn zstd_if_smaller(source: &[u8]) -> Option<Vec<u8>> {
    if source.len() < MIN_ZSTD_BYTES {
        return None;
    }
    // Making a compressor takes longer than compressing a small file. One for each thread would
    // hold too much on a busy server.
    static SPARE: Mutex<Vec<Compressor<'static>>> = Mutex::new(Vec::new());
    let spare = || SPARE.lock().expect("no code panics under this lock");
    let taken = spare().pop();
    let mut compressor = taken.or_else(|| Compressor::new(ZSTD_LEVEL).ok())?;
    let packed = compressor.compress(source).ok();
    let mut spare = spare();
    if spare.len() < MAX_SPARE_COMPRESSORS {
        spare.push(compressor);
    }
    packed.filter(|packed| packed.len() < source.len())
}

/// The byte that, repeated, differs least from `source`, if it differs in at most `allowed` bits.
fn constant_within(source: &[u8], allowed: u64) -> Option<u8> {
    let first = *source.first()?;
    if allowed == 0 {
        return source.iter().all(|&byte| byte == first).then_some(first);
    }
    let mut constant = 0;
    let mut wrong = 0;
    for bit in 0..8 {
        // Sums of 128 bits fit a byte, which keeps the vector lanes narrow.
        let ones_in = |run: &[u8]| run.iter().fold(0u8, |n, byte| n.wrapping_add(byte >> bit & 1));
        let ones: u64 = source.chunks(128).map(|run| u64::from(ones_in(run))).sum();
        let zeros = source.len() as u64 - ones;
        constant |= u8::from(ones > zeros) << bit;
        wrong += ones.min(zeros);
        if wrong > allowed {
            return None;
        }
    }
    Some(constant)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::{Codec, pool, wrong_bits};

    fn sources() -> Vec<Vec<u8>> {
        let mut random = vec![0; 5003];
        ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut random);
        let sparse = random.iter().map(|&byte| u8::from(byte < 9)).collect();
        let text = b"It was the best of files, it was the worst of files. ".repeat(40);
        vec![random[..1].to_vec(), random[..7].to_vec(), vec![0; 999], text, sparse, random]
    }

    fn round_trip(source: &[u8], coding: Coding<'_>) -> (usize, u64) {
        let encoded = encode(source, coding);
        check(&encoded, source.len(), coding).unwrap();
        let Decoded::Bytes(bytes) = decode(&encoded, source.len(), coding).unwrap() else {
            panic!("bit codecs give bytes")
        };
        (encoded.len(), wrong_bits(source, &bytes))
    }

    #[test]
    fn lossy_pieces_meet_their_bound_and_are_never_larger_than_exact_ones() {
        let tables = pool::tables(8 * 5003);
        for source in sources() {
            let (exact_len, wrong) = round_trip(&source, Coding::Exact);
            assert_eq!(wrong, 0);
            assert!(exact_len <= source.len() + 1);

            // An eighth of the bits is one for each byte.
            let allowed = source.len() as u64;
            let tables = tables.iter().filter_map(|codec| match codec {
                Codec::Table(table) => Some(Coding::Table {
                    table,
                    key: &[7; 32],
                    stream: 3,
                    allowed_wrong_bits: Some(allowed),
                }),
                _ => None,
            });
            for coding in tables.chain([Coding::Polar(Level::at_most(0.125).unwrap())]) {
                let (len, wrong) = round_trip(&source, coding);
                assert!(len <= exact_len, "{coding:?}: {len} B, {wrong} wrong");
                assert!(wrong <= allowed, "{coding:?}: {len} B, {wrong} wrong");
            }
        }
    }

    #[test]
    fn a_nearly_constant_piece_takes_two_bytes() {
        let mut source = vec![0x5a; 1000];
        source[..10].fill(0xa5);
        let one_percent = Coding::Polar(Level::at_most(0.01).unwrap());
        assert_eq!(encode(&source, one_percent), [CONSTANT, 0x5a]);
        source[10] = 0x5b;
        assert_ne!(encode(&source, one_percent)[0], CONSTANT);
    }

    #[test]
    fn malformed_pieces_are_refused() {
        let bomb = encode(&[1, 2].repeat(5000), Coding::Exact);
        for encoded in [&[][..], &[RAW, 1], &[CONSTANT], &[CONSTANT, 1, 2], &[CODED], &[9], &bomb] {
            assert!(check(encoded, 100, Coding::Exact).is_err(), "{encoded:?}");
        }
    }
}
