use std::collections::HashSet;
use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex};

use crate::Site;
use crate::host::{Trick, listen};
use crate::socks::{Conduct, Socks, relay};
use crate::support::Ran;

#[test]
fn the_proxy_resolves_the_name_and_each_query_has_credentials_of_its_own() {
    let site = Site::uniform(20, 100);
    let socks = Socks::new(site.host.port);
    let set = site.set_of("0000", "");
    let other = (0..20).map(|n| format!("{n:04}")).find(|name| !set.contains(name)).unwrap();
    let onion = format!("lwpir+http://{}@made-up.onion/site", site.fingerprint);
    let fetch = format!("fetch {onion} 0000 {other} --leakage 1/8 -o both/ --force --keep 0");
    site.sandbox.run(&format!("{fetch} --proxy {}", socks.url)).succeeds();
    Ran::of(site.sandbox.command(&fetch).env("ALL_PROXY", &socks.url)).succeeds();
    assert_eq!(site.sandbox.entries("both"), ["0000", &other]);

    let seen = socks.seen();
    assert!(seen.len() >= 4);
    assert!(seen.iter().all(|connection| connection.host == "made-up.onion"));
    assert_eq!(socks.distinct_logins(), seen.len());
}

#[test]
fn a_download_outlasts_a_circuit_that_fails() {
    let site = Site::uniform(10, 1000);
    let socks = Socks::with(site.host.port, Conduct::Codes(&[0, 4]));
    site.host.play("data", Trick::Cut(6000));
    site.check_fetch("client", "0000", &format!("--proxy {}", socks.url));
    assert_eq!(socks.seen().len(), 3);
}

#[test]
fn no_connection_is_made_past_a_proxy_that_fails() {
    let site = Site::uniform(10, 100);
    let hangs_up = listen(|_| None);
    let list = format!("list {} --json", site.address());
    for scheme in ["socks5h", "http"] {
        let url = format!("{scheme}://me:secret@127.0.0.1:{hangs_up}");
        for ran in [
            site.sandbox.run(&format!("{list} --proxy {url}")),
            Ran::of(site.sandbox.command(&list).env("http_proxy", &url)),
        ] {
            assert!(!ran.fails("through the proxy").fails("\"proxy\"").stderr.contains("secret"));
        }
    }
    let unsupported = format!("socks4://me:secret@127.0.0.1:{hangs_up}");
    let ran = site.sandbox.run(&format!("{list} --proxy {unsupported}")).exits(2, "not supported");
    assert!(!ran.stderr.contains("secret"));
    let with_variable = || {
        let mut command = site.sandbox.command(&list);
        command.env("all_proxy", &unsupported);
        command
    };
    Ran::of(&mut with_variable()).fails("cannot use $all_proxy");
    assert!(site.host.requests().is_empty());
    Ran::of(with_variable().env("no_proxy", "127.0.0.1")).succeeds();
}

#[test]
fn a_daemon_takes_no_proxy_and_an_onion_host_needs_one() {
    let site = Site::uniform(10, 100);
    let daemon = site.sandbox.serve("");
    let socks = Socks::new(site.host.port);
    site.sandbox.run(&format!("list {daemon} --proxy {}", socks.url)).fails("over UDP");
    Ran::of(site.sandbox.command(&format!("list {daemon}")).env("all_proxy", &socks.url))
        .succeeds();
    assert!(socks.seen().is_empty());

    // Making a client opens no connection, so a broken guard would look no name up either.
    let onion = format!("lwpir+http://{}@made-up.onion", site.fingerprint).parse().unwrap();
    if lwpir_client::Proxy::from_environment(&onion).is_ok_and(|proxy| proxy.is_none()) {
        let state = lwpir_client::State::danger_in_memory();
        let error = lwpir_client::Client::new(onion, state, Default::default()).unwrap_err();
        assert!(error.to_string().contains("needs Tor"));
    }
}

