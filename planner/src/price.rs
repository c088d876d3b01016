//! Meeting a distortion by putting a price on it, which is exact for convex problems.

use crate::Error;
use crate::constraints::Constraints;

/// The price is sought between these powers of two.
const LOWEST_EXPONENT: f64 = -64.0;
const HIGHEST_EXPONENT: f64 = 128.0;
const HALVINGS: usize = 60;

/// The choice with the least rate + price × distortion, at some price.
pub struct Cheapest<T> {
    pub distortion: f64,
    pub choice: T,
}

/// A choice, and how often it is made.
pub struct Weighted<T> {
    pub probability: f64,
    pub choice: T,
}

/// Returns the one or two choices that reach the allowed distortion at the least rate. `cheapest`
/// takes a price.
pub fn meet_distortion<T>(
    constraints: Constraints,
    cheapest: impl Fn(f64) -> Cheapest<T>,
) -> Result<Vec<Weighted<T>>, Error> {
    let mut low = LOWEST_EXPONENT;
    let mut high = HIGHEST_EXPONENT;
    let mut coarse = cheapest(low.exp2());
    let mut fine = cheapest(high.exp2());
    if constraints.allows(coarse.distortion) {
        return Ok(vec![Weighted { probability: 1.0, choice: coarse.choice }]);
    }
    if !constraints.allows(fine.distortion) {
        return Err(constraints.distortion_too_low([fine.distortion].into_iter()));
    }
    // `fine` may be above the constraint by rounding, and the shares below must not be negative.
    let target = constraints.distortion.max(fine.distortion);
    for _ in 0..HALVINGS {
        let middle = low.midpoint(high);
        let found = cheapest(middle.exp2());
        if found.distortion <= target {
            high = middle;
            fine = found;
        } else {
            low = middle;
            coarse = found;
        }
    }
    let share = (target - fine.distortion) / (coarse.distortion - fine.distortion);
    let both = [
        Weighted { probability: 1.0 - share, choice: fine.choice },
        Weighted { probability: share, choice: coarse.choice },
    ];
    Ok(both.into_iter().filter(|weighted| weighted.probability > 0.0).collect())
}
