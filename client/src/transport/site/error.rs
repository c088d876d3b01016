use std::io;
use std::path::PathBuf;
use std::time::Duration;

use lwpir_protocol::internal::site::INDEX_PATH;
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
    #[error("the host redirects to {0}, which would then see what is asked for")]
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
    /// The host is busy, and asks for a longer wait than the settings allow.
    #[error("the host answered with status {status}, and asks to be left alone for {wait:?}")]
    #[non_exhaustive]
    RetryLater {
        /// The HTTP status.
        status: u16,
        /// What its `Retry-After` header asks for.
        wait: Duration,
    },
    /// The host redirects to this other one, where anyone on the way could read the requests.
    #[error("the host redirects to {0}, without TLS. The client never follows such a redirect")]
    InsecureRedirect(String),
    /// The host sent HTML in place of the file at this path in the site.
    #[error(
        "the host sent a web page in place of {0}, as some do for a file that they lack, or for a \
         login or a test for robots; {advice}",
        advice = advice_if_missing(.0)
    )]
    WebPage(String),
    /// The host changed the file at this path in the site by a `Content-Encoding`.
    #[error(
        "the host sent {0} compressed, though it was asked not to. The publisher must turn \
         compression off for the site, or store its files with no Content-Encoding"
    )]
    Compressed(String),
    /// Files were asked of a site of records.
    #[error("this is a site of records, and has no files; `lwpir lookup` looks its keys up")]
    HoldsRecords,
    /// A key was looked up on a site of files.
    #[error("this is a site of files, and has no records; `lwpir list` and `lwpir fetch` read it")]
    HoldsFiles,
    /// A file is the one that the publisher signed, and breaks the format.
    #[error("the site's file {path}, as its publisher signed it, {cause}")]
    #[non_exhaustive]
    InvalidFile {
        /// The file's path in the site.
        path: String,
        /// What is wrong with it.
        cause: FormatError,
    },
    /// The records around a key take too many bytes or files.
    #[error("the records that hide the key are too many for a download of {limit} bytes")]
    #[non_exhaustive]
    LookupTooLarge {
        /// The limit on a download.
        limit: u64,
    },
}

impl SiteError {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Unreachable { .. } => "unreachable",
            Self::Status { .. } | Self::RetryLater { .. } | Self::WebPage(_) => "refused",
            Self::Compressed(_) | Self::InvalidFile { .. } => "protocol",
            Self::HoldsRecords | Self::HoldsFiles => "unsupported",
            Self::LookupTooLarge { .. } => "limit",
            Self::Redirect(_)
            | Self::InsecureRedirect(_)
            | Self::InvalidIndex(_)
            | Self::OlderIndex => "untrusted",
            Self::DamagedFile(_) => "damaged_answer",
            Self::DamagedRecord { .. } => "damaged_state",
        }
    }

    /// Whether a new session may succeed. A busy host has had its time within the last one.
    pub(crate) fn is_temporary(&self) -> bool {
        match self {
            Self::Status { status: 500, .. } => true,
            // A file that is missing may have been replaced, which the next index will show.
            Self::Status { status, path } => is_missing(*status) && path != INDEX_PATH,
            Self::WebPage(path) => path != INDEX_PATH,
            _ => false,
        }
    }
}

/// Whether the host limits the rate, is overloaded, or is a CDN that has lost its origin.
pub(super) fn is_busy(status: u16) -> bool {
    matches!(status, 408 | 429 | 502..)
}

/// A bucket that may not be listed says 403 of what it lacks.
fn is_missing(status: u16) -> bool {
    matches!(status, 403 | 404 | 410)
}

fn advice(status: u16, path: &str) -> &'static str {
    match status {
        _ if is_missing(status) => advice_if_missing(path),
        _ if status == 500 || is_busy(status) => "try again later",
        401 | 407 => {
            "it wants a login, and the client sends none, because that would say who asks. Anyone \
             must be able to read a site"
        }
        _ => "it does not serve the site as plain files",
    }
}

fn advice_if_missing(path: &str) -> &'static str {
    match path {
        INDEX_PATH => "check the address's path, and that anyone may read the site",
        _ => "the site is incomplete, or its copy is still under way",
    }
}
