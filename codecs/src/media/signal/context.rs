//! Predicts each coefficient's magnitude from those before it.

use crate::media::transform::{Axis, Grid};

/// Whom a prediction trusts. The encoder tries each, and names one by its index in `PREDICTORS`.
#[derive(Clone, Copy)]
pub(super) struct Predictor {
    /// The weight of the neighbours in time and frequency, against the mean at this frequency.
    neighbours: f32,
    /// The weight of the mean of everything, in samples, within the mean at this frequency.
    overall: f32,
}

pub(super) const PREDICTORS: [Predictor; 5] = [
    // Speech, music and pictures, whose spectrum changes quickly or slowly.
    Predictor { neighbours: 4.0, overall: 0.05 },
    Predictor { neighbours: 0.15, overall: 0.1 },
    // Steady noise with a spectrum, or embeddings with a variance for each dimension.
    Predictor { neighbours: 0.0, overall: 1.0 },
    Predictor { neighbours: 0.0, overall: 16.0 },
    // Independent samples that are all alike.
    Predictor { neighbours: 0.0, overall: 1e12 },
];

impl Predictor {
    pub fn is_local(self) -> bool {
        self.neighbours > 0.0
    }
}

/// A neighbour along an axis.
struct Tap {
    /// How far back it lies along the axis, and in the whole matrix.
    distance: usize,
    offset: usize,
    /// The frequencies at which it exists.
    frequencies: std::ops::Range<usize>,
    weight: f32,
}

fn taps(axis: Axis, stride: usize, scale: f32) -> Vec<Tap> {
    // Blocks back, frequencies up, and weight.
    let neighbours: [(usize, isize, f32); 12] = [
        (0, -1, 1.5),
        (0, -2, 0.5),
        (0, -3, 0.35),
        (1, 0, 1.0),
        (1, -1, 0.5),
        (1, 1, 0.8),
        (1, 2, 0.2),
        (2, 0, 0.6),
        (2, -1, 0.2),
        (2, 1, 0.3),
        (3, 0, 0.15),
        (4, 0, 0.1),
    ];
    let block = axis.block;
    neighbours
        .into_iter()
        .filter(|&(_, up, _)| scale > 0.0 && up.unsigned_abs() < block)
        .map(|(back, up, weight)| {
            let distance = (back * block).wrapping_add_signed(-up);
            let frequencies = (-up).max(0) as usize..block - up.max(0) as usize;
            Tap { distance, offset: distance * stride, frequencies, weight: weight * scale }
        })
        .filter(|tap| tap.distance < axis.padded())
        .collect()
}

/// The values coded so far, in steps.
pub(super) struct Context {
    grid: Grid,
    predictor: Predictor,
    taps: [Vec<Tap>; 2],
    /// The row and column of the next value.
    at: [usize; 2],
    width: usize,
    /// The sum and count of magnitudes for each frequency or column, and for all.
    means: Vec<[f32; 2]>,
    overall: [f64; 2],
    pub values: Vec<f32>,
}

/// Bounds the table of means, which would otherwise be as large as a very wide matrix.
const MAX_MEANS: usize = 1 << 20;

impl Context {
    pub fn new(grid: Grid, predictor: Predictor) -> Self {
        let width = grid.columns.padded();
        let scale = predictor.neighbours;
        Self {
            grid,
            predictor,
            taps: [taps(grid.rows, width, scale), taps(grid.columns, 1, scale)],
            at: [0, 0],
            width,
            means: vec![[0.0; 2]; (grid.rows.block * width).min(MAX_MEANS)],
            overall: [4.0, 1.0],
            values: Vec::with_capacity(grid.size()),
        }
    }

    /// The magnitude that the next value is expected to have.
    pub fn expected(&self) -> f32 {
        let [sum, count] = self.means[self.mean_index()];
        let overall = (self.overall[0] / self.overall[1]) as f32;
        let trust = self.predictor.overall;
        // With no history at this frequency, its mean is only the overall one, and counts for little.
        let mut weight = (count + trust).min(1.0);
        let mut total = weight * (sum + trust * overall) / (count + trust);
        let blocks = [self.grid.rows.block, self.grid.columns.block];
        for ((taps, at), block) in self.taps.iter().zip(self.at).zip(blocks) {
            for tap in taps {
                if tap.distance <= at && tap.frequencies.contains(&(at & (block - 1))) {
                    total += tap.weight * self.values[self.values.len() - tap.offset].abs();
                    weight += tap.weight;
                }
            }
        }
        total / weight
    }

    pub fn push(&mut self, value: f32) {
        let index = self.mean_index();
        let [sum, count] = self.means[index];
        // Halving forgets slowly, and keeps the sums within the precision of f32.
        let keep = if count < 1024.0 { 1.0 } else { 0.5 };
        self.means[index] = [sum * keep + value.abs(), count * keep + 1.0];
        self.overall = [self.overall[0] + f64::from(value.abs()), self.overall[1] + 1.0];
        self.values.push(value);
        let [row, column] = self.at;
        self.at = if column + 1 < self.width { [row, column + 1] } else { [row + 1, 0] };
    }

    fn mean_index(&self) -> usize {
        let ([row, column], Grid { rows, columns }) = (self.at, self.grid);
        let across = if columns.block > 1 { column & (columns.block - 1) } else { column };
        ((row & (rows.block - 1)) * self.width + across) % MAX_MEANS
    }
}
