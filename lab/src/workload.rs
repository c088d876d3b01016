use std::fmt;
use std::num::NonZero;

/// What the users of an experiment do, and what happens to the collection meanwhile.
///
/// An *update* is a change to the collection, after which the server reloads. Workloads that have
/// updates run on a temporary copy of the folder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Workload {
    /// Each user fetches one file, and nothing changes.
    #[default]
    Single,
    /// Each user fetches one file again and again with no saved state, while files come and go.
    Stateless,
    /// Each user fetches one file again after an update has moved `v1/` to `v2/`.
    Renamed,
    /// Each user fetches one file again after an update has removed some files.
    Removed,
    /// Each user fetches one file after every update, while files change.
    Updates,
    /// Each user fetches one file again only when it has changed.
    News,
    /// Each user fetches several files of one folder. The server guesses the folder.
    Folder,
    /// Some files are wanted more than others, and the client is not told which.
    Crowd,
    /// Files keep arriving, and users favour the new ones.
    Newest,
    /// Each user wants one file and all that it needs. See [`Asking`](crate::Asking).
    Task,
    /// Each user opens a page with its needs, and follows links. The server guesses the first page.
    Links,
}

impl Workload {
    pub(crate) const ALL: [Self; 11] = [
        Self::Single,
        Self::Stateless,
        Self::Renamed,
        Self::Removed,
        Self::Updates,
        Self::News,
        Self::Folder,
        Self::Crowd,
        Self::Newest,
        Self::Task,
        Self::Links,
    ];

    /// The number of fetches by each user that shows what this workload is about.
    pub fn usual_repeats(self) -> NonZero<u32> {
        let repeats = match self {
            Self::Single | Self::Crowd | Self::Newest | Self::Task => 1,
            Self::Stateless | Self::Renamed | Self::Removed | Self::News | Self::Folder => 2,
            Self::Updates => 4,
            Self::Links => 5,
        };
        NonZero::new(repeats).expect("none of these is zero")
    }

    /// Whether it takes [`Experiment::needs`](crate::Experiment::needs), and groups.
    pub fn uses_needs(self) -> bool {
        matches!(self, Self::Task | Self::Links)
    }

    /// What each user does, in a few words.
    pub(crate) fn summary(self) -> &'static str {
        match self {
            Self::Single => "fetches one file",
            Self::Stateless => "fetches it again from a second machine",
            Self::Renamed => "fetches it again after v1/ became v2/",
            Self::Removed => "fetches it again after files were removed",
            Self::Updates => "fetches it on a schedule while files change",
            Self::News => "fetches it again on hearing that it changed",
            Self::Folder => "fetches several files of one folder",
            Self::Crowd => "favours popular files",
            Self::Newest => "favours new files",
            Self::Task => "wants a file and all that it needs",
            Self::Links => "opens a page, and follows links",
        }
    }
}

/// The name that `lwpir measure --workload` takes.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
