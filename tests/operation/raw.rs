//! A client that sends what it is told to, and reads only when it is told to.

use bytes::Bytes;
use lwpir_protocol::internal::quic::{self, Trust};
use lwpir_protocol::internal::{
    Control, Frame, FrameReader, Query, Request, Set, Version, Welcome,
};
use lwpir_protocol::{Address, Close, Refusal};
use quinn::{Connection, ConnectionError, RecvStream};

use crate::helpers::{MAX_WAIT, MIB};
use crate::support::Server;

/// Places in the catalog of a server without a scheme.
pub const EXACT: u16 = 1;
pub const POLAR: u16 = 14;

pub struct Raw(pub Connection);

impl Raw {
    pub async fn try_connect(server: &Server) -> Result<Self, ConnectionError> {
        let address: Address = server.address.parse().unwrap();
        let config = quic::client_config(Trust::Pin(address.fingerprint().unwrap()), MAX_WAIT);
        let endpoint = quic::endpoint(([127, 0, 0, 1], 0).into(), None).unwrap();
        let socket = address.authority().parse().unwrap();
        endpoint.connect_with(config.unwrap(), socket, "lwpir").unwrap().await.map(Self)
    }

    pub async fn connect(server: &Server) -> Self {
        Self::try_connect(server).await.unwrap()
    }

    pub async fn send(&self, request: &[u8]) -> Reply {
        let (mut send, stream) = self.0.open_bi().await.unwrap();
        // The server stops reading a request that is too long.
        let _ = send.write_all(request).await;
        Reply::new(stream)
    }

    pub async fn hello(&self) -> Welcome {
        match self.send(&Request::Hello.encode(Version::One)).await.end().await {
            Control::Welcome(welcome) => welcome,
            other => panic!("{other:?}"),
        }
    }

    pub async fn query(&self, files: &[u32], codec: u16) -> Vec<u8> {
        let query = Query::new(self.hello().await.catalog, Set::new(files, u32::MAX), codec, None);
        Request::Query(query).encode(Version::One)
    }

    /// Asks for exact copies, and stops reading once the answer has begun.
    pub async fn begin(&self, files: &[u32]) -> Reply {
        let mut reply = self.send(&self.query(files, EXACT).await).await;
        while reply.data.is_empty() {
            assert_eq!(reply.step().await, None);
        }
        reply
    }

    pub async fn refusal_of(&self, request: &[u8]) -> Refusal {
        match self.send(request).await.end().await {
            Control::Refused(refusal) => refusal,
            other => panic!("{other:?}"),
        }
    }

    pub async fn closed(&self) -> Option<Close> {
        match tokio::time::timeout(MAX_WAIT, self.0.closed()).await.unwrap() {
            ConnectionError::ApplicationClosed(close) => Close::from_code(close.error_code),
            other => panic!("{other:?}"),
        }
    }
}

pub struct Reply {
    stream: RecvStream,
    frames: FrameReader,
    chunk: Bytes,
    data: Vec<u8>,
}

impl Reply {
    pub fn new(stream: RecvStream) -> Self {
        Self {
            stream,
            frames: FrameReader::new(Version::One),
            chunk: Bytes::new(),
            data: Vec::new(),
        }
    }

    /// Reads on to the message that ends the reply.
    pub async fn end(&mut self) -> Control {
        loop {
            if let Some(message) = self.step().await {
                return message;
            }
        }
    }

    /// What has arrived of files of whole MiB that do not compress. Each piece is then a length of
    /// three bytes, a byte that says "raw", and the source.
    pub fn sources(&self) -> Vec<u8> {
        self.data.chunks_exact(4 + MIB).map(|piece| &piece[4..]).collect::<Vec<_>>().concat()
    }

    async fn step(&mut self) -> Option<Control> {
        match self.frames.read(&mut self.chunk).unwrap() {
            Some(Frame::Control(Control::Working)) => {}
            Some(Frame::Control(message)) => return Some(message),
            Some(Frame::Data(data)) => self.data.extend_from_slice(&data),
            None => self.chunk = self.stream.read_chunk(MIB, true).await.unwrap().unwrap().bytes,
        }
        None
    }
}
