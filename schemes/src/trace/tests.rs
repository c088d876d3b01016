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

/// Three users, of whom the first comes back. The last request fails.
const VISITS: [Visit; 5] = [
    Visit { client: "192.0.2.1", path: "/pub/b", status: 200 },
    Visit { client: "2001:db8::2", path: "/pub/caf%C3%A9%201.png", status: 200 },
    Visit { client: "192.0.2.3", path: "/pub/b", status: 304 },
    Visit { client: "192.0.2.1", path: "/pub/docs/", status: 200 },
    Visit { client: "192.0.2.4", path: "/pub/b", status: 404 },
];

struct Visit {
    client: &'static str,
    path: &'static str,
    status: u16,
}

/// `VISITS` in a layout. `PROXY` takes turns between two addresses, and `NUMBER` differs on each line.
fn log_of(layout: &str) -> String {
    let (header, layout) = layout.rsplit_once('\n').unwrap_or(("", layout));
    let mut log = format!("{header}\n");
    for (number, Visit { client, path, status }) in VISITS.iter().enumerate() {
        log += &format!("{layout}\n")
            .replace("TIME", "[10/Oct/2025:13:55:36 +0000]")
            .replace("REQUEST", "\"GET PATH HTTP/1.1\"")
            .replace("CLIENT", client)
            .replace("PROXY", &format!("10.0.0.{}", number % 2))
            .replace("NUMBER", &(402 + number).to_string())
            .replace("STATUS", &status.to_string())
            .replace("TWICE_ESCAPED", &path.replace('%', "%25"))
            .replace("WITH_PLUS", &path.replace("%20", "+").replace("%C3%A9", "é"))
            .replace("PATH", path);
    }
    log
}

fn are_the_visits(log: &[u8]) -> bool {
    let expected = [&["b", "docs/index.html"][..], &["café 1.png"], &["b"]];
    users(log).is_ok_and(|users| users == expected)
}

const COMMON: &str = "CLIENT - - TIME REQUEST STATUS 5";

#[test]
fn every_servers_layout_gives_the_same_users() {
    let layouts = [
        COMMON,
        // Behind a proxy.
        "CLIENT, PROXY - - TIME REQUEST STATUS 5",
        "CLIENT,PROXY - - TIME REQUEST STATUS 5",
        "CLIENT, 198.51.100.1 PROXY - - TIME REQUEST STATUS 5",
        "PROXY (CLIENT) - - TIME REQUEST STATUS 5",
        r#"PROXY - - TIME REQUEST STATUS 5 "-" "Chrome/1.0.0.NUMBER" "CLIENT, 198.51.100.1""#,
        r#"PROXY - - TIME REQUEST STATUS 5 "-" "curl" rt=0.NUMBER xff="CLIENT""#,
        r#"TIME REQUEST STATUS - 0 5 NUMBER 4 "CLIENT" "curl" "id" "example.org" "PROXY:80""#,
        // Addresses that are not the client's.
        r#"CLIENT - - TIME REQUEST STATUS 5 "-" "curl" "-" 198.51.100.1 PROXY:8080"#,
        "Oct 10 13:55:36 198.51.100.1 nginx[7]: CLIENT - - TIME REQUEST STATUS 5",
        // Other fields.
        "CLIENT - - TIME NUMBER REQUEST STATUS 5",
        "CLIENT - - NUMBER TIME REQUEST STATUS 5",
        r#"CLIENT - - TIME "example.org" REQUEST "STATUS" 5"#,
        r#"CLIENT - - TIME STATUS REQUEST NUMBER "-" "curl""#,
        "CLIENT - - 2025-10-10T13:55:36+00:00 REQUEST STATUS 5",
        "[CLIENT]:NUMBER - - TIME REQUEST STATUS 5",
        // S3, CloudFront and IIS.
        r#"0123abcd files.example TIME CLIENT - RNUMBER REST.GET.OBJECT key REQUEST STATUS - 5 5 "-""#,
        "#Version: 1.0\n#Fields: date c-ip cs-method cs-uri-stem sc-status cs(User-Agent)\n\
         2025-10-10\tCLIENT\tGET\tTWICE_ESCAPED\tSTATUS\tcurl 8",
        "#Fields: s-ip cs-method cs-uri-stem cs-username c-ip sc-status X-Forwarded-For\n\
         10.0.0.9 GET WITH_PLUS - PROXY STATUS CLIENT,+198.51.100.1",
        // Caddy, nginx, Traefik, Cloudflare, Google Cloud, and Docker's wrapping.
        r#"{"request":{"remote_ip":"PROXY","client_ip":"CLIENT","method":"GET","uri":"PATH"},"user_id":"","status":STATUS}"#,
        r#"INFO http.log.access {"request":{"remote_ip":"PROXY","method":"GET","uri":"PATH","headers":{"X-Forwarded-For":["CLIENT"]}},"status":STATUS}"#,
        r#"{"remote_addr":"CLIENT","request":REQUEST,"status":"STATUS","http_x_forwarded_for":""}"#,
        r#"{"ClientHost":"CLIENT","RequestMethod":"GET","RequestPath":"PATH","DownstreamStatus":STATUS}"#,
        r#"{"ClientIP":"CLIENT","ClientRequestMethod":"GET","ClientRequestURI":"PATH","EdgeResponseStatus":STATUS.0}"#,
        r#"{"httpRequest":{"remoteIp":"CLIENT","requestMethod":"GET","requestUrl":"https://example.orgPATH","status":STATUS}}"#,
        r#"{"log":"CLIENT - - TIME \"GET PATH HTTP/1.1\" STATUS 5\n","stream":"stdout"}"#,
    ];
    let misread = layouts.into_iter().filter(|layout| !are_the_visits(log_of(layout).as_bytes()));
    assert_eq!(Vec::from_iter(misread), [""; 0]);
}

