//! Chooses how a layer is coded: as a lossy frame, or as [plain] samples where that is smaller.
//!
//! A layer's encoding is a frame after its length. If that is empty, plain samples follow.

use super::layer::{Layer, Shape, Target, peak};
use super::measure::Measure;
use super::{av1, plain, wavelet};
use crate::DecodeError;
use crate::media::Method;
use crate::media::wire::{Reader, put_bytes};

/// The shortest encoding found that meets `target`, as measured on its decoded samples. `alpha` is
/// the picture's, if it has one and the layer is its colour.
pub(super) fn encode(
    layer: &Layer,
    alpha: Option<&[u16]>,
    method: Method,
    target: Target,
) -> Vec<u8> {
    if layer.has_one_value() {
        return plain::exact(layer);
    }
    let measure = Measure::new(&layer.samples, layer.deep, alpha);
    let frame = match method {
        Method::Av1 => av1::best_frame(layer, &measure, target),
        Method::Wavelet => wavelet::best_frame(layer, &measure, target),
    };
    let rounded = plain::rounded(layer, &measure, target.db);
    let Some(best) = frame.map(with_length).into_iter().chain(rounded).min_by_key(Vec::len) else {
        return plain::exact(layer);
    };
    plain::shorter_than(best.len(), layer, &measure, target.db).unwrap_or(best)
}

fn with_length(frame: Vec<u8>) -> Vec<u8> {
    let mut encoded = Vec::new();
    put_bytes(&mut encoded, &frame);
    encoded
}

/// As [`encode`], but exactly if any pixel is wholly clear or wholly opaque. The least error would
/// make the one visible and the other translucent.
pub(super) fn encode_alpha(layer: &Layer, method: Method, target: Target) -> Vec<u8> {
    let ends = [0, layer.peak()];
    let has_ends = layer.samples.iter().any(|sample| ends.contains(sample));
    if has_ends { plain::exact(layer) } else { encode(layer, None, method, target) }
}

pub(super) fn decode(
    reader: &mut Reader,
    shape: Shape,
    deep: bool,
    method: Method,
) -> Result<Layer, DecodeError> {
    let samples = match (reader.bytes()?, method) {
        ([], _) => plain::decode(reader, shape, deep)?,
        (frame, Method::Av1) => av1::decode(frame, shape, deep),
        (frame, Method::Wavelet) => {
            let mut samples = vec![0; shape.pixels() * shape.planes()];
            wavelet::decode(frame, shape, peak(deep), Some(&mut samples))?;
            Some(samples)
        }
    };
    let samples = samples.ok_or_else(|| DecodeError::new("the picture's pixels do not decode"))?;
    Ok(Layer { shape, deep, samples })
}

/// Fails exactly when [`decode`] does. Otherwise a damaged picture would fail only the fetch that
/// wants it, and so show the server which that is.
pub(super) fn check(
    reader: &mut Reader,
    shape: Shape,
    deep: bool,
    method: Method,
) -> Result<(), DecodeError> {
    let has_frame = !Reader(reader.0).bytes()?.is_empty();
    match method {
        Method::Wavelet if has_frame => wavelet::decode(reader.bytes()?, shape, peak(deep), None),
        Method::Wavelet | Method::Av1 => decode(reader, shape, deep, method).map(drop),
    }
}
