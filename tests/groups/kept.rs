//! Groups that a client keeps, and when it asks again.

use std::fs;

use crate::support::{Sandbox, uniform};

#[test]
fn a_scheduled_fetch_asks_when_any_member_has_changed_and_at_no_other_time() {
    let sandbox = Sandbox::with_uniform_files(40, 100);
    let wide = "0007 --leakage 1/16";
    let set = sandbox.set_sent("user", &sandbox.serve("--groups"), wide);
    for (turn, changed) in (0..40).step_by(3).chain([7]).enumerate() {
        let changed = format!("{changed:04}");
        sandbox.add(&changed, &uniform(100 + turn as u64, 100));
        let server = sandbox.serve("--groups");
        for must_ask in [set.contains(&changed), false] {
            let fetched = sandbox.fetch_as("user", &server, wide).succeeds().json();
            assert_eq!(fetched["queried"], must_ask);
            assert_eq!(sandbox.take_queries(), Vec::from_iter(must_ask.then(|| set.clone())));
            assert_eq!(sandbox.read("user/0007"), sandbox.read("files/0007"));
        }
    }
}

#[test]
fn a_kept_group_serves_its_other_members_until_it_is_damaged_or_forgotten() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    let server = sandbox.serve("--groups");
    let queried = |line: &str| {
        let fetched = sandbox.fetch_as("user", &server, line).succeeds().json();
        assert_eq!(sandbox.take_queries().len(), usize::from(fetched["queried"] == true));
        fetched["queried"] == true
    };
    assert!(queried("0001"));
    assert!(!queried("0002"));
    assert!(queried("0002 --distortion 0.1"));
    assert!(!queried("0003"));
    assert_eq!(sandbox.read("user/0003"), sandbox.read("files/0003"));
    let saved = sandbox.json("saved 0001 --state user.state");
    assert!(saved[0]["way"] == "group");
    assert!(saved[0]["kept"] == true);
    assert!(saved[0]["leakage"] == 0.1);

    for name in sandbox.entries("user.state/client/kept") {
        let path = sandbox.path("user.state/client/kept").join(name);
        let mut content = fs::read(&path).unwrap();
        *content.last_mut().unwrap() ^= 1;
        fs::write(path, content).unwrap();
    }
    assert!(queried("0004"));
    assert!(!queried("0004"));
    sandbox.run("forget 0001 --state user.state").succeeds();
    assert!(queried("0001"));
    assert!(queried("0001 --keep 0"));
    assert!(sandbox.entries("user.state/client/kept").is_empty());
}

#[test]
fn damaged_sets_are_never_replaced_unasked() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    let server = sandbox.serve("--groups");
    sandbox.set_sent("user", &server, "0001");
    fs::write(sandbox.path("user.state/client/decoys/sets"), b"LWPIRset").unwrap();
    sandbox.fetch_as("user", &server, "0001 --keep 0").fails("saved sets");
    assert!(sandbox.take_queries().is_empty());
    sandbox.run("forget --all --state user.state").succeeds();
    sandbox.set_sent("user", &server, "0001");
}
