//! Writing tasks, each a file and all that it needs, into one folder.
//!
//! Which files a task has is known only after its query, and the server chooses their names. If a
//! file that cannot be written were lost, its user would send the query again, and the server would
//! see which member had been wanted. So such a file is set aside, and never has to be fetched twice.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use lwpir_client::{Destination, Download, Error as ClientError, Written};
use tempfile::TempDir;

use crate::failure::SetAside;
use crate::output::{self, Name};

const MAX_EXTENSION_BYTES: usize = 8;

/// The `--output` and `--force` of a fetch with needs.
pub struct TaskFolder<'a> {
    root: &'a Path,
    force: bool,
    /// Holds the files whose own places are taken. It is made when the first of them comes.
    spare: Option<TempDir>,
    set_aside: usize,
    has_other_faults: bool,
    /// A picture whose name now says another format than it has.
    misnamed_picture: Option<PathBuf>,
}

/// Where one file is now.
pub struct Placed {
    pub path: PathBuf,
    pub is_exact: bool,
}

impl<'a> TaskFolder<'a> {
    pub fn new(root: &'a Path, force: bool) -> Self {
        Self {
            root,
            force,
            spare: None,
            set_aside: 0,
            has_other_faults: false,
            misnamed_picture: None,
        }
    }

    /// Writes `file` under its whole name, or else sets it aside.
    pub async fn save(&mut self, file: Download) -> Result<Placed> {
        let path = self.root.join(file.name());
        let obstacle = match self.destination(file.name()) {
            Ok(destination) => {
                let written = file.save(&destination).await?;
                return Ok(self.placed(path, &written));
            }
            Err(obstacle) => obstacle,
        };
        let copy = self.spare_path(&path)?;
        let written = file.save(&Destination::at(copy.clone(), false)?).await?;
        // Another task, or an earlier fetch, may have left the very same file.
        if have_same_bytes(&copy, &path).unwrap_or(false) {
            fs::remove_file(&copy)?;
            return Ok(self.placed(path, &written));
        }
        self.keep_aside(&copy, &path, &obstacle);
        Ok(Placed { path: copy, is_exact: written.is_exact })
    }

    /// Unlike a lone picture, one of a task keeps its extension, or its page would not find it.
    fn destination(&self, name: &str) -> Result<Destination> {
        // No honest server lists such a name, and one like `.git/config` could do harm.
        if name.split('/').any(|part| part.starts_with('.')) {
            bail!("{name:?} would be a hidden file");
        }
        let path = self.root.join(name);
        if let Some(folder) = path.parent() {
            make_folder(folder)?;
        }
        Ok(Destination::at(path, self.force)?)
    }

    /// The extension is kept, because it chooses a picture's format.
    fn spare_path(&mut self, path: &Path) -> Result<PathBuf> {
        let spare = match &mut self.spare {
            Some(spare) => spare,
            none => {
                make_folder(self.root)?;
                none.insert(TempDir::with_prefix_in("lwpir-set-aside-", self.root)?)
            }
        };
        let extension = path.extension().filter(|end| end.len() <= MAX_EXTENSION_BYTES);
        let numbered = as_given(self.root, spare).join((self.set_aside + 1).to_string());
        Ok(numbered.with_extension(extension.unwrap_or_default()))
    }

    fn keep_aside(&mut self, copy: &Path, path: &Path, obstacle: &anyhow::Error) {
        self.spare.iter_mut().for_each(|spare| spare.disable_cleanup(true));
        self.set_aside += 1;
        let cause = match obstacle.downcast_ref() {
            Some(ClientError::Exists(_)) => "another file is there".to_owned(),
            _ => {
                self.has_other_faults = true;
                format!("{obstacle:#}")
            }
        };
        let line = format!("{} is at {} instead: {cause}", path.display(), copy.display());
        output::warn(Name(&line));
    }

    fn placed(&mut self, path: PathBuf, written: &Written) -> Placed {
        if written.destination.extension().is_some_and(|extension| !written.suits(&extension)) {
            self.misnamed_picture.get_or_insert_with(|| path.clone());
        }
        Placed { path, is_exact: written.is_exact }
    }

    /// Fails if any file had to be set aside.
    pub fn finish(self) -> Result<()> {
        if let Some(path) = &self.misnamed_picture {
            output::note(format_args!(
                "note: pictures keep their names, so that pages find them. Some, such as {}, are now \
                 PNG files all the same",
                Name(&path.to_string_lossy())
            ));
        }
        match &self.spare {
            Some(spare) if self.set_aside > 0 => bail!(SetAside {
                files: self.set_aside,
                folder: as_given(self.root, spare),
                has_other_faults: self.has_other_faults,
            }),
            _ => Ok(()),
        }
    }
}

/// The path of `spare`, starting as the user wrote it.
fn as_given(root: &Path, spare: &TempDir) -> PathBuf {
    root.join(spare.path().file_name().unwrap_or_default())
}

fn make_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))
}

fn have_same_bytes(fetched: &Path, other: &Path) -> io::Result<bool> {
    let found = fs::metadata(other)?;
    if !found.is_file() || found.len() != fs::metadata(fetched)?.len() {
        return Ok(false);
    }
    let mut fetched = BufReader::new(File::open(fetched)?);
    let mut other = File::open(other)?;
    let mut buffer = Vec::new();
    loop {
        let part = fetched.fill_buf()?;
        buffer.resize(part.len(), 0);
        other.read_exact(&mut buffer)?;
        if part.is_empty() || part != buffer {
            return Ok(part.is_empty());
        }
        fetched.consume(buffer.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_cannot_place_a_hidden_file_even_with_force() {
        let root = tempfile::tempdir().unwrap();
        let folder = TaskFolder::new(root.path(), true);
        for name in [".profile", ".git/config", "a/.ssh/config"] {
            assert!(folder.destination(name).is_err(), "{name}");
        }
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
        assert!(folder.destination("a.b/c.d").is_ok());
    }
}
