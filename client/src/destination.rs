//! Where a fetched file goes.

use std::fmt;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use lwpir_codecs::media::Kind;
use lwpir_disk::folder_of;
use lwpir_schemes::{DrawError, Listing};

use crate::file_format::{self, extension_of, is_lossy_picture};
use crate::replacement::{Replacement, follow_links};
use crate::unsupported::Unsupported;
use crate::working_folder::working_folder;
use crate::{Error, Fetch, Goal};

/// A place for a fetched file, checked before any query is sent. A relative path stays where it was
/// at that time, also if the program changes its working folder.
#[derive(Clone, Debug)]
pub struct Destination {
    place: Place,
    /// Where the original goes if it arrives in place of the PNG that `place` is named for.
    original: Option<PathBuf>,
    /// Where relative paths start. They are kept as they were given, for messages.
    working_folder: PathBuf,
}

#[derive(Clone, Debug)]
enum Place {
    File {
        path: PathBuf,
        replace: bool,
    },
    /// A device or pipe, which cannot be renamed over.
    Stream(PathBuf),
    /// Standard output, and the path that led to it, such as `/dev/stdout`.
    Stdout(Option<PathBuf>),
}

impl Destination {
    /// Standard output. It gets nothing until the whole answer has passed its checks. Until then
    /// the file waits in the temporary folder, which [`Self::check`] tries.
    pub fn stdout() -> Self {
        Self { place: Place::Stdout(None), original: None, working_folder: working_folder() }
    }

    /// The file at `path`, whose folder must exist. A file there is replaced only if `replace`,
    /// and keeps its mode. A symbolic link stays, and the file that it leads to is replaced. A pipe
    /// or device is written to.
    ///
    /// # Errors
    /// If the file exists and may not be replaced, if it cannot be written, or if its extension is
    /// that of a format in which a picture would lose quality again.
    pub fn file(fetch: &Fetch, path: impl Into<PathBuf>, replace: bool) -> Result<Self, Error> {
        let path = path.into();
        if is_picture(fetch) && is_lossy_picture(&path) {
            return Err(Unsupported::LossyOutput(path).into());
        }
        Self::at(path, replace)?.with_checked_staging()
    }

    /// As [`Self::file`], for any content. The command line writes all its files this way.
    pub fn at(path: PathBuf, replace: bool) -> Result<Self, Error> {
        let working_folder = working_folder();
        let place = Place::find(&working_folder, path, replace)?;
        Ok(Self { place, original: None, working_folder })
    }

    /// The file in `folder` that has the last part of the wanted name. A picture at a level gets
    /// the extension `png` in place of a lossy format's.
    ///
    /// # Errors
    ///
    /// As [`Self::file`], and if the name is not that of a file or the folder cannot be made.
    pub fn in_folder(fetch: &Fetch, folder: &Path, replace: bool) -> Result<Self, Error> {
        let name = local_name(fetch)?;
        Self::made_below(fetch, folder.join(name.file_name().unwrap_or_default()), replace)
    }

    /// The file below `folder` that has the whole wanted name.
    ///
    /// # Errors
    ///
    /// As [`Self::in_folder`].
    pub fn in_tree(fetch: &Fetch, folder: &Path, replace: bool) -> Result<Self, Error> {
        Self::made_below(fetch, folder.join(local_name(fetch)?), replace)
    }

    fn made_below(fetch: &Fetch, path: PathBuf, replace: bool) -> Result<Self, Error> {
        let folder = folder_of(&path);
        fs::create_dir_all(folder).map_err(Error::at("make the folder", folder))?;
        if !(is_picture(fetch) && is_lossy_picture(&path)) {
            return Self::at(path, replace)?.with_checked_staging();
        }
        let png = Self::at(path.with_extension("png"), replace)?.with_checked_staging()?;
        Ok(Self { original: Some(path), ..png })
    }

    /// Tries the folder that will hold the file while it is written, so that a fault there costs
    /// no query. Every constructor but [`Self::stdout`] has done so already.
    ///
    /// # Errors
    ///
    /// If no file can be made there.
    pub fn check(&self) -> Result<(), Error> {
        self.stage().map(drop)
    }

    /// Finding a file's place has tried its folder. A stream's content waits in another.
    fn with_checked_staging(self) -> Result<Self, Error> {
        if !matches!(self.place, Place::File { .. }) {
            self.check()?;
        }
        Ok(self)
    }

