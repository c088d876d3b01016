//! The results of the paper, against its formulas and a few of its plotted values.

use lwpir_planner::{Method, Outcome, Pool, QueryTable, Setup, Study, limit};
use lwpir_schemes::{Guarantee, Target};

fn study(files: u64, file_bits: u64, pool: Pool, change: impl FnOnce(&mut Setup)) -> Study {
    let mut setup = Setup::new(files, file_bits, pool);
    change(&mut setup);
    Study::new(setup).unwrap()
}

fn solve(study: &Study, distortion: f64, leakage: f64) -> Outcome {
    study.solve(Target::new(distortion, leakage, Guarantee::Average)).unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "found {found}, expected {expected}");
}

/// The rate-distortion function of `symbols` uniform symbols.
fn ideal_rate(symbols: f64, d: f64) -> f64 {
    let entropy = -d * d.log2() - (1.0 - d) * (1.0 - d).log2();
    symbols.log2() - entropy - d * (symbols - 1.0).log2()
}

fn check_two_files(file_bits: u64, formula: impl Fn(f64, f64) -> f64) {
    for method in [Method::Classes, Method::Literal] {
        let study = study(2, file_bits, Pool::Exact, |setup| setup.method = method);
        for d in (0..=32).map(|step| f64::from(step) / 64.0) {
            for l in (10..=20).map(|step| f64::from(step) / 20.0) {
                assert_near(solve(&study, d, l).rate, formula(d, l), 1e-9);
            }
        }
    }
}

#[test]
fn theorem_3() {
    check_two_files(1, |d, l| if d <= 1.0 - l { 3.0 - 2.0 * l - 4.0 * d } else { 1.0 - 2.0 * d });
}

#[test]
fn theorem_4() {
    check_two_files(2, |d, l| match 8.0 * d / (1.0 - l).max(1e-300) {
        ..=2.0 => -5.5 * d + 3.0 - 2.0 * l,
        ..=3.0 => -5.0 * d + (23.0 - 15.0 * l) / 8.0,
        ..=5.0 => -4.0 * d + (5.0 - 3.0 * l) / 2.0,
        ..=8.0 => -8.0 / 3.0 * d + (5.0 - 2.0 * l) / 3.0,
        _ => 1.0 - 2.0 * d,
    });
}

#[test]
fn four_bits_in_four_files_need_majority_of_three() {
    let points =
        [(0.1, 0.25, 2.9), (0.2, 0.3, 1.6), (0.05, 0.5, 26.0 / 15.0), (0.25, 1.0 / 3.0, 1.0)];
    for method in [Method::Classes, Method::Literal] {
        let optimal = study(4, 1, Pool::Exact, |setup| setup.method = method);
        for (d, l, rate) in points {
            assert_near(solve(&optimal, d, l).rate, rate, 1e-9);
        }
    }
    let mut five = lwpir_codecs::pool::tables(1);
    five.retain(|codec| codec.to_string() != "majority-3");
    assert_near(
        solve(&study(4, 1, Pool::Given(five), |_| ()), 0.25, 1.0 / 3.0).rate,
        10.0 / 9.0,
        1e-9,
    );
}

#[test]
fn corollary_2_without_leakage_and_without_privacy() {
    for (symbols, files) in [(2, 1), (2, 16), (2, 1_000_000), (3, 5), (64, 3), (64, 1000)] {
        let study = study(files, 1, Pool::Limit, |setup| setup.alphabet = symbols);
        for d in [0.001, 0.11, 0.3, 0.49] {
            let rate = ideal_rate(symbols as f64, d);
            let files = files as f64;
            assert_near(solve(&study, d, 1.0 / files).rate, files * rate, 1e-7);
            assert_near(solve(&study, d, 1.0).rate, rate, 1e-9);
        }
    }
}

#[test]
fn the_limit_at_its_ends() {
    assert_near(limit(3, 0.0, 5.0 / 12.0).unwrap(), 2.5, 1e-12);
    assert_eq!(limit(3, 0.5, 5.0 / 12.0), Ok(0.0));
}

