//! The search for a codeword near the source: successive cancellation at the top of the tree, with
//! a list search below. It is all in integers, so every CPU finds the same codeword.

use std::any::Any;
use std::cell::Cell;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i16x32, mask16x32};
use fearless_simd_macros::simd;

use super::belief::{coarsen, in_sum};
use super::design::left_len;
use super::list::{self, List};
use super::{packing, word};

/// The beliefs in the 64 positions of a word.
type Beliefs<S> = [i16x32<S>; 2];

/// Finds a codeword near `source`, among those that keep so many inputs of each word.
///
/// `trust` is the belief that a bit of the codeword equals the source's.
pub(super) fn nearby_codeword(source: &[u8], kept: &[u8], trust: i16, simd: Level) -> Vec<u64> {
    let mut codeword = vec![0; kept.len()];
    dispatch!(simd, simd => {
        let mut scratch = take_scratch(simd, kept.len().next_power_of_two());
        let source = Source { bytes: source, trust };
        descend(simd, &mut List::new(simd), kept, source, &mut scratch, &mut codeword);
        SPARE_SCRATCH.set(Some(Box::new(scratch)));
    });
    codeword
}

thread_local! {
    /// Up to 16 MiB. Freeing that much after every piece would teach glibc's allocator to hoard
    /// memory on every thread.
    static SPARE_SCRATCH: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

/// At least `words` beliefs, which hold anything. The search writes each before it reads it.
fn take_scratch<S: Simd>(simd: S, words: usize) -> Vec<Beliefs<S>> {
    let spare = SPARE_SCRATCH.take().and_then(|spare| spare.downcast::<Vec<Beliefs<S>>>().ok());
    let mut scratch = spare.map_or_else(Vec::new, |spare| *spare);
    scratch.resize(words.max(scratch.len()), [i16x32::splat(simd, 0); 2]);
    scratch
}

/// The beliefs of a node. The root's are made on demand, which halves the memory.
trait Input<S: Simd>: Copy {
    fn word(self, simd: S, index: usize) -> Beliefs<S>;
}

impl<S: Simd> Input<S> for &[Beliefs<S>] {
    #[inline(always)]
    fn word(self, _: S, index: usize) -> Beliefs<S> {
        self[index]
    }
}

#[derive(Clone, Copy)]
struct Source<'a> {
    bytes: &'a [u8],
    trust: i16,
}

impl<S: Simd> Input<S> for Source<'_> {
    #[inline(always)]
    fn word(self, simd: S, index: usize) -> Beliefs<S> {
        let bytes = &self.bytes[8 * index..];
        let trust = i16x32::splat(simd, self.trust);
        if let Some(word) = bytes.first_chunk() {
            return select(simd, u64::from_le_bytes(*word), [-trust; 2], [trust; 2]);
        }
        // Positions past the end may take any value.
        let word = bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
        let beliefs = select(simd, word, [-trust; 2], [trust; 2]);
        select(simd, (1 << (8 * bytes.len())) - 1, beliefs, [i16x32::splat(simd, 0); 2])
    }
}

/// Writes the codeword of a node over zeros.
#[simd]
fn descend<S: Simd, I: Input<S>>(
    simd: S,
    list: &mut List<S>,
    kept: &[u8],
    input: I,
    scratch: &mut [Beliefs<S>],
    codeword: &mut [u64],
) {
    if all_equal(kept, word::BITS) {
        for (i, word) in codeword.iter_mut().enumerate() {
            let [low, high] = input.word(simd, i);
            *word = low.saturating_narrow(high).simd_lt(0).to_bitmask();
        }
        return;
    }
    let half = left_len(kept.len());
    let left_is_frozen = all_equal(&kept[..half], 0);
    let right_is_free = all_equal(&kept[half..], word::BITS);
    // A list has nothing to weigh across such a node, so it starts in the other child.
    let is_one_sided = kept.len() > 1 && (left_is_frozen || right_is_free);
    if kept.len() <= list::MAX_WORDS && !is_one_sided {
        for i in 0..kept.len() {
            let [low, high] = input.word(simd, i);
            list.load(simd, i, coarsen(low, high));
        }
        return list::search(simd, list, kept, codeword);
    }
    let (left, right) = codeword.split_at_mut(half);
    let (child, scratch) = scratch.split_at_mut(right.len());

    if !left_is_frozen {
        for (i, child) in child[..half].iter_mut().enumerate() {
            let a = input.word(simd, i);
            let b = input.word(simd, half + i);
            *child = [in_sum(a[0], b[0]), in_sum(a[1], b[1])];
        }
        descend(simd, list, &kept[..half], &child[..half], scratch, left);
    }
    for (i, (child, differ)) in child.iter_mut().zip(&*left).enumerate() {
        let a = input.word(simd, i);
        let b = input.word(simd, half + i);
        let sum = [b[0].saturating_add(a[0]), b[1].saturating_add(a[1])];
        let difference = [b[0].saturating_sub(a[0]), b[1].saturating_sub(a[1])];
        *child = select(simd, *differ, difference, sum);
    }
    for (i, unpaired) in child.iter_mut().enumerate().skip(half) {
        *unpaired = input.word(simd, half + i);
    }
    descend(simd, list, &kept[half..], &*child, scratch, right);
    packing::add(left, right);
}

/// The least and the most reliable word settle nearly every case.
#[inline(always)]
fn all_equal(kept: &[u8], count: u8) -> bool {
    kept.last().is_none_or(|&last| last == count) && kept.iter().all(|&kept| kept == count)
}

#[inline(always)]
fn select<S: Simd>(simd: S, bits: u64, ones: Beliefs<S>, zeros: Beliefs<S>) -> Beliefs<S> {
    [
        mask16x32::from_bitmask(simd, bits).select(ones[0], zeros[0]),
        mask16x32::from_bitmask(simd, bits >> 32).select(ones[1], zeros[1]),
    ]
}