    /// The destination for the server's own bytes, which must not get another format's extension.
    pub(crate) fn for_original(mut self) -> Result<Self, Error> {
        if let Place::File { replace, .. } = self.place
            && let Some(original) = self.original.take()
        {
            self.place = Place::find(&self.working_folder, original, replace)?;
        }
        Ok(self)
    }

    /// The folder that holds the file while it is written, and so must have room for it.
    pub fn folder(&self) -> PathBuf {
        match &self.place {
            Place::File { path, .. } => {
                let path = self.working_folder.join(path);
                folder_of(&follow_links(&path).unwrap_or(path)).to_owned()
            }
            Place::Stream(_) | Place::Stdout(_) => std::env::temp_dir(),
        }
    }

    /// The path, unless this came from [`Self::stdout`].
    pub fn path(&self) -> Option<&Path> {
        match &self.place {
            Place::File { path, .. } | Place::Stream(path) => Some(path),
            Place::Stdout(path) => path.as_deref(),
        }
    }

    /// Whether the file goes to standard output, also by a path such as `/dev/stdout`. Anything
    /// else that is printed there would become part of it.
    pub fn is_stdout(&self) -> bool {
        matches!(self.place, Place::Stdout(_))
    }

    /// The path's extension, in lower case.
    pub fn extension(&self) -> Option<String> {
        extension_of(self.path()?)
    }

    /// The usual extension of the format of `content`, if that is a picture, a sound or an array,
    /// and the path's extension names another such format. The start of the content is enough.
    pub fn conflicting_format(&self, content: &[u8]) -> Option<&'static str> {
        let named = file_format::named_by(&self.extension()?)?;
        file_format::of_content(content).filter(|found| *found != named)
    }

    /// Puts `bytes` here, whole or not at all. It blocks.
    pub fn write(&self, bytes: &[u8]) -> Result<(), Error> {
        if !matches!(self.place, Place::File { .. }) {
            return self.send(bytes).map_err(|cause| self.write_error(cause));
        }
        let staged = self.stage()?;
        staged.handle()?.write_all(bytes).map_err(|cause| self.write_error(cause))?;
        staged.commit()
    }

    /// Makes the temporary file that holds the content until all of it has passed its checks.
    pub(crate) fn stage(&self) -> Result<Staged, Error> {
        let file = match &self.place {
            Place::File { path, replace } => Replacement::begin(&self.working_folder.join(path))
                .map(|file| Temporary::Beside { file, replace: *replace }),
            Place::Stream(_) | Place::Stdout(_) => tempfile::tempfile().map(Temporary::Elsewhere),
        };
        let action = format!("write to {}", self.staging_place());
        let file = file.map_err(|cause| Error::Io { action, cause })?;
        Ok(Staged { file, destination: self.clone() })
    }

    /// What to blame, after "cannot write to", when the staged file cannot be written.
    pub(crate) fn staging_place(&self) -> String {
        match self.place {
            Place::File { .. } => self.to_string(),
            Place::Stream(_) | Place::Stdout(_) => format!(
                "the temporary folder {} (TMPDIR chooses another)",
                std::env::temp_dir().display()
            ),
        }
    }

    /// Writes to a stream or to standard output.
    fn send(&self, content: impl Read) -> io::Result<()> {
        let Place::Stream(path) = &self.place else {
            return copy_all(content, io::stdout().lock());
        };
        let stream = File::options().write(true).open(self.working_folder.join(path));
        let sent = stream.and_then(|stream| copy_all(content, stream));
        // The system's bare error is left to mean that standard output has closed.
        sent.map_err(|cause| match cause.kind() {
            kind @ ErrorKind::BrokenPipe => io::Error::new(kind, "its reader left before the end"),
            _ => cause,
        })
    }

    fn write_error(&self, cause: io::Error) -> Error {
        match self.path() {
            Some(path) if cause.kind() == ErrorKind::AlreadyExists => {
                Error::Exists(path.to_owned())
            }
            _ => Error::Io { action: format!("write to {self}"), cause },
        }
    }
}

