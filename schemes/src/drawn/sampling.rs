//! Drawing decoys. Every function returns them in random order, so that any prefix is a uniform
//! subset.

use rand::seq::{SliceRandom, index};
use rand::{Rng, RngExt};

/// Shares become integers that sum to about this, so that no rounding can skew a draw.
const SCALE: f64 = (1u64 << 62) as f64;

/// Draws `count` of the `files` files that are not `taken`, which is sorted. They are uniform, or
/// in proportion to `shares`.
pub(crate) fn besides(
    taken: &[u32],
    files: u32,
    count: usize,
    shares: Option<&[f64]>,
    rng: &mut impl Rng,
) -> Vec<u32> {
    let free_below: Vec<u32> = taken.iter().zip(0..).map(|(file, place)| file - place).collect();
    let nth_free = |n: usize| (n + free_below.partition_point(|&free| free as usize <= n)) as u32;
    let free = files as usize - taken.len();
    let weighted = shares.and_then(|shares| {
        index::sample_weighted(rng, free, |n| shares[nth_free(n) as usize], count).ok()
    });
    let ranks = weighted.unwrap_or_else(|| index::sample(rng, free, count));
    let mut decoys: Vec<u32> = ranks.into_iter().map(nth_free).collect();
    decoys.shuffle(rng);
    decoys
}

/// Draws the decoys of a set of `size` files by systematic sampling, given that it holds `wanted`.
/// No share may be above `1 / size`.
///
/// The files lie end to end in random order, each `size · share` long, and a comb with teeth one
/// apart picks `size` of them. A set is then as likely to be sent for one member as for another,
/// once the member's popularity is counted.
pub(crate) fn systematic(shares: &[f64], wanted: u32, size: u64, rng: &mut impl Rng) -> Vec<u32> {
    let weights: Vec<u128> = shares.iter().map(|share| ((share * SCALE) as u128).max(1)).collect();
    let size = u128::from(size);
    let (lengths, spacing) = lengths_within_spacing(weights, size);

    let mut order: Vec<u32> = (0..shares.len() as u32).collect();
    order.shuffle(rng);
    // Every length is visited, so that the time does not tell where the wanted file lies.
    let mut end = 0;
    let mut wanted_start = 0;
    for &file in &order {
        wanted_start += end * u128::from(file == wanted);
        end += lengths[file as usize];
    }
    let mut tooth = (wanted_start + rng.random_range(0..lengths[wanted as usize])) % spacing;

    let mut decoys = Vec::new();
    end = 0;
    for file in order {
        end += lengths[file as usize];
        if tooth < end {
            tooth += spacing;
            decoys.extend((file != wanted).then_some(file));
        }
    }
    decoys.shuffle(rng);
    decoys
}

/// Lengths `size · weight`, which sum to `size` spacings. Where rounding puts a share a hair above
/// `1 / size`, two teeth could hit that file; its excess goes to files that have room.
fn lengths_within_spacing(weights: Vec<u128>, size: u128) -> (Vec<u128>, u128) {
    let spacing: u128 = weights.iter().sum();
    let mut lengths: Vec<u128> =
        weights.iter().map(|weight| (weight * size).min(spacing)).collect();
    let mut excess = size * spacing - lengths.iter().sum::<u128>();
    for length in &mut lengths {
        let moved = excess.min(spacing - *length);
        *length += moved;
        excess -= moved;
    }
    (lengths, spacing)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn uniform_decoys_cover_the_free_files_evenly_in_every_place() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut counts = [[0u32; 8]; 2];
        for _ in 0..10_000 {
            let decoys = besides(&[0, 3, 4], 8, 2, None, &mut rng);
            assert_ne!(decoys[0], decoys[1]);
            (0..2).for_each(|place| counts[place][decoys[place] as usize] += 1);
        }
        // Each count is binomial(10,000, 1/5), whose standard deviation is 40.
        for (file, &count) in counts.iter().flat_map(|place| place.iter().enumerate()) {
            let expected = if [0, 3, 4].contains(&file) { 0..1 } else { 1840..2160 };
            assert!(expected.contains(&count), "{counts:?}");
        }
    }

    #[test]
    fn under_a_prior_every_member_of_a_set_is_as_likely_to_be_wanted() {
        let shares = [1.0 / 3.0, 0.25, 0.2, 0.15, 1.0 / 15.0];
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let mut wanted_by_set = BTreeMap::<Vec<u32>, [f64; 5]>::new();
        for (wanted, share) in (0..).zip(shares) {
            for _ in 0..(share * 30_000.0) as usize {
                let mut set = systematic(&shares, wanted, 3, &mut rng);
                set.push(wanted);
                set.sort_unstable();
                set.dedup();
                assert_eq!(set.len(), 3);
                wanted_by_set.entry(set).or_default()[wanted as usize] += 1.0;
            }
        }
        for (set, counts) in wanted_by_set {
            let third = counts.iter().sum::<f64>() / 3.0;
            let is_even = |&file: &u32| (counts[file as usize] - third).abs() < 4.0 * third.sqrt();
            assert!(set.iter().all(is_even), "{set:?}: {counts:?}");
        }
    }

    #[test]
    fn a_set_of_all_files_survives_rounding() {
        let shares = [1.0 / 7.0; 7].map(|share| share + 1e-16 * f64::from(share > 0.0));
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        assert_eq!(systematic(&shares, 2, 7, &mut rng).len(), 6);
        let (lengths, spacing) = lengths_within_spacing(vec![11, 10, 9], 3);
        assert_eq!((lengths, spacing), (vec![30, 30, 30], 30));
    }
}
