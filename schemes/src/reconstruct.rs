//! From a whole answer to the wanted file.

use std::io::{self, Read, Write};

use lwpir_codecs::piece::{self, Decoded};
use lwpir_codecs::{DecodeError, media};

use crate::response::{AnswerDigest, DIGEST_BYTES, Piece, read_length};
use crate::{Choice, Listing, Response};

/// Why an answer gave no file. Nothing here depends on which file of the set was wanted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReconstructError {
    /// The answer is not one that the query could have.
    #[error("the server's answer is damaged: {0}")]
    Damaged(#[from] DecodeError),
    /// Reading the answer or writing the file failed.
    #[error(transparent)]
    Io(io::Error),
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

/// Checks every segment of `answer` alike, and writes the wanted file to `output`. A picture or
/// signal is returned instead, for the caller to give it a file format.
///
/// `output` is worthless unless this succeeds. Memory is bounded by one piece.
pub fn reconstruct(
    choice: &Choice,
    files: &Listing,
    answer: impl Read,
    mut output: impl Write,
) -> Result<Option<media::Decoded>, ReconstructError> {
    let response = &choice.response;
    let mut answer =
        Answer { response, input: answer, digest: Default::default(), encoded: vec![] };
    let sizes = choice.files.iter().map(|&file| files.size(file));
    let mut samples = None;

    if response.codec().names_no_files() {
        // Noise is wrong in half its bits whatever the file holds, as the plan assumes.
        let mut noise = blake3::Hasher::new().update(b"lwpir guess").finalize_xof();
        io::copy(&mut noise.by_ref().take(files.size(choice.wanted)), &mut output)?;
    } else if response.joins(sizes.clone()) {
        let Some(Decoded::Bytes(shuffled)) = answer.next(&Piece::joining(sizes.sum()), true)?
        else {
            return Err(damaged("its records are not bytes"));
        };
        let before = choice.files.iter().take_while(|&&file| file != choice.wanted);
        let start: u64 = before.map(|&file| files.size(file)).sum();
        let records = response.unshuffle(&shuffled);
        output.write_all(&records[start as usize..][..files.size(choice.wanted) as usize])?;
    } else {
        for (place, &file) in (0..).zip(&choice.files) {
            for piece in response.pieces(place, files.size(file)) {
                match answer.next(&piece, file == choice.wanted)? {
                    Some(Decoded::Bytes(bytes)) => output.write_all(&bytes)?,
                    Some(Decoded::Media(decoded)) => samples = Some(decoded),
                    _ => {}
                }
            }
        }
    }
    answer.finish()?;
    Ok(samples)
}

struct Answer<'a, R> {
    response: &'a Response,
    input: R,
    digest: AnswerDigest,
    encoded: Vec<u8>,
}

impl<R: Read> Answer<'_, R> {
    /// Checks the next piece, and returns it if it `is_wanted`.
    fn next(
        &mut self,
        piece: &Piece,
        is_wanted: bool,
    ) -> Result<Option<Decoded<'_>>, ReconstructError> {
        let (len, coding) = (piece.source_bytes(), self.response.coding(piece));
        let encoded_len = read_length(&mut self.input)?
            .filter(|&encoded_len| encoded_len <= len + 1)
            .ok_or_else(|| damaged("a piece is longer than its source"))?;
        self.encoded.resize(encoded_len, 0);
        self.input.read_exact(&mut self.encoded)?;

        // The digest of an exact answer covers the sources, so all its pieces are decoded.
        let decoded = if is_wanted || self.response.codec().is_exact() {
            Some(piece::decode(&self.encoded, len, coding)?)
        } else {
            piece::check(&self.encoded, len, coding).map(|()| None)?
        };
        let source: &[u8] = if let Some(Decoded::Bytes(bytes)) = &decoded { bytes } else { &[] };
        let of_encoding = || blake3::hash(&self.encoded);
        self.digest.add(&self.response.digested_hash(|| blake3::hash(source), of_encoding));
        Ok(decoded.filter(|_| is_wanted))
    }

    fn finish(mut self) -> Result<(), ReconstructError> {
        let mut digest = [0; DIGEST_BYTES];
        self.input.read_exact(&mut digest)?;
        if digest != self.digest.finish() {
            return Err(damaged("its digest is wrong"));
        }
        match self.input.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(damaged("bytes follow its end")),
        }
    }
}

