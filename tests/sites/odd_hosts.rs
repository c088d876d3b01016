//! Honest hosts that do not serve plain files in the usual way.

use crate::Site;
use crate::host::{Host, Trick};

/// A site with one group of about 10 kB, and the path of that group.
fn one_group() -> (Site, String) {
    let site = Site::uniform(10, 1000);
    site.set_of("0000", "");
    let group = site.host.paths().pop().unwrap();
    (site, group)
}

/// Where each request for `path` asked to start.
fn offsets(host: &Host, path: &str) -> Vec<u64> {
    let heads = host.requests().into_iter().filter(|head| head.contains(path));
    let offset = |head: String| head.split_once("bytes=")?.1.split_once('-')?.0.parse().ok();
    heads.map(|head| offset(head).unwrap_or(0)).collect()
}

#[test]
fn a_file_whose_range_is_refused_is_asked_for_whole() {
    let (site, group) = one_group();
    for status in [400, 403, 416, 501] {
        site.host.play_once(&group, Trick::Cut(6000));
        site.host.play(&group, Trick::RefuseRanges(status));
        site.check_fetch("client", "0000", "--keep 0");
        assert_eq!(offsets(&site.host, &group), [0, 6000, 0]);
    }
}

#[test]
fn a_range_is_taken_for_what_its_header_says() {
    let (site, group) = one_group();
    for (trick, expected) in [
        (Trick::ShiftRanges(-904), &[0, 5000][..]),
        (Trick::ShiftRanges(1), &[0, 5000, 0]),
        (Trick::ShortRanges(4000), &[0, 5000, 9000]),
    ] {
        site.host.play_once(&group, Trick::Cut(5000));
        site.host.play(&group, trick);
        site.check_fetch("client", "0000", "--keep 0");
        assert_eq!(offsets(&site.host, &group), expected);
    }
    // The index and the catalog come in parts too.
    site.host.play("", Trick::ShortRanges(100));
    site.sandbox.run(&format!("list {} --state new", site.address())).succeeds();
}

#[test]
fn a_whole_reply_needs_neither_a_length_nor_a_close_notify() {
    let (site, _) = one_group();
    let host = Host::with_tls(site.sandbox.path(""));
    host.play("", Trick::NoLength(usize::MAX));
    let line = format!("fetch {} 0003 --leakage 1/8 --ca host.pem", site.tls_address(&host));
    site.sandbox.run(&line).succeeds();
    assert!(site.sandbox.read("0003") == site.sandbox.read("files/0003"));
    assert_eq!(host.requests().len(), 3);
}

#[test]
fn a_reply_with_no_length_that_ends_early_is_cut_off_and_not_forged() {
    let site = Site::uniform(10, 1000);
    site.set_of("0000", "");
    let paths = site.host.paths();
    for (client, path) in paths.iter().enumerate() {
        for bytes in [0, 5, 30] {
            site.host.play_once(path, Trick::NoLength(bytes));
        }
        site.check_fetch(&client.to_string(), "0000", "");
    }
    site.host.requests();
    site.host.play(&paths[2], Trick::NoLength(6000));
    site.check_fetch("resumed", "0000", "");
    assert_eq!(offsets(&site.host, &paths[2]), [0, 6000]);
}

#[test]
fn a_web_page_or_a_compressed_reply_is_named() {
    const HTML: &str = "Content-Type: text/html; charset=utf-8\r\n";
    const GZIP: &str = "Content-Encoding: gzip\r\n";
    let site = Site::uniform(10, 100);
    site.set_of("0000", "");
    for (client, path) in site.host.paths().iter().enumerate() {
        let client = client.to_string();
        for (header, body, words) in [
            (HTML, &b"\n<!DOCTYPE html><title>My app</title>"[..], "a web page"),
            (HTML, &[b'<'; 20_000], "a web page"),
            (GZIP, b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x03\0\0\0\0\0\0\0\0\0", "compressed"),
        ] {
            site.host.play(path, Trick::Replace(header, body));
            let ran = site.fetch(&client, "0000").fails(words);
            assert!(!ran.stderr.contains("forged"), "{}", ran.stderr);
        }
        // A wrong label on the right bytes does no harm.
        for header in [HTML, GZIP] {
            site.host.play(path, Trick::Replace(header, site.sandbox.read(path).leak()));
            site.check_fetch(&format!("{client}-{}", header.len()), "0000", "");
        }
    }
}

#[test]
fn a_login_is_named_and_a_password_is_not_repeated() {
    let site = Site::uniform(10, 100);
    site.host.play("", Trick::Status(401));
    site.fetch("client", "0000").fails("wants a login");

    let place = format!("127.0.0.1:{}/site", site.host.port);
    let fingerprint = &site.fingerprint;
    for (address, words) in [
        (format!("lwpir+http://{fingerprint}@me:secret@{place}"), "a user or a password"),
        (format!("lwpir+http://me:secret@{fingerprint}@{place}"), "a user or a password"),
        (format!("lwpir+http://me:secret@{place}"), "a user or a password"),
        (format!("lwpir+http://{fingerprint}@me:se/secret@{place}"), "an address looks like"),
        (format!("http://me:secret@{place}"), "does not start with"),
    ] {
        let ran = site.sandbox.run(&format!("list {address} --json")).exits(2, words);
        assert!(!ran.stderr.contains("secret"), "{}", ran.stderr);
    }
}
