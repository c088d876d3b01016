use std::io::Cursor;

use image::codecs::png::{PngDecoder, PngEncoder};
use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageDecoder, ImageEncoder, ImageFormat, ImageReader};
use lwpir_codecs::media::{self, Kind};

use crate::{PICTURE_CODECS, decibels, fetch, fetch_each, level};

/// A landscape of 57 × 40 pixels, with its own green as alpha.
pub fn scene(colour: ColorType) -> DynamicImage {
    let png = media::sample_picture(1, 57, 40).unwrap();
    let mut pixels = image::load_from_memory(&png).unwrap().into_rgba16();
    pixels.pixels_mut().for_each(|pixel| pixel[3] = pixel[1]);
    let pixels = DynamicImage::from(pixels);
    match colour {
        ColorType::L8 => pixels.into_luma8().into(),
        ColorType::La8 => pixels.into_luma_alpha8().into(),
        ColorType::Rgb8 => pixels.into_rgb8().into(),
        ColorType::Rgba8 => pixels.into_rgba8().into(),
        ColorType::L16 => pixels.into_luma16().into(),
        ColorType::La16 => pixels.into_luma_alpha16().into(),
        ColorType::Rgb16 => pixels.into_rgb16().into(),
        _ => pixels,
    }
}

pub fn save(pixels: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut out = Cursor::new(Vec::new());
    pixels.write_to(&mut out, format).unwrap();
    out.into_inner()
}

pub fn open(file: &[u8]) -> DynamicImage {
    image::load_from_memory(file).unwrap()
}

/// The PSNR of the colour, and of the alpha.
pub fn psnr(original: &DynamicImage, fetched: &DynamicImage) -> [f64; 2] {
    [0..3, 3..4].map(|channels| {
        let samples = |pixels: &DynamicImage| -> Vec<f64> {
            pixels
                .to_rgba16()
                .pixels()
                .flat_map(|p| &p.0[channels.clone()])
                .map(|&s| s.into())
                .collect()
        };
        decibels(65535.0 * 65535.0, &samples(original), &samples(fetched))
    })
}

/// A PNG of `scene` with one more chunk before its pixels.
pub fn with_chunk(colour: ColorType, name: [u8; 4], body: &[u8]) -> Vec<u8> {
    let pixels = scene(colour);
    let mut out = Vec::new();
    let mut encoder = png::Encoder::new(&mut out, pixels.width(), pixels.height());
    encoder.set_color(if colour.has_color() {
        png::ColorType::Rgb
    } else {
        png::ColorType::Grayscale
    });
    let mut writer = encoder.write_header().unwrap();
    writer.write_chunk(png::chunk::ChunkType(name), body).unwrap();
    writer.write_image_data(pixels.as_bytes()).unwrap();
    writer.finish().unwrap();
    out
}

#[test]
fn every_pixel_type_meets_its_level_and_is_written_without_a_second_loss() {
    use ColorType::*;
    let held = [
        (L8, "webp tif bmp pgm ppm pnm pam"),
        (La8, "webp pam"),
        (Rgb8, "webp tif bmp ppm pnm pam"),
        (Rgba8, "webp tif pam"),
        (L16, "tif pgm ppm pnm pam"),
        (La16, "pam"),
        (Rgb16, "tif ppm pnm pam"),
        (Rgba16, "tif pam"),
    ];
    for ((colour, held), encode) in
        held.into_iter().flat_map(|case| PICTURE_CODECS.map(|encode| (case, encode)))
    {
        let original = scene(colour);
        let source = save(&scene(colour), ImageFormat::Png);
        let encoded = encode(&source, level(35)).unwrap();
        let write = |extension| media::decode(Kind::Image, &encoded).unwrap().into_file(extension);
        let fetched = open(&write(None).bytes);
        let found = psnr(&original, &fetched).into_iter().fold(f64::INFINITY, f64::min);
        assert!(fetched.color() == colour, "{colour:?}: {found} dB");
        assert!((35.0..36.0).contains(&found), "{colour:?}: {found} dB");
        let quality = media::quality(Kind::Image, &source, &write(None).bytes).unwrap();
        assert!((quality - found).abs() < 1e-9);
        for asked in ["webp", "tif", "bmp", "pgm", "ppm", "pnm", "pam", "jpg"] {
            let file = write(Some(asked));
            assert_eq!(
                file.extension,
                if held.contains(asked) { asked } else { "png" },
                "{colour:?}"
            );
            assert!(open(&file.bytes).to_rgba16() == fetched.to_rgba16(), "{colour:?} as {asked}");
        }
    }
}

#[test]
fn every_format_is_read() {
    use ImageFormat::*;
    for (format, colour) in [Jpeg, WebP, Tiff, Bmp, Pnm]
        .into_iter()
        .flat_map(|f| [(f, ColorType::Rgb8), (f, ColorType::L8)])
    {
        let source = save(&scene(colour), format);
        let fetched = open(&fetch(&source, 30, None).1.bytes);
        // The JPEG decoder of this test rounds differently.
        let least = if format == Jpeg { 29.98 } else { 30.0 };
        assert!(psnr(&open(&source), &fetched)[0] >= least, "{format:?}");
        assert!(format == WebP || fetched.color() == colour, "{format:?}");
    }
}

