use std::fmt;

use serde::{Deserialize, Serialize};

/// Typed decimals such as 0.3333333333 stand for the fraction that they round.
const ROUNDING: f64 = 1e-9;

/// Whether leakage and distortion hold for every fetch, or over the client's coin flips.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Guarantee {
    /// They hold on average. One fetch may name the wanted file alone, or return noise.
    Average,
    /// Every query hides the file among at least ⌈1/L⌉ files, and every result is within D.
    Each,
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Average => "average",
            Self::Each => "each",
        })
    }
}

/// The most distortion and leakage that a user accepts, on files taken as bits.
///
/// This is the planner's input. The client's `Goal` is wider: it is a target, a level for pictures
/// or signals, or the server's own scheme.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Target {
    /// The share of bits that may come back wrong.
    pub distortion: f64,
    /// The chance that the server's best guess of the wanted file may be right.
    pub leakage: f64,
    /// How the two are to hold.
    pub guarantee: Guarantee,
}

impl Target {
    /// A target. The planner checks its range.
    pub fn new(distortion: f64, leakage: f64, guarantee: Guarantee) -> Self {
        Self { distortion, leakage, guarantee }
    }

    /// ⌈1/L⌉: the fewest files that hide the wanted one well enough.
    pub fn least_files(&self) -> u64 {
        ((1.0 - ROUNDING) / self.leakage).ceil().max(1.0) as u64
    }
}

/// Whether `leakage` is at most `allowed`, up to rounding.
pub fn leakage_is_within(leakage: f64, allowed: f64) -> bool {
    leakage * (1.0 - ROUNDING) <= allowed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn least_files_is_the_ceiling_despite_rounding() {
        let least = |leakage| Target::new(0.0, leakage, Guarantee::Each).least_files();
        for files in (1..2000).chain([999_999, 1_000_000]) {
            assert_eq!(least(1.0 / files as f64), files);
        }
        assert_eq!([least(0.3333333333), least(0.333), least(5.0 / 12.0)], [3, 4, 3]);
    }
}
