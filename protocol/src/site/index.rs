//! The index: the one file of a site that changes, and the one that is signed.

use lwpir_schemes::FormatError;
use lwpir_schemes::internal::format::{self, Container};
use rustls::SignatureScheme;
use rustls::pki_types::SubjectPublicKeyInfoDer;
use serde::{Deserialize, Serialize};

use super::SiteFile;
use crate::quic::{Identity, TlsError, provider};
use crate::{CatalogVersion, Fingerprint};

const INDEX_FILE: Container = Container::new("site index", *b"LWPIRidx", 1);
/// The same key signs TLS handshakes, whose messages start with spaces.
const SIGNED_PREFIX: &[u8] = b"lwpir site index 1\0";
/// One for each type of key that a server can have.
pub(super) const SCHEMES: [SignatureScheme; 4] = [
    SignatureScheme::ED25519,
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::RSA_PSS_SHA256,
];

/// The content of an index file.
#[derive(Clone, Serialize, Deserialize)]
struct Signed {
    /// The signer's `SubjectPublicKeyInfo`.
    key: Vec<u8>,
    /// An encoded [`Index`].
    body: Vec<u8>,
    signature: Vec<u8>,
}

/// What a site holds now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Index {
    /// Drawn when the site is made. It tells a site and its mirrors from others of the same key.
    pub site: [u8; 8],
    /// It rises with every update.
    pub serial: u64,
    /// The version of the current catalog.
    pub catalog: CatalogVersion,
    /// A packed catalog.
    pub base: SiteFile,
    /// What has changed since `base`, unless that is the current catalog.
    pub changes: Option<SiteFile>,
}

/// Bytes that are not an index of the expected publisher.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IndexError {
    /// It does not decode, or its signature is wrong.
    #[error("{0}")]
    Invalid(#[from] FormatError),
    /// It names another key.
    #[error("is signed with another key, whose fingerprint is {0}")]
    OtherKey(Fingerprint),
}

impl Index {
    /// The longest index file.
    pub const MAX_BYTES: usize = 16 << 10;

    /// Whether `file` starts as the index of a site of files does.
    pub fn matches(file: &[u8]) -> bool {
        INDEX_FILE.matches(file)
    }

    /// The index file, signed by `publisher`.
    pub fn sign(&self, publisher: &Identity) -> Result<Vec<u8>, TlsError> {
        let body = format::encode(self);
        let signature = publisher.sign(&[SIGNED_PREFIX, &body].concat(), &SCHEMES)?;
        Ok(INDEX_FILE.seal(&Signed { key: publisher.public_key()?, body, signature }))
    }

    /// Reads an index file, if the key with the fingerprint `publisher` has signed it.
    pub fn verify(file: &[u8], publisher: Fingerprint) -> Result<Self, IndexError> {
        let Signed { key, body, signature } = INDEX_FILE.open::<_, { Self::MAX_BYTES }>(file)?;
        check_signature(&[SIGNED_PREFIX, &body].concat(), &key, &signature, publisher)?;
        // A later release may add to the end.
        Ok(format::decode_start::<_, { Self::MAX_BYTES }>(&body)?.0)
    }
}

pub(super) fn check_signature(
    message: &[u8],
    key: &[u8],
    signature: &[u8],
    publisher: Fingerprint,
) -> Result<(), IndexError> {
    // The file brings its own key, so its signature proves nothing unless that is the pinned one.
    let signer = Fingerprint::of_public_key(key);
    if signer != publisher {
        return Err(IndexError::OtherKey(signer));
    }
    if !is_signed(message, key, signature) {
        return Err(FormatError::Damaged("its signature is wrong".to_owned()).into());
    }
    Ok(())
}

fn is_signed(message: &[u8], key: &[u8], signature: &[u8]) -> bool {
    let key = SubjectPublicKeyInfoDer::from(key);
    let Ok(key) = webpki::RawPublicKeyEntity::try_from(&key) else { return false };
    let known = provider().signature_verification_algorithms.mapping.iter();
    // A scheme's first algorithm is the one that TLS 1.3 means by it.
    known
        .filter_map(|(scheme, algorithms)| algorithms.first().filter(|_| SCHEMES.contains(scheme)))
        .any(|&algorithm| key.verify_signature(algorithm, message, signature).is_ok())
}

#[cfg(test)]
mod tests {
    use rcgen::KeyPair;

    use super::*;

    fn identity(algorithm: &'static rcgen::SignatureAlgorithm) -> Identity {
        let pem = KeyPair::generate_for(algorithm).unwrap().serialize_pem();
        Identity::from_pem(pem.as_bytes(), None).unwrap()
    }

    fn index() -> Index {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        let base = SiteFile { hash: [8; 32], bytes: 9 };
        Index { site: *b"the site", serial: 300, catalog, base, changes: None }
    }

    #[test]
    fn an_index_of_version_1_signs_these_bytes() {
        let file = index().sign(&identity(&rcgen::PKCS_ED25519)).unwrap();
        // The format is three byte strings, whatever the type that holds them.
        let (_, body, _) = INDEX_FILE.open::<(Vec<u8>, Vec<u8>, Vec<u8>), 999>(&file).unwrap();
        assert!(file.starts_with(b"LWPIRidx\x01\x00"));
        assert_eq!(body, [&b"the site\xfb\x2c\x01"[..], &[7; 32], &[8; 32], &[9, 0]].concat());
    }

    #[test]
    fn only_the_pinned_key_can_make_or_change_an_index() {
        let stranger = identity(&rcgen::PKCS_ED25519).fingerprint();
        for algorithm in
            [&rcgen::PKCS_ED25519, &rcgen::PKCS_ECDSA_P256_SHA256, &rcgen::PKCS_ECDSA_P384_SHA384]
        {
            let publisher = identity(algorithm);
            let file = index().sign(&publisher).unwrap();
            let pin = publisher.fingerprint();
            assert_eq!(Index::verify(&file, pin), Ok(index()));
            assert_eq!(Index::verify(&file, stranger), Err(IndexError::OtherKey(pin)));

            // Anyone can mend the checksum, so only the signature stands in the way.
            let signed = INDEX_FILE.open::<Signed, 999>(&file).unwrap();
            for at in 0..signed.body.len() {
                let mut forged = signed.clone();
                forged.body[at] ^= 1;
                let error = Index::verify(&INDEX_FILE.seal(&forged), pin).unwrap_err();
                assert_eq!(error.to_string(), "is damaged: its signature is wrong");
            }
        }
    }
}
