//! The levels of fidelity that a query may name.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Few enough that a server's cache stays warm, and closest where people choose most.
const LADDER: [u8; 20] =
    [5, 10, 15, 20, 23, 25, 28, 30, 33, 35, 38, 40, 43, 45, 50, 55, 60, 70, 80, 90];

/// A least PSNR (pictures) or SNR (signals). The ladder is the same for every file, so a level says
/// nothing about which file is wanted.
///
/// The levels of the polar codec, which count wrong bits, are [`Level`](crate::Level).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8", into = "u8")]
pub struct Decibels(u8);

impl Decibels {
    /// Every level, from the coarsest to the finest.
    pub fn ladder() -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        LADDER.into_iter().map(Self)
    }

    /// The coarsest level of at least `db`. None above the top of the ladder, and for NaN.
    pub fn at_least(db: f64) -> Option<Self> {
        Self::ladder().find(|level| f64::from(level.0) >= db)
    }

    /// The level in dB.
    pub fn get(self) -> u8 {
        self.0
    }
}

impl TryFrom<u8> for Decibels {
    type Error = crate::DecodeError;

    fn try_from(db: u8) -> Result<Self, Self::Error> {
        Self::ladder()
            .find(|level| level.0 == db)
            .ok_or_else(|| crate::DecodeError::new(format!("{db} dB is not a level of the ladder")))
    }
}

impl From<Decibels> for u8 {
    fn from(level: Decibels) -> Self {
        level.0
    }
}

impl fmt::Display for Decibels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} dB", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_rounded_up_to_the_ladder() {
        let level = |db| Decibels::at_least(db).map(Decibels::get);
        assert_eq!([level(-3.0), level(30.0), level(30.01)], [Some(5), Some(30), Some(33)]);
        assert_eq!([level(90.5), level(f64::INFINITY), level(f64::NAN)], [None; 3]);
        assert!(Decibels::ladder().is_sorted());
    }

    #[test]
    fn only_levels_of_the_ladder_are_read() {
        assert_eq!(Decibels::try_from(35).map(Decibels::get), Ok(35));
        assert!(Decibels::try_from(31).is_err());
    }
}
