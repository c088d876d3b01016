//! The LP over classes:
//!
//! ```text
//! minimise Σ w·N·R   such that   Σ w·D ≤ distortion,   Σ w/N ≤ leakage,   Σ w = 1,   w ≥ 0
//! ```
//!
//! It has a column for each N and codec, so it is solved by column generation: the dual of a few
//! columns sets prices on distortion and leakage, and the cheapest classes at those prices join.

use lwpir_schemes::Class;
use microlp::{ComparisonOp, OptimizationDirection, Problem};

use crate::Error;
use crate::constraints::Constraints;
use crate::lp::{self, NEGLIGIBLE, NON_NEGATIVE};
use crate::mix;
use crate::offer::{Joined, Offer};

/// Ten or so rounds are usual. The columns so far always hold a valid scheme.
const MAX_ROUNDS: usize = 200;
const COLUMNS_PER_ROUND: usize = 4;
/// The rate is optimal to within this much, divided by L.
const GAP: f64 = 1e-11;

/// What a unit of distortion and of leakage cost, in rate.
struct Prices {
    distortion: f64,
    leakage: f64,
}

/// The classes of least mean rate. Their leakage never exceeds what is allowed.
pub fn best_mix(offers: &[Offer], constraints: Constraints) -> Result<Vec<Class>, Error> {
    // This class meets the target alone, so the LP can be solved in every round.
    let mut columns = vec![best_single(offers.iter(), constraints.min_set_size(), constraints)?];
    for _ in 0..MAX_ROUNDS {
        let prices = prices(&columns, constraints)?;
        let known = columns.iter().map(|class| prices.of(class)).fold(f64::INFINITY, f64::min);
        let to_beat = known - GAP / constraints.leakage;
        let mut cheaper: Vec<_> = offers
            .iter()
            .filter_map(|offer| prices.cheapest(offer, constraints, to_beat))
            .collect();
        if cheaper.is_empty() {
            break;
        }
        cheaper.sort_by(|a, b| prices.of(a).total_cmp(&prices.of(b)));
        // A table too long for its string sends plain bits. The exact codec comes first, and stays.
        cheaper.dedup_by_key(|class| (class.files, class.rate, class.distortion));
        columns.extend(cheaper.into_iter().take(COLUMNS_PER_ROUND));
    }
    let mut classes = solve_probabilities(columns, constraints)?;
    remove_excess_leakage(&mut classes, offers, constraints);
    Ok(mix::merge_and_round(classes, constraints))
}

/// The class of `size` files with the least rate within the allowed distortion.
pub fn best_single<'a>(
    offers: impl Iterator<Item = &'a Offer> + Clone,
    size: u64,
    constraints: Constraints,
) -> Result<Class, Error> {
    let classes = offers.map(|offer| offer.class(1.0, size, constraints.file_count));
    (classes.clone().filter(|class| constraints.allows(class.distortion)))
        .min_by(|a, b| a.rate.total_cmp(&b.rate).then(a.distortion.total_cmp(&b.distortion)))
        .ok_or_else(|| constraints.distortion_too_low(classes.map(|class| class.distortion)))
}

impl Prices {
    fn of(&self, class: &Class) -> f64 {
        class.rate + self.distortion * class.distortion + self.leakage / class.files as f64
    }

    /// The offer's cheapest class, if it costs less than `to_beat`.
    fn cheapest(&self, offer: &Offer, constraints: Constraints, to_beat: f64) -> Option<Class> {
        let mut search = SizeSearch { prices: self, offer, constraints, to_beat, cheapest: None };
        // Where files are coded alone the price is N·R + μ/N and a constant: least near √(μ/R).
        let ideal = (self.leakage / offer.alone.rate).sqrt() as u64;
        let first_alone = offer.joined.as_ref().map_or(1, |joined| joined.max_files + 1);
        for size in [1, ideal.max(first_alone), ideal.saturating_add(1)] {
            search.try_size(size);
        }
        // Where they are joined, a floor under the price has that shape. Try the sizes on both
        // sides of its lowest point.
        if let Some(joined) = &offer.joined {
            let ideal = (self.of_leakage_in_floor(joined).max(0.0) / joined.floor.rate).sqrt();
            let lowest = (ideal as u64).min(joined.max_files);
            search.try_joined_sizes(joined, (2..=lowest).rev());
            search.try_joined_sizes(joined, lowest + 1..=joined.max_files);
        }
        search.cheapest
    }

    /// No class that joins `size` files costs less than this.
    fn floor(&self, joined: &Joined, size: u64) -> f64 {
        size as f64 * joined.floor.rate
            + self.distortion * joined.floor.distortion
            + self.of_leakage_in_floor(joined) / size as f64
    }

    /// What the leftover bits save falls as 1/N, like the leakage, so it comes off that price.
    fn of_leakage_in_floor(&self, joined: &Joined) -> f64 {
        self.leakage - self.distortion * joined.leftover
    }
}

/// The search for the size of query at which one offer is cheapest.
struct SizeSearch<'a> {
    prices: &'a Prices,
    offer: &'a Offer,
    constraints: Constraints,
    to_beat: f64,
    cheapest: Option<Class>,
}

