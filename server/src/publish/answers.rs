//! Making the answers that a site lacks, as the daemon would for a query for each group.

use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use lwpir_protocol::site::{Answers, SiteFile};
use lwpir_schemes::Response;
use tokio::runtime::{Builder, Handle};

use super::live::Live;
use super::record::{AnswerId, Record, answer_ids};
use super::site::Site;
use super::unchanged::Ending;
use crate::Error;
use crate::answer::{Answer, AnswerContext, CheckedQuery, CheckedSet};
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
    /// For each level. It is an error if a file changed meanwhile, which a new scan may mend.
    pub answers: Result<Vec<Answers>, Error>,
}

/// One group at one level.
struct Job<'a> {
    id: AnswerId,
    level: &'a Response,
    group: u32,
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
        let ids_of = |level| Vec::from_iter(answer_ids(self.snapshot, level));
        let ids = Vec::from_iter(levels.iter().map(ids_of));
        let mut jobs = Vec::new();
        for (level, ids) in levels.iter().zip(&ids) {
            let ids = (0..).zip(ids.iter().copied());
            let missing = ids.filter(|(_, id)| !record.answers.get(id).is_some_and(is_there));
            jobs.extend(missing.map(|(group, id)| Job {
                id,
                level,
                group,
                files: OnceLock::new(),
            }));
        }
        self.run_side_by_side(&jobs)?;

        let mut encoded = 0;
        let mut changed = None;
        for Job { id, group, files, .. } in jobs {
            match files.into_inner().flatten() {
                Some(files) => {
                    record.answers.insert(id, files);
                    encoded += 1;
                }
                None => changed = Some(self.failure(group, "one of its files keeps changing")),
            }
        }
        let answers = |ids: &Vec<AnswerId>| Answers::new(ids.iter().map(|id| &record.answers[id]));
        let answers = changed.map_or_else(|| Ok(ids.iter().map(answers).collect()), Err);
        Ok(Outcome { encoded, answers })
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
        let live = self.live.candidate_for(&self.snapshot.catalog, job.group);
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
        let set = CheckedSet::Groups(vec![job.group]);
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
                Err(fault) => return Err(self.failure(job.group, fault)),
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
        let files = self.snapshot.groups().files_of(job.group).iter();
        files.map(|&file| self.snapshot.catalog.files.size(file)).sum()
    }

    fn failure(&self, group: u32, cause: impl ToString) -> Error {
        let name = self.snapshot.catalog.files.name(self.snapshot.groups().files_of(group)[0]);
        let action = format!("publish the group of {name:?}");
        Error::Io { action, cause: io::Error::other(cause.to_string()) }
    }
}
