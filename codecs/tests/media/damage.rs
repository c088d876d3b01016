//! Seeded mutations of encodings and of source files: an error or a file, and never a panic.

use image::{ColorType, ImageFormat};
use lwpir_codecs::internal::piece::{self, Coding};
use lwpir_codecs::media::{self, Kind};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::pictures::{save, scene};
use crate::signals::{doubles, tones, wav};
use crate::vectors::vectors;
use crate::{PICTURE_CODECS, level};

/// Changes a few bytes, mostly among the first `head`, where the sizes and settings are.
fn mutate(bytes: &[u8], head: usize, rng: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let reach = if rng.random_bool(0.6) { bytes.len().min(head) } else { bytes.len() };
        let flip = if rng.random() { rng.random() } else { 1 << rng.random_range(0..8) };
        bytes[rng.random_range(0..reach)] ^= flip;
    }
    bytes
}

#[test]
fn a_mutated_encoding_is_refused_or_gives_a_file() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for (name, kind, encoded, _) in vectors() {
        let mut refused = 0;
        for round in 0..700 {
            let Ok(decoded) = media::decode(kind, &mutate(&encoded, 24, &mut rng)) else {
                refused += 1;
                continue;
            };
            let extension = ["png", "webp", "tif", "bmp", "pnm"][round % 5];
            assert_eq!(
                Kind::detect(&decoded.into_file(Some(extension)).bytes),
                Some(kind),
                "{name}"
            );
        }
        assert!(refused > 200, "{name}: only {refused} were refused");
    }
}

/// A client only checks the decoys. If that passed what decoding refuses, a failure would show which
/// file was wanted.
#[test]
fn checking_a_wavelet_piece_agrees_with_decoding_it() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let coding = Coding::Wavelet(level(30));
    for (name, _, encoded, _) in vectors().filter(|(name, ..)| name.contains("wavelet")) {
        let mut passed = 0;
        for _ in 0..400 {
            let piece = [&[3], &mutate(&encoded, 24, &mut rng)[..]].concat();
            let passes = piece::check(&piece, 1 << 20, coding).is_ok();
            assert_eq!(passes, piece::decode(&piece, 1 << 20, coding).is_ok(), "{name}");
            passed += usize::from(passes);
        }
        assert!((1..400).contains(&passed), "{name}: {passed} passed");
    }
}

#[test]
fn missing_and_trailing_bytes_are_refused() {
    for (name, kind, encoded, _) in vectors() {
        for length in 0..encoded.len() {
            assert!(media::decode(kind, &encoded[..length]).is_err(), "{name}, cut to {length}");
        }
        for extra in [1, 4] {
            assert!(
                media::decode(kind, &[&encoded[..], &[0; 4][..extra]].concat()).is_err(),
                "{name}"
            );
        }
    }
}

#[test]
fn bombs_are_refused_by_their_claimed_size() {
    let bombs: [(Kind, &[u8]); 5] = [
        // 65535 × 65535 pixels.
        (Kind::Image, b"\x01\xff\xff\x03\xff\xff\x03\x02\x03\x60"),
        // 8192 × 8192 pixels of colour, as wavelets.
        (Kind::Image, b"\x81\x02\x80\x40\x80\x40\x02\x03\x60"),
        // 2^28 frames of sound, and an array of 2^14 × 2^14 bytes.
        (Kind::Signal, b"\x10\x80\x80\x80\x80\x01\0\0\0"),
        (Kind::Signal, b"\x01|u1\x02\x80\x80\x01\x80\x80\x01\0\0\0"),
        // A head of 4 GiB.
        (Kind::Signal, b"\0\xff\xff\xff\xff\x0f\x01\0"),
    ];
    for (kind, bomb) in bombs {
        let error = media::decode(kind, bomb).unwrap_err().to_string();
        assert!(error.contains("size limit") || error.contains("claims more"), "{error}");
    }
}

#[test]
fn a_mutated_source_is_sent_exactly_or_meets_its_level() {
    use ImageFormat::*;
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let small = scene(ColorType::Rgb8).crop_imm(0, 12, 12, 8);
    let pictures = [Png, Jpeg, WebP, Tiff, Bmp, Pnm].map(|format| save(&small, format));
    let signals = [wav(2, 2, &tones(64, 9000.0), b""), doubles("(8, 8)", &tones(64, 9000.0))];
    let mut coded = 0;
    for source in pictures.iter().chain(&signals) {
        let kind = Kind::detect(source).unwrap();
        for round in 0..40 {
            let source = mutate(source, 80, &mut rng);
            let encoded = match kind {
                Kind::Image => PICTURE_CODECS[round % 2](&source, level(20)),
                Kind::Signal => media::encode(kind, &source, level(20)),
            };
            let Some(encoded) = encoded else { continue };
            let fetched = media::decode(kind, &encoded).unwrap().into_file(None);
            assert!(media::quality(kind, &source, &fetched.bytes).unwrap() >= 20.0);
            coded += 1;
        }
    }
    assert!(coded > 30, "only {coded} were coded");
}
