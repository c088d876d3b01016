//! The least rate on long files (Theorem 2).
//!
//! At a price λ on distortion, a query of N files costs F(1/N) = min N·R(d) + λ·d, and the best
//! mix of sizes is the convex envelope of F at L. F is convex for bits, so the two sizes next to
//! 1/L are best. For larger alphabets it is concave and then convex, so the only other candidate
//! mixes all M files with one narrower size.

use lwpir_codecs::Cost;
use lwpir_schemes::Class;

use crate::constraints::{Constraints, SizeShare};
use crate::error::{Error, require};
use crate::price::{self, Cheapest, Weighted};

/// The least rate that any scheme reaches on `files` long files of uniform bits, with both
/// figures taken on average.
///
/// # Errors
/// If a figure is out of range, or the leakage is below one over `files`.
pub fn limit(files: u64, distortion: f64, leakage: f64) -> Result<f64, Error> {
    Alphabet::BITS.limit(Constraints::new(files, distortion, leakage)?)
}

/// A source of uniform symbols, with Hamming distortion. Its rates are in bits for each symbol.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alphabet(f64);

impl Alphabet {
    pub const BITS: Self = Self(2.0);

    pub fn new(symbols: u64) -> Result<Self, Error> {
        require!(symbols >= 2, "an alphabet needs at least 2 symbols, not {symbols}");
        Ok(Self(symbols as f64))
    }

    /// The distortion of a blind guess.
    pub fn max_distortion(self) -> f64 {
        1.0 - 1.0 / self.0
    }

    /// The rate-distortion function.
    pub fn cost(self, distortion: f64) -> Cost {
        if distortion >= self.max_distortion() {
            return Cost { rate: 0.0, distortion: self.max_distortion() };
        }
        let term = |p: f64, blind: f64| if p > 0.0 { p * (p / blind).log2() } else { 0.0 };
        let rate = term(distortion, self.max_distortion()) + term(1.0 - distortion, 1.0 / self.0);
        Cost { rate: rate.max(0.0), distortion }
    }

    /// The point with the least rate + `price` × distortion.
    pub fn cheapest(self, price: f64) -> Cost {
        self.cost(1.0 / (1.0 + price.exp2() / (self.0 - 1.0)))
    }

    pub fn limit(self, constraints: Constraints) -> Result<f64, Error> {
        Ok(self.best_mix(constraints)?.iter().map(|class| class.probability * class.rate).sum())
    }

    /// The classes that reach the limit. A size may occur twice.
    pub fn best_mix(self, constraints: Constraints) -> Result<Vec<Class>, Error> {
        let mixes = price::meet_distortion(constraints, |price| {
            let classes = self.cheapest_mix(constraints, price);
            let distortion = classes.iter().map(|class| class.probability * class.distortion).sum();
            Cheapest { distortion, choice: classes }
        })?;
        let mut classes = Vec::new();
        for Weighted { probability, choice } in mixes {
            for mut class in choice {
                class.probability *= probability;
                classes.push(class);
            }
        }
        Ok(classes)
    }

    fn cheapest_mix(self, constraints: Constraints, price: f64) -> Vec<Class> {
        let nearest = self.cheapest_classes(&constraints.nearest_sizes(), price);
        if self == Self::BITS || constraints.min_set_size() == 1 {
            return nearest;
        }
        let sizes_with_all = |narrow| constraints.mix_of_sizes(narrow, constraints.file_count);
        let with_all = |narrow| self.cheapest_classes(&sizes_with_all(narrow), price);
        let far = with_all(position_of_minimum(1, constraints.min_set_size() - 1, |narrow| {
            total_price(&with_all(narrow), price)
        }));
        // A tie within rounding goes to the nearest sizes.
        let is_cheaper = total_price(&far, price) < total_price(&nearest, price) * (1.0 - 1e-14);
        if is_cheaper { far } else { nearest }
    }

    /// A class of each of `sizes`, at the distortion that is cheapest for it.
    fn cheapest_classes(self, sizes: &[SizeShare], price: f64) -> Vec<Class> {
        let cost = |files| self.cheapest(price / files as f64);
        let class =
            |size: &SizeShare| Class::new(size.probability, size.files, 0, cost(size.files));
        sizes.iter().map(class).collect()
    }
}

/// The mean of rate + `price` × distortion.
fn total_price(classes: &[Class], price: f64) -> f64 {
    classes.iter().map(|class| class.probability * (class.rate + price * class.distortion)).sum()
}

/// Where a function that falls and then rises is least.
fn position_of_minimum(mut low: u64, mut high: u64, height: impl Fn(u64) -> f64) -> u64 {
    while low < high {
        let third = (high - low) / 3;
        if height(low + third) <= height(high - third) {
            high -= third + 1;
        } else {
            low += third + 1;
        }
    }
    low
}
