//! The media codecs through their public interface.
#![cfg(feature = "media")]

mod damage;
mod drawings;
mod hidden_parts;
mod metadata;
mod pictures;
mod signals;
mod smooth;
mod vectors;
mod wavelets;

use lwpir_codecs::media::{self, Decibels, File, Kind};

fn level(db: u8) -> Decibels {
    Decibels::try_from(db).unwrap()
}

type Encode = fn(&[u8], Decibels) -> Option<Vec<u8>>;
const PICTURE_CODECS: [Encode; 2] =
    [|source, level| media::encode(Kind::Image, source, level), media::encode_wavelet];

/// As [`fetch`], for a picture under each of its codecs.
fn fetch_each(source: &[u8], db: u8) -> [(usize, File); 2] {
    PICTURE_CODECS.map(|encode| {
        let encoded = encode(source, level(db)).expect("the file should gain");
        (encoded.len(), media::decode(Kind::Image, &encoded).unwrap().into_file(None))
    })
}

/// The size of the encoding under the best codec, and the file that it gives.
fn fetch(source: &[u8], db: u8, extension: Option<&str>) -> (usize, File) {
    let kind = Kind::detect(source).unwrap();
    let encoded = match kind {
        Kind::Image => media::encode_wavelet(source, level(db)),
        Kind::Signal => media::encode(kind, source, level(db)),
    };
    let encoded = encoded.expect("the file should gain");
    (encoded.len(), media::decode(kind, &encoded).unwrap().into_file(extension))
}

/// How many dB the mean squared difference lies below `power`.
fn decibels(power: f64, original: &[f64], fetched: &[f64]) -> f64 {
    assert_eq!(original.len(), fetched.len());
    let error: f64 = original.iter().zip(fetched).map(|(a, b)| (a - b).powi(2)).sum();
    10.0 * (power * original.len() as f64 / error).log10()
}
