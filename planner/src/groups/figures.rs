//! What a fetch will cost and leak, with groups and with drawn decoys.
//!
//! A cost is the bytes of a set over those of the wanted file, before any compression. Its median is
//! taken over the files that are not empty.

use lwpir_schemes::Listing;
use lwpir_schemes::internal::groups::hides_among;
use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::GroupPlan;
use super::joins::PublishedTier;
use super::member::Member;

/// Drawn decoys are simulated this often, which gives a leakage to about two decimals.
const DRAWS: usize = 10_000;

/// What the groups of a plan give, under its prior if it has one.
#[derive(Clone, Debug, PartialEq)]
pub struct Figures {
    /// The files and bundles that are present.
    pub members: u64,
    /// The groups that hold any of them.
    pub groups: usize,
    /// The tiers, with the groups as the first.
    pub tiers: usize,
    /// How many members a group must hide among.
    pub hides_among: u64,
    /// The chance that the server guesses right, over all fetches of a group.
    pub leakage: f64,
    /// That chance in the worst group.
    pub worst_leakage: f64,
    /// The members whose groups cannot hide them among [`Self::hides_among`].
    pub refused: Vec<String>,
}

impl GroupPlan {
    /// What its groups leak.
    pub fn figures(&self) -> Figures {
        let needed = hides_among(self.group_size, 0);
        let joined = self.published_groups();
        let all = joined.totals(&self.tiers[0].totals(&self.member_totals(Member::is_present)));
        let groups = || all.iter().filter(|group| !group.is_empty());
        let in_groups = self.members.iter().zip(&self.tiers[0].set_of);
        let hides = |group: u32| all[joined.holder[group as usize] as usize].hides_among(needed);
        let refused = in_groups.filter(|&(member, &group)| member.is_present() && !hides(group));
        let guessed: f64 = groups().map(|group| group.max_weight).sum();
        Figures {
            members: groups().map(|group| group.count()).sum(),
            groups: groups().count(),
            tiers: self.tiers.len(),
            hides_among: needed,
            leakage: (guessed / groups().map(|group| group.weight).sum::<f64>()).min(1.0),
            worst_leakage: groups().map(|group| group.leakage()).fold(0.0, f64::max),
            refused: refused.map(|(member, _)| member.name.to_string()).collect(),
        }
    }

    /// The median cost of a group, on the `listing` that the plan was last extended for.
    pub fn median_cost(&self, listing: &Listing) -> Option<f64> {
        let members = self.member_of_each_file(listing);
        let PublishedTier { holder, set_count } = self.published_groups();
        let group_of = |file: usize| holder[self.tiers[0].set_of[members[file]] as usize] as usize;
        let mut bytes = vec![0.0; set_count];
        sizes(listing).enumerate().for_each(|(file, size)| bytes[group_of(file)] += size);
        median(sizes(listing).enumerate().map(|(file, size)| bytes[group_of(file)] / size))
    }

    /// Each member's popularity, as the plan has it.
    pub fn weights(&self) -> Vec<f64> {
        let totals = self.member_totals(Member::is_present);
        totals.into_iter().filter(|member| !member.is_empty()).map(|member| member.weight).collect()
    }
}

/// The median cost that groups of `group_size` would have, going by the sizes alone.
pub fn grouped_cost(listing: &Listing, group_size: u32) -> Option<f64> {
    let mut rising: Vec<f64> = sizes(listing).collect();
    rising.sort_unstable_by(f64::total_cmp);
    median(rising.chunks(group_size as usize).flat_map(|group| {
        let bytes: f64 = group.iter().sum();
        group.iter().map(move |size| bytes / size)
    }))
}

/// The median cost of `set_size` files with uniformly drawn decoys.
pub fn drawn_cost(listing: &Listing, set_size: u64) -> Option<f64> {
    let sizes: Vec<f64> = sizes(listing).collect();
    median(simulate(&sizes, &vec![1.0; sizes.len()], set_size)?.map(|set| set.sum / set.wanted))
}

/// The leakage of uniformly drawn decoys, against a server that knows the files' `weights`.
pub fn drawn_leakage(weights: &[f64], set_size: u64) -> Option<f64> {
    let leakages = simulate(weights, weights, set_size)?.map(|set| set.max / set.sum);
    Some(leakages.sum::<f64>() / DRAWS as f64)
}

/// The values of the files of one drawn set.
struct DrawnSet {
    wanted: f64,
    sum: f64,
    max: f64,
}

/// Draws sets whose wanted file follows `demand`. A decoy may come twice, which matters only in a
/// tiny collection.
fn simulate(
    values: &[f64],
    demand: &[f64],
    set_size: u64,
) -> Option<impl Iterator<Item = DrawnSet>> {
    let demand = WeightedIndex::new(demand).ok()?;
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    // The cost of the simulation must not grow without bound with the size of a group.
    let decoys = set_size.min(values.len() as u64).min(1024) - 1;
    Some((0..DRAWS).map(move |_| {
        let wanted = values[rng.sample(&demand)];
        let mut set = DrawnSet { wanted, sum: wanted, max: wanted };
        for _ in 0..decoys {
            let decoy = values[rng.random_range(0..values.len())];
            set.sum += decoy;
            set.max = set.max.max(decoy);
        }
        set
    }))
}

fn sizes(listing: &Listing) -> impl Iterator<Item = f64> {
    listing.iter().map(|(_, size)| size as f64)
}

/// An empty file's cost is not finite, and is left out.
pub(super) fn median(costs: impl Iterator<Item = f64>) -> Option<f64> {
    let mut costs: Vec<f64> = costs.filter(|cost| cost.is_finite()).collect();
    let middle = costs.len().checked_sub(1)? / 2;
    Some(*costs.select_nth_unstable_by(middle, f64::total_cmp).1)
}
