//! A layer as plain samples in zstd. That beats a transform on a drawing or a screenshot, where the
//! same few shapes come again and again.

use std::io::Write;

use super::layer::{Layer, Shape};
use super::measure::Measure;
use super::palette;
use crate::DecodeError;
use crate::media::wire::{Reader, put_bytes, put_number, put_packed};

/// The length of the empty frame that announces plain samples.
const NO_FRAME: u8 = 0;
const QUICK_LEVEL: i32 = 1;
const THOROUGH_LEVEL: i32 = 19;
/// A drawing is a layer that the quick level shrinks so many times.
const DRAWING_RATIO: usize = 4;
/// Its quick size must also be within this. The thorough level takes seconds for each MiB of it.
const MAX_DRAWING_BYTES: usize = 2 << 20;
/// With more effort and fewer colours, a drawing may become so many times smaller than its quick size.
const MAX_DRAWING_GAIN: usize = 8;
/// The same for any other layer.
const MAX_OTHER_GAIN: usize = 2;
/// zstd may need this much more room than it fills.
const SPARE_BYTES: usize = 1024;

/// Steps to which 16-bit samples may be rounded. Where a wider one would do, a frame is smaller.
const ROUNDING_STEPS: std::ops::Range<u32> = 2..128;
const MAX_ROUNDING_TRIALS: usize = 8;

/// The encoding of `layer` without loss.
pub(super) fn exact(layer: &Layer) -> Vec<u8> {
    let is_worth_effort =
        !layer.has_one_value() && quick_size(layer, drawing_limit(layer)).is_some();
    let thorough = is_worth_effort.then(|| thorough(layer, drawing_limit(layer))).flatten();
    thorough.unwrap_or_else(|| ordinary(layer))
}

/// An encoding of under `limit` bytes that meets the level `db`, if one is found. It is never longer
/// than [`exact`].
pub(super) fn shorter_than(
    limit: usize,
    layer: &Layer,
    measure: &Measure,
    db: f64,
) -> Option<Vec<u8>> {
    // A photograph passes these sizes within its first rows, so it pays little for the attempt.
    let as_drawing = drawing_limit(layer).min(MAX_DRAWING_GAIN * limit);
    let size = quick_size(layer, as_drawing.max(MAX_OTHER_GAIN * limit))?;
    if size > drawing_limit(layer) {
        return Some(ordinary(layer)).filter(|exact| exact.len() < limit);
    }
    let reduced = palette::reduce(layer, measure, db).and_then(|copy| thorough(&copy, limit));
    thorough(layer, reduced.as_ref().map_or(limit, Vec::len)).or(reduced)
}

/// A 16-bit layer with its samples rounded as coarsely as the level `db` allows. An AV1 frame has
/// only 12 bits, which are too few where the picture uses a sliver of its range.
pub(super) fn rounded(layer: &Layer, measure: &Measure, db: f64) -> Option<Vec<u8>> {
    // Rounding to a step has the mean squared error step² / 12.
    let widest = 12f64.sqrt() * measure.allowed_error(db);
    let steps = std::iter::successors(Some(widest as u32), |step| Some(step * 19 / 20));
    let samples = steps
        .take(MAX_ROUNDING_TRIALS)
        .take_while(|step| layer.deep && ROUNDING_STEPS.contains(step))
        .map(|step| round_to(step, &layer.samples))
        .find(|copy| measure.margin(copy, db) >= 0.0)?;
    Some(exact(&Layer { samples, ..*layer }))
}

fn round_to(step: u32, samples: &[u16]) -> Vec<u16> {
    let round = |sample: u32| ((sample + step / 2) / step * step).min(u16::MAX.into()) as u16;
    samples.iter().map(|&sample| round(sample.into())).collect()
}

/// Reads what follows the empty frame. None if it has too few samples.
pub(super) fn decode(
    reader: &mut Reader,
    shape: Shape,
    deep: bool,
) -> Result<Option<Vec<u16>>, DecodeError> {
    let length = length_in_bytes(shape, deep);
    let bytes = Some(reader.packed(length)?).filter(|bytes| bytes.len() == length);
    Ok(bytes.map(|bytes| match deep {
        true => bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect(),
        false => bytes.into_iter().map(u16::from).collect(),
    }))
}

fn length_in_bytes(shape: Shape, deep: bool) -> usize {
    shape.pixels() * shape.planes() * (1 + usize::from(deep))
}

fn to_bytes(samples: &[u16], deep: bool) -> Vec<u8> {
    match deep {
        true => samples.iter().flat_map(|sample| sample.to_le_bytes()).collect(),
        false => samples.iter().map(|&sample| sample as u8).collect(),
    }
}

/// The largest quick size at which `layer` is taken for a drawing.
fn drawing_limit(layer: &Layer) -> usize {
    MAX_DRAWING_BYTES.min(length_in_bytes(layer.shape, layer.deep) / DRAWING_RATIO)
}

/// What the quick level makes of the samples. None as soon as that passes `limit`.
fn quick_size(layer: &Layer, limit: usize) -> Option<usize> {
    let mut encoder = zstd::Encoder::new(Vec::new(), QUICK_LEVEL).ok()?;
    encoder.set_pledged_src_size(Some(length_in_bytes(layer.shape, layer.deep) as u64)).ok()?;
    for samples in layer.samples.chunks(1 << 16) {
        encoder.write_all(&to_bytes(samples, layer.deep)).ok()?;
        if encoder.get_ref().len() > limit {
            return None;
        }
    }
    Some(encoder.finish().ok()?.len()).filter(|&size| size <= limit)
}

fn ordinary(layer: &Layer) -> Vec<u8> {
    let mut encoded = vec![NO_FRAME];
    put_packed(&mut encoded, &to_bytes(&layer.samples, layer.deep));
    encoded
}

/// As [`ordinary`], with more effort. None unless it takes under `limit` bytes.
fn thorough(layer: &Layer, limit: usize) -> Option<Vec<u8>> {
    let bytes = to_bytes(&layer.samples, layer.deep);
    // zstd gives up when the buffer is full, which saves the rest of a hopeless attempt.
    let mut frame = vec![0; limit + SPARE_BYTES];
    let length = zstd::bulk::compress_to_buffer(&bytes, &mut frame, THOROUGH_LEVEL).ok()?;
    let mut encoded = vec![NO_FRAME];
    put_number(&mut encoded, bytes.len());
    put_bytes(&mut encoded, &frame[..length]);
    // A frame as long as the samples would be read as the samples themselves.
    (encoded.len() < limit.min(bytes.len())).then_some(encoded)
}
