//! Keeping a collection's groups file current. Every call here blocks.
//!
//! Regrouping would expose users, so the file is only ever extended, and an extension is published
//! only after it has been stored. Replicas that share the file then publish the same groups.

mod dictionary;
mod needs;
mod report;
mod versions;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use lwpir_planner::internal::groups::{self, Changes, DEFAULT_GROUP_SIZE, GroupPlan, Scan};
use lwpir_schemes::internal::Needs;
use lwpir_schemes::internal::groups::Groups;
use lwpir_schemes::{Listing, Prior, PriorMatch};
use needs::NeedsReader;
pub use needs::{is_page, needs_of, page_links};
pub use report::{GroupReport, group};
pub(crate) use versions::Versions;

use crate::collection::Collection;
use crate::shared_file::SharedFile;
use crate::{Config, Error, InputReader, Survey};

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
    /// it, and averages counts that differ from one table to the next only by chance.
    pub prior: Option<PathBuf>,
    /// Further tables or logs, whose counts are added to those of `prior`.
    pub more_priors: Vec<PathBuf>,
    /// Hash every file at every scan and before each answer, so that a group's version follows its
    /// content. Otherwise it follows the files' sizes and times, which miss a write through a memory map.
    pub hash_contents: bool,
    /// A table with a file and a file that it needs on each row, which is read at every scan. A
    /// client can then get a file and all that it needs with one query.
    pub needs: Option<PathBuf>,
    /// Find what each HTML and CSS file loads, and count that among its needs. All that is loaded
    /// and is not a page is a part.
    pub page_needs: bool,
    /// Globs for further parts, which are files that are wanted only as needs. A `*` also matches
    /// a `/`. They mean nothing without `needs` or `page_needs`, and are then refused.
    pub parts: Vec<String>,
}

/// One collection's groups file.
pub(crate) struct GroupsFile {
    file: SharedFile,
    grouping: Grouping,
    prior_reader: InputReader,
    needs_reader: NeedsReader,
    /// The tasks that the log last named as refused.
    refused_tasks: Mutex<Vec<String>>,
    /// A file that goes missing after this is set must not be made anew.
    was_read: AtomicBool,
}

/// A plan that is stored, and how it came to be.
pub(crate) struct Extension {
    pub plan: GroupPlan,
    pub changes: Changes,
    pub is_new: bool,
    /// How many joins of groups it had before.
    pub earlier_joins: usize,
    pub prior_match: Option<PriorMatch>,
    pub needs: Option<Needs>,
}

/// What a scan gives a snapshot. Without a groups file, or without files, there are no groups.
#[derive(Default)]
pub(crate) struct Publication {
    pub groups: Option<Groups>,
    pub versions: Option<Versions>,
    pub missing_since: Option<SystemTime>,
    pub needs: Option<Needs>,
}

impl GroupsFile {
    /// The file that `grouping` names, or else the collection's own in the server's state.
    pub fn of_server(config: &Config, grouping: &Grouping) -> Result<Self, Error> {
        let path = config.groups_path(grouping);
        if let (None, Some(folder)) = (&grouping.file, path.parent()) {
            let made = lwpir_disk::make_private_folder(folder);
            made.map_err(Error::at("make the folder", folder))?;
        }
        Self::open(&path, grouping, Some(config.pages_path()))
    }

    /// What pages load is remembered at `pages_path`, for the next process.
    fn open(path: &Path, grouping: &Grouping, pages_path: Option<PathBuf>) -> Result<Self, Error> {
        Ok(Self {
            file: SharedFile::open(path)?,
            grouping: grouping.clone(),
            prior_reader: InputReader::default(),
            needs_reader: NeedsReader::new(grouping, pages_path)?,
            refused_tasks: Mutex::default(),
            was_read: false.into(),
        })
    }

