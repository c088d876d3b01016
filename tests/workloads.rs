//! The workloads of `measure`. Each expected leakage is worked out from the workload's definition.

mod support;

use std::fmt::Write;

use serde_json::Value;
use support::{Sandbox, number};

const FILES: u32 = 400;

/// Forty albums of ten files.
fn albums() -> Sandbox {
    let sandbox = Sandbox::new();
    (0..FILES).for_each(|file| sandbox.add(&name(file), format!("{file:0100}").as_bytes()));
    sandbox
}

fn name(file: u32) -> String {
    format!("album{:02}/photo{file:03}", file / 10)
}

/// Expects the exit status that goes with the verdict.
#[track_caller]
fn measure(sandbox: &Sandbox, flags: &str) -> Value {
    let ran = sandbox.run(&format!("measure files --leakage 1/8 --json {flags}"));
    assert!(!ran.stdout.is_empty(), "{}", ran.stderr);
    let findings = ran.json();
    let all = findings.as_array().cloned().unwrap_or(vec![findings.clone()]);
    let is_broken = all.iter().any(|findings| findings["verdict"] == "broken");
    ran.exits(is_broken.into(), if is_broken { "promise on leakage was broken" } else { "" });
    findings
}

/// Within four standard deviations, and broken just if `expected` is above the promise.
#[track_caller]
fn assert_leakage(findings: &Value, expected: f64) {
    let deviation = (expected * (1.0 - expected) / number(&findings["trials"])).sqrt();
    let measured = number(&findings["leakage"]["measured"]);
    assert!((measured - expected).abs() <= 4.0 * deviation, "{expected} for {findings}");
    assert_eq!(findings["verdict"] == "broken", expected > 0.125, "{findings}");
}

/// The mean of 1/(1 + K), where each of `others` is one of the K with the chance `chance`.
fn one_among(others: i32, chance: f64) -> f64 {
    (1.0 - (1.0 - chance).powi(others + 1)) / (f64::from(others + 1) * chance)
}

#[test]
fn a_second_machine_or_a_rename_gives_drawn_decoys_away_and_not_groups() {
    let sandbox = albums();
    let before = sandbox.entries("files/album00");
    for (workload, in_groups) in [("stateless", 1.0 / 9.5), ("renamed", 0.1)] {
        let drawn = measure(&sandbox, &format!("--workload {workload} --trials 100"));
        assert_leakage(&drawn, one_among(7, 7.0 / f64::from(FILES)));
        let flags = format!("--workload {workload} --trials 200 --groups");
        assert_leakage(&measure(&sandbox, &flags), in_groups);
    }
    assert_eq!((sandbox.entries("files").len(), sandbox.entries("files/album00")), (40, before));
}

#[test]
fn asking_on_news_gives_the_file_away_and_a_schedule_does_not() {
    let sandbox = albums();
    for (flags, set_size) in [("", 8), ("--groups", 10)] {
        let news = measure(&sandbox, &format!("--workload news --trials 100 {flags}"));
        assert_leakage(&news, one_among(set_size - 1, 0.05));
        let updates = measure(&sandbox, &format!("--workload updates --trials 100 {flags}"));
        assert_leakage(&updates, 1.0 / f64::from(set_size));
    }
}

#[test]
fn removals_refuse_many_users_of_drawn_decoys_and_few_of_groups() {
    let sandbox = albums();
    let drawn = measure(&sandbox, "--workload removed --trials 100");
    // The user's file stays and one of seven decoys goes: 0.29, with a deviation of 0.045.
    assert!((number(&drawn["refused"]) - 0.95 * (1.0 - 0.95f64.powi(7))).abs() < 0.18, "{drawn}");
    assert_leakage(&drawn, 0.125);
    let groups = measure(&sandbox, "--workload removed --trials 200 --groups");
    assert!(number(&groups["refused"]) < 0.06, "{groups}");
    assert_leakage(&groups, 0.1);
}

#[test]
fn only_bundles_hide_a_folder() {
    let sandbox = albums();
    let run =
        |flags| measure(&sandbox, &format!("--workload folder --repeats 3 --trials 100 {flags}"));
    for flags in ["", "--groups"] {
        // Another album is in all three sets about one time in 200, and there are 39 others.
        let findings = run(flags);
        assert!(number(&findings["leakage"]["measured"]) > 0.75, "{findings}");
    }
    let bundles = run("--bundle 1");
    assert_leakage(&bundles, 0.1);
    assert!((number(&bundles["mutual_information_bits"]["measured"]) - 2.0).abs() < 1e-9);
    sandbox.run("measure files --leakage 1/64 --bundle 1").fails("40 bundles at a depth of 1");
}

