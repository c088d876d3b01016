//! Chooses the transform, predictor and offsets for a signal, by trying them on an excerpt.

use super::coder::Coder;
use super::context::PREDICTORS;
use super::header::{Header, MAX_BLOCK_LOG, OCTAVE};
use super::model::{MAX_MAGNITUDE, Model, Prices};
use super::offsets::Offsets;
use super::source::Source;
use crate::media::transform::{Axis, Grid};

const EXCERPT_SAMPLES: usize = 1 << 16;
/// Rounding up from here, not from a half, saves more bits than its error is worth.
const ROUND_UP_FROM: f32 = 0.6;

/// A header whose quantiser is a guess. `noise` is the mean squared error allowed, scaled.
pub(super) fn choose(source: &Source, noise: f64) -> Header {
    let layout = source.layout;
    let whole = |length| Axis { length, block: 1 };
    let mut header = Header {
        grid: Grid { rows: whole(layout.rows), columns: whole(layout.columns) },
        predictor: 0,
        has_gaps: source.finite < layout.samples(),
        offsets: Offsets::default(),
        quantiser: 0,
    };
    let bits = estimate(source, &mut header, noise);
    let mut best = Best { source, noise, header, bits };
    let mut offsets = vec![Offsets::default(), Offsets::means(source, 1, noise)];
    // Embeddings have a mean for each dimension, which a few rows cannot pay for.
    if layout.columns > 1 && layout.rows >= 16 {
        offsets.push(Offsets::means(source, layout.columns, noise));
    }
    for offsets in &offsets {
        best.attempt(|header| header.offsets = offsets.clone());
    }
    let blocks = (0..=MAX_BLOCK_LOG).map(|log| 1 << log);
    for block in blocks.clone().filter(|block| ![2, 4].contains(block)) {
        best.attempt(|header| header.grid.rows.block = block);
    }
    for block in blocks.clone() {
        best.attempt(|header| header.grid.columns.block = block);
    }
    if best.header.grid.columns.block > 2 {
        // Blocks in two dimensions want to be shorter than in one.
        for block in blocks.take(7) {
            best.attempt(|header| header.grid.rows.block = block);
        }
    }
    for predictor in 0..PREDICTORS.len() as u8 {
        best.attempt(|header| header.predictor = predictor);
    }
    // The first choices were made under other settings, so they get a second look.
    for offsets in &offsets {
        best.attempt(|header| header.offsets = offsets.clone());
    }
    best.attempt(|header| (header.grid.rows.block, header.grid.columns.block) = (1, 1));
    best.header
}

/// The best settings so far.
struct Best<'a> {
    source: &'a Source<'a>,
    noise: f64,
    header: Header,
    bits: f64,
}

impl Best<'_> {
    /// Changes one setting, and keeps the change if it saves bits.
    fn attempt(&mut self, change: impl Fn(&mut Header)) {
        let mut header = self.header.clone();
        change(&mut header);
        if header == self.header || !header.grid.is_compact() {
            return;
        }
        let bits = estimate(self.source, &mut header, self.noise);
        if bits < self.bits {
            self.header = header;
            self.bits = bits;
        }
    }
}

/// The bits that plain rounding would need for the excerpt. Sets the quantiser that does as well.
fn estimate(source: &Source, header: &mut Header, noise: f64) -> f64 {
    let Grid { rows, columns } = header.grid;
    let kept_columns = columns.length.min((EXCERPT_SAMPLES / rows.length).max(256));
    let kept_rows = rows.length.min(EXCERPT_SAMPLES >> kept_columns.ilog2());
    let grid = Grid {
        rows: Axis { length: kept_rows, ..rows },
        columns: Axis { length: kept_columns, ..columns },
    };
    if !grid.is_compact() {
        return f64::INFINITY;
    }
    let coefficients = coefficients(source, header, grid);
    let step = rounding_step(&coefficients, noise * (kept_rows * kept_columns) as f64);
    // The trellis has the error of plain rounding at a step that is 0.6 times as large.
    let octaves = libm::log2(f64::from(step) * 0.6) + f64::from(source.exponent);
    header.quantiser = (octaves * f64::from(OCTAVE)) as i32;
    let mut counter = Counter { chance: 1.0, bits: 0.0 };
    round(&coefficients, step, Model::new(grid, header.predictor()), &mut counter);
    let mut written = Vec::new();
    header.write(&mut written);
    let share = (kept_rows * kept_columns) as f64 / source.layout.samples() as f64;
    counter.bits - libm::log2(counter.chance) + 8.0 * share * written.len() as f64
}

