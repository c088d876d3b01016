//! A passing event does no lasting harm.

use rand::distr::weighted::WeightedIndex;

use super::*;

const FILES: usize = 2000;
const POPULAR: &str = "1234";

fn number_of(name: &str) -> usize {
    name.parse().unwrap()
}

/// Steady demand for each file, by Zipf's law. Popularity has nothing to do with size.
fn zipf(exponent: f64) -> Vec<f64> {
    (0..FILES).map(|file| ((file * 7 % FILES + 1) as f64).powf(-exponent)).collect()
}

/// How many of `requests` random requests each file gets.
fn sample(demand: &[f64], requests: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut counts = vec![0.0; demand.len()];
    let demand = WeightedIndex::new(demand).unwrap();
    (0..requests).for_each(|_| counts[rng.sample(&demand)] += 1.0);
    counts
}

/// `weights`, with [`POPULAR`] having about `share` of them all.
fn with_popular_file(weights: &[f64], share: f64) -> Vec<f64> {
    let mut weights = weights.to_vec();
    weights[number_of(POPULAR)] = (weights.iter().sum::<f64>() * share / (1.0 - share)).round();
    weights
}

impl World {
    fn planned_with(weights: &[f64]) -> Self {
        let mut world = Self::numbered(FILES as u64);
        world.reload_with(weights);
        world
    }

    fn reload_with(&mut self, weights: &[f64]) {
        self.set_prior(|name| weights[number_of(name)]);
        self.extend();
    }

    /// The files that a new user's fetch brings, as a median over `demand`.
    fn median_fetch(&self, demand: &[f64]) -> usize {
        let mut groups = self.tiers().swap_remove(0);
        groups.sort_by_key(BTreeSet::len);
        let mut left = demand.iter().sum::<f64>() / 2.0;
        let median = groups.iter().find(|group| {
            left -= group.iter().map(|name| demand[number_of(name)]).sum::<f64>();
            left <= 0.0
        });
        median.unwrap().len()
    }
}

#[test]
fn after_a_popular_day_every_set_is_what_it_was() {
    for demand in [vec![1.0; FILES], zipf(0.6)] {
        let mut world = World::planned_with(&demand);
        let before = world.tiers();
        let median = world.median_fetch(&demand);

        world.reload_with(&with_popular_file(&demand, 0.1));
        assert!(world.plan.figures().worst_leakage <= 0.125);
        assert!(world.group_of(POPULAR).len() > 500);

        world.reload_with(&demand);
        assert_eq!(world.median_fetch(&demand), median);
        assert!(world.tiers() == before);
    }
}

#[test]
fn a_file_that_no_set_can_hide_stops_only_its_own_group_and_only_for_that_day() {
    let demand = vec![1.0; FILES];
    let mut world = World::planned_with(&demand);
    let before = world.tiers();
    world.reload_with(&with_popular_file(&demand, 0.2));
    assert_eq!(BTreeSet::from_iter(world.plan.figures().refused), names(1230..1240));
    assert!(world.tiers() == before);
    world.reload_with(&demand);
    assert_eq!(world.plan.figures().refused, [""; 0]);
}

#[test]
fn a_set_keeps_its_partner_for_as_long_as_it_needs_one() {
    let mut demand = vec![0.5; FILES];
    let mut world = World::planned_with(&demand);
    demand[number_of(POPULAR)] = 1.0;
    world.reload_with(&demand);
    let joined = world.group_of(POPULAR);
    assert_eq!((joined.len(), world.plan.pending().joins), (20, 1));

    // On the way, it needs more partners, and then none can help.
    for share in [0.01, 0.2] {
        world.reload_with(&with_popular_file(&demand, share));
        world.reload_with(&demand);
        assert_eq!(world.group_of(POPULAR), joined);
    }
}

#[test]
fn sixty_days_of_counts_cost_about_what_the_true_demand_does() {
    for (exponent, requests) in [(0.0, 20_000), (0.5, 6_000), (0.8, 20_000)] {
        let demand = zipf(exponent).iter().map(|weight| weight / 3.0).collect::<Vec<_>>();
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let first_day = sample(&demand, requests, &mut rng);
        let mut informed = World::planned_with(&first_day);
        informed.reload_with(&demand);
        let mut counting = World::planned_with(&first_day);
        for _ in 0..60 {
            counting.reload_with(&sample(&demand, requests, &mut rng));
        }
        for over in [&demand, &vec![1.0; FILES]] {
            let [ideal, real] = [&informed, &counting].map(|world| world.median_fetch(over));
            assert!(real as f64 <= 1.25 * ideal as f64, "{exponent}: {real} files for {ideal}");
        }

        // The averages must not buy that with leakage under the true demand.
        let groups = counting.tiers().swap_remove(0);
        let most_wanted = groups
            .iter()
            .map(|group| group.iter().map(|name| demand[number_of(name)]).fold(0.0, f64::max));
        let guessed = most_wanted.sum::<f64>() / demand.iter().sum::<f64>();
        assert!(guessed <= 0.125, "{exponent}: the server guesses {guessed}");
    }
}

