mod needs;
mod passing_events;

use std::collections::{BTreeMap, BTreeSet};

use lwpir_schemes::internal::groups::{Groups, hides_among};
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// Files by name, with their sizes, and the plan that follows them.
struct World {
    files: BTreeMap<String, u64>,
    prior: Option<Prior>,
    plan: GroupPlan,
}

type Partition = Vec<BTreeSet<String>>;

impl World {
    fn new(files: impl IntoIterator<Item = (String, u64)>, bundle_depth: u32) -> Self {
        let plan = GroupPlan::new(10, bundle_depth, [1; 32]).unwrap();
        Self { files: files.into_iter().collect(), prior: None, plan }
    }

    fn numbered(count: u64) -> Self {
        Self::new((0..count).map(|number| (format!("{number:04}"), 1000 + number)), 0)
    }

    fn listing(&self) -> Listing {
        let mut listing = Listing::default();
        self.files.iter().for_each(|(name, &size)| listing.push(name, size).unwrap());
        listing
    }

    fn extend(&mut self) -> Changes {
        self.scan(Duration::ZERO, Scan::Requested)
    }

    /// Extends the plan, and checks that doing so again by way of its file changes nothing.
    fn scan(&mut self, since_start: Duration, scan: Scan) -> Changes {
        let time = SystemTime::UNIX_EPOCH + since_start;
        let listing = self.listing();
        let kind = |name: &String| name.ends_with(".png").then_some(Kind::Image);
        let kinds: Vec<_> = self.files.keys().map(kind).collect();
        let now = Collection { listing: &listing, kinds: &kinds, prior: self.prior.as_ref() };
        let changes = self.plan.extend_at(now, time, scan);
        let mut again = GroupPlan::from_bytes(&self.plan.to_bytes()).unwrap();
        assert_eq!(again.extend_at(now, time, scan), Changes::default());
        assert!(again == self.plan, "a second extension changed the plan");
        changes
    }

    fn published(&self) -> Groups {
        self.plan.publish(&self.listing(), &Vec::from_iter(self.files.values().copied())).unwrap()
    }

    /// Each tier's sets of names, as a client sees them.
    fn tiers(&self) -> Vec<Partition> {
        let groups = self.published();
        let partition = |tier| {
            let mut sets = BTreeMap::<u32, BTreeSet<String>>::new();
            for (file, name) in (0..).zip(self.files.keys()) {
                sets.entry(groups.set_of(tier, file)).or_default().insert(name.clone());
            }
            sets.into_values().collect()
        };
        (0..groups.published().tiers.len()).map(partition).collect()
    }

    /// The sets that a client would send at their tier's leakage, each with its tier.
    fn served_sets(&self) -> Vec<(usize, BTreeSet<String>)> {
        let groups = self.published();
        let listing = self.listing();
        let mut served = Vec::new();
        for (tier, sets) in self.tiers().into_iter().enumerate() {
            let needed = hides_among(10, tier);
            for set in sets.into_iter().filter(|set| set.len() as u64 >= needed) {
                let number = groups.set_of(tier, listing.find(set.first().unwrap()).unwrap());
                let stated = groups.prior_leakage(tier, number, None).unwrap_or(0.0);
                if lwpir_schemes::internal::leakage_is_within(stated, 1.0 / needed as f64) {
                    served.push((tier, set));
                }
            }
        }
        served
    }

    fn set_prior(&mut self, mut weight: impl FnMut(&str) -> f64) {
        self.prior = Prior::new(self.files.keys().map(|name| (name.clone(), weight(name))));
    }

    fn group_of(&self, name: &str) -> BTreeSet<String> {
        self.tiers().swap_remove(0).into_iter().find(|group| group.contains(name)).unwrap()
    }
}

fn sizes(partition: &Partition) -> Vec<usize> {
    partition.iter().map(BTreeSet::len).collect()
}

fn names(numbers: impl Iterator<Item = u32>) -> BTreeSet<String> {
    numbers.map(|number| format!("{number:04}")).collect()
}

#[test]
fn files_of_like_size_are_grouped_and_each_tier_doubles() {
    let mut world = World::numbered(80);
    assert_eq!(world.extend().added, 80);
    let tiers = world.tiers();
    assert_eq!(
        Vec::from_iter(tiers.iter().map(sizes)),
        [vec![10; 8], vec![20; 4], vec![40; 2], vec![80]]
    );
    assert_eq!((&tiers[0][3], &tiers[1][1]), (&names(30..40), &names(20..40)));
    let figures = world.plan.figures();
    assert_eq!((figures.groups, figures.leakage, figures.worst_leakage), (8, 0.1, 0.1));
}

