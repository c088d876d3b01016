//! Lists of wrong bits, which bring any codec's result within a distortion.
//!
//! A list starts with its count in LEB128, and ends there if that is zero. Otherwise a bit stream
//! follows, low bit first and padded with zeros: a Rice parameter, then for each listed bit the
//! number of bits skipped since the last one. Bit 0 is the low bit of the first byte.

use crate::{DecodeError, leb128};

const PARAMETER_BITS: u32 = 5;

/// The number of bits in which two byte strings differ, over the length of the shorter.
pub fn wrong_bits(a: &[u8], b: &[u8]) -> u64 {
    let len = a.len().min(b.len());
    let ((a_words, a_rest), (b_words, b_rest)) = (a[..len].as_chunks(), b[..len].as_chunks());
    let words = a_words.iter().zip(b_words);
    let words = words.map(|(a, b)| (u64::from_ne_bytes(*a) ^ u64::from_ne_bytes(*b)).count_ones());
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| (a ^ b).count_ones());
    words.map(u64::from).sum::<u64>() + rest.map(u64::from).sum::<u64>()
}

/// Appends a list that leaves at most `allowed_wrong_bits` of `decoded` different from `source`.
pub(crate) fn write(source: &[u8], decoded: &[u8], allowed_wrong_bits: u64, out: &mut Vec<u8>) {
    let count = wrong_bits(source, decoded).saturating_sub(allowed_wrong_bits);
    leb128::write(count, out);
    if count == 0 {
        return;
    }
    // The first wrong bits lie closer together than a spread of them, so they cost less.
    let gaps = || gaps_between_wrong_bits(source, decoded).take(count as usize);
    let mean_gap = gaps().sum::<u64>() / count;
    let widest = (mean_gap + 1).ilog2().min((1 << PARAMETER_BITS) - 1);
    let size = |parameter: &u32| gaps().map(|gap| (gap >> parameter) + u64::from(*parameter)).sum();
    let parameter = std::cmp::min_by_key::<_, _, u64>(widest.saturating_sub(1), widest, size);

    let mut bits = BitWriter { at: 8 * out.len() as u64, out };
    bits.push(parameter.into(), PARAMETER_BITS);
    for gap in gaps() {
        (0..gap >> parameter).for_each(|_| bits.push(0, 1));
        bits.push(1, 1);
        bits.push(gap, parameter);
    }
}

/// Checks the list at the start of `encoded`, for data of `len` bytes, and returns what follows it.
pub(crate) fn read(encoded: &[u8], len: usize) -> Result<(Corrections<'_>, &[u8]), DecodeError> {
    let (count, stream) = read_count(encoded)?;
    let corrections = Corrections { count, stream, len };
    let used = corrections.for_each(|_| ())?;
    Ok((corrections, &stream[used..]))
}

/// A list that [`read`] has checked. It stays in its coded form, so it takes no memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Corrections<'a> {
    count: u64,
    stream: &'a [u8],
    len: usize,
}

impl Corrections<'_> {
    /// Flips the listed bits of `decoded`, which has the length that was given to [`read`].
    pub(crate) fn apply(&self, decoded: &mut [u8]) {
        self.for_each(|position| decoded[(position / 8) as usize] ^= 1 << (position % 8))
            .expect("`read` has checked the list");
    }

    /// Visits each position, and returns the number of bytes of the stream that the list takes.
    fn for_each(&self, mut visit: impl FnMut(u64)) -> Result<usize, DecodeError> {
        if self.count == 0 {
            return Ok(0);
        }
        let mut bits = BitReader { bytes: self.stream, at: 0 };
        let parameter = bits.take(PARAMETER_BITS)? as u32;
        let mut next = 0u64;
        for _ in 0..self.count {
            let gap = bits.take_unary()?.saturating_mul(1 << parameter) | bits.take(parameter)?;
            let position = next.saturating_add(gap);
            if position / 8 >= self.len as u64 {
                return Err(DecodeError::new("a correction lies past the end of the data"));
            }
            visit(position);
            next = position + 1;
        }
        if bits.take((bits.at.wrapping_neg() % 8) as u32)? != 0 {
            return Err(DecodeError::new("the padding after the corrections is not zero"));
        }
        Ok((bits.at / 8) as usize)
    }
}

fn gaps_between_wrong_bits(source: &[u8], decoded: &[u8]) -> impl Iterator<Item = u64> {
    let differences = source.iter().zip(decoded).map(|(a, b)| a ^ b);
    let mut next = 0;
    (0u64..)
        .zip(differences)
        .filter(|&(_, wrong)| wrong != 0)
        .flat_map(|(at, wrong)| {
            (0..8).filter(move |bit| wrong >> bit & 1 == 1).map(move |bit| 8 * at + bit)
        })
        .map(move |position| position - std::mem::replace(&mut next, position + 1))
}

