//! A server that misbehaves. It relays each request to a real server, tampers with the answers, and
//! writes down what the client did.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use lwpir_protocol::internal::quic::{self, Identity, Trust};
use lwpir_protocol::internal::{Control, Frame, FrameReader, PackedCatalog, Request, Version};
use lwpir_protocol::{Address, Refusal};
use quinn::{Connection, ConnectionError, SendStream};
use tokio::runtime::Runtime;

const IDLE: Duration = Duration::from_secs(60);
const MAX_BYTES: usize = 64 << 20;
/// Bounds the tricks that would otherwise never end.
const MAX_ROUNDS: usize = 600;

/// What to do with an answer. Offsets count from the start of the whole answer.
#[derive(Clone, Debug)]
pub enum Trick {
    Honest,
    FlipByte(usize),
    Stall(usize),
    Cut(usize),
    Replace(Vec<u8>),
    Refuse(Refusal),
    Flood,
    OnlyHeartbeats,
    /// Refuses every request of a later version, as a server of protocol 1 does.
    OnlyVersion1,
    /// Puts an unknown part and an unknown codec at the start of the catalog.
    LaterRelease,
}

impl Trick {
    /// A lossy answer on three files whose framing and digest are right: two constants, and between
    /// them two bytes that claim to be the codec's own.
    pub fn second_piece_undecodable() -> Self {
        let mut answer = Vec::new();
        let mut digest = blake3::Hasher::new();
        for piece in [&[2, 0][..], &[3, 255, 255], &[2, 0]] {
            answer.extend([&[piece.len() as u8], piece].concat());
            digest.update(blake3::hash(piece).as_bytes());
        }
        answer.extend(&digest.finalize().as_bytes()[..16]);
        Self::Replace(answer)
    }
}

/// What a client did on one connection.
#[derive(Clone, Debug, PartialEq)]
pub struct Conduct {
    pub requests: Vec<Request>,
    pub close: ConnectionError,
}

struct Shared {
    upstream: Address,
    trick: Mutex<Trick>,
    /// A place for each connection, filled when it has closed.
    conduct: Mutex<Vec<Option<Conduct>>>,
}

pub struct Impostor {
    pub address: Address,
    shared: Arc<Shared>,
    _runtime: Runtime,
}

impl Impostor {
    pub fn new(upstream: &str, trick: Trick) -> Self {
        let runtime = Runtime::new().unwrap();
        let _inside = runtime.enter();
        let identity =
            Identity::from_pem(Identity::generate_key().unwrap().as_bytes(), None).unwrap();
        let config = quic::server_config(&identity, 4, IDLE).unwrap();
        let endpoint = quic::endpoint((Ipv4Addr::LOCALHOST, 0).into(), Some(config)).unwrap();
        let address = Address::pinned(identity.fingerprint(), endpoint.local_addr().unwrap());
        let upstream = upstream.parse().unwrap();
        let shared = Arc::new(Shared { upstream, trick: trick.into(), conduct: Mutex::default() });
        let for_task = Arc::clone(&shared);
        runtime.spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                let shared = Arc::clone(&for_task);
                tokio::spawn(async move { shared.relay(incoming.await.ok()?).await });
            }
        });
        Self { address, shared, _runtime: runtime }
    }

    pub fn play(&self, trick: Trick) {
        *self.shared.trick.lock().unwrap() = trick;
    }

    /// The connections since the last call that made a request, once all have closed.
    pub fn conduct(&self) -> Vec<Conduct> {
        super::eventually(|| self.shared.conduct.lock().unwrap().iter().all(Option::is_some));
        self.shared.conduct.lock().unwrap().drain(..).flatten().collect()
    }
}

impl Shared {
    async fn relay(&self, client: Connection) -> Option<()> {
        let mut next = client.accept_bi().await.ok();
        next.as_ref()?;
        let place = {
            let mut conduct = self.conduct.lock().unwrap();
            conduct.push(None);
            conduct.len() - 1
        };
        let server = connect(&self.upstream).await;
        let mut requests = Vec::new();
        while let Some((mut send, mut receive)) = next {
            let Ok(bytes) = receive.read_to_end(MAX_BYTES).await else { break };
            let (version, request) = Request::decode(&bytes).unwrap();
            let trick = self.trick.lock().unwrap().clone();
            let reply = match trick {
                Trick::OnlyVersion1 if version > Version::One => {
                    let refusal = Refusal::UnknownVersion { oldest: 1, newest: 1 };
                    Frame::control(&Control::Refused(refusal))
                }
                Trick::LaterRelease => reply_of_a_later_release(&server, request.clone()).await,
                _ => ask(&server, &bytes).await,
            };
            let (trick, offset) = match &request {
                Request::Query(query) => (trick, query.resume.map_or(0, |resume| resume.offset)),
                _ => (Trick::Honest, 0),
            };
            requests.push(request);
            tokio::select! {
                _ = perform(trick, offset as usize, reply, &mut send) => {}
                _ = client.closed() => {}
            }
            drop(send);
            next = client.accept_bi().await.ok();
        }
        let close = client.closed().await;
        *self.conduct.lock().unwrap().get_mut(place)? = Some(Conduct { requests, close });
        Some(())
    }
}

