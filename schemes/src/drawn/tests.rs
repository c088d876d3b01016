use std::collections::BTreeSet;

use lwpir_codecs::Cost;
use lwpir_codecs::media::{Decibels, Kind};

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;

use super::*;
use crate::listing::tests;
use crate::names::Names;
use crate::{Class, Guarantee, Target};

const WANTED: &str = "0007";

fn catalog_of<'a>(names: impl IntoIterator<Item = &'a str>) -> Catalog {
    Catalog::new(tests::listing_of(names), Vec::new(), None)
}

fn numbered(count: u32) -> Catalog {
    Catalog::new(tests::numbered(count), Vec::new(), None)
}

fn history(seed: u64) -> History {
    History::new(WANTED, &mut ChaCha20Rng::seed_from_u64(seed))
}

/// Exact copies, with the given probability and size for each class.
fn scheme(classes: &[(f64, u64)]) -> Scheme {
    let guarantee = if classes.len() == 1 { Guarantee::Each } else { Guarantee::Average };
    let leakage = classes.iter().map(|&(probability, files)| probability / files as f64).sum();
    let cost = Cost { rate: 1.0, distortion: 0.0 };
    let classes =
        classes.iter().map(|&(probability, files)| Class::new(probability, files, 0, cost));
    let target = Target::new(0.0, leakage, guarantee);
    Scheme::new(1000, 8, target, vec![Codec::Exact], classes.collect()).unwrap()
}

/// Draws and sends, passing through the stored form as a client does.
fn send(
    history: &mut History,
    draw: &DrawnFetch<'_>,
) -> Result<(BTreeSet<String>, Choice), DrawError> {
    let choice = choose(history, draw)?;
    history.record_sent(&choice, &draw.catalog.files);
    *history = History::from_bytes(&history.to_bytes()).unwrap();
    Ok((choice.set.iter().map(|&file| draw.catalog.files.name(file).to_owned()).collect(), choice))
}

fn each<'a>(files: &'a Catalog, scheme: &'a Scheme) -> DrawnFetch<'a> {
    DrawnFetch::new(files, scheme, SchemeSource::Own(scheme.target()))
}

fn send_among(history: &mut History, files: &Catalog, size: u64) -> (BTreeSet<String>, Choice) {
    send(history, &each(files, &scheme(&[(1.0, size)]))).unwrap()
}

fn prior_of(counts: impl IntoIterator<Item = f64>) -> Prior {
    Prior::new((0..).map(|index| format!("{index:04}")).zip(counts)).unwrap()
}

fn without(files: &Catalog, gone: &str) -> Catalog {
    catalog_of(files.files.iter().map(|(name, _)| name).filter(|name| *name != gone))
}

#[test]
fn sets_are_replayed_and_nested_and_report_the_narrowest() {
    let files = numbered(100);
    let mut history = history(1);
    let (eight, first) = send_among(&mut history, &files, 8);
    assert!(eight.contains(WANTED));
    assert!(eight.len() == 8);
    assert!(first.set.is_sorted());
    let again = Choice { earlier_leakage: Some(0.125), ..first };
    assert_eq!(send_among(&mut history, &files, 8).1, again);

    let (sixteen, wider) = send_among(&mut history, &files, 16);
    assert!(sixteen.len() == 16);
    assert!(sixteen.is_superset(&eight));
    assert_eq!((wider.leakage, wider.is_weakened_by_history), (1.0 / 8.0, true));

    let (four, narrower) = send_among(&mut history, &files, 4);
    assert!(four.len() == 4);
    assert!(four.is_subset(&eight));
    assert!(four.contains(WANTED));
    assert_eq!((narrower.leakage, narrower.is_weakened_by_history), (1.0 / 4.0, false));
    assert_eq!(send_among(&mut history, &files, 16).0, sixteen);
}

#[test]
fn added_files_leave_the_set_alone() {
    let mut history = history(2);
    let (before, _) = send_among(&mut history, &numbered(8), 8);
    let grown =
        catalog_of(["+new"].into_iter().chain(numbered(500).files.iter().map(|(name, _)| name)));
    assert_eq!(send_among(&mut history, &grown, 8).0, before);
}

