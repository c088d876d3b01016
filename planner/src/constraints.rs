use lwpir_schemes::internal::leakage_is_within;

use crate::error::{Error, require};

/// Up to here, floats tell 1/N from 1/(N + 1) with digits to spare.
const MAX_FILES: u64 = 1_000_000_000_000;
/// What a distortion may exceed its target by, through rounding.
pub const DISTORTION_SLACK: f64 = 1e-12;

/// What a plan must meet: a target's distortion and leakage, checked against the number of files.
#[derive(Clone, Copy, Debug)]
pub struct Constraints {
    pub file_count: u64,
    pub distortion: f64,
    pub leakage: f64,
}

/// A size of query, and how often it is used.
#[derive(Clone, Copy, Debug)]
pub struct SizeShare {
    pub probability: f64,
    pub files: u64,
}

impl Constraints {
    pub fn new(files: u64, distortion: f64, leakage: f64) -> Result<Self, Error> {
        require!((1..=MAX_FILES).contains(&files), "a plan needs 1 to 10^12 files, not {files}");
        for (name, value) in [("distortion", distortion), ("leakage", leakage)] {
            require!((0.0..=1.0).contains(&value), "the {name} must be from 0 to 1, not {value}");
        }
        let least = 1.0 / files as f64;
        if !leakage_is_within(least, leakage) {
            return Err(Error::LeakageTooLow { asked: leakage, files });
        }
        // A typed 0.3333333333 among three files is just below 1/3, which no scheme could meet.
        Ok(Self { file_count: files, distortion, leakage: leakage.max(least) })
    }

    /// The least N with 1/N ≤ L, with no allowance for rounding.
    pub fn min_set_size(&self) -> u64 {
        let near = (1.0 / self.leakage).round() as u64;
        if 1.0 / near as f64 <= self.leakage { near } else { near + 1 }
    }

    /// The probabilities with which sets of `narrow` and of `wide` files leak exactly L.
    pub fn mix_of_sizes(&self, narrow: u64, wide: u64) -> Vec<SizeShare> {
        let most = 1.0 / narrow as f64;
        let least = 1.0 / wide as f64;
        let share = if narrow < wide { (self.leakage - least) / (most - least) } else { 0.0 };
        let both = [
            SizeShare { probability: share, files: narrow },
            SizeShare { probability: 1.0 - share, files: wide },
        ];
        both.into_iter().filter(|size| size.probability > 0.0).collect()
    }

    /// The sizes next to 1/L, and their probabilities (Theorem 1).
    pub fn nearest_sizes(&self) -> Vec<SizeShare> {
        let wide = self.min_set_size();
        self.mix_of_sizes((wide - 1).max(1), wide)
    }

    pub fn allows(&self, distortion: f64) -> bool {
        distortion <= self.distortion + DISTORTION_SLACK
    }

    /// The error for when the given distortions are all too high.
    pub fn distortion_too_low(&self, distortions: impl Iterator<Item = f64>) -> Error {
        match distortions.min_by(f64::total_cmp) {
            Some(least) => Error::DistortionTooLow { asked: self.distortion, least },
            None => Error::NoCodec,
        }
    }
}
