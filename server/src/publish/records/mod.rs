//! Publishing records as a static site, in the format of `docs/records-format.md`.
//!
//! The records are sorted through a temporary file, so that memory need hold only a few numbers for
//! each key. The site is then written as a site of files is: new files first, and the index last.

mod head;
mod live;
mod sorting;
mod writing;

use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use lwpir_planner::internal::groups::records::{Demand, Figures, Key, Plan, Rule};
use lwpir_protocol::Fingerprint;
use lwpir_protocol::internal::site::records::{Index, MAX_DEPTH, keeps};
use lwpir_schemes::internal::sheet::records::Format;
use rayon::{ThreadPool, ThreadPoolBuilder};

use self::head::HeadKeys;
use self::live::Live;
use self::sorting::{Sorter, Survey};
use self::writing::Writer;
use super::retired::Notes;
use super::site::Site;
use super::{DEFAULT_GRACE, next_serial, replace_index, require_no_secret_inside};
use crate::config::absolute_location;
use crate::{Config, Error, Location, key};

/// Each thread holds a 256th of the records, so their number bounds the memory.
const MAX_THREADS: usize = 16;
/// A kept head gets a warning once a new one would make lookups this many times cheaper.
const STALE_HEAD_PRICE: f64 = 4.0;

/// Where a site of records goes, and how it is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecordPublishing {
    /// The folder, or the prefix in a bucket.
    pub site: Location,
    /// The folder that holds the usual key, and a temporary copy of the records.
    pub state: PathBuf,
    /// The PEM key that signs the site. By default it is the one that a server keeps in `state`.
    pub key: Option<PathBuf>,
    /// The column or field that has the records' keys. By default it is the first.
    pub key_column: Option<String>,
    /// How the records are written. By default their first lines tell.
    pub format: Option<Format>,
    /// The encoding of the records and the prior, such as `windows-1252`, unless that is Unicode.
    pub encoding: Option<String>,
    /// Whether keys match in any case.
    pub fold_case: bool,
    /// The leakage that every group keeps. It is 1/8 by default, and a client can ask for less.
    pub leakage: f64,
    /// Whether to choose the head's keys afresh. A host can see whose requests then stop or start.
    pub new_head: bool,
    /// How long a file stays once the index no longer leads to it. It is a day by default.
    pub grace: Duration,
}

impl RecordPublishing {
    /// Publishes to `site` with every default.
    pub fn new(site: impl Into<Location>, state: impl Into<PathBuf>) -> Self {
        Self {
            site: site.into(),
            state: state.into(),
            key: None,
            key_column: None,
            format: None,
            encoding: None,
            fold_case: false,
            leakage: 1.0 / 8.0,
            new_head: false,
            grace: DEFAULT_GRACE,
        }
    }
}

/// What [`publish_records`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PublishedRecords {
    /// What the site's address must pin.
    pub fingerprint: Fingerprint,
    /// The column or field that had the keys.
    pub key_column: String,
    /// The number of records.
    pub records: u64,
    /// The number of different keys.
    pub keys: u64,
    /// The number of groups.
    pub groups: u64,
    /// The number of keys in the median group.
    pub median_group: u64,
    /// The number of records in the head.
    pub head: u64,
    /// The size of the head, which every new client downloads.
    pub head_bytes: u64,
    /// What a lookup leaks and costs.
    pub planned: LookupFigures,
    /// The same for a fixed prefix, with as many groups and no head.
    pub fixed_prefix: LookupFigures,
    /// The index's serial number. It stays as it was if nothing has changed.
    pub serial: u64,
    /// All that was written to the site.
    pub written_bytes: u64,
    /// The size of all files that the index leads to.
    pub site_bytes: u64,
    /// Their number.
    pub site_files: u64,
    /// Files that were deleted, because their grace had passed.
    pub removed_files: u64,
    /// What the operator should know of the input and the plan.
    pub warnings: Vec<String>,
}

