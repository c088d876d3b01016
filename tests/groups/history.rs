//! The printed leakage after earlier commands. The client's own tests replay random histories.

use std::fs;

use rustix::process::Signal;

use crate::Set;
use crate::support::{Process, Sandbox, eventually, number, uniform};

fn albums() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut prior = String::new();
    for (album, track) in (0..30).flat_map(|album| (0..3).map(move |track| (album, track))) {
        sandbox.add(&format!("album{album}/{track}"), &uniform(3 * album + track, 100));
        prior += &format!("album{album}/{track},{}\n", 10 + track);
    }
    fs::write(sandbox.path("prior"), prior).unwrap();
    sandbox
}

#[test]
fn a_newcomer_is_refused_along_with_the_old_members_of_its_group() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    sandbox.set_sent("user", &sandbox.serve("--groups"), "0007");
    sandbox.add("new", &uniform(99, 100));
    drop(sandbox.serve("--groups"));
    ["0000", "0001", "0002"].into_iter().for_each(|name| sandbox.remove(name));
    let server = sandbox.serve("--groups");
    assert_eq!(sandbox.set_sent("stranger", &server, "new").len(), 8);
    sandbox.fetch_as("user", &server, "new").fails("leakage of 1.0000").fails("\"lost_decoys\"");
    assert!(sandbox.take_queries().is_empty());
}

#[test]
fn drawn_decoys_are_whole_bundles_and_serve_every_file_of_the_wanted_one() {
    let sandbox = albums();
    let server = sandbox.serve("--groups --bundle 1");
    for (user, flags) in [("informed", "--prior prior"), ("drawn", "--decoys drawn")] {
        let first = sandbox.set_sent(user, &server, &format!("album7/0 {flags}"));
        let albums = Set::from_iter(first.iter().map(|name| name[..name.len() - 1].to_owned()));
        assert_eq!((first.len(), albums.len()), (24, 8));
        for later in ["album7/1", "album7/"] {
            assert_eq!(sandbox.set_sent(user, &server, later), first);
        }
        assert_eq!(sandbox.read(&format!("{user}/album7/2")), sandbox.read("files/album7/2"));
        let saved = sandbox.json(&format!("saved album7/1 --state {user}.state"));
        assert_eq!(saved[0]["name"], "album7/");
        assert!((number(&saved[0]["leakage"]) - 0.125).abs() < 1e-9);
    }
}

#[test]
fn a_bundle_is_refused_if_one_of_its_files_had_decoys_of_its_own() {
    let sandbox = albums();
    let drawn = sandbox.set_sent("user", &sandbox.serve(""), "album7/0");
    let server = sandbox.serve("--groups --bundle 1");
    sandbox.fetch_as("user", &server, "album7/1").fails("drawn decoys of its own");
    assert!(sandbox.take_queries().is_empty());
    assert_eq!(sandbox.set_sent("user", &server, "album7/0"), drawn);
}

#[test]
fn a_bundle_that_was_not_hidden_once_stays_exposed_until_it_is_forgotten() {
    let sandbox = albums();
    let server = sandbox.serve("--groups --bundle 1");
    for (user, open) in [("folder", "album7/"), ("file", "album7/0")] {
        sandbox.set_sent(user, &server, &format!("{open} --leakage 1"));
        let later = sandbox.fetch_as(user, &server, "album7/1").exits(0, "its leakage stays 1");
        assert_eq!(later.json()["leakage"], 1.0);
        assert_eq!(sandbox.fetch_as(user, &server, "album8/1").json()["leakage"], 0.1);
        sandbox.run(&format!("forget album7/ --state {user}.state")).succeeds();
        assert_eq!(sandbox.fetch_as(user, &server, "album7/1").json()["leakage"], 0.1);
    }
}

#[test]
fn an_accepted_loss_still_counts_when_the_members_return() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    sandbox.set_sent("user", &sandbox.serve("--groups"), "0007");
    let lost = ["0000", "0001", "0002"];
    lost.into_iter().for_each(|name| sandbox.remove(name));
    sandbox.add("other", b"");
    sandbox.set_sent("user", &sandbox.serve("--groups"), "0007 --accept-lost-decoys");
    lost.into_iter().for_each(|name| sandbox.add(name, b"back"));
    let later = sandbox.fetch_as("user", sandbox.serve("--groups"), "0007").exits(0, "stays 1/7");
    assert_eq!(later.json()["leakage"], 1.0 / 7.0);
}

