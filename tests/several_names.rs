//! Several names in one fetch: which queries are under way at once.

mod support;

use std::collections::HashSet;

use lwpir_client::{Client, Fetch, Goal, Settings, State};
use support::Sandbox;
use support::impostor::{Impostor, Trick};

/// How many different queries reach a server that finishes no answer.
fn under_way(file_bytes: usize, flags: &str) -> usize {
    let sandbox = Sandbox::with_uniform_files(6, file_bytes);
    let server = sandbox.serve("");
    let impostor = Impostor::new(&server.address, Trick::OnlyHeartbeats);
    let names = "0000 0001 0002 0003 0004 0005";
    // A set of one is the same for no two names.
    let line = format!("fetch {} {names} --leakage 1 --max-wait 3 {flags}", impostor.address);
    assert_ne!(sandbox.run(&line).status, Some(0));
    HashSet::<_>::from_iter(sandbox.queries()).len()
}

#[test]
fn short_answers_go_together_up_to_the_limit() {
    assert_eq!([under_way(100, ""), under_way(100, "--parallel 2")], [6, 2]);
}

#[test]
fn a_long_answer_counts_once_for_each_mebibyte() {
    assert_eq!(under_way(3 << 19, "--parallel 5"), 2);
}

#[test]
fn many_names_each_get_their_own_file() {
    let sandbox = Sandbox::with_uniform_files(80, 3000);
    let server = sandbox.serve("");
    let names = Vec::from_iter((0..40).map(|n| format!("{n:04}")));
    sandbox.run(&format!("fetch {server} {} --leakage 1/4", names.join(" "))).succeeds();
    assert!(names.iter().all(|name| sandbox.read(name) == sandbox.read(&format!("files/{name}"))));
}

/// Past 16 answers, a call closes their files, and so gives up their locks.
#[tokio::test]
async fn a_second_command_with_the_same_state_leaves_the_first_one_s_answers() {
    let sandbox = Sandbox::with_uniform_files(40, 300);
    let server = sandbox.serve("");
    let names = Vec::from_iter((0..40).map(|n| format!("{n:04}")));
    let fetches = Vec::from_iter(names.iter().map(|name| Fetch::new(name, Goal::exact(1.0))));
    let state = State::on_disk(sandbox.path("state"));
    let client = Client::new(server.address.parse().unwrap(), state, Settings::default()).unwrap();
    let waiting = client.download_all(&fetches, &|_| {}).await.unwrap();

    sandbox.run(&format!("fetch {server} {} --leakage 1", names.join(" "))).succeeds();
    for (name, download) in names.iter().zip(waiting) {
        assert!(download.into_bytes().unwrap() == sandbox.read(&format!("files/{name}")), "{name}");
    }
    assert_eq!(sandbox.entries("state/client/partial"), [""; 0]);
}

/// A later fetch would resume such an answer, and so show the server whose save had failed.
#[tokio::test]
async fn no_answer_for_a_kept_group_stays_behind_when_its_file_is_not_saved() {
    let sandbox = Sandbox::with_uniform_files(200, 100);
    let server = sandbox.serve("--groups");
    let fetch = |number| Fetch::new(format!("{number:04}"), Goal::exact(1.0 / 8.0));
    let state = State::on_disk(sandbox.path("state"));
    let client = Client::new(server.address.parse().unwrap(), state, Settings::default()).unwrap();
    drop(client.download_all(&Vec::from_iter((0..200).map(fetch)), &|_| {}).await.unwrap());
    assert_eq!(sandbox.queries().len(), 20, "more answers than a call keeps open");
    assert_eq!(sandbox.entries("state/client/partial"), [""; 0]);
}
