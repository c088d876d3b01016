use std::collections::BTreeSet;

use lwpir_codecs::Codec;
use lwpir_codecs::media::{Decibels, Kind};

use super::*;
use crate::listing::tests::listing_of;
use crate::names::Names;
use crate::{Catalog, DrawError, Guarantee, Prior, Response, Target};

/// A catalog of numbered files. `group_of` gives each its group, and two groups make a wider set.
fn catalog(files: impl IntoIterator<Item = u32>, group_of: impl Fn(u32) -> u32) -> Catalog {
    let files: Vec<u32> = files.into_iter().collect();
    let listing = listing_of(files.iter().map(|file| format!("{file:02}")));
    let used = Vec::from_iter(BTreeSet::from_iter(files.iter().map(|&file| group_of(file))));
    let groups = files.iter().map(|&file| used.binary_search(&group_of(file)).unwrap() as u32);
    let tier = |set_of| Tier { set_of, prior_leakage: Vec::new() };
    let published = Published {
        group_size: 10,
        tiers: vec![
            tier(groups.collect()),
            tier((0..used.len() as u32).map(|group| group / 2).collect()),
        ],
        versions: vec![[0; 8]; used.len()],
        ..Published::default()
    };
    let groups = Some(Groups::new(published, &listing).unwrap());
    Catalog { groups, ..Catalog::new(listing, Vec::new(), None) }
}

fn tens(files: impl IntoIterator<Item = u32>) -> Catalog {
    catalog(files, |file| file / 10)
}

fn republished(mut catalog: Catalog, change: impl FnOnce(&mut Published)) -> Catalog {
    let mut published = catalog.groups.unwrap().published().clone();
    change(&mut published);
    catalog.groups = Some(Groups::new(published, &catalog.files).unwrap());
    catalog
}

/// The files that a query names, and its leakage.
type Sent = Result<(Vec<u32>, f64), DrawError>;

struct User {
    saved: Memory,
    codec: Codec,
    prior: Option<Prior>,
    /// The files that another task has brought.
    held: std::ops::Range<u32>,
}

impl User {
    fn new() -> Self {
        Self { saved: Memory::default(), codec: Codec::Exact, prior: None, held: 0..0 }
    }

    fn of_pictures() -> Self {
        Self { codec: Codec::Image(Decibels::at_least(35.0).unwrap()), ..Self::new() }
    }

    /// A user who has fetched `file` from the first forty files, in groups of ten.
    fn after(file: u32, among: u64) -> Self {
        let mut user = Self::new();
        user.fetch(&tens(0..40), file, among).unwrap();
        user
    }

    fn fetch(&mut self, catalog: &Catalog, file: u32, among: u64) -> Sent {
        let names = &Names::new(catalog.clone().into());
        let target = Target::new(0.0, 1.0 / among as f64, Guarantee::Each);
        let fetch = GroupFetch {
            names,
            server: [0; 32],
            name: &format!("{file:02}"),
            target,
            response: Response::planned(&self.codec, target, [0; 32]),
            distortion: 0.0,
            prior: self.prior.as_ref(),
            accept_lost_decoys: false,
            was_drawn: false,
            with_needs: false,
            is_drawn: &|_| false,
            is_held: &|name| self.held.contains(&name.parse().unwrap()),
        };
        match choose(&fetch, &self.saved).unwrap() {
            Decision::Send(choice, notes) => {
                notes.save_query(&mut self.saved).unwrap();
                let numbers = choice.set.iter().map(|&file| catalog.files.name(file).parse());
                Ok((numbers.map(Result::unwrap).collect(), choice.leakage))
            }
            Decision::Refuse(error, notes) => {
                notes.save_refusal(names, &mut self.saved).unwrap();
                Err(error)
            }
        }
    }
}

fn without(gone: &[u32]) -> impl Iterator<Item = u32> {
    (0..40).filter(move |file| !gone.contains(file))
}

fn sent(files: impl IntoIterator<Item = u32>, hidden_among: u32) -> Sent {
    Ok((files.into_iter().collect(), 1.0 / f64::from(hidden_among)))
}

