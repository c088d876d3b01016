//! What only the wavelet codec promises.

use image::{DynamicImage, GrayImage, ImageFormat, Luma};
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
    lwpir_codecs::internal::limit_cores(1);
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

#[test]
fn a_later_version_of_the_format_is_refused() {
    let mut encoded =
        media::encode_wavelet(&media::sample_picture(1, 40, 40).unwrap(), level(30)).unwrap();
    assert_eq!((encoded[0] >> 7, encoded[1]), (1, 2));
    encoded[1] = 3;
    assert!(media::decode(Kind::Image, &encoded).unwrap_err().to_string().contains("unknown form"));
}
