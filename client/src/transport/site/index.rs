//! Getting the index of a site of either kind, and refusing one that is forged or turned back.

use lwpir_protocol::Fingerprint;
use lwpir_protocol::internal::site::{INDEX_PATH, Index, IndexError, records};

use super::file::IncomingFile;
use super::host::Host;
use super::{Site, SiteError};
use crate::{Error, FormatError, State, blocking};

pub(super) trait SignedIndex: Sized {
    fn verify(file: &[u8], publisher: Fingerprint) -> Result<Self, IndexError>;

    /// The error for a `file` that is the index of the other kind of site.
    fn other_kind(file: &[u8]) -> Option<SiteError>;

    fn site(&self) -> [u8; 8];

    fn serial(&self) -> u64;
}

impl SignedIndex for Index {
    fn verify(file: &[u8], publisher: Fingerprint) -> Result<Self, IndexError> {
        Self::verify(file, publisher)
    }

    fn other_kind(file: &[u8]) -> Option<SiteError> {
        records::Index::matches(file).then_some(SiteError::HoldsRecords)
    }

    fn site(&self) -> [u8; 8] {
        self.site
    }

    fn serial(&self) -> u64 {
        self.serial
    }
}

impl SignedIndex for records::Index {
    fn verify(file: &[u8], publisher: Fingerprint) -> Result<Self, IndexError> {
        Self::verify(file, publisher)
    }

    fn other_kind(file: &[u8]) -> Option<SiteError> {
        Index::matches(file).then_some(SiteError::HoldsFiles)
    }

    fn site(&self) -> [u8; 8] {
        self.site
    }

    fn serial(&self) -> u64 {
        self.serial
    }
}

impl Site {
    /// The index, if it is signed and is not older than one that `state` has seen.
    pub(super) async fn index<I: SignedIndex>(
        &self,
        host: &mut Host<'_>,
        state: &State,
    ) -> Result<I, Error> {
        // They are read first. What another fetch sees meanwhile may be newer without any fault.
        let before = state.clone();
        let seen = blocking(move || before.serials()).await?;
        let index: I = self.signed_index(host).await?;
        let serial = index.serial();
        let ids = [self.id_of(index.site()), self.address_id()];
        if ids.iter().any(|id| seen.of(id) > serial) {
            return Err(SiteError::OlderIndex.into());
        }
        if ids.iter().any(|id| seen.of(id) < serial) {
            let state = state.clone();
            blocking(move || state.raise_serials(&ids, serial)).await?;
        }
        Ok(index)
    }

    async fn signed_index<I: SignedIndex>(&self, host: &mut Host<'_>) -> Result<I, Error> {
        let mut incoming = IncomingFile::open(host, INDEX_PATH, 0).await?;
        let file = incoming.read_to_end(Index::MAX_BYTES as u64).await?;
        if let Some(error) = file.as_deref().and_then(I::other_kind) {
            return Err(error.into());
        }
        let verified = match file {
            Some(file) if file.is_empty() => Err(FormatError::CutOff.into()),
            Some(file) => I::verify(&file, self.publisher),
            None => Err(FormatError::Foreign("site index").into()),
        };
        match verified {
            Ok(index) => Ok(index),
            Err(IndexError::OtherKey(_)) => Err(Error::WrongFingerprint),
            Err(IndexError::Invalid(FormatError::CutOff)) if incoming.may_be_cut() => {
                Err(Error::CutOff)
            }
            Err(IndexError::Invalid(cause)) => {
                // Only bytes that are no index at all can be something else that the host sent.
                if matches!(cause, FormatError::Foreign(_)) {
                    incoming.require_plain()?;
                }
                Err(SiteError::InvalidIndex(cause).into())
            }
        }
    }
}
