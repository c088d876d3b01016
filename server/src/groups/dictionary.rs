//! Training the dictionary that a collection's exact answers share, if one pays.

use lwpir_codecs::dictionary::{self, Compressor, MAX_PIECE_BYTES};
use lwpir_schemes::groups::Groups;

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
    let read = |&file: &u32| {
        let size = survey.files.size(file);
        let opened = collection.open(survey.files.name(file), size).ok().filter(|_| size > 0);
        opened.and_then(|opened| opened.read(0..size).ok()).unwrap_or_default()
    };
    let sample = sample(survey, groups)?;
    let mut contents = side_by_side(collection.is_remote(), &sample.concat(), read).into_iter();
    let (mut training, mut tests) = (Vec::new(), Vec::new());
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

/// The files of some groups that are short enough to use a dictionary, and are not media.
fn sample<'a>(survey: &Survey, groups: &'a Groups) -> Option<Vec<&'a [u32]>> {
    let bytes = |files: &[u32]| {
        files.iter().map(|&file| survey.files.size(file)).fold(0, u64::saturating_add)
    };
    let can_use_one = |files: &&[u32]| {
        (1..=MAX_PIECE_BYTES as u64).contains(&bytes(files))
            && files.iter().any(|&file| survey.kinds[file as usize].is_none())
    };
    let mut sample: Vec<&[u32]> =
        (0..groups.count()).map(|g| groups.files_of(g)).filter(can_use_one).collect();
    if sample.len() < MIN_GROUPS {
        return None;
    }
    // The hashes put the groups in a random order that every replica agrees on.
    sample.sort_by_cached_key(|files| {
        *blake3::hash(survey.files.name(files[0]).as_bytes()).as_bytes()
    });
    let (mut total_files, mut total_bytes) = (0, 0);
    let fits = |files: &&[u32]| {
        let has_room = total_files < MAX_SAMPLED_FILES && total_bytes < MAX_SAMPLED_BYTES;
        (total_files, total_bytes) = (total_files + files.len(), total_bytes + bytes(files));
        has_room
    };
    Some(sample.into_iter().take(MAX_SAMPLED_GROUPS).take_while(fits).collect())
}

fn pays(trained: &[u8], tests: &[Vec<u8>]) -> bool {
    let (with, without) = (Compressor::new(trained), Compressor::new(&[]));
    let total = |compressor: &Compressor| {
        tests.iter().map(|group| compressor.encode(group).len()).sum::<usize>()
    };
    let saved = total(&without).saturating_sub(total(&with));
    saved * FETCHES_TO_PAY_BACK > without.encode(trained).len() * tests.len()
}
