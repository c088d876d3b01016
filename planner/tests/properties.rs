//! What holds for every target, on seeded random cases.

use lwpir_codecs::{Codec, Table, pool};
use lwpir_planner::{Error, Family, Method, Pool, QueryTable, Search, Setup, Study, limit, plan};
use lwpir_schemes::{Class, Guarantee, Target};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const LONG: u64 = 1 << 19;

fn average(distortion: f64, leakage: f64) -> Target {
    Target::new(distortion, leakage, Guarantee::Average)
}

/// Most faults are at the edges: 1/N, a hair to either side of it, no distortion and all of it.
fn awkward_target(files: u64, rng: &mut ChaCha8Rng) -> Target {
    let size = (files as f64).powf(rng.random());
    let hair = 10f64.powf(rng.random_range(-16.0..-5.0));
    let whole = size.round();
    let leakages = [1.0 / size, 1.0 / whole, (1.0 - hair) / whole, (1.0 + hair) / whole, 0.0];
    let distortions = [rng.random_range(0.0..0.5), rng.random(), 0.0, 0.125, 0.5, hair, 0.5 - hair];
    let leakage = leakages.choose(rng).unwrap().clamp(1.0 / files as f64, 1.0);
    average(*distortions.choose(rng).unwrap(), leakage)
}

#[test]
fn a_plan_keeps_to_its_target_and_lies_between_the_limit_and_simpler_plans() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..500 {
        let files = *[1, 2, 3, 16, 1000, 1_000_000, 1_000_000_000_000].choose(&mut rng).unwrap();
        let file_bits = *[0, 8, 20, 300, 8000, LONG, LONG].choose(&mut rng).unwrap();
        let codecs = [pool::tables, pool::best].choose(&mut rng).unwrap()(file_bits);
        let target = awkward_target(files, &mut rng);
        let case = format!("{files} files of {file_bits} bits, {target:?}");
        let scheme = plan(files, file_bits, &codecs, target).expect(&case);
        assert!(scheme.leakage() <= target.leakage, "{case}");
        assert!(scheme.distortion() <= target.distortion + 1e-9, "{case}");

        let is_plain = |class: &&Class| class.distortion == 0.0 && class.rate > 0.0;
        let mut plain = scheme.classes().iter().filter(is_plain);
        assert!(plain.all(|class| *scheme.codec_of(class) == Codec::Exact), "{case}");

        let slack = 1e-8 / target.leakage;
        let least = limit(files, target.distortion, target.leakage).unwrap();
        assert!(scheme.rate() >= least - slack, "{case}");
        let mut setup = Setup::new(files, file_bits, Pool::Given(codecs));
        setup.method = Method::Subset;
        let subset = Study::new(setup).unwrap().solve(target).expect(&case);
        assert!(subset.leakage <= target.leakage, "{case}");
        assert!(scheme.rate() <= subset.rate + slack, "{case}");
    }
}

#[test]
fn the_literal_lp_agrees_with_the_lp_over_classes() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let all = [pool::best(20), pool::polar(LONG)].concat();
    for files in [2, 3, 4].repeat(8) {
        let codecs = all.sample(&mut rng, 3).cloned().collect();
        let mut setup = Setup::new(files, LONG, Pool::Given(codecs));
        let classes = Study::new(setup.clone()).unwrap();
        setup.method = Method::Literal;
        let literal = Study::new(setup).unwrap();
        for _ in 0..3 {
            let leakage = rng.random_range(1.0 / files as f64..1.0);
            let target = average(rng.random_range(0.0..0.5), leakage);
            let [reduced, full] = [&classes, &literal].map(|study| study.solve(target).unwrap());
            assert!((reduced.rate - full.rate).abs() < 1e-9, "{reduced:?} {full:?}");
            assert!(reduced.classes.len() <= 3);
            assert!(full.scheme.is_some());
            assert!(full.leakage <= leakage + 1e-9);
            assert!(full.distortion <= target.distortion + 1e-9);
        }
    }
}

/// Weak duality, with the least over all N found by trying each.
#[test]
fn no_prices_prove_more_than_the_limit_and_some_prove_it() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for symbols in [2.0f64, 3.0, 64.0, 1e6].repeat(10) {
        let files = rng.random_range(2..200);
        let mut setup = Setup::new(files, 1, Pool::Limit);
        setup.alphabet = symbols as u64;
        let leakage = (files as f64).powf(-rng.random_range(0.05..0.95));
        let distortion = rng.random_range(0.02..0.98) * (1.0 - 1.0 / symbols);
        let found = Study::new(setup).unwrap().solve(average(distortion, leakage)).unwrap();
        assert!(found.distortion < distortion + 1e-12);
        assert!(found.leakage < leakage + 1e-12);

        let bound = |lambda| dual_bound(symbols, files, average(distortion, leakage), lambda);
        assert!((peak(bound) - found.rate).abs() < 1e-6, "{found:?}");
    }
}

