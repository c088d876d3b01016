//! LEB128, the form of every count and length: seven bits a byte, the lowest first, with the top
//! bit set on all bytes but the last.

/// Appends `number`.
pub fn write(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Reads one number from bytes that may come one at a time.
#[derive(Clone, Copy, Debug)]
pub struct Reader {
    number: u64,
    bits: u32,
    max_bits: u32,
}

/// What a [`Reader`] makes of a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The number goes on.
    More,
    /// It ends, and this is its value.
    Done(u64),
    /// It goes on past the reader's limit.
    TooLong,
}

impl Reader {
    /// The most bytes that any reader takes. One more could overflow 64 bits.
    pub const MAX_BYTES: u32 = 9;

    /// A reader of a number of at most `max_bytes`.
    pub fn new(max_bytes: u32) -> Self {
        Self { number: 0, bits: 0, max_bits: 7 * max_bytes.min(Self::MAX_BYTES) }
    }

    /// Takes the next byte.
    pub fn push(&mut self, byte: u8) -> Step {
        self.number |= u64::from(byte & 0x7f) << self.bits;
        if byte < 0x80 {
            return Step::Done(self.number);
        }
        if self.bits + 7 >= self.max_bits {
            return Step::TooLong;
        }
        self.bits += 7;
        Step::More
    }
}

/// Reads a number from the bytes that `next` gives. None if it is longer than `max_bytes`.
///
/// # Errors
///
/// If `next` fails.
pub fn read<E>(max_bytes: u32, mut next: impl FnMut() -> Result<u8, E>) -> Result<Option<u64>, E> {
    let mut reader = Reader::new(max_bytes);
    loop {
        match reader.push(next()?) {
            Step::More => {}
            Step::Done(number) => return Ok(Some(number)),
            Step::TooLong => return Ok(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_from(mut bytes: &[u8], max_bytes: u32) -> Result<Option<u64>, &'static str> {
        read(max_bytes, || bytes.split_off_first().copied().ok_or("cut"))
    }

    #[test]
    fn the_dwarf_standard_s_examples_are_met() {
        let cases: [(u64, &[u8]); 4] =
            [(2, &[2]), (127, &[127]), (128, &[0x80, 1]), (12857, &[0x80 + 57, 100])];
        for (number, bytes) in cases {
            let mut out = Vec::new();
            write(number, &mut out);
            assert_eq!(out, bytes);
            assert_eq!(read_from(bytes, 2), Ok(Some(number)));
        }
    }

    #[test]
    fn a_number_that_is_too_long_differs_from_one_that_is_cut() {
        assert_eq!(read_from(&[0x80, 0x80, 1], 2), Ok(None));
        assert_eq!(read_from(&[0x80], 2), Err("cut"));
        assert_eq!(read_from(&[0xff; 20], 20), Ok(None));
    }
}
