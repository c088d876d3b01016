//! JPEG files. Their pixels are exactly those that libjpeg-turbo gives, and so most programs.
//!
//! The standard leaves rounding and upsampling open. `image`'s decoder is only 40 to 55 dB from
//! libjpeg-turbo's, which would take a picture below its level for whoever measured it.

use image::{DynamicImage, ImageBuffer};
use mozjpeg::{ColorSpace, Decompress};

use super::directory::Directory;
use super::metadata::Metadata;
use super::{Contents, is_padding};
use crate::media::picture::fits;
use crate::media::picture::resolution::{CENTIMETRES_PER_INCH, Resolution};

const START: &[u8] = b"\xff\xd8";
const END: u8 = 0xd9;
const SCAN: u8 = 0xda;
const APPLICATION: std::ops::RangeInclusive<u8> = 0xe0..=0xef;

/// Each scan of a progressive file is a pass over the picture, however few bytes it has.
const MAX_SCANS: usize = 256;
const MAX_SEGMENTS: usize = 4096;
/// Cameras write short notes of their own. Longer ones are taken for data, such as a depth map.
const MAX_UNKNOWN_BYTES: usize = 4096;
/// Labels of segments that hold no more than thumbnails, captions and settings.
const HARMLESS_LABELS: [&[u8]; 6] =
    [b"JFIF\0", b"JFXX\0", b"Exif\0", b"FPXR\0", b"Adobe", b"Ducky"];
/// Labels of segments for temperatures, a stereo pair and a gain map.
const LABELS_OF_MORE: [&[u8]; 3] = [b"FLIR\0", b"_JPSJPS_", b"urn:iso:std:iso:ts:21496"];

/// A marker and its body.
type Segment<'a> = (u8, &'a [u8]);

/// None for CMYK, and if the file is cut off: the library would make up the missing pixels.
pub(super) fn read(file: &[u8]) -> Option<Contents<'_>> {
    let (segments, rest) = split_picture(file)?;
    if segments.iter().filter(|(marker, _)| *marker == SCAN).count() > MAX_SCANS {
        return None;
    }
    let mut notes = Notes::default();
    let application = segments.iter().filter(|(marker, _)| APPLICATION.contains(marker));
    application.for_each(|(_, body)| notes.take(body));
    let has_whole_profile = notes.join_profile();
    let holds_more = notes.holds_more
        || !has_whole_profile
        || notes.unknown_bytes > MAX_UNKNOWN_BYTES
        || !is_only_previews(rest, notes.previews);
    Some(Contents {
        pixels: pixels(file)?,
        metadata: notes.metadata,
        keeps_depth: true,
        holds_more,
    })
}

/// On damage the library unwinds, with no message.
fn pixels(file: &[u8]) -> Option<DynamicImage> {
    let jpeg = Decompress::new_mem(file).ok()?;
    let width = jpeg.width() as u32;
    let height = jpeg.height() as u32;
    match jpeg.color_space() {
        ColorSpace::JCS_GRAYSCALE if fits(width, height, 1) => {
            let samples = jpeg.grayscale().ok()?.read_scanlines().ok()?;
            ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageLuma8)
        }
        ColorSpace::JCS_YCbCr | ColorSpace::JCS_RGB if fits(width, height, 3) => {
            let samples = jpeg.rgb().ok()?.read_scanlines().ok()?;
            ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgb8)
        }
        _ => None,
    }
}

/// The segments of the picture at the start of `bytes`, and what follows its end.
fn split_picture(bytes: &[u8]) -> Option<(Vec<Segment<'_>>, &[u8])> {
    let mut segments = Vec::new();
    let mut rest = bytes.strip_prefix(START)?;
    while segments.len() < MAX_SEGMENTS {
        // This passes over a scan's data, with its escaped bytes and restart markers.
        let is_marker = |pair: &[u8]| pair[0] == 0xff && !matches!(pair[1], 0 | 0xd0..=0xd7 | 0xff);
        let at = rest.windows(2).position(is_marker)?;
        let marker = rest[at + 1];
        let after = &rest[at + 2..];
        if marker == END {
            return Some((segments, after));
        }
        let segment;
        (segment, rest) =
            after.split_at_checked(u16::from_be_bytes(*after.first_chunk()?).into())?;
        segments.push((marker, segment.get(2..)?));
    }
    None
}

