//! Reading the files of a download where they lie, for a program that serves them and saves none.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, PoisonError};

use lwpir_schemes::DrawError;
use lwpir_schemes::internal::names::is_folder;

use crate::answer::{Answer, Decoded};
use crate::{Error, Quote};

/// Under a picture or signal codec, a file is one piece of up to 64 MiB, even if it is neither. One that
/// is larger than this is decoded once, into a nameless file.
const MAX_BYTES_IN_MEMORY: u64 = 1 << 20;
const MAX_IDLE_FILES: usize = 2;

/// Held while such a file is decoded, so that only one is in memory at a time.
static DECODING: Mutex<()> = Mutex::new(());

/// A wanted file and all that it needs, from an answer that has passed its checks.
///
/// It goes on working whatever becomes of the catalog and the kept groups. Clones share the answer,
/// whose room on disk is given back when the last of them and their readers is dropped.
#[derive(Clone)]
pub struct Task(Arc<Opened>);

struct Opened {
    answer: Arc<Answer>,
    name: String,
    quote: Quote,
    /// The file that `name` stands for, unless that is a folder.
    wanted: Option<u32>,
    /// Sorted.
    files: Vec<u32>,
    on_disk: Mutex<HashMap<u32, Arc<DecodedFile>>>,
}

struct DecodedFile {
    file: File,
    size: u64,
    format: Option<&'static str>,
}

impl Task {
    /// `files` starts with the wanted ones.
    pub(crate) fn new(
        answer: Arc<Answer>,
        name: String,
        quote: Quote,
        mut files: Vec<u32>,
    ) -> Self {
        let wanted = files.first().copied().filter(|_| !is_folder(&name));
        files.sort_unstable();
        Self(Arc::new(Opened { answer, name, quote, wanted, files, on_disk: Mutex::default() }))
    }

    /// The name that was fetched.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What the query cost and revealed.
    pub fn quote(&self) -> &Quote {
        &self.0.quote
    }

    /// The sorted names of the wanted file and its own needs. The answer's other files are left out:
    /// a program that used them would leave out queries, and the server could tell which it holds.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.files.iter().map(|&file| self.0.answer.catalog.files.name(file))
    }

    /// Whether `name` is one of [`Self::names`].
    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// Opens one of [`Self::names`]. It blocks.
    ///
    /// # Errors
    ///
    /// If the task has no such file, or the answer cannot be read.
    pub fn reader(&self, name: &str) -> Result<FileReader, Error> {
        let file = self.find(name).ok_or_else(|| DrawError::NoSuchFile(name.to_owned()))?;
        let answer = &self.0.answer;
        let mut reader = FileReader {
            answer: Arc::clone(answer),
            file,
            size: answer.catalog.files.size(file),
            format: None,
            tag: answer.tag(file)?,
            position: 0,
            held: Vec::new(),
            held_from: 0,
            on_disk: None,
        };
        if !answer.may_be_samples(file) {
            return Ok(reader);
        }
        // The size of a picture's new file is known only once it is written.
        if reader.size > MAX_BYTES_IN_MEMORY {
            let decoded = self.decoded_on_disk(file)?;
            reader.size = decoded.size;
            reader.format = decoded.format;
            reader.on_disk = Some(decoded);
        } else {
            let decoded = answer.decode(file, None)?;
            reader.size = decoded.bytes.len() as u64;
            reader.format = decoded.format;
            reader.held = decoded.bytes;
        }
        Ok(reader)
    }

    fn decoded_on_disk(&self, file: u32) -> Result<Arc<DecodedFile>, Error> {
        let mut on_disk = self.0.on_disk.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(decoded) = on_disk.get(&file) {
            return Ok(Arc::clone(decoded));
        }
        let _turn = DECODING.lock().unwrap_or_else(PoisonError::into_inner);
        let Decoded { bytes, format, .. } = self.0.answer.decode(file, None)?;
        let written = tempfile::tempfile().and_then(|mut new| new.write_all(&bytes).map(|()| new));
        let written = written.map_err(Error::at("write to", &std::env::temp_dir()))?;
        let decoded = Arc::new(DecodedFile { file: written, size: bytes.len() as u64, format });
        // Each has an open file, and only those that are being read need stay.
        if on_disk.len() >= MAX_IDLE_FILES {
            on_disk.retain(|_, other| Arc::strong_count(other) > 1);
        }
        on_disk.insert(file, Arc::clone(&decoded));
        Ok(decoded)
    }

    fn find(&self, name: &str) -> Option<u32> {
        let file = self.0.answer.catalog.files.find(name);
        // The wanted name may be spelt in another Unicode form than the catalog's.
        let file = file.or(self.0.wanted.filter(|_| name == self.0.name))?;
        self.0.files.binary_search(&file).is_ok().then_some(file)
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("name", &self.0.name).finish_non_exhaustive()
    }
}

/// One file of a [`Task`]. Reading blocks. It holds a piece of 1 MiB at a time, or one small picture.
pub struct FileReader {
    answer: Arc<Answer>,
    file: u32,
    size: u64,
    format: Option<&'static str>,
    tag: [u8; 16],
    position: u64,
    held: Vec<u8>,
    held_from: u64,
    on_disk: Option<Arc<DecodedFile>>,
}

impl FileReader {
    /// How many bytes it gives.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// For a picture or signal that was encoded anew, the usual extension of its format.
    pub fn format(&self) -> Option<&'static str> {
        self.format
    }

    /// A value that changes when its bytes do. It may also change when only its neighbours have.
    pub fn tag(&self) -> [u8; 16] {
        self.tag
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= self.size {
            return Ok(0);
        }
        if let Some(decoded) = &self.on_disk {
            let length = decoded.file.read_at(buffer, self.position)?;
            self.position += length as u64;
            return Ok(length);
        }
        if !(self.held_from..self.held_from + self.held.len() as u64).contains(&self.position) {
            self.held =
                self.answer.rest_of_piece(self.file, self.position).map_err(io::Error::other)?;
            self.held_from = self.position;
        }
        let length = (&self.held[(self.position - self.held_from) as usize..]).read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl fmt::Debug for FileReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileReader").field("size", &self.size).finish_non_exhaustive()
    }
}
