//! List search: the bottom of the tree, where sixteen candidate codewords advance side by side.

use fearless_simd::prelude::*;
use fearless_simd::{i8x16, i8x64, u8x16, u8x64};
use fearless_simd_macros::simd;

use super::belief::roughly_in_sum;
use super::design::left_len;
use super::paths::{Bits, PATHS, Parents, Paths};
use super::word;

/// The most words that one search covers. Beyond it, the min-sum rule loses what the list gains.
pub(super) const MAX_WORDS: usize = 16;

/// The beliefs of every path in eight positions, four positions to a vector.
type Octet<S> = [i8x64<S>; 2];

/// Working memory, reused from one search to the next.
pub(super) struct List<S: Simd> {
    beliefs: Vec<Octet<S>>,
    bits: Vec<Bits<S>>,
    kept_before: Vec<u32>,
}

impl<S: Simd> List<S> {
    #[inline(always)]
    pub(super) fn new(simd: S) -> Self {
        let octets = 8 * MAX_WORDS;
        Self {
            beliefs: vec![[i8x64::splat(simd, 0); 2]; 2 * octets],
            bits: vec![u8x16::splat(simd, 0); octets],
            kept_before: vec![0; octets + 1],
        }
    }

    /// Sets the beliefs in one word, which all paths start from.
    #[inline(always)]
    pub(super) fn load(&mut self, simd: S, word: usize, beliefs: i8x64<S>) {
        let spread = u8x64::from_fn(simd, |byte| (byte / PATHS) as u8);
        let vectors = self.beliefs[8 * word..][..8].as_flattened_mut();
        for (sixteen, vectors) in beliefs.as_chunks::<16>().0.iter().zip(vectors.chunks_mut(4)) {
            let sixteen = i8x64::block_splat(i8x16::simd_from(simd, *sixteen));
            for (first, vector) in [0, 4, 8, 12].into_iter().zip(vectors) {
                *vector = sixteen.swizzle_dyn_within_blocks(spread + first);
            }
        }
    }
}

/// Writes the codeword that goes least against the loaded beliefs, of those that the list finds.
#[simd]
pub(super) fn search<S: Simd>(simd: S, list: &mut List<S>, kept: &[u8], codeword: &mut [u64]) {
    let octets = 8 * kept.len();
    let mut before = 0;
    for (counts, &kept) in list.kept_before[1..].as_chunks_mut().0.iter_mut().zip(kept) {
        *counts = word::kept_through_octets(kept).map(|within| before + u32::from(within));
        before += u32::from(kept);
    }
    let (beliefs, scratch) = list.beliefs.split_at_mut(octets);
    let bits = &mut list.bits[..octets];
    let mut paths = Paths::new(simd);
    mixed(simd, &mut paths, &list.kept_before[..=octets], beliefs, scratch, bits);
    let best = paths.cheapest();
    for (word, bits) in codeword.iter_mut().zip(bits.as_chunks::<8>().0) {
        *word = u64::from_le_bytes(std::array::from_fn(|octet| bits[octet][best]));
    }
}

/// Extends every path over a node of two octets or more.
#[simd]
fn mixed<S: Simd>(
    simd: S,
    paths: &mut Paths<S>,
    kept_before: &[u32],
    beliefs: &[Octet<S>],
    scratch: &mut [Octet<S>],
    bits: &mut [Bits<S>],
) -> Parents<S> {
    let half = left_len(bits.len());
    let (left, right) = bits.split_at_mut(half);
    let (child, scratch) = scratch.split_at_mut(right.len());
    let pairs = || beliefs[..half].iter().zip(&beliefs[half..]);

    for (child, (a, b)) in child.iter_mut().zip(pairs()) {
        *child = [roughly_in_sum(a[0], b[0]), roughly_in_sum(a[1], b[1])];
    }
    let first = descend(simd, paths, &kept_before[..=half], &child[..half], scratch, left);

    let parents = u8x64::block_splat(first);
    for ((child, (a, b)), bits) in child.iter_mut().zip(pairs()).zip(&*left) {
        for (i, row_bits) in row_bits(simd).into_iter().enumerate() {
            let a = a[i].swizzle_dyn_within_blocks(parents);
            let b = b[i].swizzle_dyn_within_blocks(parents);
            let equal = (u8x64::block_splat(*bits) & row_bits).simd_eq(0);
            child[i] = equal.select(b.saturating_add(a), b.saturating_sub(a));
        }
    }
    for (child, unpaired) in child[half..].iter_mut().zip(&beliefs[2 * half..]) {
        for i in 0..2 {
            child[i] = unpaired[i].swizzle_dyn_within_blocks(parents);
        }
    }
    let second = descend(simd, paths, &kept_before[half..], child, scratch, right);

    for (left, right) in left.iter_mut().zip(&*right) {
        *left = left.swizzle_dyn(second) ^ *right;
    }
    first.swizzle_dyn(second)
}

#[inline(always)]
fn descend<S: Simd>(
    simd: S,
    paths: &mut Paths<S>,
    kept_before: &[u32],
    beliefs: &[Octet<S>],
    scratch: &mut [Octet<S>],
    bits: &mut [Bits<S>],
) -> Parents<S> {
    let kept = kept_before[bits.len()] - kept_before[0];
    if kept == 0 {
        for (bits, [a, b]) in bits.iter_mut().zip(beliefs) {
            let against = (-a.min(0)).to_bytes().saturating_add((-b.min(0)).to_bytes());
            let [a, b, c, d] = quarters(against);
            paths.charge(a.saturating_add(b).saturating_add(c.saturating_add(d)));
            *bits = u8x16::splat(simd, 0);
        }
        Paths::unmoved(simd)
    } else if kept as usize == 8 * bits.len() {
        // Beliefs here are strong, so a rival would seldom survive.
        let ([low, high], zero) = (row_bits(simd), u8x64::splat(simd, 0));
        for (bits, [a, b]) in bits.iter_mut().zip(beliefs) {
            let ones = a.simd_lt(0).select(low, zero) | b.simd_lt(0).select(high, zero);
            let [a, b, c, d] = quarters(ones);
            *bits = a | b | c | d;
        }
        Paths::unmoved(simd)
    } else if let ([bits], [octet]) = (&mut *bits, beliefs) {
        let mut rows = [i8x16::splat(simd, 0); 8];
        for (i, row) in rows.iter_mut().enumerate() {
            *row = i8x16::from_slice(simd, &octet[i / 4].as_slice()[i % 4 * PATHS..][..PATHS]);
        }
        let parents;
        (*bits, parents) = paths.decide(rows, kept);
        parents
    } else {
        mixed(simd, paths, kept_before, beliefs, scratch, bits)
    }
}

/// For each row of an octet, its bit in [`Bits`].
#[inline(always)]
fn row_bits<S: Simd>(simd: S) -> [u8x64<S>; 2] {
    let low = u8x64::from_fn(simd, |byte| 1 << (byte / PATHS));
    [low, low << 4]
}

#[inline(always)]
fn quarters<S: Simd>(vector: u8x64<S>) -> [u8x16<S>; 4] {
    let (low, high) = vector.split();
    let ((a, b), (c, d)) = (low.split(), high.split());
    [a, b, c, d]
}
