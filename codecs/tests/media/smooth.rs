//! Smooth pictures, on which a small error shows.

use image::{ImageFormat, Rgb, RgbImage};
use lwpir_codecs::media::{self, Kind};

use crate::pictures::{open, save};
use crate::{Encode, PICTURE_CODECS, level};

/// A step of two in 255 is about the least that can be seen in a smooth area.
const VISIBLE: f64 = 2.0;

/// The mean error of each channel in 16 rows and 200 columns, for each such tile, row by row.
fn tile_errors(original: &RgbImage, copy: &RgbImage) -> Vec<Vec<f64>> {
    let columns = original.width() as usize / 200 * 3;
    let mut tiles = vec![vec![0.0; columns]; original.height() as usize / 16];
    for ((x, y, wanted), found) in original.enumerate_pixels().zip(copy.pixels()) {
        for channel in 0..3 {
            let error = f64::from(found[channel]) - f64::from(wanted[channel]);
            tiles[y as usize / 16][x as usize / 200 * 3 + channel] += error / (16.0 * 200.0);
        }
    }
    tiles
}

fn assert_flawless(encode: Encode, width: u32, height: u32, db: u8) {
    let sky = |x: u32, y: u32| [40 + y / 20, 80 + y * 6 / 100, 160 + x * 3 / 100];
    let original = RgbImage::from_fn(width, height, |x, y| Rgb(sky(x, y).map(|s| s as u8)));
    let encoded = encode(&save(&original.clone().into(), ImageFormat::Pnm), level(db)).unwrap();
    let copy = media::decode(Kind::Image, &encoded).unwrap().into_file(Some("ppm"));
    let tiles = tile_errors(&original, &open(&copy.bytes).into_rgb8());

    // The tile between two others may hold the rows in which one stripe fades into the next.
    let pairs = tiles.windows(3).flat_map(|rows| rows[0].iter().zip(&rows[2]));
    let line = pairs.map(|(above, below)| (above - below).abs()).fold(0.0, f64::max);
    let blotch = tiles.concat().into_iter().map(f64::abs).fold(0.0, f64::max);
    let case = format!("{width} × {height} at {db} dB: {line}, {blotch}, {} bytes", encoded.len());
    assert!(line < VISIBLE, "{case}");
    assert!(blotch < VISIBLE, "{case}");
    assert!(encoded.len() as u32 <= width * height / 400, "{case}");
}

#[test]
fn a_picture_of_two_stripes_has_no_line_and_no_blotches() {
    for db in [20, 35] {
        assert_flawless(media::encode_wavelet, 2400, 2000, db);
    }
}

#[test]
fn a_small_picture_has_no_blotches_in_either_codec() {
    for encode in PICTURE_CODECS {
        assert_flawless(encode, 600, 480, 35);
    }
}
