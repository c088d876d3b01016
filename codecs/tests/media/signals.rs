use std::f64::consts::TAU;

use lwpir_codecs::media::{self, Kind};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{decibels, fetch, level};

/// A file with the 128-byte head that NumPy writes.
pub fn npy(descr: &str, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
    b"\x93NUMPY\x01\0\x76\0"
        .iter()
        .copied()
        .chain(format!("{text:117}\n").bytes())
        .chain(data)
        .collect()
}

pub fn doubles(shape: &str, values: &[f64]) -> Vec<u8> {
    npy("<f8", shape, values.iter().flat_map(|value| value.to_le_bytes()))
}

pub fn read_doubles(file: &[u8]) -> Vec<f64> {
    file[128..].as_chunks().0.iter().copied().map(f64::from_le_bytes).collect()
}

/// Integer samples of `bytes` bytes at 8 kHz, then the chunks of `tail`.
pub fn wav(channels: u8, bytes: u8, samples: &[f64], tail: &[u8]) -> Vec<u8> {
    let bias = if bytes == 1 { 128 } else { 0 };
    let encode =
        |&sample: &f64| (sample as i32 + bias).to_le_bytes().into_iter().take(bytes.into());
    let data: Vec<u8> = samples.iter().flat_map(encode).collect();
    let number = |value: usize| (value as u32).to_le_bytes();
    let frame = channels * bytes;
    let size = number(36 + data.len() + tail.len());
    let rates = [number(8000), number(8000 * usize::from(frame))].concat();
    let format = [&[1, 0, channels, 0], &rates[..], &[frame, 0, 8 * bytes, 0]].concat();
    [b"RIFF", &size[..], b"WAVEfmt \x10\0\0\0", &format, b"data", &number(data.len()), &data, tail]
        .concat()
}

pub fn read_wav(data: &[u8], bytes: usize) -> Vec<f64> {
    let value = |sample: &[u8]| {
        let top = if bytes == 1 {
            f64::from(sample[0]) - 128.0
        } else {
            (sample[bytes - 1] as i8).into()
        };
        sample[..bytes - 1].iter().rev().fold(top, |value, &byte| value * 256.0 + f64::from(byte))
    };
    data.chunks(bytes).map(value).collect()
}

pub fn gaussian(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut uniform = || 1.0 - rng.random::<f64>();
    (0..count).map(|_| (-2.0 * uniform().ln()).sqrt() * (TAU * uniform()).cos()).collect()
}

/// Two tones in a little noise, within ±`peak`.
pub fn tones(count: usize, peak: f64) -> Vec<f64> {
    let tones = |t: f64| 0.6 * (0.11 * t).sin() + 0.3 * (0.47 * t).sin();
    let noise = gaussian(count, 1).into_iter().zip(0..);
    noise.map(|(noise, t)| ((tones(t.into()) + 0.005 * noise) * peak).round()).collect()
}

fn snr(original: &[f64], fetched: &[f64]) -> f64 {
    decibels(original.iter().map(|x| x * x).sum::<f64>() / original.len() as f64, original, fetched)
}

#[test]
fn gaussian_samples_cost_within_a_tenth_of_a_bit_of_the_bound() {
    let values = gaussian(16384, 2);
    let file = doubles("(16384,)", &values);
    for db in [20, 30] {
        let (bytes, fetched) = fetch(&file, db, None);
        let found = snr(&values, &read_doubles(&fetched.bytes));
        let bound = f64::from(db) / 20.0 * 10f64.log2();
        let excess = bytes as f64 / 2048.0 - bound;
        assert!(found >= db.into(), "{found} dB, {excess} bit");
        assert!((0.0..0.1).contains(&excess), "{found} dB, {excess} bit");
        assert!(
            (media::quality(Kind::Signal, &file, &fetched.bytes).unwrap() - found).abs() < 1e-9
        );
        assert!((media::gaussian_bytes(&file, db.into()).unwrap() / 2048.0 - bound).abs() < 1e-3);
    }
}

#[test]
fn embeddings_pay_only_for_the_variance_of_each_dimension() {
    let means = gaussian(48, 5);
    let deviations = (0..48).map(|column| 1.0 + f64::from(column % 4));
    let columns: Vec<(f64, f64)> = means.iter().map(|mean| 3.0 * mean).zip(deviations).collect();
    let noise = gaussian(48 * 500, 6).into_iter().zip(columns.iter().cycle());
    let values: Vec<f64> =
        noise.map(|(noise, (mean, deviation))| mean + deviation * noise).collect();
    let (bytes, fetched) = fetch(&doubles("(500, 48)", &values), 30, None);
    assert!(snr(&values, &read_doubles(&fetched.bytes)) >= 30.0);
    let error = values.iter().map(|x| x * x).sum::<f64>() / 24000.0 / 1000.0;
    let bound: f64 = columns.iter().map(|(_, deviation)| (deviation / error.sqrt()).log2()).sum();
    let excess = bytes as f64 / 3000.0 - bound / 48.0;
    assert!(excess < 0.15, "{excess} bit");
}

