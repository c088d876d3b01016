//! Buckets with odd contents, and stores that misbehave.

use std::sync::atomic::{AtomicUsize, Ordering};

use lwpir_protocol::Refusal;
use lwpir_protocol::internal::Control;
use rustix::process::Signal;

use crate::helpers::{MIB, content_of};
use crate::mock_store::{MockStore, Reply, Request};
use crate::raw::Raw;
use crate::support::{Process, Ran, Sandbox, eventually};

/// With this measure, a start reads no object.
const BITS: &str = "s3://bucket --measure bits";

fn well_behaved() -> MockStore {
    MockStore::new(|_, _| {})
}

/// Serves one object called `a`, and expects to get it back.
#[track_caller]
fn arrives(store: &MockStore, content: &[u8]) {
    let sandbox = Sandbox::new();
    store.put("a", content);
    assert!(sandbox.fetch(&store.serve(&sandbox, BITS), "a --leakage 1") == content);
}

/// Serves one object, and expects its fetch to fail, with `cause` but not its name in the log.
#[track_caller]
fn is_refused(store: &MockStore, content: &[u8], cause: &str) {
    let sandbox = Sandbox::new();
    store.put("secret", content);
    let server = store.serve(&sandbox, BITS);
    let fetch = format!("fetch {server} secret --leakage 1 --output copy");
    let _fetch =
        Process(sandbox.command(&fetch).stderr(std::process::Stdio::null()).spawn().unwrap());
    eventually(|| sandbox.log().contains("cannot answer a query"));
    let log = sandbox.log();
    assert!(log.contains(cause), "{log}");
    assert!(!log.contains("secret"), "{log}");
}

#[test]
fn folder_markers_are_no_files_and_hide_none() {
    let sandbox = Sandbox::new();
    let store = well_behaved();
    for key in ["pub/", "pub/empty/", "pub/f0/", "pub/f1/", "pub/old", "pub/zero"] {
        store.put(key, b"");
    }
    for key in ["pub/f0", "pub/f1", "pub/f1/x", "pub/old/x", "pub/.hidden", "public"] {
        store.put(key, key.as_bytes());
    }
    let server = store.serve(&sandbox, "s3://bucket/pub/");
    assert_eq!(sandbox.listed(&server), ["f0", "f1", "f1/x", "old/x", "zero"]);
    for name in ["f0", "f1", "f1/x"] {
        let copy = sandbox.fetch(&server, &format!("{name} --leakage 1/5"));
        assert_eq!(copy, format!("pub/{name}").as_bytes());
    }
}

#[test]
fn odd_keys_are_served_or_named_and_spoil_no_other() {
    let sandbox = Sandbox::new();
    let store = well_behaved();
    let served = [" a ", "a b+c%20/猫?#<&.txt", "up.txt"];
    let left_out = ["logs//x", "./x", "../x", "Icon\r", "bell\x07", "/up.txt", "full/"];
    served.iter().chain(&left_out).for_each(|key| store.put(key, key.as_bytes()));
    let server = store.serve(&sandbox, "s3://bucket");
    assert_eq!(sandbox.listed(&server), served);
    for name in served {
        assert_eq!(sandbox.fetch(&server, &format!("'{name}' --leakage 1/3")), name.as_bytes());
    }
    let log = sandbox.log();
    for key in left_out {
        assert!(log.contains(&format!("{key:?} is left out: its key has")), "{key:?}: {log}");
    }
}

#[test]
fn every_page_is_listed_or_the_start_fails() {
    let store_that_ignores = |parameters: &[&'static str]| {
        let store = well_behaved();
        (0..2500).for_each(|index| store.put(&format!("a b/{index}"), b"x"));
        store.state().ignored_parameters = parameters.to_vec();
        store
    };
    let sandbox = Sandbox::new();
    for ignored in [&[][..], &["list-type", "continuation-token"], &["continuation-token"]] {
        assert_eq!(store_that_ignores(ignored).serve(&sandbox, BITS).metric("files"), 2500);
    }
    let store = store_that_ignores(&["list-type", "continuation-token", "marker"]);
    Ran::of(&mut store.command(&sandbox, BITS)).fails("paging");
}

#[test]
fn a_web_page_is_not_taken_for_an_empty_bucket() {
    let store = MockStore::new(|_, reply| *reply = Reply::new(200, "<html><p>Log in</p></html>"));
    Ran::of(&mut store.command(&Sandbox::new(), BITS)).fails("not an S3 listing");
}

