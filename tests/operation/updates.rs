//! Reloads, files that change, and stopping.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use lwpir_protocol::internal::Control;
use lwpir_protocol::{Close, Refusal};
use rustix::process::Signal;

use crate::helpers::{LARGE, MIB, content_of};
use crate::raw::{EXACT, Raw};
use crate::support::{Sandbox, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_shows_every_change_and_drops_no_fetch() {
    let sandbox = Sandbox::with(&[("a", LARGE), ("b", MIB), ("gone", 9)]);
    let server = sandbox.operate("");
    let reading = Raw::connect(&server).await;
    let greeted = Raw::connect(&server).await;
    let mut under_way = reading.begin(&[0]).await;
    let old_query = greeted.query(&[1], EXACT).await;

    sandbox.publish("a", b"replaced");
    sandbox.publish("added", b"new");
    fs::remove_file(sandbox.path("files/gone")).unwrap();
    server.process.signal(Signal::HUP);
    let listed =
        br#"[{"name":"a","bytes":8},{"name":"added","bytes":3},{"name":"b","bytes":1048576}]"#;
    eventually(|| sandbox.run(&format!("list {server} --json")).stdout.starts_with(listed));
    assert_eq!(sandbox.fetch(&server, "a --leakage 1/3"), b"replaced");

    assert_eq!(under_way.end().await, Control::End);
    assert!(under_way.sources() == content_of("a", LARGE));
    // File 1 is now "added", but not to a client that was told of the old catalog.
    let mut late = greeted.send(&old_query).await;
    assert_eq!(late.end().await, Control::End);
    assert!(late.sources() == content_of("b", MIB));
    assert_eq!(Raw::connect(&server).await.refusal_of(&old_query).await, Refusal::StaleCatalog);
}

#[test]
fn a_client_keeps_its_decoys_through_updates_with_and_without_a_signal() {
    let sandbox = Sandbox::with(&["b", "c", "d", "e", "f", "g", "h", "i"].map(|name| (name, 50)));
    let server = sandbox.operate("--query-log queries");
    sandbox.fetch(&server, "e --leakage 1/4");
    sandbox.publish("a", b"moves every index");
    server.process.signal(Signal::HUP);
    eventually(|| server.metric("files") == 9);
    sandbox.fetch(&server, "e --leakage 1/4");
    sandbox.publish("e", b"another size");
    assert_eq!(sandbox.fetch(&server, "e --leakage 1/4"), b"another size");

    let queries = sandbox.queries();
    assert_eq!(queries, vec![queries[0].clone(); 4]);
}

#[test]
fn a_reload_that_fails_keeps_the_catalog() {
    let sandbox = Sandbox::with(&[("a", 10)]);
    let server = sandbox.operate("");
    fs::rename(sandbox.path("files"), sandbox.path("away")).unwrap();
    server.process.signal(Signal::HUP);
    eventually(|| sandbox.log().contains("the catalog stays as it was"));
    assert_eq!((server.metric("failed_reloads_total"), server.metric("files")), (1, 1));
    fs::rename(sandbox.path("away"), sandbox.path("files")).unwrap();
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content_of("a", 10));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_is_written_during_an_answer_never_arrives_mixed() {
    let sandbox = Sandbox::with(&[("a", LARGE)]);
    let server = sandbox.operate("--encoders 1");
    let mut reply = Raw::connect(&server).await.begin(&[0]).await;
    let file = File::options().write(true).open(sandbox.path("files/a")).unwrap();
    file.write_all_at(&content_of("new", LARGE), 0).unwrap();

    assert_eq!(reply.end().await, Control::Refused(Refusal::FileChanged));
    assert!(content_of("a", LARGE).starts_with(&reply.sources()));
    assert!(sandbox.fetch(&server, "a --leakage 1") == content_of("new", LARGE));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_lets_fetches_finish_and_takes_no_new_ones() {
    let sandbox = Sandbox::with(&[("a", LARGE)]);
    let mut server = sandbox.operate("--drain-timeout 600 --idle-timeout 600");
    let reading = Raw::connect(&server).await;
    let idle = Raw::connect(&server).await;
    let mut reply = reading.begin(&[0]).await;
    server.process.signal(Signal::TERM);
    eventually(|| server.http("GET /health").starts_with("HTTP/1.1 503"));
    assert!(Raw::try_connect(&server).await.is_err());
    assert_eq!(idle.closed().await, Some(Close::Stopping));

    assert_eq!(reply.end().await, Control::End);
    assert!(reply.sources() == content_of("a", LARGE));
    reading.0.close(0u32.into(), b"");
    assert!(server.process.0.wait().unwrap().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn draining_has_an_end() {
    let sandbox = Sandbox::with(&[("a", LARGE)]);
    let mut server = sandbox.operate("--drain-timeout 0.1 --idle-timeout 600");
    let stalled = Raw::connect(&server).await;
    let _reply = stalled.begin(&[0]).await;
    server.process.signal(Signal::TERM);
    assert_eq!(stalled.closed().await, Some(Close::Stopping));
    assert!(server.process.0.wait().unwrap().success());
}
