//! What some trials show about one promise.

use std::fmt;

use serde::Serialize;

use crate::statistics::{Interval, REPORTED_TAIL, VERDICT_TAIL};

/// No number of trials can show that a figure is exactly as planned. A promise counts as kept once
/// they rule out this many times the plan.
const MARGIN: f64 = 1.25;
const ROUNDING: f64 = 1e-9;
/// The search for a sufficient number of trials ends at this multiple of those that were run.
const MAX_SCALE: f64 = 1e6;

/// What the trials show, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The 95% interval reaches the plan or better, and rules out a quarter more than the plan.
    Kept,
    /// The trials are too few to show either.
    Inconclusive,
    /// Chance would give so bad a figure less than once in 100,000 runs.
    Broken,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// One quantity. A measured value is NaN, or `null` in JSON, if no trial had one.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Figure {
    /// What the scheme promises.
    pub planned: f64,
    /// The mean over the trials.
    pub measured: f64,
    /// The lower end of the 95% interval.
    pub low: f64,
    /// The upper end.
    pub high: f64,
    /// False if chance cannot explain how much worse than planned the trials were. It is true for
    /// an inconclusive verdict too.
    pub kept: bool,
    /// What the trials show.
    pub verdict: Verdict,
    /// If that is inconclusive, about how many users would settle it.
    pub trials_needed: Option<u64>,
}

impl Figure {
    /// A figure whose verdict needs no statistics.
    pub(crate) fn certain(planned: f64, interval: Option<Interval>, kept: bool) -> Self {
        let [measured, low, high] = interval.map_or([f64::NAN; 3], |i| [i.estimate, i.low, i.high]);
        let verdict = if kept { Verdict::Kept } else { Verdict::Broken };
        Self { planned, measured, low, high, kept, verdict, trials_needed: None }
    }

    /// A figure that must not be above `allowed`, as measured on `users`. `interval(scale, tail)` is
    /// the interval that `scale` times as many users would leave, if they gave the same mean.
    pub(crate) fn estimated(
        allowed: f64,
        users: usize,
        interval: impl Fn(f64, f64) -> Option<Interval>,
    ) -> Self {
        let verdict_at = |scale| verdict_on(allowed, |tail| interval(scale, tail));
        let verdict = verdict_at(1.0);
        let mut scales = std::iter::successors(Some(1.0), |scale| Some(scale * 1.1));
        // With just enough for the same mean, half of all runs would fall short. So it is doubled.
        let trials_needed = (verdict == Verdict::Inconclusive).then(|| {
            let enough = scales.find(|&s| s > MAX_SCALE || verdict_at(s) != Verdict::Inconclusive);
            round_up(2.0 * enough.unwrap_or(MAX_SCALE) * users as f64)
        });
        let kept = verdict != Verdict::Broken;
        Self {
            verdict,
            trials_needed,
            ..Self::certain(allowed, interval(1.0, REPORTED_TAIL), kept)
        }
    }
}

/// `interval` gives the figure's interval for a tail.
fn verdict_on(allowed: f64, interval: impl Fn(f64) -> Option<Interval>) -> Verdict {
    let Some((reported, strict)) = interval(REPORTED_TAIL).zip(interval(VERDICT_TAIL)) else {
        return Verdict::Kept;
    };
    let allowed = allowed + ROUNDING;
    if strict.low > allowed {
        Verdict::Broken
    } else if reported.low <= allowed && reported.high <= MARGIN * allowed {
        Verdict::Kept
    } else {
        Verdict::Inconclusive
    }
}

/// To two significant digits.
fn round_up(count: f64) -> u64 {
    let unit = 10f64.powf((count.log10().floor() - 1.0).max(0.0));
    ((count / unit).ceil() * unit) as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::statistics::proportion;

    fn judge(rate: f64, trials: u64) -> Figure {
        let interval = |scale: f64, tail| {
            Some(proportion(rate * trials as f64 * scale, trials as f64 * scale, tail))
        };
        Figure::estimated(0.25, trials as usize, interval)
    }

    #[test]
    fn few_trials_show_neither_and_the_number_that_is_named_does() {
        for (rate, settled) in [(0.4, Verdict::Broken), (0.25, Verdict::Kept)] {
            let few = judge(rate, 60);
            assert!(few.verdict == Verdict::Inconclusive, "{few:?}");
            assert!(few.kept, "{few:?}");
            let enough = judge(rate, few.trials_needed.unwrap());
            assert_eq!((enough.verdict, enough.trials_needed), (settled, None));
        }
        // By the normal approximation, 0.4 is 4.26 deviations above 0.25 from this many trials on.
        let expected = 2.0 * (4.26f64 / 0.15).powi(2) * 0.25 * 0.75;
        let named = judge(0.4, 60).trials_needed.unwrap() as f64;
        assert!((expected..1.4 * expected).contains(&named), "{named}");
    }

    #[test]
    fn a_small_excess_is_not_called_kept() {
        // 0.265 is 3.4 deviations above 0.25, and far below the margin.
        assert_eq!(judge(0.265, 10_000).verdict, Verdict::Inconclusive);
    }
}
