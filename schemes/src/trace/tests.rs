use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Trace;
use crate::listing::tests::listing_of;
use crate::{Listing, Prior};

const LOG: &str = r#"logrotate: started
192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /pub/caf%C3%A9%201.png?v=2&u=/pub/b HTTP/1.1" 200 23
2001:db8::2 - - [10/Oct/2025:13:55:37 +0000] "GET /pub/docs/ HTTP/2.0" 304 - "-" "A \"quoted\" [1] \"x"
192.0.2.3 - - [10/Oct/2025:13:55:38 +0000] "GET /pub/b HTTP/1.1" 404 0 "-" "-"
192.0.2.3 - - [10/Oct/2025:13:55:38 +0000] "HEAD /pub/b HTTP/1.1" 200 0
192.0.2.3 - - [10/Oct/2025:13:55:38 +0000] "\x16\x03\x01" 400 0

example.org:443 192.0.2.1 - - [10/Oct/2025:13:55:39 +0000] "GET /pub/say\"hi\" HTTP/1.1" 206 5
192.0.2.1 - ada [10/Oct/2025:13:55:40 +0000] "GET /pub/caf\xC3\xA9 1.png HTTP/1.0" 200 23
2001:db8::2 - - [10/Oct/2025:13:55:41 +0000] "GET http://example.org//pub/docs/../b HTTP/1.1" 200 1
192.0.2.4 - - [10/Oct/2025:13:55:42 +0000] "GET /b HTTP/1.1" 200 1
192.0.2.4 - - [10/Oct/2025:13:55:42 +0000] "GET /pub/b HT"#;

fn files() -> Listing {
    listing_of(["b", "café 1.png", "docs/index.html", "say\"hi\""])
}

fn users(bytes: &[u8]) -> Result<Vec<Vec<String>>, String> {
    let trace = Trace::read(bytes, &files()).map_err(|error| error.0)?;
    Ok(trace.users().map(|names| names.map(str::to_owned).collect()).collect())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_log_gives_each_users_successful_requests_however_it_was_saved() {
    let (start, end) = LOG.as_bytes().split_at(300);
    let utf_16 = format!("\u{feff}{LOG}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let after_a_long_line = "x".repeat(200_000) + LOG;
    for log in [
        LOG.into(),
        LOG.replace('\n', "\r\n").into(),
        LOG.replace('\n', "\r").into(),
        [gzip(start), gzip(end)].concat(),
        utf_16,
        after_a_long_line.into(),
    ] {
        let expected =
            [&["café 1.png", "say\"hi\""][..], &["docs/index.html", "b"], &["café 1.png"]];
        assert_eq!(users(&log).unwrap(), expected);
        let trace = Trace::read(&log, &files()).unwrap();
        assert_eq!((trace.requests(), trace.left_out()), (5, 6));
        assert!(!format!("{trace:?}").contains("192.0.2"));
    }
}

#[test]
fn a_log_or_a_table_of_requests_is_a_prior_too() {
    let table = "user,name\n7,b\n7,café 1.png\n900,café 1.png\n2,docs/index.html\n2,say\"hi\"\n";
    for bytes in [LOG.into(), gzip(LOG.as_bytes()), table.into(), gzip(table.as_bytes())] {
        let (prior, matched) = Prior::from_table(&bytes, &files()).unwrap();
        assert_eq!((prior.shares(&files()), matched.repeated), (vec![0.2, 0.4, 0.2, 0.2], 0));
    }
}

#[test]
fn tables_have_their_columns_in_any_order() {
    for table in [
        "ada,b\nbob,café 1.png\nada,docs/index.html\nbob,gone\n",
        "file;visitor\nb;é\n/café 1.png;2\ndocs\\index.html;e\u{301}\n",
        "Requests in May\n\ntime\tUser ID\tpath\n1\tada\tb\n2\tbob\tcafé 1.png\n3\tada\tdocs/index.html",
        "ada b\nbob café 1.png\nada docs/index.html\n",
    ] {
        let expected = [&["b", "docs/index.html"][..], &["café 1.png"]];
        assert_eq!(users(table.as_bytes()).unwrap(), expected, "{table}");
    }
}

#[test]
fn what_cannot_be_replayed_names_the_cause() {
    let zipped = gzip(LOG.as_bytes());
    let other_site = r#"192.0.2.1 - - [1/Jan/2025:00:00:00 +0000] "GET /x HTTP/1.1" 200 1"#;
    for (bytes, cause) in [
        (&zipped[..zipped.len() - 20], "its gzip data is damaged or cut short"),
        (other_site.as_bytes(), "it is an access log, but has no successful GET"),
        (b"", "it is no access log"),
        (b"b\nb\n", "it is no access log"),
        (b"1,ada,b\n2,bob,b\n", "line 1: there are several columns beside the name"),
        (b"ada,b\n,b\n", "line 2: this row has no user"),
        (b"name,count\nb,5\n", "line 1: this is a table of counts"),
    ] {
        let error = users(bytes).unwrap_err();
        assert!(error.starts_with(cause), "{error}");
    }
}