#[test]
fn groups_hide_popular_files_only_if_they_are_planned_with_the_prior() {
    // Ten files have nine tenths of the demand, and the server guesses one whenever it can.
    let sandbox = albums();
    let mut prior = String::new();
    for file in 0..FILES {
        writeln!(prior, "{},{}", name(file), if file % 40 == 0 { 351 } else { 1 }).unwrap();
    }
    std::fs::write(sandbox.path("prior"), prior).unwrap();
    let flags = "--workload crowd --prior prior --trials 200";
    let drawn = measure(&sandbox, flags);
    assert_leakage(&drawn, 0.9 * one_among(7, 9.0 / 399.0) + 0.1 * 0.84 / 8.0);
    let from_its_log = drawn["guesses"].as_array().unwrap().iter().find(|g| g["name"] == "log");
    assert!(number(&from_its_log.unwrap()["measured"]) > 0.7, "{drawn}");

    let groups = measure(&sandbox, &format!("{flags} --groups"));
    assert!(groups[0]["verdict"] == "broken", "{groups}");
    assert!(groups[0]["uses_prior"] == false, "{groups}");
    assert_leakage(&groups[1], 0.1);
}

#[test]
fn new_files_are_hidden_only_if_a_group_of_them_arrives_together() {
    // Files of different sizes that come in small batches join different groups.
    let sandbox = Sandbox::new();
    (0..FILES).for_each(|file| sandbox.add(&name(file), &vec![0; file as usize]));
    let run = |flags| measure(&sandbox, &format!("--workload newest --trials 200 {flags}"));
    assert_leakage(&run("--groups --batch 10"), 0.1);
    for flags in ["--batch 10", "--groups --batch 5"] {
        assert_eq!(run(flags)["verdict"], "broken");
    }
}

#[test]
fn a_log_is_replayed_and_no_address_gets_out() {
    // Each user wants two files of one album, and one of them is that album's first.
    let sandbox = albums();
    let mut log = String::new();
    for (user, photo) in (0..120).flat_map(|user| [(user, 0), (user, 1 + user % 9)]) {
        let request =
            format!("GET /site/{}?from=203.0.113.9 HTTP/1.1", name(user % 40 * 10 + photo));
        writeln!(
            log,
            "203.0.113.{user} - - [1/May/2025:10:00:00 +0000] \"{request}\" 200 100\njunk"
        )
        .unwrap();
    }
    std::fs::write(sandbox.path("log"), log).unwrap();
    let line = "measure files --leakage 1/8 --trace log --export rows --report page --no-compare";
    let ran = sandbox.run(line).fails("240 requests by 120 users. 240 other lines");
    let rows = [sandbox.read("rows/train.csv"), sandbox.read("rows/test.csv")].concat();
    assert_eq!(rows.iter().filter(|&&byte| byte == b'\n').count(), 240);
    for output in [rows, sandbox.read("page"), ran.stdout, ran.stderr.into()] {
        assert!(!String::from_utf8(output).unwrap().contains("203.0"));
    }
    // The log's popularity alone leaves the albums to link a user's two sets.
    let groups = measure(&sandbox, "--trace log --prior log --groups");
    assert!(number(&groups["guesses"][1]["measured"]) < 0.2);
    assert!(groups["verdict"] == "broken");
    assert_leakage(&measure(&sandbox, "--trace log --prior log --bundle 1"), 0.05);
}

#[test]
fn few_trials_are_called_inconclusive_and_the_number_named_settles_it() {
    let sandbox = Sandbox::with_uniform_files(10, 1);
    let line = "measure files --leakage 1/4 --repeats 2 --sampler fresh-decoys";
    let few = sandbox.json(&format!("{line} --trials 20"));
    assert!(few["verdict"] == "inconclusive", "{few}");
    assert!(few["passed"] == true, "{few}");
    let text = sandbox.run(&format!("{line} --trials 20")).succeeds();
    assert!(text.text().contains(&format!("about {} would", few["trials_needed"])));
    sandbox.run(&format!("{line} --trials {}", few["trials_needed"])).fails("was broken");
}

#[test]
fn plan_and_measure_give_the_leakage_in_bits() {
    let sandbox = Sandbox::with_uniform_files(8, 100);
    // Half of the queries name two files, and half three.
    let target = "--distortion 0 --leakage 5/12";
    let maximal = (8.0 * 5.0 / 12.0f64).log2();
    let mutual = (2.0 + (8.0 / 3.0f64).log2()) / 2.0;
    let plan = sandbox.json(&format!("plan files {target}"));
    let measured = sandbox.json(&format!("measure files {target} --trials 400"));
    for (field, expected, slack) in
        [("maximal_leakage_bits", maximal, 0.35), ("mutual_information_bits", mutual, 0.06)]
    {
        assert!((number(&plan[field]) - expected).abs() < 1e-6, "{plan}");
        assert!((number(&measured[field]["planned"]) - expected).abs() < 1e-6, "{measured}");
        assert!((number(&measured[field]["measured"]) - expected).abs() < slack, "{measured}");
    }
    // A query that is right three times in four is a binary symmetric channel.
    std::fs::write(sandbox.path("queries"), "3/4,1/4\n1/4,3/4\n").unwrap();
    let plan = sandbox.json("plan --pool limit --queries queries --distortion 0");
    let capacity = 1.0 + 0.75 * 0.75f64.log2() + 0.25 * 0.25f64.log2();
    assert!((number(&plan["mutual_information_bits"]) - capacity).abs() < 1e-9, "{plan}");
}

