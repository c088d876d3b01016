//! The head of a NumPy `.npy` file: all that comes before its values.

use super::layout::Layout;
use super::sample::{Number, SampleType};
use crate::media::wire::little_endian;

/// What the head says.
pub(super) struct Array {
    /// Byte order, kind and size, such as `<f4`.
    pub descr: [u8; 3],
    pub fortran_order: bool,
    pub shape: Vec<usize>,
}

/// None for anything but integers and floats of up to 8 bytes.
pub(super) fn parse(file: &[u8]) -> Option<(Layout, Array)> {
    let length_bytes = match file.get(6)? {
        1 => 2,
        2 | 3 => 4,
        _ => return None,
    };
    let text = file.get(8 + length_bytes..)?.get(..little_endian(file, 8, length_bytes)?)?;
    let start = 8 + length_bytes + text.len();
    let text: String = str::from_utf8(text).ok()?.replace('"', "'").split_whitespace().collect();
    let value = |key: &str, end: char| Some(text.split_once(key)?.1.split_once(end)?.0);
    let descr: [u8; 3] = value("'descr':'", '\'')?.as_bytes().try_into().ok()?;
    let lengths = value("'shape':(", ')')?.split_terminator(',');
    let shape: Vec<usize> = lengths.map(|length| length.parse().ok()).collect::<Option<_>>()?;
    let fortran_order = text.contains("'fortran_order':True");

    let number = match descr {
        [b'<' | b'>', b'i', b'2' | b'4' | b'8'] | [_, b'i', b'1'] => Number::Signed,
        [b'<' | b'>', b'u', b'2' | b'4' | b'8'] | [_, b'u', b'1'] => Number::Unsigned,
        [b'<' | b'>', b'f', b'2' | b'4' | b'8'] => Number::Float,
        _ => return None,
    };
    let sample =
        SampleType { number, bytes: (descr[2] - b'0').into(), big_endian: descr[0] == b'>' };
    let values = shape.iter().try_fold(1usize, |values, &length| values.checked_mul(length))?;
    let fastest_axis = if fortran_order { shape.first() } else { shape.last() };
    let columns = fastest_axis.copied().filter(|&length| length < values).unwrap_or(1);
    let layout = Layout { start, sample, rows: values / columns, columns };
    Some((layout, Array { descr, fortran_order, shape }))
}

/// The head as NumPy writes it.
pub(super) fn plain_head(array: &Array) -> Vec<u8> {
    let lengths: Vec<String> = array.shape.iter().map(usize::to_string).collect();
    let text = format!(
        "{{'descr': '{}', 'fortran_order': {}, 'shape': ({}{}), }}",
        String::from_utf8_lossy(&array.descr),
        if array.fortran_order { "True" } else { "False" },
        lengths.join(", "),
        if lengths.len() == 1 { "," } else { "" },
    );
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    let length = (width as u16 + 1).to_le_bytes();
    [b"\x93NUMPY\x01\0".as_slice(), &length, format!("{text:width$}\n").as_bytes()].concat()
}
