//! The spool, which holds an answer as it arrives: a magic, and then the answer's bytes. What a dead
//! process leaves is a prefix, and the server checks its digest before going on from it.
//!
//! Several commands may share a state and send the same query. Each spool therefore has a file name
//! of its own, and holds a lock that keeps others from taking its file over.

mod closed;
mod file;
mod folder;

use std::fs;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;
pub(crate) use closed::ClosedSpools;
use file::SpoolFile;
use lwpir_protocol::internal::Resume;

use super::State;
use crate::{Error, blocking};

/// Bounds the memory of a download. A short, quick answer never reaches the disk.
const BUFFER_BYTES: usize = 2 << 20;
/// Bounds what a killed process loses on a slow link.
const FLUSH_INTERVAL: Duration = Duration::from_millis(200);

pub(crate) struct Spool {
    id: blake3::Hash,
    disk: SpoolFile,
    /// Has taken in the start of the flushed bytes, so that a retry need not read them again.
    hasher: blake3::Hasher,
    buffer: Vec<u8>,
    last_flush: Instant,
}

impl Spool {
    /// The spool of the query `id` for `name`, with whatever an earlier call received for it.
    pub fn open(state: &State, id: blake3::Hash, name: &str) -> Result<Self, Error> {
        let mut disk = SpoolFile::at(state.new_spool_path(id, name)?);
        for earlier in state.spool_paths_of(id) {
            disk.take_over(&earlier).map_err(disk.failure())?;
        }
        Ok(Self {
            id,
            disk,
            hasher: blake3::Hasher::new(),
            buffer: Vec::new(),
            last_flush: Instant::now(),
        })
    }

    pub fn id(&self) -> blake3::Hash {
        self.id
    }

    pub fn len(&self) -> u64 {
        self.disk.len() + self.buffer.len() as u64
    }

    /// What to tell the server of the bytes that are here.
    pub async fn resume(&mut self) -> Result<Option<Resume>, Error> {
        self.flush().await?;
        if self.disk.len() == 0 {
            return Ok(None);
        }
        let unhashed = self.disk.read_from(self.hasher.count()).map_err(self.disk.failure())?;
        let mut hasher = self.hasher.clone();
        let hash = move || hasher.update_reader(unhashed).cloned();
        self.hasher = blocking(hash).await.map_err(self.disk.failure())?;
        Ok(Some(Resume { offset: self.disk.len(), digest: self.hasher.finalize().into() }))
    }

    pub async fn append(&mut self, parts: &[Bytes]) -> Result<(), Error> {
        for data in parts {
            if self.buffer.len() + data.len() > BUFFER_BYTES {
                self.flush().await?;
            }
            self.buffer.extend_from_slice(data);
        }
        if self.last_flush.elapsed() > FLUSH_INTERVAL {
            self.flush().await?;
        }
        Ok(())
    }

    pub fn append_blocking(&mut self, data: &[u8]) -> Result<(), Error> {
        if self.buffer.len() + data.len() > BUFFER_BYTES {
            self.disk.append(&self.buffer)?;
            self.buffer.clear();
        }
        self.buffer.extend_from_slice(data);
        Ok(())
    }

    /// Waits for `work`, and puts the buffer on disk if that takes long.
    pub async fn flushing_while<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Error> {
        let mut work = std::pin::pin!(work);
        if let Ok(result) = tokio::time::timeout(FLUSH_INTERVAL, &mut work).await {
            return Ok(result);
        }
        self.flush().await?;
        Ok(work.await)
    }

    pub async fn flush(&mut self) -> Result<(), Error> {
        self.last_flush = Instant::now();
        if self.buffer.is_empty() {
            return Ok(());
        }
        let mut disk = self.disk.clone();
        let buffer = std::mem::take(&mut self.buffer);
        (self.disk, self.buffer) =
            blocking(move || disk.append(&buffer).map(|()| (disk, buffer))).await?;
        self.buffer.clear();
        Ok(())
    }

    /// Flushes a whole answer and gives the buffer's memory back.
    pub async fn park(&mut self) -> Result<(), Error> {
        self.flush().await?;
        self.buffer = Vec::new();
        Ok(())
    }

    /// Gives back the part of the buffer that a whole answer does not fill.
    pub fn shrink(&mut self) {
        self.buffer.shrink_to_fit();
    }

    /// Gives a parked spool's open file back, if that has a name by which to open it again.
    pub fn close_into(&mut self, closed: &ClosedSpools) -> Result<(), Error> {
        self.disk.close_into(closed).map_err(self.disk.failure())
    }

    pub fn clear(&mut self) -> Result<(), Error> {
        self.truncate(0)
    }

