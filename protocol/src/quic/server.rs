use std::sync::Arc;
use std::time::Duration;

use quinn::ServerConfig;
use quinn::crypto::rustls::QuicServerConfig;
use rcgen::KeyPair;
use rustls::SignatureScheme;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use yasna::models::ObjectIdentifier;

use super::{ALPN, TlsError, certificates_in, fingerprint_of, provider, quic_provider, transport};
use crate::Fingerprint;

/// Bounds what a connection can make the server hold beyond the one request being read.
const RECEIVE_WINDOW_BYTES: u32 = 32 << 10;
/// Bounds the packets held for handshakes that the server has not looked at yet.
const PENDING_HANDSHAKE_BYTES: u64 = 8 << 20;
const MAX_PENDING_HANDSHAKES: usize = 4096;
/// QUIC's own timeout ends a connection without a word, so it comes after the server's.
const TIME_TO_SAY_WHY: Duration = Duration::from_secs(3);

const RSA_OID: &[u64] = &[1, 2, 840, 113_549, 1, 1, 1];
const EC_OID: &[u64] = &[1, 2, 840, 10_045, 2, 1];
const P256_OID: &[u64] = &[1, 2, 840, 10_045, 3, 1, 7];
const P384_OID: &[u64] = &[1, 3, 132, 0, 34];

/// A server's key and certificates.
#[derive(Debug)]
pub struct Identity {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    fingerprint: Fingerprint,
}

impl Identity {
    /// A new Ed25519 key, as PKCS #8 in PEM form.
    ///
    /// # Errors
    ///
    /// If the system gives no random numbers.
    pub fn generate_key() -> Result<String, TlsError> {
        let key = KeyPair::generate_for(&rcgen::PKCS_ED25519);
        Ok(key.map_err(|error| TlsError(error.to_string()))?.serialize_pem())
    }

    /// The identity of a PEM `key`, with its PEM `certificates` or else one that it signs itself.
    /// The key may be in PKCS #8, SEC1 or PKCS #1 form.
    ///
    /// # Errors
    ///
    /// If [`Self::check_key`] fails, or if `certificates` holds no valid certificate.
    pub fn from_pem(key: &[u8], certificates: Option<&[u8]>) -> Result<Self, TlsError> {
        let key = key_in(key)?;
        let chain = match certificates {
            Some(pem) => certificates_in(pem)?,
            None => vec![self_signed(&key).map_err(|error| TlsError(error.to_string()))?],
        };
        Ok(Self { fingerprint: fingerprint_of(&chain[0])?, chain, key })
    }

    /// Checks that `pem` holds a private key that a server can use.
    ///
    /// # Errors
    ///
    /// If it holds none, or one that has a passphrase, is damaged or is of an unsupported type.
    pub fn check_key(pem: &[u8]) -> Result<(), TlsError> {
        key_in(pem).map(drop)
    }

    /// What an address pins.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// The `SubjectPublicKeyInfo` that the fingerprint is the hash of.
    pub(crate) fn public_key(&self) -> Result<Vec<u8>, TlsError> {
        let certificate = rustls::server::ParsedCertificate::try_from(&self.chain[0])?;
        Ok(certificate.subject_public_key_info().to_vec())
    }

    /// Signs `message` by the first of `schemes` that suits the key.
    pub(crate) fn sign(
        &self,
        message: &[u8],
        schemes: &[SignatureScheme],
    ) -> Result<Vec<u8>, TlsError> {
        let key = provider().key_provider.load_private_key(self.key.clone_key())?;
        let signer = key.choose_scheme(schemes);
        Ok(signer.ok_or_else(|| TlsError("the key cannot sign".to_owned()))?.sign(message)?)
    }
}

fn key_in(pem: &[u8]) -> Result<PrivateKeyDer<'static>, TlsError> {
    let key = PrivateKeyDer::from_pem_slice(pem).ok();
    let usable =
        |key: &PrivateKeyDer<'_>| provider().key_provider.load_private_key(key.clone_key());
    let cause = match key {
        Some(key) if usable(&key).is_ok() => return Ok(key),
        _ if String::from_utf8_lossy(pem).contains("ENCRYPTED") => {
            "the key has a passphrase; `openssl pkey -in FILE -out NEW` makes a copy without one"
        }
        Some(_) => {
            "the key is damaged, or is not Ed25519, P-256, P-384, or RSA of 2048 to 4096 bits"
        }
        None => "it holds no private key in PEM form (PKCS #8, SEC1 or PKCS #1)",
    };
    Err(TlsError(cause.to_owned()))
}

fn self_signed(key: &PrivateKeyDer<'_>) -> Result<CertificateDer<'static>, rcgen::Error> {
    // rcgen reads only PKCS #8, which is either of the older forms under its algorithm's name.
    let read = |algorithm, curve| KeyPair::try_from(as_pkcs8(key.secret_der(), algorithm, curve));
    let key = match key {
        PrivateKeyDer::Pkcs1(_) => read(RSA_OID, None)?,
        PrivateKeyDer::Sec1(_) => {
            read(EC_OID, Some(P256_OID)).or_else(|_| read(EC_OID, Some(P384_OID)))?
        }
        _ => KeyPair::try_from(key)?,
    };
    Ok(rcgen::CertificateParams::new(["lwpir".to_owned()])?.self_signed(&key)?.into())
}

/// The `PrivateKeyInfo` of RFC 5208.
fn as_pkcs8(key: &[u8], algorithm: &[u64], curve: Option<&[u64]>) -> Vec<u8> {
    yasna::construct_der(|writer| {
        writer.write_sequence(|info| {
            info.next().write_u8(0);
            info.next().write_sequence(|identifier| {
                identifier.next().write_oid(&ObjectIdentifier::from_slice(algorithm));
                match curve {
                    Some(curve) => {
                        identifier.next().write_oid(&ObjectIdentifier::from_slice(curve))
                    }
                    None => identifier.next().write_null(),
                }
            });
            info.next().write_bytes(key);
        });
    })
}

/// Settings for a server whose clients may each open `streams` streams, and be silent for `idle`.
///
/// # Errors
///
/// If the identity's certificate does not belong to its key.
pub fn server_config(
    identity: &Identity,
    streams: u32,
    idle: Duration,
) -> Result<ServerConfig, TlsError> {
    let mut tls = rustls::ServerConfig::builder_with_provider(quic_provider())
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