/// What every user of the group 10 to 19 does when the catalog becomes `later`. It is the same for
/// all, whether they fetched their own file before or another member.
fn reaction_to(later: &Catalog) -> Sent {
    let mut reactions = (10..20).flat_map(|file| {
        [file, 15].map(|before| {
            let mut user = User::new();
            assert_eq!(user.fetch(&tens(0..40), before, 8), sent(10..20, 10));
            user.fetch(later, file, 8)
        })
    });
    let first = reactions.next().unwrap();
    reactions.for_each(|other| assert_eq!(other, first));
    first
}

#[test]
fn the_leakage_picks_the_tier() {
    for (among, set) in [(2, 10..20), (8, 10..20), (9, 0..20), (16, 0..20)] {
        assert_eq!(
            User::new().fetch(&tens(0..40), 13, among),
            sent(set.clone(), set.count() as u32)
        );
    }
    let refusal = User::new().fetch(&tens(0..40), 13, 32);
    assert_eq!(refusal, Err(DrawError::WeakSet { leakage: 0.05, allowed: 1.0 / 32.0 }));
}

#[test]
fn all_who_remember_a_set_react_alike_to_whatever_the_server_does() {
    assert_eq!(reaction_to(&tens(without(&[10, 11]))), sent(12..20, 8));
    let lost_three = Err(DrawError::LostDecoys { lost: 3, left: 7, needed: 8 });
    assert_eq!(reaction_to(&tens(without(&[10, 11, 12]))), lost_three);
    // Merging with a neighbour does not bring back what the server has ruled out.
    assert_eq!(reaction_to(&catalog(without(&[10, 11, 12]), |file| file / 20)), lost_three);
    assert_eq!(reaction_to(&catalog(0..40, |file| (file + 5) / 10)), sent(5..25, 10));
    assert_eq!(reaction_to(&catalog(0..40, |file| file % 4)), sent(0..40, 10));
    assert_eq!(
        reaction_to(&Catalog { groups: None, ..tens(without(&[13])) }),
        sent(without(&[13]).filter(|f| f / 10 == 1), 9)
    );
}

#[test]
fn former_names_are_followed_and_never_count_twice() {
    let renamed = |former_names: &str| {
        let now = catalog((0..10).chain(13..43), |file| if file < 40 { file / 10 } else { 1 });
        republished(now, |published| published.former_names = former_names.replace(' ', "\0"))
    };
    let honest = renamed("10 40 11 41 12 42 ");
    assert_eq!(reaction_to(&honest), sent((13..20).chain(40..43), 10));
    assert!(matches!(
        reaction_to(&renamed("10 13 11 13 12 13 ")),
        Err(DrawError::LostDecoys { left: 7, .. })
    ));

    // The new name leads to the set, also after the server has stopped listing the old one.
    let mut user = User::new();
    user.fetch(&tens(0..40), 10, 8).unwrap();
    user.fetch(&honest, 40, 8).unwrap();
    assert_eq!(
        user.fetch(&Catalog { groups: None, ..renamed("") }, 40, 8),
        sent((13..20).chain(40..43), 10)
    );
}

#[test]
fn a_member_cannot_be_given_names_without_end() {
    let many = String::from_iter((0..1000).map(|number| format!("old{number}\x0013\0")));
    let deep = format!("{}x\x0014\0", "a/".repeat(40));
    let catalog = republished(tens(0..40), |published| published.former_names = many + &deep);
    let names = Names::new(catalog.into());
    assert_eq!(["13", "14"].map(|name| names.with_former_names(name).len()), [9, 1]);
    assert_eq!([names.follow("old0"), names.follow("old8")], [Some("13"), None]);
}

