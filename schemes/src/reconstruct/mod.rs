//! From a whole answer to the wanted file, in two steps.
//!
//! The first checks every piece alike, and is not told which file is wanted. So damage gets the same
//! reaction whichever that is. The second decodes one file from the pieces that have passed.

mod needs;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use lwpir_codecs::internal::piece::{self, Decoded};
use lwpir_codecs::internal::{CodecDetails, dictionary};
use lwpir_codecs::{DecodeError, media};

use crate::response::{AnswerDigest, DIGEST_BYTES, Piece, read_length};
use crate::{Catalog, Choice, Needer, NeedsAsked, Response, format};

/// Why an answer gave no file. Nothing here depends on which file of the set was wanted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReconstructError {
    /// The answer is not one that the query could have.
    #[error("the server's answer is damaged: {0}")]
    Damaged(DecodeError),
    /// Reading the answer or writing the file failed.
    #[error(transparent)]
    Io(io::Error),
}

impl From<DecodeError> for ReconstructError {
    fn from(error: DecodeError) -> Self {
        Self::Damaged(error)
    }
}

impl From<io::Error> for ReconstructError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged("it ends too early"),
            _ => Self::Io(error),
        }
    }
}

fn damaged(cause: &'static str) -> ReconstructError {
    DecodeError::new(cause).into()
}

/// Source bytes that are cut into pieces together: one file, or several end to end.
#[derive(Clone, Copy, Debug)]
struct Run {
    form: Form,
    bytes: u64,
    /// The number of its first piece in the whole answer.
    first_piece: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    /// One file, at this place in its set or group.
    File(u32),
    /// Short records, with their bits shuffled.
    Records,
    /// A whole group, which may use the dictionary.
    Group,
}

#[derive(Clone, Copy, Debug)]
struct Location {
    run: Run,
    /// Where the file starts in its run.
    offset: u64,
    /// The number of its section in the whole answer.
    section: usize,
}

/// An answer that counts the bytes that have been read of it.
struct Counted<R>(io::Take<R>);

impl<R: Read> Counted<R> {
    fn new(answer: R) -> Self {
        Self(answer.take(u64::MAX))
    }

    fn position(&self) -> u64 {
        u64::MAX - self.0.limit()
    }
}

/// What [`CheckedAnswer::extract`] found.
#[derive(Debug)]
pub struct Extracted {
    /// A picture or signal, for the caller to give it a file format. Nothing was written then.
    pub samples: Option<media::Decoded>,
    /// The server sent the file without any loss.
    pub is_exact: bool,
}

/// An answer that has passed every check, and where each file lies in it.
#[derive(Debug)]
pub struct CheckedAnswer {
    catalog: Arc<Catalog>,
    response: Response,
    /// A file that comes more than once is taken from its first place.
    locations: HashMap<u32, Location>,
    piece_starts: Vec<u64>,
    digests: Vec<[u8; DIGEST_BYTES]>,
    /// The bytes of each group's own answer and of its needs, or of the whole if there are no groups.
    stretches: Vec<Range<u64>>,
    /// The bytes of the needs of each group, and of the common files.
    needs: HashMap<Needer, Range<u64>>,
}

impl CheckedAnswer {
    /// Checks `answer`, which is to `choice`. It holds one piece at a time. If `choice` leaves out the
    /// common files, the client's own copy of them must follow what the server sent.
    pub fn new(
        catalog: Arc<Catalog>,
        choice: &Choice,
        answer: impl Read,
    ) -> Result<Self, ReconstructError> {
        let mut checked = Self {
            catalog: Arc::clone(&catalog),
            response: choice.response.clone(),
            locations: HashMap::with_capacity(choice.set.len()),
            piece_starts: Vec::new(),
            digests: Vec::new(),
            stretches: Vec::new(),
            needs: HashMap::new(),
        };
        let mut answer = Counted::new(answer);
        match (&choice.groups, choice.needs) {
            (Some(groups), NeedsAsked::All | NeedsAsked::AllButCommon) => {
                checked.check_with_needs(groups, &mut answer)?;
            }
            _ => {
                for files in choice.sections(&catalog) {
                    let section =
                        checked.check_section(files, choice.groups.is_some(), &mut answer);
                    checked.stretches.push(section?);
                }
            }
        }
        match answer.0.read(&mut [0])? {
            0 => Ok(checked),
            _ => Err(damaged("bytes follow its end")),
        }
    }

