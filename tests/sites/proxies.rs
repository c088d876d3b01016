use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};

use crate::Site;
use crate::host::{Trick, listen};
use crate::support::Ran;

/// A SOCKS proxy that leads to one port of loopback, whatever it is asked for.
struct Socks {
    url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

/// The credentials and the host of one connection.
type Seen = (Vec<u8>, String);

impl Socks {
    fn new(port: u16) -> Self {
        Self::failing_at(port, None)
    }

    /// It finds no way to the host for the connection with the number `failure`, counted from 1.
    fn failing_at(port: u16, failure: Option<usize>) -> Self {
        let seen = Arc::<Mutex<Vec<_>>>::default();
        let log = Arc::clone(&seen);
        let own = listen(move |client| {
            let read = |count: u8| {
                let mut bytes = vec![0; count.into()];
                (&client).read_exact(&mut bytes).ok().map(|()| bytes)
            };
            let counted = || read(read(1)?[0]);
            read(1).and_then(|_| counted()).filter(|methods| methods.contains(&2))?;
            (&client).write_all(&[5, 2]).ok()?;
            let credentials = [read(1)?, counted()?, counted()?].concat();
            (&client).write_all(&[1, 0]).ok()?;
            let host = if read(4)?[3] == 3 { counted()? } else { read(4)? };
            log.lock().unwrap().push((credentials, String::from_utf8_lossy(&host).into()));
            read(2)?;
            let code = if failure == Some(log.lock().unwrap().len()) { 4 } else { 0 };
            (&client).write_all(&[5, code, 0, 1, 0, 0, 0, 0, 0, 0]).ok().filter(|()| code == 0)?;
            let server = TcpStream::connect(("127.0.0.1", port)).ok()?;
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    let _ = io::copy(&mut &server, &mut &client);
                    client.shutdown(Shutdown::Write)
                });
                let _ = io::copy(&mut &client, &mut &server);
                server.shutdown(Shutdown::Both).ok()
            })
        });
        Self { url: format!("socks5h://127.0.0.1:{own}"), seen }
    }
}

#[test]
fn the_proxy_resolves_the_name_and_each_query_has_credentials_of_its_own() {
    let site = Site::uniform(20, 100);
    let (socks, set) = (Socks::new(site.host.port), site.set_of("0000", ""));
    let other = (0..20).map(|n| format!("{n:04}")).find(|name| !set.contains(name)).unwrap();
    let onion = format!("lwpir+http://{}@made-up.onion/site", site.fingerprint);
    let fetch = format!("fetch {onion} 0000 {other} --leakage 1/8 -o both/ --force --keep 0");
    site.sandbox.run(&format!("{fetch} --proxy {}", socks.url)).succeeds();
    Ran::of(site.sandbox.command(&fetch).env("ALL_PROXY", &socks.url)).succeeds();
    assert_eq!(site.sandbox.entries("both"), ["0000", &other]);

    let seen = socks.seen.lock().unwrap();
    assert!(seen.len() >= 4 && seen.iter().all(|(_, host)| host == "made-up.onion"));
    assert_eq!(HashSet::<_>::from_iter(seen.iter().map(|(login, _)| login)).len(), seen.len());
}

#[test]
fn a_download_outlasts_a_circuit_that_fails() {
    let site = Site::uniform(10, 1000);
    let socks = Socks::failing_at(site.host.port, Some(2));
    site.host.play("data", Trick::Cut(6000));
    site.check_fetch("client", "0000", &format!("--proxy {}", socks.url));
    assert_eq!(socks.seen.lock().unwrap().len(), 3);
}

#[test]
fn no_connection_is_made_past_a_proxy_that_fails() {
    let site = Site::uniform(10, 100);
    let (hangs_up, list) = (listen(|_| None), format!("list {} --json", site.address()));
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
    let (daemon, socks) = (site.sandbox.serve(""), Socks::new(site.host.port));
    site.sandbox.run(&format!("list {daemon} --proxy {}", socks.url)).fails("over UDP");
    Ran::of(site.sandbox.command(&format!("list {daemon}")).env("all_proxy", &socks.url))
        .succeeds();
    assert!(socks.seen.lock().unwrap().is_empty());

    // Making a client opens no connection, so a broken guard would look no name up either.
    let onion = format!("lwpir+http://{}@made-up.onion", site.fingerprint).parse().unwrap();
    if lwpir_client::Proxy::from_environment(&onion).is_ok_and(|proxy| proxy.is_none()) {
        let state = lwpir_client::State::danger_in_memory();
        let error = lwpir_client::Client::new(onion, state, Default::default()).unwrap_err();
        assert!(error.to_string().contains("needs Tor"));
    }
}