async fn reply_of_a_later_release(server: &Connection, request: Request) -> Bytes {
    const UNKNOWN_PART_AND_CODEC: &[u8] = b"\x63\x03new\x01\x02\x70\x07";
    let ask = async |request: Request| ask(server, &request.encode(Version::Two)).await;
    let first = FrameReader::new(Version::Two).read(&mut ask(Request::Hello).await);
    let Ok(Some(Frame::Control(Control::Welcome(mut welcome)))) = first else { panic!() };
    let catalog = zstd::decode_all(&data_of(ask(Request::Catalog).await)[..]).unwrap();
    let (packed, version) = PackedCatalog::of_encoded(&[UNKNOWN_PART_AND_CODEC, &catalog].concat());
    match request {
        Request::Query(mut query) => {
            assert_eq!(query.catalog, version);
            query.catalog = welcome.catalog;
            query.codec -= 1;
            ask(Request::Query(query)).await
        }
        Request::Hello => {
            welcome.catalog = version;
            Frame::control(&Control::Welcome(welcome))
        }
        _ => whole(&packed.0).into(),
    }
}

fn data_frame(data: &[u8]) -> Vec<u8> {
    match data {
        [] => Vec::new(),
        _ => [&Frame::data_header(data.len())[..], data].concat(),
    }
}

fn whole(data: &[u8]) -> Vec<u8> {
    [data_frame(data), Frame::control(&Control::End).to_vec()].concat()
}

async fn perform(trick: Trick, offset: usize, reply: Bytes, send: &mut SendStream) -> Option<()> {
    let mut data = data_of(reply.clone());
    let (bytes, rounds) = match &trick {
        Trick::Honest | Trick::OnlyVersion1 | Trick::LaterRelease => (reply.to_vec(), 1),
        Trick::FlipByte(at) => {
            data[at - offset] ^= 1;
            (whole(&data), 1)
        }
        Trick::Stall(at) | Trick::Cut(at) => (data_frame(&data[..at - offset]), 1),
        Trick::Replace(answer) => (whole(answer), 1),
        Trick::Refuse(refusal) => (Frame::control(&Control::Refused(*refusal)).to_vec(), 1),
        Trick::Flood => (data_frame(&[0; 1 << 16]), MAX_ROUNDS),
        Trick::OnlyHeartbeats => (Frame::control(&Control::Working).to_vec(), MAX_ROUNDS),
    };
    for round in 0..rounds {
        if round > 0 {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        send.write_all(&bytes).await.ok()?;
    }
    if matches!(trick, Trick::Stall(_)) {
        tokio::time::sleep(IDLE).await;
    }
    Some(())
}

fn data_of(mut reply: Bytes) -> Vec<u8> {
    let mut frames = FrameReader::new(Version::NEWEST);
    let mut data = Vec::new();
    while let Some(frame) = frames.read(&mut reply).unwrap() {
        if let Frame::Data(bytes) = frame {
            data.extend(bytes);
        }
    }
    data
}

/// A bare connection to a server on loopback.
pub async fn connect(address: &Address) -> Connection {
    let config = quic::client_config(Trust::Pin(address.fingerprint().unwrap()), IDLE).unwrap();
    let endpoint = quic::endpoint((Ipv4Addr::LOCALHOST, 0).into(), None).unwrap();
    let socket = SocketAddr::from((Ipv4Addr::LOCALHOST, address.port()));
    endpoint.connect_with(config, socket, "lwpir").unwrap().await.unwrap()
}

/// The whole reply to the bytes of `request`.
pub async fn ask(server: &Connection, request: &[u8]) -> Bytes {
    let (mut send, mut receive) = server.open_bi().await.unwrap();
    send.write_all(request).await.unwrap();
    send.finish().unwrap();
    receive.read_to_end(MAX_BYTES).await.unwrap().into()
}
