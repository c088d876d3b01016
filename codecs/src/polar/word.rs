//! The bottom of the tree: a word of 64 positions, whose inputs are kept in a fixed order.

pub(super) const BITS: u8 = 64;

/// A word's inputs, the most reliable first. It is part of the format.
const ORDER: [u8; 64] = [
    63, 62, 61, 59, 55, 47, 31, 60, 58, 57, 54, 53, 46, 51, 45, 43, 30, 39, 29, 27, 56, 23, 52, 50,
    15, 44, 49, 42, 41, 38, 28, 26, 37, 35, 25, 22, 21, 14, 19, 48, 13, 11, 40, 7, 36, 34, 24, 33,
    20, 18, 12, 17, 10, 9, 6, 5, 3, 32, 16, 8, 4, 2, 1, 0,
];

/// The codeword of the inputs given in [`ORDER`], low bit first.
#[inline]
pub(super) fn from_inputs(inputs: u64) -> u64 {
    static MAP: LinearMap = LinearMap::new(images().0);
    MAP.apply(inputs)
}

/// The inverse of [`from_inputs`].
#[inline]
pub(super) fn to_inputs(codeword: u64) -> u64 {
    static MAP: LinearMap = LinearMap::new(images().1);
    MAP.apply(codeword)
}

/// How many of the `kept` most reliable inputs lie in the first 8, 16, … 64 positions.
#[inline]
pub(super) fn kept_through_octets(kept: u8) -> [u8; 8] {
    static COUNTS: [u64; 65] = {
        let mut counts = [0; 65];
        let mut rank = 0;
        while rank < 64 {
            counts[rank + 1] = counts[rank] + (0x0101_0101_0101_0101 << (ORDER[rank] / 8 * 8));
            rank += 1;
        }
        counts
    };
    COUNTS[usize::from(kept)].to_le_bytes()
}

/// The image of each single bit under [`from_inputs`], and under [`to_inputs`].
///
/// The polar transform adds input i to the positions whose index bits all lie in i's, and it is
/// its own inverse.
const fn images() -> ([u64; 64], [u64; 64]) {
    let mut forward = [0; 64];
    let mut backward = [0; 64];
    let mut pair = 0;
    while pair < 64 * 64 {
        let rank = pair / 64;
        let position = pair % 64;
        let input = ORDER[rank] as usize;
        forward[rank] |= ((position & input == position) as u64) << position;
        backward[position] |= ((position & input == input) as u64) << rank;
        pair += 1;
    }
    (forward, backward)
}

/// A linear map on 64 bits, as a table for each byte.
struct LinearMap([[u64; 256]; 8]);

impl LinearMap {
    const fn new(images: [u64; 64]) -> Self {
        let mut tables = [[0; 256]; 8];
        let mut entry = 0usize;
        while entry < 8 * 256 {
            let byte = entry / 256;
            let value = entry % 256;
            if value > 0 {
                let lowest = images[8 * byte + value.trailing_zeros() as usize];
                tables[byte][value] = tables[byte][value & (value - 1)] ^ lowest;
            }
            entry += 1;
        }
        Self(tables)
    }

    #[inline]
    fn apply(&self, word: u64) -> u64 {
        let bytes = self.0.iter().zip(word.to_le_bytes());
        bytes.fold(0, |sum, (table, byte)| sum ^ table[usize::from(byte)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_maps_are_inverses() {
        for word in (0..64).map(|bit| 1 << bit).chain([0x0123_4567_89ab_cdef, u64::MAX]) {
            assert_eq!(to_inputs(from_inputs(word)), word);
        }
        assert_eq!(from_inputs(1), u64::MAX, "one kept input is a repetition code");
    }

    #[test]
    fn every_octet_has_the_order_that_the_list_search_assumes() {
        for octet in 0..8 {
            let inputs = ORDER.iter().filter(|&input| input / 8 == octet).map(|input| input % 8);
            assert!(inputs.eq([7, 6, 5, 3, 4, 2, 1, 0]));
        }
    }
}
