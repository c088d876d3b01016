//! SOCKS 5, by RFC 1928 and 1929.

use std::net::IpAddr;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::Credentials;
use super::failure::Failure;
use crate::Address;

const VERSION: u8 = 5;
const NO_PASSWORD: u8 = 0;
const PASSWORD: u8 = 2;
const PASSWORD_VERSION: u8 = 1;
const CONNECT: u8 = 1;
const SUCCEEDED: u8 = 0;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

pub(super) async fn connect(
    proxy: &mut (impl AsyncRead + AsyncWrite + Unpin),
    to: &Address,
    login: Option<&Credentials>,
) -> Result<(), Failure> {
    log_in(proxy, login).await?;
    let (form, host) = match to.host().parse() {
        Ok(IpAddr::V4(ip)) => (IPV4, ip.octets().to_vec()),
        Ok(IpAddr::V6(ip)) => (IPV6, ip.octets().to_vec()),
        // The proxy looks a name up, so that no resolver near the user learns it.
        Err(_) => (NAME, counted(to.host().as_bytes())),
    };
    let request = [&[VERSION, CONNECT, 0, form][..], &host, &to.port().to_be_bytes()];
    proxy.write_all(&request.concat()).await?;
    let own_address_bytes = match proxy.read_u32().await?.to_be_bytes() {
        [VERSION, SUCCEEDED, _, IPV4] => 4,
        [VERSION, SUCCEEDED, _, IPV6] => 16,
        [VERSION, SUCCEEDED, _, NAME] => proxy.read_u8().await?.into(),
        [VERSION, code @ 1..=u8::MAX, ..] => return Err(failure_of(code)),
        _ => return Err(foreign()),
    };
    proxy.read_exact(&mut vec![0; own_address_bytes + size_of::<u16>()]).await?;
    Ok(())
}

async fn log_in(
    proxy: &mut (impl AsyncRead + AsyncWrite + Unpin),
    login: Option<&Credentials>,
) -> Result<(), Failure> {
    let methods: &[u8] = if login.is_some() { &[PASSWORD, NO_PASSWORD] } else { &[NO_PASSWORD] };
    proxy.write_all(&[vec![VERSION], counted(methods)].concat()).await?;
    match (proxy.read_u16().await?.to_be_bytes(), login) {
        ([VERSION, NO_PASSWORD], _) => Ok(()),
        ([VERSION, PASSWORD], Some(Credentials { user, password })) => {
            let message = [vec![PASSWORD_VERSION], counted(user), counted(password)];
            proxy.write_all(&message.concat()).await?;
            match proxy.read_u16().await?.to_be_bytes() {
                [_, SUCCEEDED] => Ok(()),
                _ => Err(Failure::Login),
            }
        }
        ([VERSION, _], Some(_)) => Err(Failure::lasting("it wants an unsupported login")),
        ([VERSION, _], None) => Err(Failure::Login),
        _ => Err(foreign()),
    }
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len() as u8], bytes].concat()
}

fn foreign() -> Failure {
    Failure::lasting("it does not speak SOCKS 5")
}

/// The codes from 0xf0 on are Tor's, for a `SocksPort` with the flag `ExtendedErrors`.
fn failure_of(code: u8) -> Failure {
    match code {
        1 => Failure::passing("it failed, and did not say why"),
        2 => Failure::lasting("its rules do not allow that"),
        3 | 4 | 6 => Failure::passing("it cannot find or reach the host"),
        // Through Tor, this may be the fault of one exit.
        5 => Failure::passing("the host refused the connection"),
        7 | 8 => Failure::lasting("it does not support this kind of request or address"),
        0xf0 => Failure::passing("Tor cannot find the onion service, which may be offline"),
        0xf1 => Failure::lasting("the onion service's descriptor is invalid"),
        0xf2 => Failure::passing("the introduction to the onion service failed; it may be offline"),
        0xf3 => Failure::passing("the rendezvous with the onion service failed"),
        0xf4 => Failure::lasting("the onion service needs a client key, and Tor has none for it"),
        0xf5 => Failure::lasting("the onion service does not accept the client key that Tor has"),
        0xf6 => Failure::lasting("that is not a valid onion address; check it for typos"),
        0xf7 => Failure::passing("the introduction to the onion service timed out"),
        _ => Failure::Lasting(format!("it failed with code {code}")),
    }
}
