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
    fn cheapest(&self, offer: &Offer, constraints: Constraints, mut to_beat: f64) -> Option<Class> {
        // Without room for leakage, the price of it would have to climb round after round.
        let least = if constraints.leakage > 1.0 / constraints.file_count as f64 {
            1
        } else {
            constraints.file_count
        };
        let mut cheapest = None;
        let mut consider = |size: u64, to_beat: &mut f64| {
            let class =
                offer.class(0.0, size.clamp(least, constraints.file_count), constraints.file_count);
            if self.of(&class) < *to_beat {
                (*to_beat, cheapest) = (self.of(&class), Some(class));
            }
        };
        // Where files are coded alone the price is N·R + μ/N and a constant: least near √(μ/R).
        let ideal = (self.leakage / offer.alone.rate).sqrt() as u64;
        let first_alone = offer.joined.as_ref().map_or(1, |joined| joined.max_files + 1);
        for size in [1, ideal.max(first_alone), ideal.saturating_add(1)] {
            consider(size, &mut to_beat);
        }
        // Where they are joined, a floor under the price has that shape. Try the sizes on both
        // sides of its lowest point, until the floor reaches the price to beat.
        if let Some(Joined { max_files, floor, leftover, .. }) = offer.joined {
            let leakage = self.leakage - self.distortion * leftover;
            let floor_at = |size: u64| {
                size as f64 * floor.rate
                    + self.distortion * floor.distortion
                    + leakage / size as f64
            };
            let lowest = ((leakage.max(0.0) / floor.rate).sqrt() as u64).min(max_files);
            for side in [
                &mut (2..=lowest).rev() as &mut dyn Iterator<Item = _>,
                &mut (lowest + 1..=max_files),
            ] {
                for size in side {
                    if floor_at(size) >= to_beat {
                        break;
                    }
                    consider(size, &mut to_beat);
                }
            }
        }
        cheapest
    }
}

/// A class's rate, and its excess distortion and leakage, scaled to about 1.
fn coefficients(class: &Class, constraints: Constraints) -> [f64; 3] {
    let flush = |excess: f64| if excess.abs() <= NEGLIGIBLE { 0.0 } else { excess };
    [
        class.rate * constraints.leakage,
        flush(class.distortion - constraints.distortion),
        flush(1.0 / (class.files as f64 * constraints.leakage) - 1.0),
    ]
}

/// Solves the dual, as the solver does not report it.
fn prices(columns: &[Class], constraints: Constraints) -> Result<Prices, Error> {
    let mut dual = Problem::new(OptimizationDirection::Maximize);
    let bound = dual.add_var(1.0, NON_NEGATIVE);
    let [distortion, leakage] = [(); 2].map(|()| dual.add_var(0.0, NON_NEGATIVE));
    for [rate, noise, leak] in columns.iter().map(|class| coefficients(class, constraints)) {
        let row = [(bound, 1.0), (distortion, -noise), (leakage, -leak)];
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
    let terms: Vec<_> = (columns.iter().map(|class| coefficients(class, constraints)))
        .map(|column| (primal.add_var(column[0], NON_NEGATIVE), column))
        .collect();
    primal.add_constraint(terms.iter().map(|&(weight, _)| (weight, 1.0)), ComparisonOp::Eq, 1.0);
    for row in [1, 2] {
        primal.add_constraint(terms.iter().map(|(w, c)| (*w, c[row])), ComparisonOp::Le, 0.0);
    }
    let solution = lp::solve(&primal)?;
    for (class, &(weight, _)) in columns.iter_mut().zip(&terms) {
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
    for index in 0..classes.len() {
        let (excess, narrow) = (mix::leakage(classes) - constraints.leakage, &mut classes[index]);
        if excess > mix::ROUNDING * constraints.leakage && narrow.files < constraints.min_set_size()
        {
            let saving = 1.0 / narrow.files as f64 - 1.0 / constraints.min_set_size() as f64;
            let moved = (excess / saving).min(narrow.probability);
            narrow.probability -= moved;
            let offer = offers.iter().find(|offer| offer.codec == narrow.codec);
            classes.extend(offer.map(|offer| {
                offer.class(moved, constraints.min_set_size(), constraints.file_count)
            }));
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
                let [distortion, leakage] =
                    [8.0 * size, size * size].map(|p| rng.random_range(0.0..p));
                let prices = Prices { distortion, leakage };
                let price = |size| {
                    let cost = codecs[offer.codec].cost(size, file_bits).unwrap();
                    prices.of(&Class::new(0.0, size, 0, cost))
                };
                let least = (1..=constraints.file_count).map(price).fold(f64::MAX, f64::min);
                let found = prices.cheapest(&offer, constraints, f64::MAX).unwrap();
                assert!(prices.of(&found) <= least + 1e-9, "{found:?}");
            }
        }
    }
}
