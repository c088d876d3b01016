//! What the gateway does without a packet still counts in the leakage of later queries.

use std::fs;

use crate::support::{Sandbox, Server, number};

/// The leakage that a later `fetch` with the gateway's state prints.
fn later_leakage(sandbox: &Sandbox, server: &Server, name: &str, asked: &str) -> f64 {
    let line = format!("fetch {server} {name} --leakage {asked} --state user --output copy");
    number(&sandbox.json(&line)["leakage"])
}

#[test]
fn a_task_from_a_kept_set_is_hidden_only_in_that_set() {
    let sandbox = Sandbox::with_uniform_files(40, 10);
    let server = sandbox.serve("--groups");
    let group = sandbox.group_of(&server, "0003");
    let gateway = sandbox.gateway("user", &server, "");
    for member in &group[..2] {
        gateway.click(&format!("/{member}")).is(200);
    }
    assert_eq!(sandbox.queries().len(), 1);
    // The members of any other group would have sent a second query.
    assert_eq!(later_leakage(&sandbox, &server, &group[1], "1/32"), 1.0 / 10.0);
}

#[test]
fn a_task_that_was_refused_is_hidden_only_among_those_that_would_have_been() {
    let sandbox = Sandbox::with_uniform_files(20, 10);
    let server = sandbox.serve("--groups");
    let group = sandbox.group_of(&server, "0003");
    drop(server);
    for member in &group {
        fs::write(sandbox.path(format!("files/{member}")), [0; 1000]).unwrap();
    }
    let server = sandbox.serve("--groups");
    sandbox.gateway("user", &server, "--max-download 5000").click("/0003").is(403);
    assert_eq!(sandbox.queries().len(), 0);
    assert_eq!(later_leakage(&sandbox, &server, "0003", "1/16"), 1.0 / 10.0);
}
