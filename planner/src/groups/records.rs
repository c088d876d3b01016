//! The groups and the head of a site of records.
//!
//! A group is every key whose hash starts with the same bits, so a plan only says where to stop
//! splitting. Every function here takes the keys in the order of their hashes.

/// The head is planned for a client that makes so many lookups before the head changes.
const LOOKUPS_FOR_A_HEAD: f64 = 100.0;
/// Each head that is tried has this many times the keys of the last.
const HEAD_GROWTH: f64 = 1.3;
/// A plan in which the head's keys are hidden too may cost this many times the cheapest.
const MAX_PRICE_OF_HIDING: f64 = 10.0;

/// A key, as the planner knows it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Key {
    /// The first bits of its hash.
    pub hash: u64,
    /// How much it is wanted. It is above 0.
    pub weight: f32,
    /// The size of its records.
    pub bytes: u32,
}

/// The demand for some keys.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Demand {
    /// For all of them.
    pub total: f64,
    /// For the most wanted one.
    pub greatest: f64,
}

impl Demand {
    /// Of the keys with these weights.
    pub fn of(weights: impl IntoIterator<Item = f32>) -> Self {
        let one = |weight: f32| Self { total: weight.into(), greatest: weight.into() };
        weights.into_iter().map(one).fold(Self::default(), Self::and)
    }

    fn and(self, other: Self) -> Self {
        Self { total: self.total + other.total, greatest: self.greatest.max(other.greatest) }
    }

    /// As many equally wanted keys would be no harder to guess among.
    pub fn suspects(self) -> u64 {
        // The slack makes up for rounding in the sum. No demand gives NaN, which becomes 0.
        (self.total / self.greatest + 1e-9) as u64
    }
}

/// The keys whose hashes start with the same bits, and how they are split further.
#[derive(Debug)]
pub struct Plan {
    /// How many there are, with those of the head.
    pub keys: usize,
    /// The demand for those that are not in the head.
    pub demand: Demand,
    /// `None` for a group.
    pub halves: Option<Box<[Plan; 2]>>,
}

/// When a node is split.
#[derive(Clone, Copy, Debug)]
pub struct Rule {
    /// Both halves must have so many suspects. It is at least 1.
    pub suspects: u64,
    /// No group is deeper.
    pub max_depth: u8,
}

impl Rule {
    /// Splits `keys` as far as it may. The keys at the sorted places `head` ask for no group.
    pub fn plan(self, keys: &[Key], head: &[usize]) -> Plan {
        let mut weights = Vec::from_iter(keys.iter().map(|key| key.weight));
        head.iter().for_each(|&place| weights[place] = 0.0);
        self.plan_from(keys, &weights, 0)
    }

    fn plan_from(self, keys: &[Key], weights: &[f32], depth: u8) -> Plan {
        let Some(middle) = self.middle_of(keys, depth) else {
            let demand = Demand::of(weights.iter().copied());
            return Plan { keys: keys.len(), demand, halves: None };
        };
        let low = self.plan_from(&keys[..middle], &weights[..middle], depth + 1);
        let high = self.plan_from(&keys[middle..], &weights[middle..], depth + 1);
        let demand = low.demand.and(high.demand);
        let halves = self.allows(low.demand, high.demand).then(|| Box::new([low, high]));
        Plan { keys: keys.len(), demand, halves }
    }

    /// Where the second half starts, unless a half has too few keys whatever their demand.
    fn middle_of(self, keys: &[Key], depth: u8) -> Option<usize> {
        let middle = keys.partition_point(|key| key.hash >> (63 - depth) & 1 == 0);
        let smaller = middle.min(keys.len() - middle);
        (depth < self.max_depth && smaller as u64 >= self.suspects).then_some(middle)
    }

    fn allows(self, low: Demand, high: Demand) -> bool {
        low.suspects() >= self.suspects && high.suspects() >= self.suspects
    }

    /// The sorted places of the most wanted keys, as many as make lookups cheapest. They are at most
    /// half of all keys, and take at most `max_bytes`.
    pub fn choose_head(self, keys: &[Key], max_bytes: u64) -> Vec<usize> {
        let trials = self.try_heads(keys, max_bytes);
        let cheapest_of = |trials: &mut dyn Iterator<Item = &Trial>| {
            trials.min_by(|a, b| a.cost.total_cmp(&b.cost)).copied()
        };
        let Some(cheapest) = cheapest_of(&mut trials.iter()) else { return Vec::new() };
        let hiding = cheapest_of(&mut trials.iter().filter(|trial| trial.hides_all));
        let hiding = hiding.filter(|trial| trial.cost <= MAX_PRICE_OF_HIDING * cheapest.cost);
        let above = hiding.unwrap_or(cheapest).above;
        (0..keys.len()).filter(|&place| keys[place].weight > above).collect()
    }

