use std::sync::Arc;
use std::time::Duration;

use quinn::ServerConfig;
use quinn::crypto::rustls::QuicServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;

use super::{ALPN, TlsError, certificates_in, fingerprint_of, provider, transport};
use crate::Fingerprint;

/// Bounds what a connection can make the server hold beyond the one request being read.
const RECEIVE_WINDOW_BYTES: u32 = 32 << 10;
/// Bounds the packets held for handshakes that the server has not looked at yet.
const PENDING_HANDSHAKE_BYTES: u64 = 8 << 20;
const MAX_PENDING_HANDSHAKES: usize = 4096;
/// QUIC's own timeout ends a connection without a word, so it comes after the server's.
const TIME_TO_SAY_WHY: Duration = Duration::from_secs(3);

/// A server's key and certificates.
#[derive(Debug)]
pub struct Identity {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    fingerprint: Fingerprint,
}

impl Identity {
    /// A new Ed25519 key, as PKCS #8 in PEM form.
    pub fn generate_key() -> Result<String, TlsError> {
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519);
        Ok(key.map_err(|error| TlsError(error.to_string()))?.serialize_pem())
    }

    /// The identity of a PEM `key`, with its PEM `certificates` or else one that it signs itself.
    pub fn from_pem(key: &[u8], certificates: Option<&[u8]>) -> Result<Self, TlsError> {
        let key = key_in(key)?;
        let chain = match certificates {
            Some(pem) => certificates_in(pem)?,
            None => vec![self_signed(&key).map_err(|error| TlsError(error.to_string()))?],
        };
        Ok(Self { fingerprint: fingerprint_of(&chain[0])?, chain, key })
    }

    /// Whether `pem` holds a private key.
    pub fn check_key(pem: &[u8]) -> Result<(), TlsError> {
        key_in(pem).map(drop)
    }

    /// What an address pins.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }
}

fn key_in(pem: &[u8]) -> Result<PrivateKeyDer<'static>, TlsError> {
    PrivateKeyDer::from_pem_slice(pem)
        .map_err(|_| TlsError("it holds no private key in PEM form".to_owned()))
}

fn self_signed(key: &PrivateKeyDer<'_>) -> Result<CertificateDer<'static>, rcgen::Error> {
    let key = rcgen::KeyPair::try_from(key)?;
    Ok(rcgen::CertificateParams::new(["lwpir".to_owned()])?.self_signed(&key)?.into())
}

/// Settings for a server whose clients may each open `streams` streams, and be silent for `idle`.
pub fn server_config(
    identity: &Identity,
    streams: u32,
    idle: Duration,
) -> Result<ServerConfig, TlsError> {
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_no_client_auth()
        .with_single_cert(identity.chain.clone(), identity.key.clone_key())?;
    tls.alpn_protocols = vec![ALPN.to_vec()];
    tls.send_tls13_tickets = 0;
    tls.session_storage = Arc::new(NoServerSessionStorage {});
    tls.max_early_data_size = 0;
    let tls = QuicServerConfig::try_from(tls).map_err(|error| TlsError(error.to_string()))?;

    let mut transport = transport(idle.saturating_add(TIME_TO_SAY_WHY));
    transport
        .max_concurrent_bidi_streams(streams.into())
        .receive_window(RECEIVE_WINDOW_BYTES.into());
    let mut config = ServerConfig::with_crypto(Arc::new(tls));
    config
        .transport_config(Arc::new(transport))
        .max_incoming(MAX_PENDING_HANDSHAKES)
        .incoming_buffer_size_total(PENDING_HANDSHAKE_BYTES);
    config.validation_token.sent(0);
    Ok(config)
}
