//! A conditional logit model: it scores each candidate, and guesses the highest.

use super::Knowledge;
use super::features::{ALL_FEATURES, Features, QUERY_FEATURES};
use crate::statistics::{VERDICT_TAIL, mean};
use crate::trial::Trial;

const EPOCHS: usize = 3;
const LEARNING_RATE: f64 = 0.2;
/// Each file has a weight of its own, which few trials touch. A low rate keeps those from
/// learning noise.
const FILE_LEARNING_RATE: f64 = 0.05;

pub(super) struct Model<'a> {
    features: Features<'a>,
    weights: Weights,
    /// The guess when a query names no files.
    blind_guess: u32,
}

impl<'a> Model<'a> {
    /// The side channels are used only if they help on trials that were held out. So where they
    /// tell nothing, the noise of a clock does not reach the result, and a seed repeats it.
    pub fn fit(train: &[Trial], knowledge: Knowledge<'a>) -> Self {
        let features = Features::new(train, knowledge);
        let fit = |trials, used| Weights::fit(trials, &features, used, knowledge.shares.len());
        let (early, held_out) = train.split_at(train.len() * 2 / 3);
        let plain = fit(early, QUERY_FEATURES);
        let full = fit(early, ALL_FEATURES);
        let gains: Vec<f64> = examples(held_out, &features)
            .map(|example| {
                (full.chances(&example)[example.wanted] / plain.chances(&example)[example.wanted])
                    .ln()
            })
            .collect();
        let helps = mean(&gains, 0.0, VERDICT_TAIL).is_some_and(|gain| gain.low > 0.0);
        let weights = fit(train, if helps { ALL_FEATURES } else { QUERY_FEATURES });
        Self { features, weights, blind_guess: highest(knowledge.shares) as u32 }
    }

    pub fn guess(&self, trial: &Trial) -> u32 {
        let candidates = &trial.suspects;
        if candidates.is_empty() {
            return self.blind_guess;
        }
        let rows = self.features.of(trial, candidates);
        candidates[highest(&self.weights.scores(candidates, &rows))]
    }
}

struct Example {
    candidates: Vec<u32>,
    rows: Vec<[f64; ALL_FEATURES]>,
    /// The wanted file's place among the candidates.
    wanted: usize,
}

fn examples(trials: &[Trial], features: &Features<'_>) -> impl Iterator<Item = Example> {
    trials.iter().filter_map(|trial| {
        let candidates = trial.suspects.clone();
        let wanted = candidates.iter().position(|&file| file == trial.wanted)?;
        Some(Example { rows: features.of(trial, &candidates), candidates, wanted })
    })
}

/// A weight that AdaGrad trains.
#[derive(Clone, Copy, Default)]
struct Weight {
    value: f64,
    squared_gradients: f64,
}

impl Weight {
    fn climb(&mut self, gradient: f64, rate: f64) {
        self.squared_gradients += gradient * gradient;
        self.value += rate * gradient / (1.0 + self.squared_gradients).sqrt();
    }
}

struct Weights {
    of_features: Vec<Weight>,
    of_files: Vec<Weight>,
}

impl Weights {
    /// Trains on the first `used` features.
    fn fit(trials: &[Trial], features: &Features<'_>, used: usize, files: usize) -> Self {
        let untrained = |count| vec![Weight::default(); count];
        let mut weights = Self { of_features: untrained(used), of_files: untrained(files) };
        for example in (0..EPOCHS).flat_map(|_| examples(trials, features)) {
            let mut errors: Vec<f64> = weights.chances(&example).iter().map(|p| -p).collect();
            errors[example.wanted] += 1.0;
            for (feature, weight) in weights.of_features.iter_mut().enumerate() {
                let terms =
                    example.rows.iter().zip(&errors).map(|(row, error)| row[feature] * error);
                weight.climb(terms.sum(), LEARNING_RATE);
            }
            for (&file, &error) in example.candidates.iter().zip(&errors) {
                weights.of_files[file as usize].climb(error, FILE_LEARNING_RATE);
            }
        }
        weights
    }

    fn scores(&self, candidates: &[u32], rows: &[[f64; ALL_FEATURES]]) -> Vec<f64> {
        candidates.iter().zip(rows).map(|(&file, row)| self.score(file, row)).collect()
    }

    fn score(&self, file: u32, row: &[f64; ALL_FEATURES]) -> f64 {
        let terms = self.of_features.iter().zip(row).map(|(weight, x)| weight.value * x);
        self.of_files[file as usize].value + terms.sum::<f64>()
    }

    fn chances(&self, example: &Example) -> Vec<f64> {
        let scores = self.scores(&example.candidates, &example.rows);
        let greatest = scores[highest(&scores)];
        let odds: Vec<f64> = scores.iter().map(|score| (score - greatest).exp()).collect();
        let total: f64 = odds.iter().sum();
        odds.iter().map(|odds| odds / total).collect()
    }
}

fn highest(values: &[f64]) -> usize {
    (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use lwpir_server::Observation;
    use rand::seq::index;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::super::{Knowledge, learned};
    use crate::trial::Trial;

    /// The learned rate of right guesses among 4 of 64 files, where `leak` gets the wanted file's
    /// place and may spoil the observation or name another place.
    fn learned_leakage(leak: impl Fn(usize, &mut Observation) -> usize) -> f64 {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let trial = |user| {
            let mut seen = Observation::default();
            seen.files = index::sample(&mut rng, 64, 4).iter().map(|file| file as u32).collect();
            seen.files.sort_unstable();
            seen.time_to_close = Duration::from_micros(rng.random_range(1000..2000));
            let place = leak(rng.random_range(0..4), &mut seen);
            let wanted = seen.files[place];
            let suspects = seen.files.clone();
            Trial { user, wanted, suspects, seen: vec![seen], ..Trial::default() }
        };
        let trials: Vec<_> = (0..4000).map(trial).collect();
        let score = learned(&trials, Knowledge { sizes: &[100; 64], shares: &[1.0 / 64.0; 64] });
        score.hits as f64 / score.trials as f64
    }

    #[test]
    fn an_honest_client_gives_one_in_four() {
        // 2,000 tests at 1/4 have a standard deviation of 0.01.
        assert!((learned_leakage(|place, _| place) - 0.25).abs() < 0.04);
    }

    #[test]
    fn a_favoured_place_is_found() {
        // The wanted file is second in half the trials.
        assert!(learned_leakage(|place, _| place.max(1)) > 0.45);
    }

    #[test]
    fn a_client_that_stops_after_its_file_is_found() {
        let stop_early = |place: usize, seen: &mut Observation| {
            seen.time_to_close += Duration::from_millis(place as u64);
            place
        };
        assert!(learned_leakage(stop_early) > 0.7);
    }

    #[test]
    fn a_close_that_depends_on_the_wanted_file_is_found() {
        // Knowing whether the first file is wanted gives 1/4 + 3/4 · 1/3.
        let complain = |place: usize, seen: &mut Observation| {
            seen.close_code = Some(u64::from(place == 0));
            place
        };
        assert!(learned_leakage(complain) > 0.45);
    }
}
