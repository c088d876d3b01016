//! Groups while the collection changes.

use std::fs;

use crate::support::{Sandbox, uniform};

#[test]
fn a_group_outlives_new_files_new_sizes_and_a_new_key() {
    let sandbox = Sandbox::with_uniform_files(40, 100);
    let group = sandbox.set_sent("before", &sandbox.serve("--groups-file groups"), "0007");
    (0..20).for_each(|n| sandbox.add(&format!("new{n}"), &uniform(n, 100)));
    sandbox.add("0007", &uniform(0, 100_000));
    let server = sandbox.serve("--groups-file groups --state other");
    assert_eq!(sandbox.set_sent("after", &server, "0007"), group);
    assert!(sandbox.set_sent("after", &server, "new3").iter().all(|name| name.starts_with("new")));
}

#[test]
fn a_new_version_takes_the_place_of_the_old_for_users_with_and_without_state() {
    let sandbox = Sandbox::new();
    let stem = |n: u8| blake3::hash(&[n]).to_hex()[..12].replace(char::is_numeric, "x");
    let names = |version| Vec::from_iter((0..30).map(|n| format!("{}_{version}.deb", stem(n))));
    let old = names("1.0");
    let new = names("1.1");
    old.iter().for_each(|name| sandbox.add(name, b"package"));
    let group = sandbox.set_sent("user", &sandbox.serve("--groups"), &old[0]);
    for (old, new) in old.iter().zip(&new) {
        fs::rename(sandbox.path("files").join(old), sandbox.path("files").join(new)).unwrap();
    }
    let server = sandbox.serve("--groups");
    let renamed = group.iter().map(|name| name.replace("1.0", "1.1")).collect();
    assert_eq!(sandbox.set_sent("user", &server, &new[0]), renamed);
    assert_eq!(sandbox.set_sent("stranger", &server, &new[0]), renamed);
    sandbox.fetch_as("user", &server, &old[0]).fails(&format!("it is now {:?}", new[0]));
}

#[test]
fn a_short_group_merges_and_those_who_remember_it_are_told() {
    let sandbox = Sandbox::with_uniform_files(40, 100);
    let group = sandbox.set_sent("user", &sandbox.serve("--groups"), "0007");
    group.iter().filter(|name| *name != "0007").take(3).for_each(|name| sandbox.remove(name));
    let server = sandbox.serve("--groups");
    assert_eq!(sandbox.set_sent("stranger", &server, "0007").len(), 17);
    sandbox.fetch_as("user", &server, "0007").fails("among 7 instead of 8");
    let accepted = sandbox.fetch_as("user", &server, "0007 --accept-lost-decoys").succeeds().json();
    assert_eq!(accepted["leakage"], 1.0 / 7.0);
    assert_eq!(sandbox.json("saved --state user.state")[0]["leakage"], 1.0 / 7.0);
}
