//! Programs that embed the server or the client, and then change their working folder.

mod support;

use std::env::set_current_dir;
use std::fs;
use std::os::unix::fs::symlink;
use std::sync::{Mutex, MutexGuard, PoisonError};

use lwpir_client::{Client, Destination, Fetch, Goal, Settings, State};
use lwpir_server::{Config, Grouping, Publishing, Server};
use support::Sandbox;
use tokio::runtime::Runtime;

/// All threads share one working folder, so the tests take turns.
fn enter(sandbox: &Sandbox) -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    set_current_dir(sandbox.path("")).unwrap();
    turn
}

#[test]
fn a_server_keeps_its_paths_and_still_follows_a_switched_link() {
    let home = Sandbox::with_uniform_files(3, 100);
    let elsewhere = Sandbox::with_uniform_files(5, 100);
    symlink("files", home.path("data")).unwrap();
    symlink("files", elsewhere.path("data")).unwrap();
    fs::write(home.path("prior.csv"), "0000,1\n0001,1\n0002,1\n").unwrap();
    let mut config = Config::new("data", "state");
    config.query_log = Some("queries".into());
    config.groups.insert(Grouping::default()).prior = Some("prior.csv".into());

    let _turn = enter(&home);
    let runtime = Runtime::new().unwrap();
    let server = runtime.block_on(Server::bind(config)).unwrap();
    let address = server.address().to_string();
    let reloader = server.reloader();
    runtime.spawn(server.run(std::future::pending()));
    set_current_dir(elsewhere.path("")).unwrap();
    let listed = || home.json(&format!("list {address}")).as_array().unwrap().len();

    runtime.block_on(reloader.reload()).unwrap();
    assert_eq!(listed(), 3);
    home.run(&format!("fetch {address} 0001 --leakage 1/3 --distortion 0.1")).succeeds();
    assert_eq!(home.queries(), [["0000", "0001", "0002"]]);

    fs::rename(home.path("files"), home.path("next")).unwrap();
    fs::write(home.path("next/0003"), [0; 100]).unwrap();
    fs::remove_file(home.path("data")).unwrap();
    symlink("next", home.path("data")).unwrap();
    runtime.block_on(reloader.reload()).unwrap();
    assert_eq!(listed(), 4);
    assert_eq!(elsewhere.entries(""), ["data", "files"]);

    // The name under which version 0.1.0 keeps the groups of this collection.
    let place = home.path("").canonicalize().unwrap().join("data");
    let hash = blake3::hash(place.as_os_str().as_encoded_bytes()).to_hex();
    assert!(home.path(format!("state/server/groups/{}.groups", &hash[..16])).is_file());
}

#[test]
fn a_site_is_finished_where_it_was_begun() {
    let home = Sandbox::with_uniform_files(3, 100);
    let elsewhere = Sandbox::new();
    let _turn = enter(&home);
    let leave = |_, _| set_current_dir(elsewhere.path("")).unwrap();
    lwpir_server::publish(&Config::new("files", "state"), &Publishing::new("site"), &leave)
        .unwrap();
    assert!(home.path("site").join(lwpir_protocol::internal::site::INDEX_PATH).is_file());
    assert_eq!(elsewhere.entries(""), ["files"]);
}

#[test]
fn a_client_keeps_its_decoys_and_its_destination() {
    let home = Sandbox::with_uniform_files(64, 10);
    let elsewhere = Sandbox::new();
    let server = home.serve("");
    let fetch = Fetch::new("0001", Goal::exact(1.0 / 8.0));

    let _turn = enter(&home);
    let state = State::on_disk("state");
    let client = Client::new(server.address.parse().unwrap(), state, Settings::default()).unwrap();
    let destination = Destination::file(&fetch, "copy", false).unwrap();
    set_current_dir(elsewhere.path("")).unwrap();
    Runtime::new().unwrap().block_on(async {
        let downloads = client.download_all(&[fetch], &|_| {}).await.unwrap();
        downloads.into_iter().next().unwrap().save(&destination).await.unwrap();
    });

    assert_eq!(elsewhere.entries(""), ["files"]);
    assert_eq!(home.read("copy"), home.read("files/0001"));
    home.run(&format!("fetch {server} 0001 --leakage 1/8")).succeeds();
    let queries = home.queries();
    assert_eq!(queries[0], queries[1]);
}
