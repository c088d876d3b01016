//! Publishing a site to a bucket, beside another publisher and over a slow link.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::helpers::{MAX_WAIT, MIB};
use crate::mock_store::{MockStore, Reply, Request};
use crate::support::{Ran, Sandbox, eventually, uniform};

const INDEX: &str = "site/index.lwpir";

fn publish(store: &MockStore, sandbox: &Sandbox, flags: &str) -> Ran {
    Ran::of(&mut store.lwpir(sandbox, &format!("publish files s3://bucket/site {flags}")))
}

fn writes_the_index(request: &Request) -> bool {
    request.method == "PUT" && request.key == INDEX
}

fn writes_data(request: &Request) -> bool {
    request.method == "PUT" && request.key.starts_with("site/data/")
}

/// Publishes, and runs `meanwhile` while the first request that `is_slow` is on its way to the store.
fn publish_slowly(
    store: &MockStore,
    sandbox: &Sandbox,
    is_slow: fn(&Request) -> bool,
    meanwhile: impl FnOnce(),
) -> Ran {
    let (arrive, arrived) = mpsc::channel();
    let is_released = Arc::new(AtomicBool::new(false));
    let is_first = AtomicBool::new(true);
    let has_been_released = Arc::clone(&is_released);
    store.state().on_the_way = Some(Arc::new(move |request| {
        if is_slow(request) && is_first.swap(false, Ordering::Relaxed) {
            arrive.send(()).unwrap();
            eventually(|| has_been_released.load(Ordering::Relaxed));
        }
    }));
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| publish(store, sandbox, ""));
        arrived.recv_timeout(MAX_WAIT).unwrap();
        meanwhile();
        is_released.store(true, Ordering::Relaxed);
        slow.join().unwrap()
    })
}

#[test]
fn an_index_that_arrives_late_does_not_replace_a_newer_one() {
    for is_update in [false, true] {
        let sandbox = Sandbox::with_uniform_files(20, 100);
        let store = MockStore::new(|_, _| {});
        if is_update {
            publish(&store, &sandbox, "").succeeds();
            sandbox.add("0000", b"older");
        }
        // The second publisher takes no time, so the first does not give up and send again.
        let index_before = store.state().objects.get(INDEX).cloned();
        publish(&store, &sandbox, "").succeeds();
        let newer = store.state().objects.remove(INDEX).unwrap();
        store.state().objects.extend(index_before.map(|index| (INDEX.to_owned(), index)));

        let slow = publish_slowly(&store, &sandbox, writes_the_index, || store.put(INDEX, &newer));
        slow.fails("another publisher has updated");
        assert!(store.state().objects[INDEX] == newer);
    }
}

#[test]
fn no_index_names_a_file_that_another_publisher_has_removed_meanwhile() {
    let sandbox = Sandbox::with_uniform_files(20, 100);
    let store = MockStore::new(|_, _| {});
    publish(&store, &sandbox, "").succeeds();
    // Without its index, the site's files are unnamed, and the next run counts on them.
    store.state().objects.remove(INDEX);
    let remove_all = || store.state().objects.clear();
    publish_slowly(&store, &sandbox, writes_data, remove_all).fails("publish again");
    assert!(!store.state().objects.contains_key(INDEX));
    publish(&store, &sandbox, "").succeeds();
}

#[test]
fn a_lost_reply_to_the_index_is_not_taken_for_another_publisher() {
    let is_first = AtomicBool::new(true);
    let store = MockStore::new(move |request, reply| {
        if writes_the_index(request) && is_first.swap(false, Ordering::Relaxed) {
            *reply = Reply::error(503, "SlowDown", "");
        }
    });
    let ran = publish(&store, &Sandbox::with_uniform_files(20, 100), "").succeeds();
    assert!(!ran.stderr.contains("conditional writes"), "{}", ran.stderr);
    assert!(store.state().objects.keys().all(|key| !key.contains("probe")));
}

#[test]
fn a_store_that_ignores_conditions_gets_its_site_with_a_warning() {
    let sandbox = Sandbox::with_uniform_files(20, 100);
    let store = MockStore::new(|_, _| {});
    store.state().ignores_conditions = true;
    publish(&store, &sandbox, "").exits(0, "run one publisher at a time");
    assert!(store.state().objects.contains_key(INDEX));
}

#[test]
fn large_uploads_do_not_all_start_before_the_link_has_carried_one() {
    let sandbox = Sandbox::new();
    (0..18).for_each(|file| sandbox.add(&file.to_string(), &uniform(file, 2 * MIB)));
    let store = MockStore::new(|_, _| {});
    let started = Arc::new(AtomicUsize::new(0));
    let is_released = Arc::new(AtomicBool::new(false));
    store.state().on_the_way = Some(Arc::new({
        let started = Arc::clone(&started);
        let is_released = Arc::clone(&is_released);
        move |request| {
            if writes_data(request) {
                started.fetch_add(1, Ordering::Relaxed);
                eventually(|| is_released.load(Ordering::Relaxed));
            }
        }
    }));
    std::thread::scope(|scope| {
        let publisher = scope.spawn(|| publish(&store, &sandbox, "--group-size 3 --measure bits"));
        eventually(|| started.load(Ordering::Relaxed) > 0);
        // A busy machine can only make this count too low.
        std::thread::sleep(Duration::from_secs(2));
        let at_once = started.load(Ordering::Relaxed);
        is_released.store(true, Ordering::Relaxed);
        publisher.join().unwrap().succeeds();
        assert!(at_once <= 2, "{at_once} uploads of 6 MiB");
    });
}

#[test]
fn records_go_to_a_bucket_as_they_do_to_a_folder() {
    let sandbox = Sandbox::new();
    let store = MockStore::new(|_, _| {});
    let publish = |records: &str, to: &str| {
        std::fs::write(sandbox.path("records"), records).unwrap();
        let line = format!("publish-records records {to} --grace 0 --json");
        Ran::of(&mut store.lwpir(&sandbox, &line)).succeeds().json()
    };
    publish("a:1\n", "s3://bucket/site");
    assert_eq!(publish("a:2\n", "s3://bucket/site")["removed_files"], 1);
    assert_eq!(publish("a:2\n", "s3://bucket/site")["written_bytes"], 0);
    publish("a:2\n", "site");
    let state = store.state();
    let data = Vec::from_iter(state.objects.iter().filter(|(key, _)| key.contains("/data/")));
    assert_eq!(data.len(), 1);
    assert!(*data[0].1 == sandbox.read(data[0].0));
}
