//! A long link on loopback: a relay that delays datagrams, loses some, and may limit their rate.

use std::collections::{HashMap, VecDeque};
use std::io::IoSliceMut;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use lwpir_protocol::Address;
use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::MIB;

#[derive(Clone, Copy, Default)]
pub struct Conditions {
    pub round_trip: Duration,
    /// The share of datagrams that each direction loses at random.
    pub loss: f64,
    /// The bytes a second towards the clients, and the longest wait in the queue before them.
    pub bottleneck: Option<(f64, Duration)>,
}

pub struct Link {
    pub address: Address,
    shared: Arc<Shared>,
    relay: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    stops: AtomicBool,
    from_server: AtomicU64,
    overflowed: AtomicU64,
}

impl Link {
    pub fn to(server: &Address, conditions: Conditions) -> Self {
        let front = Port::open();
        let shared = Arc::<Shared>::default();
        let address =
            Address::pinned(server.fingerprint().unwrap(), front.socket.local_addr().unwrap());
        let server = (Ipv4Addr::LOCALHOST, server.port()).into();
        let theirs = Arc::clone(&shared);
        let relay = std::thread::spawn(move || relay(front, server, conditions, &theirs));
        Self { address, shared, relay: Some(relay) }
    }

    /// The share of the server's datagrams that found the queue full.
    pub fn overflow(&self) -> f64 {
        let count = |counter: &AtomicU64| counter.load(Ordering::Relaxed) as f64;
        count(&self.shared.overflowed) / count(&self.shared.from_server)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.shared.stops.store(true, Ordering::Relaxed);
        self.relay.take().unwrap().join().unwrap();
    }
}

/// A socket that takes and sends runs of datagrams in one call, as quinn's own do. Otherwise the
/// relay would need more CPU than both ends.
struct Port {
    socket: UdpSocket,
    state: UdpSocketState,
}

impl Port {
    fn open() -> Self {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let state = UdpSocketState::new((&socket).into()).unwrap();
        state.set_recv_buffer_size((&socket).into(), 16 * MIB).unwrap();
        Self { socket, state }
    }

    fn receive(&self, buffer: &mut [u8]) -> Option<RecvMeta> {
        let mut about = [RecvMeta::default()];
        let received =
            self.state.recv((&self.socket).into(), &mut [IoSliceMut::new(buffer)], &mut about);
        received.ok().map(|_| about[0])
    }
}

/// Datagrams of one length, end to end.
struct Run {
    due: Instant,
    bytes: Vec<u8>,
    length: usize,
    client: SocketAddr,
}

fn relay(front: Port, server: SocketAddr, conditions: Conditions, shared: &Shared) {
    let (mut backs, mut rng) = (HashMap::<SocketAddr, Port>::new(), ChaCha8Rng::seed_from_u64(1));
    let mut upwards = VecDeque::<Run>::new();
    let mut downwards = VecDeque::<Run>::new();
    let mut buffer = vec![0; 1 << 16];
    let mut busy_until = Instant::now();
    let mut admit = |bytes: &[u8], length: usize, client, is_from_server: bool| {
        let now = Instant::now();
        let mut kept = Vec::with_capacity(bytes.len());
        busy_until = busy_until.max(now);
        for datagram in bytes.chunks(length.max(1)).filter(|_| !rng.random_bool(conditions.loss)) {
            if let Some((rate, queue)) = conditions.bottleneck.filter(|_| is_from_server) {
                shared.from_server.fetch_add(1, Ordering::Relaxed);
                if busy_until > now + queue {
                    shared.overflowed.fetch_add(1, Ordering::Relaxed);
                    continue;
                }
                busy_until += Duration::from_secs_f64(datagram.len() as f64 / rate);
            }
            kept.extend_from_slice(datagram);
        }
        let due = if is_from_server { busy_until } else { now } + conditions.round_trip / 2;
        (!kept.is_empty()).then_some(Run { due, bytes: kept, length, client })
    };
    let send = |port: &Port, destination, run: &Run| {
        let contents = &run.bytes[..];
        let segment_size = Some(run.length);
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip: None };
        // A full socket loses them, as a network would.
        let _ = port.state.send((&port.socket).into(), &transmit);
    };
    while !shared.stops.load(Ordering::Relaxed) {
        while let Some(RecvMeta { addr, len, stride, .. }) = front.receive(&mut buffer) {
            backs.entry(addr).or_insert_with(Port::open);
            upwards.extend(admit(&buffer[..len], stride, addr, false));
        }
        for (&client, back) in &backs {
            while let Some(RecvMeta { len, stride, .. }) = back.receive(&mut buffer) {
                downwards.extend(admit(&buffer[..len], stride, client, true));
            }
        }
        let now = Instant::now();
        while let Some(run) = upwards.pop_front_if(|run| run.due <= now) {
            send(&backs[&run.client], server, &run);
        }
        while let Some(run) = downwards.pop_front_if(|run| run.due <= now) {
            send(&front, run.client, &run);
        }
        std::thread::sleep(Duration::from_micros(300));
    }
}
