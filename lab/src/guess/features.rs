//! What a learner is told of each candidate.

use lwpir_server::Observation;

use super::Knowledge;
use crate::trial::Trial;

pub(super) const CHANNELS: usize = 6;
/// What marks a candidate out among the others.
const TRAITS: usize = 7;
/// The first traits, which a client's work could depend on: where the file is, and how large.
const PHYSICAL_TRAITS: usize = 4;
pub(super) const QUERY_FEATURES: usize = TRAITS;
pub(super) const ALL_FEATURES: usize = TRAITS + CHANNELS * PHYSICAL_TRAITS;

/// What the server sees beside the query: times in seconds, bytes in millions, datagrams in
/// thousands, and whether the client closed as usual.
pub(crate) fn side_channels(seen: &Observation) -> [f64; CHANNELS] {
    [
        seen.time_to_query.as_secs_f64(),
        seen.time_to_close.as_secs_f64(),
        seen.answer_bytes as f64 / 1e6,
        seen.received_bytes as f64 / 1e6,
        seen.received_datagrams as f64 / 1e3,
        seen.close_code.map_or(-1.0, |code| code as f64),
    ]
}

pub(super) struct Features<'a> {
    knowledge: Knowledge<'a>,
    /// Each channel's training values, sorted. Ranks keep one slow trial from swamping the rest.
    channels: [Vec<f64>; CHANNELS],
}

impl<'a> Features<'a> {
    pub fn new(train: &[Trial], knowledge: Knowledge<'a>) -> Self {
        let channels = std::array::from_fn(|channel| {
            let mut values: Vec<_> =
                train.iter().map(|trial| mean_channels(trial)[channel]).collect();
            values.sort_unstable_by(f64::total_cmp);
            values
        });
        Self { knowledge, channels }
    }

    /// A row for each of `candidates`: its traits, and then their products with each channel. A
    /// channel is the same for all candidates, so it can only matter through such a product.
    pub fn of(&self, trial: &Trial, candidates: &[u32]) -> Vec<[f64; ALL_FEATURES]> {
        let total_log_size: f64 = candidates.iter().map(|&file| self.log_size(file)).sum();
        let mean_log_size = total_log_size / candidates.len() as f64;
        let ranks = self.ranks_of(mean_channels(trial));
        (0..candidates.len())
            .map(|place| with_products(self.traits(candidates, place, mean_log_size), ranks))
            .collect()
    }

    /// Where each value lies among its channel's training values, from −2 to 2.
    fn ranks_of(&self, values: [f64; CHANNELS]) -> [f64; CHANNELS] {
        std::array::from_fn(|channel| {
            let sorted = &self.channels[channel];
            let value = values[channel];
            let ends =
                sorted.partition_point(|&v| v < value) + sorted.partition_point(|&v| v <= value);
            2.0 * (ends as f64 / sorted.len().max(1) as f64 - 1.0)
        })
    }

    fn traits(&self, candidates: &[u32], place: usize, mean_log_size: f64) -> [f64; TRAITS] {
        let file = candidates[place];
        let shares = self.knowledge.shares;
        let last = candidates.len() - 1;
        let position = 2.0 * place as f64 / last.max(1) as f64 - 1.0;
        let beside = [candidates.get(place.wrapping_sub(1)), candidates.get(place + 1)];
        let neighbours = beside.into_iter().flatten().filter(|other| other.abs_diff(file) == 1);
        [
            position,
            self.log_size(file) - mean_log_size,
            f64::from(place == 0),
            f64::from(place == last),
            position * position,
            (shares[file as usize] * shares.len() as f64).max(1e-12).ln(),
            neighbours.count() as f64,
        ]
    }

    fn log_size(&self, file: u32) -> f64 {
        (self.knowledge.sizes[file as usize] as f64 + 1.0).ln()
    }
}

fn with_products(traits: [f64; TRAITS], ranks: [f64; CHANNELS]) -> [f64; ALL_FEATURES] {
    std::array::from_fn(|feature| match feature.checked_sub(TRAITS) {
        None => traits[feature],
        Some(pair) => ranks[pair / PHYSICAL_TRAITS] * traits[pair % PHYSICAL_TRAITS],
    })
}

fn mean_channels(trial: &Trial) -> [f64; CHANNELS] {
    let total = |channel| trial.seen.iter().map(|seen| side_channels(seen)[channel]).sum::<f64>();
    std::array::from_fn(|channel| total(channel) / trial.seen.len() as f64)
}
