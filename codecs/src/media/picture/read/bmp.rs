//! BMP files.

use std::io::Cursor;

use image::codecs::bmp::BmpDecoder;

use super::{Contents, is_padding, load};
use crate::media::picture::resolution::{METRES_PER_INCH, Resolution};

/// The oldest header, which has narrower fields and no resolution.
const CORE_HEADER_BYTES: u8 = 12;
/// Headers from this length on name a colour space.
const COLOUR_HEADER_BYTES: u8 = 108;

pub(super) fn read(file: &[u8]) -> Option<Contents<'static>> {
    let mut contents = load(BmpDecoder::new(Cursor::new(file)).ok()?)?;
    let number = |at: usize| Some(u32::from_le_bytes(*file.get(at..)?.first_chunk()?));
    let header_bytes = file[14];
    let bits = *file.get(if header_bytes == CORE_HEADER_BYTES { 24 } else { 28 })?;
    contents.keeps_depth = ![1, 16].contains(&bits);
    if header_bytes != CORE_HEADER_BYTES {
        let across = number(38)?.into();
        let down = number(42)?.into();
        contents.metadata.resolution = Resolution::new(across, down, Some(METRES_PER_INCH));
    }
    let has_own_colours = header_bytes >= COLOUR_HEADER_BYTES
        && match file.get(70..74)? {
            b"BGRs" | b" niW" => false,
            // "Calibrated": the primaries and gammas follow, but many programs leave them zero.
            [0, 0, 0, 0] => file.get(74..122)?.iter().any(|&byte| byte != 0),
            _ => true,
        };
    // The length in the header is often wrong, so the end is worked out. Compression only shortens.
    let row_bytes = (contents.pixels.width() as usize * usize::from(bits)).div_ceil(32) * 4;
    let end = number(10)? as usize + row_bytes * contents.pixels.height() as usize;
    contents.holds_more = has_own_colours || !is_padding(file.get(end..).unwrap_or_default());

    // Grey is stored as a palette of greys.
    if let Some(rgb) = contents.pixels.as_rgb8().filter(|_| bits <= 8)
        && rgb.pixels().all(|pixel| pixel.0 == [pixel[0]; 3])
    {
        let grey = |x, y| image::Luma([rgb.get_pixel(x, y)[0]]);
        contents.pixels = image::GrayImage::from_fn(rgb.width(), rgb.height(), grey).into();
    }
    Some(contents)
}
