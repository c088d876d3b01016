//! One HTTP/1.1 connection to a site's host: direct or through the proxy, and with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::SiteError;
use super::redirect::Origin;
use crate::proxy::Tunnels;
use crate::transport::addresses;
use crate::{Address, Error, Proxy};

/// How one host is reached.
pub(super) struct Route<'a> {
    pub host: &'a Address,
    pub proxy: Option<Proxy>,
    pub tls: Option<&'a TlsConnector>,
    pub timeout: Duration,
}

pub(super) struct Connection {
    pub origin: Origin,
    requests: SendRequest<String>,
    /// It owns the socket, which closes when this is dropped.
    task: JoinSet<Result<(), hyper::Error>>,
}

impl Connection {
    /// It adds the TCP payload that it receives to `received`.
    pub async fn open(
        route: Route<'_>,
        tunnels: &mut Tunnels,
        received: &Arc<AtomicU64>,
    ) -> Result<Self, Error> {
        let Route { host: address, proxy, tls, timeout: limit } = route;
        let stream = match &proxy {
            Some(proxy) => tunnels.open(proxy, address, limit).await?,
            None => connect(address, limit).await?,
        };
        let stream = Counted { stream, received: Arc::clone(received) };
        let Some(tls) = tls else { return Self::over(stream, address).await };
        let name = ServerName::try_from(address.host().to_owned());
        let name = name.map_err(|error| Error::Tls(error.to_string()))?;
        match timeout(limit, tls.connect(name, stream)).await.map_err(|_| Error::Silent(limit))? {
            Ok(stream) => Self::over(stream, address).await,
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                Err(Error::Tls(error.to_string()))
            }
            Err(_) => Err(Error::CutOff),
        }
    }

    async fn over(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        address: &Address,
    ) -> Result<Self, Error> {
        let (requests, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(lost)?;
        let mut task = JoinSet::new();
        task.spawn(connection);
        Ok(Self { origin: Origin::of(address), requests, task })
    }

    pub async fn send(
        &mut self,
        request: Request<String>,
        limit: Duration,
    ) -> Result<Response<Incoming>, Error> {
        let send = async {
            self.requests.ready().await?;
            self.requests.send_request(request).await
        };
        timeout(limit, send).await.map_err(|_| Error::Silent(limit))?.map_err(lost)
    }

    /// Returns once the socket is closed, or else the work that follows could delay that and show.
    pub async fn close(mut self) {
        self.task.shutdown().await;
    }
}

pub(super) fn lost(error: hyper::Error) -> Error {
    match error.is_parse() {
        true => Error::Protocol("its reply is not HTTP".to_owned()),
        false => Error::CutOff,
    }
}

async fn connect(address: &Address, limit: Duration) -> Result<TcpStream, Error> {
    let unreachable = |cause| SiteError::Unreachable { host: address.authority(), cause }.into();
    let sockets = addresses::look_up(address, limit).await.map_err(unreachable)?;
    let connect = async |socket| connect_to(socket).await.map_err(unreachable);
    let stream = addresses::first_to_connect(&sockets, limit, connect).await;
    stream.map_err(|error| error.unwrap_or_else(|| unreachable(io::ErrorKind::TimedOut.into())))
}

async fn connect_to(socket: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(socket).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

struct Counted {
    stream: TcpStream,
    received: Arc<AtomicU64>,
}

impl AsyncRead for Counted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.received.fetch_add((buffer.filled().len() - before) as u64, Ordering::Relaxed);
        result
    }
}

impl AsyncWrite for Counted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