#[test]
fn every_name_of_a_command_is_saved_before_its_first_query() {
    let sandbox = Sandbox::with_uniform_files(20, 100);
    let server = sandbox.serve("--groups");
    let group = sandbox.set_sent("first", &server, "0007");
    let names = Vec::from_iter(group.iter().take(2).cloned());
    let silent = crate::support::impostor::Trick::OnlyHeartbeats;
    let impostor = crate::support::impostor::Impostor::new(&server.address, silent);
    let line =
        format!("fetch {} {} --leakage 1/8 --state user.state", impostor.address, names.join(" "));
    let mut fetch = Process(sandbox.command(&line).spawn().unwrap());
    eventually(|| !sandbox.queries().is_empty());
    fetch.signal(Signal::INT);
    fetch.wait();
    for name in names {
        assert_eq!(
            sandbox.set_sent("user", &server, &format!("{name} --decoys drawn --keep 0")),
            group
        );
    }
}

#[test]
fn a_name_that_only_came_as_a_decoy_binds_nothing_on_an_unrelated_server() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    sandbox.set_sent("user", &sandbox.serve("--groups"), "0007");
    for number in 1..10 {
        sandbox.remove(&format!("{number:04}"));
        sandbox.add(&format!("other{number}"), b"other");
    }
    let unrelated = sandbox.serve("--groups --state unrelated");
    assert_eq!(sandbox.fetch_as("user", &unrelated, "0000").succeeds().json()["leakage"], 0.1);
}

#[test]
fn a_query_that_the_past_has_made_larger_says_so() {
    let sandbox = Sandbox::with_uniform_files(60, 100);
    let first = sandbox.fetch_as("user", sandbox.serve("--groups"), "0007").succeeds();
    assert!(!first.stderr.contains("new user"), "{}", first.stderr);
    let regrouped = sandbox.serve("--groups-file new");
    sandbox.fetch_as("user", &regrouped, "0007").exits(0, "more than a new user's would");
}

#[test]
fn decoys_are_not_drawn_for_a_file_whose_group_was_refused() {
    let sandbox = Sandbox::with_uniform_files(200, 100);
    let server = sandbox.serve("--groups");
    for user in ["stays", "insists", "forgets"] {
        sandbox.fetch_as(user, &server, "0007 --max-download 900").fails("above the limit");
        sandbox.fetch_as(user, &server, "0007 --decoys drawn").fails("was refused");
    }
    assert!(sandbox.take_queries().is_empty());
    assert_eq!(sandbox.fetch_as("stays", &server, "0007").json()["leakage"], 0.1);
    let insisted = sandbox.fetch_as("insists", &server, "0007 --decoys drawn --accept-lost-decoys");
    assert_eq!(insisted.json()["leakage"], 1.0);
    assert_eq!(sandbox.json("saved --state insists.state")[0]["leakage"], 1.0);
    sandbox.run("forget 0007 --state forgets.state").succeeds();
    assert_eq!(
        sandbox.fetch_as("forgets", &server, "0007 --decoys drawn").json()["leakage"],
        0.125
    );
}

#[test]
fn only_what_the_server_saw_exposes_a_bundle() {
    let sandbox = albums();
    let server = sandbox.serve("--groups --bundle 1");
    sandbox.fetch_as("user", &server, "album7/ --leakage 1 --max-download 10").fails("limit");
    sandbox.set_sent("user", &server, "album7/");
    sandbox.fetch_as("user", &server, "album7/typo --leakage 1").fails("no file named");
    sandbox.run("forget album7/typo --state user.state").fails("no decoys are saved");
    assert_eq!(sandbox.fetch_as("user", &server, "album7/0").json()["leakage"], 0.1);

    sandbox.set_sent("drawn", &server, "album7/0 --decoys drawn");
    sandbox.set_sent("drawn", &server, "album7/1 --leakage 1");
    assert_eq!(sandbox.json("saved album7/0 --state drawn.state")[0]["leakage"], 1.0);
}