/// The paper gives the two distortions of Example 1 as the root of an equation.
#[test]
fn example_1_solves_the_papers_equation() {
    let [quarter, half] = [0.25, 0.5];
    let rows = [
        [quarter, quarter, 0.0, half],
        [quarter, 0.0, quarter, half],
        [0.0, quarter, quarter, half],
    ];
    let table = QueryTable::new(&rows.map(Vec::from)).unwrap();
    let fixed = study(3, 1, Pool::Limit, |setup| setup.queries = Some(table));
    let subset = study(3, 1, Pool::Limit, |setup| setup.method = Method::Subset);
    for (d, rate) in [(0.05, 1.75475), (0.1, 1.29618), (0.3, 0.28587)] {
        let outcome = solve(&fixed, d, 1.0);
        let first = outcome.classes[0].distortions[0].unwrap();
        assert_near((1.0 / (2.0 * d - first) - 1.0).powf(1.5), 1.0 / first - 1.0, 1e-6);
        assert_near(outcome.leakage, 5.0 / 12.0, 1e-15);
        assert_near(outcome.rate, rate, 5e-6);
        assert_near(outcome.limit, outcome.rate, 1e-9);
        assert_near(solve(&subset, d, 5.0 / 12.0).rate, 2.5 * ideal_rate(2.0, d), 1e-12);
    }
}

#[test]
fn example_2_on_64_symbols() {
    let free = study(3, 1, Pool::Limit, |setup| setup.alphabet = 64);
    for (d, rate) in [(0.2, 8.16523), (0.46, 4.46416), (0.7, 1.57194)] {
        assert_near(solve(&free, d, 0.5).rate, rate, 1e-5);
    }
    let rows = [[0.25, 0.0, 0.0, 0.75], [0.0, 0.25, 0.0, 0.75], [0.0, 0.0, 0.25, 0.75]];
    let table = QueryTable::new(&rows.map(Vec::from)).unwrap();
    let fixed = study(3, 1, Pool::Limit, |setup| {
        setup.alphabet = 64;
        setup.queries = Some(table);
    });
    for (d, rate) in [(0.0, 15.0), (0.2, 9.531_190), (0.5, 3.967_914), (0.9, 0.253_598)] {
        // The plotted values come from a numerical solver, and some lie a little high.
        assert!((-1e-2..1e-6).contains(&(solve(&fixed, d, 0.5).rate - rate)));
    }
    let outcome = solve(&fixed, 0.5, 0.5);
    let [alone, all] = [0, 3].map(|query| outcome.classes[query].distortion);
    let slope = |d: f64| (d / (1.0 - d) / 63.0).log2();
    assert_near(slope(alone), 3.0 * slope(all), 1e-9);
    assert_near(alone / 4.0 + 3.0 * all / 4.0, 0.5, 1e-12);
    assert_near(outcome.rate, ideal_rate(64.0, alone) / 4.0 + 2.25 * ideal_rate(64.0, all), 1e-9);
}

#[test]
fn sixteen_files_of_twenty_bits() {
    let [tables, best] = [Pool::Tables, Pool::Best].map(|pool| study(16, 20, pool, |_| ()));
    let random = study(16, 20, Pool::RandomCoding, |setup| setup.method = Method::Subset);
    for size in [16.0, 8.0, 1.0] {
        let per_file = |study, d| solve(study, d, 1.0 / size).rate / size;
        for (d, repeated) in [(0.125, 0.63821), (0.1875, 0.48937), (0.3125, 0.22444)] {
            assert!(per_file(&tables, d) <= 1.01 * repeated);
        }
        for (d, annealed) in [(0.137_296, 0.55), (0.216_521, 0.35), (0.366_3, 0.1)] {
            assert!(per_file(&best, d) < annealed - 1e-4);
        }
        for (d, rate) in [(0.006_766_76, 1.05), (0.047_746_7, 0.85), (0.153_095, 0.5), (0.5, 0.0)] {
            assert_near(per_file(&random, d), rate, 1e-5);
        }
    }
}

#[test]
fn random_coding_nears_the_limit_on_long_files() {
    let outcome = solve(&study(16, 1 << 16, Pool::RandomCoding, |_| ()), 0.11, 0.125);
    assert!(outcome.limit < outcome.rate);
    assert!(outcome.rate < 1.001 * outcome.limit);
    assert!(outcome.scheme.is_none());
}
