use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lwpir_protocol::{CatalogError, Close, Refusal};
use lwpir_schemes::{DrawError, FormatError, ReconstructError, SheetError};

use crate::SiteError;

/// Why a fetch failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Nothing answered the handshake.
    #[error(
        "no answer from {0}; check the address, that the server runs, and that UDP gets through"
    )]
    Unreachable(String),
    /// The server does not hold the key that the address pins.
    #[error(
        "the server's key does not match the fingerprint in the address. Either the address is \
         wrong or out of date, or this is another server"
    )]
    WrongFingerprint,
    /// TLS failed.
    #[error("cannot set up a secure connection: {0}")]
    Tls(String),
    /// The server refused, or announced a limit that the query would pass.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The server closed the connection.
    #[error(transparent)]
    Closed(#[from] Close),
    /// The connection or the stream ended before the reply did.
    #[error("the server's reply was cut off; run the same command again to go on from there")]
    CutOff,
    /// The server stopped sending.
    #[error("the server sent nothing for {0:?}; run the same command again to go on from there")]
    Silent(Duration),
    /// The server had answered, and then could not be reached for so long.
    #[error(
        "the server or the network went away, and was not back after {}s; run the same command \
         again to go on from there",
        .0.as_secs()
    )]
    Outage(Duration),
    /// The server stayed alive, but sent too little for too long.
    #[error("the server has sent almost nothing for {0:?}")]
    TooSlow(Duration),
    /// The server broke the protocol.
    #[error("the server broke the protocol: {0}")]
    Protocol(String),
    /// The catalog is too large or invalid.
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    /// No scheme meets the target.
    #[error(transparent)]
    Plan(#[from] lwpir_planner::Error),
    /// The server does not offer what the fetch needs, or the fetch contradicts itself.
    #[error("{0}")]
    Unsupported(String),
    /// The server's scheme leaks more than the user allows.
    #[error("the server's scheme has a leakage of {leakage:.4}, above the {allowed:.4} allowed")]
    #[non_exhaustive]
    SchemeLeaksTooMuch {
        /// As the client computes it.
        leakage: f64,
        /// The user's limit.
        allowed: f64,
    },
    /// The prior's table does not fit the catalog as it is now.
    #[error("the prior does not fit the server's new catalog: {0}")]
    Prior(SheetError),
    /// No query may be sent.
    #[error(transparent)]
    Draw(#[from] DrawError),
    /// The answer would pass the limit on a download.
    #[error(
        "the answer may take {bytes} bytes, above the limit of {limit}. The decoys are saved, \
         because drawing again until they are small would give the wanted file away"
    )]
    #[non_exhaustive]
    DownloadTooLarge {
        /// The answer's size.
        bytes: u64,
        /// The limit.
        limit: u64,
    },
    /// The answers of one call would pass the limit on their sum.
    #[error("the answers may take {bytes} bytes together, above the limit of {limit}")]
    #[non_exhaustive]
    TotalTooLarge {
        /// Their size.
        bytes: u64,
        /// The limit.
        limit: u64,
    },
    /// A disk is too full for the answers or the outputs. No query was sent.
    #[error("the fetch may need {needed} bytes on the disk of {folder}, which has {free} free")]
    #[non_exhaustive]
    NoRoom {
        /// A folder on that disk.
        folder: PathBuf,
        /// The most that it may take, whichever member of its set is wanted.
        needed: u64,
        /// What there is.
        free: u64,
    },
    /// A file of the set is over the limit on a file.
    #[error("a file of the query has {bytes} bytes, above the limit of {limit}")]
    #[non_exhaustive]
    FileTooLarge {
        /// The file's size.
        bytes: u64,
        /// The limit.
        limit: u64,
    },
    /// The answer failed its checks.
    #[error(transparent)]
    DamagedAnswer(ReconstructError),
    /// Saved decoys cannot be read. They are never replaced unasked.
    #[error(
        "the saved decoys in {path} cannot be used: the file {cause}. Fresh decoys could give the \
         wanted file away, so restore it from a backup if you can"
    )]
    #[non_exhaustive]
    DamagedState {
        /// The state file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FormatError,
    },
    /// The saved sets of groups cannot be read. They are never replaced unasked.
    #[error(
        "the saved sets in {path} cannot be used: the file {cause}. Without them, a server that \
         changes its groups can learn what you want, so restore it from a backup if you can"
    )]
    #[non_exhaustive]
    DamagedSets {
        /// The state file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FormatError,
    },
    /// The output file exists.
    #[error("{0} already exists")]
    Exists(PathBuf),
    /// A local file, socket or name lookup failed.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A site could not be reached or trusted.
    #[error(transparent)]
    Site(#[from] SiteError),
    /// The proxy failed, or cannot be used. No direct connection was tried instead.
    #[error("{0}")]
    Proxy(String),
    /// A call that sends no packet came before any that did.
    #[error("the server's catalog has not been downloaded yet")]
    NoCatalogYet,
}