#[test]
fn ties_are_not_broken_by_name_and_kinds_stay_apart() {
    let name = |number: usize| format!("{number:04}.{}", ["png", "txt"][number % 2]);
    let mut world = World::new((0..200).map(|number| (name(number), 7)), 0);
    world.extend();
    for group in &world.tiers()[0] {
        let numbers: Vec<u32> = group.iter().map(|name| name[..4].parse().unwrap()).collect();
        assert!(numbers.iter().all(|number| number % 2 == numbers[0] % 2));
        assert!(numbers[9] - numbers[0] > 18, "{numbers:?}");
    }
}

#[test]
fn a_few_files_of_another_kind_are_still_hidden() {
    let mut world = World::numbered(17);
    world.files.extend((0..5).map(|number| (format!("{number}.png"), 5)));
    world.extend();
    assert_eq!(sizes(&world.tiers()[0]), [11, 11]);
}

#[test]
fn a_short_group_merges_for_good_and_a_name_that_returns_takes_its_place() {
    let mut world = World::numbered(80);
    world.extend();
    world.files.retain(|name, _| !names(0..2).contains(name));
    assert_eq!((world.extend().merged, world.group_of("0005")), (0, names(2..10)));
    world.files.remove("0002");
    assert_eq!((world.extend().merged, world.group_of("0005")), (1, names(3..20)));
    world.files.insert("0000".to_owned(), 1 << 40);
    assert_eq!((world.extend().added, world.group_of("0000").len()), (0, 18));

    let all = std::mem::take(&mut world.files);
    let before = world.plan.tiers.clone();
    world.extend();
    world.files = all;
    world.extend();
    assert_eq!(world.plan.tiers, before);
}

#[test]
fn files_that_arrive_together_hide_one_another_and_a_lone_one_is_named() {
    let mut world = World::numbered(40);
    world.extend();
    world.files.extend(names(100..123).into_iter().map(|name| (name, 1020)));
    assert!(world.extend().lone_arrivals.is_empty());
    assert!(world.group_of("0100").is_subset(&names(100..123)));
    world.files.insert("late".to_owned(), 1003);
    assert_eq!(world.extend().lone_arrivals, ["late"]);
    assert!(world.group_of("late").is_superset(&names(0..10)));
}

#[test]
fn lone_files_of_one_size_join_the_same_group_and_so_hide_one_another() {
    let mut world = World::new((0..50).map(|number| (format!("{number:04}"), 1000)), 0);
    world.extend();
    for number in 50..59 {
        world.files.insert(format!("{number:04}"), 1000);
        world.extend();
    }
    assert!(world.group_of("0050").is_superset(&names(50..59)));
}

#[test]
fn tenfold_growth_one_file_at_a_time_keeps_groups_under_twenty() {
    let mut world = World::numbered(50);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for number in 50..500 {
        world.extend();
        world.files.insert(format!("{number:04}"), 1 << rng.random_range(8..16));
    }
    world.extend();
    for (tier, sets) in world.tiers().iter().enumerate() {
        let short = sizes(sets).into_iter().filter(|&size| (size as u64) < hides_among(10, tier));
        assert!(short.count() <= 1, "only an open set may be short: {:?}", sizes(sets));
    }
    assert!(sizes(&world.tiers()[0]).into_iter().all(|size| size < 20));
}

#[test]
fn a_renamed_file_inherits_its_place_and_its_former_names_are_published() {
    let mut world = World::numbered(40);
    world.files.insert("v1/tool".to_owned(), 1015);
    world.extend();
    let mut others = world.group_of("v1/tool");
    others.remove("v1/tool");
    for (old, new) in [("v1/tool", "v2/tool"), ("v2/tool", "v3/tool")] {
        world.files.remove(old);
        world.files.insert(new.to_owned(), 1 << 30);
        assert_eq!(world.extend(), Changes { renamed: 1, ..Changes::default() });
        assert!(world.group_of(new).is_superset(&others));
    }
    let groups = world.published();
    assert_eq!(
        Vec::from_iter(groups.former_names()),
        [("v2/tool", "v3/tool"), ("v1/tool", "v3/tool")]
    );
}

