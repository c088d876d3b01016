//! Hosts that ask a client to come back later.

use std::time::{Duration, Instant};

use crate::Site;
use crate::host::Trick;

#[test]
fn only_the_request_that_was_turned_away_is_repeated() {
    let site = Site::uniform(10, 100);
    site.set_of("0000", "");
    let usual = site.host.paths();
    for (path, status) in usual.iter().zip([429, 502, 503]) {
        site.host.play_once(path, Trick::Status(status));
        site.host.play_once(path, Trick::Status(status));
    }
    site.check_fetch("client", "0000", "");
    assert_eq!(site.host.paths(), Vec::from_iter(usual.iter().flat_map(|path| [&**path; 3])));
}

#[test]
fn a_client_stays_away_for_as_long_as_it_is_asked_to() {
    let site = Site::uniform(10, 100);
    let by_date = "Date: Sun, 06 Nov 1994 08:49:37 GMT\r\n\
        Retry-After: Sun, 06 Nov 1994 08:49:40 GMT\r\n";
    for headers in ["Retry-After: 3\r\n", by_date] {
        site.host.play_once("index", Trick::Headers(429, headers));
        let started = Instant::now();
        site.check_fetch("client", "0000", "");
        assert!(started.elapsed() >= Duration::from_secs(3), "{headers}");
    }
}

#[test]
fn max_outage_bounds_the_wait() {
    let site = Site::uniform(10, 100);
    site.host.play("", Trick::Status(503));
    let started = Instant::now();
    let ran = site.fetch("client", "0000 --max-outage 3").fails("status 503");
    assert!(started.elapsed() >= Duration::from_secs(3));
    ran.fails("--max-outage waits longer").fails("\"refused\"");

    for headers in ["Retry-After: 3600\r\n", "Retry-After: 99999999999999999999999\r\n"] {
        site.host.requests();
        site.host.play("", Trick::Headers(429, headers));
        site.fetch("client", "0000").fails("asks to be left alone for");
        assert_eq!(site.host.paths(), ["site/index.lwpir"]);
    }
}

#[test]
fn many_names_get_past_a_rate_limit() {
    let site = Site::uniform(200, 100);
    site.host.play("", Trick::OneRequestEvery(Duration::from_millis(100)));
    let names = Vec::from_iter((0..200).step_by(8).map(|n| format!("{n:04}")));
    let line = format!("fetch {} {} --leakage 1/8 -o all/", site.address(), names.join(" "));
    site.sandbox.run(&line).succeeds();
    assert_eq!(site.sandbox.entries("all"), names);
}

#[test]
fn a_slow_first_byte_is_waited_for() {
    let site = Site::uniform(10, 100);
    site.host.play("index", Trick::Delay(Duration::from_secs(6)));
    site.check_fetch("client", "0000", "");
    site.fetch("client", "0000 --timeout 0.2").fails("--timeout waits longer");
}