/// The scaled coefficients of `source`; of an excerpt, if `grid` is smaller than the header's.
pub(super) fn coefficients(source: &Source, header: &Header, grid: Grid) -> Vec<f32> {
    let offsets: Vec<f64> =
        header.offsets.cycle(-source.exponent).take(header.offsets.count().max(1)).collect();
    let width = grid.columns.padded();
    let mut matrix = Vec::<f32>::with_capacity(grid.size());
    for row in spread(grid.rows, header.grid.rows.length) {
        for column in spread(grid.columns, header.grid.columns.length) {
            let sample = row
                .zip(column)
                .map(|(row, column)| source.scaled(row, column) - offsets[column % offsets.len()]);
            matrix.push(match sample.filter(|sample| sample.is_finite()) {
                Some(sample) => sample as f32,
                // Padding and gaps may hold anything. A value that fades is cheap to transform.
                None => {
                    let above = grid.rows.block > 1 && column.is_some();
                    let back = if above { width } else { usize::from(grid.columns.block > 1) };
                    let before = matrix.len().checked_sub(back).and_then(|at| matrix.get(at));
                    before.filter(|before| before.abs() > 1e-20).map_or(0.0, |before| before * 0.97)
                }
            });
        }
    }
    grid.forward(&mut matrix);
    matrix
}

/// The places on an axis of `whole` length that an excerpt takes, in eight even runs where it is long
/// enough, and then None for its padding.
fn spread(excerpt: Axis, whole: usize) -> impl Iterator<Item = Option<usize>> {
    let runs = if excerpt.length >= 8 << MAX_BLOCK_LOG { 8 } else { 1 };
    let run = excerpt.length.div_ceil(runs);
    let skip = (whole - excerpt.length) / (runs + 1);
    let place = move |at: usize| if skip == 0 { at } else { at + (at / run + 1) * skip };
    (0..excerpt.padded()).map(move |at| (at < excerpt.length).then(|| place(at)))
}

fn rounded(coefficient: f32, step: f32) -> i32 {
    let magnitude = (coefficient.abs() / step + (1.0 - ROUND_UP_FROM)).min(MAX_MAGNITUDE as f32);
    magnitude.copysign(coefficient) as i32
}

/// The step at which plain rounding has a total squared error of about `allowed`.
fn rounding_step(coefficients: &[f32], allowed: f64) -> f32 {
    // No step can have more error than this one has at its worst.
    let finest = (allowed / coefficients.len() as f64).sqrt().max(1e-12) as f32;
    let mut low = finest;
    let mut high = finest * 256.0;
    for _ in 0..12 {
        let step = (low * high).sqrt();
        let errors = coefficients.iter().map(|&c| c - rounded(c, step) as f32 * step);
        let error: f32 = errors.map(|error| error * error).sum();
        *(if f64::from(error) > allowed { &mut high } else { &mut low }) = step;
    }
    low
}

fn round(coefficients: &[f32], step: f32, mut model: Model, coder: &mut impl Coder) -> Model {
    for &coefficient in coefficients {
        model.code(coder, false, rounded(coefficient, step));
    }
    model
}

/// Prices for the first pass of the trellis, whose step is `step`.
pub(super) fn first_prices(coefficients: &[f32], step: f32, header: &Header) -> Prices {
    let model = Model::new(header.grid, header.predictor());
    round(coefficients, 2.0 * step, model, &mut Counter { chance: 1.0, bits: 0.0 }).finish().1
}

/// Counts bits, with a logarithm only now and then.
struct Counter {
    chance: f64,
    bits: f64,
}

impl Coder for Counter {
    fn bit(&mut self, chance: f32, bit: bool) -> bool {
        self.chance *= f64::from(if bit { chance } else { 1.0 - chance });
        if self.chance < 1e-200 {
            self.bits -= libm::log2(std::mem::replace(&mut self.chance, 1.0));
        }
        bit
    }
}