#[cfg(test)]
mod tests {
    use lwpir_codecs::{Codec, Level, pool, wrong_bits};
    use rand::{Rng, RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::{Guarantee, Target, write_length};

    struct Collection {
        contents: Vec<Vec<u8>>,
        listing: Listing,
    }

    impl Collection {
        fn uniform(sizes: &[usize], rng: &mut ChaCha8Rng) -> Self {
            let mut contents: Vec<_> = sizes.iter().map(|&size| vec![0; size]).collect();
            let mut listing = Listing::default();
            for (index, content) in contents.iter_mut().enumerate() {
                rng.fill_bytes(content);
                listing.push(&index.to_string(), content.len() as u64).unwrap();
            }
            Self { contents, listing }
        }

        fn answer(&self, response: &Response) -> Vec<u8> {
            let mut pieces = Vec::new();
            if response.joins(self.contents.iter().map(|content| content.len() as u64)) {
                pieces.push((&[][..], response.encode_joined(&self.contents.concat())));
            } else {
                for (place, content) in (0..).zip(&self.contents) {
                    for piece in response.pieces(place, content.len() as u64) {
                        let source = &content[piece.range.start as usize..piece.range.end as usize];
                        pieces.push((source, response.encode(&piece, source)));
                    }
                }
            }
            let (mut answer, mut digest) = (Vec::new(), AnswerDigest::default());
            for (source, encoded) in pieces {
                digest.add(
                    &response.digested_hash(|| blake3::hash(source), || blake3::hash(&encoded)),
                );
                write_length(encoded.len() as u64, &mut answer);
                answer.extend(encoded);
            }
            answer.extend(digest.finish());
            answer
        }

        /// The wrong bits in the file that `answer` gives.
        fn fetch(&self, response: &Response, answer: &[u8], wanted: u32) -> Result<u64, String> {
            let choice = Choice {
                files: (0..self.listing.len()).collect(),
                wanted,
                response: response.clone(),
                distortion: 0.0,
                leakage: 1.0,
                is_weakened_by_history: false,
            };
            let mut output = Vec::new();
            reconstruct(&choice, &self.listing, answer, &mut output).map_err(|e| e.to_string())?;
            assert_eq!(output.len(), self.contents[wanted as usize].len());
            Ok(wrong_bits(&output, &self.contents[wanted as usize]))
        }
    }

    fn table_with_distortion(distortion: f64, file_bits: u64) -> Codec {
        let has_it = |codec: &Codec| codec.cost(1, 960).unwrap().distortion == distortion;
        pool::tables(file_bits).into_iter().find(has_it).unwrap()
    }

    fn responses_within_an_eighth() -> [Response; 3] {
        let polar = Codec::Polar(Level::at_most(0.125).unwrap());
        [Codec::Exact, polar, table_with_distortion(0.125, 960)].map(|codec| {
            Response::planned(&codec, Target::new(0.125, 1.0, Guarantee::Each), [3; 32])
        })
    }

    #[test]
    fn under_each_every_file_of_any_size_is_within_the_bound() {
        let sizes = [0, 1, 3, 1000, (1 << 20) + 1];
        let collection = Collection::uniform(&sizes, &mut ChaCha8Rng::seed_from_u64(1));
        for response in responses_within_an_eighth() {
            let answer = collection.answer(&response);
            let most = response.most_answer_bytes(sizes.iter().map(|&size| size as u64));
            assert!(answer.len() as u64 <= most);
            for (wanted, size) in (0..).zip(sizes) {
                let allowed = if response.codec().is_exact() { 0 } else { size as u64 };
                assert!(collection.fetch(&response, &answer, wanted).unwrap() <= allowed);
            }
        }
    }

    #[test]
    fn damage_anywhere_gives_the_same_error_whichever_file_is_wanted() {
        let collection = Collection::uniform(&[90, 200, 150], &mut ChaCha8Rng::seed_from_u64(2));
        for response in responses_within_an_eighth() {
            let answer = collection.answer(&response);
            let flipped =
                |at: usize| [&answer[..at], &[answer[at] ^ 0x10], &answer[at + 1..]].concat();
            let cut = |at: usize| answer[..at].to_vec();
            let lengthened = [&answer[..], &[0]].concat();
            for bad in (0..answer.len()).flat_map(|at| [flipped(at), cut(at)]).chain([lengthened]) {
                let errors =
                    [0, 1, 2].map(|file| collection.fetch(&response, &bad, file).unwrap_err());
                assert!(errors[0] == errors[1] && errors[1] == errors[2], "{errors:?}");
            }
        }
    }

    #[test]
    fn joined_records_all_get_the_planned_distortion() {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        // The paper's third compressor treats the four bits of a block unequally.
        let codec = table_with_distortion(5.0 / 16.0, 8);
        let mut wrong = [0; 5];
        for _ in 0..1000 {
            let collection = Collection::uniform(&[1; 5], &mut rng);
            let target = Target::new(0.5, 1.0, Guarantee::Average);
            let response = Response::planned(&codec, target, rng.random());
            let answer = collection.answer(&response);
            assert!(answer.len() <= 2 + 3 + DIGEST_BYTES);
            for (file, wrong) in (0..).zip(&mut wrong) {
                *wrong += collection.fetch(&response, &answer, file).unwrap();
            }
        }
        // 8,000 bits at 5/16 give 2,500, with a standard deviation of about 41.
        assert!(wrong.iter().all(|wrong| (2340..2660).contains(wrong)), "{wrong:?}");
    }
}
