//! Measured rate, distortion and leakage against the plan, and controls that must fail.

mod support;

use std::fmt::Write;

use serde_json::Value;
use support::{Sandbox, number};

/// The plan must lie within twice the 95% interval, which is four standard deviations.
#[track_caller]
fn assert_agrees(figure: &Value, slack: f64) {
    let [planned, measured, low, high] =
        ["planned", "measured", "low", "high"].map(|f| number(&figure[f]));
    assert!((measured - planned).abs() <= high - low + slack * planned, "{figure}");
}

fn guess(findings: &Value, name: &str) -> f64 {
    let guesses = findings["guesses"].as_array().unwrap();
    number(&guesses.iter().find(|guess| guess["name"] == name).unwrap()["measured"])
}

#[test]
fn uniform_files_agree_with_the_plan() {
    let sandbox = Sandbox::with_uniform_files(8, 4096);
    let mut targets = vec![
        "--distortion 0 --leakage 0.3".to_owned(),
        "--distortion 0.1 --leakage 1/4 --guarantee each".to_owned(),
        "--distortion 0.3 --leakage 5/12".to_owned(),
    ];
    for (index, (d, l)) in [("1/8", "1/4"), ("0.25", "0.4"), ("0.4", "1/8")].into_iter().enumerate()
    {
        let plan =
            format!("plan files --pool tables --distortion {d} --leakage {l} --output {index}");
        sandbox.run(&plan).succeeds();
        targets.push(format!("--scheme {index}"));
    }
    for target in targets {
        let findings = sandbox.json(&format!("measure files {target} --trials 500 --seed 1"));
        assert_agrees(&findings["rate"], 0.015);
        assert_agrees(&findings["distortion"], 0.005);
        assert_agrees(&findings["leakage"], 0.0);
    }
}

#[test]
fn three_long_files_come_within_three_percent_of_the_limit() {
    let sandbox = Sandbox::with_uniform_files(3, 64 << 10);
    let sweep = sandbox.json("measure files --leakage 5/12 --distortion 0.1 0.2 --trials 400");
    for findings in sweep.as_array().unwrap() {
        assert!(number(&findings["rate"]["planned"]) <= 1.03 * number(&findings["limit"]));
        assert_agrees(&findings["rate"], 0.005);
        assert_agrees(&findings["distortion"], 0.005);
    }
}

#[test]
fn biased_files_do_no_worse_than_the_plan() {
    for content in [vec![0; 4096], b"All work and no play. ".repeat(200)] {
        let sandbox = Sandbox::new();
        (0..4).for_each(|index| sandbox.add(&index.to_string(), &content));
        sandbox
            .run("plan files --pool tables --distortion 1/8 --leakage 1/2 --output s")
            .succeeds();
        for target in ["--scheme s", "--distortion 0.2 --leakage 0.4"] {
            let findings = sandbox.json(&format!("measure files {target} --trials 200"));
            for figure in ["rate", "distortion", "leakage"].map(|name| &findings[name]) {
                assert!(number(&figure["low"]) <= number(&figure["planned"]) * 1.05, "{figure}");
            }
        }
    }
}

#[test]
fn short_records_are_coded_together_at_the_planned_distortion() {
    let sandbox = Sandbox::with_uniform_files(16, 2);
    sandbox.run("plan files --pool tables --distortion 5/16 --leakage 1/16 --output s").succeeds();
    let findings = sandbox.json("measure files --scheme s --trials 500");
    assert_agrees(&findings["distortion"], 0.0);
    // Coded alone, each record would take three bytes with its framing.
    assert!(2.0 * number(&findings["rate"]["measured"]) < 16.0 + 16.0);
}

