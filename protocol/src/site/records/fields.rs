//! The numbers and strings that everything in the format is made of.

pub(super) use lwpir_codecs::internal::leb128::write as write_number;
use lwpir_codecs::internal::leb128::{Reader, Step};
use lwpir_schemes::FormatError;

/// JavaScript has no exact integers from here on.
pub(super) const NUMBER_LIMIT: u64 = 1 << 53;
const MAX_NUMBER_BYTES: u32 = 8;

/// The bytes that are still to be read.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], FormatError> {
        let (array, rest) = self.0.split_first_chunk().ok_or(FormatError::CutOff)?;
        self.0 = rest;
        Ok(*array)
    }

    pub fn number(&mut self) -> Result<u64, FormatError> {
        let mut reader = Reader::new(MAX_NUMBER_BYTES);
        loop {
            let [byte] = self.array()?;
            match reader.push(byte) {
                Step::More => {}
                Step::Done(number) if number < NUMBER_LIMIT => return Ok(number),
                _ => return Err(damaged("a number is too large")),
            }
        }
    }

    /// The length of `what`, which is neither empty nor above `limit`.
    pub fn length(&mut self, what: &str, limit: usize) -> Result<u64, FormatError> {
        match self.number()? {
            0 => Err(damaged(format!("{what} is empty"))),
            length => at_most(length, what, limit),
        }
    }

    pub fn string(&mut self, what: &str, limit: usize) -> Result<&'a [u8], FormatError> {
        let length = at_most(self.number()?, what, limit)?;
        self.0.split_off(..length as usize).ok_or(FormatError::CutOff)
    }

    pub fn text(&mut self, what: &str, limit: usize) -> Result<&'a str, FormatError> {
        str::from_utf8(self.string(what, limit)?)
            .map_err(|_| damaged(format!("{what} is not UTF-8")))
    }

    pub fn end(self) -> Result<(), FormatError> {
        if self.0.is_empty() { Ok(()) } else { Err(damaged("bytes follow its end")) }
    }
}

pub(super) fn at_most(length: u64, what: &str, limit: usize) -> Result<u64, FormatError> {
    if length > limit as u64 {
        return Err(damaged(format!("{what} is longer than {limit} bytes")));
    }
    Ok(length)
}

pub(super) fn write_string(bytes: &[u8], out: &mut Vec<u8>) {
    write_number(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

pub(super) fn damaged(cause: impl Into<String>) -> FormatError {
    FormatError::Damaged(cause.into())
}
