//! The groups file, which must never be remade unasked.

use std::fs;

use rustix::process::Signal;

use crate::support::{Sandbox, eventually, number};

const SERVE: &str = "serve files --listen 127.0.0.1:0 --groups-file groups";

#[test]
fn group_reports_the_cost_and_a_second_run_changes_nothing() {
    let sandbox = Sandbox::with_uniform_files(50, 100);
    let report = sandbox.json("group files --output groups");
    for (field, expected) in
        [("files", 50.0), ("groups", 5.0), ("worst_leakage", 0.1), ("median_cost", 10.0)]
    {
        assert!((number(&report[field]) - expected).abs() < 1e-9, "{report}");
    }
    let stored = sandbox.read("groups");
    sandbox.run("group files --output groups").succeeds();
    drop(sandbox.serve("--groups-file groups"));
    assert_eq!(sandbox.read("groups"), stored);
    assert_eq!(sandbox.json("inspect groups")["groups"], 5);
}

#[test]
fn a_damaged_file_and_other_settings_are_refused_by_name() {
    let sandbox = Sandbox::with_uniform_files(50, 100);
    sandbox.run("group files --output groups").succeeds();
    sandbox.run(&format!("{SERVE} --group-size 20")).fails("a group size of 10, not 20");
    sandbox.run(&format!("{SERVE} --bundle 1")).fails("a bundle depth of 0, not 1");
    sandbox.run("group files --output files/groups").fails("inside the collection");

    let whole = sandbox.read("groups");
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&flipped[..], &whole[..whole.len() - 1], &[]] {
        fs::write(sandbox.path("groups"), damaged).unwrap();
        for line in [SERVE, "group files --output groups"] {
            sandbox.run(line).fails("the groups file ").fails("groups is ").fails("restore it");
        }
        assert_eq!(sandbox.read("groups"), damaged);
    }
}

#[test]
fn a_file_that_goes_missing_is_not_made_anew_by_a_reload() {
    let sandbox = Sandbox::with_uniform_files(50, 100);
    let log = fs::File::create(sandbox.path("log")).unwrap();
    let server = crate::support::Server::start(sandbox.command(SERVE).stderr(log));
    fs::remove_file(sandbox.path("groups")).unwrap();
    server.process.signal(Signal::HUP);
    eventually(|| String::from_utf8_lossy(&sandbox.read("log")).contains("put it back"));
    assert!(!sandbox.path("groups").exists());
    sandbox.fetch_as("user", &server, "0007").succeeds();
}

#[test]
fn replicas_that_start_together_publish_the_same_groups() {
    let sandbox = Sandbox::with_uniform_files(200, 10);
    let servers = std::thread::scope(|scope| {
        let sandbox = &sandbox;
        let start =
            |n| scope.spawn(move || sandbox.serve(&format!("--groups-file g --state s{n}")));
        [0, 1, 2, 3].map(start).map(|thread| thread.join().unwrap())
    });
    let sets = servers.each_ref().map(|server| {
        sandbox.set_sent(&server.address[8..20], server, "0007") // A new user each time.
    });
    assert!(sets.iter().all(|set| *set == sets[0]));
}