impl Place {
    /// Looks at what `path` is now, and refuses it if it cannot be written.
    fn find(working_folder: &Path, path: PathBuf, replace: bool) -> Result<Self, Error> {
        let full = working_folder.join(&path);
        if ends_as_a_folder(&path) || full.is_dir() {
            return Err(Error::at("write", &path)(ErrorKind::IsADirectory.into()));
        }
        match fs::metadata(&full) {
            Ok(found) if leads_to_stdout(&full, &found) => return Ok(Self::Stdout(Some(path))),
            Ok(found) if !can_be_renamed_over(&full, &found) => return Ok(Self::Stream(path)),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(Error::at("write", &path)(error));
            }
            // A link that leads nowhere is in the way too.
            _ if !replace && full.symlink_metadata().is_ok() => return Err(Error::Exists(path)),
            _ => {}
        }
        Replacement::begin(&full).map_err(Error::at("write", &path))?;
        Ok(Self::File { path, replace })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path().unwrap_or(Path::new("standard output")).display().fmt(f)
    }
}

impl Fetch {
    /// Whether the name is that of a format which wrong bits are likely to make unreadable.
    pub fn is_fragile(&self) -> bool {
        file_format::is_fragile(Path::new(&self.name))
    }
}

/// A temporary file that becomes the destination. Dropping it leaves nothing behind.
pub(crate) struct Staged {
    file: Temporary,
    destination: Destination,
}

enum Temporary {
    /// In the destination's folder. With `replace`, it may take the place of a file there.
    Beside { file: Replacement, replace: bool },
    /// In the system's temporary folder, to be copied to a stream.
    Elsewhere(File),
}

impl Staged {
    pub fn handle(&self) -> Result<File, Error> {
        let file = match &self.file {
            Temporary::Beside { file, .. } => file.file(),
            Temporary::Elsewhere(file) => file,
        };
        file.try_clone().map_err(|cause| self.destination.write_error(cause))
    }

    /// It blocks. For a stream, the file's position must be at its start.
    pub fn commit(self) -> Result<(), Error> {
        let result = match self.file {
            Temporary::Beside { file, replace } => file.commit(replace),
            Temporary::Elsewhere(file) => self.destination.send(file),
        };
        result.map_err(|cause| self.destination.write_error(cause))
    }
}

fn copy_all(mut content: impl Read, mut stream: impl Write) -> io::Result<()> {
    io::copy(&mut content, &mut stream)?;
    stream.flush()
}

/// `Path` takes `new/` and `new/.` for `new`, but the system does not.
fn ends_as_a_folder(path: &Path) -> bool {
    let bytes = path.as_os_str().as_encoded_bytes();
    bytes.ends_with(b"/") || bytes.ends_with(b"/.")
}

/// A terminal or `/dev/null` does not count, since nothing reads a file back from those. Nor does
/// the plain name of a file that the shell also opened: that is replaced like any other.
fn leads_to_stdout(path: &Path, found: &Metadata) -> bool {
    let stdout = io::stdout().as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata());
    stdout.is_ok_and(|stdout| is_same_file(&stdout, found))
        && !found.file_type().is_char_device()
        && (!found.is_file() || path.is_symlink())
}

/// A link such as `/dev/fd/3` can lead to an open file that has no name any more.
fn can_be_renamed_over(path: &Path, found: &Metadata) -> bool {
    let has_no_name = path.is_symlink() && follow_links(path).and_then(fs::metadata).is_err();
    found.is_file() && !has_no_name
}

fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

/// The wanted name as a relative path. It is the user's own text, and is checked all the same.
fn local_name(fetch: &Fetch) -> Result<PathBuf, Error> {
    if !Listing::is_valid_name(&fetch.name) {
        return Err(DrawError::NoSuchFile(fetch.name.clone()).into());
    }
    Ok(PathBuf::from(&fetch.name))
}

fn is_picture(fetch: &Fetch) -> bool {
    matches!(fetch.goal, Goal::Media { kind: Kind::Image, .. })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_the_chosen_folder() {
        let folder = tempfile::tempdir().unwrap();
        let place =
            |name| Destination::in_tree(&Fetch::new(name, Goal::exact(1.0)), folder.path(), false);
        for name in ["../x", "/etc/x", "a/../../x", "a/..", ""] {
            assert!(place(name).is_err(), "{name}");
        }
        assert_eq!(place("a/b").unwrap().path(), Some(&*folder.path().join("a/b")));
    }
}