#[test]
fn a_count_that_chance_cannot_explain_holds_at_once_and_is_then_forgotten() {
    let demand = vec![1.0; FILES];
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut day = || sample(&demand, 10 * FILES, &mut rng);
    let mut world = World::planned_with(&day());
    (0..8).for_each(|_| world.reload_with(&day()));
    let weight = |world: &World| world.plan.weights()[number_of(POPULAR)];

    let popular_day = with_popular_file(&day(), 0.1);
    world.reload_with(&popular_day);
    assert_eq!(weight(&world), popular_day[number_of(POPULAR)]);
    world.reload_with(&day());
    // The mean of ten counts with a mean of 10 has a standard deviation of 1.
    assert!((weight(&world) - 10.0).abs() < 3.0, "{}", weight(&world));
}

#[test]
fn another_demand_an_edit_and_shares_are_taken_as_they_are() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut world = World::planned_with(&sample(&vec![1.0; FILES], 100 * FILES, &mut rng));
    let mut counts = sample(&zipf(0.5), 100 * FILES, &mut rng);
    world.reload_with(&counts);
    assert!(world.plan.weights() == counts);

    counts[5] += 1.0;
    world.reload_with(&counts);
    assert!(world.plan.weights() == counts);

    let shares = Vec::from_iter((0..FILES).map(|file| [1.0, 0.5][file % 2]));
    world.reload_with(&shares);
    assert!(world.plan.weights() == shares);
}

#[test]
fn after_a_redeploy_that_was_met_half_way_every_set_is_what_it_was() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    for demand in [vec![0.0; FILES], zipf(0.6)] {
        let mut world = World::planned_with(&demand);
        let before = world.tiers();
        let all = std::mem::take(&mut world.files);
        for (minute, copied) in [(1, 20), (2, FILES / 3), (3, FILES * 9 / 10)] {
            world.files.extend(all.clone().into_iter().sample(&mut rng, copied));
            world.scan(Duration::from_secs(60 * minute), Scan::Automatic);
            assert_eq!(world.plan.pending().missing, FILES - world.files.len());
            // Whatever is served meanwhile has enough of each group that it will fall back into.
            for (_, set) in world.served_sets().iter().filter(|(tier, _)| *tier == 0) {
                let lasting = lasting_sets(&world.plan).swap_remove(0);
                let mut shares = lasting.iter().map(|group| group.intersection(set).count());
                assert!(shares.all(|share| share == 0 || share >= 8));
            }
        }
        world.files = all;
        world.scan(Duration::from_secs(300), Scan::Automatic);
        assert!(world.tiers() == before);
        assert_eq!(world.plan.pending().missing, 0);
    }
}

#[test]
fn a_short_group_is_refused_until_the_loss_has_lasted_or_the_operator_reloads() {
    let second = Duration::from_secs(1);
    for (time, scan) in [(second + LASTING_LOSS, Scan::Automatic), (LASTING_LOSS, Scan::Requested)]
    {
        let mut world = World::numbered(80);
        world.extend();
        world.files.retain(|name, _| !names(0..3).contains(name));
        for time in [second, LASTING_LOSS] {
            assert_eq!(world.scan(time, Scan::Automatic).merged, 0);
            assert_eq!(BTreeSet::from_iter(world.plan.figures().refused), names(3..10));
        }
        assert_eq!(world.scan(time, scan).merged, 1);
        assert_eq!(world.group_of("0005"), names(3..20));
    }
}

fn files_of_day(year: u32, day: u32) -> impl Iterator<Item = (String, u64)> {
    let date = format!("{year}-{:02}-{:02}", day / 28 + 1, day % 28 + 1);
    ('a'..='j').zip(0..).map(move |(topic, rank)| (format!("{date}-topic-{topic}.csv"), 1 << rank))
}

#[test]
fn each_days_dated_files_make_a_group_though_last_years_go() {
    let mut world = World::new((0..60).flat_map(|day| files_of_day(2024, day)), 0);
    world.extend();
    for day in 0..5 {
        files_of_day(2024, day).for_each(|(name, _)| assert!(world.files.remove(&name).is_some()));
        world.files.extend(files_of_day(2025, day));
        assert_eq!(world.extend().renamed, 0);
        let today = BTreeSet::from_iter(files_of_day(2025, day).map(|(name, _)| name));
        assert_eq!(world.group_of(today.first().unwrap()), today);
    }
}

#[test]
fn a_batch_that_is_refused_at_a_sixteenth_is_named_until_the_next_comes() {
    let mut world = World::numbered(40);
    world.extend();
    let mut waits = 0;
    for first in (40..200).step_by(10) {
        world.files.extend(names(first..first + 10).into_iter().map(|name| (name, 1000)));
        world.extend();
        let short = world.tiers().swap_remove(1).into_iter().filter(|set| set.len() < 16);
        let unfilled = world.plan.pending().unfilled;
        let named = unfilled.into_iter().filter(|unfilled| unfilled.hides_among == 16);
        let named = Vec::from_iter(named.flat_map(|unfilled| unfilled.names));
        assert_eq!(named, Vec::from_iter(short.flatten()));
        assert!(named.is_empty() || named.iter().eq(&names(first..first + 10)));
        waits += usize::from(!named.is_empty());
    }
    assert!(waits > 0);
}
