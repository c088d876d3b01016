//! A temporary copy of the user's folder, to which a script's updates are made. Every call blocks.
//!
//! Hard links would be quicker, but making one changes the original's status, which a server on
//! that folder would take for a new version.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::Error;
use crate::local_server::scratch_folder;
use crate::script::Script;

pub(crate) struct WorkingCopy(TempDir);

impl WorkingCopy {
    pub fn new(script: &Script) -> Result<Self, Error> {
        let copy = Self(scratch_folder()?);
        (0..script.survey.files.len()).try_for_each(|file| copy.add(script, 0, file))?;
        Ok(copy)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Makes the update of `step`, which must follow the last one made.
    pub fn update(&self, script: &Script, step: usize) -> Result<(), Error> {
        let [before, now] = [step - 1, step].map(|step| self.path().join(script.prefix(step)));
        if before != now {
            fs::rename(&before, &now).map_err(Error::at(&before))?;
        }
        let update = &script.steps[step];
        for &file in &update.removed {
            let path = self.path_of(script, step, file);
            fs::remove_file(&path).map_err(Error::at(&path))?;
        }
        // A new time is a new version to the server, and leaves a picture a picture.
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(2 * step as u64);
        for &file in &update.changed {
            let path = self.path_of(script, step, file);
            File::open(&path).and_then(|file| file.set_modified(time)).map_err(Error::at(&path))?;
        }
        update.added.iter().try_for_each(|&file| self.add(script, step, file))
    }

    fn add(&self, script: &Script, step: usize, file: u32) -> Result<(), Error> {
        let original = script.survey.files.name(script.files[file as usize].original);
        let from = script.experiment.folder.join(original);
        let to = self.path_of(script, step, file);
        let mut source = File::open(&from).map_err(Error::at(&from))?;
        fs::create_dir_all(to.parent().unwrap_or(self.path())).map_err(Error::at(&to))?;
        let mut copy = File::create(&to).map_err(Error::at(&to))?;
        io::copy(&mut source, &mut copy).map(drop).map_err(Error::at(&to))
    }

    fn path_of(&self, script: &Script, step: usize, file: u32) -> PathBuf {
        self.path().join(script.prefix(step)).join(&script.files[file as usize].name)
    }
}
