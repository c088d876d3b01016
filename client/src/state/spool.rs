//! The spool, which holds an answer as it arrives: a magic, and then the answer's bytes. What a dead
//! process leaves is a prefix, and the server checks its digest before going on from it.
//!
//! A spool's file is named by its query. The hash of the wanted name follows, for `forget`.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lwpir_protocol::Resume;
use lwpir_schemes::names::composed;

use super::{PARTIAL, State, ignore_missing, make_private_folder, sweep};
use crate::{Error, blocking};

/// The last two bytes are the format's version.
const MAGIC: &[u8; 10] = b"LWPIRans\x01\x00";
/// Bounds the memory of a download. A short, quick answer never reaches the disk.
const BUFFER_BYTES: usize = 2 << 20;
/// Bounds what a killed process loses on a slow link.
const FLUSH_INTERVAL: Duration = Duration::from_millis(200);

pub(crate) struct Spool {
    id: blake3::Hash,
    disk: DiskPart,
    /// Has taken in the start of the flushed bytes, so that a retry need not read them again.
    hasher: blake3::Hasher,
    buffer: Vec<u8>,
    last_flush: Instant,
}

/// The start of the answer, which has been flushed.
#[derive(Clone)]
struct DiskPart {
    /// `None` if the state is in memory, or if another process has this query's file.
    path: Option<PathBuf>,
    /// `None` before the first flush, and after the spool was parked and closed.
    file: Option<Arc<File>>,
    bytes: u64,
}

impl State {
    /// The folder that holds answers until their files are written.
    pub(crate) fn spool_folder(&self) -> PathBuf {
        self.folder(PARTIAL).unwrap_or_else(std::env::temp_dir)
    }

    /// How much of the answer to the query `id` is on disk already.
    pub(crate) fn spooled_bytes(&self, id: blake3::Hash) -> u64 {
        self.spool_path(id).and_then(|path| path.metadata().ok()).map_or(0, |file| file.len())
    }

    pub(super) fn forget_spools(&self, name: &str) -> Result<(), Error> {
        let ending = ending_for(name);
        for path in self.spool_paths(|file| file.ends_with(&ending)) {
            ignore_missing(fs::remove_file(&path)).map_err(Error::at("delete", &path))?;
        }
        Ok(())
    }

    fn spool_path(&self, id: blake3::Hash) -> Option<PathBuf> {
        let id = id.to_hex();
        self.spool_paths(|file| file.starts_with(&*id)).pop()
    }

    fn spool_paths(&self, matches: impl Fn(&str) -> bool) -> Vec<PathBuf> {
        let entries = self.folder(PARTIAL).and_then(|folder| fs::read_dir(folder).ok());
        let is_match = |entry: &fs::DirEntry| entry.file_name().to_str().is_some_and(&matches);
        entries.into_iter().flatten().flatten().filter(is_match).map(|entry| entry.path()).collect()
    }
}

fn ending_for(name: &str) -> String {
    format!(".{}", &blake3::hash(composed(name).as_bytes()).to_hex()[..16])
}

impl Spool {
    /// The spool of the query `id` for `name`, with whatever an earlier process received for it.
    pub fn open(state: &State, id: blake3::Hash, name: &str) -> Result<Self, Error> {
        let new_path = || Some(state.folder(PARTIAL)?.join(format!("{id}{}", ending_for(name))));
        let mut disk =
            DiskPart { path: state.spool_path(id).or_else(new_path), file: None, bytes: 0 };
        if let Some(path) = &disk.path
            && let Some(file) = ignore_missing(options().open(path)).map_err(disk.failure())?
            && file.try_lock().is_ok()
        {
            let mut magic = [0; MAGIC.len()];
            if file.read_exact_at(&mut magic, 0).is_ok() && magic == *MAGIC {
                disk.bytes = file.metadata().map_err(disk.failure())?.len() - MAGIC.len() as u64;
                disk.file = Some(Arc::new(file));
            }
        }
        let (hasher, last_flush) = (blake3::Hasher::new(), Instant::now());
        Ok(Self { id, disk, hasher, buffer: Vec::new(), last_flush })
    }

    pub fn id(&self) -> blake3::Hash {
        self.id
    }

    pub fn len(&self) -> u64 {
        self.disk.bytes + self.buffer.len() as u64
    }

    /// What to tell the server of the bytes that are here.
    pub async fn resume(&mut self) -> Result<Option<Resume>, Error> {
        self.flush().await?;
        if self.disk.bytes == 0 {
            return Ok(None);
        }
        let unhashed = self.disk.read_from(self.hasher.count()).map_err(self.disk.failure())?;
        let mut hasher = self.hasher.clone();
        let hash = move || hasher.update_reader(unhashed).cloned();
        self.hasher = blocking(hash).await.map_err(self.disk.failure())?;
        Ok(Some(Resume { offset: self.disk.bytes, digest: self.hasher.finalize().into() }))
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
        let (mut disk, buffer) = (self.disk.clone(), std::mem::take(&mut self.buffer));
        (self.disk, self.buffer) =
            blocking(move || disk.append(&buffer).map(|()| (disk, buffer))).await?;
        self.buffer.clear();
        Ok(())
    }

    /// Flushes a whole answer and gives the buffer's memory back. With `close`, it gives its open
    /// file back too, if that has a name by which to open it again.
    pub async fn park(&mut self, close: bool) -> Result<(), Error> {
        self.flush().await?;
        self.buffer = Vec::new();
        if close && self.disk.path.is_some() {
            self.disk.file = None;
        }
        Ok(())
    }

    pub fn clear(&mut self) -> Result<(), Error> {
        self.truncate(0)
    }

