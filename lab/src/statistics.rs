use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::beta::beta_reg;

/// The chance on each side of a 95% interval.
pub(crate) const REPORTED_TAIL: f64 = 0.025;
/// A verdict makes about six tests. At this level an honest client fails one run in 15,000.
pub(crate) const VERDICT_TAIL: f64 = 1e-5;

/// An estimate, with the range that it leaves for the true value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

/// The exact interval of Clopper and Pearson, with a chance of `tail` on each side.
/// The counts may be effective ones, and so need not be whole.
pub(crate) fn proportion(hits: f64, trials: f64, tail: f64) -> Interval {
    Interval {
        estimate: hits / trials.max(1.0),
        low: lowest_chance(hits, trials, tail),
        high: 1.0 - lowest_chance(trials - hits, trials, tail),
    }
}

/// The chance of a hit at which at least `hits` come with a chance of `tail`, by bisection.
fn lowest_chance(hits: f64, trials: f64, tail: f64) -> f64 {
    let mut low = 0.0;
    let mut high = if hits < 1e-9 { 0.0 } else { 1.0 };
    while high - low > 1e-12 {
        let middle = (low + high) / 2.0;
        if beta_reg(hits, trials - hits + 1.0, middle) < tail {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}

/// Student's interval for a mean, or `None` without samples. The spread is taken as at least
/// `least_deviation`, since a few trials may all have drawn the same class.
pub(crate) fn mean(samples: &[f64], least_deviation: f64, tail: f64) -> Option<Interval> {
    mean_of_more(samples, least_deviation, samples.len() as f64, tail)
}

/// The interval that `count` samples would leave, if they had the mean and spread of these.
pub(crate) fn mean_of_more(
    samples: &[f64],
    least_deviation: f64,
    count: f64,
    tail: f64,
) -> Option<Interval> {
    let taken = samples.len() as f64;
    let estimate = (taken > 0.0).then(|| samples.iter().sum::<f64>() / taken)?;
    let squares = samples.iter().map(|x| (x - estimate).powi(2)).sum::<f64>();
    // Beyond this the distribution is normal, and its quantile slow to find.
    let variance = squares / (taken - 1.0).max(1.0);
    let freedom = (count - 1.0).clamp(1.0, 1e5);
    let quantile = StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(1.0 - tail);
    let margin = quantile * variance.sqrt().max(least_deviation) / count.sqrt();
    Some(Interval { estimate, low: (estimate - margin).max(0.0), high: estimate + margin })
}

/// The least sample that `share` of them do not exceed.
pub(crate) fn quantile(samples: &[f64], share: f64) -> Option<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.get(((share * sorted.len() as f64).ceil() as usize).saturating_sub(1)).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_binomial_interval_solves_its_defining_sums() {
        let choose =
            |n: i32, k: i32| (0..k).fold(1.0, |c, i| c * f64::from(n - i) / f64::from(i + 1));
        let chance = |k: i32, p: f64| choose(20, k) * p.powi(k) * (1.0 - p).powi(20 - k);
        let Interval { low, high, .. } = proportion(5.0, 20.0, 0.025);
        assert!(((5..=20).map(|k| chance(k, low)).sum::<f64>() - 0.025).abs() < 1e-9);
        assert!(((0..=5).map(|k| chance(k, high)).sum::<f64>() - 0.025).abs() < 1e-9);

        let none = proportion(0.0, 10.0, 0.025);
        assert!(none.low == 0.0);
        assert!((none.high - (1.0 - 0.025f64.powf(0.1))).abs() < 1e-9);
        assert_eq!(proportion(10.0, 10.0, 0.025).high, 1.0);
    }

    #[test]
    fn the_interval_of_a_mean_uses_students_quantile() {
        // With four degrees of freedom the tables give 2.776.
        let interval = mean(&[3.0, 4.0, 5.0, 6.0, 7.0], 0.0, 0.025).unwrap();
        assert!((interval.high - (5.0 + 2.776 * 0.5f64.sqrt())).abs() < 1e-3);
    }
}
