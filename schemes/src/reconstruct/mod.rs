//! From a whole answer to the wanted file, in two steps.
//!
//! The first checks every piece alike, and is not told which file is wanted. So damage gets the same
//! reaction whichever that is. The second decodes one file from the pieces that have passed.

#[cfg(test)]
mod tests;

use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use lwpir_codecs::piece::{self, Decoded};
use lwpir_codecs::{DecodeError, dictionary, media};

use crate::response::{AnswerDigest, DIGEST_BYTES, Piece, read_length};
use crate::{Catalog, Choice, Response};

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
    file: u32,
    run: Run,
    /// Where the file starts in its run.
    offset: u64,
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
    /// Sorted by file.
    locations: Vec<Location>,
    piece_starts: Vec<u64>,
    /// The bytes of each group's own answer, or of the whole if the query named no groups.
    sections: Vec<Range<u64>>,
}

impl CheckedAnswer {
    /// Checks `answer`, which is to `choice`. It holds one piece at a time.
    pub fn new(
        catalog: Arc<Catalog>,
        choice: &Choice,
        answer: impl Read,
    ) -> Result<Self, ReconstructError> {
        let mut checked = Self {
            catalog: Arc::clone(&catalog),
            response: choice.response.clone(),
            locations: Vec::with_capacity(choice.set.len()),
            piece_starts: Vec::new(),
            sections: Vec::new(),
        };
        // `Take` counts the bytes that have been read.
        let mut answer = answer.take(u64::MAX);
        for files in choice.sections(&catalog) {
            checked.check_section(files, choice.groups.is_some(), &mut answer)?;
        }
        checked.locations.sort_unstable_by_key(|location| location.file);
        match answer.read(&mut [0])? {
            0 => Ok(checked),
            _ => Err(damaged("bytes follow its end")),
        }
    }

    /// Where each group's own answer lies, in the order of the query's groups.
    pub fn sections(&self) -> &[Range<u64>] {
        &self.sections
    }

    /// Writes `file` to `output`. `read_from` gives the same answer again, from an offset on.
    pub fn extract<R: Read>(
        &self,
        file: u32,
        read_from: impl Fn(u64) -> io::Result<R>,
        mut output: impl Write,
    ) -> Result<Extracted, ReconstructError> {
        let size = self.catalog.files.size(file);
        if self.response.codec().names_no_files() {
            // Noise is wrong in half its bits whatever the file holds, as the plan assumes.
            let noise = blake3::Hasher::new().update(b"lwpir guess").finalize_xof();
            io::copy(&mut noise.take(size), &mut output)?;
            return Ok(Extracted { samples: None, is_exact: size == 0 });
        }
        let found = self.locations.binary_search_by_key(&file, |location| location.file);
        let Location { run, offset, .. } =
            self.locations[found.map_err(|_| damaged("it lacks the file"))?];
        let mut extracted = Extracted { samples: None, is_exact: true };
        let mut encoded = Vec::new();
        for (number, piece) in (run.first_piece..).zip(self.pieces(run)) {
            let wanted = offset.max(piece.range.start)..(offset + size).min(piece.range.end);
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

    fn check_section(
        &mut self,
        files: &[u32],
        is_group: bool,
        answer: &mut io::Take<impl Read>,
    ) -> Result<(), ReconstructError> {
        let position = |answer: &io::Take<_>| u64::MAX - answer.limit();
        let start = position(answer);
        let mut digest = AnswerDigest::default();
        let mut encoded = Vec::new();
        for (form, files) in self.runs(files, is_group) {
            let mut run = Run { form, bytes: 0, first_piece: self.piece_starts.len() };
            let first = self.locations.len();
            for &file in files {
                self.locations.push(Location { file, run, offset: run.bytes });
                run.bytes = run.bytes.saturating_add(self.catalog.files.size(file));
            }
            self.locations[first..].iter_mut().for_each(|location| location.run = run);
            // Every piece is checked, wanted or not. Otherwise a server could damage one file, and
            // learn from a second try that it was the wanted one.
            for piece in self.pieces(run) {
                self.piece_starts.push(position(answer));
                read_piece(answer, &piece, &mut encoded)?;
                digest.add(&self.check_piece(run, &piece, &encoded)?);
            }
        }
        let mut stated = [0; DIGEST_BYTES];
        answer.read_exact(&mut stated)?;
        self.sections.push(start..position(answer));
        (stated == digest.finish()).then_some(()).ok_or_else(|| damaged("its digest is wrong"))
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
