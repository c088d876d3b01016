//! The answer cache's entries as objects, which replicas share.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use object_store::PutMode;

use super::client::Client;
use super::listing::each_object;
use super::signer::StoreRequest;
use crate::cache::{MAX_ENTRY_BYTES, OldestEntries, Store};
use crate::error::Fault;

/// It is hidden, so it is no part of a collection even when that has no prefix.
pub(super) const CACHE_PREFIX: &str = ".lwpir-cache/";
/// After a failed trim, nothing is written for this long. Then the next write trims again.
const PAUSE_AFTER_FAILED_TRIM: Duration = Duration::from_secs(60);

/// Replicas share no counter. Each trims the cache after it has written a tenth of the budget.
pub(super) struct BucketStore {
    client: Client,
    budget: u64,
    bytes_since_trim: AtomicU64,
    failed_trim: Mutex<Option<FailedTrim>>,
}

struct FailedTrim {
    when: Instant,
    fault: Fault,
}

impl BucketStore {
    pub fn new(client: &Client, budget: u64) -> Self {
        Self {
            // An answer can do without the cache, so it does not wait long for it.
            client: client.impatient(),
            budget,
            // The first write trims the cache, which an earlier process may have left too full.
            bytes_since_trim: AtomicU64::new(budget),
            failed_trim: Mutex::default(),
        }
    }

    /// Fails unless the budget has room for `bytes`. So a cache that cannot be trimmed stops growing.
    fn make_room(&self, bytes: u64) -> Result<(), Fault> {
        let failed_trim = || self.failed_trim.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(FailedTrim { when, fault }) = &*failed_trim()
            && when.elapsed() < PAUSE_AFTER_FAILED_TRIM
        {
            return Err(fault.clone());
        }
        let tenth = self.budget / 10;
        let add = |before: u64| Some(before.saturating_add(bytes)).filter(|&sum| sum <= tenth);
        if self.bytes_since_trim.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok() {
            return Ok(());
        }
        self.bytes_since_trim.store(0, Ordering::Relaxed);
        self.trim_to(self.budget - tenth - bytes).inspect_err(|fault| {
            self.bytes_since_trim.store(self.budget, Ordering::Relaxed);
            *failed_trim() = Some(FailedTrim { when: Instant::now(), fault: fault.clone() });
        })
    }

    fn trim_to(&self, target: u64) -> Result<(), Fault> {
        let mut used = 0u64;
        each_object(&self.client, CACHE_PREFIX, |entry| used = used.saturating_add(entry.size))?;
        if used <= target {
            return Ok(());
        }
        let mut oldest = OldestEntries::new(used - target);
        each_object(&self.client, CACHE_PREFIX, |entry| {
            // A store that ignores the prefix must not get the collection deleted.
            if entry.key.starts_with(CACHE_PREFIX) && entry.size > 0 {
                let written = chrono::DateTime::parse_from_rfc3339(&entry.last_modified);
                oldest.offer(
                    written.map_or(SystemTime::UNIX_EPOCH, Into::into),
                    entry.size,
                    entry.key,
                );
            }
        })?;
        match self.client.delete(oldest.into_entries().map(|(key, _)| key))? {
            true => Ok(()),
            false => Err(Fault::Storage(format!(
                "it is full, and the store did not delete its oldest entries; grant the right to \
                 delete {CACHE_PREFIX}*, or set AWS_DISABLE_BULK_DELETE=true if the store lacks \
                 DeleteObjects"
            ))),
        }
    }
}

impl Store for BucketStore {
    fn get(&self, name: &str) -> Option<Bytes> {
        let key = format!("{CACHE_PREFIX}{name}");
        let request = StoreRequest::Get { key, range: None, accepts_gzip: false };
        let reply = self.client.send(&request, MAX_ENTRY_BYTES).ok()?;
        (reply.status.is_success() && !reply.is_cut).then(|| reply.body.into())
    }

    fn put(&self, name: &str, entry: Vec<u8>) -> io::Result<()> {
        if entry.len() as u64 > self.budget - self.budget / 10 {
            return Ok(());
        }
        self.make_room(entry.len() as u64).map_err(io::Error::other)?;
        let key = format!("{CACHE_PREFIX}{name}");
        let request = StoreRequest::put(&key, entry.into(), PutMode::Overwrite);
        let written = self.client.send(&request, 0).and_then(|reply| reply.success());
        written.map(drop).map_err(io::Error::other)
    }
}
