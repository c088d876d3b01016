//! Reading the tables and logs that a user names.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use lwpir_schemes::internal::sheet::{InputFile, MAX_FILE_BYTES};

/// Reads tables and logs. The path `-` means standard input.
///
/// A file is read anew each time. But standard input and pipes can be read only once, so their
/// content is kept.
#[derive(Debug, Default)]
pub struct InputReader {
    kept: Mutex<HashMap<PathBuf, InputFile>>,
}

impl InputReader {
    /// The content of each of `paths`. It blocks.
    ///
    /// # Errors
    ///
    /// If one cannot be read, or is longer than [`MAX_FILE_BYTES`]. The message names it.
    pub fn read_all(&self, paths: &[impl AsRef<Path>]) -> io::Result<Vec<InputFile>> {
        let mut inputs = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            inputs.push(self.read(path).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot read {}: {error}", name_of(path)))
            })?);
        }
        Ok(inputs)
    }

    pub(crate) fn read(&self, path: &Path) -> io::Result<InputFile> {
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(input) = kept.get(path) {
            return Ok(input.clone());
        }
        let bytes = if is_stdin(path) {
            read_within_limit(io::stdin())?
        } else {
            let file = File::open(path)?;
            let metadata = file.metadata()?;
            require_within_limit(metadata.len())?;
            let bytes = read_within_limit(file)?;
            if metadata.is_file() {
                return Ok(InputFile::new(name_of(path), bytes));
            }
            bytes
        };
        let input = InputFile::new(name_of(path), bytes);
        kept.insert(path.to_owned(), input.clone());
        Ok(input)
    }
}

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// A pipe has no length until it ends.
fn read_within_limit(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    require_within_limit(bytes.len() as u64)?;
    Ok(bytes)
}

fn require_within_limit(bytes: u64) -> io::Result<()> {
    if bytes > MAX_FILE_BYTES as u64 {
        let limit = MAX_FILE_BYTES >> 20;
        return Err(io::Error::other(format!(
            "it is longer than {limit} MiB; gzip it if it is a log"
        )));
    }
    Ok(())
}