/// The rate below which no scheme can go, by the price `lambda` on distortion and the best price
/// on leakage.
fn dual_bound(symbols: f64, files: u64, target: Target, lambda: f64) -> f64 {
    let priced = |n: f64| n * (symbols / (1.0 + (symbols - 1.0) * (-lambda / n).exp2())).log2();
    let sizes: Vec<_> = (1..=files).map(|n| (1.0 / n as f64, priced(n as f64))).collect();
    let best = peak(|mu| {
        let costs = sizes.iter().map(|(leakage, cost)| cost + mu * (leakage - target.leakage));
        costs.fold(f64::MAX, f64::min)
    });
    best - lambda * target.distortion
}

/// The greatest value of a concave function.
fn peak(height: impl Fn(f64) -> f64) -> f64 {
    let mut low = 0.0;
    let mut high = 1e6;
    for _ in 0..90 {
        let third = (high - low) / 3.0;
        if height(low + third) < height(high - third) {
            low += third;
        } else {
            high -= third;
        }
    }
    height(low)
}

#[test]
fn each_is_one_class_that_names_enough_files() {
    let codecs = pool::tables(LONG);
    for (distortion, leakage, files, codec) in [
        (0.0, 0.25, 4, "exact"),
        (0.124, 0.3, 4, "exact"),
        (0.125, 0.333_333_333_3, 3, "compressor-1"),
        (0.5, 1.0, 1, "compressor-3"),
    ] {
        let target = Target::new(distortion, leakage, Guarantee::Each);
        let scheme = plan(10, LONG, &codecs, target).unwrap();
        let [class] = scheme.classes() else { panic!("{scheme:?}") };
        assert_eq!(class.files, files);
        assert_eq!(scheme.codec_of(class).to_string(), codec);
    }
}

#[test]
fn an_impossible_target_is_told_the_nearest_possible() {
    let majority = [Codec::Table(Table::linear("majority", 3, vec![3]).unwrap())];
    for guarantee in [Guarantee::Average, Guarantee::Each] {
        let target = |distortion, leakage| Target::new(distortion, leakage, guarantee);
        let refusal = |codecs: &[Codec], d, l| plan(8, 300, codecs, target(d, l)).unwrap_err();
        assert_eq!(refusal(&majority, 0.3, 0.1), Error::LeakageTooLow { asked: 0.1, files: 8 });
        assert_eq!(
            refusal(&majority, 0.1, 0.5),
            Error::DistortionTooLow { asked: 0.1, least: 0.25 }
        );
        assert_eq!(refusal(&[], 0.1, 0.5), Error::NoCodec);
        for bad in [f64::NAN, f64::INFINITY, -0.1, 1.5] {
            assert!(matches!(refusal(&majority, bad, 0.5), Error::Invalid(_)));
            assert!(matches!(refusal(&majority, 0.3, bad), Error::Invalid(_)));
        }
    }
}

#[test]
fn fixed_queries_with_real_codecs_match_the_classes_that_they_are() {
    let pairs = QueryTable::new(&[vec![0.5, 0.5, 0.0], vec![0.5, 0.0, 0.5], vec![0.0, 0.5, 0.5]]);
    let mut setup = Setup::new(3, LONG, Pool::Tables);
    setup.queries = Some(pairs.unwrap());
    let outcome = Study::new(setup).unwrap().solve(average(0.15, 1.0)).unwrap();
    let alone = plan(1, LONG, &pool::tables(LONG), average(0.15, 1.0)).unwrap();
    assert!((outcome.rate - 2.0 * alone.rate()).abs() < 1e-9);
    assert_eq!(outcome.leakage, 0.5);
}

#[test]
fn a_table_of_queries_must_be_one_of_probabilities() {
    assert!(QueryTable::new(&[vec![0.33; 3]]).is_ok());
    for rows in [&[][..], &[vec![0.5, 0.4]], &[vec![1.0], vec![0.5, 0.5]], &[vec![2.0, -1.0]]] {
        assert!(QueryTable::new(rows).is_err(), "{rows:?}");
    }
}

#[test]
fn numbers_that_label_files_and_queries_are_left_out() {
    let expected = QueryTable::new(&[vec![0.25, 0.0, 0.75], vec![0.0, 0.25, 0.75]]);
    for text in [
        "1/4 0 3/4\n0 1/4 3/4",
        "m,q1,q2,q3\n1,0.25,0,0.75\n2,0,0.25,0.75",
        ",0,1,2\n0,0.25,0,0.75\n1,0,0.25,0.75",
        "1;2;3\n0,25;0;0,75\n0;0,25;0,75",
    ] {
        assert_eq!(QueryTable::from_sheet(text.as_bytes()), expected, "{text}");
    }
    assert_eq!(QueryTable::from_sheet(b"0,1\n1,0").map(|table| table.leakage()), Ok(1.0));
}

#[test]
fn searches_find_the_perfect_codes_whatever_the_number_of_threads() {
    let cases = [(Family::Linear, 15, 11.0, 1.0 / 16.0), (Family::Anneal, 5, 1.0, 5.0 / 16.0)];
    for (family, block, index_bits, distortion) in cases {
        let search = Search::new(family, block, index_bits / block as f64, 0.01).unwrap();
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| search.run(7, |_| ()))
        });
        assert_eq!(one, three);
        assert_eq!(one.cost(block).distortion, distortion);
    }
}
