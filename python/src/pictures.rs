//! What Python does with a fetched file's bytes.

use std::path::PathBuf;

use lwpir_client::{Decibels, Destination, Error, Fetch, Goal, Kind};
use lwpir_codecs::media;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::Failure;

/// The samples, their NumPy type, and the height, width and channels.
type Pixels<'py> = (Bound<'py, PyBytes>, &'static str, (u32, u32, u8));

#[pyfunction]
pub fn pixels<'py>(py: Python<'py>, file: &[u8]) -> PyResult<Pixels<'py>> {
    let picture = py.detach(|| image::load_from_memory(file)).map_err(|error| {
        let cause = format!("this is no picture, WAV or NumPy file that lwpir can read: {error}");
        Failure::new_err(("unsupported", cause))
    })?;
    let channels = picture.color().channel_count();
    let sample_type = match picture.color().bytes_per_pixel() / channels {
        1 => "uint8",
        2 => "uint16",
        _ => "float32",
    };
    let shape = (picture.height(), picture.width(), channels);
    Ok((PyBytes::new(py, picture.as_bytes()), sample_type, shape))
}

/// Writes `file` whole or not at all. With `convert`, it is a picture that takes the format of `path`.
/// If the extension of `path` then names another format than the file has, it returns the file's.
#[pyfunction]
pub fn save(
    py: Python<'_>,
    file: &[u8],
    path: PathBuf,
    force: bool,
    convert: bool,
) -> PyResult<Option<&'static str>> {
    let written = py.detach(|| write(file, path, force, convert));
    written.map_err(|error| crate::failure(lwpir::embedded::Failure::from(error)))
}

fn write(
    file: &[u8],
    path: PathBuf,
    force: bool,
    convert: bool,
) -> Result<Option<&'static str>, Error> {
    // Under a picture's goal, at any level, the destination refuses a lossy format.
    let goal = match Decibels::ladder().next().filter(|_| convert) {
        Some(level) => Goal::Media { kind: Kind::Image, level, leakage: 1.0 },
        None => Goal::exact(1.0),
    };
    let destination = Destination::file(&Fetch::new("", goal), path, force)?;
    let extension = destination.extension().filter(|_| convert);
    let converted = extension.and_then(|extension| media::convert_image(file, &extension));
    let content = converted.as_ref().map_or(file, |converted| &converted.bytes);
    destination.write(content)?;
    Ok(destination.conflicting_format(content))
}
