//! Takes an answer from a transport, within its limits, and puts it into the spool.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use lwpir_protocol::internal::Resume;

use crate::retry::Retries;
use crate::state::Spool;
use crate::{Error, Event};

/// Whoever wants to hear of a download's steps.
pub(crate) type Report<'a> = &'a (dyn Fn(Event<'_>) + Sync);

pub(crate) struct Receiver<'a> {
    pub spool: &'a mut Spool,
    pub retries: &'a mut Retries,
    pub report: Report<'a>,
    /// The longest answer that the query's files can give.
    pub possible_bytes: u64,
    pub budget: Budget,
    pub spending: &'a Spending<'a>,
    /// The server may discard the start of the answer once, and only before it sends more.
    pub may_restart: bool,
}

/// What the user lets one answer take.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub max_download: u64,
    pub max_total: u64,
}

/// One answer's part of the bytes of its call, whose other answers may be arriving too.
pub(crate) struct Spending<'a> {
    total: &'a AtomicU64,
    own: AtomicU64,
}

impl<'a> Spending<'a> {
    pub fn new(total: &'a AtomicU64) -> Self {
        Self { total, own: AtomicU64::new(0) }
    }

    /// Notes that this answer has `bytes` now, and returns those of the others.
    pub fn set(&self, bytes: u64) -> u64 {
        let before = self.own.swap(bytes, Ordering::Relaxed);
        self.total.fetch_add(bytes.wrapping_sub(before), Ordering::Relaxed) - before
    }
}

impl Receiver<'_> {
    /// What has arrived of an earlier answer to this query, if anything has.
    pub async fn resume(&mut self) -> Result<Option<Resume>, Error> {
        let resume = self.spool.resume().await?;
        self.may_restart = resume.is_some();
        Ok(resume)
    }

    /// Waits for the server, and puts what has arrived on disk if that takes long.
    pub async fn wait_for<T>(
        &mut self,
        server: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        self.spool.flushing_while(server).await?
    }

    /// Takes the next bytes of the answer.
    pub async fn take(&mut self, data: &[Bytes]) -> Result<(), Error> {
        let length: usize = data.iter().map(Bytes::len).sum();
        let bytes = self.spool.len() + length as u64;
        let budget = self.budget;
        let others = self.spending.set(bytes);
        if bytes > self.possible_bytes {
            return Err(Error::Protocol("its answer is longer than the files".into()));
        } else if bytes > budget.max_download {
            let bytes = self.possible_bytes;
            return Err(Error::DownloadTooLarge { bytes, limit: budget.max_download });
        } else if others.saturating_add(bytes) > budget.max_total {
            let bytes = others.saturating_add(self.possible_bytes);
            return Err(Error::TotalTooLarge { bytes, limit: budget.max_total });
        }
        self.may_restart = false;
        self.spool.append(data).await?;
        self.note_progress()
    }

    /// The answer does not start as the earlier one did, and follows from its first byte.
    pub fn restart(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.may_restart) {
            return Err(Error::Protocol("it restarted its answer out of turn".to_owned()));
        }
        self.spool.clear()?;
        self.note_progress()
    }

    /// Call this whenever the server shows that it is alive.
    pub fn note_progress(&mut self) -> Result<(), Error> {
        self.retries.note_progress(self.spool.len())?;
        (self.report)(Event::Received(self.spool.len()));
        Ok(())
    }
}
