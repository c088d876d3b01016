//! Screenshots and other drawings, which a lossless coder shrinks well.

use image::{DynamicImage, ImageFormat, Rgb, RgbImage, Rgba, RgbaImage};
use lwpir_codecs::media;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::pictures::{open, psnr, save};
use crate::{fetch, fetch_each, level};

/// More than the header of an encoding takes.
const HEADER_BYTES: usize = 16;

/// Lines of text in 40 letters of 8 × 12 pixels, whose edges have many shades.
fn page(width: u32, height: u32) -> RgbImage {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut shade = || [255, 255, 255, 0, rng.random()][rng.random_range(0..5)];
    let letters: [[u8; 96]; 40] = std::array::from_fn(|_| std::array::from_fn(|_| shade()));
    let text = Vec::from_iter((0..width * height / 96).map(|_| rng.random_range(0..40)));
    RgbImage::from_fn(width, height, |x, y| {
        let letter: usize = text[(y / 16 * (width / 8) + x / 8) as usize];
        Rgb([*letters[letter].get((y % 16 * 8 + x % 8) as usize).unwrap_or(&255); 3])
    })
}

fn lossless_bytes(picture: &RgbImage) -> usize {
    zstd::bulk::compress(picture, 19).unwrap().len() + HEADER_BYTES
}

fn as_file(picture: impl Into<DynamicImage>) -> Vec<u8> {
    save(&picture.into(), ImageFormat::Tiff)
}

#[test]
fn a_screenshot_never_takes_more_than_its_pixels_in_zstd() {
    let page = page(320, 240);
    for db in [30, 40, 90] {
        let (bytes, copy) = fetch(&as_file(page.clone()), db, None);
        assert!(bytes <= lossless_bytes(&page), "{bytes} bytes at {db} dB");
        assert!(psnr(&page.clone().into(), &open(&copy.bytes))[0] >= db.into());
    }
}

#[test]
fn a_screenshot_gains_from_a_lower_level_in_both_codecs_and_always_has_the_same_bytes() {
    let page = page(160, 160);
    let source = as_file(page.clone());
    for (bytes, _) in fetch_each(&source, 35) {
        assert!(bytes < lossless_bytes(&page) * 9 / 10, "{bytes} of {}", lossless_bytes(&page));
    }
    let encode = || media::encode_wavelet(&source, level(35));
    assert_eq!(encode(), encode());
}

/// An excerpt would take such a picture for a photograph.
#[test]
fn a_repeated_pattern_never_takes_more_than_its_pixels_in_zstd() {
    let tile = open(&media::sample_picture(1, 64, 512).unwrap()).into_rgb8();
    let pattern = RgbImage::from_fn(1024, 512, |x, y| tile[(x % 64, y)]);
    let (bytes, _) = fetch(&as_file(pattern.clone()), 50, None);
    assert!(bytes <= lossless_bytes(&pattern), "{bytes} of {}", lossless_bytes(&pattern));
}

#[test]
fn a_gradient_beside_text_gets_no_bands() {
    let mut page = page(320, 240);
    for (_, y, pixel) in page.enumerate_pixels_mut().filter(|&(x, ..)| x >= 288) {
        *pixel = Rgb([y as u8, 100, 200]);
    }
    let copy = open(&fetch(&as_file(page.clone()), 30, None).1.bytes).into_rgb8();
    assert!(copy != page);
    assert!((0..240).all(|y| copy[(300, y)] == page[(300, y)]));
}

#[test]
fn the_visible_part_of_a_drawing_meets_the_level_by_itself() {
    let page = page(320, 240);
    let cut_out = RgbaImage::from_fn(640, 240, |x, y| match page.get_pixel_checked(x, y) {
        Some(&Rgb([red, green, blue])) => Rgba([red, green, blue, 255]),
        None => Rgba([0; 4]),
    });
    let copy = open(&fetch(&as_file(cut_out), 35, None).1.bytes).crop_imm(0, 0, 320, 240);
    assert!(psnr(&page.into(), &copy)[0] >= 35.0);
}
