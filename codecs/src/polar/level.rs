//! The ladder of distortions at which files are quantised.

use serde::{Deserialize, Serialize};

use crate::DecodeError;

const SCALE: u16 = 10_000;

/// In ten-thousandths, ascending.
const LADDER: [u16; 54] = [
    10, 20, 50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 1000, 1100, 1200, 1250, 1300, 1400,
    1500, 1600, 1700, 1800, 1900, 2000, 2100, 2200, 2300, 2400, 2500, 2600, 2700, 2800, 2900, 3000,
    3100, 3200, 3300, 3400, 3500, 3600, 3700, 3800, 3900, 4000, 4100, 4200, 4300, 4400, 4500, 4600,
    4700, 4800, 4900, 5000,
];

/// A distortion that the polar codec offers: 0.001, 0.002, 0.005, 0.125, or a multiple of 0.01
/// from 0.01 to 0.5. It is stored as a whole number of ten-thousandths.
///
/// It counts wrong bits. The levels of pictures and signals are
/// [`Decibels`](crate::media::Decibels).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u16", into = "u16")]
pub struct Level(u16);

impl Level {
    /// Every level, from the least distortion to the most.
    pub fn ladder() -> impl Iterator<Item = Level> {
        LADDER.into_iter().map(Level)
    }

    /// The highest level within `distortion`, give or take the rounding of a float.
    pub fn at_most(distortion: f64) -> Option<Level> {
        Self::ladder().take_while(|level| level.distortion() <= distortion + 1e-12).last()
    }

    /// The greatest share of bits that may come back wrong.
    pub fn distortion(self) -> f64 {
        f64::from(self.0) / f64::from(SCALE)
    }

    /// How many bits of so many bytes may come back wrong.
    pub fn allowed_wrong_bits(self, bytes: usize) -> u64 {
        (8 * bytes as u128 * u128::from(self.0) / u128::from(SCALE)) as u64
    }
}

impl From<Level> for u16 {
    fn from(level: Level) -> u16 {
        level.0
    }
}

impl TryFrom<u16> for Level {
    type Error = DecodeError;

    fn try_from(ten_thousandths: u16) -> Result<Level, DecodeError> {
        LADDER.binary_search(&ten_thousandths).map(|_| Level(ten_thousandths)).map_err(|_| {
            DecodeError::new(format!("{ten_thousandths} ten-thousandths is not a polar level"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hundredth_is_a_level_however_it_was_rounded() {
        let mut sum = 0.0;
        for hundredths in 1..=50 {
            sum += 0.01;
            assert_eq!(Level::at_most(sum), Some(Level(100 * hundredths)));
            assert!(Level::at_most(sum - 1e-6) < Some(Level(100 * hundredths)));
        }
        assert_eq!(Level::at_most(0.129), Some(Level(1250)));
        assert_eq!(Level::at_most(0.0009), None);
        assert_eq!(Level::at_most(f64::NAN), None);
    }

    #[test]
    fn only_the_ladder_converts() {
        let accepted = (0..=u16::MAX).filter_map(|stored| Level::try_from(stored).ok());
        assert!(accepted.eq(Level::ladder()));
    }

    #[test]
    fn the_allowance_rounds_down() {
        assert_eq!(Level(1000).allowed_wrong_bits(11), 8);
        assert_eq!(Level(1250).allowed_wrong_bits(usize::MAX), usize::MAX as u64);
    }
}
