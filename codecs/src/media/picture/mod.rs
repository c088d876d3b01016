//! Pictures: wavelet or AV1 frames, tuned for each picture to a PSNR.
//!
//! An encoding is a byte of flags, the format's version unless it is AV1's, the width and height, the
//! [`Colours`] and resolution if there are any, the colour [`Layer`], and the alpha layer if there is one.

mod av1;
mod coding;
mod colours;
mod layer;
mod measure;
mod palette;
mod plain;
mod profile;
mod read;
mod resolution;
mod smooth;
mod wavelet;
mod write;

use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageBuffer};

use self::colours::Colours;
use self::layer::{Layer, Shape, Target};
use self::resolution::Resolution;
pub(super) use self::write::{convert, writes};
use super::wire::{Reader, put_number};
use super::{MAX_SAMPLES, MAX_WAVELET_SAMPLES, Method};
use crate::DecodeError;

/// Pixels of 8 or 16 bits, and what a viewer needs to show them right.
#[derive(Debug)]
pub(super) struct Picture {
    pixels: DynamicImage,
    orientation: Orientation,
    resolution: Option<Resolution>,
    colours: Colours,
}

// The flags. Bits 4 to 6 hold the orientation.
const COLOUR: u8 = 1;
const ALPHA: u8 = 2;
const DEEP: u8 = 4;
const HAS_COLOURS: u8 = 8;
const HAS_VERSION: u8 = 128;
/// The first format, with AV1 frames, has no version byte.
const WAVELET_VERSION: u8 = 2;

fn is_deep(colour: ColorType) -> bool {
    colour.bytes_per_pixel() > colour.channel_count()
}

/// Whether a picture of this size may be read.
fn fits(width: u32, height: u32, channels: u8) -> bool {
    suits(Method::Wavelet, width, height, channels)
}

/// Whether a picture of this size is within the limits of `method`, and not empty.
pub(super) fn suits(method: Method, width: u32, height: u32, channels: u8) -> bool {
    let most = if method == Method::Av1 { MAX_SAMPLES } else { MAX_WAVELET_SAMPLES };
    let sides = [width, height].iter().all(|side| (1..=u16::MAX.into()).contains(side));
    sides && u64::from(width) * u64::from(height) * u64::from(channels) <= most
}

impl Picture {
    /// The colour layer, then the alpha layer if there is one.
    fn layers(&self) -> Vec<Layer> {
        let colour = self.pixels.color();
        let width = self.pixels.width() as u16;
        let height = self.pixels.height() as u16;
        let shape = Shape { width, height, colour: colour.has_color() };
        let alpha = Shape { colour: false, ..shape };
        let mut layers = vec![self.layer(shape, 0)];
        layers.extend(colour.has_alpha().then(|| self.layer(alpha, shape.planes())));
        layers
    }

    fn layer(&self, shape: Shape, first_channel: usize) -> Layer {
        let colour = self.pixels.color();
        let channels = usize::from(colour.channel_count());
        let range = first_channel..first_channel + shape.planes();
        let samples = match self.pixels.as_flat_samples_u16() {
            Some(flat) => pick(flat.samples, channels, range),
            None => pick(self.pixels.as_bytes(), channels, range),
        };
        Layer { shape, deep: is_deep(colour), samples }
    }
}

fn pick<T: Copy + Into<u16>>(
    samples: &[T],
    channels: usize,
    range: std::ops::Range<usize>,
) -> Vec<u16> {
    if range.len() == channels {
        return samples.iter().map(|&sample| sample.into()).collect();
    }
    samples
        .chunks_exact(channels)
        .flat_map(|pixel| &pixel[range.clone()])
        .map(|&s| s.into())
        .collect()
}

