use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::wrong_bits;

fn level(distortion: f64) -> Level {
    Level::at_most(distortion).unwrap()
}

fn uniform(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Encodes, checks that the result is within the level, and returns its size.
fn checked_size(source: &[u8], level: Level, seed: u32) -> usize {
    let encoded = encode(source, level, seed);
    let decoded = decode(&encoded, source.len()).unwrap();
    assert_eq!(decoded.len(), source.len());
    let most = level.distortion() * 8.0 * source.len() as f64 + 1e-6;
    assert!(wrong_bits(source, &decoded) as f64 <= most, "{} bytes at {level:?}", source.len());
    encoded.len()
}

fn mean_rate(len: usize, level: Level, trials: u32) -> f64 {
    let sizes = (0..trials).map(|seed| checked_size(&uniform(len, seed.into()), level, seed));
    sizes.sum::<usize>() as f64 / f64::from(trials) / len as f64
}

fn limit(d: f64) -> f64 {
    1.0 + d * d.log2() + (1.0 - d) * (1.0 - d).log2()
}

#[test]
fn every_length_and_level_comes_back_within_the_level() {
    for level in Level::ladder() {
        for len in (0..=34).chain([127, 128, 129, 137, 263, 1000, 2049, 4095]) {
            checked_size(&uniform(len, 1), level, len as u32);
        }
    }
    checked_size(&uniform(1 << 20, 1), level(0.001), 1);
    checked_size(&uniform((1 << 19) + 1, 1), level(0.5), 1);
}

#[test]
fn any_number_of_kept_bytes_comes_back_within_the_level() {
    let source = uniform(301, 2);
    for kept_bytes in 0..=source.len() {
        let encoded = encode_with(&source, level(0.125), 2, kept_bytes, SimdPath::new());
        assert!(wrong_bits(&source, &decode(&encoded, 301).unwrap()) <= 301);
    }
}

#[test]
fn long_pieces_are_close_to_the_limit_at_any_length() {
    for (distortion, most) in [(0.01, 1.01), (0.05, 1.01), (0.1, 1.013), (0.2, 1.02), (0.3, 1.03)] {
        for len in [36_001, 50_000, 65_535, 65_536, 65_537] {
            let over = mean_rate(len, level(distortion), 2) / limit(distortion);
            assert!(1.0 < over, "{over} for {len} bytes at {distortion}");
            assert!(over < most, "{over} for {len} bytes at {distortion}");
        }
    }
}

#[test]
fn whitening_makes_any_source_cost_what_a_uniform_one_does() {
    let planned = level(0.2).cost(8 * 20_000).rate * 20_000.0;
    for source in [vec![0; 20_000], b"polar".repeat(4000)] {
        assert!((checked_size(&source, level(0.2), 3) as f64 / planned - 1.0).abs() < 0.01);
    }
}

#[test]
fn the_planned_rate_is_the_measured_one() {
    for level in Level::ladder() {
        for (len, trials) in [(3001, 40), (11_000, 12), (50_000, 4)] {
            // At high levels corrections are rare and dear, so the mean takes longer to settle.
            let trials = if level.distortion() > 0.35 { 5 * trials } else { trials };
            let planned = level.cost(8 * len as u64).rate;
            let measured = mean_rate(len, level, trials);
            // Near one half a piece is a few bytes, and whole bytes count.
            let slack = 0.003 * planned + 2.0 / len as f64;
            assert!((planned - measured).abs() < slack, "{level:?}, {len}: {planned}, {measured}");
        }
    }
}

#[test]
fn planned_rates_lie_between_the_limit_and_one_and_fall_with_the_level() {
    for bits in [0, 1, 64, 100, 4000, 1 << 19, (8 << 20) + 8, 1 << 40, u64::MAX] {
        let mut last = 1.0;
        for level in Level::ladder() {
            let rate = level.cost(bits).rate;
            assert!(limit(level.distortion()) < rate, "{level:?}, {bits}: {rate}");
            assert!(rate <= last, "{level:?}, {bits}: {rate}");
            // On short files the tables are coarser than a step of the ladder.
            last = if bits < 1 << 19 { 1.0 } else { rate };
        }
    }
}

#[test]
fn every_simd_path_writes_the_same_bytes() {
    for (len, distortion) in [(5, 0.2), (777, 0.001), (9001, 0.03), (20_000, 0.2), (9001, 0.47)] {
        let source = uniform(len, 4);
        let level = level(distortion);
        for (name, path) in simd_paths() {
            let encoded = encode_with(&source, level, 4, budget::kept_bytes(level, len), path);
            assert!(encoded == encode(&source, level, 4), "{name}, {len} bytes at {distortion}");
        }
    }
}

#[test]
fn check_agrees_with_decode_on_damaged_pieces() {
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let mut accepted = 0;
    for seed in 0..5000 {
        let len = rng.random_range(0..200);
        let mut encoded = encode(&uniform(len, seed), level(0.1), 5);
        let damaged = rng.random_range(0..encoded.len().min(9));
        encoded[damaged] ^= 1 << rng.random_range(0..8);
        let decoded = decode(&encoded, len).map(|bytes| assert_eq!(bytes.len(), len));
        assert_eq!(check(&encoded, len), decoded);
        accepted += u32::from(decoded.is_ok());
    }
    assert!((500..4500).contains(&accepted), "{accepted}");
}

#[test]
fn refusals_name_their_cause() {
    let cause = |encoded: &[u8], len| decode(encoded, len).unwrap_err().to_string();
    assert!(cause(&[0; 3], 10).contains("cut short"));
    assert!(cause(&[0; 4], 10).contains("cut short"));
    assert!(cause(&[0, 0, 0, 0, 0, 2, 7, 7], 1).contains("more bits"));
    assert!(cause(&[0, 0, 0, 0, 0, 2, 7], 10).contains("more or fewer bytes"));
    assert!(cause(&[0, 0, 0, 0, 0, 2, 7, 7, 7], 10).contains("more or fewer bytes"));
    assert!(cause(&[0; 16], usize::MAX).contains("1 MiB"));
}

fn digest(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex()[..16].to_owned()
}

/// A change here breaks the format.
#[test]
fn decoding_matches_the_vectors() {
    let small = [1, 2, 3, 4, 2, 0xa2, 0x0c, 3, 0xde, 0xad, 0x42];
    let expected = [250, 245, 47, 191, 133, 219, 106, 154, 95, 188, 153];
    assert_eq!(decode(&small, 11).unwrap(), expected);

    // The length, the kept bytes, and the digest. Kept byte i is i² mod 251.
    let vectors = [
        (8, 3, "bcc2413db8db47fa"),
        (100, 37, "4fe9a79b91f1fe60"),
        (4099, 4000, "60ab2fc1f338b412"),
        (50_000, 26_900, "5fe228016fcf4416"),
        (65_536, 8000, "9c7de7dbcdb6ee78"),
        (1 << 20, 300_000, "1c8ab617a9ee680f"),
    ];
    let decoded = vectors.map(|(len, kept_bytes, _)| {
        let mut encoded = vec![1, 2, 3, 4, 0];
        leb128::write(kept_bytes, &mut encoded);
        encoded.extend((0..kept_bytes).map(|i| (i * i % 251) as u8));
        (len, kept_bytes, digest(&decode(&encoded, len).unwrap()))
    });
    assert_eq!(decoded, vectors.map(|(len, kept, digest)| (len, kept, digest.to_owned())));
}

/// A change here keeps the format, but old and new servers no longer send the same bytes.
#[test]
fn encoding_matches_the_vectors() {
    let encoded = [(1000, 0.01), (50_000, 0.1), (65_536, 0.33)]
        .map(|(len, distortion)| digest(&encode(&uniform(len, 6), level(distortion), 6)));
    assert_eq!(encoded, ["b11d48c66dc00929", "7e7e1ebf3984e8b3", "f879865c0dbbc09a"]);
}