    /// The groups to publish for `survey`. It tells the log what an operator should know of them.
    pub fn publish(
        &self,
        collection: &Collection,
        survey: &Survey,
        scan: Scan,
    ) -> Result<Publication, Error> {
        // An automatic scan goes on, so that the files are noted as missing and are looked for again.
        if survey.files.is_empty() && scan == Scan::Requested {
            return Ok(Publication::default());
        }
        let is_first = !self.was_read.load(Ordering::Relaxed);
        let versions = match self.grouping.hash_contents {
            true => Versions::of_contents(collection, survey),
            false => Versions::OfMetadata(survey.versions.clone()),
        };
        let extension = self.extend(collection, survey, &versions, scan)?;
        let pending = extension.plan.pending();
        report::log(&extension, &pending, &self.file, is_first);
        if extension.needs.is_some() {
            let logged = &mut self.refused_tasks.lock().unwrap_or_else(PoisonError::into_inner);
            report::log_refused_tasks(&extension.plan, logged);
        }
        let groups = groups_of(&extension.plan, &survey.files, versions.all())?;
        Ok(Publication {
            groups: (!survey.files.is_empty()).then_some(groups),
            versions: Some(versions),
            missing_since: pending.missing_since,
            needs: extension.needs.filter(|_| !survey.files.is_empty()),
        })
    }

    /// Brings the stored plan up to date with `survey`.
    fn extend(
        &self,
        collection: &Collection,
        survey: &Survey,
        versions: &Versions,
        scan: Scan,
    ) -> Result<Extension, Error> {
        let (prior, prior_match) = self.prior(&survey.files)?.unzip();
        let needs = self.needs_reader.read(collection, &survey.files, versions)?;
        let scanned = groups::Collection {
            listing: &survey.files,
            kinds: &survey.kinds,
            prior: prior.as_ref(),
        };
        for _ in 0..MAX_WRITES {
            let (stored, version) = self.file.read(GroupPlan::MAX_FILE_BYTES as u64)?.unzip();
            let mut plan = match &stored {
                Some(bytes) => self.parse(bytes)?,
                None => self.new_plan()?,
            };
            // The file of a large collection is too long to hold twice.
            let stored = stored.map(|bytes| blake3::hash(&bytes));
            let earlier_joins = plan.pending().joins;
            let changes = plan.extend_with_needs(scanned, needs.as_ref(), SystemTime::now(), scan);
            if plan.dictionary.is_none() {
                let groups = groups_of(&plan, &survey.files, &survey.versions)?;
                plan.dictionary = dictionary::train(collection, survey, &groups);
            }
            let bytes = plan.to_bytes();
            // The write fails if another replica got there first, and we start again from its plan.
            if stored == Some(blake3::hash(&bytes))
                || self.file.replace(version.as_ref(), &bytes)?
            {
                self.was_read.store(true, Ordering::Relaxed);
                let is_new = stored.is_none();
                return Ok(Extension { plan, changes, is_new, earlier_joins, prior_match, needs });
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
        self.require_same("a group size", plan.group_size(), self.grouping.group_size)?;
        self.require_same("a bundle depth", plan.bundle_depth(), self.grouping.bundle_depth)?;
        Ok(plan)
    }

    fn require_same(&self, what: &str, stored: u32, asked: Option<u32>) -> Result<(), Error> {
        match asked {
            Some(asked) if asked != stored => Err(self.unusable(format!(
                "was made with {what} of {stored}, not {asked}. Changing that means new groups, \
                 which exposes users; if you must, name a new file"
            ))),
            _ => Ok(()),
        }
    }

    /// Once a server runs, a prior that has become unusable does not stop its reloads.
    fn prior(&self, listing: &Listing) -> Result<Option<(Prior, PriorMatch)>, Error> {
        let paths = Vec::from_iter(self.grouping.prior.iter().chain(&self.grouping.more_priors));
        match (!paths.is_empty())
            .then(|| read_prior(&self.prior_reader, &paths, listing))
            .transpose()
        {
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

fn read_prior(
    reader: &InputReader,
    paths: &[&PathBuf],
    listing: &Listing,
) -> Result<(Prior, PriorMatch), Error> {
    let names = Vec::from_iter(paths.iter().map(|path| path.as_os_str())).join(", ".as_ref());
    let unusable = |cause: String| Error::Prior { path: names.clone().into(), cause };
    let inputs = reader.read_all(paths).map_err(|cause| unusable(cause.to_string()))?;
    Prior::read_all(&inputs, listing).map_err(|cause| unusable(cause.to_string()))
}
