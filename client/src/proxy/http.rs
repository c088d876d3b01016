//! HTTP's `CONNECT`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::Credentials;
use super::failure::Failure;
use crate::Address;

const MAX_HEAD_BYTES: usize = 16 << 10;

/// Tor picks a circuit by `isolation`, and other proxies ignore it. The host never sees it.
pub(super) async fn connect(
    proxy: &mut (impl AsyncRead + AsyncWrite + Unpin),
    to: &Address,
    login: Option<&Credentials>,
    isolation: &str,
) -> Result<(), Failure> {
    let host = to.authority();
    let mut request = format!("CONNECT {host} HTTP/1.1\r\nHost: {host}\r\n");
    request += &format!("X-Tor-Stream-Isolation: {isolation}\r\n");
    if let Some(Credentials { user, password }) = login {
        let pair = BASE64_STANDARD.encode([user, &b":"[..], password].concat());
        request += &format!("Proxy-Authorization: Basic {pair}\r\n");
    }
    request += "\r\n";
    proxy.write_all(request.as_bytes()).await?;

    match read_status(proxy).await? {
        200..300 => Ok(()),
        401 | 407 => Err(Failure::Login),
        // Tor says 404 of a name that one exit could not look up.
        status @ (404 | 408 | 429 | 500 | 502..=504) => Err(Failure::Passing(answered(status))),
        status => Err(Failure::Lasting(answered(status))),
    }
}

async fn read_status(proxy: &mut (impl AsyncRead + Unpin)) -> Result<u16, Failure> {
    let foreign = || Failure::lasting("it does not speak HTTP");
    let mut head = Vec::new();
    // A byte at a time, so that none of the host's are taken.
    while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") {
        head.push(proxy.read_u8().await?);
        if head.len() > MAX_HEAD_BYTES || head[0] != b'H' {
            return Err(foreign());
        }
    }
    let status = String::from_utf8_lossy(&head).split_whitespace().nth(1).map(str::parse);
    status.and_then(Result::ok).ok_or_else(foreign)
}

fn answered(status: u16) -> String {
    format!("it answered with status {status}")
}
