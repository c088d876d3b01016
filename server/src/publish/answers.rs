//! Making the answers that a site lacks, as the daemon would for a query for each group.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use lwpir_protocol::internal::site::{Answers, SiteFile};
use lwpir_schemes::internal::Response;
use tokio::runtime::{Builder, Handle};

use super::live::Live;
use super::needs;
use super::portions::{AnswerId, Portion, Portions};
use super::record::Record;
use super::site::Site;
use super::unchanged::Ending;
use crate::Error;
use crate::answer::{Answer, AnswerContext, CheckedQuery, CheckedSet, Section};
use crate::error::Fault;
use crate::snapshot::Snapshot;

/// A longer answer is cut into several files. It bounds each writer's memory, and is a size that
/// every bucket takes in one request and every CDN caches.
const MAX_FILE_BYTES: usize = 8 << 20;
/// So many more groups are under way than there are encoders, to hide the waits for a disk or a bucket.
const WAITING_ON_DISK: usize = 2;
const WAITING_ON_BUCKET: usize = 16;
/// Each may take a place in the encoders' queue, which must not fill.
const MAX_WRITERS: usize = 128;

pub(super) struct Encoding<'a> {
    pub context: &'a Arc<AnswerContext>,
    pub snapshot: &'a Arc<Snapshot>,
    pub site: &'a Site,
    pub live: &'a Live,
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

pub(super) struct Outcome {
    /// How many answers were made.
    pub encoded: u64,
    /// It is an error if a file changed meanwhile, which a new scan may mend.
    pub stored: Result<Stored, Error>,
}

#[derive(Default)]
pub(super) struct Stored {
    /// For each level.
    pub answers: Vec<Answers>,
    /// The files that hold needs. The catalog names most of them only through tables of contents.
    pub needed: HashSet<SiteFile>,
}

/// One portion at one level.
struct Job<'a> {
    id: AnswerId,
    level: &'a Response,
    portion: Portion,
    sections: Vec<Section>,
    /// `None` inside means that one of its files has changed since the scan.
    files: OnceLock<Option<Vec<SiteFile>>>,
}

/// The jobs that the writers share. The first failure ends them all.
struct Queue<'a> {
    jobs: &'a [Job<'a>],
    next: AtomicUsize,
    failure: OnceLock<Error>,
}

