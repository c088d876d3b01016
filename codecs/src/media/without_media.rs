//! Stands in for the codecs in a build without the `media` feature.

use super::File;
use crate::DecodeError;

fn missing() -> DecodeError {
    DecodeError::new("it is a picture or signal, and this build lacks the `media` feature")
}

pub(super) fn landscape(_: u64, _: u32, _: u32) -> Option<Vec<u8>> {
    None
}

pub(super) mod picture {
    use super::{DecodeError, File};
    use crate::media::Method;

    #[derive(Debug)]
    pub struct Picture(std::convert::Infallible);

    impl Picture {
        pub fn into_file(self, _: Option<&str>) -> File {
            match self.0 {}
        }
    }

    pub fn encode(_: &[u8], _: f64, _: Method) -> Option<Vec<u8>> {
        None
    }

    pub fn decode(_: &[u8]) -> Result<Picture, DecodeError> {
        Err(super::missing())
    }

    pub fn check(_: &[u8]) -> Result<(), DecodeError> {
        Err(super::missing())
    }

    pub fn convert(_: &[u8], _: &str) -> Option<File> {
        None
    }

    pub fn writes(_: &str) -> bool {
        false
    }

    pub fn psnr(_: &[u8], _: &[u8]) -> Option<f64> {
        None
    }

    pub fn suits(_: Method, _: u32, _: u32, _: u8) -> bool {
        false
    }
}

pub(super) mod signal {
    pub use super::picture::psnr as snr;
    use super::{DecodeError, File};

    pub fn encode(_: &[u8], _: f64) -> Option<Vec<u8>> {
        None
    }

    pub fn decode(_: &[u8]) -> Result<File, DecodeError> {
        Err(super::missing())
    }

    pub fn gaussian_bytes(_: &[u8], _: f64) -> Option<f64> {
        None
    }
}
