use std::fs::{self, File};

use serde_json::{Value, json};

use crate::support::{Ran, Sandbox, number, uniform};
use crate::{Site, numbered};

fn files_of(site: &Site) -> usize {
    let folders = site.sandbox.entries("site/data");
    folders.iter().map(|folder| site.sandbox.entries(&format!("site/data/{folder}")).len()).sum()
}

/// Records of a kilobyte, which compresses to about half.
fn bulky(count: u64, changed: u64) -> String {
    let line = |number| {
        let seed = if number == changed { u64::MAX } else { number };
        let hex = uniform(seed, 500).into_iter().map(|byte| format!("{byte:02x}"));
        format!("key{number}:{}\n", String::from_iter(hex))
    };
    (0..count).map(line).collect()
}

#[test]
fn keys_stay_as_typed_and_a_key_may_have_several_records() {
    let table = "town,id\nOslo,007\nRome,7\nParis,Cafe\u{301}\nBern,007\nLyon,café\n";
    let site = Site::of(Sandbox::new(), table, "--key-column id");
    assert_eq!(site.first["records"], 5);
    assert_eq!(site.first["distinct_keys"], 4);
    let towns = |key: &str| {
        let found = site.lookup(key);
        Value::from_iter(found["records"].as_array().unwrap().iter().map(|one| one["town"].clone()))
    };
    assert_eq!(towns("007"), json!(["Oslo", "Bern"]));
    assert_eq!(towns("7"), json!(["Rome"]));
    assert_eq!(site.lookup("Café")["records"], json!([{"town": "Paris", "id": "Cafe\u{301}"}]));
    assert_eq!(towns("CAFÉ"), json!([]));

    site.publish(table, "--key-column id --fold-case");
    assert_eq!(towns("CAFÉ"), json!(["Paris", "Lyon"]));
    site.sandbox.run("publish-records records site --key-column id").fails("--fold-case again");
}

#[test]
fn json_lines_from_a_pipe_come_back_as_they_were() {
    let site = Site::numbered(1, "");
    let line = r#"{"id": 12, "n": 12345678901234567890123, "x": 1.50}"#;
    fs::write(site.sandbox.path("piped"), line).unwrap();
    let piped = File::open(site.sandbox.path("piped")).unwrap();
    let printed = Ran::of(site.sandbox.command("publish-records - site").stdin(piped)).succeeds();
    assert!(printed.text().contains("a fixed prefix"));
    assert!(site.sandbox.run(&site.line("12 --json")).succeeds().text().contains(line));
}

#[test]
fn an_update_writes_what_changed_and_old_files_have_their_grace() {
    let site = Site::of(Sandbox::new(), &bulky(10_000, u64::MAX), "");
    let files = files_of(&site);
    assert_eq!(site.first["site_files"], files);
    let again = site.sandbox.json("publish-records records site");
    assert_eq!(again["written_bytes"], 0);
    assert_eq!(again["serial"], site.first["serial"]);

    let before = site.lookup("key5")["records"].take();
    let changed = bulky(10_000, 5);
    let update = site.publish(&changed, "");
    assert!(number(&update["written_bytes"]) < 0.02 * number(&update["site_bytes"]), "{update}");
    assert_ne!(site.lookup("key5")["records"], before);
    // The record's file, and the page above that.
    assert_eq!(files_of(&site), files + 2);
    assert_eq!(site.publish(&changed, "--grace 0")["removed_files"], 2);
    assert_eq!(files_of(&site), files);
}

#[test]
fn a_missing_or_cut_off_file_is_written_again() {
    let site = Site::numbered(10_000, "");
    let mut folders =
        site.sandbox.entries("site/data").into_iter().map(|name| format!("site/data/{name}"));
    fs::remove_dir_all(site.sandbox.path(folders.next().unwrap())).unwrap();
    let folder = folders.next().unwrap();
    let cut = site.sandbox.path(&folder).join(&site.sandbox.entries(&folder)[0]);
    File::options().write(true).open(cut).unwrap().set_len(9).unwrap();
    let whole_site = site.line("key1 --max-bits 0");
    site.sandbox.run(&whole_site).fails("");
    site.sandbox.run("publish-records records site").succeeds();
    site.sandbox.run(&whole_site).succeeds();
}

#[test]
fn the_head_keeps_its_keys_until_a_new_one_is_asked_for() {
    let site = Site::numbered(6000, "--prior prior");
    assert!(number(&site.first["worst_leakage"]) <= 0.125);
    assert!(number(&site.first["prefix_leakage"]) > 0.25);
    // The second lookup has the head at hand, so a key of the head needs only the index.
    let is_in_head = |key| {
        site.lookup(key);
        site.host.requests();
        site.lookup(key);
        site.host.requests().len() == 1
    };
    assert_eq!(["key0", "key5999"].map(is_in_head), [true, false]);

    // The most wanted key is removed, and the demand turns round.
    let prior = (1..6000).map(|number| format!("key{number},{}\n", 1_000_000 / (6000 - number)));
    fs::write(site.sandbox.path("prior"), String::from_iter(prior)).unwrap();
    fs::write(site.sandbox.path("records"), numbered(1..6000)).unwrap();
    site.sandbox.run("publish-records records site").fails("Pass --prior again");
    site.sandbox.run("publish-records records site --prior prior").exits(0, "--new-head");
    assert_eq!(["key0", "key5999"].map(is_in_head), [true, false]);
    assert_eq!(site.lookup("key0")["records"], json!([]));

    site.sandbox.run("publish-records records site --prior prior --new-head").succeeds();
    assert_eq!(["key0", "key5999"].map(is_in_head), [false, true]);
}

#[test]
fn bad_input_is_refused_by_its_line_and_leaves_the_site_alone() {
    let site = Site::numbered(20, "");
    let index = site.sandbox.read("site/index.lwpir");
    let wide = "x".repeat(250_000);
    let refuse = |records: String, flags: &str, words: &str| {
        fs::write(site.sandbox.path("records"), records).unwrap();
        site.sandbox.run(&format!("publish-records records site {flags}")).fails(words);
    };
    refuse("a,b\nx,y\n,z\n".to_owned(), "", "line 3: a key must have from 1 to 1024 bytes");
    refuse(format!("a:1\n{}:2\n", "k".repeat(1025)), "", "line 2: a key must have");
    refuse(format!("a:1\nb:{wide}{wide}\n"), "", "line 2: a record may have 262144 bytes");
    refuse(format!("a:{wide}\n").repeat(80), "", "line 68: the records of \"a\" take more");
    let one_group = (0..70).map(|number| format!("{number}:{wide}\n")).collect();
    refuse(one_group, "--leakage 1/64", "a group of 70 keys would take");
    refuse("a,b\n".to_owned(), "", "no record");
    refuse("a:1\n".to_owned(), "--prior prior", "it has no count for any record's key");
    refuse("a:1\n".to_owned(), "--state site/state", "anyone could fetch it");
    refuse("a:1\n".to_owned(), "--state other", "is signed with another key");
    assert_eq!(site.sandbox.read("site/index.lwpir"), index);
}