pub(super) fn encode(file: &[u8], db: f64, method: Method) -> Option<Vec<u8>> {
    let source = read::read(file).filter(|source| source.keeps_depth && !source.holds_more)?;
    let Picture { pixels, orientation, resolution, colours } = &source.picture;
    let resolution_code = resolution.map_or(Some(0), Resolution::code)?;
    let has_colours = !colours.is_empty() || resolution.is_some();
    let colour = pixels.color();
    suits(method, pixels.width(), pixels.height(), colour.channel_count()).then_some(())?;
    let flags = [colour.has_color(), colour.has_alpha(), is_deep(colour), has_colours];
    let flags = flags.into_iter().zip([COLOUR, ALPHA, DEEP, HAS_COLOURS]);
    let flags: u8 = flags.map(|(set, flag)| u8::from(set) * flag).sum();
    let mut out = vec![flags | (orientation.to_exif() - 1) << 4];
    if method == Method::Wavelet {
        out[0] |= HAS_VERSION;
        out.push(WAVELET_VERSION);
    }
    put_number(&mut out, pixels.width() as usize);
    put_number(&mut out, pixels.height() as usize);
    if has_colours {
        colours.write(resolution_code, &mut out);
    }
    let target = Target { db, max_bytes: file.len() };
    let layers = source.picture.layers();
    drop(source);
    let alpha = layers.get(1);
    out.extend(coding::encode(&layers[0], alpha.map(|alpha| &alpha.samples[..]), method, target));
    out.extend(alpha.map(|alpha| coding::encode_alpha(alpha, method, target)).unwrap_or_default());
    Some(out)
}

/// What an encoding says before its layers.
struct Header {
    method: Method,
    /// The shape of the colour, and of the alpha if there is any.
    layers: Vec<Shape>,
    deep: bool,
    orientation: Orientation,
    resolution: Option<Resolution>,
    colours: Colours,
}

impl Header {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let unknown = || DecodeError::new("the picture is in an unknown form");
        let flags = reader.byte()?;
        let has = |flag| flags & flag != 0;
        let method = match has(HAS_VERSION).then(|| reader.byte()).transpose()? {
            None => Method::Av1,
            Some(WAVELET_VERSION) => Method::Wavelet,
            Some(_) => return Err(unknown()),
        };
        let orientation = Orientation::from_exif((flags >> 4 & 7) + 1).ok_or_else(unknown)?;
        let width = reader.number()? as u32;
        let height = reader.number()? as u32;
        let channels = if has(COLOUR) { 3 } else { 1 } + u8::from(has(ALPHA));
        if !suits(method, width, height, channels) {
            let cause =
                format!("a picture of {width} × {height} pixels is empty or over the size limit");
            return Err(DecodeError::new(cause));
        }
        let (colours, resolution_code) =
            if has(HAS_COLOURS) { Colours::read(reader)? } else { (Colours::default(), 0) };
        let shape = Shape { width: width as u16, height: height as u16, colour: has(COLOUR) };
        let alpha = has(ALPHA).then_some(Shape { colour: false, ..shape });
        let layers = [shape].into_iter().chain(alpha).collect();
        let resolution = Resolution::from_code(resolution_code);
        Ok(Self { method, layers, deep: has(DEEP), orientation, resolution, colours })
    }
}

/// The header, and what `read_layer` makes of each layer.
fn read_layers<T>(
    encoded: &[u8],
    read_layer: fn(&mut Reader, Shape, bool, Method) -> Result<T, DecodeError>,
) -> Result<(Header, Vec<T>), DecodeError> {
    let mut reader = Reader(encoded);
    let header = Header::read(&mut reader)?;
    let read = |&shape| read_layer(&mut reader, shape, header.deep, header.method);
    let layers = header.layers.iter().map(read).collect::<Result<_, _>>()?;
    match reader.0.is_empty() {
        true => Ok((header, layers)),
        false => Err(DecodeError::new("bytes follow the picture")),
    }
}

pub(super) fn check(encoded: &[u8]) -> Result<(), DecodeError> {
    read_layers(encoded, coding::check).map(drop)
}

pub(super) fn decode(encoded: &[u8]) -> Result<Picture, DecodeError> {
    let (Header { orientation, resolution, colours, .. }, mut layers) =
        read_layers(encoded, coding::decode)?;
    let Layer { shape, deep, mut samples } = layers.remove(0);
    let channels = (shape.planes() + layers.len()) as u8;
    if let Some(alpha) = layers.pop() {
        let pixels = samples.chunks_exact(shape.planes()).zip(&alpha.samples);
        samples =
            pixels.flat_map(|(colour, alpha)| colour.iter().chain([alpha])).copied().collect();
    }
    let pixels = assemble(shape.width.into(), shape.height.into(), channels, deep, samples)
        .expect("the layers have this shape");
    Ok(Picture { pixels, orientation, resolution, colours })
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
    let original = upright(original)?;
    let fetched = upright(fetched)?;
    let form = |layer: &Layer| (layer.shape, layer.deep);
    let same_form = original.iter().map(form).eq(fetched.iter().map(form));
    let layers = original.iter().zip(&fetched);
    same_form.then(|| layers.map(|(a, b)| a.psnr(&b.samples)).fold(f64::INFINITY, f64::min))
}
