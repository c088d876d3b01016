use std::fs;

use crate::Site;
use crate::host::{Host, Trick};
use crate::support::uniform;

#[test]
fn a_changed_byte_in_any_file_is_refused() {
    let site = Site::uniform(400, 50);
    site.sandbox.add("0000", &uniform(999, 50));
    site.publish("");
    site.set_of("0000", "");
    let paths = site.host.paths();
    assert_eq!(paths.len(), 4, "the index, the base, the changes and a group");
    for (client, path) in paths.iter().enumerate() {
        let right = site.sandbox.read(path);
        let mut flipped = right.clone();
        flipped[right.len() / 2] ^= 1;
        for wrong in [flipped, right[..right.len() - 1].into(), [&right[..], b"x"].concat()] {
            fs::write(site.sandbox.path(path), wrong).unwrap();
            let kind = if path.contains("index") { "untrusted" } else { "damaged_answer" };
            site.fetch(&format!("client{client}"), "0000").fails(&format!("\"kind\":\"{kind}\""));
        }
        fs::write(site.sandbox.path(path), right).unwrap();
        site.check_fetch(&format!("client{client}"), "0000", "");
    }
}

/// Members of `set` must all fail with `words`, after the same requests.
fn require_one_reaction(site: &Site, set: &[String], words: &str) {
    let mut reactions = Vec::new();
    for name in set.iter().step_by(4) {
        let state = tempfile::tempdir().unwrap();
        let rest = format!("{name} --leakage 1/16 --timeout 60");
        let ran = site.fetch(state.path().to_str().unwrap(), &rest).fails(words);
        reactions.push((ran, site.host.requests()));
    }
    assert!(reactions.iter().all(|reaction| *reaction == reactions[0]));
}

#[test]
fn a_missing_or_damaged_group_meets_one_reaction() {
    let site = Site::uniform(40, 500);
    let set = site.set_of("0000", "--leakage 1/16");
    let last = site.host.paths().pop().unwrap();
    let reactions = |words| require_one_reaction(&site, &set, words);
    fs::write(site.sandbox.path(&last), uniform(0, site.sandbox.read(&last).len())).unwrap();
    reactions("damaged or forged");
    fs::remove_file(site.sandbox.path(&last)).unwrap();
    reactions("status 404");
    site.host.play(&last, Trick::Replace("Content-Type: text/html\r\n", b"<html>"));
    reactions("a web page");
    site.host.play(&last, Trick::Headers(429, "Retry-After: 3600\r\n"));
    reactions("status 429");
}

#[test]
fn another_key_and_an_older_index_are_refused() {
    let site = Site::uniform(20, 100);
    let stranger = site.address().replace(&site.fingerprint, &"ab".repeat(32));
    site.sandbox.run(&format!("list {stranger}")).fails("does not match the fingerprint");

    let old = site.sandbox.read("site/index.lwpir");
    site.sandbox.add("0000", b"new");
    site.publish("");
    site.check_fetch("client", "0000", "");
    fs::write(site.sandbox.path("site/index.lwpir"), old).unwrap();
    site.host.requests();
    site.fetch("client", "0001").fails("older than one");
    assert_eq!(site.host.paths(), ["site/index.lwpir"]);
    let mirror = Host::new(site.sandbox.path("site"));
    let mirror = format!("lwpir+http://{}@127.0.0.1:{}", site.fingerprint, mirror.port);
    site.sandbox.run(&format!("list {mirror} --state client")).fails("older than one");

    // A site that is made afresh is newer, and the first one cannot come back in its place.
    fs::rename(site.sandbox.path("site"), site.sandbox.path("first")).unwrap();
    site.publish("");
    site.check_fetch("other", "0000", "");
    fs::remove_dir_all(site.sandbox.path("site")).unwrap();
    fs::rename(site.sandbox.path("first"), site.sandbox.path("site")).unwrap();
    site.fetch("other", "0001").fails("older than one");
    // At an address of its own, it is just another site of the same key.
    site.sandbox.run(&format!("list {mirror} --state other")).succeeds();
}

#[test]
fn floods_silence_and_refusals_end_in_an_error() {
    let site = Site::uniform(20, 100);
    site.set_of("0000", "");
    let paths = site.host.paths();
    for (path, trick, flags, words) in [
        (&paths[0], Trick::Flood, "", "is not an lwpir site index"),
        (&paths[1], Trick::Flood, "", "damaged or forged"),
        (&paths[1], Trick::Honest, "--max-catalog 50", "--max-catalog raises"),
        (&paths[2], Trick::Flood, "", "damaged or forged"),
        (&paths[0], Trick::Stall(9), "--timeout 0.5", "sent nothing"),
        (&paths[0], Trick::Status(404), "", "check the address's path"),
        (&paths[2], Trick::Status(500), "", "try again later"),
    ] {
        site.host.play(path, trick);
        site.fetch("client", &format!("0000 {flags}")).fails(words);
    }
}
