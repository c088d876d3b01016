//! What surrounds a signal's samples. It comes back byte for byte, so tags and loop points survive.

use super::layout::Layout;
use super::{npy, wav};
use crate::DecodeError;
use crate::media::wire::{Reader, put_number, put_packed};
use crate::media::{MAX_FILE_BYTES, MAX_SIGNAL_SAMPLES};

/// The layout of the file that starts with `head`. None if the signal is empty, over the limits, or
/// not of a type that is coded.
pub(super) fn layout_of(head: &[u8]) -> Option<Layout> {
    let layout = match head {
        _ if wav::is_wav(head) => wav::parse(head)?.0,
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => npy::parse(head)?.0,
        _ => return None,
    };
    let fits = (1..=MAX_SIGNAL_SAMPLES).contains(&(layout.samples() as u64));
    (fits && layout.end() as u64 <= MAX_FILE_BYTES).then_some(layout)
}

// The first byte of an encoding. The usual heads are written from a few numbers, for they would
// otherwise be a tenth of a short recording's encoding. Other values are left for later formats.
const VERBATIM: u8 = 0;
const PLAIN_NPY: u8 = 1;
const PLAIN_NPY_FORTRAN: u8 = 2;
/// Plus twice the index of the rate, plus one for stereo.
const PLAIN_WAV: u8 = 16;
const RATES: [u32; 8] = [8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000];
const MAX_AXES: usize = 64;

/// Describes all of `file` but its samples.
pub(super) fn write(file: &[u8], layout: Layout) -> Vec<u8> {
    let head = &file[..layout.start];
    let tail = &file[layout.end()..];
    let restores =
        |form: &Vec<u8>| read(&mut Reader(form)).is_ok_and(|parts| parts == [head, tail]);
    plain_form(head).filter(restores).unwrap_or_else(|| {
        let mut out = vec![VERBATIM];
        put_packed(&mut out, head);
        put_packed(&mut out, tail);
        out
    })
}

fn plain_form(head: &[u8]) -> Option<Vec<u8>> {
    if wav::is_wav(head) {
        let (layout, rate) = wav::parse(head)?;
        let rate = RATES.iter().position(|&usual| usual as usize == rate)?;
        let mut out = vec![PLAIN_WAV + 2 * rate as u8 + u8::from(layout.columns == 2)];
        put_number(&mut out, layout.rows);
        return Some(out);
    }
    let (_, array) = npy::parse(head)?;
    let mut out = vec![if array.fortran_order { PLAIN_NPY_FORTRAN } else { PLAIN_NPY }];
    out.extend(array.descr);
    put_number(&mut out, array.shape.len());
    array.shape.iter().for_each(|&length| put_number(&mut out, length));
    Some(out)
}

/// The bytes before the samples, and those after them.
pub(super) fn read(reader: &mut Reader) -> Result<[Vec<u8>; 2], DecodeError> {
    let unknown = || DecodeError::new("the signal is in an unknown form");
    let head = match reader.byte()? {
        VERBATIM => {
            let head = reader.packed(MAX_FILE_BYTES as usize)?;
            let tail = reader.packed(MAX_FILE_BYTES as usize - head.len())?;
            return Ok([head, tail]);
        }
        form @ (PLAIN_NPY | PLAIN_NPY_FORTRAN) => {
            let descr = [reader.byte()?, reader.byte()?, reader.byte()?];
            let axes =
                Some(reader.number()?).filter(|&axes| axes <= MAX_AXES).ok_or_else(unknown)?;
            let shape = (0..axes).map(|_| reader.number()).collect::<Result<_, _>>()?;
            npy::plain_head(&npy::Array { descr, fortran_order: form == PLAIN_NPY_FORTRAN, shape })
        }
        form => {
            let form = form.checked_sub(PLAIN_WAV).ok_or_else(unknown)?;
            let rate = RATES.get(usize::from(form / 2)).ok_or_else(unknown)?;
            wav::plain_head(*rate, (form % 2 + 1).into(), reader.number()? as u32)
        }
    };
    Ok([head, Vec::new()])
}
