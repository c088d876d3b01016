//! The files that a server offers: listing them, and reading them. Every call here blocks.

mod changes;
mod folder;
mod kinds;
mod notices;
mod side_by_side;
mod source;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use changes::LastScan;
pub(crate) use folder::Folder;
use kinds::KnownKinds;
use lwpir_codecs::media::{self, Kind};
use lwpir_schemes::Listing;
pub(crate) use notices::Notices;
pub(crate) use side_by_side::side_by_side;
pub(crate) use source::{FileStatus, Lifetime, OpenFile, Scan, Source, version_of};

use crate::Error;
use crate::error::Fault;

/// Where a collection is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// A folder on this machine.
    Folder(PathBuf),
    /// `s3://bucket/prefix`, reached with the `AWS_*` settings of the environment.
    Bucket(String),
}

/// Text that starts with `s3://` is a bucket, and anything else a folder.
impl<P: AsRef<Path> + ?Sized> From<&P> for Location {
    fn from(path: &P) -> Self {
        match path.as_ref().to_str() {
            Some(url) if url.starts_with("s3://") => Self::Bucket(url.to_owned()),
            _ => Self::Folder(path.as_ref().to_owned()),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Bucket(url) => url.fmt(f),
        }
    }
}

/// How a collection's distortion is measured. Wrong bits can be counted on any collection, and a
/// measure other than `Bits` adds the codecs of one [`Kind`] of media. A `Kind` describes one file,
/// and a measure the whole collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Measure {
    /// By wrong bits alone.
    Bits,
    /// As pictures, by their peak signal-to-noise ratio (PSNR).
    Image,
    /// As recordings or arrays, by their signal-to-noise ratio (SNR).
    Signal,
}

impl Measure {
    /// The kind of media codec that it adds.
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::Bits => None,
            Self::Image => Some(Kind::Image),
            Self::Signal => Some(Kind::Signal),
        }
    }
}

impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bits => "bits",
            Self::Image => "image",
            Self::Signal => "signal",
        })
    }
}

/// What a server would offer of a collection.
#[derive(Debug)]
#[non_exhaustive]
pub struct Survey {
    /// The names and sizes.
    pub files: Listing,
    /// The measure that was asked for, or else the one that fits every file.
    pub measure: Measure,
    /// For each file in the order of `files`, a value that changes when the file does. It comes
    /// from metadata alone: the size, mtime and ctime in a folder, with the target of any link to
    /// it, and the size and ETag in a bucket. So a write through a memory map may leave it as it was.
    pub versions: Vec<u64>,
    /// For each file in the order of `files`, whether it is a picture, a signal or neither. In a
    /// large collection, a sample of the files with the same extension may have decided. All are
    /// `None` if [`Measure::Bits`] was asked for, or if this build has no media codecs.
    pub kinds: Vec<Option<Kind>>,
}

/// A folder or a bucket, and what its scans have found out so far.
pub(crate) struct Collection {
    source: Box<dyn Source>,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    kinds: KnownKinds,
    last_scan: Option<LastScan>,
    logged: Notices,
}

impl Collection {
    pub fn new(source: impl Source + 'static) -> Self {
        Self { source: Box::new(source), memory: Mutex::default() }
    }

    /// Scans the collection, and logs what it leaves out. `measure` is the operator's choice.
    pub fn survey(&self, measure: Option<Measure>) -> Result<Survey, Error> {
        if measure.is_some_and(|measure| measure != Measure::Bits) && !media::AVAILABLE {
            return Err(Error::lacks_feature("media"));
        }
        let memory = &mut *self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let mut scan = self.source.scan()?;
        memory.last_scan = Some(LastScan::after(memory.last_scan.take(), &mut scan));
        let (kinds, detected) = if media::AVAILABLE && measure != Some(Measure::Bits) {
            kinds::detect(&*self.source, &mut scan, &mut memory.kinds)
        } else {
            (vec![None; scan.versions.len()], Measure::Bits)
        };
        let Scan { listing, versions, notices } = scan;
        notices.log_news(&memory.logged);
        memory.logged = notices;
        Ok(Survey { files: listing, measure: measure.unwrap_or(detected), versions, kinds })
    }

    /// See [`Source::open`].
    pub fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault> {
        self.source.open(name, size)
    }

    /// See [`Source::open_version`].
    pub fn open_version(
        &self,
        name: &str,
        size: u64,
        version: u64,
    ) -> Result<Box<dyn OpenFile>, Fault> {
        self.source.open_version(name, size, version)
    }

    /// See [`Source::is_remote`].
    pub fn is_remote(&self) -> bool {
        self.source.is_remote()
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;

    #[test]
    fn a_version_follows_its_own_file_even_if_the_mtime_is_set_back() {
        let root = tempfile::tempdir().unwrap();
        let [a, b] = ["a", "b"].map(|name| root.path().join(name));
        [&a, &b].iter().for_each(|path| fs::write(path, "old").unwrap());
        let collection = Collection::new(Folder::new(root.path()));
        let before = collection.survey(None).unwrap().versions;
        // Opening waits for the file system's clock to move on.
        collection.open("b", 3).unwrap();
        let modified = b.metadata().unwrap().modified().unwrap();
        fs::write(&b, "new").unwrap();
        File::open(&b).unwrap().set_modified(modified).unwrap();
        let after = collection.survey(None).unwrap().versions;
        assert_eq!([before[0] == after[0], before[1] == after[1]], [true, false]);
    }

    #[cfg(feature = "media")]
    #[test]
    fn a_chosen_measure_changes_no_kind_but_bits_offers_none() {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in [("README", "text"), ("empty", ""), ("p", "P5 1 1 255\nx")] {
            fs::write(root.path().join(name), content).unwrap();
        }
        let survey = |measure| {
            let survey = Collection::new(Folder::new(root.path())).survey(measure).unwrap();
            (survey.measure, survey.kinds)
        };
        let own = vec![None, None, Some(Kind::Image)];
        assert_eq!(survey(None), (Measure::Bits, own.clone()));
        assert_eq!(survey(Some(Measure::Image)), (Measure::Image, own));
        assert_eq!(survey(Some(Measure::Bits)), (Measure::Bits, vec![None; 3]));
    }
}
