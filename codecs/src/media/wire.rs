//! The numbers and byte strings that media encodings are made of.

use crate::{DecodeError, leb128};

/// Appends `value` as LEB128.
pub(super) fn put_number(out: &mut Vec<u8>, value: usize) {
    leb128::write(value as u64, out);
}

/// Appends `value` with its sign in the lowest bit.
pub(super) fn put_signed(out: &mut Vec<u8>, value: i32) {
    put_number(out, (value << 1 ^ value >> 31) as u32 as usize);
}

/// Appends `bytes` after their length.
pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// The most bytes by which [`put_padded_bytes`] can lengthen a length.
pub(super) const MAX_PADDING: u16 = 4;

/// As [`put_bytes`] for fewer than 128 `bytes`, with `padding` needless bytes in their length.
/// [`Reader::bytes`] passes over those, and [`Reader::padded_bytes`] counts them.
pub(super) fn put_padded_bytes(out: &mut Vec<u8>, bytes: &[u8], padding: u16) {
    let mut length = vec![0; 1 + usize::from(padding)];
    length[0] = bytes.len() as u8;
    length[..usize::from(padding)].iter_mut().for_each(|byte| *byte |= 0x80);
    out.extend([&length, bytes].concat());
}

/// Appends the length of `bytes`, then they or their zstd frame, whichever is shorter.
pub(super) fn put_packed(out: &mut Vec<u8>, bytes: &[u8]) {
    let level = if bytes.len() <= 1 << 16 { 15 } else { 5 };
    let packed = zstd::bulk::compress(bytes, level).ok().filter(|frame| frame.len() < bytes.len());
    put_number(out, bytes.len());
    if !bytes.is_empty() {
        put_bytes(out, packed.as_deref().unwrap_or(bytes));
    }
}

/// The number in the `length` bytes at `at`, the lowest first.
pub(super) fn little_endian(bytes: &[u8], at: usize, length: usize) -> Option<usize> {
    let field = bytes.get(at..)?.get(..length)?;
    Some(field.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte)))
}

/// The unread part of an encoding.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn byte(&mut self) -> Result<u8, DecodeError> {
        Ok(self.take(1)?[0])
    }

    /// A number of at most 32 bits.
    pub fn number(&mut self) -> Result<usize, DecodeError> {
        let number = leb128::read(5, || self.byte())?.filter(|&number| number <= u32::MAX.into());
        Ok(number.ok_or_else(|| DecodeError::new("a number is too large"))? as usize)
    }

    pub fn signed(&mut self) -> Result<i32, DecodeError> {
        let folded = self.number()? as u32;
        Ok((folded >> 1) as i32 ^ -((folded & 1) as i32))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        let length = self.number()?;
        self.take(length)
    }

    pub fn padded_bytes(&mut self) -> Result<(&'a [u8], u16), DecodeError> {
        let unread = self.0.len();
        let bytes = self.bytes()?;
        Ok((bytes, (unread - self.0.len() - bytes.len() - 1) as u16))
    }

    pub fn packed(&mut self, limit: usize) -> Result<Vec<u8>, DecodeError> {
        let length = self.number()?;
        if length > limit {
            return Err(DecodeError::new(format!("a part claims more than {limit} bytes")));
        }
        let stored = if length == 0 { &[] } else { self.bytes()? };
        if stored.len() == length {
            return Ok(stored.to_vec());
        }
        zstd::bulk::decompress(stored, length)
            .ok()
            .filter(|bytes| bytes.len() == length)
            .ok_or_else(|| DecodeError::new("a part does not decompress"))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], DecodeError> {
        self.0.split_off(..length).ok_or_else(|| DecodeError::new("it ends too early"))
    }
}