impl SizeSearch<'_> {
    fn try_size(&mut self, size: u64) {
        let Constraints { file_count, leakage, .. } = self.constraints;
        // Without room for leakage, the price of it would have to climb round after round.
        let least = if leakage > 1.0 / file_count as f64 { 1 } else { file_count };
        let class = self.offer.class(0.0, size.clamp(least, file_count), file_count);
        let price = self.prices.of(&class);
        if price < self.to_beat {
            self.to_beat = price;
            self.cheapest = Some(class);
        }
    }

    /// The floor must rise along `sizes`, so none can win once it has reached the price to beat.
    fn try_joined_sizes(&mut self, joined: &Joined, sizes: impl Iterator<Item = u64>) {
        for size in sizes {
            if self.prices.floor(joined, size) >= self.to_beat {
                break;
            }
            self.try_size(size);
        }
    }
}

/// A class's column of the LP, scaled to about 1.
struct Coefficients {
    rate: f64,
    excess_distortion: f64,
    excess_leakage: f64,
}

impl Coefficients {
    fn of(class: &Class, constraints: Constraints) -> Self {
        let flush = |excess: f64| if excess.abs() <= NEGLIGIBLE { 0.0 } else { excess };
        Self {
            rate: class.rate * constraints.leakage,
            excess_distortion: flush(class.distortion - constraints.distortion),
            excess_leakage: flush(1.0 / (class.files as f64 * constraints.leakage) - 1.0),
        }
    }
}

/// Solves the dual, as the solver does not report it.
fn prices(columns: &[Class], constraints: Constraints) -> Result<Prices, Error> {
    let mut dual = Problem::new(OptimizationDirection::Maximize);
    let bound = dual.add_var(1.0, NON_NEGATIVE);
    let distortion = dual.add_var(0.0, NON_NEGATIVE);
    let leakage = dual.add_var(0.0, NON_NEGATIVE);
    for class in columns {
        let Coefficients { rate, excess_distortion, excess_leakage } =
            Coefficients::of(class, constraints);
        let row = [(bound, 1.0), (distortion, -excess_distortion), (leakage, -excess_leakage)];
        dual.add_constraint(row, ComparisonOp::Le, rate);
    }
    let solution = lp::solve(&dual)?;
    Ok(Prices {
        distortion: solution.var_value(distortion).max(0.0) / constraints.leakage,
        leakage: solution.var_value(leakage).max(0.0) / constraints.leakage.powi(2),
    })
}

/// Solves the primal, and keeps the classes that it uses. The first column must be feasible.
fn solve_probabilities(
    mut columns: Vec<Class>,
    constraints: Constraints,
) -> Result<Vec<Class>, Error> {
    let mut primal = Problem::new(OptimizationDirection::Minimize);
    let mut weights = Vec::new();
    let mut distortion = Vec::new();
    let mut leakage = Vec::new();
    for class in &columns {
        let coefficients = Coefficients::of(class, constraints);
        let weight = primal.add_var(coefficients.rate, NON_NEGATIVE);
        weights.push(weight);
        distortion.push((weight, coefficients.excess_distortion));
        leakage.push((weight, coefficients.excess_leakage));
    }
    primal.add_constraint(weights.iter().map(|&weight| (weight, 1.0)), ComparisonOp::Eq, 1.0);
    primal.add_constraint(distortion, ComparisonOp::Le, 0.0);
    primal.add_constraint(leakage, ComparisonOp::Le, 0.0);
    let solution = lp::solve(&primal)?;
    for (class, &weight) in columns.iter_mut().zip(&weights) {
        class.probability = solution.var_value(weight);
    }
    // On a very leaky class, even a negative weight within the tolerance hides much leakage.
    if let Some(negative) = (1..columns.len()).find(|&index| columns[index].probability < 0.0) {
        columns.remove(negative);
        return solve_probabilities(columns, constraints);
    }
    columns.retain(|class| class.probability > NEGLIGIBLE);
    let total: f64 = columns.iter().map(|class| class.probability).sum();
    columns.iter_mut().for_each(|class| class.probability /= total);
    Ok(columns)
}

/// Takes back what the solver's tolerance has added to the leakage, by widening some queries.
fn remove_excess_leakage(classes: &mut Vec<Class>, offers: &[Offer], constraints: Constraints) {
    let wide = constraints.min_set_size();
    for index in 0..classes.len() {
        let excess = mix::leakage(classes) - constraints.leakage;
        let narrow = &mut classes[index];
        if excess > mix::ROUNDING * constraints.leakage && narrow.files < wide {
            let saving = 1.0 / narrow.files as f64 - 1.0 / wide as f64;
            let moved = (excess / saving).min(narrow.probability);
            narrow.probability -= moved;
            let offer = offers.iter().find(|offer| offer.codec == narrow.codec);
            classes.extend(offer.map(|offer| offer.class(moved, wide, constraints.file_count)));
        }
    }
}

#[cfg(test)]
mod tests {
    use lwpir_codecs::pool;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn pricing_finds_what_trying_every_size_finds() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let constraints = Constraints::new(5000, 0.0, 1.0).unwrap();
        for file_bits in [1, 7, 20, 256, 1000] {
            let codecs = pool::best(file_bits);
            for offer in Offer::all(&codecs, file_bits, constraints.file_count) {
                let size = 6000f64.powf(rng.random());
                let distortion = rng.random_range(0.0..8.0 * size);
                let leakage = rng.random_range(0.0..size * size);
                let prices = Prices { distortion, leakage };
                let cost = |size| codecs[offer.codec].cost(size, file_bits).unwrap();
                let price = |size| prices.of(&Class::new(0.0, size, 0, cost(size)));
                let least = (1..=constraints.file_count).map(price).fold(f64::MAX, f64::min);
                let found = prices.cheapest(&offer, constraints, f64::MAX).unwrap();
                assert!(prices.of(&found) <= least + 1e-9, "{found:?}");
            }
        }
    }
}