    fn try_heads(self, keys: &[Key], max_bytes: u64) -> Vec<Trial> {
        let mut ranked = Vec::from_iter(keys.iter().map(|key| key.weight));
        ranked.sort_unstable_by(|a, b| b.total_cmp(a));
        let total = Demand::of(ranked.iter().copied()).total;
        let mut trials: Vec<Trial> = Vec::new();
        let mut size = 0;
        while 2 * size < ranked.len() {
            // Keys that are equally wanted are all in the head, or all out of it.
            let above = ranked[size];
            size = ((size as f64 * HEAD_GROWTH) as usize).max(size + 1);
            if trials.last().is_some_and(|last| last.above == above) {
                continue;
            }
            let head = keys.iter().filter(|key| key.weight > above);
            let head_bytes: u64 = head.clone().map(|key| u64::from(key.bytes)).sum();
            let is_dearer = |trial: &Trial| trial.hides_all && trial.cost < head_bytes as f64;
            if head_bytes > max_bytes || trials.iter().any(is_dearer) {
                break;
            }
            let groups = self.cost_of(keys, above, 0);
            // To ask for no group is an answer too, which leaves the head's keys as the suspects.
            let head_suspects = Demand::of(head.map(|key| key.weight)).suspects();
            trials.push(Trial {
                above,
                cost: head_bytes as f64 + LOOKUPS_FOR_A_HEAD * groups.weighted_bytes / total,
                hides_all: groups.demand.suspects() >= self.suspects
                    && (head_bytes == 0 || head_suspects >= self.suspects),
            });
        }
        trials
    }

    /// As [`Self::plan`] with all keys `above` a weight in the head, but it keeps only the sums.
    fn cost_of(self, keys: &[Key], above: f32, depth: u8) -> Cost {
        let Some(middle) = self.middle_of(keys, depth) else {
            let weights = keys.iter().map(|key| key.weight).filter(|&weight| weight <= above);
            return Cost::of_group(Demand::of(weights), bytes_of(keys));
        };
        let low = self.cost_of(&keys[..middle], above, depth + 1);
        let high = self.cost_of(&keys[middle..], above, depth + 1);
        let whole = Cost::of_group(low.demand.and(high.demand), low.bytes + high.bytes);
        if self.allows(low.demand, high.demand) {
            Cost { weighted_bytes: low.weighted_bytes + high.weighted_bytes, ..whole }
        } else {
            whole
        }
    }
}

/// A head that was tried.
#[derive(Clone, Copy)]
struct Trial {
    /// It holds the keys with a greater weight.
    above: f32,
    cost: f64,
    hides_all: bool,
}

struct Cost {
    demand: Demand,
    bytes: u64,
    /// The sum, over the groups, of their demand times their size.
    weighted_bytes: f64,
}

impl Cost {
    fn of_group(demand: Demand, bytes: u64) -> Self {
        Self { demand, bytes, weighted_bytes: demand.total * bytes as f64 }
    }
}

fn bytes_of(keys: &[Key]) -> u64 {
    keys.iter().map(|key| u64::from(key.bytes)).sum()
}

impl Plan {
    /// Its groups, in the order of their hashes.
    pub fn groups(&self) -> impl Iterator<Item = &Self> {
        let mut waiting = vec![self];
        std::iter::from_fn(move || {
            loop {
                let next = waiting.pop()?;
                let Some(halves) = &next.halves else { return Some(next) };
                waiting.extend(halves.iter().rev());
            }
        })
    }
}

/// What a host that knows the demand learns from a way of grouping keys, and what that way costs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Figures {
    /// The chance that its guess is right, over all lookups.
    pub leakage: f64,
    /// The same in the worst group.
    pub worst_leakage: f64,
    /// The mean size of the records that a lookup gets.
    pub bytes: f64,
}

impl Figures {
    /// Of `plan`, with a `head` that counts as one more group, and costs nothing.
    pub fn of_plan(plan: &Plan, mut keys: &[Key], head: Demand) -> Self {
        let groups = plan.groups().map(|group| {
            let own = keys.split_off(..group.keys).expect("the plan is of these keys");
            (group.demand, bytes_of(own))
        });
        Self::of(groups.chain([(head, 0)]))
    }