#[test]
fn a_set_narrows_only_as_far_as_is_safe_for_every_member() {
    let one_is_moved = catalog(0..40, |file| if file == 4 { 2 } else { file / 10 });
    assert_eq!(User::after(13, 16).fetch(&one_is_moved, 13, 8), sent(0..30, 20));
    let mut user = User::after(13, 16);
    assert_eq!(user.fetch(&tens(0..40), 13, 8), sent(10..20, 10));
    assert_eq!(user.fetch(&tens(0..40), 13, 16), sent(0..20, 10));
    assert_eq!(user.saved.saved_sets().unwrap().len(), 1);
}

#[test]
fn a_loss_elsewhere_in_a_wide_set_costs_a_narrow_fetch_nothing() {
    for gone in [&[3][..], &[3, 4, 5]] {
        assert_eq!(User::after(13, 16).fetch(&tens(without(gone)), 13, 8), sent(10..20, 10));
    }
}

#[test]
fn a_loss_within_the_earlier_promise_does_not_refuse_a_wider_fetch() {
    assert_eq!(
        User::after(13, 8).fetch(&tens(without(&[11])), 13, 16),
        sent(without(&[11]).take(19), 9)
    );
    let refusal = User::after(13, 8).fetch(&tens(without(&[10, 11, 12])), 13, 16);
    assert_eq!(refusal, Err(DrawError::LostDecoys { lost: 3, left: 7, needed: 8 }));
}

#[test]
fn a_newcomer_is_not_hidden_by_members_that_are_refused() {
    let group_of = |file| if file == 40 { 1 } else { file / 10 };
    let changed = catalog(without(&[10, 11, 12]).chain([40]), group_of);
    assert_eq!(User::new().fetch(&changed, 40, 8), sent((13..20).chain([40]), 8));
    let refusal = User::after(13, 8).fetch(&changed, 40, 8);
    assert_eq!(refusal, Err(DrawError::RuledOut { leakage: 1.0, allowed: 0.125 }));
}

#[test]
fn members_of_an_old_set_do_not_count_in_a_new_group() {
    let shifted_by = |shift: u32| catalog(0..40, move |file| (file + shift) / 10);
    assert_eq!(User::after(13, 8).fetch(&shifted_by(2), 25, 8), sent(18..28, 8));
    let refusal = User::after(13, 8).fetch(&shifted_by(5), 22, 8);
    assert_eq!(refusal, Err(DrawError::RuledOut { leakage: 0.2, allowed: 0.125 }));
}

#[test]
fn a_wide_set_is_still_asked_for_once_its_merge_is_undone() {
    let mut user = User::new();
    assert_eq!(user.fetch(&catalog(0..40, |file| file / 20), 13, 8), sent(0..20, 20));
    assert_eq!(user.fetch(&tens(0..40), 13, 8), sent(0..20, 20));
}

#[test]
fn a_refusal_rules_out_those_who_would_have_asked_and_not_those_who_were_absent() {
    let refused = || {
        let mut user = User::new();
        user.fetch(&tens(without(&[10, 11, 12])), 13, 8).unwrap_err();
        user
    };
    assert_eq!(refused().fetch(&tens(0..40), 13, 8), sent(10..20, 10));
    let merged = catalog(without(&[10, 11, 12]), |file| file / 20);
    assert_eq!(refused().fetch(&merged, 13, 8), sent(without(&[10, 11, 12]).take(17), 7));
}

#[test]
fn the_leakage_stays_after_a_level_or_a_loss() {
    let mut two_pictures = tens(0..40);
    two_pictures.kinds = (0..40).map(|file| (file / 2 == 6).then_some(Kind::Image)).collect();
    let mut user = User::of_pictures();
    assert_eq!(user.fetch(&two_pictures, 13, 2), sent(10..20, 2));
    user.codec = Codec::Exact;
    assert_eq!(user.fetch(&two_pictures, 13, 8), sent(10..20, 2));
    assert_eq!(user.fetch(&two_pictures, 15, 8), sent(10..20, 10));

    let mut user = User::after(13, 8);
    assert_eq!(user.fetch(&tens(without(&[10, 11])), 13, 8), sent(12..20, 8));
    assert_eq!(user.fetch(&tens(0..40), 13, 8), sent(10..20, 8));
}