#[test]
fn under_a_prior_every_set_gives_its_leakage_and_a_hopeless_file_is_refused_alone() {
    let mut world = World::numbered(600);
    let weight = |name: &str| match name.parse::<f64>().unwrap() {
        0.0 => 100.0,
        rank => rank.powf(-0.8),
    };
    world.set_prior(weight);
    world.extend();
    assert_eq!(world.plan.figures().refused, ["0000"]);
    let groups = world.published();
    for set in world.tiers()[0].iter().filter(|set| !set.contains("0000")) {
        let weights = || set.iter().map(|name| weight(name));
        let leakage = weights().fold(0.0, f64::max) / weights().sum::<f64>();
        let number = groups.set_of(0, set.first().unwrap().parse().unwrap());
        let stated = groups.prior_leakage(0, number, None).unwrap();
        assert!(leakage <= 0.125, "{leakage}");
        assert!((stated / leakage - 1.0).abs() < 1e-3, "{leakage} {stated}");
    }
    // The plan remembers the prior.
    let before = world.plan.clone();
    world.prior = None;
    world.extend();
    assert_eq!(world.plan, before);
}

#[test]
fn a_bundle_is_one_member_and_only_its_group_gets_a_new_version() {
    let tracks = (0..20).flat_map(|album| (0..3).map(move |t| (format!("{album:02}/{t}"), album)));
    let mut world = World::new(tracks, 1);
    world.extend();
    assert_eq!((sizes(&world.tiers()[0]), world.plan.figures().members), (vec![30, 30], 20));
    let before = world.published().published().versions.clone();
    world.files.insert("15/1".to_owned(), 99);
    world.extend();
    let after = world.published().published().versions.clone();
    assert_eq!([before[0] == after[0], before[1] == after[1]], [true, false]);
}

/// Changes `world` in one random way. `gone` has the files that may return.
fn change_at_random(world: &mut World, gone: &mut Vec<(String, u64)>, rng: &mut ChaCha8Rng) {
    let count = [1, 3, 12, 40][rng.random_range(0..4)];
    let chosen = world.files.keys().cloned().sample(rng, count);
    match rng.random_range(0..8) {
        0 | 1 => {
            for _ in 0..count {
                let extension = ["png", "txt", "txt"][rng.random_range(0..3)];
                let name = format!("f{}-1.{extension}", rng.random::<u32>());
                world.files.insert(name, 1 << rng.random_range(0..30));
            }
        }
        2 => gone.extend(chosen.iter().filter_map(|name| world.files.remove_entry(name))),
        3 => world.files.extend(gone.drain(..)),
        4 => world.files.extend(chosen.into_iter().map(|name| (name, rng.random_range(0..99)))),
        5 => {
            for name in chosen {
                let size = world.files.remove(&name).unwrap();
                world.files.insert(name.replace('.', "1."), size);
            }
        }
        _ => {
            let spread = rng.random_range(1..7);
            world.set_prior(|_| f64::from(1 << rng.random_range(0..spread)));
        }
    }
}

/// The sets of each tier without their joins, and with the members that have gone.
fn lasting_sets(plan: &GroupPlan) -> Vec<Partition> {
    let mut set_of = Vec::from_iter(0..plan.members.len());
    let partitions = plan.tiers.iter().map(|tier| {
        let mut sets = vec![BTreeSet::new(); tier.set_count()];
        for (member, set) in plan.members.iter().zip(&mut set_of) {
            *set = tier.set_of[*set] as usize;
            sets[*set].insert(member.name.to_string());
        }
        sets
    });
    partitions.collect()
}

#[test]
fn whatever_happens_tiers_nest_and_only_sets_with_enough_members_are_parted() {
    let mut parted = 0;
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut world = World::new([], 0);
        let mut gone = Vec::new();
        let mut lasting: Vec<Vec<Partition>> = Vec::new();
        let mut served: Vec<(usize, BTreeSet<String>)> = Vec::new();
        for step in 0..16 {
            change_at_random(&mut world, &mut gone, &mut rng);
            world.scan(
                step * LASTING_LOSS / 3,
                [Scan::Requested, Scan::Automatic][rng.random_range(0..2)],
            );
            lasting.push(lasting_sets(&world.plan));
            let tiers = world.tiers();
            assert!(tiers.last().unwrap().len() <= 1, "seed {seed}");
            for (tier, sets) in tiers.iter().enumerate() {
                assert_eq!(sizes(sets).iter().sum::<usize>(), world.files.len());
                let narrower = tiers[..tier].iter().flatten();
                let before = lasting.iter().filter_map(|tiers| tiers.get(tier)).flatten();
                for old in narrower.chain(before) {
                    let holding = sets.iter().filter(|set| !set.is_disjoint(old)).count();
                    assert!(holding <= 1, "seed {seed}: {old:?} is parted in tier {tier}");
                }
            }
            // Of a set that was served, each of today's sets has none or enough.
            for (tier, old) in &served {
                let sets = &lasting.last().unwrap()[*tier];
                let shares = sets.iter().map(|set| set.intersection(old).count() as u64);
                for share in shares.filter(|&share| share > 0) {
                    assert!(share >= hides_among(10, *tier), "seed {seed}: {share} of {old:?}");
                    parted += usize::from(share < old.len() as u64);
                }
            }
            served.extend(world.served_sets());
        }
    }
    assert!(parted > 100, "the histories parted only {parted} sets");
}

