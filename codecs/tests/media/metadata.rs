//! Orientation, resolution and colour space are kept wherever a file stores them, and a file that
//! holds more than a picture is sent exactly.

use std::io::Cursor;

use image::{ColorType, ImageDecoder, ImageFormat, ImageReader};
use lwpir_codecs::media::{self, Kind};
use moxcms::ColorProfile;
use tiff::encoder::colortype::RGB8;
use tiff::encoder::{Rational, TiffEncoder, TiffValue};
use tiff::tags::Tag;

use crate::pictures::{save, scene, with_chunk};
use crate::{fetch, level};

const ASCII: u16 = 2;
const SHORT: u16 = 3;
const LONG: u16 = 4;
const FRACTION: u16 = 5;
const XMP_LABEL: &[u8] = b"http://ns.adobe.com/xap/1.0/\0";

fn plain(format: ImageFormat) -> Vec<u8> {
    save(&scene(ColorType::Rgb8), format)
}

/// A directory of fields, each a tag, a type, a count, and a value or its offset.
fn directory(fields: &[(u16, u16, u32, u32)]) -> Vec<u8> {
    let mut out = (fields.len() as u16).to_le_bytes().to_vec();
    for (tag, kind, count, value) in fields {
        out.extend([tag, kind].map(|number| number.to_le_bytes()).concat());
        out.extend([count, value].map(|number| number.to_le_bytes()).concat());
    }
    [out, vec![0; 4]].concat()
}

/// EXIF data in which part `n` starts at the offset 8 + 100 n.
fn exif(parts: &[Vec<u8>]) -> Vec<u8> {
    let mut out = b"II*\0\x08\0\0\0".to_vec();
    for part in parts {
        out.extend(part.iter().chain(&[0; 100]).take(100));
    }
    out
}

fn turned_exif(kind: u16, orientation: u32) -> Vec<u8> {
    exif(&[directory(&[(274, kind, 1, orientation)])])
}

fn labelled(exif: &[u8]) -> Vec<u8> {
    [b"Exif\0\0", exif].concat()
}

/// A JPEG with these segments in place of its JFIF header.
fn jpeg(segments: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let mut out = vec![0xff, 0xd8];
    for (marker, body) in segments {
        out.extend([&[0xff, *marker], &(body.len() as u16 + 2).to_be_bytes()[..], body].concat());
    }
    [&out, &plain(ImageFormat::Jpeg)[20..]].concat()
}

fn jfif(unit: u8, across: u16, down: u16) -> Vec<u8> {
    let sides = [across, down].map(u16::to_be_bytes).concat();
    jpeg(&[(0xe0, [b"JFIF\0\x01\x01", &[unit][..], &sides, &[0, 0]].concat())])
}

fn png(name: &[u8; 4], body: &[&[u8]]) -> Vec<u8> {
    with_chunk(ColorType::Rgb8, *name, &body.concat())
}

fn png_with_size(unit: u8, across: u32, down: u32) -> Vec<u8> {
    png(b"pHYs", &[&across.to_be_bytes(), &down.to_be_bytes(), &[unit]])
}

/// A PNG with `bytes` in a text, as ImageMagick writes them.
fn png_with_raw_profile(kind: &str, bytes: &[u8]) -> Vec<u8> {
    let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let text = format!("\n{kind}\n{:8}\n{}\n{}\n", bytes.len(), &digits[..72], &digits[72..]);
    let packed = fdeflate::compress_to_vec(text.as_bytes());
    png(b"zTXt", &[b"Raw profile type ", kind.as_bytes(), b"\0\0", &packed])
}

