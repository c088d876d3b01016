//! How far a file's values are spread, with and without its outliers.
//!
//! A level compares the error with the size of the values. A few huge values make that size so
//! large that a copy which has lost all the others would still pass, so the encoders measure those
//! others by themselves as well.

use std::ops::RangeInclusive;

/// The share at each end that is set aside to look for a few outliers.
pub(super) const FEW_OUTLIERS: &[f64] = &[0.005];
/// Shares that are set aside each in turn, to look for many.
pub(super) const MANY_OUTLIERS: &[f64] = &[0.005, 0.02, 0.1];
/// About this many values are sorted to find those ends.
const SORTED_VALUES: u64 = 1 << 16;

/// The statistics of some values.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub count: usize,
    pub low: f64,
    pub high: f64,
    mean: f64,
    /// The sum of the squared distances from the mean.
    pub squares: f64,
}

impl Spread {
    pub const EMPTY: Self =
        Self { count: 0, low: f64::INFINITY, high: f64::NEG_INFINITY, mean: 0.0, squares: 0.0 };

    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut spread = Self::EMPTY;
        values.for_each(|value| spread.add(value));
        spread
    }

    /// As [`Self::of`], for the values 0, 1, 2 and so on, each as often as `counts` says.
    pub fn of_counts(counts: &[usize]) -> Self {
        let present = || (0..).map(f64::from).zip(counts).filter(|(_, count)| **count > 0);
        let sum =
            |term: &dyn Fn(f64) -> f64| present().map(|(v, &n)| term(v) * n as f64).sum::<f64>();
        let count = counts.iter().sum::<usize>();
        let mean = sum(&|value| value) / count.max(1) as f64;
        let squares = sum(&|value| (value - mean) * (value - mean));
        Self { count, mean, squares, ..Self::of(present().map(|(value, _)| value)) }
    }

    /// Welford's update, which stays accurate when the mean is far larger than the spread.
    pub fn add(&mut self, value: f64) {
        self.count += 1;
        (self.low, self.high) = (self.low.min(value), self.high.max(value));
        let distance = value - self.mean;
        self.mean += distance / self.count as f64;
        self.squares += distance * (value - self.mean);
    }

    pub fn variance(&self) -> f64 {
        self.squares / self.count.max(1) as f64
    }

    /// The distance from the lowest value to the highest.
    pub fn span(&self) -> f64 {
        (self.high - self.low).max(0.0)
    }

    pub fn contains(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// This spread, which is that of `values`, and then each that is left when outliers are taken
    /// away. `hides(outer, inner)` says whether a spread is so much wider than one within it that
    /// the values between them count as outliers.
    pub fn and_without_outliers(
        self,
        values: impl Iterator<Item = f64> + Clone,
        tail_shares: &[f64],
        hides: impl Fn(&Self, &Self) -> bool,
    ) -> Vec<Self> {
        let mut sample = scattered_sample(values.clone(), self.count);
        sample.sort_unstable_by(f64::total_cmp);
        let mut spreads = vec![self];
        for range in ordinary_ranges(&sample, tail_shares) {
            let outer = spreads[spreads.len() - 1];
            let is_inside = |value: &f64| range.contains(value) && outer.contains(*value);
            let is_hidden = |inner: &Self| inner.span() > 0.0 && hides(&outer, inner);
            // The sample rules out most ranges, without a pass over all the values.
            if is_hidden(&Self::of(sample.iter().copied().filter(is_inside))) {
                spreads.extend(Some(Self::of(values.clone().filter(is_inside))).filter(is_hidden));
            }
        }
        spreads
    }
}

/// Ranges that may hold the ordinary values and leave out the outliers, the widest first.
fn ordinary_ranges(sorted: &[f64], tail_shares: &[f64]) -> Vec<RangeInclusive<f64>> {
    // Where most cells are zero, all the others would be a tail. So each value also counts once.
    let mut distinct = sorted.to_vec();
    distinct.dedup();
    let mut ranges = Vec::new();
    for values in [sorted, &distinct].into_iter().filter(|values| !values.is_empty()) {
        for share in tail_shares {
            // A tail takes all that equal its last value. So a value that stands for "no data"
            // goes, however many cells have it.
            let tail = (values.len() as f64 * share) as usize;
            let start = values.partition_point(|&value| value <= values[tail]);
            let end = values.partition_point(|&value| value < values[values.len() - 1 - tail]);
            for kept in [start..end, start..values.len(), 0..end] {
                // The ordinary values' own tails come back in; only what lies far off stays out.
                if let Some(&[low, .., high]) = values.get(kept) {
                    ranges.push(low - (high - low)..=high + (high - low));
                }
            }
        }
    }
    let width = |range: &RangeInclusive<f64>| range.end() - range.start();
    ranges.sort_by(|a, b| width(b).total_cmp(&width(a)));
    ranges
}

/// Picks by multiples of the golden ratio, as even steps could keep hitting one column.
fn scattered_sample(values: impl Iterator<Item = f64>, count: usize) -> Vec<f64> {
    let bound = (u64::MAX / count.max(1) as u64).saturating_mul(SORTED_VALUES);
    let is_picked = |index: u64| index.wrapping_mul(0x9e37_79b9_7f4a_7c15) <= bound;
    values.zip(0..).filter(|&(_, index)| is_picked(index)).map(|(value, _)| value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The ends of each spread that is found among 0, 1, …, 999 and `more`.
    fn ends(more: &[f64], tail_shares: &[f64]) -> Vec<(f64, f64)> {
        let values = (0..1000).map(f64::from).chain(more.iter().copied());
        let hides = |outer: &Spread, inner: &Spread| outer.span() > 4.0 * inner.span();
        let spreads = Spread::of(values.clone()).and_without_outliers(values, tail_shares, hides);
        spreads.iter().map(|spread| (spread.low, spread.high)).collect()
    }

    #[test]
    fn an_offset_does_not_disturb_the_variance() {
        let spread = Spread::of((1..=5).map(|value| 1e12 + f64::from(value)));
        assert_eq!((spread.variance(), spread.span()), (2.0, 4.0));
    }

    #[test]
    fn an_outlier_is_found_beside_two_values_or_among_zeros() {
        let hides = |outer: &Spread, inner: &Spread| outer.span() > 4.0 * inner.span();
        let mask = [0.0, 1.0].repeat(500);
        let sparse = [vec![0.0; 5000], vec![0.5, 1.0]].concat();
        for (ordinary, outlier) in [(mask, -9999.0), (sparse, 1e6)] {
            let values = ordinary.into_iter().chain([outlier]);
            let found =
                Spread::of(values.clone()).and_without_outliers(values, FEW_OUTLIERS, hides);
            assert_eq!((found[1].low, found[1].high), (0.0, 1.0));
        }
    }

    #[test]
    fn only_far_values_are_outliers() {
        assert_eq!(ends(&[1500.0], MANY_OUTLIERS), [(0.0, 1500.0)]);
        assert_eq!(ends(&[1e6], FEW_OUTLIERS), [(0.0, 1e6), (0.0, 999.0)]);
        assert_eq!(ends(&[-9999.0; 5000], FEW_OUTLIERS), [(-9999.0, 999.0), (0.0, 999.0)]);
        let many: Vec<f64> = (0..50).map(|at| 1e6 + f64::from(at)).collect();
        assert_eq!(ends(&many, FEW_OUTLIERS).len(), 1);
        assert_eq!(ends(&many, MANY_OUTLIERS)[1], (0.0, 999.0));
    }
}
