//! Real QUIC connections over one simulated bottleneck, in virtual time. The same arguments always
//! give the same result, however busy the machine is.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lwpir_protocol::internal::quic::{self, Identity, MAX_WINDOW_BYTES, Trust};
use quinn::congestion::{ControllerFactory, CubicConfig};
use quinn_proto::{Connection, DatagramEvent, Dir, Endpoint, StreamId};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const IDLE: Duration = Duration::from_secs(60);
const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
/// The example of RFC 8410. A random key could change the handshake's length, and so all that follows.
const KEY: &[u8] = b"-----BEGIN PRIVATE KEY-----
MC4CAQAwBQYDK2VwBCIEINTuctv5E1hK1bbY8fdp+K06/nwoy/HU++CXqI9EdVhC
-----END PRIVATE KEY-----";
/// A datagram is late by up to this much on its way back. With no such noise, one flow's packets
/// could always reach the queue just as it has room.
const JITTER: Duration = Duration::from_micros(500);

/// The path from the servers to the clients. The way back has the same delay, and no limit.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub megabits: f64,
    pub round_trip: Duration,
    pub queue: Queue,
    /// The share of datagrams that it loses at random.
    pub loss: f64,
}

#[derive(Clone, Copy, Debug)]
pub enum Queue {
    /// It drops a datagram that would wait longer.
    DropTail(Duration),
    /// It drops ever more often while the wait stays above 5 ms, as RFC 8289 describes.
    CoDel,
}

/// One endless download.
#[derive(Clone)]
pub struct Flow {
    /// The server's congestion control, if it is not lwpir's own.
    pub controller: Option<Arc<dyn ControllerFactory + Send + Sync>>,
    pub start: Duration,
}

impl Flow {
    pub fn lwpir() -> Self {
        Self { controller: None, start: Duration::ZERO }
    }

    pub fn cubic() -> Self {
        Self { controller: Some(Arc::new(CubicConfig::default())), start: Duration::ZERO }
    }

    pub fn starting_at(self, start: Duration) -> Self {
        Self { start, ..self }
    }
}

/// The Mbit/s that each flow delivers in the `length` of time after the last one has started.
pub fn speeds(link: Link, flows: &[Flow], length: Duration, seed: u64) -> Vec<f64> {
    let origin = Instant::now();
    let counts_from = origin + flows.iter().map(|flow| flow.start).max().unwrap();
    let mut network = Network::new(link, origin, seed);
    let mut downloads = Vec::from_iter(flows.iter().map(|flow| Download::new(flow, origin)));
    let mut delivered = vec![0; flows.len()];
    loop {
        let times = downloads.iter().map(|download| download.due).enumerate();
        let (next, now) = times.min_by_key(|&(_, due)| due).unwrap();
        if now > counts_from + length {
            break;
        }
        let bytes = downloads[next].step(now, &mut network);
        if now >= counts_from {
            delivered[next] += bytes;
        }
    }
    delivered.iter().map(|&bytes| bytes as f64 * 8e-6 / length.as_secs_f64()).collect()
}

struct Network {
    link: Link,
    rng: ChaCha8Rng,
    /// When the bottleneck will have sent all that is in its queue.
    busy_until: Instant,
    /// When CoDel drops next, if the wait stays long.
    next_drop: Option<Instant>,
    drops_in_a_row: u32,
}

impl Network {
    fn new(link: Link, now: Instant, seed: u64) -> Self {
        let rng = ChaCha8Rng::seed_from_u64(seed);
        Self { link, rng, busy_until: now, next_drop: None, drops_in_a_row: 0 }
    }

    /// When a server's datagram reaches its client, unless it is lost.
    fn downwards(&mut self, now: Instant, bytes: usize) -> Option<Instant> {
        let wait = self.busy_until.saturating_duration_since(now);
        let overflows = match self.link.queue {
            Queue::DropTail(longest) => wait > longest,
            Queue::CoDel => self.codel_drops(now, wait),
        };
        if overflows || self.rng.random_bool(self.link.loss) {
            return None;
        }
        let sending = Duration::from_secs_f64(bytes as f64 * 8e-6 / self.link.megabits);
        self.busy_until = now + wait + sending;
        Some(self.busy_until + self.link.round_trip / 2)
    }

    fn upwards(&mut self, now: Instant) -> Instant {
        now + self.link.round_trip / 2 + JITTER.mul_f64(self.rng.random())
    }

    fn codel_drops(&mut self, now: Instant, wait: Duration) -> bool {
        const TARGET: Duration = Duration::from_millis(5);
        const INTERVAL: Duration = Duration::from_millis(100);
        if wait < TARGET {
            self.next_drop = None;
            self.drops_in_a_row = 0;
            return false;
        }
        let is_due = now >= *self.next_drop.get_or_insert(now + INTERVAL);
        if is_due {
            self.drops_in_a_row += 1;
            self.next_drop = Some(now + INTERVAL.div_f64(f64::from(self.drops_in_a_row).sqrt()));
        }
        is_due
    }
}

struct Download {
    server: Peer,
    client: Peer,
    /// When something next happens at either end.
    due: Instant,
}

