//! A layer as wavelet coefficients, quantised by a trellis and range-coded.
//!
//! This file chooses the quantiser, and [frame] has the format.
//!
//! The decoder computes in `f32`, but only with + − × ÷ and square roots, in a fixed order. Those
//! round alike on every platform and with any vector instructions. The constants of the models were
//! fitted to photographs. All that the decoder uses are part of the format.

mod axes;
mod band;
mod filter;
mod forecast;
mod frame;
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

use self::axes::Axes;
use self::forecast::Forecast;
pub(super) use self::frame::decode;
use self::frame::encode;
use self::quantiser::{QUANTISERS, quantiser_within};
use super::layer::{Layer, Target};
use super::measure::Measure;
use super::smooth;
use crate::media::search::Search;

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
    let coarsest = quantiser_within(smooth::coarsest_step(measure, target.db) as f32);
    let search =
        Search { range: *QUANTISERS.start()..=coarsest, guess, slope, slack, strict_trials };
    let attempt = |quantiser| trial(layer, &axes, quantiser, measure, target);
    let frame = search.run(attempt)?;
    Some(smooth::refine(frame, layer, measure, target.db, |step| {
        attempt(quantiser_within(step as f32))
    }))
}

/// A quantiser's margin over the level, and its frame. None if a finer one would be of no use.
fn trial(
    layer: &Layer,
    axes: &Axes,
    quantiser: i32,
    measure: &Measure,
    target: Target,
) -> Option<(f64, Vec<u8>)> {
    let (frame, errors) = encode(layer, axes, quantiser, measure);
    let margin = measure.margin_of(&errors, target.db);
    (margin >= 0.0 || frame.len() < target.max_bytes).then_some((margin, frame))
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

#[cfg(test)]
mod tests {
    use fearless_simd::Level;

    use super::stripe::Format;
    use super::*;
    use crate::media::picture::layer::Shape;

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
        let axes = Axes::fit(&layer.samples, 3);
        let measure = Measure::plain(&layer.samples, false);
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
                let mut copy = Vec::<u16>::new();
                let mut decoded = Vec::<u16>::new();
                let bytes = format.encode(&samples, &mut |_, row| copy.extend(row));
                format.decode(&bytes, 101, Some(&mut |_, row| decoded.extend(row))).unwrap();
                assert!(copy.len() == samples.len());
                assert!(decoded == copy);
                (bytes, copy)
            });
            assert!(plain == best, "step {step}");
        }
    }
}
