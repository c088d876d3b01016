//! A layer as wavelet coefficients, quantised by a trellis and range-coded.
//!
//! A frame is the quantiser, the [`Axes`], and then each [stripe] after its length. Stripes bound the
//! memory, and let several cores share a picture.
//!
//! The decoder computes in `f32`, but only with + − × ÷ and square roots, in a fixed order. Those
//! round alike on every platform and with any vector instructions. The constants of the models were
//! fitted to photographs. All that the decoder uses are part of the format.

mod axes;
mod band;
mod filter;
mod forecast;
mod known;
mod layout;
mod lifting;
mod magnitudes;
mod plane;
mod pyramid;
mod quantiser;
mod quarters;
mod range;
mod signs;
mod stripe;
mod trellis;
mod window;

use std::ops::Range;

use fearless_simd::Level;

use self::axes::Axes;
use self::forecast::Forecast;
use self::layout::Layout;
use self::quantiser::{QUANTISERS, quantiser_within, step_of};
use self::stripe::Format;
use super::layer::{Layer, Shape, Target};
use super::measure::{Errors, Measure};
use crate::DecodeError;
use crate::media::parallel::in_parallel;
use crate::media::search::Search;
use crate::media::wire::{Reader, put_bytes, put_number};

/// The coarsest step, in units of the error that the level allows. A photograph needs 2 to 15. A
/// smooth picture would meet its level with hundreds, but then all its error lies in wide blotches,
/// and in a line where two stripes meet. A finer step costs such a picture few bytes.
const COARSEST_STEP: f64 = 20.0;
/// At this level the coarsest step shows nothing at all, so higher levels need no finer limit.
const FLAWLESS_DB: f64 = 50.0;
/// A frame with at most a byte for so many pixels costs next to nothing.
const PIXELS_PER_FREE_BYTE: usize = 1000;

/// The shortest frame found that meets `target` without blotches.
pub(super) fn best_frame(layer: &Layer, measure: &Measure, target: Target) -> Option<Vec<u8>> {
    // The more a trial costs, the sooner its result will do, and the safer the first one's aim.
    let (first_margin, slack, strict_trials) = match layer.samples.len() {
        0..1_000_000 => (0.015, 0.03, 3),
        1_000_000..8_000_000 => (0.02, 0.04, 3),
        _ => (0.11, 0.15, 1),
    };
    let axes = Axes::fit(&layer.samples, layer.shape.planes());
    let (guess, slope) = guess(layer, &axes, target.db + measure.extra_db() + first_margin);
    let range = *QUANTISERS.start()..=coarsest_quantiser(measure, target.db);
    let frame = Search { range, guess, slope, slack, strict_trials }.run(|quantiser| {
        let (frame, errors) = encode(layer, &axes, quantiser, measure);
        let margin = measure.margin_of(&errors, target.db);
        (margin >= 0.0 || frame.len() < target.max_bytes).then_some((margin, frame))
    })?;

    // A bare sky or gradient has nothing to draw the eye from a faint line, and is cheap to mend.
    let free_bytes = layer.shape.pixels() / PIXELS_PER_FREE_BYTE;
    if frame.len() < free_bytes && target.db < FLAWLESS_DB {
        let (finer, errors) =
            encode(layer, &axes, coarsest_quantiser(measure, FLAWLESS_DB), measure);
        if finer.len() <= free_bytes && measure.margin_of(&errors, target.db) >= 0.0 {
            return Some(finer);
        }
    }
    Some(frame)
}

fn coarsest_quantiser(measure: &Measure, db: f64) -> i32 {
    quantiser_within((COARSEST_STEP * measure.allowed_error(db.min(FLAWLESS_DB))) as f32)
}

/// The quantiser that should give a PSNR of `db`, and the dB that each further one loses. A trial on
/// an excerpt corrects the forecast.
fn guess(layer: &Layer, axes: &Axes, mut db: f64) -> (i32, f64) {
    let forecast = Forecast::new(layer, axes);
    // An excerpt is easier to code at its seams than the layer is anywhere, so those must be few.
    let band_rows = usize::from(layer.shape.height / 384).clamp(1, 4) * 32;
    if let Some(excerpt) = layer.excerpt_in_bands_of(band_rows) {
        let quantiser = forecast.quantiser_for(db);
        let measure = Measure::plain(&excerpt.samples, excerpt.deep);
        let (_, errors) = encode(&excerpt, axes, quantiser, &measure);
        let expected = Forecast::new(&excerpt, axes).psnr(quantiser);
        db -= measure.margin_of(&errors, expected).clamp(-3.0, 3.0);
    }
    let quantiser = forecast.quantiser_for(db);
    (quantiser, forecast.slope_at(quantiser))
}