#[test]
fn lost_decoys_are_refused_until_accepted() {
    let files = numbered(100);
    let mut history = history(3);
    let (before, _) = send_among(&mut history, &files, 4);
    let gone = history.decoys().next().unwrap().to_owned();
    let stripped = without(&files, &gone);
    let four = scheme(&[(1.0, 4)]);
    let refusal = send(&mut history, &each(&stripped, &four)).unwrap_err();
    assert_eq!(refusal, DrawError::LostDecoys { lost: 1, left: 3, needed: 4 });
    assert_eq!(send_among(&mut history, &files, 4).0, before);

    let accepting = DrawnFetch { accept_lost_decoys: true, ..each(&stripped, &four) };
    let (after, choice) = send(&mut history, &accepting).unwrap();
    assert_eq!((after.len(), after.intersection(&before).count()), (4, 3));
    assert_eq!(choice.leakage, 1.0 / 3.0);
    // The server has ruled the lost decoy out, so its return must not displace another.
    assert_eq!(send_among(&mut history, &files, 4).0, after);
}

#[test]
fn a_loss_that_leaves_enough_goes_ahead() {
    let files = numbered(100);
    let mut history = history(4);
    let (before, _) = send_among(&mut history, &files, 8);
    let stripped = without(&files, history.decoys().next().unwrap());
    let (after, choice) = send_among(&mut history, &stripped, 4);
    assert!(after.is_subset(&before));
    assert!(choice.leakage == 0.25);
}

#[test]
fn an_unsent_draw_is_kept_and_reveals_nothing() {
    let files = numbered(100);
    let mut history = history(5);
    let eight = scheme(&[(1.0, 8)]);
    let two = scheme(&[(1.0, 2)]);
    let drawn = choose(&mut history, &each(&files, &eight)).unwrap();
    choose(&mut history, &each(&files, &two)).unwrap();
    assert_eq!(history.hidden_among(), None);
    assert_eq!(send_among(&mut history, &files, 8).1, drawn);
}

#[test]
fn classes_are_drawn_by_weight_and_a_new_scheme_never_narrows_the_set() {
    let files = numbered(100);
    let first = scheme(&[(0.75, 3), (0.25, 1)]);
    let second = scheme(&[(0.5, 2), (0.5, 1)]);
    let mut alone = 0;
    for seed in 0..2000 {
        let mut history = history(seed);
        let (before, _) =
            send(&mut history, &DrawnFetch::new(&files, &first, SchemeSource::Server)).unwrap();
        let (after, _) =
            send(&mut history, &DrawnFetch::new(&files, &second, SchemeSource::Server)).unwrap();
        assert_eq!(before, after);
        alone += usize::from(before.len() == 1);
    }
    // Binomial(2,000, 1/4) has a standard deviation of 19.4.
    assert!((425..575).contains(&alone), "{alone}");
}

#[test]
fn a_file_that_is_too_popular_is_refused_alone_and_is_nobody_s_decoy() {
    let files = numbered(10);
    let four = scheme(&[(1.0, 4)]);
    let with_popular = |popular: usize, seed| {
        let mut shares = [0.7 / 9.0; 10];
        shares[popular] = 0.3;
        let prior = prior_of(shares);
        choose(&mut history(seed), &DrawnFetch { prior: Some(&prior), ..each(&files, &four) })
    };
    let expected = "\"0007\" has 30.0% of the demand in the prior, so no query can hide it among 4 \
                    files. The least leakage possible is 1/3";
    assert_eq!(with_popular(7, 0).unwrap_err().to_string(), expected);
    for seed in 0..50 {
        let choice = with_popular(2, seed).unwrap();
        assert!(!choice.set.contains(&2));
        assert!((choice.leakage - 0.25).abs() < 1e-12);
    }
}

