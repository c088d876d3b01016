//! Pictures: AV1 still frames, tuned for each picture to a PSNR.
//!
//! An encoding is a byte of flags, the width and height, the [`Colours`] and resolution if there are
//! any, the colour [`Layer`], and the alpha layer if there is one.

mod colours;
mod forecast;
mod layer;
mod measure;
mod planes;
mod profile;
mod read;
mod resolution;
mod write;

use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageBuffer};
use lwpir_av1::Shape;

use self::colours::Colours;
use self::layer::{Layer, Target};
use self::resolution::Resolution;
pub(super) use self::write::{convert, writes};
use super::MAX_SAMPLES;
use super::wire::{Reader, put_number};
use crate::DecodeError;

/// Pixels of 8 or 16 bits, and what a viewer needs to show them right.
#[derive(Debug)]
pub(super) struct Picture {
    pixels: DynamicImage,
    orientation: Orientation,
    resolution: Option<Resolution>,
    colours: Colours,
}

// The flags. Bits 4 to 6 hold the orientation, and bit 7 is left for later formats.
const COLOUR: u8 = 1;
const ALPHA: u8 = 2;
const DEEP: u8 = 4;
const HAS_COLOURS: u8 = 8;

fn is_deep(colour: ColorType) -> bool {
    colour.bytes_per_pixel() > colour.channel_count()
}

/// Whether a picture of this size is within the limits, and not empty.
pub(super) fn fits(width: u32, height: u32, channels: u8) -> bool {
    let sides = [width, height].iter().all(|side| (1..=u16::MAX.into()).contains(side));
    sides && u64::from(width) * u64::from(height) * u64::from(channels) <= MAX_SAMPLES
}

impl Picture {
    /// The colour layer, then the alpha layer if there is one.
    fn layers(&self) -> Vec<Layer> {
        let colour = self.pixels.color();
        let (width, height) = (self.pixels.width() as u16, self.pixels.height() as u16);
        let channels = usize::from(colour.channel_count());
        let layer = |is_colour, range: std::ops::Range<usize>| {
            let samples = match self.pixels.as_flat_samples_u16() {
                Some(flat) => pick(flat.samples, channels, range),
                None => pick(self.pixels.as_bytes(), channels, range),
            };
            Layer {
                shape: Shape { width, height, colour: is_colour },
                deep: is_deep(colour),
                samples,
            }
        };
        let opaque = channels - usize::from(colour.has_alpha());
        let alpha = colour.has_alpha().then(|| layer(false, opaque..channels));
        [layer(colour.has_color(), 0..opaque)].into_iter().chain(alpha).collect()
    }
}

fn pick<T: Copy + Into<u16>>(
    samples: &[T],
    channels: usize,
    range: std::ops::Range<usize>,
) -> Vec<u16> {
    samples
        .chunks_exact(channels)
        .flat_map(|pixel| &pixel[range.clone()])
        .map(|&s| s.into())
        .collect()
}

pub(super) fn encode(file: &[u8], db: f64) -> Option<Vec<u8>> {
    let source = read::read(file).filter(|source| source.keeps_depth && !source.holds_more)?;
    let Picture { pixels, orientation, resolution, colours } = &source.picture;
    let resolution_code = resolution.map_or(Some(0), Resolution::code)?;
    let has_colours = !colours.is_empty() || resolution.is_some();
    let colour = pixels.color();
    let flags = [colour.has_color(), colour.has_alpha(), is_deep(colour), has_colours];
    let flags = flags.into_iter().zip([COLOUR, ALPHA, DEEP, HAS_COLOURS]);
    let flags: u8 = flags.map(|(set, flag)| u8::from(set) * flag).sum();
    let mut out = vec![flags | (orientation.to_exif() - 1) << 4];
    put_number(&mut out, pixels.width() as usize);
    put_number(&mut out, pixels.height() as usize);
    if has_colours {
        colours.write(resolution_code, &mut out);
    }
    let target = Target { db, max_bytes: file.len(), alpha: None };
    let layers = source.picture.layers();
    drop(source);
    let alpha = layers.get(1);
    out.extend(layers[0].encode(Target { alpha: alpha.map(|alpha| &alpha.samples[..]), ..target }));
    out.extend(alpha.map(|alpha| alpha.encode_as_alpha(target)).unwrap_or_default());
    Some(out)
}