impl Download {
    fn new(flow: &Flow, origin: Instant) -> Self {
        let identity = Identity::from_pem(KEY, None).unwrap();
        let mut config = quic::server_config(&identity, 1, IDLE).unwrap();
        if let Some(controller) = flow.controller.clone() {
            Arc::get_mut(&mut config.transport).unwrap().congestion_controller_factory(controller);
        }
        let server = Peer::new(Some(config));

        let due = origin + flow.start;
        let config = quic::client_config(Trust::Pin(identity.fingerprint()), IDLE).unwrap();
        let mut client = Peer::new(None);
        let (_, mut connection) = client.endpoint.connect(due, config, ADDRESS, "lwpir").unwrap();
        connection.set_receive_window(MAX_WINDOW_BYTES.into());
        client.connection = Some(connection);
        Self { server, client, due }
    }

    /// Does all that is due, and returns the bytes that the client read.
    fn step(&mut self, now: Instant, network: &mut Network) -> usize {
        if self.server.wake(now) {
            self.server.write();
            while let Some(datagram) = self.server.next_datagram(now) {
                if let Some(arrival) = network.downwards(now, datagram.len()) {
                    self.client.inbox.push_back((arrival, datagram));
                }
            }
        }
        let mut bytes = 0;
        if self.client.wake(now) || self.client.stream.is_none() {
            bytes = self.client.read();
            while let Some(datagram) = self.client.next_datagram(now) {
                self.server.inbox.push_back((network.upwards(now), datagram));
            }
        }
        let due = self.server.due().into_iter().chain(self.client.due()).min();
        // Time must pass, even if a timer is set for this very instant.
        self.due = due.expect("the connection is open").max(now + Duration::from_micros(1));
        bytes
    }
}

struct Peer {
    endpoint: Endpoint,
    connection: Option<Connection>,
    stream: Option<StreamId>,
    /// The bytes that a server has put into the stream.
    written: u64,
    /// Datagrams on their way here, with their times of arrival. None overtakes another.
    inbox: VecDeque<(Instant, Vec<u8>)>,
}

impl Peer {
    fn new(server: Option<quinn_proto::ServerConfig>) -> Self {
        let endpoint = Endpoint::new(Arc::default(), server.map(Arc::new), true, Some([0; 32]));
        Self { endpoint, connection: None, stream: None, written: 0, inbox: VecDeque::new() }
    }

    fn due(&mut self) -> Option<Instant> {
        let timer = self.connection.as_mut().and_then(Connection::poll_timeout);
        timer.into_iter().chain(self.inbox.front().map(|&(arrival, _)| arrival)).min()
    }

    /// Takes in the datagrams and timers that are due. Returns whether there were any.
    fn wake(&mut self, now: Instant) -> bool {
        if self.due().is_none_or(|due| due > now) {
            return false;
        }
        while let Some((_, datagram)) = self.inbox.pop_front_if(|(arrival, _)| *arrival <= now) {
            self.receive(now, &datagram);
        }
        if let Some(connection) = &mut self.connection {
            connection.handle_timeout(now);
            while connection.poll().is_some() {}
            assert!(!connection.is_closed(), "a connection broke");
        }
        true
    }

    fn receive(&mut self, now: Instant, datagram: &[u8]) {
        match self.endpoint.handle(now, ADDRESS, None, None, datagram.into(), &mut Vec::new()) {
            Some(DatagramEvent::NewConnection(incoming)) => {
                let accepted = self.endpoint.accept(incoming, now, &mut Vec::new(), None);
                let (_, mut connection) = accepted.unwrap();
                connection.set_send_window(MAX_WINDOW_BYTES.into());
                self.connection = Some(connection);
            }
            Some(DatagramEvent::ConnectionEvent(_, event)) => {
                self.connection.as_mut().unwrap().handle_event(event);
            }
            Some(DatagramEvent::Response(_)) | None => {}
        }
    }

    fn next_datagram(&mut self, now: Instant) -> Option<Vec<u8>> {
        let mut datagram = Vec::with_capacity(1500);
        let transmit = self.connection.as_mut()?.poll_transmit(now, 1, &mut datagram);
        transmit.map(|_| datagram)
    }

    /// As a server, keeps the answer's buffer full.
    fn write(&mut self) {
        static BLOCK: [u8; 1 << 20] = [0; 1 << 20];
        let Some(connection) = &mut self.connection else { return };
        self.stream = self.stream.or_else(|| connection.streams().accept(Dir::Bi));
        let Some(stream) = self.stream else { return };
        // quinn looks through all its buffers for each packet, so they should be few and large.
        let needed = 2 * connection.congestion_state().window() + BLOCK.len() as u64;
        while self.written < connection.stats().udp_tx.bytes + needed {
            let block = &mut [Bytes::from_static(&BLOCK)];
            let Ok(written) = connection.send_stream(stream).write_chunks(block) else { break };
            self.written += written.bytes as u64;
        }
    }

    /// As a client, asks for the answer, or reads what has come of it.
    fn read(&mut self) -> usize {
        let connection = self.connection.as_mut().unwrap();
        let Some(stream) = self.stream else {
            self.stream = connection.streams().open(Dir::Bi);
            if let Some(stream) = self.stream {
                connection.send_stream(stream).finish().unwrap();
            }
            return 0;
        };
        let mut stream = connection.recv_stream(stream);
        let mut chunks = stream.read(true).unwrap();
        let mut bytes = 0;
        while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
            bytes += chunk.bytes.len();
        }
        let _ = chunks.finalize();
        bytes
    }
}
