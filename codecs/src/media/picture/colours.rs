//! What says how a picture's numbers map to colours.
//!
//! It is encoded as the packed profile, and then each of the four [`CHUNKS`] after its length.
//!
//! Those lengths also carry the picture's resolution. The format has no field for it, and clients of
//! protocol 1 refuse any new flag or trailing byte. But they accept a length that is written
//! with up to four needless bytes. So the padding of each length is one digit, in base 5 and the
//! lowest first, of the resolution's code. Those clients see the same picture without a resolution.

use std::borrow::Cow;

use super::{profile, resolution};
use crate::DecodeError;
use crate::media::wire::{MAX_PADDING, Reader, put_packed, put_padded_bytes};

/// Some readers refuse a PNG with a larger profile.
pub(super) const MAX_PROFILE_BYTES: usize = 1 << 20;
/// The PNG chunks that describe colours without a profile, and their lengths.
pub(super) const CHUNKS: [([u8; 4], usize); 4] =
    [(*b"cICP", 4), (*b"sRGB", 1), (*b"gAMA", 4), (*b"cHRM", 32)];
const BASE: u16 = MAX_PADDING + 1;
const _: () = assert!(BASE.pow(CHUNKS.len() as u32) == resolution::CODES);

/// Each part is empty where the picture lacks it.
#[derive(Debug, Default)]
pub(super) struct Colours {
    /// An ICC profile.
    pub profile: Vec<u8>,
    pub chunks: [Vec<u8>; CHUNKS.len()],
}

impl Colours {
    pub fn is_empty(&self) -> bool {
        self.profile.is_empty() && self.chunks.iter().all(Vec::is_empty)
    }

    /// A profile that says the same, for a format that has no place for the chunks. It is empty if
    /// viewers would assume these colours anyway.
    pub fn to_profile(&self, has_colour: bool) -> Cow<'_, [u8]> {
        let [code_points, srgb, gamma, chromaticities] = &self.chunks;
        if !self.profile.is_empty() || !srgb.is_empty() {
            return Cow::from(&self.profile);
        }
        let profile = match code_points[..] {
            [primaries, curve, ..] if has_colour => profile::from_code_points(primaries, curve),
            _ => {
                let gamma = numbers(gamma).first().map(|inverse| 1.0 / inverse);
                profile::from_numbers(numbers(chromaticities).try_into().ok(), gamma, has_colour)
            }
        };
        profile.unwrap_or_default().into()
    }

    pub fn write(&self, mut resolution_code: u16, out: &mut Vec<u8>) {
        let mut profile = self.profile.clone();
        predict_curves(&mut profile, false);
        put_packed(out, &profile);
        for chunk in &self.chunks {
            put_padded_bytes(out, chunk, resolution_code % BASE);
            resolution_code /= BASE;
        }
    }

    /// The colours, and the code of the resolution.
    pub fn read(reader: &mut Reader) -> Result<(Self, u16), DecodeError> {
        let mut colours = Self { profile: reader.packed(MAX_PROFILE_BYTES)?, ..Self::default() };
        predict_curves(&mut colours.profile, true);
        let mut resolution_code = 0;
        let mut weight = 1;
        for (chunk, (_, length)) in colours.chunks.iter_mut().zip(CHUNKS) {
            let (bytes, digit) = reader.padded_bytes()?;
            if ![0, length].contains(&bytes.len()) {
                return Err(DecodeError::new("a colour chunk has the wrong length"));
            }
            *chunk = bytes.to_vec();
            (resolution_code, weight) = (resolution_code + digit * weight, weight * BASE);
        }
        Ok((colours, resolution_code))
    }
}

/// Replaces the entries of a profile's tone curves by their second differences, or restores them.
/// The usual sRGB profile is mostly one smooth curve, and packs to a third of its size this way.
fn predict_curves(profile: &mut [u8], restore: bool) {
    let mut rest = profile;
    while let Some(at) = rest.windows(8).position(|tag| tag == b"curv\0\0\0\0") {
        let Some((&mut count, body)) = rest[at + 8..].split_first_chunk_mut() else { return };
        let entries = (u32::from_be_bytes(count) as usize).min(body.len() / 2);
        let (curve, after) = body.split_at_mut(2 * entries);
        let mut last = 0u16;
        let mut slope = 0u16;
        for entry in curve.as_chunks_mut().0 {
            let stored = u16::from_be_bytes(*entry);
            let predicted = last.wrapping_add(slope);
            let value = if restore { stored.wrapping_add(predicted) } else { stored };
            *entry = if restore { value } else { value.wrapping_sub(predicted) }.to_be_bytes();
            (last, slope) = (value, value.wrapping_sub(last));
        }
        rest = after;
    }
}

/// The numbers of a PNG chunk, which stores them in units of 10^-5.
fn numbers(chunk: &[u8]) -> Vec<f64> {
    chunk.as_chunks().0.iter().map(|&bytes| f64::from(u32::from_be_bytes(bytes)) / 1e5).collect()
}