#[test]
fn the_lowest_and_highest_levels_hold_on_thin_pictures() {
    for (width, height, db) in [(1, 1, 30), (1, 300, 5), (300, 1, 45), (33, 31, 90)] {
        let original = open(&media::sample_picture(2, width, height).unwrap());
        for (_, fetched) in fetch_each(&save(&original, ImageFormat::Tiff), db) {
            assert!(psnr(&original, &open(&fetched.bytes))[0] >= db.into());
        }
    }
}

/// A PNG that is to be turned by a quarter, with a profile.
pub fn tagged() -> (Vec<u8>, Vec<u8>) {
    let curve = (0..200u16).flat_map(|x| (x * x).to_be_bytes());
    let profile: Vec<u8> = b"head curv\0\0\0\0\0\0\0\xc8"
        .iter()
        .copied()
        .chain(curve)
        .chain(*b"curv\0\0\0\0\xff\0\0\0abc")
        .collect();
    let mut source = Vec::new();
    let mut encoder = PngEncoder::new(&mut source);
    encoder.set_icc_profile(profile.clone()).unwrap();
    encoder
        .set_exif_metadata(
            b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x06\0\0\0\0\0\0\0".to_vec(),
        )
        .unwrap();
    scene(ColorType::Rgb8).write_with_encoder(encoder).unwrap();
    (source, profile)
}

#[test]
fn orientation_and_profile_are_kept() {
    let (source, profile) = tagged();
    for asked in ["png", "webp", "tiff", "bmp"] {
        let file = fetch(&source, 30, Some(asked)).1;
        let reader = ImageReader::new(Cursor::new(&file.bytes)).with_guessed_format().unwrap();
        let mut decoder = reader.into_decoder().unwrap();
        if asked == "tiff" {
            let png = fetch(&file.bytes, 30, None).1.bytes;
            let found = PngDecoder::new(Cursor::new(png)).unwrap().icc_profile().unwrap();
            assert_eq!(found.as_ref(), Some(&profile));
        } else if asked != "bmp" {
            assert_eq!(decoder.icc_profile().unwrap().as_ref(), Some(&profile), "{asked}");
            assert_eq!(decoder.orientation().unwrap(), Orientation::Rotate90);
        }
        let mut shown = open(&file.bytes);
        shown.apply_orientation(decoder.orientation().unwrap());
        assert!(psnr(&scene(ColorType::Rgb8).rotate90(), &shown)[0] >= 30.0, "{asked}");
    }
    let fetched = fetch(&with_chunk(ColorType::L8, *b"gAMA", b"\0\0\xb1\x8f"), 30, None).1;
    assert!(fetched.bytes.windows(8).any(|chunk| chunk == b"gAMA\0\0\xb1\x8f"));
}

#[test]
fn what_would_be_lost_is_left_to_be_sent_exactly() {
    let mut pages = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut pages).unwrap();
    for _ in 0..2 {
        encoder
            .write_image::<tiff::encoder::colortype::Gray8>(57, 40, scene(ColorType::L8).as_bytes())
            .unwrap();
    }
    let jpeg = save(&scene(ColorType::Rgb8), ImageFormat::Jpeg);
    let with_second_picture = |class: u8| {
        let index =
            b"\xff\xe2\0\x40MPF\0MM\0*\0\0\0\x08\0\x01\xb0\x02\0\x07\0\0\0\x20\0\0\0\x1a\0\0\0\0";
        [&jpeg[..2], index, &[0; 17], &[class], &[0; 14], &jpeg[2..]].concat()
    };
    let files = [
        pages.into_inner(),
        with_chunk(ColorType::Rgb8, *b"acTL", b"\0\0\0\x02\0\0\0\0"),
        with_chunk(ColorType::L8, *b"tRNS", b"\0\x07"),
        save(&scene(ColorType::L8), ImageFormat::Pnm).repeat(2),
        [b"P5 50 50 100\n".as_slice(), &[7; 2500]].concat(),
        b"P5 60000 60000 255\n".to_vec(),
        jpeg[..jpeg.len() - 40].to_vec(),
        with_second_picture(2),
    ];
    for (case, file) in files.iter().enumerate() {
        assert_eq!(media::encode(Kind::Image, file, level(30)), None, "case {case}");
    }
    assert!(media::encode(Kind::Image, &with_second_picture(1), level(30)).is_some(), "a preview");
}

#[test]
fn an_exact_picture_is_converted_only_when_its_format_differs() {
    let source = save(&scene(ColorType::Rgba8), ImageFormat::Png);
    let converted = media::convert_image(&source, "TIFF").unwrap();
    assert!(converted.extension == "tiff");
    assert!(open(&converted.bytes) == open(&source));
    for (file, extension) in
        [(&source[..], "png"), (&source, "jpg"), (&source[..99], "webp"), (b"text", "png")]
    {
        assert_eq!(media::convert_image(file, extension), None);
    }
    assert!(media::writes_image("WebP"));
    assert!(!media::writes_image("jpeg"));
}

#[test]
fn sample_pictures_depend_on_the_seed_alone() {
    let picture = |seed| media::sample_picture(seed, 24, 16).unwrap();
    assert!(picture(0) == picture(0));
    assert!(picture(0) != picture(6));
    assert_eq!(
        [media::sample_picture(0, 0, 9), media::sample_picture(0, 9000, 9000)],
        [None, None]
    );
}