/// A frame, and the errors of what it decodes to.
fn encode(layer: &Layer, axes: &Axes, quantiser: i32, measure: &Measure) -> (Vec<u8>, Vec<Errors>) {
    let (width, step) = (layer.shape.width.into(), step_of(quantiser));
    let format = Format { axes, width, peak: layer.peak().into(), step, simd: Level::new() };
    let layout = Layout::of(layer.shape);
    // Only the shared rows of each copy are kept, so a large picture is never held twice.
    let encode = |stripe: Range<usize>| {
        let (own, mut errors) = (layout.unshared(&stripe), Vec::new());
        let (mut first_rows, mut last_rows) = (Vec::new(), Vec::new());
        let bytes = format.encode(&layer.samples[stripe.clone()], &mut |at, row| match at {
            _ if at < own.start => first_rows.extend_from_slice(row),
            _ if at < own.end => errors.push(measure.errors(stripe.start + at, row)),
            _ => last_rows.extend_from_slice(row),
        });
        (bytes, errors, (stripe.start, first_rows, last_rows))
    };
    let (stripes, errors, ends): (Vec<_>, Vec<_>, Vec<_>) =
        in_parallel(layout.stripes(), encode).into_iter().collect();
    let mut errors = Vec::from_iter(errors.into_iter().flatten());
    for [(_, _, above), (start, below, _)] in ends.array_windows() {
        let mut faded = below.clone();
        layout.fade(above, &mut faded);
        errors.push(measure.errors(*start, &faded));
    }
    let mut frame = Vec::new();
    put_number(&mut frame, quantiser as usize);
    axes.write(&mut frame);
    stripes.iter().for_each(|stripe| put_bytes(&mut frame, stripe));
    (frame, errors)
}

/// Decodes `frame` into `samples`. Without those it only checks it, which is quicker.
pub(super) fn decode(
    frame: &[u8],
    shape: Shape,
    peak: u16,
    samples: Option<&mut [u16]>,
) -> Result<(), DecodeError> {
    let damaged = || DecodeError::new("the picture's pixels do not decode");
    let mut reader = Reader(frame);
    let quantiser = Some(reader.number()? as i32).filter(|number| QUANTISERS.contains(number));
    let step = step_of(quantiser.ok_or_else(damaged)?);
    let axes = &Axes::read(&mut reader, shape.planes())?;
    let format =
        Format { axes, width: shape.width.into(), peak: peak.into(), step, simd: Level::new() };
    let layout = Layout::of(shape);
    let with_bytes = |stripe| Ok((stripe, reader.bytes()?));
    let stripes = layout.stripes().map(with_bytes).collect::<Result<Vec<_>, DecodeError>>()?;
    let is_whole = reader.0.is_empty()
        && match samples {
            Some(samples) => decode_stripes(format, layout, stripes, samples).is_some(),
            None => {
                let check = |(stripe, bytes): (Range<usize>, _)| {
                    format.decode(bytes, stripe.len() / layout.row, None)
                };
                in_parallel(stripes.into_iter(), check).iter().all(Option::is_some)
            }
        };
    is_whole.then_some(()).ok_or_else(damaged)
}

fn decode_stripes(
    format: Format,
    layout: Layout,
    stripes: Vec<(Range<usize>, &[u8])>,
    samples: &mut [u16],
) -> Option<()> {
    let mut rest = &mut *samples;
    let with_place = |(stripe, bytes): (Range<usize>, _)| {
        let place = rest.split_off_mut(..layout.unshared(&stripe).end);
        (stripe.len(), bytes, place.expect("the stripes cover the samples"))
    };
    let decode = |(length, bytes, place): (usize, _, &mut [u16])| {
        let mut last_rows = Vec::new();
        let mut put = |at: usize, row: &[u16]| match place.get_mut(at..at + row.len()) {
            Some(place) => place.copy_from_slice(row),
            None => last_rows.extend_from_slice(row),
        };
        format.decode(bytes, length / layout.row, Some(&mut put))?;
        Some(last_rows)
    };
    let last_rows = in_parallel(stripes.into_iter().map(with_place), decode);
    for (stripe, above) in layout.stripes().zip(last_rows) {
        layout.fade(&above?, &mut samples[stripe.start + layout.unshared(&stripe).end..]);
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn landscape(width: u16, height: u16) -> Layer {
        let png = crate::media::sample_picture(3, width.into(), height.into()).unwrap();
        let pixels = image::load_from_memory(&png).unwrap();
        let samples = pixels.as_bytes().iter().map(|&sample| sample.into()).collect();
        Layer { shape: Shape { width, height, colour: true }, deep: false, samples }
    }

    /// A guess that is too coarse by more than its margin costs a large picture a second trial.
    #[test]
    fn the_first_guess_for_a_tall_picture_is_near_its_aim() {
        let layer = landscape(400, 3000);
        let (axes, measure) = (Axes::fit(&layer.samples, 3), Measure::plain(&layer.samples, false));
        for db in [35.0, 40.0, 45.0] {
            let (_, errors) = encode(&layer, &axes, guess(&layer, &axes, db).0, &measure);
            let margin = measure.margin_of(&errors, db);
            assert!(margin.abs() < 0.3, "{margin} dB off at {db}");
        }
    }

    #[test]
    fn the_plainest_and_the_best_vector_instructions_give_the_same_bytes_and_samples() {
        let samples = landscape(150, 101).samples;
        let axes = &Axes::fit(&samples, 3);
        for step in [0.4, 3.0, 20.0] {
            let [plain, best] = [Level::baseline(), Level::new()].map(|simd| {
                let format = Format { axes, width: 150, peak: 255.0, step, simd };
                let (mut copy, mut decoded) = (Vec::<u16>::new(), Vec::<u16>::new());
                let bytes = format.encode(&samples, &mut |_, row| copy.extend(row));
                format.decode(&bytes, 101, Some(&mut |_, row| decoded.extend(row))).unwrap();
                assert!(copy.len() == samples.len() && decoded == copy);
                (bytes, copy)
            });
            assert!(plain == best, "step {step}");
        }
    }
}