    /// Drops all but the first `bytes`.
    pub fn truncate(&mut self, bytes: u64) -> Result<(), Error> {
        self.buffer.truncate(bytes.saturating_sub(self.disk.len()) as usize);
        if bytes >= self.disk.len() {
            return Ok(());
        }
        self.hasher.reset();
        self.disk.truncate(bytes).map_err(self.disk.failure())
    }

    /// All of the answer so far, for another thread to read.
    pub async fn flushed(&mut self) -> Result<Box<dyn Read + Send>, Error> {
        self.flush().await?;
        self.disk.read_from(0).map_err(self.disk.failure())
    }

    /// The answer from `offset` on.
    pub fn read_from(&self, offset: u64) -> io::Result<impl Read> {
        let buffered = offset.saturating_sub(self.disk.len()).min(self.buffer.len() as u64);
        Ok(BufReader::new(self.disk.read_from(offset)?).chain(&self.buffer[buffered as usize..]))
    }

    /// A closed spool cannot be read after [`Self::discard`].
    pub fn is_closed(&self) -> bool {
        self.disk.is_closed()
    }

    pub fn discard(&self) {
        self.disk.discard();
    }
}

fn entries_of(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use lwpir_disk::make_private_folder;

    fn query() -> blake3::Hash {
        blake3::hash(b"query")
    }

    fn content(spool: &Spool) -> String {
        io::read_to_string(spool.read_from(0).unwrap()).unwrap()
    }

    async fn parked(state: &State, id: blake3::Hash, name: &str, text: &'static str) -> Spool {
        let mut spool = Spool::open(state, id, name).unwrap();
        spool.append(&[text.into()]).await.unwrap();
        spool.park().await.unwrap();
        spool
    }

    /// Writes a spool's file as a killed process leaves it, at `path` in the folder of spools.
    fn leave(state: &State, path: &str, text: &str) {
        let path = state.spool_folder().join(path);
        make_private_folder(path.parent().unwrap()).unwrap();
        fs::write(path, format!("LWPIRans\x01\x00{text}")).unwrap();
    }

    #[tokio::test]
    async fn a_spool_of_version_1_resumes_and_is_not_shared() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        leave(&state, &query().to_string(), "so far");

        let mut first = Spool::open(&state, query(), "name").unwrap();
        let resume = Resume { offset: 6, digest: blake3::hash(b"so far").into() };
        assert_eq!(first.resume().await.unwrap(), Some(resume));

        let second = parked(&state, query(), "name", "other").await;
        assert_eq!(content(&second), "other");
        second.discard();
        first.append(&[", so".into(), " good".into()]).await.unwrap();
        let digest = first.resume().await.unwrap().unwrap().digest;
        assert_eq!(blake3::hash(b"so far, so good"), digest);
        drop(first);
        assert_eq!(content(&Spool::open(&state, query(), "name").unwrap()), "so far, so good");
    }

    #[tokio::test]
    async fn discarding_again_spares_a_later_spool_of_the_same_query() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let first = parked(&state, query(), "name", "first").await;
        first.discard();
        drop(parked(&state, query(), "name", "second").await);
        first.discard();
        assert_eq!(content(&Spool::open(&state, query(), "name").unwrap()), "second");
    }

    #[tokio::test]
    async fn a_closed_spool_is_taken_over_only_once_its_call_has_ended() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let mut first = parked(&state, query(), "name", "whole").await;
        first.close_into(&ClosedSpools::default()).unwrap();
        assert!(first.is_closed());
        assert_eq!(Spool::open(&state, query(), "name").unwrap().len(), 0);
        assert_eq!(content(&first), "whole");
        drop(first);
        assert_eq!(content(&Spool::open(&state, query(), "name").unwrap()), "whole");
    }

    #[test]
    fn the_longest_of_what_killed_commands_left_is_taken_and_the_rest_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        leave(&state, &format!("{}.1", query()), "so");
        leave(&state, &format!("closed-1/{}.2", query()), "so far");
        leave(&state, &format!("{}.3", query()), "so f");
        assert_eq!(content(&Spool::open(&state, query(), "name").unwrap()), "so far");
        assert_eq!(fs::read_dir(state.spool_folder()).unwrap().count(), 1);
    }

    #[tokio::test]
    async fn forgetting_a_name_deletes_its_spools_and_no_others() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let ids = ["a", "b"].map(|name| (blake3::hash(name.as_bytes()), name));
        let closed = ClosedSpools::default();
        for (id, name) in ids {
            parked(&state, id, name, "so far").await.close_into(&closed).unwrap();
        }
        state.forget("a").unwrap();
        drop(closed);
        assert_eq!(ids.map(|(id, _)| state.spooled_bytes(id)), [0, 16]);
    }
}
