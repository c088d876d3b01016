//! Pictures, sound and arrays, coded to a level of PSNR or SNR.
//!
//! Without the `media` cargo feature this module keeps its interface, but codes nothing.
//!
//! ```
//! use lwpir_codecs::media::{self, Decibels, Kind};
//!
//! # if !media::AVAILABLE { return Ok(()); }
//! let original = media::sample_picture(1, 96, 64).expect("the size is within the limits");
//! let level = Decibels::at_least(35.0).expect("the ladder goes up to 90 dB");
//!
//! // `None` would mean that the file should be sent as it is.
//! let encoded = media::encode_wavelet(&original, level).expect("a landscape gains");
//! let copy = media::decode(Kind::Image, &encoded)?.into_file(Some("png"));
//!
//! assert!(encoded.len() < original.len() / 4);
//! assert!(media::quality(Kind::Image, &original, &copy.bytes) >= Some(35.0));
//! # Ok::<(), lwpir_codecs::DecodeError>(())
//! ```

mod decibels;
mod kind;
pub(crate) mod parallel;
#[cfg(feature = "media")]
mod picture;
#[cfg(feature = "media")]
mod search;
#[cfg(feature = "media")]
mod signal;
#[cfg(feature = "media")]
mod spread;
#[cfg(feature = "media")]
mod states;
#[cfg(feature = "media")]
mod transform;
#[cfg(feature = "media")]
mod wire;
#[cfg(not(feature = "media"))]
mod without_media;

use std::panic::{UnwindSafe, catch_unwind};

pub use decibels::Decibels;
pub use kind::Kind;
#[cfg(not(feature = "media"))]
use without_media::{landscape, picture, signal};

use crate::DecodeError;
#[cfg(feature = "media")]
use crate::sample_picture::landscape;

/// Whether this build has the media codecs.
pub const AVAILABLE: bool = cfg!(feature = "media");

/// The largest source, and the largest encoding. Larger files are sent exactly.
pub const MAX_FILE_BYTES: u64 = 64 << 20;

/// The most samples (pixels × channels) in a picture that [`encode`] codes: 26 megapixels of colour.
/// Both ends check it before they allocate, so a small file cannot claim unbounded memory.
pub const MAX_SAMPLES: u64 = 80_000_000;

/// The most samples in a picture that [`encode_wavelet`] codes, checked likewise: 53 megapixels of
/// colour.
pub const MAX_WAVELET_SAMPLES: u64 = 160_000_000;

/// The most samples in a signal, checked likewise: [`MAX_FILE_BYTES`] of 16-bit sound.
pub const MAX_SIGNAL_SAMPLES: u64 = 1 << 25;

/// Covers the rounding of whoever measures the level again, even in single precision.
const SAFETY_DB: f64 = 0.001;

/// How a picture's pixels are coded.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Av1,
    Wavelet,
}

/// A picture or signal that [`decode`] accepted.
#[derive(Debug)]
pub struct Decoded(Content);

#[derive(Debug)]
enum Content {
    Picture(Box<picture::Picture>),
    Signal(File),
}

/// An ordinary file, ready to be written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct File {
    /// Its content.
    pub bytes: Vec<u8>,
    /// The extension of its format, in lower case and without the dot. It is the one asked for,
    /// unless that format could not be written.
    pub extension: &'static str,
}

impl Decoded {
    /// Writes a picture in the format that `extension` asks for, with no second loss; or as PNG, where
    /// that format is unknown or cannot hold it. A signal comes back in its own container.
    ///
    /// This cannot fail, for a failure would tell the server which file was wanted.
    pub fn into_file(self, extension: Option<&str>) -> File {
        match self.0 {
            Content::Picture(picture) => picture.into_file(extension),
            Content::Signal(file) => file,
        }
    }
}

/// The smallest encoding found of `source` that meets `level`, as checked by decoding it. It runs on
/// the calling thread, and always gives the same bytes.
///
/// A picture becomes AV1, which every release decodes. [`encode_wavelet`] is far quicker.
///
/// None if the file should be sent exactly: it does not decode, is over a limit, holds something that
/// would be lost, or gains nothing.
pub fn encode(kind: Kind, source: &[u8], level: Decibels) -> Option<Vec<u8>> {
    encode_with(source, level, |db| match kind {
        Kind::Image => picture::encode(source, db, Method::Av1),
        Kind::Signal => signal::encode(source, db),
    })
}