/// Takes a count in its shortest LEB128 form from the start of `encoded`.
pub(crate) fn read_count(encoded: &[u8]) -> Result<(u64, &[u8]), DecodeError> {
    let mut rest = encoded;
    let next = || rest.split_off_first().copied().ok_or_else(cut_short);
    let count = leb128::read(leb128::Reader::MAX_BYTES, next)?;
    let is_padded = matches!(encoded[..encoded.len() - rest.len()], [_, .., 0]);
    match count {
        Some(count) if !is_padded => Ok((count, rest)),
        _ => Err(DecodeError::new("the count of corrections is malformed")),
    }
}

fn cut_short() -> DecodeError {
    DecodeError::new("the list of corrections is cut short")
}

struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    at: u64,
}

impl BitWriter<'_> {
    /// Appends the low `width` bits of `value`.
    fn push(&mut self, value: u64, width: u32) {
        for bit in 0..width {
            if self.at.is_multiple_of(8) {
                self.out.push(0);
            }
            self.out[(self.at / 8) as usize] |= ((value >> bit & 1) as u8) << (self.at % 8);
            self.at += 1;
        }
    }
}

struct BitReader<'a> {
    bytes: &'a [u8],
    at: u64,
}

impl BitReader<'_> {
    /// The next 57 bits or more, with zeros past the end.
    fn peek(&self) -> u64 {
        let rest = &self.bytes[(self.at / 8) as usize..];
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (self.at % 8)
    }

    fn skip(&mut self, width: u32) -> Result<(), DecodeError> {
        self.at += u64::from(width);
        if self.at > 8 * self.bytes.len() as u64 { Err(cut_short()) } else { Ok(()) }
    }

    fn take(&mut self, width: u32) -> Result<u64, DecodeError> {
        let value = self.peek() & ((1 << width) - 1);
        self.skip(width).map(|()| value)
    }

    /// Counts the zeros before the next one, and takes both.
    fn take_unary(&mut self) -> Result<u64, DecodeError> {
        let start = self.at;
        while self.peek() == 0 {
            self.skip(56)?;
        }
        self.skip(self.peek().trailing_zeros() + 1)?;
        Ok(self.at - start - 1)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn noise(len: usize, share: f64) -> Vec<u8> {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut byte = || (0..8).fold(0, |byte, _| byte << 1 | u8::from(rng.random_bool(share)));
        (0..len).map(|_| byte()).collect()
    }

    fn list(decoded: &[u8], allowed: u64) -> Vec<u8> {
        let mut out = Vec::new();
        write(&vec![0; decoded.len()], decoded, allowed, &mut out);
        out
    }

    #[test]
    fn corrections_leave_exactly_the_allowed_wrong_bits() {
        for (len, share) in [(0, 0.5), (1, 1.0), (13, 0.5), (999, 0.1), (5001, 0.0005)] {
            let wrong: u64 = noise(len, share).iter().map(|b| u64::from(b.count_ones())).sum();
            for allowed in [0, wrong / 2, wrong, wrong + 1] {
                let mut decoded = noise(len, share);
                let encoded = [list(&decoded, allowed), b"rest".to_vec()].concat();
                let (corrections, rest) = read(&encoded, len).unwrap();
                corrections.apply(&mut decoded);
                assert_eq!(rest, b"rest");
                assert_eq!(wrong_bits(&vec![0; len], &decoded), wrong.min(allowed));
            }
        }
    }

    #[test]
    fn a_full_list_is_close_to_the_entropy() {
        for share in [0.01f64, 0.1, 0.3, 0.5] {
            let entropy = -share * share.log2() - (1.0 - share) * (1.0 - share).log2();
            let rate = list(&noise(50_000, share), 0).len() as f64 / 50_000.0;
            assert!(rate < 1.05 * entropy, "{rate} at {share}");
        }
    }

    #[test]
    fn the_format_is_fixed() {
        assert_eq!(list(&[0xff], 8), [0]);
        // Gaps 2 and 9 with parameter 2: 01000, 1 01, 001 10, in the order written.
        assert_eq!(list(&[0x04, 0x10], 0), [2, 0b1010_0010, 0b0000_1100]);
    }

    #[test]
    fn damaged_lists_are_refused() {
        let cause = |encoded: &[u8], len| read(encoded, len).unwrap_err().to_string();
        let whole = list(&noise(300, 0.1), 0);
        for end in 0..whole.len() {
            assert!(cause(&whole[..end], 300).contains("cut short"));
        }
        assert!(cause(&whole, 200).contains("past the end"));
        assert!(cause(&[2, 0b1010_0010, 0b1000_1100], 2).contains("padding"));
        assert!(cause(&[0xff; 20], 2).contains("malformed"));
        assert!(cause(&[0x80, 0], 2).contains("malformed"));
    }
}
