use std::fs;

use lwpir_client::Lookup;
use serde_json::{Value, json};

use crate::host::Trick;
use crate::support::{Sandbox, number};
use crate::{Site, neighbours_of, numbered};

const KEYS: usize = 6000;

fn record_of(number: usize) -> Value {
    json!([{"key": format!("key{number}"), "value": number.to_string()}])
}

/// A few keys that the site has and a few that it lacks, whose first `bits` are those of `key`.
fn group_of(key: &str, bits: u8) -> Vec<String> {
    let present = neighbours_of(key, bits, "key").take_while(|(number, _)| *number < KEYS);
    let absent = neighbours_of(key, bits, "absent").take(3);
    present.take(20).chain(absent).map(|(_, key)| key).collect()
}

#[test]
fn every_key_comes_back_and_an_absent_one_is_a_result() {
    let site = Site::numbered(KEYS, "--prior prior");
    let keys = Vec::from_iter((0..KEYS).map(|number| format!("key{number}")));
    let results = site.lookup(&keys.join(" "));
    for (place, found) in results.as_array().unwrap().iter().enumerate() {
        assert_eq!(found["records"], record_of(place));
        assert!(number(&found["leakage"]) <= 0.125, "{found}");
    }
    // The keys of one group share its request.
    let pages = number(&site.first["site_files"]);
    assert!(site.host.requests().len() as f64 <= 1.0 + pages + number(&site.first["groups"]));

    let absent = site.lookup("nobody");
    assert_eq!(absent["key"], "nobody");
    assert_eq!(absent["records"], json!([]));
    assert!(number(&absent["wire_bytes"]) > 0.0);
    let printed = site.sandbox.run(&site.line("key4000 nobody")).succeeds();
    assert!(
        printed.text().contains("\n  {\"key\":\"key4000\",\"value\":\"4000\"}\nnobody: absent")
    );
}

#[test]
fn all_keys_of_a_group_make_the_same_requests_also_if_a_file_is_damaged() {
    let site = Site::numbered(KEYS, "");
    let lookups = [8.0, 50.0, 1000.0, 4000.0].map(|keys| Lookup::new(1.0 / keys));
    let groups = lookups.each_ref().map(|lookup| {
        let first = site.visit("key7", lookup);
        let found = first.result.unwrap();
        assert!(found.leakage.unwrap() <= lookup.leakage);
        let group = group_of("key7", found.bits);
        for key in &group {
            assert_eq!(site.visit(key, lookup).requests, first.requests, "{key}");
        }
        group
    });

    // The last byte that is asked for belongs to one member's block.
    let last = site.visit("key7", &lookups[0]).requests.pop().unwrap();
    let path = site.sandbox.path(&last.split(' ').nth(1).unwrap()[1..]);
    let end: usize = last.trim_end().rsplit('-').next().unwrap().parse().unwrap();
    let mut file = fs::read(&path).unwrap();
    file[end] ^= 1;
    fs::write(path, file).unwrap();
    for (lookup, group) in lookups.iter().zip(groups) {
        let first = site.visit("key7", lookup);
        let error = first.result.unwrap_err().to_string();
        assert!(error.contains("is damaged or forged"), "{error}");
        for key in group {
            let other = site.visit(&key, lookup);
            assert_eq!(other.requests, first.requests, "{key}");
            assert_eq!(other.result.unwrap_err().to_string(), error);
        }
    }
}

#[test]
fn the_head_and_the_pages_are_kept_and_a_damaged_copy_is_replaced() {
    let site = Site::numbered(KEYS, "--prior prior");
    let requests_for = |rest: &str| {
        site.lookup(rest);
        site.host.requests().len()
    };
    // The index, the head, a page and a block.
    assert_eq!(["key5000", "key5000", "key0"].map(requests_for), [4, 2, 1]);
    for name in site.sandbox.entries("state/client/pages") {
        fs::write(site.sandbox.path("state/client/pages").join(name), "damaged").unwrap();
    }
    assert_eq!(["key5000", "key5000"].map(requests_for), [4, 2]);

    assert_eq!(site.lookup("key0")["bits"], 0);
    let ignored = site.lookup("key0 --no-head");
    assert_eq!(ignored["records"], record_of(0));
    assert_eq!(ignored["leakage"], Value::Null);
    assert!(number(&ignored["bits"]) > 0.0);
}

#[test]
fn odd_hosts_and_passing_faults_do_no_harm() {
    let site = Site::numbered(KEYS, "");
    let lookup = Lookup::new(0.125);
    let expected = site.visit("key7", &lookup).result.unwrap().records;
    for trick in [
        Trick::IgnoreRanges,
        Trick::RefuseRanges(416),
        Trick::ShortRanges(100),
        Trick::CloseAfterEachReply,
        Trick::NoLength(usize::MAX),
        Trick::Flood,
    ] {
        site.host.play("data/", trick.clone());
        assert_eq!(site.visit("key7", &lookup).result.unwrap().records, expected, "{trick:?}");
    }
    site.host.play("", Trick::Honest);
    for trick in [Trick::Cut(5), Trick::Status(404), Trick::Status(503)] {
        site.host.play_once("data/", trick.clone());
        assert_eq!(site.visit("key7", &lookup).result.unwrap().records, expected, "{trick:?}");
    }
}

#[test]
fn a_site_cannot_be_turned_back() {
    let site = Site::numbered(100, "");
    let old = site.sandbox.read("site/index.lwpir");
    site.publish(&numbered(0..101), "");
    assert_eq!(site.lookup("key100")["records"], record_of(100));
    fs::write(site.sandbox.path("site/index.lwpir"), old).unwrap();
    site.sandbox.run(&site.line("key100")).fails("older than one that this client has seen");
}

#[test]
fn the_wrong_kind_of_site_is_named_with_the_right_command() {
    let site = Site::numbered(20, "");
    let sandbox = &site.sandbox;
    sandbox.add("a", b"a file");
    sandbox.run(&format!("list {}", site.address())).fails("`lwpir lookup`");
    sandbox.run(&format!("fetch {} a --leakage 1", site.address())).fails("`lwpir lookup`");
    sandbox.run("publish files site").fails("`lwpir publish-records`");

    fs::remove_dir_all(sandbox.path("site")).unwrap();
    sandbox.run("publish files site").succeeds();
    sandbox.run(&site.line("key1")).fails("`lwpir fetch`");
    sandbox.run("publish-records records site").fails("`lwpir publish`");
    sandbox.run("lookup 127.0.0.1:1 key1 --leakage 1/8").fails("`lwpir fetch`");
}

#[test]
fn what_cannot_be_kept_is_said() {
    let site = Site::of(Sandbox::new(), "a:\u{9b}31m\nb:2\nc:3\n", "");
    let small = site.sandbox.run(&site.line("a")).exits(0, "the leakage was 1/3, above the 1/8");
    assert!(!small.text().contains('\u{9b}'));
    site.host.requests();
    site.sandbox.run(&site.line("a ''")).exits(2, "from 1 to 1024 bytes");
    site.sandbox.run(&site.line("a --max-bits 49")).exits(2, "--max-bits");
    assert_eq!(site.host.requests(), [""; 0]);
    site.sandbox.run(&site.line("a --max-download 5")).fails("--max-download raises");
}
