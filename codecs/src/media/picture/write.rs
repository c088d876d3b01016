//! Writes a picture as an ordinary file, without loss.

use std::borrow::Cow;
use std::io::Cursor;

use image::codecs::bmp::BmpEncoder;
use image::codecs::webp::WebPEncoder;
use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageEncoder, ImageError, ImageFormat, ImageResult};
use tiff::encoder::{Rational, TiffEncoder, TiffValue, colortype};
use tiff::tags::Tag;

use super::colours::CHUNKS;
use super::resolution::Resolution;
use super::{Picture, is_deep, read};
use crate::media::File;

/// More pixels than this are compressed lightly, or writing would take longer than all the decoding.
const MAX_TIGHT_PNG_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Png,
    WebP,
    Tiff,
    Bmp,
    /// Grey only.
    Pgm,
    /// Colour or grey: programs that read PPM read PGM too.
    Pnm,
    Pam,
}

const EXTENSIONS: [(&str, Format); 9] = [
    ("png", Format::Png),
    ("webp", Format::WebP),
    ("tif", Format::Tiff),
    ("tiff", Format::Tiff),
    ("bmp", Format::Bmp),
    ("pgm", Format::Pgm),
    ("ppm", Format::Pnm),
    ("pnm", Format::Pnm),
    ("pam", Format::Pam),
];

impl Format {
    /// The format of an extension in any case, and that extension in lower case.
    fn named(extension: &str) -> Option<(&'static str, Self)> {
        EXTENSIONS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(extension))
    }

    fn holds(self, colour: ColorType) -> bool {
        match self {
            Self::Png | Self::Pam => true,
            Self::WebP => !is_deep(colour),
            Self::Tiff => colour.has_color() || !colour.has_alpha(),
            // Many readers ignore a BMP file's alpha.
            Self::Bmp => !is_deep(colour) && !colour.has_alpha(),
            Self::Pgm => !colour.has_color() && !colour.has_alpha(),
            Self::Pnm => !colour.has_alpha(),
        }
    }
}

pub(in crate::media) fn writes(extension: &str) -> bool {
    Format::named(extension).is_some()
}

/// `original` in the format of `extension`, or as PNG if that cannot hold it. None if it already is,
/// or if anything in it would be lost.
pub(in crate::media) fn convert(original: &[u8], extension: &str) -> Option<File> {
    let (_, format) = Format::named(extension)?;
    let is_already = match (image::guess_format(original).ok(), format) {
        (Some(ImageFormat::Pnm), Format::Pgm) => b"25".contains(&original[1]),
        (Some(ImageFormat::Pnm), Format::Pnm) => original[1] != b'7',
        (Some(ImageFormat::Pnm), Format::Pam) => original[1] == b'7',
        (Some(ImageFormat::Png), Format::Png)
        | (Some(ImageFormat::WebP), Format::WebP)
        | (Some(ImageFormat::Tiff), Format::Tiff)
        | (Some(ImageFormat::Bmp), Format::Bmp) => true,
        _ => false,
    };
    if is_already {
        return None;
    }
    let source = read::read(original).filter(|source| !source.holds_more)?;
    Some(source.picture.into_file(Some(extension)))
}

impl Picture {
    pub fn into_file(mut self, extension: Option<&str>) -> File {
        let asked = extension.and_then(Format::named);
        if let Some((extension, format)) =
            asked.filter(|(_, format)| format.holds(self.pixels.color()))
        {
            // PNG and WebP carry the orientation. For the others, the pixels are turned.
            if ![Format::Png, Format::WebP].contains(&format) {
                self = self.upright();
            }
            if let Some(bytes) = self.write(format) {
                return File { bytes, extension };
            }
        }
        File {
            bytes: self.png().expect("PNG holds any picture within the limits"),
            extension: "png",
        }
    }