    /// Where each group's own answer lies, in the order of the query's groups. Each is followed by
    /// where its needs lie, if the answer has any.
    pub fn stretches(&self) -> &[Range<u64>] {
        &self.stretches
    }

    /// Where the common files lie, if the answer has any.
    pub fn common_stretch(&self) -> Option<Range<u64>> {
        self.needs.get(&Needer::MostGroups).cloned()
    }

    /// A value that changes when the bytes that [`Self::extract`] gives for `file` do.
    pub fn tag(&self, file: u32) -> [u8; 16] {
        let location = self.locations.get(&file);
        let place = location.map(|at| (self.digests[at.section], at.offset));
        let files = &self.catalog.files;
        format::start_of(blake3::hash(&format::encode(&(
            files.name(file),
            files.size(file),
            place,
        ))))
    }

    /// Writes `file` to `output`. `read_from` gives the same answer again, from an offset on.
    pub fn extract<R: Read>(
        &self,
        file: u32,
        read_from: impl Fn(u64) -> io::Result<R>,
        output: impl Write,
    ) -> Result<Extracted, ReconstructError> {
        self.extract_range(file, 0..self.catalog.files.size(file), read_from, output)
    }

    /// Where the piece that holds the byte at `position` of `file` ends in that file.
    pub fn end_of_piece(&self, file: u32, position: u64) -> u64 {
        let size = self.catalog.files.size(file);
        let step = self.response.codec().piece_bytes(size);
        let offset = self.locations.get(&file).map_or(0, |location| location.offset);
        ((offset + position + 1).next_multiple_of(step) - offset).min(size)
    }

    /// As [`Self::extract`], for the bytes of `range`, which must lie within the file.
    pub fn extract_range<R: Read>(
        &self,
        file: u32,
        range: Range<u64>,
        read_from: impl Fn(u64) -> io::Result<R>,
        mut output: impl Write,
    ) -> Result<Extracted, ReconstructError> {
        if self.response.codec().names_no_files() {
            // Noise is wrong in half its bits whatever the file holds, as the plan assumes.
            let mut noise = blake3::Hasher::new().update(b"lwpir guess").finalize_xof();
            noise.set_position(range.start);
            io::copy(&mut noise.take(range.end - range.start), &mut output)?;
            return Ok(Extracted { samples: None, is_exact: range.is_empty() });
        }
        let location = self.locations.get(&file).ok_or_else(|| damaged("it lacks the file"))?;
        let Location { run, offset, .. } = *location;
        let in_run = offset + range.start..offset + range.end;
        let mut extracted = Extracted { samples: None, is_exact: true };
        let mut encoded = Vec::new();
        let pieces = self.pieces(run).take_while(|piece| piece.range.start < in_run.end);
        for (number, piece) in (run.first_piece..).zip(pieces) {
            let wanted = in_run.start.max(piece.range.start)..in_run.end.min(piece.range.end);
            if wanted.is_empty() {
                continue;
            }
            read_piece(&mut read_from(self.piece_starts[number])?, &piece, &mut encoded)?;
            extracted.is_exact &= piece::is_lossless(&encoded, self.response.coding(&piece));
            let bytes = match self.decode(run, &piece, &encoded)? {
                Decoded::Bytes(bytes) if run.form == Form::Records => {
                    self.response.unshuffle(&bytes).into()
                }
                Decoded::Bytes(bytes) => bytes,
                Decoded::Media(samples) => {
                    extracted.samples = Some(samples);
                    continue;
                }
                _ => return Err(damaged("a piece has an unknown encoding")),
            };
            let start = (wanted.start - piece.range.start) as usize;
            output.write_all(&bytes[start..][..(wanted.end - wanted.start) as usize])?;
        }
        Ok(extracted)
    }

