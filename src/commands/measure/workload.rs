//! The names that `--workload` takes.

use clap::ValueEnum;
use lwpir_lab::Workload;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum WorkloadName {
    /// Fetch one file
    Single,
    /// Fetch one file again with no saved state, while files come and go
    Stateless,
    /// Fetch one file again after v1/ has become v2/
    Renamed,
    /// Fetch one file again after some files were removed
    Removed,
    /// Fetch one file on a schedule, while files change
    Updates,
    /// Fetch one file again only when it has changed
    News,
    /// Fetch several files of one folder; the server guesses the folder
    Folder,
    /// Want files by --prior, or by Zipf's law, without telling the client
    Crowd,
    /// Favour new files, which arrive --batch at a time
    Newest,
    /// Want a file and all that it needs: file by file, and then with one query
    Task,
    /// Open a page, and follow links to --repeats pages in all; the server guesses the first
    Links,
}

impl From<WorkloadName> for Workload {
    fn from(name: WorkloadName) -> Self {
        match name {
            WorkloadName::Single => Self::Single,
            WorkloadName::Stateless => Self::Stateless,
            WorkloadName::Renamed => Self::Renamed,
            WorkloadName::Removed => Self::Removed,
            WorkloadName::Updates => Self::Updates,
            WorkloadName::News => Self::News,
            WorkloadName::Folder => Self::Folder,
            WorkloadName::Crowd => Self::Crowd,
            WorkloadName::Newest => Self::Newest,
            WorkloadName::Task => Self::Task,
            WorkloadName::Links => Self::Links,
        }
    }
}