    pub(super) fn upright(mut self) -> Self {
        self.pixels.apply_orientation(self.orientation);
        // EXIF's orientations from 5 up exchange width and height.
        if self.orientation.to_exif() >= 5 {
            self.resolution = self.resolution.map(Resolution::transposed);
        }
        Self { orientation: Orientation::NoTransforms, ..self }
    }

    fn write(&self, format: Format) -> Option<Vec<u8>> {
        match format {
            Format::Png => self.png().ok(),
            Format::WebP => self.webp().ok(),
            Format::Tiff => self.tiff(),
            Format::Bmp => self.bmp().ok(),
            Format::Pgm | Format::Pnm | Format::Pam => Some(self.netpbm(format)),
        }
    }

    fn write_with(&self, encoder: impl ImageEncoder) -> ImageResult<()> {
        let pixels = &self.pixels;
        encoder.write_image(
            pixels.as_bytes(),
            pixels.width(),
            pixels.height(),
            pixels.color().into(),
        )
    }

    fn webp(&self) -> ImageResult<Vec<u8>> {
        let mut out = Vec::new();
        let mut encoder = WebPEncoder::new_lossless(&mut out);
        let exif = exif(self.orientation, self.resolution).unwrap_or_default();
        encoder.set_exif_metadata(exif).map_err(ImageError::Unsupported)?;
        // WebP stores grey as colour.
        encoder
            .set_icc_profile(self.colours.to_profile(true).into())
            .map_err(ImageError::Unsupported)?;
        self.write_with(encoder)?;
        Ok(out)
    }

    fn bmp(&self) -> ImageResult<Vec<u8>> {
        let mut out = Vec::new();
        self.write_with(BmpEncoder::new(&mut out))?;
        if let Some(resolution) = self.resolution.filter(|resolution| resolution.has_unit) {
            out[38..46]
                .copy_from_slice(resolution.per_metre().map(u32::to_le_bytes).as_flattened());
        }
        Ok(out)
    }

    /// Written with `tiff` itself, as `image` cannot add the resolution.
    fn tiff(&self) -> Option<Vec<u8>> {
        use DynamicImage::*;
        match &self.pixels {
            ImageLuma8(pixels) => self.tiff_of::<colortype::Gray8>(pixels),
            ImageRgb8(pixels) => self.tiff_of::<colortype::RGB8>(pixels),
            ImageRgba8(pixels) => self.tiff_of::<colortype::RGBA8>(pixels),
            ImageLuma16(pixels) => self.tiff_of::<colortype::Gray16>(pixels),
            ImageRgb16(pixels) => self.tiff_of::<colortype::RGB16>(pixels),
            ImageRgba16(pixels) => self.tiff_of::<colortype::RGBA16>(pixels),
            _ => None,
        }
    }

    fn tiff_of<C: colortype::ColorType>(&self, samples: &[C::Inner]) -> Option<Vec<u8>>
    where
        [C::Inner]: TiffValue,
    {
        let mut out = Vec::new();
        let mut encoder = TiffEncoder::new(Cursor::new(&mut out)).ok()?;
        let mut image = encoder.new_image::<C>(self.pixels.width(), self.pixels.height()).ok()?;
        let profile = self.colours.to_profile(self.pixels.color().has_color());
        if !profile.is_empty() {
            image.encoder().write_tag::<&[u8]>(Tag::IccProfile, &profile).ok()?;
        }
        if let Some((sides, unit)) = self.resolution.map(Resolution::to_tiff) {
            for (tag, [n, d]) in [Tag::XResolution, Tag::YResolution].into_iter().zip(sides) {
                image.encoder().write_tag(tag, Rational { n, d }).ok()?;
            }
            image.encoder().write_tag(Tag::ResolutionUnit, unit).ok()?;
        }
        image.write_data(samples).ok()?;
        Some(out)
    }