#[test]
fn an_onion_name_goes_to_the_socks_proxy_when_there_is_an_http_one_too() {
    let site = Site::uniform(10, 100);
    let socks = Socks::new(site.host.port);
    let http = HttpProxy::new(site.host.port, &[]);
    for variable in ["HTTP_PROXY", "http_proxy"] {
        let line = format!("list lwpir+http://{}@made-up.onion/site", site.fingerprint);
        let mut list = site.sandbox.command(&line);
        Ran::of(list.env(variable, &http.url).env("ALL_PROXY", &socks.url)).succeeds();
    }
    assert_eq!(*http.heads.lock().unwrap(), [""; 0]);
    assert_eq!(socks.seen().len(), 2);
}

#[test]
fn each_query_asks_an_http_proxy_for_a_circuit_of_its_own() {
    let site = Site::uniform(10, 100);
    let http = HttpProxy::new(site.host.port, &[]);
    for _ in 0..3 {
        site.check_fetch("client", "0000", &format!("--proxy {}", http.url));
    }
    let heads = http.heads.lock().unwrap();
    let lines = heads.iter().flat_map(|head| head.lines());
    let tokens = lines.filter(|line| line.starts_with("X-Tor-Stream-Isolation: "));
    assert_eq!(HashSet::<_>::from_iter(tokens).len(), 3);
    assert!(site.host.requests().iter().all(|head| !head.contains("Isolation")));
}

#[test]
fn a_proxy_s_first_failures_are_tried_again_on_other_circuits() {
    let site = Site::uniform(10, 100);
    let socks = Socks::with(site.host.port, Conduct::Codes(&[0xf2, 1]));
    site.check_fetch("client", "0000", &format!("--proxy {}", socks.url));
    assert_eq!(socks.distinct_logins(), 3);

    let http = HttpProxy::new(site.host.port, &[503, 504]);
    site.check_fetch("client", "0000", &format!("--proxy {}", http.url));
}

#[test]
fn tor_s_errors_are_named_and_only_those_that_may_pass_are_tried_again() {
    let site = Site::uniform(10, 100);
    for (codes, words, tries) in [
        (&[0xf2; 9], "introduction", 4),
        (&[0xf4; 9], "client key", 1),
        (&[0xf6; 9], "not a valid onion address", 1),
    ] {
        let socks = Socks::with(site.host.port, Conduct::Codes(codes));
        site.fetch("client", &format!("0000 --proxy {}", socks.url)).fails(words);
        assert_eq!(socks.seen().len(), tries);
    }
}

#[test]
fn a_proxy_that_prefers_passwords_is_used_without_one_unless_the_user_gave_one() {
    let site = Site::uniform(10, 100);
    let socks = Socks::with(site.host.port, Conduct::RefusesLogins);
    site.check_fetch("client", "0000", &format!("--proxy {}", socks.url));
    let with_login = socks.url.replace("://", "://me:wrong@");
    site.fetch("client", &format!("0000 --proxy {with_login}")).fails("a password");
}

/// A proxy for `CONNECT` that leads to one port of loopback, whatever it is asked for.
struct HttpProxy {
    url: String,
    heads: Arc<Mutex<Vec<String>>>,
}

impl HttpProxy {
    /// Its first connections fail with these `statuses`.
    fn new(port: u16, statuses: &'static [u16]) -> Self {
        let heads = Arc::<Mutex<Vec<String>>>::default();
        let log = Arc::clone(&heads);
        let own = listen(move |client| {
            let mut reader = BufReader::new(&client);
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                reader.read_line(&mut head).ok().filter(|&bytes| bytes > 0)?;
            }
            let status = *statuses.get(log.lock().unwrap().len()).unwrap_or(&200);
            log.lock().unwrap().push(head);
            (&client).write_all(format!("HTTP/1.0 {status} X\r\n\r\n").as_bytes()).ok()?;
            if status == 200 { relay(&client, port) } else { None }
        });
        Self { url: format!("http://127.0.0.1:{own}"), heads }
    }
}