/// Whether what follows the picture is no more than the `previews` that it announced.
fn is_only_previews(mut rest: &[u8], previews: usize) -> bool {
    for _ in 0..previews {
        let start = rest.windows(2).position(|pair| pair == START);
        let start = start.filter(|&start| is_padding(&rest[..start]));
        let Some((_, after)) = start.and_then(|start| split_picture(&rest[start..])) else { break };
        rest = after;
    }
    // Samsung's phones end every photograph with a short note of the time.
    is_padding(rest) || (rest.ends_with(b"SEFT") && rest.len() <= 1024)
}

/// What the application segments say.
#[derive(Default)]
struct Notes<'a> {
    metadata: Metadata<'a>,
    /// A profile comes in parts, each with its number and the count of all.
    profile_parts: Vec<(u8, u8, &'a [u8])>,
    previews: usize,
    unknown_bytes: usize,
    holds_more: bool,
}

impl<'a> Notes<'a> {
    /// Of two segments of one kind, the first counts.
    fn take(&mut self, body: &'a [u8]) {
        let metadata = &mut self.metadata;
        if let Some(exif) = body.strip_prefix(b"Exif\0").filter(|_| metadata.exif.is_empty()) {
            metadata.exif = exif.get(1..).unwrap_or_default().into();
        } else if let Some(xmp) = body.strip_prefix(b"http://ns.adobe.com/xap/1.0/\0") {
            metadata.xmp.to_mut().extend(xmp);
        } else if let Some([number, count, part @ ..]) = body.strip_prefix(b"ICC_PROFILE\0") {
            self.profile_parts.push((*number, *count, part));
        } else if let Some(&[_, _, unit, a, b, c, d, ..]) = body.strip_prefix(b"JFIF\0") {
            let [across, down] = [[a, b], [c, d]].map(|side| u16::from_be_bytes(side).into());
            let unit =
                [None, Some(1.0), Some(CENTIMETRES_PER_INCH)].get(usize::from(unit)).copied();
            metadata.resolution =
                metadata.resolution.or(Resolution::new(across, down, unit.flatten()));
        } else if let Some(settings) = body.strip_prefix(b"Photoshop 3.0\0") {
            metadata.resolution = metadata.resolution.or_else(|| photoshop_resolution(settings));
        } else if let Some(index) = body.strip_prefix(b"MPF\0") {
            let previews = count_previews(index);
            self.holds_more |= previews.is_none();
            self.previews = previews.unwrap_or(0);
        } else if !HARMLESS_LABELS.iter().any(|label| body.starts_with(label)) {
            self.holds_more |= LABELS_OF_MORE.iter().any(|label| body.starts_with(label));
            self.unknown_bytes += body.len();
        }
    }

    /// Puts the profile together, and says whether its parts were all there.
    fn join_profile(&mut self) -> bool {
        let parts = &mut self.profile_parts;
        parts.sort_by_key(|&(number, ..)| number);
        self.metadata.colours.profile =
            parts.iter().flat_map(|&(.., part)| part).copied().collect();
        let mut numbered = parts.iter().zip(1..);
        numbered.all(|(&(number, count, _), place)| {
            usize::from(number) == place && usize::from(count) == parts.len()
        })
    }
}

/// Photoshop's resource 0x03ED has each side in 65,536ths of a pixel to an inch.
fn photoshop_resolution(settings: &[u8]) -> Option<Resolution> {
    let head = b"8BIM\x03\xed\0\0\0\0\0\x10";
    let body =
        &settings[settings.windows(head.len()).position(|bytes| bytes == head)? + head.len()..];
    let side =
        |at: usize| Some(f64::from(u32::from_be_bytes(*body.get(at..)?.first_chunk()?)) / 65536.0);
    Resolution::new(side(0)?, side(8)?, Some(1.0))
}

/// Cameras append previews to a JPEG. Its multi-picture index (CIPA DC-007) tells them from pictures
/// that would be missed, such as the other eye's or a gain map. None if it lists one of those.
fn count_previews(index: &[u8]) -> Option<usize> {
    let list = Directory::first(index)?.field(0xb002)?;
    let others = list.bytes.as_chunks::<16>().0.get(1..)?;
    let is_preview = |entry: &[u8; 16]| list.integer(&entry[..4]) >> 16 & 0xff == 1;
    others.iter().all(is_preview).then_some(others.len())
}
