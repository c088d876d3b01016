//! One QUIC connection, on a socket of its own.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use lwpir_protocol::{
    Address, Close, Control, Frame, FrameReader, Refusal, Request, Version, quic,
};
use quinn::{ClientConfig, ConnectionError, ReadError, RecvStream, TransportErrorCode, WriteError};
use tokio::time::{Instant, sleep, timeout};

use crate::{Error, Settings};

/// While no handshake succeeds, a new one starts this often, from a new port and to the host's next
/// address. A load balancer then picks another replica.
const HANDSHAKE_STAGGER: Duration = Duration::from_millis(400);
const MAX_HANDSHAKES: u32 = 4;
/// TLS's `access_denied`, which the check of a pin raises.
const ACCESS_DENIED: u8 = 49;
/// A pinned server needs no name, and this one tells an observer nothing.
const PINNED_SERVER_NAME: &str = "lwpir";
const MAX_TIME_TO_CLOSE: Duration = Duration::from_millis(20);

pub(super) struct Connection {
    quic: quinn::Connection,
    timeout: Duration,
}

impl Connection {
    pub async fn open(
        address: &Address,
        config: &ClientConfig,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let limit = settings.timeout;
        let quic = timeout(limit, race_handshakes(address, config)).await;
        let quic = quic.map_err(|_| Error::Unreachable(address.authority()))??;
        Ok(Self { quic, timeout: limit })
    }

    pub async fn ask(&self, request: &Request, protocol: Version) -> Result<Reply, Error> {
        let send = async {
            let (mut send, stream) = self.quic.open_bi().await.map_err(lost)?;
            match send.write_all(&request.encode(protocol)).await {
                Err(WriteError::ConnectionLost(error)) => return Err(lost(error)),
                // A server that stops reading says why in its reply.
                _ => drop(send.finish()),
            }
            Ok(stream)
        };
        let stream =
            timeout(self.timeout, send).await.map_err(|_| Error::Silent(self.timeout))??;
        Ok(Reply {
            stream,
            frames: FrameReader::new(protocol),
            chunk: Bytes::new(),
            timeout: self.timeout,
        })
    }

    /// Closes in the same way whatever happened, and returns the UDP payload received. It waits for
    /// the closing packet to leave, or else the work that follows could delay it and show.
    pub async fn close(self) -> u64 {
        let (before, is_open) = (self.quic.stats(), self.quic.close_reason().is_none());
        self.quic.close(0u32.into(), b"");
        let deadline = Instant::now() + MAX_TIME_TO_CLOSE;
        while is_open
            && self.quic.stats().udp_tx.datagrams == before.udp_tx.datagrams
            && Instant::now() < deadline
        {
            tokio::task::yield_now().await;
        }
        before.udp_rx.bytes
    }
}

async fn race_handshakes(
    address: &Address,
    config: &ClientConfig,
) -> Result<quinn::Connection, Error> {
    let (host, port) = (address.host(), address.port());
    let sockets: Vec<SocketAddr> = match host.parse::<IpAddr>() {
        Ok(ip) => vec![(ip, port).into()],
        Err(_) => tokio::net::lookup_host((host, port))
            .await
            .map_err(|cause| Error::Io { action: format!("look up {host}"), cause })?
            .collect(),
    };
    let start = |(turn, &socket): (u32, &SocketAddr)| async move {
        if turn > 0 {
            sleep(HANDSHAKE_STAGGER * turn * turn).await;
        }
        handshake(address, socket, config).await
    };
    let mut handshakes: FuturesUnordered<_> =
        (0..MAX_HANDSHAKES).zip(sockets.iter().cycle()).map(start).collect();
    let mut error = Error::Unreachable(address.authority());
    while let Some(result) = handshakes.next().await {
        match result {
            // This machine may lack one address family, and have the other.
            Err(local @ Error::Io { .. }) if sockets.len() > 1 => error = local,
            result => return result,
        }
    }
    Err(error)
}

async fn handshake(
    address: &Address,
    socket: SocketAddr,
    config: &ClientConfig,
) -> Result<quinn::Connection, Error> {
    let local: IpAddr = match socket.ip() {
        ip @ (IpAddr::V4(Ipv4Addr::LOCALHOST) | IpAddr::V6(Ipv6Addr::LOCALHOST)) => ip,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let cannot_connect = |cause| Error::Io { action: format!("connect to {socket}"), cause };
    let endpoint = quic::endpoint((local, 0).into(), None).map_err(cannot_connect)?;
    let is_pinned = address.fingerprint().is_some();
    let name = if is_pinned { PINNED_SERVER_NAME } else { address.host() };
    let connecting = endpoint.connect_with(config.clone(), socket, name);
    match connecting.map_err(|error| cannot_connect(std::io::Error::other(error)))?.await {
        Ok(connection) => Ok(connection),
        Err(ConnectionError::TransportError(error)) if is_pinned => {
            match error.code == TransportErrorCode::crypto(ACCESS_DENIED) {
                true => Err(Error::WrongFingerprint),
                false => Err(Error::Tls(error.reason)),
            }
        }
        Err(ConnectionError::TransportError(error)) => Err(Error::Tls(format!(
            "{}. For a server without a certificate from a CA, use the whole lwpir:// address",
            error.reason
        ))),
        Err(ConnectionError::TimedOut) => Err(Error::Unreachable(address.authority())),
        Err(error) => Err(lost(error)),
    }
}

/// The server's own words are left out: they could hold anything.
fn lost(error: ConnectionError) -> Error {
    match error {
        ConnectionError::ApplicationClosed(close) => {
            Close::from_code(close.error_code).map_or(Error::CutOff, Error::Closed)
        }
        ConnectionError::ConnectionClosed(close) => match close.error_code {
            TransportErrorCode::CONNECTION_REFUSED => Refusal::Busy.into(),
            TransportErrorCode::APPLICATION_ERROR | TransportErrorCode::NO_ERROR => Error::CutOff,
            code => Error::Protocol(format!("{code}; it may not be an lwpir server")),
        },
        _ => Error::CutOff,
    }
}

/// The frames that answer one request.
pub(super) struct Reply {
    stream: RecvStream,
    frames: FrameReader,
    chunk: Bytes,
    timeout: Duration,
}

impl Reply {
    /// The next frame. A refusal, silence, or the end of the stream is an error.
    pub async fn next(&mut self) -> Result<Frame, Error> {
        loop {
            match self.frames.read(&mut self.chunk) {
                Ok(Some(Frame::Control(Control::Refused(refusal)))) => return Err(refusal.into()),
                Ok(Some(frame)) => return Ok(frame),
                Ok(None) => {}
                Err(error) => return Err(Error::Protocol(error.to_string())),
            }
            self.chunk = match timeout(self.timeout, self.stream.read_chunk(usize::MAX, true)).await
            {
                Ok(Ok(Some(chunk))) => chunk.bytes,
                Ok(Err(ReadError::ConnectionLost(ConnectionError::TimedOut))) | Err(_) => {
                    return Err(Error::Silent(self.timeout));
                }
                Ok(Err(ReadError::ConnectionLost(error))) => return Err(lost(error)),
                Ok(_) => return Err(Error::CutOff),
            };
        }
    }
}

pub(super) fn out_of_turn() -> Error {
    Error::Protocol("it sent a message out of turn".to_owned())
}