/// What a lookup leaks to a host that knows the prior, and what it costs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LookupFigures {
    /// The chance that the host guesses the key, over all lookups. The head counts as a group.
    pub leakage: f64,
    /// The same in the worst group.
    pub worst_leakage: f64,
    /// The mean size of the block that a lookup gets, if all pack equally well. The head's keys get none.
    pub bytes: u64,
}

/// Writes or updates a site of records. `progress` gets the keys written and their total, once all
/// the input has been read.
///
/// `records` is a table with a header, JSON Lines or lines of `KEY:VALUE`, and may be gzipped. The
/// `prior` has a key and its number of lookups on each line.
///
/// It blocks; with a bucket, call it on a blocking thread of a tokio runtime. It can be stopped at
/// any moment.
///
/// ```
/// use lwpir_server::{RecordPublishing, publish_records};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let [site, state] = [(); 2].map(|()| tempfile::tempdir().unwrap());
/// let mut table = "word,colour\ntangerine,orange\nlime,green\n".as_bytes();
///
/// let to = RecordPublishing::new(site.path(), state.path());
/// let published = publish_records(&mut table, None, &to, &|_, _| {})?;
/// println!("clients can look up at lwpir+https://{}@HOST/PATH", published.fingerprint);
/// assert_eq!(published.records, 2);
/// # Ok(())
/// # }
/// ```
///
/// # Errors
///
/// If a line cannot be read or passes a limit, or if the site cannot be written. Also if the site was
/// published with another key, or with a prior that is now missing.
pub fn publish_records(
    records: &mut dyn Read,
    prior: Option<&mut dyn Read>,
    publishing: &RecordPublishing,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<PublishedRecords, Error> {
    let rule = rule_for(publishing.leakage)?;
    let site = absolute_location(publishing.site.clone());
    let publishing = &RecordPublishing { site, ..publishing.clone() };
    // Only its key and its state are used.
    let mut config = Config::new(publishing.site.clone(), &publishing.state);
    config.key.clone_from(&publishing.key);
    let config = config.with_absolute_paths();
    require_no_secret_inside(&config, &publishing.site)?;
    let (_, identity) = key::load(&config)?;
    let site = Site::open(&publishing.site)?;
    let has_prior = prior.is_some();
    let live = Live::read(&site, identity.fingerprint())?;
    let kept_head = live.head_to_keep(&site, publishing, has_prior)?;
    let mut notes = Notes::list(&site)?;
    site.restore_access(notes.paths());

    let mut sorter = Sorter::new(&config.server_state(), publishing)?;
    let input = sorter.add_records(records)?;
    if let Some(prior) = prior {
        sorter.add_prior(prior, &input.key_column)?;
    }
    let sorted = sorter.finish()?;
    let threads = threads_for(&site)?;
    let survey = threads.install(|| sorted.survey(kept_head.as_ref()))?;
    let mut warnings = input.notes;
    if has_prior {
        warnings.extend(survey.prior_match.warnings(survey.keys.len())?);
    }
    let head = match kept_head {
        Some(kept) => HeadKeys { places: survey.places_of_head.clone(), kept },
        None => HeadKeys::choose(rule, &survey.keys),
    };
    let plan = rule.plan(&survey.keys, &head.places);
    writing::require_small_groups(&plan, &survey.keys)?;
    let planned = figures_of(&plan, &survey.keys, &head);
    warnings.extend(warning_of(rule, planned, &survey, &head));

    let writer = Writer::new(&site, &sorted, &head, progress);
    let written = threads.install(|| writer.write(&plan, head.demand(&survey.keys)))?;
    let mut index = Index {
        site: live.index.as_ref().map_or_else(rand::random, |index| index.site),
        serial: live.index.as_ref().map_or(0, |index| index.serial),
        folds_case: publishing.fold_case,
        has_prior,
        records: input.records,
        head: written.head,
        tree: written.tree,
    };
    let index_file = match &live.index_file {
        Some(file) if live.index.as_ref() == Some(&index) => file.clone(),
        _ => {
            index.serial = next_serial(live.index.as_ref().map(|index| index.serial));
            let file = index.sign(&identity).map_err(super::cannot_sign)?;
            // The note comes first, so that a run that is stopped here leaves no file without its grace.
            notes.add(live.named.difference(&written.files))?;
            replace_index(&site, live.index_file.as_deref(), &file, &written.files)?;
            file
        }
    };
    let removed_files = notes.remove_expired(&index_file, &written.files, publishing.grace);

    let mut sizes = Vec::from_iter(plan.groups().map(|group| group.keys as u64));
    let groups = sizes.len();
    let fixed_prefix = Figures::of_fixed_prefix(&survey.keys, groups);
    Ok(PublishedRecords {
        fingerprint: identity.fingerprint(),
        key_column: input.key_column,
        records: input.records,
        keys: survey.keys.len() as u64,
        groups: groups as u64,
        median_group: *sizes.select_nth_unstable(groups / 2).1,
        head: written.head_records,
        head_bytes: index.head.map_or(0, |head| head.file.bytes),
        planned: LookupFigures::new(planned, written.packed_share),
        fixed_prefix: LookupFigures::new(fixed_prefix, written.packed_share),
        serial: index.serial,
        written_bytes: site.written_bytes(),
        site_bytes: written.files.iter().map(|file| file.bytes).sum(),
        site_files: written.files.len() as u64,
        removed_files,
        warnings,
    })
}

impl LookupFigures {
    fn new(figures: Figures, packed_share: f64) -> Self {
        let Figures { leakage, worst_leakage, bytes } = figures;
        Self { leakage, worst_leakage, bytes: (bytes * packed_share).round() as u64 }
    }
}

fn rule_for(leakage: f64) -> Result<Rule, Error> {
    if !(leakage > 0.0 && leakage <= 1.0) {
        let cause = format!("a leakage must be above 0 and at most 1, and not {leakage}");
        return Err(Error::Settings(cause));
    }
    let about = (1.0 / leakage) as u64;
    let suspects = if keeps(about, leakage) { about } else { about.saturating_add(1) };
    Ok(Rule { suspects, max_depth: MAX_DEPTH })
}

/// In a bucket, most of them wait for their writes.
fn threads_for(site: &Site) -> Result<ThreadPool, Error> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let count = if site.is_remote() { MAX_THREADS } else { cores.min(MAX_THREADS) };
    ThreadPoolBuilder::new().num_threads(count).build().map_err(|cause| Error::Io {
        action: "start a thread".to_owned(),
        cause: std::io::Error::other(cause),
    })
}

