//! Parts: how protocol 2 grows. Each is a number that says what it is, a length, and that many
//! bytes. A reader skips the parts whose numbers it does not know.

use lwpir_schemes::FormatError;
use lwpir_schemes::internal::format;

/// Appends one part to `out`.
pub fn write(number: u32, body: &[u8], out: &mut Vec<u8>) {
    out.extend(format::encode(&(number, body.len() as u64)));
    out.extend_from_slice(body);
}

/// The number and the body of each part of `bytes`. It ends after an error.
pub fn read(mut bytes: &[u8]) -> impl Iterator<Item = Result<(u32, &[u8]), FormatError>> {
    std::iter::from_fn(move || {
        let start = Some(std::mem::take(&mut bytes)).filter(|start| !start.is_empty())?;
        Some(read_first(start).map(|(number, body, rest)| {
            bytes = rest;
            (number, body)
        }))
    })
}

/// The number and the body of the first part, and the bytes after it.
fn read_first(bytes: &[u8]) -> Result<(u32, &[u8], &[u8]), FormatError> {
    let ((number, length), rest) = format::decode_start::<(u32, u64), 16>(bytes)?;
    let split = usize::try_from(length).ok().and_then(|at| rest.split_at_checked(at));
    let (body, rest) = split.ok_or(FormatError::CutOff)?;
    Ok((number, body, rest))
}