impl Encoding<'_> {
    /// Makes and stores each answer that `record` does not know to be in the site, and records it.
    pub fn run(&self, levels: &[Response], record: &mut Record) -> Result<Outcome, Error> {
        let is_there = |files: &Vec<SiteFile>| files.iter().all(|file| self.site.has(file));
        let portions = Portions::new(self.snapshot);
        let mut jobs = Vec::new();
        for level in levels {
            for (portion, id) in portions.ids(level) {
                if !record.answers.get(&id).is_some_and(is_there) {
                    let sections = portion.sections(self.snapshot);
                    jobs.push(Job { id, level, portion, sections, files: OnceLock::new() });
                }
            }
        }
        self.run_side_by_side(&jobs)?;

        let mut encoded = 0;
        let mut changed = None;
        for Job { id, portion, files, .. } in jobs {
            match files.into_inner().flatten() {
                Some(files) => {
                    record.answers.insert(id, files);
                    encoded += 1;
                }
                None => changed = Some(self.failure(portion, "a file keeps changing")),
            }
        }
        let stored = match changed {
            Some(error) => Err(error),
            None => Ok(self.put_together(&portions, levels, record)?),
        };
        Ok(Outcome { encoded, stored })
    }

    /// `record` must have every portion at every level.
    fn put_together(
        &self,
        portions: &Portions<'_>,
        levels: &[Response],
        record: &Record,
    ) -> Result<Stored, Error> {
        let mut stored = Stored::default();
        for level in levels {
            let ids = portions.ids(level);
            let files =
                HashMap::from_iter(ids.map(|(portion, id)| (portion, &*record.answers[&id])));
            let groups = (0..self.snapshot.groups().count()).map(Portion::Group);
            let mut answers = Answers::new(groups.map(|group| files[&group]));
            let needers = portions.files_of_needers(&files);
            answers.set_needs(needs::store(self.site, &needers)?);
            stored.answers.push(answers);
            stored.needed.extend(needers.into_iter().flatten());
        }
        Ok(stored)
    }

    fn run_side_by_side(&self, jobs: &[Job<'_>]) -> Result<(), Error> {
        let cannot_start = |cause| Error::Io { action: "start a thread".to_owned(), cause };
        // An answer needs only a runtime's threads for blocking work.
        let runtime = Builder::new_current_thread().build().map_err(cannot_start)?;
        let total = jobs.iter().map(|job| self.source_bytes(job)).sum();
        let done = AtomicU64::new(0);
        let advance =
            |bytes| (self.progress)(done.fetch_add(bytes, Ordering::Relaxed) + bytes, total);
        let queue = Queue { jobs, next: AtomicUsize::new(0), failure: OnceLock::new() };
        let work = || self.work_off(&queue, runtime.handle(), &advance);
        let is_remote = self.site.is_remote() || self.context.collection.is_remote();
        let waiting = if is_remote { WAITING_ON_BUCKET } else { WAITING_ON_DISK };
        let writers = self.context.encoder.threads.current_num_threads() + waiting;
        std::thread::scope(|scope| {
            let mut writers = 0..writers.min(MAX_WRITERS).min(jobs.len());
            writers
                .try_for_each(|_| std::thread::Builder::new().spawn_scoped(scope, work).map(drop))
        })
        .map_err(cannot_start)?;
        runtime.shutdown_background();
        queue.failure.into_inner().map_or(Ok(()), Err)
    }

    fn work_off(&self, queue: &Queue<'_>, runtime: &Handle, advance: &impl Fn(u64)) {
        while queue.failure.get().is_none()
            && let Some(job) = queue.jobs.get(queue.next.fetch_add(1, Ordering::Relaxed))
        {
            match self.store_answer(job, runtime, advance) {
                Ok(files) => drop(job.files.set(files)),
                Err(error) => drop(queue.failure.set(error)),
            }
        }
    }

    fn store_answer(
        &self,
        job: &Job<'_>,
        runtime: &Handle,
        advance: &impl Fn(u64),
    ) -> Result<Option<Vec<SiteFile>>, Error> {
        let live = match job.portion {
            Portion::Group(group) => self.live.candidate_for(&self.snapshot.catalog, group),
            Portion::StartOfNeeds(_) | Portion::Needed(_) => None,
        };
        let live = live.filter(|files| {
            job.level.codec().is_exact() && files.iter().all(|file| self.site.has(file))
        });
        let Some(live) = live else {
            return self.make_answer(job, runtime, advance, |content| self.site.add(content));
        };
        // Nothing is written until the site's own answer has proved to be for other bytes.
        let mut ending = Ending::default();
        let made = self.make_answer(job, runtime, advance, |content| {
            ending.add(content);
            Ok(SiteFile::of(content))
        })?;
        let Some(made) = made else { return Ok(None) };
        if made == live || Ending::in_site(live, self.site)? == Some(ending) {
            return Ok(Some(live.to_vec()));
        }
        self.make_answer(job, runtime, &|_| {}, |content| self.site.add(content))
    }

    /// Gives `store` the content of each of the answer's files. `None` means that a source changed.
    fn make_answer(
        &self,
        job: &Job<'_>,
        runtime: &Handle,
        advance: &impl Fn(u64),
        mut store: impl FnMut(&[u8]) -> Result<SiteFile, Error>,
    ) -> Result<Option<Vec<SiteFile>>, Error> {
        let snapshot = Arc::clone(self.snapshot);
        let set = CheckedSet::Sections(job.sections.clone());
        let query = Arc::new(CheckedQuery { snapshot, set, response: job.level.clone() });
        let mut answer = Answer::new(self.context, &query);
        let mut files = Vec::new();
        let mut content = Vec::new();
        let mut left = self.source_bytes(job);
        loop {
            let mut bytes = match runtime.block_on(answer.next()) {
                Ok(Some(bytes)) => bytes,
                Ok(None) => break,
                Err(Fault::Changed) => return Ok(None),
                Err(fault) => return Err(self.failure(job.portion, fault)),
            };
            // An answer is no longer than its source, so a long one shows progress on the way.
            let step = left.min(bytes.len() as u64);
            advance(step);
            left -= step;
            while !bytes.is_empty() {
                if content.len() == MAX_FILE_BYTES {
                    files.push(store(&content)?);
                    content.clear();
                }
                let room = MAX_FILE_BYTES - content.len();
                content.extend_from_slice(&bytes.split_to(room.min(bytes.len())));
            }
        }
        files.push(store(&content)?);
        advance(left);
        Ok(Some(files))
    }

    fn source_bytes(&self, job: &Job<'_>) -> u64 {
        let listing = &self.snapshot.catalog.files;
        job.sections.iter().map(|section| listing.bytes_of(section.files())).sum()
    }

    fn failure(&self, portion: Portion, cause: impl ToString) -> Error {
        let action = format!("publish {}", portion.in_words(self.snapshot));
        Error::Io { action, cause: io::Error::other(cause.to_string()) }
    }
}