#[test]
fn the_comparison_has_each_workload_on_each_set_up_with_its_cost() {
    let sandbox = Sandbox::new();
    (0..40).for_each(|f| sandbox.add(&format!("{}/{f}", f / 2), &support::uniform(f, 2000)));
    let line = "measure files --leakage 1/8 --compare --trials 8 --batch 10 --report page";
    let cells = sandbox.json(line).as_array().unwrap().clone();
    assert_eq!(cells.len(), 10 * 3);
    for (cell, (decoys, files)) in
        cells.iter().zip([("drawn", 8.0), ("group", 10.0), ("group", 20.0)])
    {
        assert!(cell["workload"] == "single", "{cell}");
        assert!(cell["decoys"] == decoys, "{cell}");
        for cost in ["median_cost", "p90_cost"] {
            assert!((1.0..1.01).contains(&(number(&cell[cost]) / files)), "{cell}");
        }
    }
    let page = String::from_utf8(sandbox.read("page")).unwrap();
    assert_eq!((page.matches("<table").count(), page.matches("90%: ").count()), (1, 30));
}

#[test]
fn a_seed_repeats_a_workload_and_its_groups() {
    let sandbox = Sandbox::with_uniform_files(60, 8);
    let run =
        |seed| measure(&sandbox, &format!("--workload news --groups --trials 60 --seed {seed}"));
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn flags_that_do_not_fit_are_named() {
    let sandbox = Sandbox::with_uniform_files(12, 1);
    let run = |flags| sandbox.run(&format!("measure files --leakage 1/8 {flags}"));
    run("--batch 3").exits(2, "--batch goes with --workload newest");
    run("--groups --guarantee average").exits(2, "--guarantee each");
    run("--workload news --churn 1").exits(2, "between 0 and 1");
    run("--workload folder").fails("fewer than two folders");
    run("--trace files/0000").fails("cannot use files/0000 as a trace");
}

#[test]
fn several_logs_and_standard_input_give_what_one_log_gives() {
    let sandbox = albums();
    let line = |number: u32| {
        let path = name(number * number % FILES);
        format!("192.0.2.{} - - [1/May/2025:10:00:00] \"GET /{path} HTTP/1.1\" 200 1\n", number % 7)
    };
    for (log, numbers) in [("all", 0..40), ("first", 0..25), ("second", 25..40), ("empty", 0..0)] {
        std::fs::write(sandbox.path(log), String::from_iter(numbers.map(line))).unwrap();
    }
    let run = |line: &str| {
        let all = std::fs::File::open(sandbox.path("all")).unwrap();
        support::Ran::of(sandbox.command(&format!("{line} --json")).stdin(all))
    };
    let leakage = |arguments: &str| {
        let ran = run(&format!("measure {arguments} --leakage 1/8 --groups"));
        assert!(ran.stderr.contains("40 requests by 7 users"), "{}", ran.stderr);
        ran.json()["leakage"].take()
    };
    let expected = leakage("--trace all --prior all files");
    assert_eq!(leakage("files --trace first empty second --prior first --prior second"), expected);
    assert_eq!(leakage("files --trace - --prior -"), expected);

    let groups =
        |flags: &str| run(&format!("group files {flags}")).succeeds().json()["leakage"].take();
    let expected = groups("-o 1.groups --prior all");
    assert_eq!(groups("-o 2.groups --prior first --prior second"), expected);
    assert_eq!(groups("-o 3.groups --prior -"), expected);

    // It reads the prior at each of its scans.
    let ran = run("publish files site --prior - --prior second").succeeds();
    assert!(!ran.stderr.contains("no prior"), "{}", ran.stderr);
    assert!(!ran.stderr.contains("last prior"), "{}", ran.stderr);

    std::fs::write(sandbox.path("packed"), b"\xfd7zXZ\0\0").unwrap();
    run("measure files --leakage 1/8 --trace first packed").fails("packed: ");
    run("measure --leakage 1/8 --trace first second").exits(2, "<DIR>");

    std::fs::write(sandbox.path("of-a-proxy"), line(0).repeat(30)).unwrap();
    let ran = run("measure files --leakage 1/8 --trace of-a-proxy");
    assert!(ran.stderr.contains("X-Forwarded-For"), "{}", ran.stderr);
}
