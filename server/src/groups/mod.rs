//! Keeping a collection's groups file current. Every call here blocks.
//!
//! Regrouping would expose users, so the file is only ever extended, and an extension is published
//! only after it has been stored. Replicas that share the file then publish the same groups.

mod dictionary;
mod report;

use std::fs::{DirBuilder, File};
use std::io::Read;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use lwpir_codecs::piece::PIECE_BYTES;
use lwpir_planner::groups::{self, Changes, DEFAULT_GROUP_SIZE, GroupPlan};
use lwpir_schemes::groups::Groups;
use lwpir_schemes::{Listing, Prior, PriorMatch, sheet};
pub use report::{GroupReport, group};

use crate::collection::{Collection, side_by_side};
use crate::shared_file::SharedFile;
use crate::{Config, Error, Survey};

/// Each failed write means that another replica has stored an extension, so few are ever needed.
const MAX_WRITES: usize = 20;

/// How a collection's files are grouped.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Grouping {
    /// The groups file: a path, or `s3://bucket/key`. By default it is in the server's state, under
    /// a name that follows from the collection's location.
    pub file: Option<PathBuf>,
    /// The members of a group: 10 by default. An existing file must have been made with the same.
    pub group_size: Option<u32>,
    /// The depth of the folders that are each one member, so that their files come together. An
    /// existing file must have been made with the same.
    pub bundle_depth: Option<u32>,
    /// A table of how popular each file is, which is read at every scan. The groups file remembers
    /// the last one.
    pub prior: Option<PathBuf>,
    /// Read every file at every scan, so that a group's version follows its content. Otherwise it
    /// follows the files' sizes and times, which miss a write through a memory map.
    pub hash_contents: bool,
}

/// One collection's groups file.
pub(crate) struct GroupsFile {
    file: SharedFile,
    grouping: Grouping,
    /// A file that goes missing after this is set must not be made anew.
    was_read: AtomicBool,
}

/// A plan that is stored, and how it came to be.
pub(crate) struct Extension {
    pub plan: GroupPlan,
    pub changes: Changes,
    pub is_new: bool,
    pub prior_match: Option<PriorMatch>,
}

impl GroupsFile {
    /// The file that `grouping` names, or else the collection's own in the server's state.
    pub fn of_server(config: &Config, grouping: &Grouping) -> Result<Self, Error> {
        let path = config.groups_path(grouping);
        if let (None, Some(folder)) = (&grouping.file, path.parent()) {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
            made.map_err(Error::at("make the folder", folder))?;
        }
        Self::open(&path, grouping)
    }

    fn open(path: &Path, grouping: &Grouping) -> Result<Self, Error> {
        Ok(Self {
            file: SharedFile::open(path)?,
            grouping: grouping.clone(),
            was_read: false.into(),
        })
    }

    /// The groups to publish for `survey`. It tells the log what an operator should know of them.
    pub fn publish(&self, collection: &Collection, survey: &Survey) -> Result<Groups, Error> {
        let is_first = !self.was_read.load(Ordering::Relaxed);
        let extension = self.extend(collection, survey)?;
        report::log(&extension, &self.file, is_first);
        match self.grouping.hash_contents {
            true => {
                groups_of(&extension.plan, &survey.files, &content_versions(collection, survey))
            }
            false => groups_of(&extension.plan, &survey.files, &survey.versions),
        }
    }

    /// Brings the stored plan up to date with `survey`.
    fn extend(&self, collection: &Collection, survey: &Survey) -> Result<Extension, Error> {
        let (prior, prior_match) = self.prior(&survey.files)?.unzip();
        let now = groups::Collection {
            listing: &survey.files,
            kinds: &survey.kinds,
            prior: prior.as_ref(),
        };
        for _ in 0..MAX_WRITES {
            let (stored, version) = self.file.read(GroupPlan::MAX_FILE_BYTES as u64)?.unzip();
            let mut plan =
                stored.as_deref().map_or_else(|| self.new_plan(), |bytes| self.parse(bytes))?;
            let (is_new, stored) = (stored.is_none(), stored.map(|bytes| blake3::hash(&bytes)));
            let changes = plan.extend(now);
            if plan.dictionary.is_none() {
                let groups = groups_of(&plan, &survey.files, &survey.versions)?;
                plan.dictionary = dictionary::train(collection, survey, &groups);
            }
            let bytes = plan.to_bytes();
            if stored == Some(blake3::hash(&bytes))
                || self.file.replace(version.as_ref(), &bytes)?
            {
                self.was_read.store(true, Ordering::Relaxed);
                return Ok(Extension { plan, changes, is_new, prior_match });
            }
        }
        Err(self
            .unusable("keeps being changed by others; do its replicas all have the same files?"))
    }

