use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ClientConfig, NoneTokenStore};
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};

use super::{
    ALPN, FIRST_WINDOW_BYTES, MAX_WINDOW_BYTES, TlsError, certificates_in, fingerprint_of,
    provider, quic_provider, transport,
};
use crate::Fingerprint;

/// What proves that a server is the right one.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Trust<'a> {
    /// Its key has this fingerprint.
    Pin(Fingerprint),
    /// Its certificate comes from one of these PEM roots.
    Roots(&'a [u8]),
    /// Its certificate comes from one of the system's roots.
    SystemRoots,
}

/// Settings for a client that gives a connection up after `idle` without a packet.
pub fn client_config(trust: Trust<'_>, idle: Duration) -> Result<ClientConfig, TlsError> {
    let provider = quic_provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    let builder = match trust {
        Trust::Pin(fingerprint) => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(PinnedKey { fingerprint, algorithms })),
        Trust::Roots(pem) => builder.with_root_certificates(roots(certificates_in(pem)?)?),
        Trust::SystemRoots => {
            builder.with_root_certificates(roots(rustls_native_certs::load_native_certs().certs)?)
        }
    };
    let mut tls = builder.with_no_client_auth();
    tls.alpn_protocols = vec![ALPN.to_vec()];
    // A resumed session would link two connections, and would skip the check of the pin.
    tls.resumption = Resumption::disabled();
    tls.enable_early_data = false;
    let tls = QuicClientConfig::try_from(tls).map_err(|error| TlsError(error.to_string()))?;

    let mut transport = transport(idle);
    transport
        .max_concurrent_bidi_streams(0u32.into())
        .stream_receive_window(MAX_WINDOW_BYTES.into())
        .receive_window(FIRST_WINDOW_BYTES.into())
        .keep_alive_interval(Some(Duration::from_secs(1)));
    let mut config = ClientConfig::new(Arc::new(tls));
    config.transport_config(Arc::new(transport)).token_store(Arc::new(NoneTokenStore));
    Ok(config)
}

/// TLS settings for a site's host, whose certificate comes from one of the PEM `trusted` roots, or
/// else from one of the system's.
pub fn https_config(trusted: Option<&[u8]>) -> Result<rustls::ClientConfig, TlsError> {
    let system = || Ok(rustls_native_certs::load_native_certs().certs);
    let mut tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots(trusted.map_or_else(system, certificates_in)?)?)
        .with_no_client_auth();
    tls.alpn_protocols = vec![b"http/1.1".to_vec()];
    tls.resumption = Resumption::disabled();
    Ok(tls)
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(certificates) {
        (0, _) => Err(TlsError("there is no usable root certificate".to_owned())),
        _ => Ok(roots),
    }
}

/// Accepts a server that proves it holds the pinned key, whatever else its certificate says.
#[derive(Debug)]
struct PinnedKey {
    fingerprint: Fingerprint,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PinnedKey {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match fingerprint_of(certificate)? == self.fingerprint {
            true => Ok(ServerCertVerified::assertion()),
            false => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        _message: &[u8],
        _certificate: &CertificateDer<'_>,
        _signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