#[test]
fn a_bad_setting_is_named() {
    let sandbox = Sandbox::new();
    let store = well_behaved();
    let settings = [
        ("AWS_ENDPOINT", "not a url"),
        ("AWS_ALLOW_HTTP", "false"),
        ("AWS_REGION", "north\n"),
        ("AWS_ACCESS_KEY_ID", "test\n"),
    ];
    for (name, value) in settings {
        Ran::of(store.command(&sandbox, BITS).env(name, value)).fails(name);
    }
    Ran::of(&mut store.command(&sandbox, "'s3://a b'")).fails("no bucket can have that name");
}

fn archives_the_frozen(request: &Request, reply: &mut Reply) {
    if request.method == "GET" && ["glacier-frozen", "secret"].contains(&&*request.key) {
        *reply = Reply::error(403, "InvalidObjectState", &request.key);
    }
}

#[test]
fn an_archived_object_is_left_out_until_it_is_restored() {
    let sandbox = Sandbox::new();
    let store = MockStore::new(archives_the_frozen);
    ["a", "glacier-frozen", "glacier-restored"].iter().for_each(|key| store.put(key, b"x"));
    assert_eq!(sandbox.listed(&store.serve(&sandbox, BITS)), ["a", "glacier-restored"]);
    assert!(sandbox.log().contains("\"glacier-frozen\" is left out: it is archived"));
    // The listing does not show the archive tiers of Intelligent-Tiering.
    is_refused(&MockStore::new(archives_the_frozen), b"x", "an object is archived");
}

#[test]
fn a_listed_object_that_cannot_be_found_is_named_by_the_scan_and_not_blamed_on_changes() {
    let loses_objects = |request: &Request, reply: &mut Reply| {
        if !request.key.is_empty() {
            *reply = Reply::error(404, "NoSuchKey", &request.key);
        }
    };
    let store = MockStore::new(loses_objects);
    is_refused(&store, b"x", "lists an object that it says it does not have");
    let sandbox = Sandbox::new();
    store.serve(&sandbox, "s3://bucket");
    let is_named = sandbox.log().contains("\"secret\" is listed, but could not be read");
    assert_eq!(is_named, cfg!(feature = "media"));
}

#[test]
fn headers_that_are_not_ascii_do_no_harm() {
    let store = MockStore::new(|_, reply| {
        reply.headers.insert("Content-Disposition", "attachment; filename=\"résumé\"".into());
        reply.headers.insert("x-amz-meta-author", "Åse".into());
    });
    arrives(&store, b"content");
}

#[test]
fn a_whole_object_may_come_with_200_but_an_ignored_range_is_named() {
    let ignores_ranges = |content: Vec<u8>| {
        MockStore::new(move |_, reply| {
            if reply.status == 206 {
                let etag = reply.headers["ETag"].clone();
                *reply = Reply::new(200, content.clone());
                reply.headers.insert("ETag", etag);
            }
        })
    };
    let small = content_of("small", 5000);
    let large = content_of("large", 2 * MIB);
    arrives(&ignores_ranges(small.clone()), &small);
    is_refused(&ignores_ranges(large.clone()), &large, "does not honour the Range header");
}

#[test]
fn an_object_that_the_store_would_unpack_arrives_as_stored_or_is_named() {
    let unpacks = |heeds_accept_encoding: bool| {
        MockStore::new(move |request, reply| {
            let accepts = request.headers.get("accept-encoding").is_some_and(|e| e == "gzip");
            if ["a", "secret"].contains(&&*request.key) && !(accepts && heeds_accept_encoding) {
                *reply = Reply::new(200, "unpacked, and so much longer");
                reply.headers.remove("Content-Length");
            }
        })
    };
    arrives(&unpacks(true), b"packed");
    is_refused(&unpacks(false), b"packed", "Content-Encoding: gzip");
}