    /// Returns where the section lies.
    fn check_section(
        &mut self,
        files: &[u32],
        is_group: bool,
        answer: &mut Counted<impl Read>,
    ) -> Result<Range<u64>, ReconstructError> {
        let start = answer.position();
        let section = self.digests.len();
        let mut digest = AnswerDigest::default();
        let mut encoded = Vec::new();
        for (form, files) in self.runs(files, is_group) {
            let bytes = self.catalog.files.bytes_of(files);
            let run = Run { form, bytes, first_piece: self.piece_starts.len() };
            let mut offset = 0u64;
            for &file in files {
                self.locations.entry(file).or_insert(Location { run, offset, section });
                offset = offset.saturating_add(self.catalog.files.size(file));
            }
            // Every piece is checked, wanted or not. Otherwise a server could damage one file, and
            // learn from a second try that it was the wanted one.
            for piece in self.pieces(run) {
                self.piece_starts.push(answer.position());
                read_piece(&mut answer.0, &piece, &mut encoded)?;
                digest.add(&self.check_piece(run, &piece, &encoded)?);
            }
        }
        check_digest(&digest, &mut answer.0)?;
        self.digests.push(digest.finish());
        Ok(start..answer.position())
    }

    fn runs<'a>(&self, files: &'a [u32], is_group: bool) -> Vec<(Form, &'a [u32])> {
        if is_group && self.response.codes_groups_whole() {
            vec![(Form::Group, files)]
        } else if self.response.joins(files.iter().map(|&file| self.catalog.files.size(file))) {
            vec![(Form::Records, files)]
        } else {
            (0..).map(Form::File).zip(files.chunks(1)).collect()
        }
    }

    fn pieces(&self, run: Run) -> Box<dyn Iterator<Item = Piece>> {
        match run.form {
            Form::File(place) => Box::new(self.response.pieces(place, run.bytes)),
            Form::Group => Box::new(self.response.pieces(0, run.bytes)),
            Form::Records => Box::new(std::iter::once(Piece::joining(run.bytes))),
        }
    }

    /// Makes sure that the piece decodes, and returns the hash by which it enters the digest.
    fn check_piece(
        &self,
        run: Run,
        piece: &Piece,
        encoded: &[u8],
    ) -> Result<blake3::Hash, ReconstructError> {
        // The digest of an exact answer is over the source, so each of its pieces must be decoded.
        let decoded = match self.response.codec().is_exact() {
            true => Some(self.decode(run, piece, encoded)?),
            false => {
                piece::check(encoded, piece.source_bytes(), self.response.coding(piece))?;
                None
            }
        };
        let source: &[u8] = if let Some(Decoded::Bytes(bytes)) = &decoded { bytes } else { &[] };
        Ok(self.response.digested_hash(|| blake3::hash(source), || blake3::hash(encoded)))
    }

    fn decode<'a>(
        &self,
        run: Run,
        piece: &Piece,
        encoded: &'a [u8],
    ) -> Result<Decoded<'a>, DecodeError> {
        match self.catalog.groups.as_ref().filter(|_| run.form == Form::Group) {
            Some(groups) => {
                dictionary::decode(encoded, piece.source_bytes(), &groups.published().dictionary)
            }
            None => piece::decode(encoded, piece.source_bytes(), self.response.coding(piece)),
        }
    }
}

fn check_digest(digest: &AnswerDigest, answer: &mut impl Read) -> Result<(), ReconstructError> {
    let mut stated = [0; DIGEST_BYTES];
    answer.read_exact(&mut stated)?;
    (stated == digest.finish()).then_some(()).ok_or_else(|| damaged("its digest is wrong"))
}

fn read_piece(
    answer: &mut impl Read,
    piece: &Piece,
    encoded: &mut Vec<u8>,
) -> Result<(), ReconstructError> {
    // The server states the length, so it is bounded before that much memory is taken.
    let length = read_length(answer)?
        .filter(|&length| length <= piece.source_bytes() + 1)
        .ok_or_else(|| damaged("a piece is longer than its source"))?;
    encoded.resize(length, 0);
    Ok(answer.read_exact(encoded)?)
}
