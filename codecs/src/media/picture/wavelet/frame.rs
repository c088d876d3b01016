//! A frame is the quantiser, the [`Axes`], and then each [stripe](super::stripe) after its length.
//! Stripes bound the memory, and let several cores share a picture.

use std::ops::Range;

use fearless_simd::Level;

use super::axes::Axes;
use super::layout::Layout;
use super::quantiser::{QUANTISERS, step_of};
use super::stripe::Format;
use crate::DecodeError;
use crate::media::parallel::in_parallel;
use crate::media::picture::layer::{Layer, Shape};
use crate::media::picture::measure::{Errors, Measure};
use crate::media::wire::{Reader, put_bytes, put_number};

/// Of a stripe's copy, only the shared rows are kept, so a large picture is never held twice.
#[derive(Default)]
struct EncodedStripe {
    bytes: Vec<u8>,
    /// Those of the rows that no other stripe has.
    errors: Vec<Errors>,
    first_rows: Vec<u16>,
    last_rows: Vec<u16>,
}

struct ReceivedStripe<'a> {
    samples: Range<usize>,
    rows: usize,
    bytes: &'a [u8],
}

/// A frame, and the errors of what it decodes to.
pub(super) fn encode(
    layer: &Layer,
    axes: &Axes,
    quantiser: i32,
    measure: &Measure,
) -> (Vec<u8>, Vec<Errors>) {
    let format = format_of(axes, layer.shape, layer.peak(), quantiser);
    let layout = Layout::of(layer.shape);
    let stripes =
        in_parallel(layout.stripes(), |stripe| encode_stripe(format, layer, stripe, measure));

    let mut frame = Vec::new();
    put_number(&mut frame, quantiser as usize);
    axes.write(&mut frame);
    let mut errors = Vec::new();
    let mut rows_above = Vec::new();
    for (samples, mut stripe) in layout.stripes().zip(stripes) {
        put_bytes(&mut frame, &stripe.bytes);
        errors.extend(stripe.errors);
        // The level is promised for what a client sees, so shared rows are measured after the fade.
        layout.fade(&rows_above, &mut stripe.first_rows);
        errors.push(measure.errors(samples.start, &stripe.first_rows));
        rows_above = stripe.last_rows;
    }
    (frame, errors)
}

fn format_of(axes: &Axes, shape: Shape, peak: u16, quantiser: i32) -> Format<'_> {
    let step = step_of(quantiser);
    Format { axes, width: shape.width.into(), peak: peak.into(), step, simd: Level::new() }
}

fn encode_stripe(
    format: Format,
    layer: &Layer,
    samples: Range<usize>,
    measure: &Measure,
) -> EncodedStripe {
    let own = Layout::of(layer.shape).unshared(&samples);
    let mut stripe = EncodedStripe::default();
    stripe.bytes = format.encode(&layer.samples[samples.clone()], &mut |at, row| match at {
        _ if at < own.start => stripe.first_rows.extend_from_slice(row),
        _ if at < own.end => stripe.errors.push(measure.errors(samples.start + at, row)),
        _ => stripe.last_rows.extend_from_slice(row),
    });
    stripe
}

/// Decodes `frame` into `samples`. Without those it only checks it, which is quicker.
pub(in crate::media::picture) fn decode(
    frame: &[u8],
    shape: Shape,
    peak: u16,
    samples: Option<&mut [u16]>,
) -> Result<(), DecodeError> {
    let damaged = || DecodeError::new("the picture's pixels do not decode");
    let mut reader = Reader(frame);
    let quantiser = reader.number()? as i32;
    if !QUANTISERS.contains(&quantiser) {
        return Err(damaged());
    }
    let axes = Axes::read(&mut reader, shape.planes())?;
    let format = format_of(&axes, shape, peak, quantiser);
    let layout = Layout::of(shape);
    let mut stripes = Vec::new();
    for samples in layout.stripes() {
        let rows = samples.len() / layout.row;
        stripes.push(ReceivedStripe { samples, rows, bytes: reader.bytes()? });
    }
    if !reader.0.is_empty() {
        return Err(damaged());
    }
    let decoded = match samples {
        Some(samples) => decode_stripes(format, layout, &stripes, samples),
        None => check_stripes(format, &stripes),
    };
    decoded.ok_or_else(damaged)
}

fn check_stripes(format: Format, stripes: &[ReceivedStripe]) -> Option<()> {
    let check = |stripe: &ReceivedStripe| format.decode(stripe.bytes, stripe.rows, None);
    in_parallel(stripes.iter(), check).into_iter().collect()
}

fn decode_stripes(
    format: Format,
    layout: Layout,
    stripes: &[ReceivedStripe],
    samples: &mut [u16],
) -> Option<()> {
    let mut rest = &mut *samples;
    let with_places = stripes.iter().map(|stripe| {
        let place = rest.split_off_mut(..layout.unshared(&stripe.samples).end);
        (stripe, place.expect("the stripes cover the samples"))
    });
    let last_rows =
        in_parallel(with_places, |(stripe, place)| decode_stripe(format, stripe, place));
    for (stripe, above) in layout.stripes().zip(last_rows) {
        layout.fade(&above?, &mut samples[stripe.start + layout.unshared(&stripe).end..]);
    }
    Some(())
}

/// Fills `place`, and returns the rows beyond it, which the next stripe has too.
fn decode_stripe(format: Format, stripe: &ReceivedStripe, place: &mut [u16]) -> Option<Vec<u16>> {
    let mut last_rows = Vec::new();
    format.decode(
        stripe.bytes,
        stripe.rows,
        Some(&mut |at, row| match place.get_mut(at..at + row.len()) {
            Some(place) => place.copy_from_slice(row),
            None => last_rows.extend_from_slice(row),
        }),
    )?;
    Some(last_rows)
}