#[test]
fn a_part_of_a_set_may_hold_all_that_the_others_leave_of_its_demand() {
    let merged = republished(catalog(0..40, |file| file / 20), |published| {
        published.tiers[0].prior_leakage = vec![PriorLeakage::new(|_| Some(0.0625)); 2];
    });
    // The ten others have at most 10/16 of the demand, which leaves one of ours 1/16 in 6/16.
    let (_, leakage) = User::after(13, 8).fetch(&merged, 13, 8).unwrap();
    assert!((leakage - 1.0 / 6.0).abs() < 1e-12, "{leakage}");
}

#[test]
fn the_client_counts_for_itself_and_takes_only_a_worse_figure() {
    let stating = |leakage| {
        let figures = vec![PriorLeakage::new(|_| Some(leakage)); 4];
        republished(tens(0..40), |published| published.tiers[0].prior_leakage = figures)
    };
    assert_eq!(User::new().fetch(&stating(0.001), 13, 8), sent(10..20, 10));
    assert_eq!(User::new().fetch(&stating(0.125), 13, 8), sent(10..20, 8));
    let weak = |leakage| Err(DrawError::WeakSet { leakage, allowed: 0.125 });
    assert_eq!(User::new().fetch(&stating(0.5), 13, 8), weak(0.5));

    let prior = Prior::new([("11".to_owned(), 9.0), ("12".to_owned(), 1.0)]);
    let judged = User { prior, ..User::new() }.fetch(&tens(0..40), 13, 8);
    assert!(
        matches!(judged, Err(DrawError::WeakSet { leakage, .. }) if (leakage - 0.5).abs() < 1e-12)
    );

    let mut mixed = tens(0..40);
    mixed.kinds = (0..40).map(|file| (file % 2 == 1).then_some(Kind::Image)).collect();
    assert_eq!(User::of_pictures().fetch(&mixed, 13, 8), weak(0.2));
    assert_eq!(User::of_pictures().fetch(&mixed, 12, 8), weak(0.2));
    mixed.kinds[10..20].fill(None);
    assert_eq!(User::of_pictures().fetch(&mixed, 12, 8), sent(10..20, 10));
}

#[test]
fn a_bundle_may_not_be_split() {
    let tiers = vec![Tier { set_of: vec![0, 1], prior_leakage: Vec::new() }];
    let published =
        Published { bundle_depth: 1, tiers, versions: vec![[0; 8]; 2], ..Published::default() };
    assert!(Groups::new(published.clone(), &listing_of(["a/x", "b/y"])).is_ok());
    assert!(Groups::new(published, &listing_of(["a/x", "a/y"])).is_err());
}

#[test]
fn saved_sets_of_version_1_open_and_forget() {
    let members = b"\x01\x02\x02\x02a1\x02a2\x01\x02a1\x00\x01\x02b/\x00\x00\x02";
    let body = [&members[..], &0.5f64.to_le_bytes()].concat();
    let mut file = [&b"LWPIRset\x01\x00"[..], &(body.len() as u64).to_le_bytes(), &body].concat();
    file.extend(&blake3::hash(&file).as_bytes()[..16]);
    let mut saved = Memory::default();
    saved.import(&file).unwrap();
    let sets = saved.saved_sets().unwrap();
    assert_eq!((Vec::from_iter(sets[0].members()), sets[0].leakage()), (vec!["a2", "b/"], 0.5));
    assert_eq!(crate::format::encode(&sets), body);
    assert_eq!(saved.forget("a2").unwrap(), Some(vec!["a1".to_owned()]));
    assert_eq!(saved.saved_sets().unwrap(), []);
    assert_eq!(saved.forget("b/").unwrap(), None);
}

#[test]
fn members_that_came_with_another_task_stay_ruled_out() {
    let mut user = User::new();
    for (held, suspects) in [(10..14, 6), (0..0, 6), (14..18, 2)] {
        user.held = held;
        assert_eq!(user.fetch(&tens(0..40), 19, 8), sent(10..20, suspects));
    }
}
