//! Asking a proxy for a connection to a site's host: by SOCKS 5 (RFC 1928 and 1929), or by HTTP's
//! `CONNECT`. Nothing that a proxy says is put on the user's screen.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rand::RngExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Credentials, Kind, Proxy};
use crate::{Address, Error, system_rng};

const SOCKS_VERSION: u8 = 5;
const NO_PASSWORD: u8 = 0;
const PASSWORD: u8 = 2;
const PASSWORD_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;
const MAX_HTTP_HEAD_BYTES: usize = 16 << 10;

/// Opens the connections of one query.
pub(crate) struct Tunnels(Proxy);

impl Tunnels {
    /// Tor keeps connections with different SOCKS credentials on different circuits.
    pub fn new(proxy: &Proxy) -> Result<Self, Error> {
        let mut proxy = proxy.clone();
        if proxy.kind == Kind::Socks && proxy.credentials.is_none() {
            let words: [u128; 2] = system_rng()?.random();
            let [user, password] = words.map(|word| format!("{word:032x}").into_bytes());
            proxy.credentials = Some(Credentials { user, password });
        }
        Ok(Self(proxy))
    }

    pub async fn open(&self, to: &Address, limit: Duration) -> Result<TcpStream, Error> {
        let Proxy { kind, authority, credentials } = &self.0;
        let open = async {
            let mut stream = TcpStream::connect(authority).await?;
            stream.set_nodelay(true)?;
            match credentials {
                Some(credentials) if *kind == Kind::Socks => {
                    socks(&mut stream, to, credentials).await?;
                }
                _ => http_connect(&mut stream, to, credentials.as_ref()).await?,
            }
            io::Result::Ok(stream)
        };
        let cause = match tokio::time::timeout(limit, open).await {
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) if error.kind() == ErrorKind::UnexpectedEof => "it hung up".to_owned(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("it gave no connection within {limit:?}"),
        };
        let (host, proxy) = (to.authority(), &self.0);
        Err(Error::Proxy(format!("cannot reach {host} through the proxy {proxy}: {cause}")))
    }
}

async fn socks(
    proxy: &mut (impl AsyncRead + AsyncWrite + Unpin),
    to: &Address,
    Credentials { user, password }: &Credentials,
) -> io::Result<()> {
    let foreign = || io::Error::other("it does not speak SOCKS 5");
    let counted = |bytes: &[u8]| [&[bytes.len() as u8], bytes].concat();
    proxy.write_all(&[SOCKS_VERSION, 2, PASSWORD, NO_PASSWORD]).await?;
    match proxy.read_u16().await?.to_be_bytes() {
        [SOCKS_VERSION, NO_PASSWORD] => {}
        [SOCKS_VERSION, PASSWORD] => {
            let login = [vec![PASSWORD_VERSION], counted(user), counted(password)];
            proxy.write_all(&login.concat()).await?;
            if proxy.read_u16().await?.to_be_bytes()[1] != 0 {
                return Err(io::Error::other(NEEDS_PASSWORD));
            }
        }
        [SOCKS_VERSION, _] => return Err(io::Error::other("it wants an unsupported login")),
        _ => return Err(foreign()),
    }

    let (form, host) = match to.host().parse() {
        Ok(IpAddr::V4(ip)) => (IPV4, ip.octets().to_vec()),
        Ok(IpAddr::V6(ip)) => (IPV6, ip.octets().to_vec()),
        Err(_) => (NAME, counted(to.host().as_bytes())),
    };
    let request = [&[SOCKS_VERSION, CONNECT, 0, form][..], &host, &to.port().to_be_bytes()];
    proxy.write_all(&request.concat()).await?;
    let own_address_bytes = match proxy.read_u32().await?.to_be_bytes() {
        [SOCKS_VERSION, 0, _, IPV4] => 4,
        [SOCKS_VERSION, 0, _, IPV6] => 16,
        [SOCKS_VERSION, 0, _, NAME] => proxy.read_u8().await?.into(),
        [SOCKS_VERSION, code @ 1..=u8::MAX, ..] => {
            return Err(io::Error::other(socks_failure(code)));
        }
        _ => return Err(foreign()),
    };
    proxy.read_exact(&mut vec![0; own_address_bytes + size_of::<u16>()]).await.map(drop)
}

const NEEDS_PASSWORD: &str = "it wants a user and a password, or others than were given";

fn socks_failure(code: u8) -> String {
    match code {
        2 => "its rules do not allow that".to_owned(),
        3 | 4 | 6 => "it cannot find or reach the host".to_owned(),
        5 => "the host refused the connection".to_owned(),
        _ => format!("it failed with code {code}"),
    }
}

async fn http_connect(
    proxy: &mut (impl AsyncRead + AsyncWrite + Unpin),
    to: &Address,
    credentials: Option<&Credentials>,
) -> io::Result<()> {
    let login = credentials.map_or(String::new(), |Credentials { user, password }| {
        let pair = BASE64_STANDARD.encode([user, &b":"[..], password].concat());
        format!("Proxy-Authorization: Basic {pair}\r\n")
    });
    let host = to.authority();
    let request = format!("CONNECT {host} HTTP/1.1\r\nHost: {host}\r\n{login}\r\n");
    proxy.write_all(request.as_bytes()).await?;

    // A byte at a time, so that none of the host's are taken.
    let foreign = || io::Error::other("it does not speak HTTP");
    let mut head = Vec::new();
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        head.push(proxy.read_u8().await?);
        if head.len() > MAX_HTTP_HEAD_BYTES || head[0] != b'H' {
            return Err(foreign());
        }
    }
    let status = String::from_utf8_lossy(&head).split_whitespace().nth(1).map(str::parse::<u16>);
    match status.and_then(Result::ok).ok_or_else(foreign)? {
        200..300 => Ok(()),
        401 | 407 => Err(io::Error::other(NEEDS_PASSWORD)),
        status => Err(io::Error::other(format!("it answered with status {status}"))),
    }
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
        let (mut sent, login) = (Vec::new(), "Aladdin:open%20sesame".parse().unwrap());
        let mut proxy = tokio::io::join(&mut reply, &mut sent);
        let result = match kind {
            Kind::Socks => socks(&mut proxy, &to, &login).await,
            Kind::Http => http_connect(&mut proxy, &to, Some(&login)).await,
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
