use std::io;
use std::path::{Path, PathBuf};

/// Why an experiment could not run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server could not start.
    #[error(transparent)]
    Server(#[from] lwpir_server::Error),
    /// A fetch failed.
    #[error(transparent)]
    Client(#[from] lwpir_client::Error),
    /// The planner failed.
    #[error(transparent)]
    Plan(#[from] lwpir_planner::Error),
    /// A file could not be read or written.
    #[error("cannot use {path}: {cause}")]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// [`Workload::Links`](crate::Workload::Links) has nowhere to go.
    #[error("the collection has no HTML page that links to another")]
    NoLinks,
    /// The experiment does not fit the collection, or the collection changed under it.
    #[error("{0}")]
    Unfit(String),
}

impl Error {
    pub(crate) fn changed(name: &str) -> Self {
        Self::Unfit(format!("{name:?} changed during the experiment"))
    }

    pub(crate) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Unfit(format!("a part of the experiment stopped: {error}"))
    }
}