#[test]
fn repeats_leak_nothing_more_but_fresh_decoys_do() {
    let sandbox = Sandbox::with_uniform_files(256, 8);
    let line = "measure files --leakage 1/16 --trials 400 --json";
    let ours = sandbox.run(&format!("{line} --repeats 5")).succeeds().json();
    assert_agrees(&ours["leakage"], 0.0);
    assert_eq!(guess(&ours, "intersection"), guess(&ours, "maximum-likelihood"));

    let control = sandbox.run(&format!("{line} --repeats 2 --sampler fresh-decoys"));
    let control = control.fails("the promise on leakage was broken").json();
    // The two draws of 15 decoys among 255 share k files with the hypergeometric chance.
    let choose =
        |n: u32, k: u32| (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product::<f64>();
    let shared = |k| choose(15, k) * choose(240, 15 - k) / choose(255, 15);
    let expected: f64 = (0..=15).map(|k| shared(k) / f64::from(k + 1)).sum();
    assert!((guess(&control, "intersection") - expected).abs() < 0.08);
    assert!(expected > 0.6);
}

#[test]
fn a_prior_is_kept_but_uniform_decoys_give_popular_files_away() {
    let sandbox = Sandbox::with_uniform_files(1000, 1);
    let mut zipf = String::new();
    (0..1000)
        .for_each(|rank| writeln!(zipf, "{rank:04} {}", f64::from(rank + 1).powf(-0.8)).unwrap());
    std::fs::write(sandbox.path("zipf"), zipf).unwrap();
    let line = "measure files --leakage 1/8 --prior zipf --trials 1000 --json";
    assert_agrees(&sandbox.run(line).succeeds().json()["leakage"], 0.0);
    let control = sandbox.run(&format!("{line} --sampler uniform-decoys")).fails("broken").json();
    assert!((guess(&control, "prior") - 0.5).abs() < 0.06);
    assert!(guess(&control, "learned") > 0.4);
}

#[test]
fn the_wanted_files_place_and_its_decoys_are_uniform() {
    let sandbox = Sandbox::with_uniform_files(12, 1);
    sandbox.run("measure files --leakage 1/4 --trials 2400 --seed 2 --export rows").succeeds();
    let rows = [sandbox.read("rows/train.csv"), sandbox.read("rows/test.csv")].concat();
    let mut places = [0.0; 4];
    let mut decoys = [[0.0; 11]; 12];
    for row in str::from_utf8(&rows).unwrap().lines() {
        let cells: Vec<f64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
        let wanted = cells[0];
        let set = &cells[1..5];
        assert!(set.is_sorted());
        places[set.iter().position(|&file| file == wanted).unwrap()] += 1.0;
        for &decoy in set.iter().filter(|&&file| file != wanted) {
            decoys[wanted as usize][decoy as usize - usize::from(decoy > wanted)] += 1.0;
        }
    }
    let chi_square = |counts: &[f64]| {
        let mean = counts.iter().sum::<f64>() / counts.len() as f64;
        counts.iter().map(|count| (count - mean).powi(2) / mean).sum::<f64>()
    };
    // The 99.9% points for 3 and for 120 degrees of freedom.
    assert!(chi_square(&places) < 16.27, "{places:?}");
    assert!(decoys.iter().map(|counts| chi_square(counts)).sum::<f64>() < 173.6, "{decoys:?}");
}

#[test]
fn a_seed_repeats_the_result() {
    let sandbox = Sandbox::with_uniform_files(8, 100);
    let run = |seed| {
        sandbox.json(&format!(
            "measure files --leakage 0.3 --distortion 0.2 --trials 200 --seed {seed}"
        ))
    };
    assert_eq!(run(5), run(5));
    assert_ne!(run(5), run(6));
}

#[test]
fn the_report_is_self_contained_and_names_stay_text() {
    let sandbox = Sandbox::new();
    sandbox.add("<script>alert(1)<", b"x");
    sandbox.add("<img src=x onerror=alert(1)>", b"y");
    sandbox
        .run("measure files --leakage 1/2 1 --distortion 0 0.2 --trials 20 --report r.html --no-compare")
        .succeeds();
    let page = String::from_utf8(sandbox.read("r.html")).unwrap();
    assert!(page.contains("&lt;script&gt;alert(1)&lt;"));
    assert!(page.matches("<svg").count() == 3);
    assert!(["<script", "<img", "<link", "href="].iter().all(|tag| !page.contains(tag)));
}
