//! A collection with needs in a bucket, whose requests show which pages are read.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;

use crate::host::Host;
use crate::mock_store::{MockStore, Reply};
use crate::pages::{PAGES, task_of_page};
use crate::support::{Ran, Sandbox, eventually};
use crate::*;

/// `bits` keeps the scan from reading the start of each file.
const PAGE_FLAGS: &str = "--page-needs --measure bits";

fn upload(sandbox: &Sandbox, store: &MockStore) {
    for name in sandbox.files_below("files") {
        store.put(&format!("files/{name}"), &sandbox.read(&format!("files/{name}")));
    }
}

/// The pages that were read since the last call.
fn take_pages_read(store: &MockStore) -> Names {
    let requests = std::mem::take(&mut store.state().requests).into_iter();
    let keys = requests.filter(|request| request.method == "GET").map(|request| request.key);
    keys.filter(|key| key.ends_with(".html")).collect()
}

fn fetch(sandbox: &Sandbox, address: &str, name: &str) {
    let flags = "--leakage 1/8 --with-needs --state user --output out";
    sandbox.run(&format!("fetch {address} {name} {flags}")).succeeds();
}

#[test]
fn a_reload_and_a_restart_read_only_the_pages_that_have_changed() {
    let sandbox = Sandbox::with_pages();
    let store = MockStore::new(|_, _| {});
    upload(&sandbox, &store);
    let arguments = format!("s3://bucket/files --groups {PAGE_FLAGS}");
    let server = store.serve(&sandbox, &arguments);
    assert_eq!(take_pages_read(&store).len(), PAGES);

    sandbox.add("pages/03.html", b"<img src=/pictures/20.jpg>");
    upload(&sandbox, &store);
    server.process.signal(Signal::HUP);
    eventually(|| sandbox.log().contains("reloaded the catalog"));
    assert_eq!(take_pages_read(&store), ["files/pages/03.html".to_owned()].into());

    drop(server);
    let server = store.serve(&sandbox, &arguments);
    assert_eq!(take_pages_read(&store), Names::new());
    fetch(&sandbox, &server.address, "pages/03.html");
    sandbox.assert_holds("out", ["pages/03.html", "pictures/20.jpg"]);
}

#[test]
fn a_site_is_published_from_a_bucket_and_again_without_reading_a_page() {
    let sandbox = Sandbox::with_pages();
    let store = MockStore::new(|_, _| {});
    upload(&sandbox, &store);
    let line = format!("publish s3://bucket/files s3://bucket/site --json {PAGE_FLAGS}");
    let first = Ran::of(&mut store.lwpir(&sandbox, &line)).succeeds().json();
    take_pages_read(&store);
    let second = Ran::of(&mut store.lwpir(&sandbox, &line)).succeeds().json();
    assert_eq!(second["written_bytes"], 0);
    assert_eq!(take_pages_read(&store), Names::new());

    for (key, content) in store.state().objects.iter().filter(|(key, _)| key.starts_with("site/")) {
        sandbox.write(key, content);
    }
    let host = Host::new(sandbox.path(""));
    let fingerprint = first["fingerprint"].as_str().unwrap();
    fetch(
        &sandbox,
        &format!("lwpir+http://{fingerprint}@127.0.0.1:{}/site", host.port),
        "pages/03.html",
    );
    sandbox.assert_holds("out", task_of_page(3));
}

#[test]
fn no_groups_are_planned_while_the_pages_cannot_be_read() {
    let sandbox = Sandbox::with_pages();
    let is_down = Arc::new(AtomicBool::new(true));
    let is_down_for_store = Arc::clone(&is_down);
    let store = MockStore::new(move |request, reply| {
        if request.key.ends_with(".html") && is_down_for_store.load(Ordering::Relaxed) {
            *reply = Reply::error(400, "InvalidRequest", "");
        }
    });
    upload(&sandbox, &store);
    let line = format!("group s3://bucket/files --output groups --json {PAGE_FLAGS}");
    Ran::of(&mut store.lwpir(&sandbox, &line)).fails("cannot read the pages");
    assert!(!sandbox.path("groups").exists());

    is_down.store(false, Ordering::Relaxed);
    let report = Ran::of(&mut store.lwpir(&sandbox, &line)).succeeds().json();
    assert_eq!(report["needs"]["tasks"], PAGES);
}
