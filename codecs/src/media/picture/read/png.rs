//! PNG files.

use std::borrow::Cow;
use std::io::Cursor;

use image::Limits;
use image::codecs::png::PngDecoder;

use super::metadata::Metadata;
use super::{Contents, is_padding, load};
use crate::media::picture::colours::{CHUNKS, MAX_PROFILE_BYTES};
use crate::media::picture::resolution::{METRES_PER_INCH, Resolution};

/// Chunks that are the pixels, or that say nothing about how they look. Animation, layers, gain
/// maps and scientific scales are in others.
const HARMLESS_CHUNKS: [&[u8; 4]; 15] = [
    b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"sBIT", b"bKGD", b"hIST", b"sPLT", b"tIME",
    b"oFFs", b"vpAg", b"caNv", b"iDOT", b"caBX",
];
/// Drawing programs keep the editable drawing in a text with one of these keywords.
const KEYWORDS_OF_MORE: [&[u8]; 3] =
    [b"mxfile", b"mxGraphModel", b"application/vnd.excalidraw+json"];
/// Leaves room for the largest profile in hexadecimal.
const MAX_TEXT_BYTES: usize = 3 * MAX_PROFILE_BYTES;
const PALETTE: u8 = 3;

pub(super) fn read(file: &[u8]) -> Option<Contents<'_>> {
    let decoder = PngDecoder::with_limits(Cursor::new(file), Limits::default()).ok()?;
    let mut contents: Contents = load(decoder)?;
    let &[depth, colour_type] = file.get(24..26)? else { return None };
    let mut rest = &file[8..];
    let mut has_clear_colour = false;
    // The decoder does not look behind the pixels, where some programs put their chunks.
    while let Some((name, body, after)) = split_chunk(rest) {
        has_clear_colour |= name == b"tRNS";
        // One such chunk settles it, and a file could have a million to unpack.
        contents.holds_more =
            contents.holds_more || take_chunk(name, body, &mut contents.metadata).is_none();
        rest = after;
        if name == b"IEND" {
            break;
        }
    }
    contents.keeps_depth = colour_type == PALETTE || (depth >= 8 && !has_clear_colour);
    contents.holds_more |= !is_padding(rest);
    Some(contents)
}

/// A chunk's name, its body, and what follows its checksum.
fn split_chunk(bytes: &[u8]) -> Option<(&[u8; 4], &[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (name, rest) = rest.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    Some((name, body, rest.get(4..)?))
}

/// Adds what a chunk says to `metadata`. None if it holds something that has no place there.
fn take_chunk<'a>(name: &[u8; 4], body: &'a [u8], metadata: &mut Metadata<'a>) -> Option<()> {
    if let Some(at) = CHUNKS.iter().position(|(known, _)| known == name) {
        if body.len() == CHUNKS[at].1 {
            metadata.colours.chunks[at] = body.to_vec();
        }
        return Some(());
    }
    match name {
        b"iCCP" if metadata.colours.profile.is_empty() => {
            metadata.colours.profile =
                inflate(split_at_zero(body)?.1.get(1..)?).filter(|profile| !profile.is_empty())?;
        }
        b"eXIf" if metadata.exif.is_empty() => metadata.exif = body.into(),
        b"eXIf" => {}
        // ImageMagick's own chunk.
        b"orNT" => metadata.last_orientation = body.first().copied(),
        b"pHYs" => {
            let (&[across, down], &[unit]) = body.as_chunks() else { return None };
            let [across, down] = [across, down].map(|side| u32::from_be_bytes(side).into());
            metadata.resolution =
                Resolution::new(across, down, (unit == 1).then_some(METRES_PER_INCH));
        }
        b"tEXt" | b"zTXt" | b"iTXt" => take_text(name, body, metadata)?,
        _ => HARMLESS_CHUNKS.contains(&name).then_some(())?,
    }
    Some(())
}

/// XMP is always kept as text. EXIF and profiles were, before they had chunks of their own.
fn take_text<'a>(name: &[u8; 4], body: &'a [u8], metadata: &mut Metadata<'a>) -> Option<()> {
    let (keyword, rest) = split_at_zero(body)?;
    // An empty one is refused, so that each kind is unpacked only once.
    let text = || unpack_text(name, rest).filter(|text| !text.is_empty());
    let raw = || from_raw_profile(&text()?).filter(|bytes| !bytes.is_empty());
    let lacks_exif = metadata.exif.is_empty();
    let lacks_xmp = metadata.xmp.is_empty();
    match keyword {
        b"XML:com.adobe.xmp" if lacks_xmp => metadata.xmp = text()?,
        b"Raw profile type xmp" if lacks_xmp => metadata.xmp = raw()?.into(),
        b"exif" if lacks_exif => metadata.exif = text()?,
        b"Raw profile type exif" | b"Raw profile type APP1" if lacks_exif => {
            metadata.exif = raw()?.into()
        }
        b"Raw profile type icc" | b"Raw profile type icm"
            if metadata.colours.profile.is_empty() =>
        {
            metadata.colours.profile = raw()?;
        }
        _ => (!KEYWORDS_OF_MORE.contains(&keyword)).then_some(())?,
    }
    Some(())
}

/// The text of a chunk called `name`, from what follows its keyword.
fn unpack_text<'a>(name: &[u8; 4], rest: &'a [u8]) -> Option<Cow<'a, [u8]>> {
    let (is_packed, text) = match (name, rest) {
        (b"zTXt", [_method, text @ ..]) => (true, text),
        (b"iTXt", [is_packed, _method, rest @ ..]) => {
            let (_language, rest) = split_at_zero(rest)?;
            let (_translated_keyword, text) = split_at_zero(rest)?;
            (*is_packed != 0, text)
        }
        _ => (false, rest),
    };
    if is_packed { inflate(text).map(Cow::from) } else { Some(text.into()) }
}

/// ImageMagick's form: a name, a length, and then lines of hexadecimal digits.
fn from_raw_profile(text: &[u8]) -> Option<Vec<u8>> {
    let lines = str::from_utf8(text).ok()?.split_whitespace().skip(2);
    let digits: Vec<u32> =
        lines.flat_map(str::chars).map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    Some(digits.as_chunks().0.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

fn split_at_zero(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let at = bytes.iter().position(|&byte| byte == 0)?;
    Some((&bytes[..at], &bytes[at + 1..]))
}

fn inflate(packed: &[u8]) -> Option<Vec<u8>> {
    fdeflate::decompress_to_vec_bounded(packed, MAX_TEXT_BYTES).ok()
}
