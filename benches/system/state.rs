//! What a long past, and a long list of names, cost a client.

use crate::support::{Sandbox, Server};
use crate::{header, in_turns, let_files_settle, row, seconds};

const SETS: u64 = 10_000;

pub fn saved_sets_and_names() {
    let sandbox = Sandbox::new();
    // One name of each group that is fetched makes one set. Ten files that are alike in size, and
    // unlike all others, are one group.
    for file in 0..10 * (SETS + 1) {
        sandbox.add(&name(file), &vec![0; (file / 10) as usize]);
    }
    let_files_settle();
    let server = sandbox.serve("--groups");
    header(&["what", "seconds", "baseline", "seconds", "ratio"]);

    for start in (0..SETS).step_by(2000) {
        fetch(&sandbox, &server, "old", start..start + 2000);
    }
    let saved = sandbox.json("saved --state old");
    assert_eq!(saved.as_array().map(Vec::len), Some(SETS as usize));
    // Each first gets the catalog. Forgetting the last name makes every fetch of it a first one.
    let first_fetch = |state: &str| {
        sandbox.run(&format!("forget {} --state {state}", name(10 * SETS)));
        seconds(|| fetch(&sandbox, &server, state, SETS..SETS + 1))
    };
    first_fetch("new");
    let (old, new) = in_turns(21, || first_fetch("old"), || first_fetch("new"));
    report("a fetch with 10,000 saved sets", old, "with none", new);

    let names = |count: u64| {
        sandbox.run("forget --all --state many").succeeds();
        sandbox.run(&format!("list {server} --state many")).succeeds();
        seconds(|| fetch(&sandbox, &server, "many", 0..count))
    };
    let (many, few) = in_turns(3, || names(2000), || names(250));
    report("2,000 names", many, "250 names", few);
}

fn name(file: u64) -> String {
    format!("{:03}/{file:06}", file / 1000)
}

fn fetch(sandbox: &Sandbox, server: &Server, state: &str, groups: std::ops::Range<u64>) {
    let names = Vec::from_iter(groups.map(|group| name(10 * group))).join(" ");
    let flags = format!("--leakage 1/8 --state {state} --output out/ --force");
    sandbox.run(&format!("fetch {server} {names} {flags}")).succeeds();
}

fn report(what: &str, time: f64, baseline: &str, baseline_time: f64) {
    let ratio = format!("{:.2}", time / baseline_time);
    row(&[what, &format!("{time:.3}"), baseline, &format!("{baseline_time:.3}"), &ratio]);
}
