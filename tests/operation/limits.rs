//! Each limit, and clients that misbehave.

use std::net::UdpSocket;
use std::time::Duration;

use futures_util::future::join_all;
use lwpir_protocol::internal::{Control, Request, Version};
use lwpir_protocol::{Close, Refusal};
use quinn::{ConnectionError, TransportErrorCode};
use tokio::time::timeout;

use crate::helpers::{LARGE, MIB, content_of};
use crate::raw::{EXACT, POLAR, Raw, Reply};
use crate::support::{Sandbox, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn bad_requests_get_typed_refusals_and_harm_nobody() {
    let sandbox = Sandbox::with(&[("a", 10), ("b", 10), ("c", 10)]);
    let server = sandbox.operate("--max-files 2 --max-request 1000 --idle-timeout 600");
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for length in (0..1400).step_by(7) {
        let target = server.address.split_once('@').unwrap().1;
        socket.send_to(&content_of(&length.to_string(), length), target).unwrap();
    }

    let raw = Raw::connect(&server).await;
    let good = raw.query(&[0, 1], EXACT).await;
    let mut malformed: Vec<_> = (0..good.len()).map(|cut| good[..cut].to_vec()).collect();
    malformed.extend([[&good[..], &[0]].concat(), [&good[..2], &content_of("x", 900)].concat()]);
    for (files, codec) in
        [(&[1, 0][..], EXACT), (&[3], EXACT), (&[], EXACT), (&[0], 0), (&[0], 999)]
    {
        malformed.push(raw.query(files, codec).await);
    }
    for request in malformed {
        assert_eq!(raw.refusal_of(&request).await, Refusal::Malformed, "{request:?}");
    }
    let too_many = raw.query(&[0, 1, 2], EXACT).await;
    assert_eq!(raw.refusal_of(&too_many).await, Refusal::TooManyFiles { limit: 2 });
    assert_eq!(raw.refusal_of(&[1; MIB]).await, Refusal::RequestTooLarge { limit: 1000 });
    assert_eq!(raw.refusal_of(&[9, 0, 0]).await, Refusal::UnknownVersion { oldest: 1, newest: 2 });

    assert_eq!(sandbox.fetch(&server, "a --leakage 1/2"), content_of("a", 10));
    sandbox.run(&format!("fetch {server} b --leakage 1/3")).fails("at most 2 files");
    assert_eq!(server.metric("queries_total"), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn unfinished_long_requests_share_one_budget_and_short_ones_pass() {
    let sandbox = Sandbox::with(&[("a", 10)]);
    let server = sandbox.operate("--max-request 16MiB --idle-timeout 600");
    let (mut unfinished, _reply) = Raw::connect(&server).await.0.open_bi().await.unwrap();
    // Flow control lets this end only once the server has read most of it.
    unfinished.write_all(&[0; 100_000]).await.unwrap();
    assert_eq!(Raw::connect(&server).await.refusal_of(&[0; 100_000]).await, Refusal::Busy);
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content_of("a", 10));
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_past_a_limit_are_refused_and_idle_ones_make_room() {
    for limit in ["--max-connections", "--max-connections-per-address"] {
        let sandbox = Sandbox::with(&[("a", 10)]);
        let server = sandbox.operate(&format!("{limit} 2 --idle-timeout 600"));
        let mut idle = Vec::new();
        let mut refusal = None;
        // On a slow machine the first ones have been idle for long enough to make room.
        while refusal.is_none() && idle.len() < 50 {
            refusal = Raw::try_connect(&server).await.map(|raw| idle.push(raw)).err();
        }
        let Some(ConnectionError::ConnectionClosed(close)) = refusal else { panic!("{refusal:?}") };
        assert_eq!(close.error_code, TransportErrorCode::CONNECTION_REFUSED);
        assert_eq!(server.metric("open_connections"), 2);

        assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content_of("a", 10));
        assert_eq!(idle[0].closed().await, Some(Close::Idle));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_probe_finds_the_packet_size() {
    let server = Sandbox::with(&[("a", 10)]).operate("");
    let raw = Raw::connect(&server).await;
    eventually(|| raw.0.stats().path.current_mtu == 1452);
    let path = raw.0.stats().path;
    assert_eq!(path.sent_plpmtud_probes - path.lost_plpmtud_probes, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_past_the_limit_waits_for_the_one_before() {
    let sandbox = Sandbox::with(&[("a", 10)]);
    let server = sandbox.operate("--max-streams 1 --idle-timeout 600");
    let raw = Raw::connect(&server).await;
    let (mut send, receive) = raw.0.open_bi().await.unwrap();
    send.write_all(&Request::Hello.encode(Version::One)).await.unwrap();
    assert!(timeout(Duration::from_millis(100), raw.0.open_bi()).await.is_err());
    drop(send);
    assert!(matches!(Reply::new(receive).end().await, Control::Welcome(_)));
    raw.hello().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn answers_past_the_limit_are_refused_and_a_stalled_reader_makes_room() {
    let sandbox = Sandbox::with(&[("a", LARGE), ("b", 10)]);
    let server = sandbox.operate("--max-answers 1 --idle-timeout 600");
    let mut stalled = Vec::new();
    let mut refused = false;
    // On a slow machine the reader before has stalled for long enough to make room.
    while !refused && stalled.len() < 10 {
        let reader = Raw::connect(&server).await;
        let next = Raw::connect(&server).await;
        let query = next.query(&[1], EXACT).await;
        eventually(|| server.metric("open_answers") == 0);
        stalled.push((reader.begin(&[0]).await, reader));
        refused = next.send(&query).await.end().await == Control::Refused(Refusal::Busy);
    }
    assert!(refused);

    assert_eq!(sandbox.fetch(&server, "b --leakage 1"), content_of("b", 10));
    assert_eq!(stalled.last().unwrap().1.closed().await, Some(Close::SlowReader));
}

#[tokio::test(flavor = "multi_thread")]
async fn work_past_the_encoding_queue_is_refused_but_a_lone_fetch_is_not() {
    let names: Vec<_> = (10..26).map(|index| index.to_string()).collect();
    let mut files: Vec<_> = names.iter().map(|name| (name.as_str(), MIB)).collect();
    files.push(("lone", 4 * MIB));
    let sandbox = Sandbox::with(&files);
    let server = sandbox.operate("--encoders 1 --max-encoding-queue 1 --idle-timeout 600");
    let lone = Raw::connect(&server).await;
    assert_eq!(lone.send(&lone.query(&[16], POLAR).await).await.end().await, Control::End);

    let mut crowd = Vec::new();
    for file in 0..16 {
        let raw = Raw::connect(&server).await;
        crowd.push((raw.query(&[file], POLAR).await, raw));
    }
    let ask = async |(query, raw): &(Vec<u8>, Raw)| raw.send(query).await.end().await;
    let ends = join_all(crowd.iter().map(ask)).await;
    assert!(ends.contains(&Control::End));
    assert!(ends.contains(&Control::Refused(Refusal::Busy)));
}

#[tokio::test(flavor = "multi_thread")]
async fn silence_an_unfinished_request_and_a_slow_reader_time_out() {
    let sandbox = Sandbox::with(&[("a", LARGE)]);
    let server = sandbox.operate("--idle-timeout 2 --min-read-rate 1GB");
    let slow = Raw::connect(&server).await;
    let _reply = slow.begin(&[0]).await;
    let silent = Raw::connect(&server).await;
    let unfinished = Raw::connect(&server).await;
    let (mut send, _receive) = unfinished.0.open_bi().await.unwrap();
    send.write_all(&[1]).await.unwrap();

    assert_eq!(silent.closed().await, Some(Close::Idle));
    assert_eq!(unfinished.closed().await, Some(Close::Idle));
    assert_eq!(slow.closed().await, Some(Close::SlowReader));
    eventually(|| server.metric("open_connections") + server.metric("open_answers") == 0);
    assert_eq!(server.metric("closed_connections_total"), 3);
}
