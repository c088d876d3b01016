use std::io;
use std::path::{Path, PathBuf};

/// Why a server could not start, reload or prepare.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, folder, bucket or socket could not be used.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A key or certificate is unusable.
    #[error("cannot use {path}: {cause}")]
    #[non_exhaustive]
    Key {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The prior cannot be read, or does not fit the collection.
    #[error("cannot use {path} as a prior: {cause}")]
    #[non_exhaustive]
    Prior {
        /// The table, or a list of them if there are several.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The table of needs cannot be read, or the files need too much of each other.
    #[error("{0}")]
    Needs(String),
    /// The settings do not fit the collection or each other.
    #[error("{0}")]
    Settings(String),
}

impl Error {
    pub(crate) fn no_files_in(collection: &impl std::fmt::Display) -> Self {
        Self::Settings(format!(
            "{collection} has no files to serve; hidden files and links are left out"
        ))
    }

    pub(crate) fn lacks_feature(feature: &str) -> Self {
        Self::Settings(format!("this build lacks the `{feature}` feature"))
    }

    /// For `map_err`: the failure of `action` in a bucket.
    #[cfg(feature = "s3")]
    pub(crate) fn in_bucket(action: &str) -> impl FnOnce(Fault) -> Self {
        move |fault| Self::Io { action: action.to_owned(), cause: io::Error::other(fault) }
    }

    /// For `map_err`: the failure of `verb` on `path`.
    pub(crate) fn at(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action: format!("{verb} {}", path.display()), cause }
    }
}

/// Why a piece could not be made. It never holds a file's name, because it is logged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("a file was changed or removed")]
    Changed,
    #[error("too much encoding work is waiting")]
    Busy,
    #[error("{0}")]
    Storage(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Storage(error.to_string())
    }
}
