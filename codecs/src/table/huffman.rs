//! Huffman codes. huffman-compress chooses the lengths; the words are then numbered canonically,
//! so that coding takes a table look-up for each word and not a tree step for each bit.

use std::collections::BTreeMap;

use huffman_compress::CodeBuilder;

use super::bits::{MAX_WIDTH, Reader, Writer};

/// Weights may sum to 2^40. A code of depth d needs a sum of at least Fibonacci(d + 2), so no
/// word is then longer than `MAX_WIDTH`.
pub const MAX_WEIGHT_BITS: u32 = 40;

const PREFIX_BITS: u32 = 10;
const LENGTH_BITS: u32 = 6;

pub struct Code {
    /// For each symbol, its word above its length.
    words: Vec<u64>,
    /// The symbols in the order of their words.
    sorted: Vec<u16>,
    /// The words of each length.
    runs: Vec<Run>,
    /// The least length of a word that agrees with each prefix.
    shortest: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
struct Run {
    /// One more than the last word.
    end: u64,
    /// What a word exceeds its place in `sorted` by.
    offset: u64,
}

impl Code {
    /// Takes 2 to 2^16 positive weights.
    pub fn new(weights: &[u64]) -> Self {
        let (book, _) = CodeBuilder::from_iter((0..=u16::MAX).zip(weights.to_vec())).finish();
        let mut by_length: Vec<_> = book.iter().map(|(&s, word)| (word.len(), s)).collect();
        by_length.sort_unstable();

        let mut words = vec![0; weights.len()];
        let mut runs = vec![Run::default(); MAX_WIDTH as usize + 1];
        let mut next = 0u64;
        let mut previous = 0;
        for (place, &(length, symbol)) in by_length.iter().enumerate() {
            next <<= length - previous;
            words[usize::from(symbol)] = next << LENGTH_BITS | length as u64;
            runs[length] = Run { end: next + 1, offset: next - place as u64 };
            (next, previous) = (next + 1, length);
        }
        let shortest = (0..1 << PREFIX_BITS)
            .map(|prefix| length_of(&runs, prefix << (64 - PREFIX_BITS), 1) as u8)
            .collect();
        Self { words, sorted: by_length.into_iter().map(|(_, s)| s).collect(), runs, shortest }
    }

    #[inline]
    pub fn write(&self, symbol: usize, output: &mut Writer) {
        let word = self.words[symbol];
        output.write(word >> LENGTH_BITS, (word % (1 << LENGTH_BITS)) as u32);
    }

    /// A Huffman code is complete, so any bits start with a word.
    #[inline]
    pub fn read(&self, input: &mut Reader) -> usize {
        let window = input.peek();
        let shortest = self.shortest[(window >> (64 - PREFIX_BITS)) as usize];
        let length = length_of(&self.runs, window, shortest.into());
        input.skip(length as u32);
        self.sorted[((window >> (64 - length)) - self.runs[length].offset) as usize].into()
    }
}

#[inline]
fn length_of(runs: &[Run], window: u64, mut length: usize) -> usize {
    while window >> (64 - length) >= runs[length].end {
        length += 1;
    }
    length
}

/// The sum of weight × length in a Huffman code, given how many symbols have each weight.
/// Equal weights merge in one step, so this takes microseconds where `Code::new` takes
/// milliseconds.
pub fn weighted_length(mut counts: BTreeMap<u64, u64>) -> u64 {
    let mut total = 0;
    let mut unpaired = None;
    while let Some((weight, mut count)) = counts.pop_first() {
        let mut merge = |sum: u64, pairs: u64| {
            total += sum * pairs;
            *counts.entry(sum).or_default() += pairs;
        };
        if let Some(lighter) = unpaired.take() {
            merge(lighter + weight, 1);
            count -= 1;
        }
        if count >= 2 {
            merge(2 * weight, count / 2);
        }
        if count % 2 == 1 {
            unpaired = Some(weight);
        }
    }
    total
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn check(weights: &[u64]) {
        let code = Code::new(weights);
        let mut output = Writer::with_capacity(0);
        (0..weights.len()).for_each(|symbol| code.write(symbol, &mut output));
        let bytes = output.finish();
        let mut input = Reader::new(&bytes);
        (0..weights.len()).for_each(|symbol| assert_eq!(code.read(&mut input), symbol));
        input.finish().unwrap();

        let mut counts = BTreeMap::new();
        weights.iter().for_each(|&weight| *counts.entry(weight).or_default() += 1);
        let lengths = code.words.iter().map(|word| word % (1 << LENGTH_BITS));
        assert_eq!(weighted_length(counts), lengths.zip(weights).map(|(l, w)| l * w).sum());
    }

    #[test]
    fn codes_decode_and_have_the_predicted_length() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for symbols in 2..100 {
            let top = [3, 20, 1 << 30][symbols % 3];
            check(&(0..symbols).map(|_| rng.random_range(1..top)).collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_deepest_code_fits_a_read() {
        let mut weights = vec![1, 1, 1, 3, 4];
        while weights.iter().sum::<u64>() < 1 << MAX_WEIGHT_BITS {
            weights.push(weights.iter().rev().take(2).sum());
        }
        weights.pop();
        check(&weights);
    }
}
