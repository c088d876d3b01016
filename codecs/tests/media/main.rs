//! The media codecs through their public interface.
#![cfg(feature = "media")]

mod damage;
mod hidden_parts;
mod metadata;
mod pictures;
mod signals;
mod vectors;

use lwpir_codecs::media::{self, Decibels, File, Kind};

fn level(db: u8) -> Decibels {
    Decibels::try_from(db).unwrap()
}

/// The size of the encoding, and the file that it gives.
fn fetch(source: &[u8], db: u8, extension: Option<&str>) -> (usize, File) {
    let kind = Kind::detect(source).unwrap();
    let encoded = media::encode(kind, source, level(db)).expect("the file should gain");
    (encoded.len(), media::decode(kind, &encoded).unwrap().into_file(extension))
}

/// How many dB the mean squared difference lies below `power`.
fn decibels(power: f64, original: &[f64], fetched: &[f64]) -> f64 {
    assert_eq!(original.len(), fetched.len());
    let error: f64 = original.iter().zip(fetched).map(|(a, b)| (a - b).powi(2)).sum();
    10.0 * (power * original.len() as f64 / error).log10()
}
