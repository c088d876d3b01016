//! The fuzz targets' entry points, on seeded mutations of valid inputs.

#[path = "../fuzz/src/entries/mod.rs"]
mod entries;

use std::panic::catch_unwind;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The ends of ranges, and bincode's marks for wide integers.
const SPECIAL_BYTES: [u8; 8] = [0, 1, 0x7f, 0x80, 0xfb, 0xfc, 0xfd, 0xff];

fn mutate(input: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    if input.is_empty() {
        return input.push(rng.random());
    }
    let at = rng.random_range(0..input.len());
    let span = at..input.len().min(at + rng.random_range(1..9));
    match rng.random_range(0..9) {
        0..3 => input[at] ^= 1 << rng.random_range(0..8),
        3 => input[at] = *SPECIAL_BYTES.choose(rng).unwrap(),
        4 => input.insert(at, rng.random()),
        5 => drop(input.drain(span)),
        6 => drop(input.splice(at..at, input[span].to_vec())),
        7 => drop(input.splice(at..=at, [0xfd].into_iter().chain(rng.random::<[u8; 8]>()))),
        _ => input.truncate(at),
    }
}

fn survives(seeds: &[Vec<u8>], run: fn(&[u8]) -> bool, mutants: usize) {
    for seed in seeds {
        assert!(run(seed), "a valid input was refused: {seed:?}");
    }
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let mut refused = 0;
    for seed in seeds.iter().cycle().take(mutants) {
        let mut input = seed.clone();
        (0..rng.random_range(1..4)).for_each(|_| mutate(&mut input, &mut rng));
        let is_accepted = catch_unwind(|| run(&input)).unwrap_or_else(|_| panic!("on {input:?}"));
        refused += usize::from(!is_accepted);
    }
    assert!(refused > 0, "nothing was refused");
}

macro_rules! mutation_tests {
    ($($(#[$attribute:meta])* $entry:ident: $mutants:literal,)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $entry() {
            survives(&entries::$entry::seeds(), entries::$entry::run, $mutants);
        }
    )*};
}

mutation_tests! {
    address: 5000,
    request: 5000,
    frames: 5000,
    catalog: 2000,
    catalog_changes: 2000,
    site_index: 1000,
    site_contents: 1000,
    needs_list: 3000,
    records_index: 2000,
    records_page: 5000,
    records_block: 2000,
    records_file: 3000,
    proxy: 5000,
    scheme_file: 2000,
    codec_file: 1000,
    history: 5000,
    saved_sets: 2000,
    groups_file: 2000,
    prior: 3000,
    query_table: 3000,
    answer: 5000,
    polar: 2000,
    table: 3000,
    #[cfg_attr(not(feature = "media"), ignore = "this build lacks the `media` feature")]
    media: 300,
    #[cfg_attr(not(feature = "media"), ignore = "this build lacks the `media` feature")]
    wavelet: 1000,
}
