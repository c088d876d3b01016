//! Publishing a collection as a static site. Every call here blocks.
//!
//! Files are only ever added, and the index is replaced last. So a reader sees one whole version or
//! the next, wherever the publisher is stopped.

mod access;
mod answers;
mod folder;
mod live;
mod needs;
mod portions;
mod record;
mod records;
mod retired;
mod site;
mod unchanged;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use answers::{Encoding, Stored};
use live::Live;
use lwpir_codecs::Codec;
use lwpir_planner::internal::groups::Scan;
use lwpir_protocol::Fingerprint;
use lwpir_protocol::internal::PackedCatalog;
use lwpir_protocol::internal::quic::TlsError;
use lwpir_protocol::internal::site::{Answers, DATA_FOLDER, Index, SiteFile};
use lwpir_schemes::Catalog;
use lwpir_schemes::internal::Response;
use record::Record;
pub use records::{LookupFigures, PublishedRecords, RecordPublishing, publish_records};
use retired::Notes;
use site::Site;
#[cfg(feature = "s3")]
pub(crate) use site::{Entry, Storage};

use crate::answer::AnswerContext;
use crate::config::{absolute_location, is_inside, require_outside};
use crate::snapshot::Snapshot;
use crate::{Config, Error, Location, key, prepare};

/// How often the collection is scanned, if its files change while they are read.
const MAX_SCANS: usize = 4;
const DEFAULT_GRACE: Duration = Duration::from_secs(24 * 3600);

/// Where a site goes, and what it offers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Publishing {
    /// The folder, or the prefix in a bucket.
    pub site: Location,
    /// The lossy codecs to offer. Exact copies always are.
    pub levels: Vec<Codec>,
    /// How long a file stays once the index no longer names it, for fetches under way and for caches
    /// that are behind. It is a day by default.
    pub grace: Duration,
}

impl Publishing {
    /// Publishes exact copies to `site`.
    pub fn new(site: impl Into<Location>) -> Self {
        Self { site: site.into(), levels: Vec::new(), grace: DEFAULT_GRACE }
    }
}

/// What [`publish`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Published {
    /// What the site's address must pin.
    pub fingerprint: Fingerprint,
    /// The number of files in the collection.
    pub files: u32,
    /// The number of groups.
    pub groups: u32,
    /// The index's serial number. It stays as it was if nothing has changed.
    pub serial: u64,
    /// Answers that had to be made, one for each new or changed group at each level, and more
    /// for its needs.
    pub encoded_answers: u64,
    /// All that was written to the site.
    pub written_bytes: u64,
    /// The size of all files that the index names.
    pub site_bytes: u64,
    /// The part of those that a new client downloads as the catalog.
    pub catalog_bytes: u64,
    /// Files that were deleted, because their grace had passed.
    pub removed_files: u64,
}