#[test]
fn sound_keeps_its_head_and_tail_at_every_depth() {
    for (bytes, tail) in [(1, &b""[..]), (2, b""), (3, b"LIST\x04\0\0\0INFO"), (4, b"")] {
        let samples = tones(3001 * 2, 2f64.powi(8 * i32::from(bytes) - 1));
        let file = wav(2, bytes, &samples, tail);
        let (size, fetched) = fetch(&file, 30, Some("png"));
        let end = file.len() - tail.len();
        assert_eq!(
            (fetched.extension, &fetched.bytes[..44], &fetched.bytes[end..]),
            ("wav", &file[..44], tail)
        );
        assert!(snr(&samples, &read_wav(&fetched.bytes[44..end], bytes.into())) >= 30.0);
        // White noise would take 5 bits a sample.
        assert!(size * 8 < samples.len(), "{size} bytes");
    }
}

#[test]
fn sound_that_was_written_to_a_pipe_arrives_with_its_true_lengths() {
    let samples = tones(2000, 9000.0);
    let finished = wav(1, 2, &samples, b"");
    // The placeholders of ffmpeg, sox, arecord, and a recorder that was interrupted.
    for placeholder in [u32::MAX, 0x7fff_f000, 0x8000_0000, 0] {
        let mut piped = finished.clone();
        piped[4..8].copy_from_slice(&placeholder.saturating_add(36).to_le_bytes());
        piped[40..44].copy_from_slice(&placeholder.to_le_bytes());
        let fetched = fetch(&piped, 20, None).1.bytes;
        let found = snr(&samples, &read_wav(&fetched[44..], 2));
        assert!(fetched[..44] == finished[..44], "{placeholder:x}");
        assert!(found >= 20.0, "{placeholder:x}");
        assert!((media::quality(Kind::Signal, &piped, &fetched).unwrap() - found).abs() < 1e-9);
    }
}

#[test]
fn a_second_channel_that_repeats_the_first_is_nearly_free() {
    let mono: Vec<f64> = gaussian(4000, 3).iter().map(|x| (x * 3000.0).round()).collect();
    let stereo: Vec<f64> = mono.iter().flat_map(|&x| [x, x]).collect();
    let size = |channels, samples| fetch(&wav(channels, 2, samples, b""), 20, None).0 as f64;
    assert!(size(2, &stereo) < 1.15 * size(1, &mono));
}

#[test]
fn every_level_holds_at_every_scale() {
    let values = gaussian(35 * 9, 4);
    for (level, power) in
        media::Decibels::ladder().zip([-1030, -500, 0, 60, 1021].into_iter().cycle())
    {
        let scaled = |values: &[f64], power: i32| -> Vec<f64> {
            values.iter().map(|x| x * 2f64.powi(power / 2) * 2f64.powi(power - power / 2)).collect()
        };
        let source = scaled(&values, power);
        let (_, fetched) = fetch(&doubles("(35, 9)", &source), level.get(), None);
        let found = snr(&scaled(&source, -power), &scaled(&read_doubles(&fetched.bytes), -power));
        assert!(found >= level.get().into(), "{found} dB at {level} and 2^{power}");
    }
}

#[test]
fn nan_and_infinity_survive() {
    let mut values = tones(600, 1000.0);
    values[100..150].fill(f64::NAN);
    (values[0], values[599]) = (f64::INFINITY, f64::NEG_INFINITY);
    let fetched = read_doubles(&fetch(&doubles("(600,)", &values), 25, None).1.bytes);
    let gaps = |values: &[f64]| -> Vec<_> {
        values.iter().map(|x| (!x.is_finite()).then(|| x.to_string())).collect()
    };
    let finite =
        |values: &[f64]| -> Vec<_> { values.iter().copied().filter(|x| x.is_finite()).collect() };
    assert_eq!(gaps(&fetched), gaps(&values));
    assert!(snr(&finite(&values), &finite(&fetched)) >= 25.0);
}

#[test]
fn signals_without_energy_come_back_exactly() {
    for file in [
        doubles("(500,)", &[0.0; 500]),
        doubles("(4,)", &[f64::NAN; 4]),
        wav(1, 1, &[0.0; 500], b""),
    ] {
        assert_eq!(fetch(&file, 20, None).1.bytes, file);
    }
}

#[test]
fn other_files_are_left_to_be_sent_exactly() {
    let sound = wav(1, 2, &tones(500, 9000.0), b"");
    let mut mu_law = wav(1, 1, &tones(500, 100.0), b"");
    mu_law[20] = 7;
    let files = [
        npy("|b1", "(800,)", [1; 800]),
        npy("<c8", "(100,)", [1; 800]),
        npy("<M8[s]", "(100,)", [1; 800]),
        npy("<f8", "(0, 3)", []),
        npy("<f8", "(4294967296, 4294967296)", [1; 800]),
        sound[..sound.len() - 1].to_vec(),
        mu_law,
    ];
    for file in files {
        assert_eq!(media::encode(Kind::Signal, &file, level(20)), None);
    }
}