#[test]
fn files_that_the_prior_lacks_hide_only_one_another() {
    let files = numbered(40);
    let four = scheme(&[(1.0, 4)]);
    let set_if_listed = |listed: std::ops::Range<u32>, seed| {
        let prior =
            Prior::new(listed.map(|index| (format!("{index:04}"), 50.0 + f64::from(index))));
        choose(&mut history(seed), &DrawnFetch { prior: prior.as_ref(), ..each(&files, &four) })
            .map(|c| c.set)
    };
    for seed in 0..50 {
        assert!(set_if_listed(10..40, seed).unwrap().iter().all(|&file| file < 10));
        assert!(set_if_listed(0..30, seed).unwrap().iter().all(|&file| file < 30));
    }
    let nearly_all =
        Prior::new((0..40).filter(|i| !(6..9).contains(i)).map(|i| (format!("{i:04}"), 1.0)));
    let refusal =
        choose(&mut history(0), &DrawnFetch { prior: nearly_all.as_ref(), ..each(&files, &four) });
    assert!(matches!(refusal, Err(DrawError::TooFewAlike { found: 3, needed: 4, .. })));
}

#[test]
fn a_level_has_decoys_and_suspects_only_among_the_files_that_it_suits() {
    let mut files = numbered(40);
    files.kinds = (0..40).map(|index| (index % 7 == 0).then_some(Kind::Image)).collect();
    let pictures = |among: u64| {
        let codec = Codec::Image(Decibels::at_least(35.0).unwrap());
        let class = Class::new(1.0, among, 0, Cost { rate: 1.0, distortion: 0.0 });
        let target = Target::new(0.0, 1.0 / among as f64, Guarantee::Each);
        Scheme::new(40, 8, target, vec![codec], vec![class]).unwrap()
    };
    let fetch = |history: &mut History, among| send(history, &each(&files, &pictures(among)));
    for seed in 0..50 {
        let (_, choice) = fetch(&mut history(seed), 4).unwrap();
        assert!(choice.set.iter().all(|file| file % 7 == 0));
        assert!(choice.leakage == 0.25);
    }
    assert!(matches!(fetch(&mut history(0), 7), Err(DrawError::TooFewAlike { found: 6, .. })));
    let mut text = History::new("0001", &mut ChaCha20Rng::seed_from_u64(0));
    assert!(fetch(&mut text, 30).unwrap().1.set.iter().all(|file| file % 7 != 0));

    let mut mixed = history(1);
    let left = send_among(&mut mixed, &files, 4).1.set.iter().filter(|&file| file % 7 == 0).count();
    assert_eq!(fetch(&mut mixed, 4), Err(DrawError::MixedDecoys { left, needed: 4 }));
}

#[test]
fn decoys_are_followed_when_the_server_spells_their_names_otherwise() {
    let spelled = |accent: &str| {
        let names: Vec<String> = (0..20).map(|index| format!("{accent}{index:02}")).collect();
        catalog_of([WANTED].into_iter().chain(names.iter().map(|name| &**name)))
    };
    let mut history = history(2);
    let decomposed = spelled("e\u{301}");
    let before = send_among(&mut history, &spelled("é"), 8).1.set;
    assert!(history.follow_renames(&Names::new(decomposed.clone().into())));
    assert_eq!(send_among(&mut history, &decomposed, 8).1.set, before);
}

#[test]
fn uniform_decoys_are_judged_by_a_prior_that_comes_later() {
    let files = numbered(10);
    let mut history = history(7);
    let (before, _) = send_among(&mut history, &files, 4);
    let mut shares = [1.0 / 12.0; 10];
    shares[7] = 0.25;
    let prior = prior_of(shares);
    let two = scheme(&[(1.0, 2)]);
    let draw = DrawnFetch { prior: Some(&prior), ..each(&files, &two) };
    let (after, choice) = send(&mut history, &draw).unwrap();
    // The server's odds on the wanted file are 1/4 against three times 1/12.
    assert!(after == before);
    assert!((choice.leakage - 0.5).abs() < 1e-12);
    assert_eq!((history.hidden_among(), history.leakage()), (Some(4), Some(choice.leakage)));
}