    /// Drops all but the first `bytes`.
    pub fn truncate(&mut self, bytes: u64) -> Result<(), Error> {
        self.buffer.truncate(bytes.saturating_sub(self.disk.bytes) as usize);
        if bytes >= self.disk.bytes {
            return Ok(());
        }
        self.disk.bytes = bytes;
        self.hasher.reset();
        let cut = |file: &Arc<File>| file.set_len(MAGIC.len() as u64 + bytes);
        self.disk.file.as_ref().map_or(Ok(()), cut).map_err(self.disk.failure())
    }

    /// All of the answer so far, for another thread to read.
    pub async fn flushed(&mut self) -> Result<Box<dyn Read + Send>, Error> {
        self.flush().await?;
        self.disk.read_from(0).map_err(self.disk.failure())
    }

    /// The answer from `offset` on.
    pub fn read_from(&self, offset: u64) -> io::Result<impl Read> {
        let buffered = offset.saturating_sub(self.disk.bytes).min(self.buffer.len() as u64);
        Ok(BufReader::new(self.disk.read_from(offset)?).chain(&self.buffer[buffered as usize..]))
    }

    /// Whether it can still be read after [`Self::discard`].
    pub fn is_open(&self) -> bool {
        self.disk.file.is_some()
    }

    pub fn discard(&self) {
        self.disk.discard();
    }
}

impl DiskPart {
    fn append(&mut self, data: &[u8]) -> Result<(), Error> {
        let mut write = || {
            if self.file.is_none() {
                self.create()?;
            }
            let file = self.file.as_ref().expect("it was just made");
            file.write_all_at(data, MAGIC.len() as u64 + self.bytes)
        };
        if let Err(error) = write() {
            // It would go on filling the disk, and no other fetch could even save its decoys.
            if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) {
                self.discard();
            }
            return Err(self.failure()(error));
        }
        self.bytes += data.len() as u64;
        Ok(())
    }

    /// Makes an empty file, which is a nameless one if another process has the named one.
    fn create(&mut self) -> io::Result<()> {
        let file = match self.path.as_deref().and_then(|path| Some((path, path.parent()?))) {
            None => tempfile::tempfile()?,
            Some((path, folder)) => {
                make_private_folder(folder)?;
                sweep(folder);
                let named = options().create(true).open(path)?;
                if named.try_lock().is_ok() {
                    named
                } else {
                    let nameless = tempfile::tempfile_in(folder)?;
                    self.path = None;
                    nameless
                }
            }
        };
        let file = self.file.insert(Arc::new(file));
        file.set_len(0)?;
        file.write_all_at(MAGIC, 0)
    }

    fn read_from(&self, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let file = match (&self.file, &self.path) {
            _ if offset >= self.bytes => return Ok(Box::new(io::empty())),
            (Some(file), _) => Arc::clone(file),
            (None, path) => Arc::new(File::open(path.as_ref().ok_or(ErrorKind::NotFound)?)?),
        };
        Ok(Box::new(ReadAt(file, MAGIC.len() as u64 + offset).take(self.bytes - offset)))
    }

    fn discard(&self) {
        if let Some(path) = self.path.as_ref().filter(|_| self.file.is_some() || self.bytes > 0) {
            // A file that stays is swept later.
            let _ = fs::remove_file(path);
        }
    }

    fn failure(&self) -> impl FnOnce(io::Error) -> Error + use<> {
        let folder = self.path.as_deref().and_then(Path::parent).map(Path::to_owned);
        |cause| Error::at("keep the answer in", &folder.unwrap_or_else(std::env::temp_dir))(cause)
    }
}

/// A reader with a position of its own, so that several can share a file.
struct ReadAt(Arc<File>, u64);

impl Read for ReadAt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|&length| self.1 += length as u64)
    }
}

fn options() -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600);
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_spool_of_version_1_resumes_and_is_not_shared() {
        let folder = tempfile::tempdir().unwrap();
        let (state, id) = (State::on_disk(folder.path()), blake3::hash(b"query"));
        let path = state.folder(PARTIAL).unwrap().join(id.to_string());
        make_private_folder(path.parent().unwrap()).unwrap();
        fs::write(&path, b"LWPIRans\x01\x00so far").unwrap();

        let mut first = Spool::open(&state, id, "name").unwrap();
        let resume = Resume { offset: 6, digest: blake3::hash(b"so far").into() };
        assert_eq!(first.resume().await.unwrap(), Some(resume));

        let mut second = Spool::open(&state, id, "name").unwrap();
        assert_eq!(second.resume().await.unwrap(), None);
        second.append(&["other".into()]).await.unwrap();
        second.flush().await.unwrap();
        second.discard();
        first.append(&[", so".into(), " good".into()]).await.unwrap();
        assert_eq!(io::read_to_string(first.read_from(0).unwrap()).unwrap(), "so far, so good");
        let digest = first.resume().await.unwrap().unwrap().digest;
        assert!(blake3::hash(b"so far, so good") == digest && path.exists());
    }

    #[tokio::test]
    async fn forgetting_a_name_deletes_its_spools_and_no_others() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let ids = ["a", "b"].map(|name| (blake3::hash(name.as_bytes()), name));
        for (id, name) in ids {
            let mut spool = Spool::open(&state, id, name).unwrap();
            spool.append(&["so far".into()]).await.unwrap();
            spool.park(true).await.unwrap();
            assert_eq!(io::read_to_string(spool.read_from(3).unwrap()).unwrap(), "far");
        }
        state.forget("a").unwrap();
        assert_eq!(ids.map(|(id, _)| state.spooled_bytes(id)), [0, 16]);
    }
}