/// As [`encode`] for a picture, but with the wavelet codec, which clients of protocol 1 cannot decode.
/// A large picture is shared among the idle cores. The bytes do not depend on their number.
pub fn encode_wavelet(source: &[u8], level: Decibels) -> Option<Vec<u8>> {
    encode_with(source, level, |db| picture::encode(source, db, Method::Wavelet))
}

fn encode_with(
    source: &[u8],
    level: Decibels,
    encode: impl FnOnce(f64) -> Option<Vec<u8>> + UnwindSafe,
) -> Option<Vec<u8>> {
    if source.len() as u64 > MAX_FILE_BYTES {
        return None;
    }
    let db = f64::from(level.get()) + SAFETY_DB;
    without_panic(move || encode(db)).filter(|encoded| encoded.len() < source.len())
}

/// Decodes what [`encode`] or [`encode_wavelet`] wrote, to the same samples on every platform. The
/// input may be hostile.
///
/// # Errors
///
/// If `encoded` is damaged or claims a size over the limits, or if [`AVAILABLE`] is false.
pub fn decode(kind: Kind, encoded: &[u8]) -> Result<Decoded, DecodeError> {
    if encoded.len() as u64 > MAX_FILE_BYTES {
        return Err(DecodeError::new("a picture or signal is over the size limit"));
    }
    Ok(Decoded(match kind {
        Kind::Image => Content::Picture(Box::new(picture::decode(encoded)?)),
        Kind::Signal => Content::Signal(signal::decode(encoded)?),
    }))
}

/// Fails exactly when [`decode`] does, but keeps no samples.
pub(crate) fn check(kind: Kind, encoded: &[u8]) -> Result<(), DecodeError> {
    match kind {
        Kind::Image if encoded.len() as u64 <= MAX_FILE_BYTES => picture::check(encoded),
        _ => decode(kind, encoded).map(drop),
    }
}

/// Rewrites a picture that was sent exactly, as [`Decoded::into_file`] would. None if its bytes should
/// be kept: it has that format already, does not decode, or holds something that would be lost; or
/// [`writes_image`] is false.
pub fn convert_image(original: &[u8], extension: &str) -> Option<File> {
    without_panic(|| picture::convert(original, extension))
}

/// Whether `extension` names a picture format that this build writes without loss.
pub fn writes_image(extension: &str) -> bool {
    picture::writes(extension)
}

/// The PSNR or SNR of `fetched` in dB; infinite when the files or their samples are equal. For a
/// picture with alpha, it is the lower of the colour's and the alpha's. None if the files cannot be
/// compared.
///
/// These are the usual measures. Where an offset or an outlier would make them easy to meet,
/// [`encode`] asks for more, and this figure then lies well above the level.
pub fn quality(kind: Kind, original: &[u8], fetched: &[u8]) -> Option<f64> {
    if original == fetched {
        return Some(f64::INFINITY);
    }
    without_panic(|| match kind {
        Kind::Image => picture::psnr(original, fetched),
        Kind::Signal => signal::snr(original, fetched),
    })
}

/// The Gaussian rate-distortion function, in bytes: the least that any codec needs at an SNR of `db`,
/// for as many independent Gaussian samples as `source` has, with their mean and variance.
pub fn gaussian_bytes(source: &[u8], db: f64) -> Option<f64> {
    signal::gaussian_bytes(source, db)
}

/// A generated landscape as a PNG, different for each seed. None if the size is empty or over the limit.
pub fn sample_picture(seed: u64, width: u32, height: u32) -> Option<Vec<u8>> {
    picture::suits(Method::Av1, width, height, 3).then(|| landscape(seed, width, height))?
}

/// A bug that a strange file finds in another crate's reader or encoder costs only that file's saving.
fn without_panic<T>(work: impl FnOnce() -> Option<T> + UnwindSafe) -> Option<T> {
    catch_unwind(work).ok()?
}