fn figures_of(plan: &Plan, keys: &[Key], head: &HeadKeys) -> Figures {
    Figures::of_plan(plan, keys, head.demand(keys))
}

fn warning_of(rule: Rule, planned: Figures, survey: &Survey, head: &HeadKeys) -> Option<String> {
    let keys = &survey.keys;
    let all = Demand::of(keys.iter().map(|key| key.weight));
    if all.suspects() < rule.suspects {
        return Some(format!(
            "the most wanted key has {:.3} of all demand, so no plan can keep the leakage for it",
            all.greatest / all.total
        ));
    }
    if survey.had_head_to_keep {
        let new_head = HeadKeys::choose(rule, keys);
        if new_head.places != head.places {
            let fresh = figures_of(&rule.plan(keys, &new_head.places), keys, &new_head);
            if planned.bytes > STALE_HEAD_PRICE * fresh.bytes {
                return Some(format!(
                    "the head no longer suits the prior: a lookup costs {:.0} times what it would \
                     with --new-head",
                    planned.bytes / fresh.bytes
                ));
            }
        }
    }
    (planned.worst_leakage * rule.suspects as f64 > 1.0 + 1e-6).then(|| {
        format!(
            "some keys are too popular for this head to hide, and leak up to {:.3}",
            planned.worst_leakage
        )
    })
}
