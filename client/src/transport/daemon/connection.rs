//! One QUIC connection, on a socket of its own.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use lwpir_protocol::internal::{Control, Frame, FrameError, FrameReader, Request, Version, quic};
use lwpir_protocol::{Address, Close, Refusal};
use quinn::{ClientConfig, ConnectionError, ReadError, RecvStream, TransportErrorCode, WriteError};
use tokio::time::{Instant, timeout};

use crate::transport::addresses;
use crate::{Error, Settings};

/// TLS's `access_denied`, which the check of a pin raises.
const ACCESS_DENIED: u8 = 49;
/// A pinned server needs no name. This one tells an observer no more than the ALPN does.
const PINNED_SERVER_NAME: &str = "lwpir";
const MAX_TIME_TO_CLOSE: Duration = Duration::from_millis(20);
/// A lost packet holds the stream up until it is repeated, which can take several round trips.
const ROUND_TRIPS_OF_SILENCE: u32 = 4;
/// A round trip of 47 ms or more gets the widest window.
const WINDOW_BYTES_FOR_A_SECOND: f64 = (1u64 << 30) as f64;
const PACKETS_AT_ONCE: usize = 64;

#[derive(Clone)]
pub(super) struct Connection {
    quic: quinn::Connection,
    timeout: Duration,
    max_wait: Duration,
}

impl Connection {
    pub async fn open(
        address: &Address,
        config: &ClientConfig,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let Settings { timeout, max_wait, .. } = *settings;
        let sockets = addresses::look_up(address, timeout).await;
        let action = format!("look up {}", address.host());
        let sockets = sockets.map_err(|cause| Error::Io { action, cause })?;
        let connect = |socket| handshake(address, socket, config);
        let quic = addresses::first_to_connect(&sockets, settings.handshake_time(), connect).await;
        let quic =
            quic.map_err(|error| error.unwrap_or(Error::Unreachable(address.authority())))?;
        Ok(Self { quic, timeout, max_wait })
    }

    pub async fn ask(&self, request: &Request, protocol: Version) -> Result<IncomingReply, Error> {
        let send = async {
            let (mut send, stream) = self.quic.open_bi().await.map_err(lost)?;
            match send.write_all(&request.encode(protocol)).await {
                Err(WriteError::ConnectionLost(error)) => return Err(lost(error)),
                // A server that stops reading says why in its reply.
                _ => drop(send.finish()),
            }
            Ok(stream)
        };
        let stream = self.unless_silent(send).await??;
        Ok(IncomingReply {
            connection: self.clone(),
            stream,
            frames: FrameReader::new(protocol),
            packets: VecDeque::new(),
            peeked: None,
        })
    }

    /// Lets the server send up to `bytes` ahead of the reading, as a long link needs.
    pub fn expect(&self, bytes: u64) {
        // On a short link, a wider window would only fill memory while the disk catches up.
        let useful = self.quic.rtt().as_secs_f64() * WINDOW_BYTES_FOR_A_SECOND;
        let bytes = bytes.min(useful as u64);
        let window = bytes.clamp(quic::FIRST_WINDOW_BYTES.into(), quic::MAX_WINDOW_BYTES.into());
        self.quic.set_receive_window((window as u32).into());
    }

    /// Waits for `work` for as long as the server keeps sending. Data that has come out of order
    /// counts, and a long round trip earns more time. Mere acknowledgements do not count.
    async fn unless_silent<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        let mut work = std::pin::pin!(work);
        let started = Instant::now();
        // Most waits are short, and need no look at the connection.
        if let Ok(done) = timeout(self.timeout / 10, &mut work).await {
            return Ok(done);
        }
        let mut frames = self.quic.stats().frame_rx.stream;
        let mut heard = started;
        loop {
            if let Ok(done) = timeout(self.timeout / 10, &mut work).await {
                return Ok(done);
            }
            let stats = self.quic.stats();
            if stats.frame_rx.stream > frames {
                frames = stats.frame_rx.stream;
                heard = Instant::now();
            }
            let allowed = self.timeout.saturating_add(ROUND_TRIPS_OF_SILENCE * stats.path.rtt);
            if heard.elapsed() >= allowed {
                return Err(Error::Silent(self.timeout));
            } else if started.elapsed() > self.max_wait.max(self.timeout.saturating_mul(2)) {
                return Err(Error::TooSlow(self.max_wait));
            }
        }
    }

    /// Closes in the same way whatever happened, and returns the UDP payload received. It waits for
    /// the closing packet to leave, or else the work that follows could delay it and show.
    pub async fn close(self) -> u64 {
        let before = self.quic.stats();
        let is_open = self.quic.close_reason().is_none();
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
        // QUIC ends a connection at the shorter of the two ends' idle times, which may be before
        // the user's timeout. So that is a cut like any other, and a new connection follows.
        _ => Error::CutOff,
    }
}

/// The frames that answer one request.
pub(super) struct IncomingReply {
    connection: Connection,
    stream: RecvStream,
    frames: FrameReader,
    /// What has arrived, and is not read yet.
    packets: VecDeque<Bytes>,
    /// What ended the last run of data.
    peeked: Option<Result<Frame, FrameError>>,
}

impl IncomingReply {
    /// The next frame. A refusal, silence, or the end of the stream is an error.
    pub async fn next(&mut self) -> Result<Frame, Error> {
        loop {
            match self.arrived_frame() {
                Some(Ok(Frame::Control(Control::Refused(refusal)))) => return Err(refusal.into()),
                Some(frame) => return frame.map_err(|error| Error::Protocol(error.to_string())),
                None => self.wait_for_packets().await?,
            }
        }
    }

    /// `first`, and some of the data that has arrived right behind it. Taking packets one by one
    /// would cost too much in timers and locks.
    pub fn data_from(&mut self, first: Bytes) -> Vec<Bytes> {
        let mut data = Vec::with_capacity(PACKETS_AT_ONCE);
        data.push(first);
        while data.len() < PACKETS_AT_ONCE {
            match self.arrived_frame() {
                Some(Ok(Frame::Data(more))) => data.push(more),
                other => {
                    self.peeked = other;
                    break;
                }
            }
        }
        data
    }

    fn arrived_frame(&mut self) -> Option<Result<Frame, FrameError>> {
        let mut frame = self.peeked.take();
        while frame.is_none() {
            frame = self.frames.read(self.packets.front_mut()?).transpose();
            self.packets.pop_front_if(|packet| packet.is_empty());
        }
        frame
    }

    async fn wait_for_packets(&mut self) -> Result<(), Error> {
        let mut packets = [const { Bytes::new() }; PACKETS_AT_ONCE];
        let read = self.stream.read_chunks(&mut packets);
        let count = match self.connection.unless_silent(read).await? {
            Ok(Some(count)) => count,
            Err(ReadError::ConnectionLost(error)) => return Err(lost(error)),
            _ => return Err(Error::CutOff),
        };
        self.packets.extend(packets.into_iter().take(count));
        Ok(())
    }
}

pub(super) fn out_of_turn() -> Error {
    Error::Protocol("it sent a message out of turn".to_owned())
}