/// A WebP in the extended form, with one more chunk.
fn webp(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let flags = if name == b"EXIF" { 8 } else { 4 };
    let head = [b"WEBPVP8X\x0a\0\0\0", &[flags, 0, 0, 0, 56, 0, 0, 39, 0, 0][..]].concat();
    let chunk = [name, &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat();
    let form = [&head, &plain(ImageFormat::WebP)[12..], &chunk].concat();
    [b"RIFF", &(form.len() as u32).to_le_bytes(), &form[..]].concat()
}

fn tiff<V: TiffValue>(fields: impl IntoIterator<Item = (u16, V)>, unit: u16) -> Vec<u8> {
    let mut out = Vec::new();
    let mut encoder = TiffEncoder::new(Cursor::new(&mut out)).unwrap();
    let mut image = encoder.new_image::<RGB8>(57, 40).unwrap();
    image.encoder().write_tag(Tag::ResolutionUnit, unit).unwrap();
    for (tag, value) in fields {
        image.encoder().write_tag(Tag::from_u16_exhaustive(tag), value).unwrap();
    }
    image.write_data(scene(ColorType::Rgb8).as_bytes()).unwrap();
    out
}

fn tiff_with_size(unit: u16, across: u32, down: u32) -> Vec<u8> {
    tiff([(282, Rational { n: across, d: 1 }), (283, Rational { n: down, d: 1 })], unit)
}

fn bmp_with(at: usize, bytes: &[u8], colour: ColorType) -> Vec<u8> {
    let mut file = save(&scene(colour), ImageFormat::Bmp);
    file[at..at + bytes.len()].copy_from_slice(bytes);
    file
}

fn decoder(file: &[u8]) -> impl ImageDecoder {
    ImageReader::new(Cursor::new(file)).with_guessed_format().unwrap().into_decoder().unwrap()
}

/// The pixels to a metre across and down, and whether they have that unit.
fn size_in_png(file: &[u8]) -> Option<(u32, u32, bool)> {
    let size = png::Decoder::new(Cursor::new(file)).read_info().unwrap().info().pixel_dims?;
    Some((size.xppu, size.yppu, size.unit == png::Unit::Meter))
}

#[test]
fn every_way_of_storing_an_orientation_is_read() {
    let turned = turned_exif(SHORT, 6);
    let other = turned_exif(SHORT, 3);
    let attribute: &[u8] = b"<rdf:Description tiff:Orientation=\"6\"/>";
    let element: &[u8] = b"<tiff:Orientation>6</tiff:Orientation>";
    let files = [
        jpeg(&[(0xe1, labelled(&turned)), (0xe1, labelled(&other))]),
        jpeg(&[(0xe1, labelled(&turned_exif(LONG, 6)))]),
        jpeg(&[(0xe1, [XMP_LABEL, attribute].concat())]),
        jpeg(&[(0xe1, labelled(&exif(&[directory(&[])]))), (0xe1, [XMP_LABEL, element].concat())]),
        jpeg(&[(0xe1, [XMP_LABEL, b"tiff:Orientation='3'"].concat()), (0xe1, labelled(&turned))]),
        webp(b"EXIF", &labelled(&turned)),
        webp(b"XMP ", attribute),
        png(b"eXIf", &[&labelled(&turned)]),
        png(b"iTXt", &[b"XML:com.adobe.xmp\0\0\0\0\0", element]),
        png(b"iTXt", &[b"XML:com.adobe.xmp\0\x01\0en\0\0", &fdeflate::compress_to_vec(element)]),
        png_with_raw_profile("exif", &labelled(&turned)),
        png(b"orNT", &[&[6]]),
        tiff([(274, 6u32)], 1),
        tiff([(700, attribute)], 1),
    ];
    for (case, file) in files.iter().enumerate() {
        let fetched = fetch(file, 20, None).1.bytes;
        assert_eq!(decoder(&fetched).orientation().unwrap().to_exif(), 6, "case {case}");
    }
}

#[test]
fn every_way_of_storing_a_resolution_is_read() {
    let in_exif = exif(&[
        directory(&[(282, FRACTION, 1, 108), (283, FRACTION, 1, 108)]),
        [600u32, 2].map(u32::to_le_bytes).concat(),
    ]);
    let in_photoshop =
        [&b"Photoshop 3.0\08BIM\x03\xed\0\0\0\0\0\x10"[..], &[1, 44, 0, 0, 0, 1, 0, 1].repeat(2)];
    let files = [
        jfif(1, 300, 300),
        jfif(2, 118, 118),
        jpeg(&[(0xe1, labelled(&in_exif))]),
        jpeg(&[(0xed, in_photoshop.concat())]),
        jpeg(&[(
            0xe1,
            [XMP_LABEL, b"tiff:XResolution=\"3000/10\" tiff:YResolution=\"300/1\""].concat(),
        )]),
        png_with_size(1, 11811, 11811),
        webp(b"EXIF", &in_exif),
        tiff_with_size(2, 300, 300),
        tiff_with_size(3, 118, 118),
        bmp_with(38, &11811u32.to_le_bytes().repeat(2), ColorType::Rgb8),
    ];
    for (case, file) in files.iter().enumerate() {
        // 300 pixels to an inch are 11,811 to a metre.
        assert_eq!(
            size_in_png(&fetch(file, 20, None).1.bytes),
            Some((11811, 11811, true)),
            "case {case}"
        );
    }
    assert_eq!(size_in_png(&fetch(&jfif(0, 1, 1), 20, None).1.bytes), None);
}

#[test]
fn every_format_with_a_place_for_the_resolution_gets_it() {
    for asked in ["webp", "tif", "bmp"] {
        let fetched = fetch(&jfif(1, 1200, 1200), 20, Some(asked)).1;
        let png = media::convert_image(&fetched.bytes, "png").unwrap().bytes;
        assert_eq!((fetched.extension, size_in_png(&png)), (asked, Some((47244, 47244, true))));
    }
}

#[test]
fn an_unusual_resolution_is_sent_exactly_and_survives_conversion() {
    let cases = [
        (tiff_with_size(2, 204, 98), (8031, 3858, true)),
        (tiff_with_size(3, 25_000, 25_000), (2_500_000, 2_500_000, true)),
        (jfif(0, 2, 1), (1_000_000, 500_000, false)),
    ];
    for (file, size) in cases {
        assert_eq!(media::encode(Kind::Image, &file, level(20)), None);
        assert_eq!(size_in_png(&media::convert_image(&file, "png").unwrap().bytes), Some(size));
    }
    // TIFF gets turned pixels, so the two sides change places.
    let jfif = b"JFIF\0\x01\x01\x01\0\xcc\0\x62\0\0".to_vec();
    let turned = jpeg(&[(0xe0, jfif), (0xe1, labelled(&turned_exif(SHORT, 6)))]);
    let converted = media::convert_image(&turned, "tif").unwrap().bytes;
    let mut fields = tiff::decoder::Decoder::new(Cursor::new(converted)).unwrap();
    let sides =
        [Tag::XResolution, Tag::YResolution].map(|tag| fields.get_tag_u32_vec(tag).unwrap());
    assert_eq!(sides, [[98, 1], [204, 1]]);
}

#[test]
fn every_way_of_naming_adobe_rgb_gives_its_profile() {
    let camera = |space: u32, index: &[u8; 4]| {
        let exif = exif(&[
            directory(&[(0x8769, LONG, 1, 108)]),
            directory(&[(0xa001, SHORT, 1, space), (0xa005, LONG, 1, 208)]),
            directory(&[(1, ASCII, 4, u32::from_le_bytes(*index))]),
        ]);
        jpeg(&[(0xe1, labelled(&exif))])
    };
    let numbers: [u32; 8] = [31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000];
    let fractions = numbers.map(|n| Rational { n, d: 100_000 });
    let adobe = ColorProfile::new_adobe_rgb().encode().unwrap();
    let files = [
        (camera(0xffff, b"R03\0"), "png"),
        (camera(2, b"R98\0"), "png"),
        (tiff([(318, &fractions[..2]), (319, &fractions[2..])], 1), "png"),
        (png_with_raw_profile("icc", &adobe), "png"),
        (png(b"cHRM", &[&numbers.map(u32::to_be_bytes).concat()]), "webp"),
    ];
    for (case, (file, asked)) in files.iter().enumerate() {
        let profile = decoder(&fetch(file, 20, Some(asked)).1.bytes).icc_profile().unwrap();
        let green = ColorProfile::new_from_slice(&profile.unwrap()).unwrap().green_colorant;
        // The X and Y of green in Adobe's specification. Those of sRGB are 0.385 and 0.717.
        assert!((green.x - 0.20528).hypot(green.y - 0.62567) < 0.001, "case {case}: {green:?}");
    }
    let srgb = fetch(&camera(1, b"R98\0"), 20, None).1.bytes;
    assert_eq!(decoder(&srgb).icc_profile().unwrap(), None);
}

#[test]
fn no_colour_chunk_can_stop_a_picture_from_being_written() {
    let chunks: [(&[u8; 4], &[u8]); 5] = [
        (b"cHRM", &[0; 32]),
        (b"cHRM", &[0, 0, 0, 1].repeat(8)),
        (b"gAMA", &[0; 4]),
        (b"cICP", &[9, 16, 0, 1]),
        (b"cICP", &[2, 200, 0, 1]),
    ];
    for (name, body) in chunks {
        assert_eq!(fetch(&png(name, &[body]), 20, Some("tif")).1.extension, "tif");
    }
}

#[test]
fn a_file_that_holds_more_than_a_picture_is_neither_coded_nor_converted() {
    let video: &[u8] = b"\0\0\0\x18ftypmp42 and so on";
    let with_video = |format| [&plain(format), video].concat();
    let files = [
        with_video(ImageFormat::Jpeg),
        with_video(ImageFormat::Png),
        with_video(ImageFormat::WebP),
        with_video(ImageFormat::Bmp),
        [&plain(ImageFormat::Tiff), scene(ColorType::Rgb8).as_bytes()].concat(),
        plain(ImageFormat::Jpeg).repeat(2),
        tiff([(270, "ImageJ=1.53\nunit=micron\n")], 1),
        tiff([(42113, "-9999")], 1),
        tiff([(301, &[7u16; 256][..])], 1),
        jpeg(&[(0xe1, b"FLIR\0\x01\0\0FFF".to_vec())]),
        jpeg(&[(0xe3, vec![7; 20_000])]),
        jpeg(&[(0xe1, [XMP_LABEL, b"GPano:ProjectionType=\"equirectangular\""].concat())]),
        jpeg(&[(0xe2, b"ICC_PROFILE\0\x01\x02the first of two parts".to_vec())]),
        png(b"sCAL", &[b"\x010.5\x000.5"]),
        png(b"npTc", &[&[0; 32]]),
        png(b"tEXt", &[b"mxfile\0<diagram/>"]),
        webp(b"PSAI", b"layers"),
        bmp_with(70, b"\0\0\0\0\x01\x02", ColorType::Rgba8),
    ];
    for (case, file) in files.iter().enumerate() {
        assert_eq!(media::encode(Kind::Image, file, level(20)), None, "case {case}");
        assert_eq!(media::convert_image(file, "pam"), None, "case {case}");
    }
}

#[test]
fn captions_padding_and_previews_do_not_make_a_picture_exact() {
    let list = [[0; 16], [1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]].concat();
    let index = [&b"MPF\0"[..], &exif(&[directory(&[(0xb002, 7, 32, 108)]), list])].concat();
    let with_preview = [jpeg(&[(0xe2, index)]), vec![0; 9], plain(ImageFormat::Jpeg)].concat();
    let files = [
        [plain(ImageFormat::Jpeg), vec![0; 500]].concat(),
        [&plain(ImageFormat::Jpeg)[..], b"Image_UTC_Data1700000000000SEFH\x24\0\0\0SEFT"].concat(),
        jpeg(&[(0xfe, b"A caption".to_vec()), (0xea, b"AROT\0 a camera's note".to_vec())]),
        png(b"tEXt", &[b"Author\0Somebody"]),
        tiff([(270, "A caption"), (305, "A program")], 1),
        save(&scene(ColorType::Rgba8), ImageFormat::Bmp),
        with_preview.clone(),
    ];
    for (case, file) in files.iter().enumerate() {
        assert!(media::encode(Kind::Image, file, level(20)).is_some(), "case {case}");
    }
    assert_eq!(
        media::encode(Kind::Image, &[&with_preview[..], b"a video"].concat(), level(20)),
        None
    );
}
