//! Folders with odd entries, and files that change in awkward ways.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use lwpir_codecs::{Codec, pool};
use lwpir_protocol::Refusal;
use lwpir_protocol::internal::{Control, Query, Request, Set, Version};
use lwpir_schemes::internal::Response;
use lwpir_schemes::{Guarantee, Target};
use rustix::process::Signal;

use crate::helpers::{MIB, content_of};
use crate::raw::Raw;
use crate::support::{Sandbox, eventually};

#[test]
fn a_file_that_was_empty_at_the_scan_does_not_stay_so() {
    let sandbox = Sandbox::with(&[("filled", 0), ("removed", 0), ("stays", 0)]);
    let server = sandbox.operate("");
    sandbox.add("filled", b"content");
    assert_eq!(sandbox.fetch(&server, "filled --leakage 1"), b"content");
    fs::remove_file(sandbox.path("files/removed")).unwrap();
    sandbox.run(&format!("fetch {server} removed --leakage 1 --output -")).fails("removed");
    assert_eq!(sandbox.fetch(&server, "stays --leakage 1"), b"");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_empty_record_is_checked_when_records_are_joined() {
    let sandbox = Sandbox::with(&[("a", 0), ("b", 2), ("c", 2), ("d", 2)]);
    let server = sandbox.operate("");
    let raw = Raw::connect(&server).await;
    let codecs = pool::best(16);
    let is_joining = |codec: &Codec| codec.spans(4, 16) && codec.spans(4, 0);
    let slot = codecs.iter().position(is_joining).unwrap();
    let target = Target::new(0.25, 0.25, Guarantee::Average);
    let response = Response::planned(&codecs[slot], target, [0; 32]);
    assert!(response.joins([0, 2, 2, 2].into_iter()));
    let query = Query::new(raw.hello().await.catalog, Set::All, slot as u16, response.settings());
    let request = Request::Query(query).encode(Version::One);

    assert_eq!(raw.send(&request).await.end().await, Control::End);
    sandbox.add("a", b"xy");
    assert_eq!(raw.refusal_of(&request).await, Refusal::FileChanged);
}

#[test]
fn a_long_run_of_empty_files_does_not_end_an_answer() {
    let sandbox = Sandbox::with(&[("z", 10)]);
    (0..299).for_each(|index| sandbox.add(&index.to_string(), b""));
    assert_eq!(sandbox.fetch(&sandbox.operate(""), "z --leakage 1/300"), content_of("z", 10));
}

#[test]
fn a_growing_log_fails_no_fetch_and_is_named_by_a_scan() {
    let sandbox = Sandbox::with(&[("log", 3 * MIB / 2), ("wanted", 1000)]);
    let server = sandbox.operate("");
    let mut log = File::options().append(true).open(sandbox.path("files/log")).unwrap();
    std::thread::scope(|scope| {
        let (_running, stopped) = mpsc::channel::<()>();
        scope.spawn(move || {
            while stopped.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
                log.write_all(b"another line\n").unwrap();
            }
        });
        for _ in 0..3 {
            assert_eq!(sandbox.fetch(&server, "wanted --leakage 1/2"), content_of("wanted", 1000));
        }
        let copy = sandbox.fetch(&server, "log --leakage 1/2");
        assert!(copy.len() > 3 * MIB / 2);
        assert!(sandbox.read("files/log").starts_with(&copy));
    });
    let told = sandbox.log();
    assert!(told.contains("\"log\" has grown"), "{told}");
    assert!(!told.contains("wanted"), "{told}");
    // Once it is at rest, it arrives whole.
    eventually(|| sandbox.fetch(&server, "log --leakage 1") == sandbox.read("files/log"));
}

#[test]
fn a_file_that_is_rewritten_longer_never_arrives_cut() {
    let sandbox = Sandbox::with(&[("a", 100)]);
    let server = sandbox.operate("");
    for length in [200, 300, 400, 500] {
        let content = content_of(&length.to_string(), length);
        sandbox.add("a", &content);
        assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content);
    }
    assert!(sandbox.log().contains("\"a\" keeps changing"));
}

#[test]
fn what_is_left_out_is_named_once_with_its_reason() {
    let sandbox = Sandbox::with(&[("a", 10), ("sub/.env", 10)]);
    symlink("x".repeat(300), sandbox.path("files/long\nlink")).unwrap();
    let _socket = UnixListener::bind(sandbox.path("files/socket")).unwrap();
    let mut expected = vec![
        r#""long\nlink" is left out: it is a link"#,
        r#""socket" is left out: it is a pipe, a socket or a device"#,
        r#""sub/.env" is left out: its name starts with a dot"#,
    ];
    // Some file systems refuse such a name.
    if fs::write(sandbox.path("files").join(OsStr::from_bytes(b"caf\xe9")), "x").is_ok() {
        expected.push(r#""caf\xE9" is left out: its name is not UTF-8"#);
    }
    let server = sandbox.operate("");
    server.process.signal(Signal::HUP);
    eventually(|| server.metric("reloads_total") == 1);
    assert_eq!(sandbox.listed(&server), ["a"]);
    for line in expected {
        assert_eq!(sandbox.log().matches(line).count(), 1, "{line}: {}", sandbox.log());
    }
}
