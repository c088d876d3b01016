use lwpir_codecs::{Codec, Level, pool, wrong_bits};
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::internal::write_length;
use crate::{Guarantee, Listing, Target};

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
        let mut answer = Vec::new();
        let mut digest = AnswerDigest::default();
        for (source, encoded) in pieces {
            digest.add(&response.digested_hash(|| blake3::hash(source), || blake3::hash(&encoded)));
            write_length(encoded.len() as u64, &mut answer);
            answer.extend(encoded);
        }
        answer.extend(digest.finish());
        answer
    }

    /// The wrong bits in the file that `answer` gives.
    fn fetch(&self, response: &Response, answer: &[u8], wanted: u32) -> Result<u64, String> {
        let choice = Choice::new((0..self.listing.len()).collect(), response.clone(), 0.0);
        let catalog = Arc::new(Catalog::new(self.listing.clone(), vec![], None));
        let checked = CheckedAnswer::new(catalog, &choice, answer).map_err(|e| e.to_string())?;
        let mut output = Vec::new();
        checked.extract(wanted, |at| Ok(&answer[at as usize..]), &mut output).unwrap();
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
    [Codec::Exact, polar, table_with_distortion(0.125, 960)]
        .map(|codec| Response::planned(&codec, Target::new(0.125, 1.0, Guarantee::Each), [3; 32]))
}

#[test]
fn under_each_every_file_of_any_size_is_within_the_bound() {
    let sizes = [0, 1, 3, 1000, (1 << 20) + 1];
    let collection = Collection::uniform(&sizes, &mut ChaCha8Rng::seed_from_u64(1));
    for response in responses_within_an_eighth() {
        let answer = collection.answer(&response);
        let most = response.max_answer_bytes(sizes.iter().map(|&size| size as u64));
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
        let flipped = |at: usize| [&answer[..at], &[answer[at] ^ 0x10], &answer[at + 1..]].concat();
        let cut = |at: usize| answer[..at].to_vec();
        let lengthened = [&answer[..], &[0]].concat();
        for bad in (0..answer.len()).flat_map(|at| [flipped(at), cut(at)]).chain([lengthened]) {
            let errors = [0, 1, 2].map(|file| collection.fetch(&response, &bad, file).unwrap_err());
            assert_eq!(errors[0], errors[1]);
            assert_eq!(errors[0], errors[2]);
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