impl From<SheetError> for Error {
    fn from(error: SheetError) -> Self {
        Self::Prior(error)
    }
}

impl Error {
    /// A word for the kind of failure, which keeps its meaning from release to release.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Unreachable(_) | Self::NoCatalogYet => "unreachable",
            Self::WrongFingerprint | Self::Tls(_) => "untrusted",
            Self::Refused(_) => "refused",
            Self::Closed(_)
            | Self::CutOff
            | Self::Silent(_)
            | Self::Outage(_)
            | Self::TooSlow(_) => "cut_off",
            Self::Protocol(_) | Self::Catalog(CatalogError::Invalid(_)) => "protocol",
            Self::DamagedAnswer(_) => "damaged_answer",
            Self::Plan(_) => "plan",
            Self::Unsupported(_) | Self::Draw(DrawError::NoGroups | DrawError::NoNeeds) => {
                "unsupported"
            }
            Self::Prior(_) => "prior",
            Self::Draw(DrawError::NoSuchFile(_) | DrawError::Renamed { .. }) => "not_found",
            Self::Draw(
                DrawError::LostDecoys { .. }
                | DrawError::MixedDecoys { .. }
                | DrawError::RuledOut { .. }
                | DrawError::RefusedBefore(_),
            ) => "lost_decoys",
            Self::Draw(_) | Self::SchemeLeaksTooMuch { .. } => "leakage",
            Self::Catalog(_)
            | Self::DownloadTooLarge { .. }
            | Self::TotalTooLarge { .. }
            | Self::FileTooLarge { .. } => "limit",
            Self::NoRoom { .. } => "no_room",
            Self::DamagedState { .. } | Self::DamagedSets { .. } => "damaged_state",
            Self::Exists(_) => "exists",
            Self::Io { .. } => "io",
            Self::Site(error) => error.kind(),
            Self::Proxy(_) => "proxy",
        }
    }

    /// For `map_err`: the failure of `verb` on `path`.
    pub(crate) fn at(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action: format!("{verb} {}", path.display()), cause }
    }

    /// Whether nothing answered at the server's address, directly or through the proxy.
    pub(crate) fn is_out_of_reach(&self) -> bool {
        use SiteError::Unreachable;
        matches!(self, Self::Unreachable(_) | Self::Site(Unreachable { .. }) | Self::Proxy(_))
    }

    /// Whether the same query may well succeed on a new connection.
    pub(crate) fn is_temporary(&self) -> bool {
        use Refusal::{Busy, FileChanged, StaleCatalog, Storage};
        if let Self::Site(error) = self {
            return error.is_temporary();
        }
        matches!(
            self,
            Self::Refused(Busy | FileChanged | StaleCatalog | Storage)
                | Self::Closed(_)
                | Self::CutOff
                | Self::Silent(_)
        )
    }
}
