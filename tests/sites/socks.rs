//! A SOCKS proxy that leads to one port of loopback, whatever it is asked for.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};

use crate::host::listen;

const NO_PASSWORD: u8 = 0;
const PASSWORD: u8 = 2;
const NAME: u8 = 3;

pub struct Socks {
    pub url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

/// What one connection asked for.
#[derive(Clone)]
pub struct Seen {
    login: Vec<u8>,
    pub host: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Conduct {
    /// It takes any login, as Tor does. Its first connections get these reply codes; 0 is success.
    Codes(&'static [u8]),
    /// It picks a login if one is offered, and knows no user. It also serves those who offer none.
    RefusesLogins,
}

impl Socks {
    pub fn new(port: u16) -> Self {
        Self::with(port, Conduct::Codes(&[]))
    }

    pub fn with(port: u16, conduct: Conduct) -> Self {
        let seen = Arc::<Mutex<Vec<_>>>::default();
        let log = Arc::clone(&seen);
        let own = listen(move |client| {
            handshake(&client, conduct, &log)?;
            relay(&client, port)
        });
        Self { url: format!("socks5h://127.0.0.1:{own}"), seen }
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    pub fn distinct_logins(&self) -> usize {
        HashSet::<_>::from_iter(self.seen().into_iter().map(|seen| seen.login)).len()
    }
}

fn handshake(mut client: &TcpStream, conduct: Conduct, log: &Mutex<Vec<Seen>>) -> Option<()> {
    read(client, 1)?;
    let mut login = Vec::new();
    if read_counted(client)?.contains(&PASSWORD) {
        client.write_all(&[5, PASSWORD]).ok()?;
        login = [read(client, 1)?, read_counted(client)?, read_counted(client)?].concat();
        let refuses = conduct == Conduct::RefusesLogins;
        client.write_all(&[1, refuses.into()]).ok().filter(|()| !refuses)?;
    } else {
        client.write_all(&[5, NO_PASSWORD]).ok()?;
    }
    let host = if read(client, 4)?[3] == NAME { read_counted(client)? } else { read(client, 4)? };
    read(client, 2)?;
    let mut log = log.lock().unwrap();
    let code = match conduct {
        Conduct::Codes(codes) => *codes.get(log.len()).unwrap_or(&0),
        Conduct::RefusesLogins => 0,
    };
    log.push(Seen { login, host: String::from_utf8_lossy(&host).into() });
    client.write_all(&[5, code, 0, 1, 0, 0, 0, 0, 0, 0]).ok().filter(|()| code == 0)
}

fn read(mut client: &TcpStream, count: u8) -> Option<Vec<u8>> {
    let mut bytes = vec![0; count.into()];
    client.read_exact(&mut bytes).ok().map(|()| bytes)
}

fn read_counted(client: &TcpStream) -> Option<Vec<u8>> {
    read(client, read(client, 1)?[0])
}

/// Passes bytes between `client` and `port` of loopback, until the client hangs up.
pub fn relay(client: &TcpStream, port: u16) -> Option<()> {
    let server = TcpStream::connect(("127.0.0.1", port)).ok()?;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let _ = io::copy(&mut &server, &mut &*client);
            client.shutdown(Shutdown::Write)
        });
        let _ = io::copy(&mut &*client, &mut &server);
        server.shutdown(Shutdown::Both).ok()
    })
}
