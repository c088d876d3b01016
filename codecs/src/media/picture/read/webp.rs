//! WebP files.

use std::io::Cursor;

use image::codecs::webp::WebPDecoder;

use super::{Contents, is_padding, load};

pub(super) fn read(file: &[u8]) -> Option<Contents<'_>> {
    let decoder = WebPDecoder::new(Cursor::new(file)).ok().filter(|webp| !webp.has_animation())?;
    let mut contents: Contents = load(decoder)?;
    let metadata = &mut contents.metadata;
    let mut rest = file.get(12..)?;
    while let Some((name, body, after)) = split_chunk(rest) {
        match name {
            b"VP8X" | b"VP8 " | b"VP8L" | b"ALPH" => {}
            b"ICCP" => metadata.colours.profile = body.to_vec(),
            b"EXIF" if metadata.exif.is_empty() => metadata.exif = body.into(),
            b"XMP " if metadata.xmp.is_empty() => metadata.xmp = body.into(),
            _ => break,
        }
        rest = after;
    }
    contents.holds_more = !is_padding(rest);
    Some(contents)
}

/// A chunk's name, its body, and what follows it.
fn split_chunk(bytes: &[u8]) -> Option<(&[u8; 4], &[u8], &[u8])> {
    let (name, rest) = bytes.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    Some((name, body, rest.get(body.len() % 2..).unwrap_or_default()))
}
