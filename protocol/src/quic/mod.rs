//! QUIC and TLS settings. They leave out everything that could link two connections: session
//! resumption, early data and address tokens.

mod client;
mod congestion;
mod server;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

pub use client::{Trust, client_config, https_config};
use quinn::{
    Endpoint, EndpointConfig, MtuDiscoveryConfig, ServerConfig, TokioRuntime, TransportConfig,
};
use quinn_proto::{ConnectionIdGenerator, RandomConnectionIdGenerator};
use rustls::crypto::CryptoProvider;
pub use server::{Identity, server_config};
use socket2::{Domain, Socket, Type};

/// The most of a reply that may be on its way. It fills a gigabit link with a round trip of 300 ms.
pub const MAX_WINDOW_BYTES: u32 = 48 << 20;
/// What a client accepts ahead of its reading, until it asks for a longer answer.
pub const FIRST_WINDOW_BYTES: u32 = 4 << 20;

/// The version is in each request and not here, so that a mismatch gets a typed refusal.
const ALPN: &[u8] = b"lwpir";
/// Room for a burst at loopback speed. The system may grant less.
const SOCKET_BUFFER_BYTES: usize = 4 << 20;
/// One probe then goes from packets of 1,200 bytes to 1,452. A search would send four, which is
/// more than all the rest of a small fetch.
const MIN_MTU_STEP: u16 = 200;

/// A key, certificate or list of roots that TLS cannot use.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

impl From<rustls::Error> for TlsError {
    fn from(error: rustls::Error) -> Self {
        Self(error.to_string())
    }
}

/// An endpoint on `address`, which accepts connections if it has a `server` configuration. It must
/// be made inside a tokio runtime.
pub fn endpoint(address: SocketAddr, server: Option<ServerConfig>) -> io::Result<Endpoint> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    // These only help, so a system that refuses them is no error.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER_BYTES);
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    let mut config = EndpointConfig::default();
    config.cid_generator(connection_ids);
    Endpoint::new(config, server, UdpSocket::from(socket), Arc::new(TokioRuntime))
}

/// quinn's default ids have 24 random bits, and the one in a Retry is not checked against those in
/// use. On a full server, one handshake in a few thousand would go to another connection, and hang.
fn connection_ids() -> Box<dyn ConnectionIdGenerator> {
    Box::new(RandomConnectionIdGenerator::new(8))
}

/// Makes this crate's cryptography the default of the process, for TLS clients that need one.
pub fn install_default_provider() {
    // It fails only if there is a default already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}

#[allow(deprecated, reason = "ring is the provider that builds without cmake")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    use rustls::crypto::ring::{self, kx_group};
    // ring's own first choice, P-384, takes longer than all the rest of a small fetch.
    let kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    Arc::new(CryptoProvider { kx_groups, ..ring::default_provider() })
}

/// A rustls server asks for P-384 whenever both ends have it, whatever their order. That costs the
/// handshake a second round trip. Every TLS 1.3 program has one of the other two.
fn quic_provider() -> Arc<CryptoProvider> {
    let mut provider = Arc::unwrap_or_clone(provider());
    provider.kx_groups.retain(|group| group.name() != rustls::NamedGroup::secp384r1);
    Arc::new(provider)
}

fn transport(idle: Duration) -> TransportConfig {
    let mut packet_sizes = MtuDiscoveryConfig::default();
    packet_sizes.minimum_change(MIN_MTU_STEP);
    let mut transport = TransportConfig::default();
    transport
        .max_idle_timeout(idle.try_into().ok())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .allow_spin(false)
        .congestion_controller_factory(Arc::new(congestion::TolerantCubicConfig))
        .mtu_discovery_config(Some(packet_sizes))
        // A third of the default, so that lost handshake packets are repeated sooner.
        .initial_rtt(Duration::from_millis(100));
    transport
}

fn certificates_in(
    pem: &[u8],
) -> Result<Vec<rustls::pki_types::CertificateDer<'static>>, TlsError> {
    use rustls::pki_types::pem::PemObject;
    PemObject::pem_slice_iter(pem)
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| TlsError("it holds no certificate in PEM form".to_owned()))
}

fn fingerprint_of(
    certificate: &rustls::pki_types::CertificateDer<'_>,
) -> Result<crate::Fingerprint, rustls::Error> {
    let parsed = rustls::server::ParsedCertificate::try_from(certificate)?;
    Ok(crate::Fingerprint::of_public_key(&parsed.subject_public_key_info()))
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use quinn_proto::{Connection, DatagramEvent, Endpoint};

    use super::*;

    /// Gives `to` all that `from` can send now.
    fn deliver(from: &mut Connection, to: &mut Endpoint, now: Instant) -> Vec<DatagramEvent> {
        let next = || {
            let mut datagram = Vec::new();
            let address = from.poll_transmit(now, 1, &mut datagram)?.destination;
            to.handle(now, address, None, None, datagram[..].into(), &mut Vec::new())
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn a_client_may_send_its_request_after_one_round_trip() {
        let key = Identity::generate_key().unwrap();
        let identity = Identity::from_pem(key.as_bytes(), None).unwrap();
        let now = Instant::now();
        let idle = Duration::from_secs(10);
        let endpoint = |server| Endpoint::new(Arc::default(), server, false, None);
        let mut server = endpoint(Some(Arc::new(server_config(&identity, 1, idle).unwrap())));
        let mut client = endpoint(None);
        let address = ([127, 0, 0, 1], 1).into();
        let config = client_config(Trust::Pin(identity.fingerprint()), idle).unwrap();
        let (_, mut ours) = client.connect(now, config, address, "lwpir").unwrap();

        let first = deliver(&mut ours, &mut server, now).pop();
        let Some(DatagramEvent::NewConnection(incoming)) = first else { panic!("no handshake") };
        let (_, mut theirs) = server.accept(incoming, now, &mut Vec::new(), None).unwrap();
        for event in deliver(&mut theirs, &mut client, now) {
            let DatagramEvent::ConnectionEvent(_, event) = event else { panic!("no reply") };
            ours.handle_event(event);
        }
        assert!(!ours.is_handshaking());
        assert!(!ours.is_closed());
    }

    /// With 24 random bits, about 75 of these would be repeats.
    #[test]
    fn connection_ids_do_not_repeat() {
        let mut ids = connection_ids();
        let drawn: std::collections::HashSet<_> = (0..50_000).map(|_| ids.generate_cid()).collect();
        assert_eq!(drawn.len(), 50_000);
    }
}