#[test]
fn a_store_may_refuse_a_quoted_if_match() {
    let store = MockStore::new(|request, reply| {
        if request.headers.get("if-match").is_some_and(|etag| etag.starts_with('"')) {
            *reply = Reply::error(412, "PreconditionFailed", &request.key);
        }
    });
    arrives(&store, b"content");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_object_that_is_replaced_during_an_answer_never_arrives_mixed() {
    let sandbox = Sandbox::new();
    let store = well_behaved();
    let [old, new] = ["old", "new"].map(|name| content_of(name, 24 * MIB));
    store.put("a", &old);
    let server = store.serve(&sandbox, &format!("{BITS} --encoders 1"));
    let mut reply = Raw::connect(&server).await.begin(&[0]).await;
    store.put("a", &new);
    assert_eq!(reply.end().await, Control::Refused(Refusal::FileChanged));
    assert!(old.starts_with(&reply.sources()));
}

#[test]
fn an_empty_object_that_was_filled_arrives_filled() {
    let sandbox = Sandbox::new();
    let store = well_behaved();
    store.put("a", b"");
    let server = store.serve(&sandbox, BITS);
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), b"");
    store.put("a", b"filled");
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), b"filled");
}

#[test]
fn a_request_that_hangs_is_repeated() {
    let requests = AtomicUsize::new(0);
    let is_first = move || requests.fetch_add(1, Ordering::Relaxed) == 0;
    arrives(&MockStore::new(move |_, reply| reply.hangs = is_first()), b"content");
}

#[test]
fn a_run_of_quick_failures_is_ridden_out() {
    let requests = AtomicUsize::new(0);
    let store = MockStore::new(move |_, reply| match requests.fetch_add(1, Ordering::Relaxed) {
        0..6 => *reply = Reply::error(503, "SlowDown", ""),
        6 => reply.body.truncate(10),
        _ => {}
    });
    arrives(&store, b"content");
}

#[test]
fn sigterm_ends_a_start_whose_listing_hangs() {
    let sandbox = Sandbox::new();
    let store = MockStore::new(|_, reply| reply.hangs = true);
    let mut command = store.command(&sandbox, BITS);
    let mut server = Process(command.stderr(sandbox.log_file()).spawn().unwrap());
    eventually(|| !store.state().requests.is_empty());
    server.signal(Signal::TERM);
    assert!(server.0.wait().unwrap().success(), "{}", sandbox.log());
    assert!(!sandbox.log().contains("panicked"));
}

#[test]
fn the_cache_keeps_its_budget_even_if_nothing_can_be_deleted() {
    for refuses_deletes in [false, true] {
        let sandbox = Sandbox::new();
        let store = well_behaved();
        store.state().refuses_deletes = refuses_deletes;
        // Each of these takes 5,000 bytes when it is compressed.
        (0..20)
            .for_each(|n| store.put(&n.to_string(), &content_of(&n.to_string(), 5000).repeat(2)));
        let server = store.serve(&sandbox, &format!("{BITS} --cache-size 30000"));
        for name in 0..20 {
            sandbox.fetch(&server, &format!("{name} --leakage 1"));
        }
        let state = store.state();
        let cache = state.objects.iter().filter(|(key, _)| key.starts_with(".lwpir-cache/"));
        let used: usize = cache.map(|(_, entry)| entry.len()).sum();
        assert!((5000..=30_000).contains(&used), "{used}");
        assert_eq!(sandbox.log().contains("did not delete its oldest entries"), refuses_deletes);
    }
}

#[cfg(feature = "media")]
#[test]
fn pictures_are_read_side_by_side_and_only_once() {
    use std::sync::{Condvar, Mutex};
    use std::time::Duration;

    // The first reads are held until there are eight of them, which one at a time never happens.
    let reads = Mutex::new(0);
    let one_more = Condvar::new();
    let store = MockStore::new(move |request, reply| {
        if request.headers.contains_key("range") {
            let mut reads = reads.lock().unwrap();
            *reads += 1;
            one_more.notify_all();
            let waited = one_more.wait_timeout_while(reads, Duration::from_secs(4), |n| *n < 8);
            if waited.unwrap().1.timed_out() {
                *reply = Reply::new(206, "no picture!!");
                reply.headers.insert("Content-Range", "bytes 0-11/12".into());
            }
        }
    });
    (0..50).for_each(|index| store.put(&index.to_string(), b"P5 1 1 255\nx"));
    let sandbox = Sandbox::new();
    let server = store.serve(&sandbox, "s3://bucket");
    assert_eq!(server.ready["measure"], "image");

    store.put("7", b"P5 1 1 255\ny");
    store.state().requests.clear();
    server.process.signal(Signal::HUP);
    eventually(|| server.metric("reloads_total") == 1);
    let keys: Vec<_> = store.state().requests.iter().map(|request| request.key.clone()).collect();
    assert_eq!(keys, ["", "7"]);
}
