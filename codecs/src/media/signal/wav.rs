//! The head of a WAV file: all that comes before its samples.

use std::borrow::Cow;

use super::layout::Layout;
use super::sample::{Number, SampleType};
use crate::media::wire::little_endian;

const PCM: usize = 1;
const FLOAT: usize = 3;
const EXTENSIBLE: usize = 0xfffe;
/// A program that writes to a pipe cannot go back to fill in the length of the samples. It leaves
/// zero, or a number from here up.
const MIN_PLACEHOLDER_BYTES: usize = 0x7fff_0000;

pub(super) fn is_wav(file: &[u8]) -> bool {
    file.starts_with(b"RIFF") && file.get(8..12) == Some(b"WAVE")
}

/// The body of the format chunk, where the samples start, and how many bytes they claim.
fn find_chunks(file: &[u8]) -> Option<(&[u8], usize, usize)> {
    let mut at = 12;
    let mut format = None;
    loop {
        let name = file.get(at..at + 4)?;
        let size = little_endian(file, at + 4, 4)?;
        at += 8;
        if name == b"data" {
            return Some((format?, at, size));
        }
        let chunk = file.get(at..)?.get(..size)?;
        if name == b"fmt " {
            format = Some(chunk);
        }
        at += size + size % 2;
    }
}

/// `file`, with its true lengths filled in if it is a WAV file that has placeholders for them. A
/// decoder learns the number of samples from the head, so the head must be right.
pub(super) fn with_true_lengths(file: &[u8]) -> Cow<'_, [u8]> {
    fill_in_lengths(file).map_or(file.into(), Cow::from)
}

/// None if they are no placeholders.
fn fill_in_lengths(file: &[u8]) -> Option<Vec<u8>> {
    let (_, start, data_bytes) = find_chunks(Some(file).filter(|file| is_wav(file))?)?;
    // A recording can really be empty, but then the length of the whole file is right.
    let is_unfinished = data_bytes == 0 && little_endian(file, 4, 4)? != file.len() - 8;
    if data_bytes < MIN_PLACEHOLDER_BYTES && !is_unfinished {
        return None;
    }
    let mut copy = file.to_vec();
    for end in [8, start] {
        let following = u32::try_from(file.len() - end).ok()?;
        copy[end - 4..end].copy_from_slice(&following.to_le_bytes());
    }
    Some(copy)
}

/// The layout and the sample rate. None for compressed sound, and for samples with unused bits.
pub(super) fn parse(file: &[u8]) -> Option<(Layout, usize)> {
    let (format, start, data_bytes) = find_chunks(file)?;
    let field = |at, bytes| little_endian(format, at, bytes);
    let channels = field(2, 2)?;
    let rate = field(4, 4)?;
    let frame_bytes = field(12, 2)?;
    let bits = field(14, 2)?;
    let tag = match field(0, 2)? {
        EXTENSIBLE if [0, bits].contains(&field(18, 2)?) => field(24, 2)?,
        tag => tag,
    };
    let number = match (tag, bits) {
        (PCM, 8) => Number::Centred,
        (PCM, 16 | 24 | 32) => Number::Signed,
        (FLOAT, 32 | 64) => Number::Float,
        _ => return None,
    };
    let sample = SampleType { number, bytes: bits / 8, big_endian: false };
    let rows = data_bytes.checked_div(frame_bytes)?;
    (frame_bytes == channels * sample.bytes)
        .then_some((Layout { start, sample, rows, columns: channels }, rate))
}

/// The 44 bytes that most programs write for 16-bit sound.
pub(super) fn plain_head(rate: u32, channels: u16, frames: u32) -> Vec<u8> {
    // Sizes that wrap make a head that `parse` or the limits refuse, or a harmless one.
    let frame_bytes = channels.wrapping_mul(2);
    let data_bytes = frames.wrapping_mul(frame_bytes.into());
    [
        b"RIFF".as_slice(),
        &data_bytes.wrapping_add(36).to_le_bytes(),
        b"WAVEfmt \x10\0\0\0\x01\0",
        &channels.to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.wrapping_mul(frame_bytes.into()).to_le_bytes(),
        &frame_bytes.to_le_bytes(),
        b"\x10\0data",
        &data_bytes.to_le_bytes(),
    ]
    .concat()
}
