//! A layer as one AV1 still frame, which is what clients of protocol 1 decode.

mod forecast;
mod planes;

use lwpir_av1::{DEPTH, Effort};

use self::forecast::Forecast;
use super::layer::{Layer, Shape, Target};
use super::measure::Measure;
use super::smooth;
use crate::media::search::Search;

/// The shortest frame found that meets `target`.
pub(super) fn best_frame(layer: &Layer, measure: &Measure, target: Target) -> Option<Vec<u8>> {
    // The more an encode costs, the less effort it gets, and the sooner its result will do.
    let (effort, slack, strict_trials) = match layer.samples.len() {
        0..150_000 => (Effort::Thorough, 0.15, 5),
        150_000..500_000 => (Effort::Thorough, 0.3, 3),
        500_000..3_000_000 => (Effort::Thorough, 0.45, 2),
        3_000_000..12_000_000 => (Effort::Normal, 0.5, 2),
        _ => (Effort::Quick, 0.6, 1),
    };
    let planes = split(layer);
    let forecast = Forecast::new(&planes, layer.shape);
    let mut aim = target.db + measure.extra_db() + slack / 2.0;
    if let Some(excerpt) = layer.excerpt_in_bands_of(32) {
        let planes = split(&excerpt);
        let quantiser = forecast.quantiser_for(aim);
        let (_, copy) = attempt(&excerpt, &planes, quantiser, effort)?;
        let expected = Forecast::new(&planes, excerpt.shape).psnr(quantiser);
        aim += (expected - excerpt.psnr(&copy)).clamp(-3.0, 3.0);
    }
    let guess = forecast.quantiser_for(aim);
    let slope = forecast.slope_at(guess);
    let search = Search { range: 0..=255, guess: guess.into(), slope, slack, strict_trials };
    let frame = search.run(|quantiser| {
        let (frame, copy) = attempt(layer, &planes, quantiser as u8, effort)?;
        let margin = measure.margin(&copy, target.db);
        (margin >= 0.0 || frame.len() < target.max_bytes).then_some((margin, frame))
    })?;
    Some(smooth::refine(frame, layer, measure, target.db, |step| {
        let (frame, copy) = attempt(layer, &planes, quantiser_within(step, layer), effort)?;
        Some((measure.margin(&copy, target.db), frame))
    }))
}

/// The coarsest quantiser whose step is at most `step` of the layer's samples, or else the finest.
fn quantiser_within(step: f64, layer: &Layer) -> u8 {
    let in_planes = step * f64::from(1 << DEPTH) / f64::from(layer.peak());
    (0..=u8::MAX)
        .rfind(|&quantiser| f64::from(lwpir_av1::step(quantiser)) <= in_planes)
        .unwrap_or(0)
}

fn frame_shape(Shape { width, height, colour }: Shape) -> lwpir_av1::Shape {
    lwpir_av1::Shape { width, height, colour }
}

fn split(layer: &Layer) -> Vec<u16> {
    let split = if layer.deep { planes::split::<65535> } else { planes::split::<255> };
    split(&layer.samples, layer.shape.colour)
}

/// A frame, and the samples that it decodes to.
fn attempt(
    layer: &Layer,
    planes: &[u16],
    quantiser: u8,
    effort: Effort,
) -> Option<(Vec<u8>, Vec<u16>)> {
    let frame = lwpir_av1::encode(frame_shape(layer.shape), planes, quantiser, effort)?;
    let copy = decode(&frame, layer.shape, layer.deep)?;
    Some((frame, copy))
}

pub(super) fn decode(frame: &[u8], shape: Shape, deep: bool) -> Option<Vec<u16>> {
    let join = if deep { planes::join::<65535> } else { planes::join::<255> };
    Some(join(&lwpir_av1::decode(frame_shape(shape), frame)?, shape.colour))
}