pub(super) fn decode(encoded: &[u8]) -> Result<Picture, DecodeError> {
    let mut reader = Reader(encoded);
    let flags = reader.byte()?;
    let has = |flag| flags & flag != 0;
    let orientation = Orientation::from_exif((flags >> 4) + 1)
        .ok_or_else(|| DecodeError::new("the picture is in an unknown form"))?;
    let (width, height) = (reader.number()? as u32, reader.number()? as u32);
    let channels = if has(COLOUR) { 3 } else { 1 } + u8::from(has(ALPHA));
    if !fits(width, height, channels) {
        let cause =
            format!("a picture of {width} × {height} pixels is empty or over the size limit");
        return Err(DecodeError::new(cause));
    }
    let (colours, resolution_code) =
        if has(HAS_COLOURS) { Colours::read(&mut reader)? } else { (Colours::default(), 0) };
    let shape = Shape { width: width as u16, height: height as u16, colour: has(COLOUR) };
    let mut samples = Layer::decode(&mut reader, shape, has(DEEP))?.samples;
    if has(ALPHA) {
        let alpha =
            Layer::decode(&mut reader, Shape { colour: false, ..shape }, has(DEEP))?.samples;
        let pixels = samples.chunks_exact(shape.planes()).zip(&alpha);
        samples =
            pixels.flat_map(|(colour, alpha)| colour.iter().chain([alpha])).copied().collect();
    }
    if !reader.0.is_empty() {
        return Err(DecodeError::new("bytes follow the picture"));
    }
    let pixels =
        assemble(width, height, channels, has(DEEP), samples).expect("the layers have this shape");
    Ok(Picture { pixels, orientation, resolution: Resolution::from_code(resolution_code), colours })
}

fn assemble(
    width: u32,
    height: u32,
    channels: u8,
    deep: bool,
    samples: Vec<u16>,
) -> Option<DynamicImage> {
    use DynamicImage::*;
    let narrow = || samples.iter().map(|&sample| sample as u8).collect();
    match (channels, deep) {
        (1, false) => ImageBuffer::from_raw(width, height, narrow()).map(ImageLuma8),
        (2, false) => ImageBuffer::from_raw(width, height, narrow()).map(ImageLumaA8),
        (3, false) => ImageBuffer::from_raw(width, height, narrow()).map(ImageRgb8),
        (_, false) => ImageBuffer::from_raw(width, height, narrow()).map(ImageRgba8),
        (1, true) => ImageBuffer::from_raw(width, height, samples).map(ImageLuma16),
        (2, true) => ImageBuffer::from_raw(width, height, samples).map(ImageLumaA16),
        (3, true) => ImageBuffer::from_raw(width, height, samples).map(ImageRgb16),
        (_, true) => ImageBuffer::from_raw(width, height, samples).map(ImageRgba16),
    }
}

/// The lower of the colour's and the alpha's PSNR, with both pictures upright.
pub(super) fn psnr(original: &[u8], fetched: &[u8]) -> Option<f64> {
    let upright = |file| Some(read::read(file)?.picture.upright().layers());
    let (original, fetched) = (upright(original)?, upright(fetched)?);
    let form = |layer: &Layer| (layer.shape, layer.deep);
    let same_form = original.iter().map(form).eq(fetched.iter().map(form));
    let layers = original.iter().zip(&fetched);
    same_form.then(|| layers.map(|(a, b)| a.psnr(&b.samples)).fold(f64::INFINITY, f64::min))
}