#[test]
fn plain_and_gzipped_logs_may_be_joined_in_any_order() {
    let log = log_of(COMMON);
    let (start, end) = log.split_at(log.find("192.0.2.3").unwrap());
    for joined in [
        [start.into(), gzip(end.as_bytes())].concat(),
        [start.trim_end().into(), gzip(end.as_bytes())].concat(),
        [gzip(start.as_bytes()), end.into()].concat(),
        // A log that is emptied while its server runs starts with a hole.
        [vec![0; 100_000], log.trim_start().into()].concat(),
    ] {
        assert!(are_the_visits(&joined), "{:?}", users(&joined));
    }
}

#[test]
fn a_download_in_ranges_counts_once() {
    let line = |client: u8, name: &str, status: u16| {
        format!("192.0.2.{client} - - [10/Oct/2025] \"GET /{name} HTTP/1.1\" {status} 5\n")
    };
    let resumed = line(1, "b", 200) + &line(1, "b", 206).repeat(30) + &line(1, "b", 200);
    assert_eq!(users(resumed.as_bytes()).unwrap(), [["b", "b"]]);
    let resumed_elsewhere = line(1, "b", 200) + &line(2, "b", 206).repeat(30);
    assert_eq!(users(resumed_elsewhere.as_bytes()).unwrap(), [["b"]]);
    let streamed = (line(1, "b", 206) + &line(2, "b", 206)).repeat(30) + &line(3, "b", 200);
    assert_eq!(users(streamed.as_bytes()).unwrap(), [["b"]; 3]);
}

#[test]
fn a_format_that_cannot_be_read_is_named() {
    let one_line = log_of(COMMON).replace('\n', " ").repeat(5000);
    let mut cases = vec![
        (one_line.clone().into_bytes(), "line 1 is longer than"),
        (gzip(one_line.as_bytes()), "line 1 is longer than"),
        (["b,1\n".repeat(2000), one_line].concat().into(), "line 2001 is longer than"),
        (b"\x28\xb5\x2f\xfd\x04".into(), "zstd"),
        (b"BZh91AY&SY\x01".into(), "bzip2"),
        ([log_of(COMMON).as_bytes(), b"\xfd7zXZ\0\0"].concat(), "xz"),
    ];
    for (layout, name) in [
        (
            r#"https 2025-10-10T13:55:36Z app/a/1 CLIENT:1 PROXY:80 0 0 0 200 200 34 366 REQUEST "curl""#,
            "load balancer",
        ),
        (
            "Oct 10 13:55:36 h haproxy[1]: CLIENT:1 TIME in a/b 1/0/3/6/9 200 5 - - ---- 1/1/1/1/0 0/0 REQUEST",
            "HAProxy",
        ),
        (
            "1760104536.1 5 CLIENT TCP_MISS/200 5 GET http://example.orgPATH - DIRECT/PROXY -",
            "Squid",
        ),
        (
            "2025/10/10 13:55:36 [error] 7#7: *1 open() failed, client: CLIENT, request: REQUEST",
            "error log",
        ),
        (
            "#Fields: c-ip cs-method cs-uri-stem\nCLIENT GET PATH",
            "no field for the status, such as \"sc-status\"",
        ),
        (r#"{"who":"CLIENT","what":"PATH"}"#, "JSON"),
        (r#"[{"ip":"CLIENT","path":"PATH"}]"#, "JSON array"),
        ("#Fields: c-ip cs-method cs-uri-stem sc-status\nCLIENT;GET;PATH;STATUS;5", "W3C"),
        ("CLIENT|REQUEST|STATUS", "a layout that cannot be read"),
        (
            "2025-10-10 13:55:36 PROXY GET /b - 443 - CLIENT STATUS 0",
            "a layout that cannot be read",
        ),
    ] {
        cases.push((log_of(layout).into(), name));
    }
    let mut unnamed = Vec::new();
    for (bytes, name) in cases {
        let as_prior = Prior::from_table(&bytes, &files()).err().map(|error| error.0);
        for error in [users(&bytes).err(), as_prior] {
            if !error.as_ref().is_some_and(|error| error.contains(name)) {
                unnamed.push((name, error));
            }
        }
    }
    assert_eq!(unnamed, []);
}
