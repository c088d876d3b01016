//! A collection and its answer cache in an S3 bucket.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use lwpir_schemes::Listing;
use object_store::aws::AmazonS3Builder;
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::Handle;

use crate::Error;
use crate::cache::{MAX_ENTRY_BYTES, OldestEntries, Store};
use crate::collection::{COARSEST_CLOCK, FileStatus, OpenFile, Scan, Source, version_of};
use crate::error::Fault;

/// It is hidden, so it is no part of a collection even when the prefix is empty.
const CACHE_PREFIX: &str = ".lwpir-cache";
const MAX_RETRIES: usize = 6;
const RETRY_TIME: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub(crate) struct Bucket {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
    runtime: Handle,
}

impl Bucket {
    /// Opens `s3://bucket/prefix`. It must be called where a tokio runtime is current.
    pub fn open(url: &str) -> Result<Self, Error> {
        let bad =
            |cause: &dyn std::fmt::Display| Error::Settings(format!("cannot use {url}: {cause}"));
        let path = url.trim_start_matches("s3://");
        let (name, prefix) = path.split_once('/').unwrap_or((path, ""));
        if name.is_empty() {
            return Err(bad(&"it names no bucket"));
        }
        lwpir_protocol::quic::install_default_provider();
        let retry = RetryConfig {
            max_retries: MAX_RETRIES,
            retry_timeout: RETRY_TIME,
            ..Default::default()
        };
        let store = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retry).build();
        Ok(Self {
            store: Arc::new(store.map_err(|error| bad(&error))?),
            prefix: Path::parse(prefix).map_err(|error| bad(&error))?,
            runtime: Handle::try_current().map_err(|error| bad(&error))?,
        })
    }

    /// The answer cache in the same bucket.
    pub fn cache(&self, budget: u64) -> impl Store + use<> {
        let cache = Self { prefix: CACHE_PREFIX.into(), ..self.clone() };
        // The first write trims the cache, which an earlier process may have left over its budget.
        BucketStore { cache, budget, unswept_bytes: AtomicU64::new(budget) }
    }

    fn path(&self, name: &str) -> Result<Path, object_store::Error> {
        Ok(Path::parse(format!("{}/{name}", self.prefix))?)
    }

    /// Visits every object below the prefix, page by page.
    fn each_object(&self, mut visit: impl FnMut(ObjectMeta)) -> io::Result<()> {
        let visit = |object| {
            visit(object);
            std::future::ready(Ok(()))
        };
        let listing = self.store.list(Some(&self.prefix)).try_for_each(visit);
        self.runtime.block_on(listing).map_err(io::Error::other)
    }
}

/// The store's own message names the object, and so must stay out of the log.
fn fault(error: object_store::Error) -> Fault {
    use object_store::Error::*;
    match error {
        NotFound { .. } | Precondition { .. } => Fault::Changed,
        PermissionDenied { .. } | Unauthenticated { .. } => {
            Fault::Storage("the bucket refused the credentials".to_owned())
        }
        _ => Fault::Storage("a request to the bucket failed, also when repeated".to_owned()),
    }
}

impl Source for Bucket {
    fn scan(&self) -> Result<Scan, Error> {
        let mut objects: Vec<(Box<str>, u64, u64)> = Vec::new();
        self.each_object(|object| {
            let Some(name) = object.location.as_ref().strip_prefix(self.prefix.as_ref()) else {
                return;
            };
            let name = name.trim_start_matches('/');
            if Listing::is_valid_name(name) && !name.split('/').any(|part| part.starts_with('.')) {
                let tag = object.e_tag.unwrap_or_else(|| object.last_modified.to_string());
                objects.push((name.into(), object.size, version_of(object.size, tag.as_bytes())));
            }
        })
        .map_err(|cause| Error::Io { action: "list the bucket".to_owned(), cause })?;
        objects.sort_unstable();
        objects.dedup_by(|a, b| a.0 == b.0);

        // A console shows a folder by an empty object of its name.
        let is_folder = |name: &str| {
            let below = format!("{name}/");
            let next = objects.partition_point(|(other, ..)| **other < *below);
            objects.get(next).is_some_and(|(other, ..)| other.starts_with(&below))
        };
        let mut scan = Scan::default();
        for (name, size, version) in objects.iter().filter(|o| o.1 > 0 || !is_folder(&o.0)) {
            scan.push(name, *size, *version);
        }
        Ok(scan)
    }

    fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault> {
        let path = self.path(name).map_err(fault)?;
        let opened_as = self.runtime.block_on(self.store.head(&path)).map_err(fault)?;
        if opened_as.size != size {
            return Err(Fault::Changed);
        }
        Ok(Box::new(Object { bucket: self.clone(), status: status_of(&opened_as), opened_as }))
    }

    fn read_start(&self, name: &str, _: u64, bytes: u64) -> Result<Vec<u8>, Fault> {
        let path = self.path(name).map_err(fault)?;
        Ok(self.runtime.block_on(self.store.get_range(&path, 0..bytes)).map_err(fault)?.into())
    }

    fn is_remote(&self) -> bool {
        true
    }
}

