//! The running mean of one member's counts of requests.

use serde::{Deserialize, Serialize};

/// A count within this many standard deviations of the mean is put down to chance.
const DEVIATIONS: f32 = 3.0;
/// A mean stands for no more tables than this, so that it follows a slow change.
const MAX_TABLES: f32 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Counts {
    /// What the last table said.
    pub latest: f32,
    /// On the scale of the last table.
    pub mean: f32,
    /// How many tables of that scale the mean is worth.
    tables: f32,
}

impl Counts {
    pub fn new(count: f32) -> Self {
        Self { latest: count, mean: count, tables: 1.0 }
    }

    /// The same evidence, on the scale of a table with `scale` times as many requests.
    pub fn scaled(self, scale: f64) -> Self {
        Self { mean: times(self.mean, scale), tables: times(self.tables, 1.0 / scale), ..self }
    }

    /// Whether chance could have given `count`. The square root of a Poisson count has a variance
    /// of about 1/4 whatever its mean, and the mean's own error adds to that.
    pub fn explains(&self, count: f32) -> bool {
        let variance = (1.0 + 1.0 / self.tables) / 4.0;
        (count.sqrt() - self.mean.sqrt()).abs() <= DEVIATIONS * variance.sqrt()
    }

    pub fn add(&mut self, count: f32) {
        self.tables = (self.tables + 1.0).min(MAX_TABLES);
        let share = 1.0 / self.tables;
        self.mean = (1.0 - share) * self.mean + share * count;
        self.latest = count;
    }

    pub fn is_possible(&self) -> bool {
        [self.latest, self.mean, self.tables].into_iter().all(is_weight)
    }
}

/// Whether `value` is positive, and safe to divide by and to add up.
pub(super) fn is_weight(value: f32) -> bool {
    (f32::MIN_POSITIVE..=f32::MAX).contains(&value)
}

/// The product, or the nearest value for which [`is_weight`] holds.
pub(super) fn times(weight: f32, scale: f64) -> f32 {
    ((f64::from(weight) * scale) as f32).clamp(f32::MIN_POSITIVE, f32::MAX)
}
