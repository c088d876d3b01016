//! The start of an answer, which has been flushed to disk.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lwpir_disk::{if_there, make_private_folder};

use super::ClosedSpools;
use crate::Error;
use crate::state::sweep;

/// The last two bytes are the format's version.
const MAGIC: &[u8; 10] = b"LWPIRans\x01\x00";
const MAGIC_BYTES: u64 = MAGIC.len() as u64;

#[derive(Clone)]
pub(super) struct SpoolFile {
    /// `None` if the state is in memory. No other spool ever has this path.
    path: Option<PathBuf>,
    handle: Handle,
    bytes: u64,
}

#[derive(Clone)]
enum Handle {
    /// Nothing has been flushed yet.
    NotMade,
    /// The file is locked.
    Open(Arc<File>),
    /// The folder that holds the file stays locked while this lasts.
    Closed { _folder: ClosedSpools },
}

impl SpoolFile {
    pub fn at(path: Option<PathBuf>) -> Self {
        Self { path, handle: Handle::NotMade, bytes: 0 }
    }

    pub fn len(&self) -> u64 {
        self.bytes
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.handle, Handle::Closed { .. })
    }

    /// Unless a running call has the spool at `earlier`, takes it over, or deletes it if it holds no
    /// more than this one.
    pub fn take_over(&mut self, earlier: &Path) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let Some(file) = if_there(options().open(earlier))? else { return Ok(()) };
        // The magic is read first: a file that has none may be one that its maker is about to lock.
        let mut magic = [0; MAGIC.len()];
        let has_magic = file.read_exact_at(&mut magic, 0).is_ok() && magic == *MAGIC;
        if !has_magic || file.try_lock().is_err() {
            return Ok(());
        }
        let bytes = file.metadata()?.len().saturating_sub(MAGIC_BYTES);
        // The name is missing if the file's last owner moved or deleted it before it let go.
        if bytes <= self.bytes {
            if_there(fs::remove_file(earlier))?;
        } else if if_there(fs::rename(earlier, path))?.is_some() {
            self.handle = Handle::Open(Arc::new(file));
            self.bytes = bytes;
        }
        Ok(())
    }

    pub fn append(&mut self, data: &[u8]) -> Result<(), Error> {
        let end = MAGIC_BYTES + self.bytes;
        if let Err(error) = self.for_writing().and_then(|file| file.write_all_at(data, end)) {
            // It would go on filling the disk, and no other fetch could even save its decoys.
            if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) {
                self.discard();
            }
            return Err(self.failure()(error));
        }
        self.bytes += data.len() as u64;
        Ok(())
    }

    pub fn truncate(&mut self, bytes: u64) -> io::Result<()> {
        self.bytes = bytes;
        self.for_writing()?.set_len(MAGIC_BYTES + bytes)
    }

    pub fn close_into(&mut self, closed: &ClosedSpools) -> io::Result<()> {
        if let (Handle::Open(_), Some(path)) = (&self.handle, &self.path) {
            // It is moved while its own lock still holds.
            self.path = Some(closed.take_in(path)?);
            self.handle = Handle::Closed { _folder: closed.clone() };
        }
        Ok(())
    }

    pub fn read_from(&self, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let file = match (&self.handle, &self.path) {
            _ if offset >= self.bytes => return Ok(Box::new(io::empty())),
            (Handle::Open(file), _) => Arc::clone(file),
            (_, path) => Arc::new(File::open(path.as_ref().ok_or(ErrorKind::NotFound)?)?),
        };
        let reader = ReadAt { file, position: MAGIC_BYTES + offset };
        Ok(Box::new(reader.take(self.bytes - offset)))
    }

    pub fn discard(&self) {
        if let Some(path) = &self.path {
            // A file that stays is swept later.
            let _ = fs::remove_file(path);
        }
    }

    /// For `map_err`: a failure of the disk that holds it.
    pub fn failure(&self) -> impl FnOnce(io::Error) -> Error + use<> {
        let folder = self.path.as_deref().and_then(Path::parent).map(Path::to_owned);
        |cause| Error::at("keep the answer in", &folder.unwrap_or_else(std::env::temp_dir))(cause)
    }

    fn for_writing(&mut self) -> io::Result<Arc<File>> {
        match &self.handle {
            Handle::Open(file) => Ok(Arc::clone(file)),
            Handle::Closed { .. } => unreachable!("only a whole answer is closed"),
            Handle::NotMade => {
                let file = Arc::new(create(self.path.as_deref())?);
                self.handle = Handle::Open(Arc::clone(&file));
                Ok(file)
            }
        }
    }
}

/// Makes a locked file that holds the magic. Without a `path`, it is a nameless one.
fn create(path: Option<&Path>) -> io::Result<File> {
    let file = match path {
        None => tempfile::tempfile()?,
        Some(path) => {
            let folder = path.parent().ok_or(ErrorKind::NotFound)?;
            make_private_folder(folder)?;
            sweep(folder);
            options().create(true).open(path)?
        }
    };
    // Where locks fail, no other call can get one either, and so none takes the file over.
    let _ = file.lock();
    file.write_all_at(MAGIC, 0)?;
    Ok(file)
}

fn options() -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600);
    options
}

/// A reader with a position of its own, so that several can share a file.
struct ReadAt {
    file: Arc<File>,
    position: u64,
}

impl Read for ReadAt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}
