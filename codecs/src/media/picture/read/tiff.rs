//! TIFF files.

use std::io::Cursor;

use image::codecs::tiff::TiffDecoder;

use super::directory::Directory;
use super::{Contents, load};

const COMPRESSION: u16 = 259;
const PHOTOMETRIC: u16 = 262;
const DESCRIPTION: u16 = 270;
const STRIP_BYTES: u16 = 279;
const TILE_BYTES: u16 = 325;
const EXTRA_SAMPLES: u16 = 338;
const XMP: u16 = 700;
const PROFILE: u16 = 34675;

/// Microscopy programs put the shape of a stack, and its scale, in the description.
const DESCRIPTIONS_OF_MORE: [&str; 4] = ["\nimages=", "\nunit=", "\ncf=", "<OME"];
/// The most bytes that may belong to neither the pixels nor a field. Camera settings are there.
const MAX_OTHER_BYTES: usize = 64 << 10;
/// So many are allowed even in a tiny picture, for the header and for alignment.
const MIN_OTHER_BYTES: usize = 64;

pub(super) fn read(file: &[u8]) -> Option<Contents<'_>> {
    let fields = Directory::first(file)?;
    let is_grey_or_rgb = matches!(fields.number(PHOTOMETRIC), Some(1.0 | 2.0));
    let has_plain_alpha = matches!(fields.number(EXTRA_SAMPLES), None | Some(2.0));
    // Other programs would decode JPEG inside TIFF to slightly different pixels.
    let is_jpeg = matches!(fields.number(COMPRESSION), Some(6.0 | 7.0));
    if is_jpeg || !is_grey_or_rgb || !has_plain_alpha {
        return None;
    }
    let mut contents: Contents = load(TiffDecoder::new(Cursor::new(file)).ok()?)?;
    let bytes = |tag| fields.field(tag).map_or(&[][..], |field| field.bytes);
    // EXIF is TIFF's own set of fields.
    contents.metadata.exif = file.into();
    contents.metadata.xmp = bytes(XMP).into();
    contents.metadata.colours.profile = bytes(PROFILE).to_vec();
    let description = String::from_utf8_lossy(bytes(DESCRIPTION));
    contents.holds_more = fields.has_next()
        || !fields.fields().all(|field| is_harmless(field.tag))
        || DESCRIPTIONS_OF_MORE.iter().any(|sign| description.contains(sign))
        || has_room_for_more(fields, file.len());
    Some(contents)
}

/// Sub-images, layers, map coordinates, raw sensor data and instruments' own fields are not.
fn is_harmless(tag: u16) -> bool {
    match tag {
        // How the pixels are stored.
        254..=259 | 262 | 263 | 266 | 273 | 277..=281 | 284 | 317 | 322..=325 | 338..=341 => true,
        // Orientation, resolution and colour space.
        274 | 282 | 283 | 296 | 301 | 318 | 319 | PROFILE => true,
        // Captions, authors, dates, ratings and the place on a page.
        269..=272
        | 285..=287
        | 297
        | 305
        | 306
        | 315
        | 316
        | 18246
        | 18249
        | 33432
        | 40091..=40095 => true,
        // Blocks of more of the same: XMP, IPTC, Photoshop's settings, EXIF and GPS.
        XMP | 33723 | 34377 | 34665 | 34853 => true,
        _ => false,
    }
}

/// Whether the file has bytes that nothing points to. Stacks keep their further frames that way.
fn has_room_for_more(fields: Directory, file_bytes: usize) -> bool {
    let lengths = [STRIP_BYTES, TILE_BYTES].into_iter().filter_map(|tag| fields.field(tag));
    let pixel_bytes = lengths.flat_map(|field| field.numbers()).sum::<f64>() as usize;
    let other_bytes = file_bytes.saturating_sub(pixel_bytes).saturating_sub(fields.size());
    other_bytes >= pixel_bytes.clamp(MIN_OTHER_BYTES, MAX_OTHER_BYTES)
}
