//! The transport to a site of records. It is never told which key is wanted.

use std::ops::Range;

use lwpir_protocol::internal::site::SiteFile;
use lwpir_protocol::internal::site::records::Index;

use super::Site;
use super::file::IncomingFile;
use super::host::Host;
use crate::retry::Retries;
use crate::unsupported::Unsupported;
use crate::{Address, Error, Settings, State};

pub(crate) struct RecordSite(Site);

impl RecordSite {
    pub fn new(address: Address, settings: &Settings) -> Result<Self, Error> {
        if !address.is_site() {
            return Err(Unsupported::RecordsOnDaemon.into());
        }
        Site::new(address, settings).map(Self)
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// Names a page in the client's state. If sites shared their pages there, one could find out
    /// what was read of another, by linking to a copy and seeing whether it is asked for.
    pub fn id_of_page(&self, file: &SiteFile) -> blake3::Hash {
        blake3::keyed_hash(self.0.address_id().as_bytes(), &file.hash)
    }

    /// Starts a session that nothing links to any other. It connects on its first request.
    pub fn session<'a>(&'a self, retries: &'a mut Retries) -> Result<RecordSession<'a>, Error> {
        let host = Host::new(&self.0, &|_| {})?;
        Ok(RecordSession { site: &self.0, host, retries, bytes: 0 })
    }
}

pub(crate) struct RecordSession<'a> {
    site: &'a Site,
    host: Host<'a>,
    retries: &'a mut Retries,
    /// The length of all that has passed its checks.
    bytes: u64,
}

impl RecordSession<'_> {
    pub async fn index(&mut self, state: &State) -> Result<Index, Error> {
        self.site.index(&mut self.host, state).await
    }

    /// Gets `range` of `file`, or with `None` all of it. It fails unless `is_right` takes the bytes.
    pub async fn read(
        &mut self,
        file: &SiteFile,
        range: Option<Range<u64>>,
        is_right: impl FnOnce(&[u8]) -> bool,
    ) -> Result<Vec<u8>, Error> {
        let path = file.path();
        let Range { start, end } = range.clone().unwrap_or(0..file.bytes);
        let (incoming, content) = match range {
            Some(range) => IncomingFile::read_range(&mut self.host, &path, range).await?,
            None => {
                let mut incoming = IncomingFile::open(&mut self.host, &path, 0).await?;
                let content = incoming.read_to_end(file.bytes).await?;
                (incoming, content.unwrap_or_default())
            }
        };
        if content.len() as u64 != end - start || !is_right(&content) {
            return Err(incoming.fault(end));
        }
        // Without this, a host could be as slow as it may be at each of many files.
        self.bytes += end - start;
        self.retries.excuse(self.host.excuse_wait());
        self.retries.note_progress(self.bytes)?;
        Ok(content)
    }

    /// Ends the session in the same way whatever happened, and returns the bytes that it received.
    pub async fn close(self) -> u64 {
        self.host.close().await
    }
}
