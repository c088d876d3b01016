//! A binary range coder of 32 bits. It needs no division, which the signals' coder spends most of
//! its time on. One interface writes and reads, so the model is written once.

/// The range is kept above this by moving whole bytes.
const LEAST_RANGE: u32 = 1 << 24;
/// Chances are in units of 2^-16.
pub(super) const CERTAIN: f32 = 65536.0;
pub(super) const EVEN_ODDS: u16 = 1 << 15;

pub(super) trait Coder {
    /// Whether the bits that are passed in mean anything.
    const WRITES: bool;

    /// Codes a bit that is true with the given chance. A decoder returns the bit that it read.
    fn bit(&mut self, chance: u16, bit: bool) -> bool;

    /// Whether a decoder has read more than an encoder could have left out.
    fn has_run_out(&self) -> bool;

    /// Codes the low `count` bits of `value` at even odds.
    #[inline(always)]
    fn bits(&mut self, count: u32, value: u32) -> u32 {
        let mut read = 0;
        for at in (0..count).rev() {
            read = read << 1 | u32::from(self.bit(EVEN_ODDS, value >> at & 1 == 1));
        }
        read
    }
}

/// The part of `range` that stands for `true`. It is neither empty nor all of it.
#[inline(always)]
fn share(range: u32, chance: u16) -> u32 {
    (range >> 16) * u32::from(chance | 1)
}

pub(super) struct Encoder {
    bytes: Vec<u8>,
    low: u32,
    range: u32,
}

impl Encoder {
    pub fn new() -> Self {
        Self { bytes: Vec::new(), low: 0, range: u32::MAX }
    }

    /// Ends with one byte, after which zeros lie within the range.
    pub fn finish(mut self) -> Vec<u8> {
        self.raise(LEAST_RANGE - 1);
        self.bytes.push((self.low >> 24) as u8);
        self.bytes
    }

    #[inline(always)]
    fn raise(&mut self, by: u32) {
        let mut carries;
        (self.low, carries) = self.low.overflowing_add(by);
        let mut earlier = self.bytes.iter_mut().rev();
        while carries && let Some(byte) = earlier.next() {
            (*byte, carries) = byte.overflowing_add(1);
        }
    }
}

impl Coder for Encoder {
    const WRITES: bool = true;

    #[inline(always)]
    fn bit(&mut self, chance: u16, bit: bool) -> bool {
        let share = share(self.range, chance);
        self.raise(if bit { 0 } else { share });
        self.range = if bit { share } else { self.range - share };
        while self.range < LEAST_RANGE {
            self.bytes.push((self.low >> 24) as u8);
            (self.low, self.range) = (self.low << 8, self.range << 8);
        }
        bit
    }

    fn has_run_out(&self) -> bool {
        false
    }
}

pub(super) struct Decoder<'a> {
    bytes: &'a [u8],
    read: usize,
    /// How far the input lies above the start of the range.
    offset: u32,
    range: u32,
}

impl<'a> Decoder<'a> {
    /// The zeros that follow what [`Encoder::finish`] wrote.
    const LEFT_OUT: usize = 3;

    pub fn new(bytes: &'a [u8]) -> Self {
        let mut decoder = Self { bytes, read: 0, offset: 0, range: u32::MAX };
        (0..4).for_each(|_| decoder.take_byte());
        decoder
    }

    /// Whether the input was just as long as an encoder would have made it.
    pub fn is_at_end(&self) -> bool {
        self.read == self.bytes.len() + Self::LEFT_OUT
    }

    #[inline(always)]
    fn take_byte(&mut self) {
        self.offset = self.offset << 8 | u32::from(self.bytes.get(self.read).copied().unwrap_or(0));
        self.read += 1;
    }
}

impl Coder for Decoder<'_> {
    const WRITES: bool = false;

    #[inline(always)]
    fn bit(&mut self, chance: u16, _: bool) -> bool {
        let share = share(self.range, chance);
        let bit = self.offset < share;
        self.offset -= if bit { 0 } else { share };
        self.range = if bit { share } else { self.range - share };
        while self.range < LEAST_RANGE {
            self.take_byte();
            self.range <<= 8;
        }
        bit
    }

    fn has_run_out(&self) -> bool {
        self.read > self.bytes.len() + Self::LEFT_OUT
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn bits_come_back_and_cost_their_information() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for count in (0..300).chain([100_000]) {
            let draw = |_| {
                let chance = [0, u16::MAX, rng.random(), rng.random()][rng.random_range(0..4)];
                (chance, rng.random::<u16>() < chance | 1)
            };
            let bits: Vec<(u16, bool)> = (0..count).map(draw).collect();
            let mut encoder = Encoder::new();
            let mut information = 0.0;
            for &(chance, bit) in &bits {
                encoder.bit(chance, bit);
                let chance = f64::from(chance | 1) / 65536.0;
                information -= if bit { chance } else { 1.0 - chance }.log2();
            }
            let bytes = encoder.finish();
            let mut decoder = Decoder::new(&bytes);
            assert!(bits.iter().all(|&(chance, bit)| decoder.bit(chance, false) == bit));
            assert!(decoder.is_at_end());
            assert!(bytes.len() as f64 <= 1.002 * information / 8.0 + 2.0);
        }
    }
}
