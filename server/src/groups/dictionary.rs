//! Training the dictionary that a collection's exact answers share, if one pays.

use lwpir_codecs::internal::dictionary::{self, Compressor, MAX_PIECE_BYTES};
use lwpir_schemes::internal::groups::Groups;

use crate::Survey;
use crate::collection::{Collection, side_by_side};

/// Fewer groups of small files are too few to learn from, or to test on.
const MIN_GROUPS: usize = 20;
const MAX_SAMPLED_GROUPS: usize = 400;
const MAX_SAMPLED_FILES: usize = 4000;
const MAX_SAMPLED_BYTES: u64 = 12 << 20;
/// One in so many sampled groups is held back, to test the dictionary on.
const TESTED_ONE_IN: usize = 10;
const MAX_DICTIONARY_BYTES: usize = 160 << 10;
/// zstd's trainer wants many times more samples than the dictionary holds.
const SAMPLE_BYTES_FOR_A_BYTE: usize = 30;
/// Every client downloads the dictionary, so it must pay for itself within so many fetches.
const FETCHES_TO_PAY_BACK: usize = 50;

/// A dictionary, which is empty if none pays. `None` means that it is too early to tell.
pub(super) fn train(collection: &Collection, survey: &Survey, groups: &Groups) -> Option<Vec<u8>> {
    let sample = sample(survey, groups)?;
    let read = |&file: &u32| content_of(file, collection, survey).unwrap_or_default();
    let mut contents = side_by_side(collection.is_remote(), &sample.concat(), read).into_iter();
    let mut training = Vec::new();
    let mut tests = Vec::new();
    for (number, group) in sample.iter().enumerate() {
        let files = contents.by_ref().take(group.len());
        match number % TESTED_ONE_IN {
            0 => tests.push(files.flatten().collect::<Vec<u8>>()),
            _ => training.extend(files),
        }
    }
    let budget = training.iter().map(Vec::len).sum::<usize>() / SAMPLE_BYTES_FOR_A_BYTE;
    let trained = dictionary::train(&training, budget.min(MAX_DICTIONARY_BYTES));
    Some(trained.filter(|trained| pays(trained, &tests)).unwrap_or_default())
}

/// `None` if the file is empty, or cannot be read just now.
fn content_of(file: u32, collection: &Collection, survey: &Survey) -> Option<Vec<u8>> {
    let size = Some(survey.files.size(file)).filter(|&size| size > 0)?;
    collection.open(survey.files.name(file), size).ok()?.read(0..size).ok()
}

/// The files of some groups that could use a dictionary.
fn sample<'a>(survey: &Survey, groups: &'a Groups) -> Option<Vec<&'a [u32]>> {
    let all = (0..groups.count()).map(|group| groups.files_of(group));
    let mut suited = Vec::from_iter(all.filter(|files| can_use_one(files, survey)));
    if suited.len() < MIN_GROUPS {
        return None;
    }
    // The hashes put the groups in a random order that every replica agrees on.
    suited.sort_by_cached_key(|files| {
        *blake3::hash(survey.files.name(files[0]).as_bytes()).as_bytes()
    });
    let mut sample = Vec::new();
    let mut total_files = 0;
    let mut total_bytes = 0;
    for files in suited.into_iter().take(MAX_SAMPLED_GROUPS) {
        sample.push(files);
        total_files += files.len();
        total_bytes += bytes_of(files, survey);
        if total_files >= MAX_SAMPLED_FILES || total_bytes >= MAX_SAMPLED_BYTES {
            break;
        }
    }
    Some(sample)
}

/// Whether a group of `files` is short enough, and is not all media.
fn can_use_one(files: &[u32], survey: &Survey) -> bool {
    (1..=MAX_PIECE_BYTES as u64).contains(&bytes_of(files, survey))
        && files.iter().any(|&file| survey.kinds[file as usize].is_none())
}

fn bytes_of(files: &[u32], survey: &Survey) -> u64 {
    files.iter().map(|&file| survey.files.size(file)).fold(0, u64::saturating_add)
}

fn pays(trained: &[u8], tests: &[Vec<u8>]) -> bool {
    let without = Compressor::new(&[]);
    let saved = encoded_bytes(tests, &without)
        .saturating_sub(encoded_bytes(tests, &Compressor::new(trained)));
    saved * FETCHES_TO_PAY_BACK > without.encode(trained).len() * tests.len()
}

fn encoded_bytes(groups: &[Vec<u8>], compressor: &Compressor) -> usize {
    groups.iter().map(|group| compressor.encode(group).len()).sum()
}
