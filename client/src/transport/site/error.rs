use std::io;
use std::path::PathBuf;

use lwpir_protocol::site::INDEX_PATH;
use lwpir_schemes::FormatError;

/// Why a site could not be used. Nothing here depends on which member of a set was wanted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SiteError {
    /// There is no connection to the host.
    #[error("cannot connect to {host}: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// `HOST:PORT`.
        host: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The host did not send a file.
    #[error("the host answered with status {status} for {path}; {}", advice(*status, path))]
    #[non_exhaustive]
    Status {
        /// The HTTP status.
        status: u16,
        /// The file's path in the site.
        path: String,
    },
    /// The host redirects to this other one, which would then see the requests.
    #[error("the host redirects to {0}. If you accept that, put it in the address")]
    Redirect(String),
    /// The index does not decode, or its signature is wrong.
    #[error("the site's index {0}")]
    InvalidIndex(FormatError),
    /// The client has seen a later index of this site, or at this address.
    #[error(
        "the site's index is older than one that this client has seen. A mirror or a cache may be \
         behind, or the host is trying to turn the site back; try again later"
    )]
    OlderIndex,
    /// The file at this path in the site is not the one that the publisher made.
    #[error("the site's file {0} is damaged or forged: it does not have the hash that names it")]
    DamagedFile(String),
    /// The record of the indexes that were seen cannot be read. It is never replaced unasked.
    #[error(
        "the record in {path} cannot be used: the file {cause}. Without it, a host can pass an old \
         site off as new; delete it if you accept that"
    )]
    #[non_exhaustive]
    DamagedRecord {
        /// The state file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FormatError,
    },
}

impl SiteError {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Unreachable { .. } => "unreachable",
            Self::Status { .. } => "refused",
            Self::Redirect(_) | Self::InvalidIndex(_) | Self::OlderIndex => "untrusted",
            Self::DamagedFile(_) => "damaged_answer",
            Self::DamagedRecord { .. } => "damaged_state",
        }
    }

    /// A file that is missing may have been replaced, which the next index will show.
    pub(crate) fn is_temporary(&self) -> bool {
        matches!(self, Self::Status { status, path }
            if is_busy(*status) || (is_missing(*status) && path != INDEX_PATH))
    }
}

fn is_busy(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..)
}

/// A bucket that may not be listed says 403 of what it lacks.
fn is_missing(status: u16) -> bool {
    matches!(status, 403 | 404 | 410)
}

fn advice(status: u16, path: &str) -> &'static str {
    match (is_missing(status), path) {
        (true, INDEX_PATH) => "check the address's path, and that anyone may read the site",
        (true, _) => "the site is incomplete, or its copy is still under way",
        _ if is_busy(status) => "try again later",
        _ => "it does not serve the site as plain files",
    }
}
