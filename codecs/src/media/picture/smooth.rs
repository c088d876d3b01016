//! Keeps a smooth picture from looking worse than its level suggests.
//!
//! Such a picture meets a level with a very coarse step. All its error then lies in wide blotches, and
//! in a line where two stripes meet, which the eye finds at once. A finer step costs it few bytes.

use super::layer::Layer;
use super::measure::Measure;

/// The coarsest step, in units of the error that the level allows. Most photographs need 2 to 15.
const COARSEST_STEP: f64 = 20.0;
/// At this level the coarsest step shows nothing at all, so higher levels need no finer limit.
const FLAWLESS_DB: f64 = 50.0;
/// A frame with at most a byte for so many pixels costs next to nothing.
const PIXELS_PER_FREE_BYTE: usize = 500;

/// The coarsest step for the level `db`, in samples.
pub(super) fn coarsest_step(measure: &Measure, db: f64) -> f64 {
    COARSEST_STEP * measure.allowed_error(db.min(FLAWLESS_DB))
}

/// A frame with a step that shows nothing, if that costs next to nothing, or else `frame`. `attempt`
/// gives a step's margin over the level `db`, and its frame.
pub(super) fn refine(
    frame: Vec<u8>,
    layer: &Layer,
    measure: &Measure,
    db: f64,
    attempt: impl FnOnce(f64) -> Option<(f64, Vec<u8>)>,
) -> Vec<u8> {
    let free_bytes = layer.shape.pixels() / PIXELS_PER_FREE_BYTE;
    // No other picture should pay for the trial.
    if 2 * frame.len() > free_bytes || db >= FLAWLESS_DB {
        return frame;
    }
    match attempt(coarsest_step(measure, FLAWLESS_DB)) {
        Some((margin, finer)) if margin >= 0.0 && finer.len() <= free_bytes => finer,
        _ => frame,
    }
}
