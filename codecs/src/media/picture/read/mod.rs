//! Reads picture files, and finds out whether they hold more than a [`Picture`] can.
//!
//! Each format's reader lists the parts that it knows to be harmless, and takes any other part for
//! something that would be missed. Captions, dates and camera settings count as harmless.

mod bmp;
mod directory;
mod jpeg;
mod metadata;
mod png;
mod tiff;
mod webp;

use image::codecs::pnm::PnmDecoder;
use image::{DynamicImage, ImageDecoder, ImageFormat, Limits};

use self::metadata::Metadata;
use super::{Picture, fits};
use crate::media::Kind;

pub(super) struct Source {
    pub picture: Picture,
    /// Whether the file's own samples have the picture's depth and channels. They do not below 8 bits
    /// of grey, or where one colour stands for transparency: no lossy copy could keep that form.
    pub keeps_depth: bool,
    /// Whether the file has something that the picture lacks, such as more frames or a video.
    pub holds_more: bool,
}

/// What the reader of one format found. The flags are those of [`Source`].
struct Contents<'a> {
    pixels: DynamicImage,
    metadata: Metadata<'a>,
    keeps_depth: bool,
    holds_more: bool,
}

/// None if the file is no picture, does not decode, or has samples of a kind that is not coded.
pub(super) fn read(file: &[u8]) -> Option<Source> {
    if Kind::detect(file)? != Kind::Image {
        return None;
    }
    let Contents { pixels, metadata, keeps_depth, holds_more } =
        match image::guess_format(file).ok()? {
            ImageFormat::Png => png::read(file),
            ImageFormat::Jpeg => jpeg::read(file),
            ImageFormat::WebP => webp::read(file),
            ImageFormat::Tiff => tiff::read(file),
            ImageFormat::Bmp => bmp::read(file),
            ImageFormat::Pnm => read_pnm(file),
            _ => None,
        }?;
    let orientation = metadata.orientation();
    let resolution = metadata.resolution();
    let holds_more = holds_more || metadata.holds_more();
    let colours = metadata.into_colours(pixels.color().has_color());
    let holds_more = holds_more || colours.is_none();
    let picture = Picture { pixels, orientation, resolution, colours: colours.unwrap_or_default() };
    Some(Source { picture, keeps_depth, holds_more })
}

/// The pixels alone, if they are within the limits.
fn load(mut decoder: impl ImageDecoder) -> Option<Contents<'static>> {
    let ((width, height), colour) = (decoder.dimensions(), decoder.color_type());
    let is_float = colour.bytes_per_pixel() > 2 * colour.channel_count();
    if is_float || !fits(width, height, colour.channel_count()) {
        return None;
    }
    decoder.set_limits(Limits::default()).ok()?;
    let keeps_depth = decoder.original_color_type() == colour.into();
    let pixels = DynamicImage::from_decoder(decoder).ok()?;
    Some(Contents { pixels, metadata: Metadata::default(), keeps_depth, holds_more: false })
}

/// Whether what follows a picture's end is only filling.
fn is_padding(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| matches!(byte, 0 | 0xff) || byte.is_ascii_whitespace())
}

fn read_pnm(file: &[u8]) -> Option<Contents<'static>> {
    let mut rest = file;
    let decoder = PnmDecoder::new(&mut rest).ok()?;
    let peak = decoder.header().maximal_sample();
    let mut contents = load(decoder)?;
    contents.keeps_depth &= [255, 65535].contains(&peak);
    // More pictures may follow the first.
    contents.holds_more = !rest.trim_ascii().is_empty();
    Some(contents)
}
