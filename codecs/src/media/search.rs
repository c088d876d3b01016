//! Finds the coarsest quantiser that meets a level, in few trials.

use std::ops::RangeInclusive;

/// A search over quantisers, numbered so that a larger one is coarser.
pub(super) struct Search {
    pub range: RangeInclusive<i32>,
    pub guess: i32,
    /// The dB that one quantiser is expected to lose against the one before.
    pub slope: f64,
    /// The dB above the level that are not worth another trial.
    pub slack: f64,
    /// After this many trials, four times the slack will do; and after three more, any margin.
    pub strict_trials: usize,
}

const MAX_TRIALS: usize = 24;

impl Search {
    /// The shortest of the encodings that met the level. `attempt` gives a quantiser's margin, in dB
    /// above the level, and its encoding; or None to give up.
    pub fn run(self, mut attempt: impl FnMut(i32) -> Option<(f64, Vec<u8>)>) -> Option<Vec<u8>> {
        let (mut low, mut high) = self.range.into_inner();
        let mut next = self.guess;
        let mut slope = self.slope;
        let mut last: Option<(i32, f64)> = None;
        let mut best: Option<Vec<u8>> = None;
        let mut least_margin = f64::INFINITY;
        for trials in 1..=MAX_TRIALS {
            let quantiser = next.clamp(low, high);
            let Some((margin, bytes)) = attempt(quantiser) else { break };
            if margin >= 0.0 {
                low = quantiser + 1;
                least_margin = least_margin.min(margin);
                if best.as_ref().is_none_or(|best| bytes.len() <= best.len()) {
                    best = Some(bytes);
                }
            } else {
                high = quantiser - 1;
            }
            let overdue = trials.saturating_sub(self.strict_trials - 1);
            let enough = match overdue {
                0 => least_margin <= self.slack,
                1..4 => least_margin <= 4.0 * self.slack,
                _ => best.is_some(),
            };
            if low > high || enough {
                break;
            }
            // A result with no error has an infinite margin, which says nothing of the slope.
            let margin = margin.clamp(-40.0, 12.0);
            if let Some((before, margin_before)) = last {
                let secant = (margin_before - margin) / f64::from(quantiser - before);
                slope = secant.clamp(self.slope / 8.0, self.slope * 4.0);
            }
            last = Some((quantiser, margin));
            // Aim at the middle of the slack, and ever higher while nothing meets the level.
            let caution = if best.is_none() { (overdue * overdue) as f64 / 4.0 } else { 0.0 };
            let aim = self.slack * (0.5 + caution);
            next = quantiser + ((margin - aim) / slope).round() as i32;
            let bracketed = best.is_some() && (next < low - 1 || next > high + 1);
            if bracketed && high - low < 2 * (next - quantiser).abs() && trials > 2 {
                next = low.midpoint(high);
            }
        }
        best
    }
}

/// How many dB `error` lies below `allowed`. No error at all meets every level.
pub(super) fn decibels_below(error: f64, allowed: f64) -> f64 {
    if error == 0.0 { f64::INFINITY } else { 10.0 * libm::log10(allowed / error) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The quantiser found, and the number of trials.
    fn search(margin: impl Fn(f64) -> f64) -> (Option<i32>, usize) {
        let mut trials = 0;
        let search =
            Search { range: 0..=255, guess: 40, slope: 0.1, slack: 0.05, strict_trials: 12 };
        let found = search.run(|quantiser| {
            trials += 1;
            Some((margin(quantiser.into()), vec![0; 300 - quantiser as usize]))
        });
        (found.map(|bytes| 300 - bytes.len() as i32), trials)
    }

    #[test]
    fn a_wrong_slope_is_corrected_in_one_step() {
        assert_eq!(search(|q| (140.5 - q) * 0.06), (Some(140), 3));
    }

    #[test]
    fn the_ends_of_the_range_are_found() {
        assert_eq!(search(|_| f64::INFINITY).0, Some(255));
        assert_eq!(search(|q| -0.5 - q).0, None);
    }

    #[test]
    fn a_cliff_is_approached_from_the_safe_side() {
        let (found, _) = search(|q| if q <= 100.0 { f64::INFINITY } else { -3.0 });
        assert!((95..=100).contains(&found.unwrap()), "{found:?}");
    }
}
