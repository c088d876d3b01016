//! Asking a proxy for a connection to a site's host, and asking again if that may help.
//!
//! hyper-util's connectors cannot stand in for `socks` and `http`. Its SOCKS offers one way to log
//! in and cannot read Tor's errors, and its `CONNECT` hides the status of a refusal.

use std::time::{Duration, Instant};

use rand::RngExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::failure::Failure;
use super::{Credentials, Kind, Proxy, http, socks};
use crate::{Address, Error, system_rng};

/// The pauses before the tries after the first.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(250), Duration::from_millis(500), Duration::from_secs(1)];

/// Opens the connections of one query.
pub(crate) struct Tunnels {
    /// A random word. Tor keeps connections that give it different ones on different circuits.
    isolation: String,
}

impl Tunnels {
    pub fn new() -> Result<Self, Error> {
        Ok(Self { isolation: format!("{:032x}", system_rng()?.random::<u128>()) })
    }

    /// Each try may take `limit`, and none starts after twice that.
    pub async fn open(
        &mut self,
        proxy: &Proxy,
        to: &Address,
        limit: Duration,
    ) -> Result<TcpStream, Error> {
        let started = Instant::now();
        let mut pauses = PAUSES.into_iter();
        loop {
            let failure = match timeout(limit, self.try_once(proxy, to)).await {
                Ok(Ok(stream)) => return Ok(stream),
                Ok(Err(failure)) => failure,
                Err(_) => Failure::Passing(format!("it gave no connection within {limit:?}")),
            };
            let may_pass = matches!(failure, Failure::Passing(_));
            match pauses.next() {
                Some(pause) if may_pass && started.elapsed() < limit.saturating_mul(2) => {
                    tokio::time::sleep(pause).await;
                }
                _ => {
                    let host = to.authority();
                    let cause = format!("cannot reach {host} through the proxy {proxy}: {failure}");
                    return Err(Error::Proxy(cause));
                }
            }
            // The fault may lie with the circuit, so the next try gets another.
            *self = Self::new()?;
        }
    }

    async fn try_once(&self, proxy: &Proxy, to: &Address) -> Result<TcpStream, Failure> {
        let mut stream = connect(proxy).await?;
        match (proxy.kind, proxy.credentials.as_ref()) {
            (Kind::Http, login) => http::connect(&mut stream, to, login, &self.isolation).await?,
            (Kind::Socks, Some(login)) => socks::connect(&mut stream, to, Some(login)).await?,
            (Kind::Socks, None) => {
                match socks::connect(&mut stream, to, Some(&self.made_up_login())).await {
                    // Tor takes any login, so this proxy is another, and has no circuits to mix up.
                    Err(Failure::Login) => {
                        stream = connect(proxy).await?;
                        socks::connect(&mut stream, to, None).await?;
                    }
                    result => result?,
                }
            }
        }
        Ok(stream)
    }

    fn made_up_login(&self) -> Credentials {
        Credentials { user: self.isolation.clone().into(), password: self.isolation.clone().into() }
    }
}

async fn connect(proxy: &Proxy) -> Result<TcpStream, Failure> {
    // A proxy that does not run is reported at once.
    let stream = TcpStream::connect(&proxy.authority).await;
    let stream = stream.map_err(|error| Failure::Lasting(error.to_string()))?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    const SOCKS_REPLY: &[u8] = b"\x05\x02\x01\x00\x05\x00\x00\x03\x02me\x00\x01";
    const HTTP_REPLY: &[u8] = b"HTTP/1.0 200 Connection established\r\nVia: x\r\n\r\n";

    /// What the client sent, and what it left unread of `reply`.
    async fn talk(kind: Kind, mut reply: &[u8]) -> Result<(Vec<u8>, &[u8]), String> {
        let to = format!("lwpir+https://{}@a.onion", "ab".repeat(32)).parse().unwrap();
        let login = "Aladdin:open%20sesame".parse().unwrap();
        let mut sent = Vec::new();
        let mut proxy = tokio::io::join(&mut reply, &mut sent);
        let result = match kind {
            Kind::Socks => socks::connect(&mut proxy, &to, Some(&login)).await,
            Kind::Http => http::connect(&mut proxy, &to, Some(&login), "1f").await,
        };
        result.map(|()| (sent, reply)).map_err(|error| error.to_string())
    }

    #[tokio::test]
    async fn the_proxy_is_given_the_name_and_the_host_s_bytes_are_left() {
        let connect = b"\x05\x01\x00\x03\x07a.onion\x01\xbb";
        let with_login = [&b"\x05\x02\x02\x00\x01\x07Aladdin\x0bopen sesame"[..], connect].concat();
        let without = [&b"\x05\x02\x02\x00"[..], connect].concat();
        // The credentials are the example of RFC 7617.
        let by_http = b"CONNECT a.onion:443 HTTP/1.1\r\nHost: a.onion:443\r\n\
            X-Tor-Stream-Isolation: 1f\r\n\
            Proxy-Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n\r\n";
        for (kind, reply, sent) in [
            (Kind::Socks, SOCKS_REPLY, with_login),
            (Kind::Socks, b"\x05\x00\x05\x00\x00\x01\0\0\0\0\0\0", without),
            (Kind::Http, HTTP_REPLY, by_http.to_vec()),
        ] {
            assert_eq!(talk(kind, &[reply, b"host"].concat()).await, Ok((sent, &b"host"[..])));
        }
    }

    #[tokio::test]
    async fn a_refusal_is_named() {
        for (kind, reply, cause) in [
            (Kind::Socks, &b"\x05\x02\x01\x01"[..], "a password"),
            (Kind::Socks, b"\x05\xff", "unsupported login"),
            (Kind::Socks, b"\x05\x00\x05\x05\x00\x01", "host refused"),
            (Kind::Socks, HTTP_REPLY, "not speak SOCKS"),
            (Kind::Http, b"HTTP/1.1 407 No\r\n\r\n", "a password"),
            (Kind::Http, b"HTTP/1.1 502 \x1b[2J\n\n", "it answered with status 502"),
            (Kind::Http, &[b'H'; 1 << 20], "not speak HTTP"),
        ] {
            assert!(talk(kind, reply).await.unwrap_err().contains(cause), "{cause}");
        }
    }

    #[tokio::test]
    async fn a_cut_reply_fails_and_a_changed_one_does_no_harm() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (kind, reply) in [(Kind::Socks, SOCKS_REPLY), (Kind::Http, HTTP_REPLY)] {
            for length in 0..reply.len() {
                assert!(talk(kind, &reply[..length]).await.is_err());
            }
            for _ in 0..2000 {
                let mut changed = reply.to_vec();
                (0..2).for_each(|_| changed[rng.random_range(0..reply.len())] = rng.random());
                let error = talk(kind, &changed).await.err().unwrap_or_default();
                assert!(!error.contains(char::is_control));
            }
        }
    }
}