    /// Written with `png` itself, as `image` cannot add the colour chunks.
    fn png(&self) -> Result<Vec<u8>, png::EncodingError> {
        use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};
        let colour = self.pixels.color();
        let mut info = png::Info::with_size(self.pixels.width(), self.pixels.height());
        info.color_type =
            [Grayscale, GrayscaleAlpha, Rgb, Rgba][usize::from(colour.channel_count()) - 1];
        info.bit_depth =
            if is_deep(colour) { png::BitDepth::Sixteen } else { png::BitDepth::Eight };
        info.icc_profile = Some(self.colours.profile.as_slice().into())
            .filter(|_| !self.colours.profile.is_empty());
        info.exif_metadata = exif(self.orientation, None).map(Into::into);
        info.pixel_dims = self.resolution.map(|resolution| {
            let [xppu, yppu] = resolution.per_metre();
            let unit = if resolution.has_unit { png::Unit::Meter } else { png::Unit::Unspecified };
            png::PixelDimensions { xppu, yppu, unit }
        });
        let mut out = Vec::new();
        let mut encoder = png::Encoder::with_info(&mut out, info)?;
        if self.pixels.as_bytes().len() > MAX_TIGHT_PNG_BYTES {
            encoder.set_compression(png::Compression::Fast);
        }
        let mut writer = encoder.write_header()?;
        for (body, (name, _)) in self.colours.chunks.iter().zip(CHUNKS) {
            if !body.is_empty() {
                writer.write_chunk(png::chunk::ChunkType(name), body)?;
            }
        }
        writer.write_image_data(&self.big_endian())?;
        writer.finish()?;
        Ok(out)
    }

    /// Written here, as `image` gives 16-bit samples only to PAM, which few programs read.
    fn netpbm(&self, format: Format) -> Vec<u8> {
        let width = self.pixels.width();
        let height = self.pixels.height();
        let colour = self.pixels.color();
        let peak = if is_deep(colour) { 65535 } else { 255 };
        let channels = colour.channel_count();
        let head = if format == Format::Pam {
            let kind =
                ["GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA"][usize::from(channels) - 1];
            let size = format!("WIDTH {width}\nHEIGHT {height}\nDEPTH {channels}");
            format!("P7\n{size}\nMAXVAL {peak}\nTUPLTYPE {kind}\nENDHDR\n")
        } else {
            format!("P{}\n{width} {height}\n{peak}\n", if colour.has_color() { 6 } else { 5 })
        };
        [head.as_bytes(), &self.big_endian()].concat()
    }

    fn big_endian(&self) -> Cow<'_, [u8]> {
        match self.pixels.as_flat_samples_u16() {
            Some(flat) => flat.samples.iter().flat_map(|sample| sample.to_be_bytes()).collect(),
            None => self.pixels.as_bytes().into(),
        }
    }
}

/// EXIF data with just these fields. None if there is nothing to say.
fn exif(orientation: Orientation, resolution: Option<Resolution>) -> Option<Vec<u8>> {
    const SHORT: u8 = 3;
    const FRACTION: u8 = 5;
    let mut fields = vec![field(Tag::Orientation, SHORT, u32::from(orientation.to_exif()) << 16)];
    let mut fractions = Vec::new();
    if let Some((sides, unit)) = resolution.map(Resolution::to_tiff) {
        // The fractions follow the header, the count, four fields, and the link to no more fields.
        let start = 8 + 2 + 4 * 12 + 4;
        fields.push(field(Tag::XResolution, FRACTION, start));
        fields.push(field(Tag::YResolution, FRACTION, start + 8));
        fields.push(field(Tag::ResolutionUnit, SHORT, u32::from(unit) << 16));
        fractions.extend(sides.as_flattened().iter().flat_map(|number| number.to_be_bytes()));
    } else if orientation == Orientation::NoTransforms {
        return None;
    }
    Some(
        [b"MM\0*\0\0\0\x08\0", &[fields.len() as u8][..], &fields.concat(), &[0; 4], &fractions]
            .concat(),
    )
}

/// An EXIF field with one value.
fn field(tag: Tag, kind: u8, value: u32) -> Vec<u8> {
    [&tag.to_u16().to_be_bytes()[..], &[0, kind, 0, 0, 0, 1], &value.to_be_bytes()].concat()
}