fn groups_file(version: u16, body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u64).to_le_bytes();
    let mut file = [&b"LWPIRgrp"[..], &version.to_le_bytes(), &length, body].concat();
    file.extend(&blake3::hash(&file).as_bytes()[..16]);
    file
}

fn stored_member(name: &[u8], weight: f32, identity: u8, gone_in: u8) -> Vec<u8> {
    [&[name.len() as u8], name, &[0], &weight.to_le_bytes(), &[identity, gone_in]].concat()
}

#[test]
fn a_groups_file_of_version_2_opens_unless_it_names_what_it_lacks() {
    let lasting = [
        &[10, 0][..],
        &[9; 32],
        &[1, 3],
        &stored_member(b"a", 6.0, 0, 0),
        &stored_member(b"b", 2.0, 1, 0),
        &stored_member(b"c", 0.0, 2, 1),
        // Two tiers: the groups {a} and {b, c}, and then one set. There is no dictionary yet.
        b"\x02\x03\0\x01\x01\x02\0\0\x02\0\0\x01\0\0",
    ];
    let counts = [7f32, 6.0, 2.0].map(f32::to_le_bytes);
    let file_with = |joined: u8, missing: u8| {
        let joins = [2, 1, 0, joined, 1, 0];
        let additions = [&joins[..], &[1, missing, 99], &[1, 0], counts.as_flattened()];
        groups_file(2, &[lasting.concat(), additions.concat()].concat())
    };
    let plan = GroupPlan::from_bytes(&file_with(1, 2)).unwrap();
    assert_eq!(plan.to_bytes(), file_with(1, 2));
    let Pending { joins, missing, missing_since, .. } = plan.pending();
    assert_eq!((joins, missing), (1, 1));
    assert_eq!(missing_since, Some(SystemTime::UNIX_EPOCH + Duration::from_secs(99)));
    let groups = World { plan, ..World::new([("a".into(), 1), ("b".into(), 1)], 0) }.published();
    assert_eq!(groups.files_of(0), [0, 1]);
    for damaged in [file_with(2, 2), file_with(1, 3), file_with(1, 0)] {
        assert!(GroupPlan::from_bytes(&damaged).is_err());
    }
}

#[test]
fn a_groups_file_of_version_1_opens() {
    let body = [
        &[10, 0][..],
        &[9; 32],
        &[1, 3],
        &stored_member(b"a", 0.0, 0, 0),
        &stored_member(b"b1", 0.0, 1, 1),
        &stored_member(b"b2", 0.0, 1, 0),
        b"\x01\x03\0\0\0\x01\0",
        b"\x01\x02zd",
    ];
    let file = groups_file(1, &body.concat());
    let plan = GroupPlan::from_bytes(&file).unwrap();
    assert_eq!(plan.to_bytes(), file);
    let groups = World { plan, ..World::new([("a".into(), 1), ("b2".into(), 1)], 0) }.published();
    assert_eq!(Vec::from_iter(groups.former_names()), [("b1", "b2")]);
    assert_eq!((groups.files_of(0), &*groups.published().dictionary), (&[0, 1][..], &b"zd"[..]));
}

#[test]
fn the_figures_of_drawn_decoys_follow_their_formulas() {
    assert_eq!(
        drawn_cost(&World::new((0..50).map(|n| (format!("{n}"), 9)), 0).listing(), 8),
        Some(8.0)
    );
    // Half of the files are three times as popular. A pair of unlike files leaks 3/4, any other 1/2.
    let leakage = drawn_leakage(&[1.0, 3.0].repeat(500), 2).unwrap();
    assert!((leakage - 0.625).abs() < 0.005, "{leakage}");
}
