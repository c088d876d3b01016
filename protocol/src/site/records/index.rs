//! The index: the one file that changes, and the one that is signed.

use lwpir_schemes::FormatError;

use super::MAX_BLOCK_BYTES;
use super::fields::{Fields, at_most, damaged, write_number, write_string};
use super::tree::Node;
use crate::Fingerprint;
use crate::quic::{Identity, TlsError};
use crate::site::index::{SCHEMES, check_signature};
use crate::site::{self, IndexError, SiteFile};

const MAGIC: &[u8] = b"LWPIRrec";
const VERSION: u16 = 1;
/// The same key signs TLS handshakes, and the indexes of sites of files.
const SIGNED_PREFIX: &[u8] = b"lwpir records index 1\0";
/// BLAKE3 hashes so much as one chunk, which is all that a browser's client must know of it.
const MAX_PUBLIC_KEY_BYTES: usize = 1024;
const FOLDS_CASE: u64 = 1;
const HAS_PRIOR: u64 = 2;

/// What a site of records holds now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// Drawn when the site is made. It tells a site and its mirrors from others of the same key.
    pub site: [u8; 8],
    /// It rises with every update.
    pub serial: u64,
    /// Whether keys match in any case.
    pub folds_case: bool,
    /// Whether the suspects were counted under a prior.
    pub has_prior: bool,
    /// How many records the publisher says that there are.
    pub records: u64,
    /// The copy of the most wanted records.
    pub head: Option<Head>,
    /// The top page.
    pub tree: Node,
}

/// Names the head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// It holds one block, and its hash is a SHA-256.
    pub file: SiteFile,
    /// The demand for its keys over that for the most wanted one, rounded down.
    pub suspects: u64,
}

impl Index {
    /// The longest index file.
    pub const MAX_BYTES: usize = site::Index::MAX_BYTES;

    /// Whether `file` starts as the index of a site of records does.
    pub fn matches(file: &[u8]) -> bool {
        file.starts_with(MAGIC)
    }

    /// The index file, signed by `publisher`.
    pub fn sign(&self, publisher: &Identity) -> Result<Vec<u8>, TlsError> {
        let body = self.to_body();
        let mut file = [MAGIC, &VERSION.to_le_bytes()].concat();
        write_string(&publisher.public_key()?, &mut file);
        write_string(&body, &mut file);
        write_string(&publisher.sign(&[SIGNED_PREFIX, &body].concat(), &SCHEMES)?, &mut file);
        Ok(file)
    }

    /// Reads an index file, if the key with the fingerprint `publisher` has signed it.
    pub fn verify(file: &[u8], publisher: Fingerprint) -> Result<Self, IndexError> {
        let fields = file.strip_prefix(MAGIC).ok_or(FormatError::Foreign("index of records"))?;
        let mut fields = Fields(fields);
        match u16::from_le_bytes(fields.array()?) {
            VERSION => {}
            other => return Err(FormatError::UnknownVersion(other).into()),
        }
        let key = fields.string("its key", MAX_PUBLIC_KEY_BYTES)?;
        let body = fields.string("its body", Self::MAX_BYTES)?;
        let signature = fields.string("its signature", Self::MAX_BYTES)?;
        fields.end()?;
        check_signature(&[SIGNED_PREFIX, body].concat(), key, signature, publisher)?;
        Ok(Self::from_body(body)?)
    }

    /// The bytes that are signed.
    pub fn to_body(&self) -> Vec<u8> {
        let mut body = self.site.to_vec();
        write_number(self.serial, &mut body);
        let flags = FOLDS_CASE * u64::from(self.folds_case) + HAS_PRIOR * u64::from(self.has_prior);
        write_number(flags, &mut body);
        write_number(self.records, &mut body);
        write_number(self.head.map_or(0, |head| head.file.bytes), &mut body);
        if let Some(head) = self.head {
            write_number(head.suspects, &mut body);
            body.extend(head.file.hash);
        }
        self.tree.write(&mut body);
        body
    }

    /// Reads what [`Self::to_body`] wrote. A later release may add to the end.
    pub fn from_body(body: &[u8]) -> Result<Self, FormatError> {
        let mut fields = Fields(body);
        let site = fields.array()?;
        let serial = fields.number()?;
        let flags = fields.number()?;
        let records = fields.number()?;
        let head = match at_most(fields.number()?, "the head", MAX_BLOCK_BYTES)? {
            0 => None,
            bytes => {
                let suspects = fields.number()?;
                Some(Head { file: SiteFile { hash: fields.array()?, bytes }, suspects })
            }
        };
        let tree = Node::read(&mut fields, 0)?;
        if tree.block_bytes() > 0 {
            return Err(damaged("it holds a group"));
        }
        let folds_case = flags & FOLDS_CASE != 0;
        let has_prior = flags & HAS_PRIOR != 0;
        Ok(Self { site, serial, folds_case, has_prior, records, head, tree })
    }
}