#[test]
fn an_unsent_draw_under_a_prior_survives_a_change_of_size_and_of_catalog() {
    let prior = prior_of((1..=100).map(|rank| f64::from(rank).powf(-0.5)));
    let mut history = history(8);
    let mut names_drawn = |files: &Catalog, size| {
        let scheme = scheme(&[(1.0, size)]);
        let choice =
            choose(&mut history, &DrawnFetch { prior: Some(&prior), ..each(files, &scheme) })
                .unwrap();
        assert!((choice.leakage * size as f64 - 1.0).abs() < 1e-9);
        choice.set.iter().map(|&file| files.files.name(file).to_owned()).collect::<BTreeSet<_>>()
    };
    let four = names_drawn(&numbered(100), 4);
    assert!(four.is_subset(&names_drawn(&numbered(100), 8)));
    assert_eq!(names_drawn(&numbered(120), 4), four);
}

#[test]
fn histories_of_both_versions_open_and_replay_their_query() {
    let body = [
        &b"\x040007"[..],
        &[9; 32],
        b"\x00\x02\x040042",
        &1f64.to_le_bytes(),
        b"\x040003",
        &1f64.to_le_bytes(),
        b"\x01\x02\x01\x00\x03\x05exact",
    ];
    for (version, ending, leakage) in [(1, &[][..], 1.0 / 3.0), (2, &0.9f64.to_le_bytes(), 0.9)] {
        let body = [&body.concat(), ending].concat();
        let mut file =
            [b"LWPIRdec", &[version, 0][..], &(body.len() as u64).to_le_bytes(), &body].concat();
        file.extend(&blake3::hash(&file).as_bytes()[..16]);
        let mut history = History::from_bytes(&file).unwrap();
        let files = numbered(100);
        let alone = scheme(&[(1.0, 1)]);
        let choice =
            choose(&mut history, &DrawnFetch::new(&files, &alone, SchemeSource::Server)).unwrap();
        assert_eq!((choice.set, history.to_bytes()), (vec![3, 7, 42], file));
        assert_eq!(history.leakage(), Some(leakage));
    }
}

#[test]
fn a_stored_share_that_would_skew_the_leakage_is_refused() {
    let opens = |relative_share| {
        let mut history = history(1);
        history.decoys.push(Decoy { name: "0001".to_owned(), relative_share });
        History::from_bytes(&history.to_bytes()).is_ok()
    };
    assert_eq!(
        [1e-12, -1.0, 1e-307, 1e307, f64::NAN].map(opens),
        [true, false, false, false, false]
    );
}

/// Only the empty codec, on a server that offers exact copies too; or the other way round.
fn empty_or_exact(codec: usize, files: u64) -> Scheme {
    let codecs = vec![Codec::Empty, Codec::Exact];
    let class = Class::new(1.0, files, codec, codecs[codec].cost(files, 8).unwrap());
    Scheme::new(100, 8, Target::new(0.5, 1.0, Guarantee::Average), codecs, vec![class]).unwrap()
}

#[test]
fn an_empty_query_does_not_confirm_that_a_removed_file_was_a_decoy() {
    let files = numbered(100);
    let mut history = history(9);
    send(&mut history, &DrawnFetch::new(&files, &empty_or_exact(1, 8), SchemeSource::Server))
        .unwrap();
    let stripped = without(&files, history.decoys().next().unwrap());
    let before = history.clone();
    let refusal = choose(
        &mut history,
        &DrawnFetch::new(&stripped, &empty_or_exact(0, 100), SchemeSource::Server),
    );
    assert_eq!(refusal, Err(DrawError::LostDecoys { lost: 1, left: 7, needed: 99 }));
    assert_eq!(history, before);
}

#[test]
fn a_class_that_was_widened_stays_wide_and_an_empty_one_stays_empty() {
    let files = numbered(100);
    let sizes_under = |schemes: [(usize, u64); 3]| {
        let mut history = history(10);
        schemes.map(|(codec, size)| {
            let scheme = empty_or_exact(codec, size);
            choose(&mut history, &DrawnFetch::new(&files, &scheme, SchemeSource::Server))
                .unwrap()
                .set
                .len()
        })
    };
    assert_eq!(sizes_under([(1, 1), (1, 8), (1, 1)]), [1, 8, 8]);
    assert_eq!(sizes_under([(0, 100), (1, 8), (1, 1)]), [0, 0, 0]);
}
