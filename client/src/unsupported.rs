//! The causes of [`Error::Unsupported`]. That holds a sentence, and released programs match it as such.

use std::path::PathBuf;

use lwpir_schemes::InvalidScheme;

use crate::{Error, Kind};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsupported {
    #[error("this build lacks the `media` feature")]
    BuildWithoutMedia,
    #[error("the server does not offer its files as {}", in_words(*.0))]
    KindNotOffered(Kind),
    #[error("the server has no planned scheme; choose a leakage of your own")]
    NoPlannedScheme,
    #[error(transparent)]
    Scheme(InvalidScheme),

    #[error("a prior needs the `each` guarantee")]
    PriorOnAverage,
    #[error("groups need the `each` guarantee")]
    GroupsOnAverage,
    #[error("needs come only with groups, under the `each` guarantee")]
    NeedsWithoutGroups,

    #[error(
        "{0:?} was fetched with drawn decoys, and a site offers only groups, as does a query with \
         needs. Its group would have only that file in common with them, which would give it away. \
         Fetch it alone from the daemon, or forget its decoys if you accept that"
    )]
    DrawnBefore(String),
    #[error(
        "{0:?} was fetched with drawn decoys of its own. A second set for its bundle would have \
         only that bundle in common with them, which would give it away. Forget that file's decoys \
         if you accept that"
    )]
    FileOfBundleDrawnBefore(String),

    #[error(
        "this site has no {lacking}. It offers whole groups under the `each` guarantee, as {levels}"
    )]
    NotOnSite { lacking: String, levels: String },
    #[error("a site offers only whole groups")]
    SetOnSite,

    #[error("writing {0} would lose quality a second time; name the output .png instead")]
    LossyOutput(PathBuf),
    #[error("{0:?} is a folder, not a file")]
    FolderAsFile(String),

    #[error(
        "this is the address of a daemon, which serves files to `lwpir fetch`. Records are on a \
         site, whose address starts with lwpir+https://"
    )]
    RecordsOnDaemon,
    #[error("a leakage must be above 0 and at most 1, and not {0}")]
    LookupLeakage(f64),
    #[error("a lookup can show at most {most} bits, and not {asked}")]
    LookupBits { most: u32, asked: u32 },
    #[error("{0}")]
    LookupKey(String),
}

impl From<Unsupported> for Error {
    fn from(cause: Unsupported) -> Self {
        Self::Unsupported(cause.to_string())
    }
}

fn in_words(kind: Kind) -> &'static str {
    match kind {
        Kind::Image => "pictures",
        Kind::Signal => "sound or arrays",
    }
}