fn status_of(object: &ObjectMeta) -> FileStatus {
    let ObjectMeta { location, size, e_tag, last_modified, .. } = object;
    let version = format!("{location}\0{size}\0{e_tag:?}\0{}", last_modified.timestamp());
    let age = SystemTime::from(*last_modified).elapsed().unwrap_or_default();
    let is_settled = e_tag.is_some() || age > COARSEST_CLOCK;
    FileStatus { version: blake3::hash(version.as_bytes()), is_settled }
}

struct Object {
    bucket: Bucket,
    opened_as: ObjectMeta,
    status: FileStatus,
}

impl OpenFile for Object {
    fn status(&self) -> FileStatus {
        self.status
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let ObjectMeta { location, e_tag, size, last_modified, .. } = &self.opened_as;
        let wanted_bytes = range.end - range.start;
        let options =
            GetOptions { if_match: e_tag.clone(), range: Some(range.into()), ..Default::default() };
        self.bucket.runtime.block_on(async {
            let reply = self.bucket.store.get_opts(location, options).await.map_err(fault)?;
            // Not every store honours the condition, and a range past the end comes back short.
            let is_same = (reply.meta.size, reply.meta.last_modified) == (*size, *last_modified)
                && reply.meta.e_tag.as_ref().zip(e_tag.as_ref()).is_none_or(|(a, b)| a == b);
            let bytes = reply.bytes().await.map_err(fault)?;
            let is_whole = bytes.len() as u64 == wanted_bytes;
            (is_same && is_whole).then(|| bytes.into()).ok_or(Fault::Changed)
        })
    }
}

/// Replicas share no counter. Each trims the cache after it has written a tenth of the budget.
struct BucketStore {
    cache: Bucket,
    budget: u64,
    unswept_bytes: AtomicU64,
}

impl BucketStore {
    fn trim_to(&self, target: u64) -> io::Result<()> {
        let mut used = 0;
        self.cache.each_object(|entry| used += entry.size)?;
        if used <= target {
            return Ok(());
        }
        let mut oldest = OldestEntries::new(used - target);
        self.cache.each_object(|e| oldest.offer(e.last_modified.into(), e.size, e.location))?;
        let paths: Vec<_> = oldest.into_entries().map(|(path, _)| Ok(path)).collect();
        let deletions = self.cache.store.delete_stream(stream::iter(paths).boxed());
        // Another replica may have deleted an entry first, and the next trim retries the rest.
        self.cache.runtime.block_on(deletions.count());
        Ok(())
    }
}

impl Store for BucketStore {
    fn get(&self, name: &str) -> Option<Bytes> {
        self.cache.runtime.block_on(async {
            let reply = self.cache.store.get(&self.cache.path(name).ok()?).await.ok()?;
            (reply.meta.size <= MAX_ENTRY_BYTES).then(|| reply.bytes())?.await.ok()
        })
    }

    fn put(&self, name: &str, entry: Vec<u8>) -> io::Result<()> {
        let (bytes, tenth) = (entry.len() as u64, self.budget / 10);
        if bytes > self.budget - tenth {
            return Ok(());
        }
        let count = |unswept: u64| Some(unswept.saturating_add(bytes)).filter(|&sum| sum <= tenth);
        if self.unswept_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, count).is_err() {
            self.unswept_bytes.store(0, Ordering::Relaxed);
            self.trim_to(self.budget - tenth - bytes)?;
        }
        let path = self.cache.path(name).map_err(io::Error::other)?;
        let written = self.cache.runtime.block_on(self.cache.store.put(&path, entry.into()));
        written.map(drop).map_err(|error| io::Error::other(fault(error)))
    }
}

#[cfg(test)]
mod tests {
    use object_store::memory::InMemory;

    use super::*;

    #[test]
    fn a_bucket_lists_its_prefix_notices_changes_and_keeps_its_budget() {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let store = Arc::new(InMemory::new());
        let bucket = Bucket { store, prefix: "pub".into(), runtime: runtime.handle().clone() };
        let put = |name: &str, content: &'static str| {
            let path = Path::parse(name).unwrap();
            runtime.block_on(bucket.store.put(&path, content.into())).unwrap();
        };
        put("pub/dir", "");
        for name in ["pub/dir/é #1", "pub/a", "pub/.hidden/b", "public"] {
            put(name, "old");
        }
        let files = bucket.scan().unwrap().listing;
        assert_eq!(files.iter().collect::<Vec<_>>(), [("a", 3), ("dir/é #1", 3)]);

        let file = bucket.open("dir/é #1", 3).unwrap();
        assert_eq!(file.read(1..3).unwrap(), b"ld");
        put("pub/dir/é #1", "new");
        assert_eq!(file.read(1..3), Err(Fault::Changed));

        let cache = Bucket { prefix: CACHE_PREFIX.into(), ..bucket.clone() };
        let store = BucketStore { cache, budget: 1000, unswept_bytes: 0.into() };
        for index in 0..100 {
            store.put(&index.to_string(), vec![0; 40]).unwrap();
            let mut used = 0;
            store.cache.each_object(|entry| used += entry.size).unwrap();
            assert!(used <= 1000);
        }
        assert_eq!((store.get("0").is_some(), store.get("99").is_some()), (false, true));
    }
}