/// Writes or updates a static site, with the key and the groups that a server with `config` would
/// use. It publishes groups even if `config` has none. `progress` gets the source bytes done and
/// their total.
///
/// It blocks; with a bucket, call it on a blocking thread of a tokio runtime. It can be stopped at
/// any moment.
///
/// ```
/// use lwpir_server::{Config, Publishing, publish};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let [folder, state, site] = [(); 3].map(|()| tempfile::tempdir().unwrap());
/// std::fs::write(folder.path().join("a.txt"), "first")?;
///
/// let config = Config::new(folder.path(), state.path());
/// let to = Publishing::new(site.path());
/// let published = publish(&config, &to, &|_, _| {})?;
/// println!("clients can fetch from lwpir+https://{}@HOST/PATH", published.fingerprint);
/// assert_eq!(publish(&config, &to, &|_, _| {})?.written_bytes, 0);
/// # Ok(())
/// # }
/// ```
///
/// # Errors
///
/// If the collection cannot be read or keeps changing, if the site cannot be written, or if a level
/// does not suit the collection. Also if the site was published with another key or other groups,
/// since to replace it would lock its users out or expose them.
pub fn publish(
    config: &Config,
    publishing: &Publishing,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Published, Error> {
    let mut config = config.clone().with_absolute_paths();
    let site = absolute_location(publishing.site.clone());
    let publishing = &Publishing { site, ..publishing.clone() };
    config.groups.get_or_insert_default();
    config.scheme = None;
    require_apart(&config, &publishing.site)?;
    let context = Arc::new(AnswerContext::open(&config)?);
    let (_, identity) = key::load(&config)?;
    let site = Site::open(&publishing.site)?;
    let live = Live::read(&site, identity.fingerprint())?;
    let mut notes = Notes::list(&site)?;
    site.restore_access(notes.paths());

    let mut record = Record::read(&config, &publishing.site);
    let mut encoded_answers = 0;
    let mut scans = 0;
    let (mut catalog, Stored { answers, needed }) = loop {
        // Files that change while they are read may be in the middle of an update.
        let scan = if scans == 0 { Scan::Requested } else { Scan::Automatic };
        let snapshot = Arc::new(Snapshot::take_for(scan, &context, &config)?);
        if snapshot.catalog.files.is_empty() {
            return Err(Error::no_files_in(&config.collection));
        }
        live.require_same_groups(&snapshot.catalog, &site)?;
        let levels = levels_of(&snapshot, publishing)?;
        let encoding =
            Encoding { context: &context, snapshot: &snapshot, site: &site, live: &live, progress };
        let outcome = encoding.run(&levels, &mut record)?;
        encoded_answers += outcome.encoded;
        scans += 1;
        if outcome.encoded > 0 {
            // An answer must not be recorded under a version that its files left while it was made.
            record.keep_current(&Snapshot::take_for(Scan::Automatic, &context, &config)?, &levels);
            record.write();
        }
        match outcome.stored {
            Ok(stored) => break (site_catalog(&snapshot.catalog, &levels), stored),
            Err(error) if scans == MAX_SCANS => return Err(error),
            Err(_) => {}
        }
    };

    needs::give_versions(&mut catalog, &answers[0]);
    live.warn_of_withdrawn_levels(&catalog);
    let index = write_catalog(&site, &live, &catalog, &answers)?;
    let mut named = live::files_named(&index, &answers);
    named.extend(needed);
    let index_file = match &live.index_file {
        Some(file) if live.index == Some(index) => file.clone(),
        _ => {
            let file = index.sign(&identity).map_err(cannot_sign)?;
            // The note comes first, so that a run that is stopped here leaves no file without its grace.
            notes.add(live.retired(&named, &site)?.iter())?;
            replace_index(&site, live.index_file.as_deref(), &file, &named)?;
            file
        }
    };
    let removed_files = notes.remove_expired(&index_file, &named, publishing.grace);
    Ok(Published {
        fingerprint: identity.fingerprint(),
        files: catalog.files.len(),
        groups: answers[0].groups(),
        serial: index.serial,
        encoded_answers,
        written_bytes: site.written_bytes(),
        site_bytes: named.iter().map(|file| file.bytes).sum(),
        catalog_bytes: index.base.bytes + index.changes.map_or(0, |changes| changes.bytes),
        removed_files,
    })
}

/// Refuses a site that would be scanned as a part of its collection, or that would show secrets.
fn require_apart(config: &Config, site: &Location) -> Result<(), Error> {
    let root = match site {
        Location::Folder(path) => path,
        Location::Bucket(url) => Path::new(url),
    };
    require_outside(&config.collection, "site", root)?;
    require_outside(&config.collection, "site's data", &root.join(DATA_FOLDER))?;
    require_no_secret_inside(config, site)
}

fn require_no_secret_inside(config: &Config, site: &Location) -> Result<(), Error> {
    match config.private_paths().find(|(_, path)| is_inside(site, path)) {
        Some((what, path)) => Err(Error::Settings(format!(
            "the {what} at {} is inside the site, where anyone could fetch it; keep it elsewhere",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// The exact codec, and then each other once. Their order is fixed, so that it changes no catalog.
fn levels_of(snapshot: &Snapshot, publishing: &Publishing) -> Result<Vec<Response>, Error> {
    let is_lossy = |codec: &&Codec| !codec.is_exact() && !codec.names_no_files();
    let mut lossy = Vec::from_iter(publishing.levels.iter().filter(is_lossy));
    lossy.sort_by_key(|codec| codec.name());
    lossy.dedup();
    let response = |codec| prepare::common_response(snapshot, codec);
    [&Codec::Exact].into_iter().chain(lossy).map(response).collect()
}

fn site_catalog(of_daemon: &Catalog, levels: &[Response]) -> Catalog {
    let mut catalog = of_daemon.clone();
    catalog.codecs = levels.iter().map(|level| level.codec().clone()).collect();
    catalog
}

/// Stores the catalog, as changes if they are few, and returns the index that names it.
fn write_catalog(
    site: &Site,
    live: &Live,
    catalog: &Catalog,
    answers: &[Answers],
) -> Result<Index, Error> {
    let (packed, version) = PackedCatalog::of_site(catalog, answers);
    let write = |content: &[u8]| write_even_if_there(site, content);
    let (base, changes) = match live.index.zip(live.base.as_ref()) {
        Some((index, _)) if index.catalog == version => return Ok(index),
        Some((index, base)) if base.0 == packed.0 => (index.base, None),
        Some((index, base)) => match packed.changes_since(base) {
            Some(changes) => (index.base, Some(write(&changes)?)),
            None => (write(&packed.0)?, None),
        },
        None => (write(&packed.0)?, None),
    };
    let serial = next_serial(live.index.map(|index| index.serial));
    let site = live.index.map_or_else(rand::random, |index| index.site);
    Ok(Index { site, serial, catalog: version, base, changes })
}

/// The live catalog may be damaged under this very name.
fn write_even_if_there(site: &Site, content: &[u8]) -> Result<SiteFile, Error> {
    let file = SiteFile::of(content);
    site.write(&file.path(), content)?;
    Ok(file)
}

/// By the clock, a site that is deleted and made again still has the higher serial number.
fn next_serial(last: Option<u64>) -> u64 {
    last.map_or(0, |last| last.saturating_add(1)).max(now_in_ms())
}

fn cannot_sign(cause: TlsError) -> Error {
    Error::Settings(format!("cannot sign the index: {cause}"))
}

fn replace_index(
    site: &Site,
    expected: Option<&[u8]>,
    file: &[u8],
    named: &HashSet<SiteFile>,
) -> Result<(), Error> {
    // A bucket has no lock, so another run may have removed an old file that this one counts on.
    let present = site.list_again()?;
    // Some stores list a new file late, so one that is not listed is also looked for.
    for missing in named.iter().filter(|file| !present.contains_key(file)) {
        if site.read(&missing.path(), 0)?.is_none() {
            let cause = format!("a file was removed from {site} meanwhile; publish again");
            return Err(Error::Settings(cause));
        }
    }
    if !site.replace_index(expected, file)? {
        let cause = format!("another publisher has updated {site} meanwhile; publish again");
        return Err(Error::Settings(cause));
    }
    Ok(())
}

fn now_in_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