    fn new_plan(&self) -> Result<GroupPlan, Error> {
        if self.was_read.load(Ordering::Relaxed) {
            return Err(self.unusable("has gone. New groups would expose users, so put it back"));
        }
        let mut seed = [0; 32];
        rand::TryRng::try_fill_bytes(&mut rand::rngs::SysRng, &mut seed)
            .map_err(|error| Error::Settings(format!("the system gives no randomness: {error}")))?;
        let Grouping { group_size, bundle_depth, .. } = self.grouping;
        GroupPlan::new(group_size.unwrap_or(DEFAULT_GROUP_SIZE), bundle_depth.unwrap_or(0), seed)
            .map_err(|error| Error::Settings(error.to_string()))
    }

    fn parse(&self, bytes: &[u8]) -> Result<GroupPlan, Error> {
        let plan = GroupPlan::from_bytes(bytes).map_err(|cause| {
            self.unusable(format!(
                "{cause}. New groups would expose users, so restore it if you can"
            ))
        })?;
        for (what, stored, asked) in [
            ("a group size", plan.group_size(), self.grouping.group_size),
            ("a bundle depth", plan.bundle_depth(), self.grouping.bundle_depth),
        ] {
            if let Some(asked) = asked.filter(|&asked| asked != stored) {
                return Err(self.unusable(format!(
                    "was made with {what} of {stored}, not {asked}. Changing that means new groups, \
                     which exposes users; if you must, name a new file"
                )));
            }
        }
        Ok(plan)
    }

    /// Once a server runs, a prior that has become unusable does not stop its reloads.
    fn prior(&self, listing: &Listing) -> Result<Option<(Prior, PriorMatch)>, Error> {
        match self.grouping.prior.as_deref().map(|path| read_prior(path, listing)).transpose() {
            Err(error) if self.was_read.load(Ordering::Relaxed) => {
                tracing::warn!("going on with the last prior: {error}");
                Ok(None)
            }
            result => result,
        }
    }

    fn unusable(&self, cause: impl std::fmt::Display) -> Error {
        Error::Settings(format!("the groups file {} {cause}", self.file))
    }
}

fn groups_of(plan: &GroupPlan, listing: &Listing, versions: &[u64]) -> Result<Groups, Error> {
    let groups = plan.publish(listing, versions);
    groups.map_err(|cause| Error::Settings(format!("the groups cannot be published: {cause}")))
}

fn read_prior(path: &Path, listing: &Listing) -> Result<(Prior, PriorMatch), Error> {
    let mut table = Vec::new();
    File::open(path)
        .and_then(|file| file.take(sheet::MAX_FILE_BYTES as u64 + 1).read_to_end(&mut table))
        .map_err(Error::at("read", path))?;
    let unusable = |cause: String| {
        Error::Settings(format!("cannot use {} as a prior: {cause}", path.display()))
    };
    if table.len() > sheet::MAX_FILE_BYTES {
        return Err(unusable(format!("it is longer than {} bytes", sheet::MAX_FILE_BYTES)));
    }
    Prior::from_table(&table, listing).map_err(|cause| unusable(cause.to_string()))
}

/// A hash of each file's content. One that cannot be read just now keeps the version of its metadata.
fn content_versions(collection: &Collection, survey: &Survey) -> Vec<u64> {
    let hash = |index: u32| {
        let size = survey.files.size(index);
        let file = collection.open(survey.files.name(index), size).ok()?;
        let mut hasher = blake3::Hasher::new();
        for start in (0..size).step_by(PIECE_BYTES as usize) {
            hasher.update(&file.read(start..size.min(start + PIECE_BYTES)).ok()?);
        }
        Some(u64::from_le_bytes(*hasher.finalize().as_bytes().first_chunk()?))
    };
    let version = |&index: &u32| hash(index).unwrap_or(survey.versions[index as usize]);
    side_by_side(collection.is_remote(), &Vec::from_iter(0..survey.files.len()), version)
}
