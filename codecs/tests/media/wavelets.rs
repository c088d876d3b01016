//! What only the wavelet codec promises.

use image::{DynamicImage, GrayImage, ImageFormat, Luma, Rgb, RgbImage};
use lwpir_codecs::media::{self, Decibels, Kind};

use crate::pictures::{open, psnr, save};
use crate::signals::gaussian;
use crate::{fetch, level};

#[test]
fn every_level_of_the_ladder_is_met() {
    let original = open(&media::sample_picture(4, 75, 50).unwrap());
    let source = save(&original, ImageFormat::Tiff);
    for db in Decibels::ladder().map(Decibels::get) {
        let found = psnr(&original, &open(&fetch(&source, db, None).1.bytes))[0];
        let most = if (33..=55).contains(&db) { f64::from(db) + 0.5 } else { f64::INFINITY };
        assert!((db.into()..=most).contains(&found), "{found} dB for {db}");
    }
}

/// No codec can take less than log2(deviation / error) bits a sample, and rounding each sample alone
/// takes 0.25 more.
#[test]
fn gaussian_noise_is_coded_near_its_rate_distortion_function() {
    let noise = gaussian(256 * 256, 1);
    let grey = |x: u32, y: u32| Luma([(128.0 + 25.0 * noise[(256 * y + x) as usize]) as u8]);
    let source = save(&GrayImage::from_fn(256, 256, grey).into(), ImageFormat::Tiff);
    let bits = 8.0 * fetch(&source, 35, None).0 as f64 / 65536.0;
    let bound = (25.0 / (255.0 / 10f64.powf(35.0 / 20.0))).log2();
    assert!((bound..bound + 0.2).contains(&bits), "{bits} bits against {bound}");
}

#[test]
fn a_picture_of_two_stripes_has_the_same_bytes_on_one_core_and_no_seam() {
    let wave = |x: u32, y: u32| (f64::from(x) / 50.0).sin() * (f64::from(y) / 37.0).cos();
    let original =
        GrayImage::from_fn(2100, 1500, |x, y| Luma([(128.0 + 100.0 * wave(x, y)) as u8]));
    let source = save(&DynamicImage::from(original.clone()), ImageFormat::Tiff);
    let encoded = media::encode_wavelet(&source, level(45)).unwrap();
    media::limit_cores(1);
    assert_eq!(media::encode_wavelet(&source, level(45)).unwrap(), encoded);

    let copy = media::decode(Kind::Image, &encoded).unwrap().into_file(Some("pgm"));
    let copy = open(&copy.bytes).into_luma8();
    let error = |y| {
        let squares =
            (0..2100).map(|x| f64::from(original[(x, y)][0].abs_diff(copy[(x, y)][0])).powi(2));
        squares.sum::<f64>() / 2100.0
    };
    let mean = (0..1500).map(error).sum::<f64>() / 1500.0;
    assert!(mean <= 255.0 * 255.0 / 10f64.powf(4.5));
    assert!(
        (750..800).all(|y| error(y) < 3.0 * mean),
        "{:?} {mean}",
        Vec::from_iter((750..800).map(error))
    );
}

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

/// A step of two in 255 is about the least that can be seen in a smooth area.
#[test]
fn a_smooth_picture_has_no_line_and_no_blotches() {
    for (width, height, db) in [(2400, 2000, 35), (2400, 2000, 30), (1200, 800, 35)] {
        let sky = |x: u32, y: u32| Rgb([40 + y / 20, 80 + y * 6 / 100, 160 + x * 3 / 100]);
        let original = RgbImage::from_fn(width, height, |x, y| Rgb(sky(x, y).0.map(|s| s as u8)));
        let source = save(&DynamicImage::from(original.clone()), ImageFormat::Pnm);
        let (bytes, copy) = fetch(&source, db, Some("ppm"));
        let tiles = tile_errors(&original, &open(&copy.bytes).into_rgb8());

        // The tile between two others may hold the rows in which one stripe fades into the next.
        let pairs = tiles.windows(3).flat_map(|rows| rows[0].iter().zip(&rows[2]));
        let line = pairs.map(|(above, below)| (above - below).abs()).fold(0.0, f64::max);
        let blotch = tiles.concat().into_iter().map(f64::abs).fold(0.0, f64::max);
        let case = format!("{width} × {height} at {db} dB: {line}, {blotch}, {bytes} bytes");
        assert!(line < 2.0, "{case}");
        assert!(blotch < 2.0, "{case}");
        assert!(bytes as u32 <= width * height / 1000, "{case}");
    }
}

#[test]
fn a_later_version_of_the_format_is_refused() {
    let mut encoded =
        media::encode_wavelet(&media::sample_picture(1, 40, 40).unwrap(), level(30)).unwrap();
    assert_eq!((encoded[0] >> 7, encoded[1]), (1, 2));
    encoded[1] = 3;
    assert!(media::decode(Kind::Image, &encoded).unwrap_err().to_string().contains("unknown form"));
}
