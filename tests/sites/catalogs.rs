//! A small change costs a returning client little, from a site and from the daemon.

use std::fs;

use lwpir_protocol::internal::Request;
use rustix::process::Signal;

use crate::Site;
use crate::support::impostor::{Impostor, Trick};
use crate::support::{Sandbox, eventually, uniform};

/// Changes, adds and removes a file.
fn update(sandbox: &Sandbox, round: u64) {
    sandbox.add(&format!("{:04}", 10 + round), &uniform(round, 60));
    sandbox.add(&format!("0000-new{round}"), &uniform(round, 50));
    fs::remove_file(sandbox.path(format!("files/{:04}", 100 + round))).unwrap();
}

#[test]
fn clients_that_hold_different_catalogs_of_a_site_ask_for_the_same_changes() {
    let site = Site::uniform(1000, 50);
    let list = |client| {
        site.host.requests();
        let listed = site.sandbox.json(&format!("list {} --state {client}", site.address()));
        (listed, site.host.paths())
    };
    let (_, first) = list("early");
    update(&site.sandbox, 0);
    site.publish("");
    list("late");
    update(&site.sandbox, 1);
    site.publish("");

    let (listed, paths) = list("early");
    assert_eq!(list("late"), (listed.clone(), paths.clone()));
    assert_eq!(list("new"), (listed, [&first[..], &paths[1..]].concat()));
    assert!(10 * site.sandbox.read(&paths[1]).len() < site.sandbox.read(&first[1]).len());
    site.check_fetch("early", "0011", "");

    // When most has changed, there is a new base.
    (200..1000).for_each(|number| site.sandbox.add(&format!("{number:04}"), &uniform(!number, 50)));
    site.publish("");
    assert_eq!(list("newest").1.len(), 2);
    site.check_fetch("early", "0011", "");
}

#[test]
fn a_daemon_sends_changes_after_a_reload_and_after_a_restart() {
    let sandbox = Sandbox::with_uniform_files(3000, 50);
    let server = sandbox.serve("--groups");
    let relay = Impostor::new(&server.address, Trick::Honest);
    let state = sandbox.path("watcher");
    let requests = |client: &str| {
        sandbox.json(&format!("list {} --state {client}", relay.address));
        relay.conduct().remove(0).requests.split_off(1)
    };
    assert_eq!(requests("early"), [Request::Catalog]);
    let list = |address: &str| {
        sandbox.run(&format!("list {address} --state {}", state.display())).succeeds()
    };
    for round in 0..2 {
        update(&sandbox, round);
        server.process.signal(Signal::HUP);
        eventually(|| list(&server.address).text().contains(&format!("new{round}")));
        if round == 0 {
            assert_eq!(requests("late"), [Request::Base, Request::Changes]);
        }
    }
    assert_eq!(["early", "late"].map(requests), [[Request::Changes], [Request::Changes]]);
    assert_eq!(requests("early"), []);

    drop(server);
    update(&sandbox, 2);
    let server = sandbox.serve("--groups");
    let received = |client: &str| {
        let fetch =
            format!("fetch {server} 0012 --leakage 1/8 -o out --force --keep 0 --state {client}");
        let bytes = crate::support::number(&sandbox.json(&fetch)["wire_bytes"]);
        assert!(sandbox.read("out") == uniform(2, 60));
        bytes
    };
    let [returning, new, current] = ["watcher", "new", "watcher"].map(received);
    assert!(returning - current < (new - current) / 2.0, "{returning}, {new} and {current}");
}
