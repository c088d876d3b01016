//! From a codeword to its kept bits, and back.

use super::design::left_len;
use super::word;

/// Appends the kept bits of `codeword`, which come to a whole number of bytes.
pub(super) fn pack(mut codeword: Vec<u64>, kept: &[u8], out: &mut Vec<u8>) {
    separate(&mut codeword);
    let mut pending = 0u128;
    let mut count = 0;
    for (word, &kept) in codeword.into_iter().zip(kept).filter(|&(_, &kept)| kept > 0) {
        let bits = if kept == word::BITS { word } else { word::to_inputs(word) };
        pending |= u128::from(bits) << count;
        count += kept;
        if count >= word::BITS {
            out.extend((pending as u64).to_le_bytes());
            (pending, count) = (pending >> word::BITS, count - word::BITS);
        }
    }
    out.extend(&pending.to_le_bytes()[..usize::from(count / 8)]);
}

/// The codeword whose kept bits are `packed`.
pub(super) fn unpack(packed: &[u8], kept: &[u8]) -> Vec<u64> {
    let mut at = 0;
    let words = kept.iter().map(|&kept| {
        if kept == 0 {
            return 0;
        }
        let bits = (window(&packed[at / 8..]) >> (at % 8)) as u64;
        at += usize::from(kept);
        if kept == word::BITS { bits } else { word::from_inputs(bits & ((1 << kept) - 1)) }
    });
    let mut codeword: Vec<u64> = words.collect();
    join(&mut codeword);
    codeword
}

/// The first `len` bytes of `codeword`.
pub(super) fn to_bytes(codeword: &[u64], len: usize) -> Vec<u8> {
    let mut bytes: Vec<u8> = codeword.iter().flat_map(|word| word.to_le_bytes()).collect();
    bytes.truncate(len);
    bytes
}

fn window(bytes: &[u8]) -> u128 {
    match bytes.first_chunk() {
        Some(window) => u128::from_le_bytes(*window),
        None => bytes.iter().rfold(0, |window, &byte| window << 8 | u128::from(byte)),
    }
}

/// The polar transform above the words: turns each word's own codeword into the root's.
fn join(words: &mut [u64]) {
    if words.len().is_power_of_two() {
        butterflies(words);
    } else if !words.is_empty() {
        let (left, right) = words.split_at_mut(left_len(words.len()));
        join(left);
        butterflies(right);
        add(left, right);
    }
}

/// The inverse of [`join`].
fn separate(words: &mut [u64]) {
    if words.len().is_power_of_two() {
        butterflies(words);
    } else if !words.is_empty() {
        let (left, right) = words.split_at_mut(left_len(words.len()));
        add(left, right);
        butterflies(right);
        separate(left);
    }
}

/// The transform of a power of two of words, which is its own inverse.
fn butterflies(words: &mut [u64]) {
    // At a fixed length the compiler unrolls the short stages.
    match words.as_chunks_mut::<16>() {
        ([], short) => stages(short, 1),
        (runs, _) => runs.iter_mut().for_each(|run| stages(run, 1)),
    }
    stages(words, 16);
}

#[inline(always)]
fn stages(words: &mut [u64], mut half: usize) {
    while half < words.len() {
        for pair in words.chunks_exact_mut(2 * half) {
            let (left, right) = pair.split_at_mut(half);
            add(left, right);
        }
        half *= 2;
    }
}

#[inline(always)]
pub(super) fn add(left: &mut [u64], right: &[u64]) {
    left.iter_mut().zip(right).for_each(|(left, right)| *left ^= right);
}