    /// Of a fixed prefix, which cuts the hashes into so many equal ranges and has no head.
    pub fn of_fixed_prefix(keys: &[Key], groups: usize) -> Self {
        let range_of = |key: &Key| (u128::from(key.hash) * groups as u128) >> 64;
        let groups = keys.chunk_by(|a, b| range_of(a) == range_of(b));
        Self::of(groups.map(|own| (Demand::of(own.iter().map(|key| key.weight)), bytes_of(own))))
    }

    fn of(groups: impl Iterator<Item = (Demand, u64)>) -> Self {
        let mut sums = Self::default();
        let mut total = 0.0;
        for (demand, bytes) in groups.filter(|(demand, _)| demand.total > 0.0) {
            total += demand.total;
            sums.leakage += demand.greatest;
            sums.worst_leakage = sums.worst_leakage.max(demand.greatest / demand.total);
            sums.bytes += demand.total * bytes as f64;
        }
        Self { leakage: sums.leakage / total, bytes: sums.bytes / total, ..sums }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const EIGHTH: Rule = Rule { suspects: 8, max_depth: 48 };

    fn keys_of(weights: impl Iterator<Item = f32>) -> Vec<Key> {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut keys =
            Vec::from_iter(weights.map(|weight| Key { hash: rng.random(), weight, bytes: 10 }));
        keys.sort_by_key(|key| key.hash);
        keys
    }

    /// The sizes of the groups, by the rule as the manual words it: from the top down.
    fn sizes_by_definition(keys: &[Key], depth: u8) -> Vec<usize> {
        let (low, high): (Vec<Key>, Vec<Key>) =
            keys.iter().partition(|key| (key.hash << depth).leading_zeros() > 0);
        let hides = |half: &[Key]| {
            let total: f64 = half.iter().map(|key| f64::from(key.weight)).sum();
            total > 0.0 && half.iter().all(|key| 8.0 * f64::from(key.weight) <= total)
        };
        if !hides(&low) || !hides(&high) {
            return vec![keys.len()];
        }
        [sizes_by_definition(&low, depth + 1), sizes_by_definition(&high, depth + 1)].concat()
    }

    #[test]
    fn a_node_is_split_exactly_if_both_halves_keep_the_leakage() {
        let mut keys = keys_of((1..=20_000).map(|rank| 1.0 / rank as f32));
        let head = EIGHTH.choose_head(&keys, u64::MAX);
        let plan = EIGHTH.plan(&keys, &head);
        let in_head = Demand::of(head.iter().map(|&place| keys[place].weight));
        let planned = Figures::of_plan(&plan, &keys, in_head);
        assert!(planned.worst_leakage <= 0.125, "{planned:?}");
        assert!(Figures::of_fixed_prefix(&keys, plan.groups().count()).leakage > 0.25);

        head.iter().for_each(|&place| keys[place].weight = 0.0);
        let sizes = Vec::from_iter(plan.groups().map(|group| group.keys));
        assert!(sizes.len() > 50);
        assert_eq!(sizes, sizes_by_definition(&keys, 0));
    }

    #[test]
    fn keys_that_are_equally_wanted_get_no_head() {
        let keys = keys_of(std::iter::repeat_n(0.1, 1000));
        assert!(EIGHTH.choose_head(&keys, u64::MAX).is_empty());
        let plan = EIGHTH.plan(&keys, &[]);
        assert!(plan.groups().all(|group| group.demand.suspects() == group.keys as u64));
        let expected = plan.groups().count() as f64 / 1000.0;
        let leakage = Figures::of_plan(&plan, &keys, Demand::default()).leakage;
        assert!((leakage - expected).abs() < 1e-9);
    }

    #[test]
    fn a_key_that_nothing_can_hide_goes_into_the_head_if_that_has_room() {
        let keys = keys_of([1e6].into_iter().chain([1.0; 999]));
        let head = EIGHTH.choose_head(&keys, 10);
        assert_eq!(Vec::from_iter(head.iter().map(|&place| keys[place].weight)), [1e6]);
        assert!(EIGHTH.choose_head(&keys, 9).is_empty());
    }

    #[test]
    fn keys_with_one_hash_stay_in_one_group() {
        let keys = [Key { hash: 7, weight: 1.0, bytes: 1 }; 100];
        assert_eq!(EIGHTH.plan(&keys, &[]).groups().count(), 1);
    }
}
