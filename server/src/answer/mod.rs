//! Computing an answer a little ahead of its reader, off the async runtime.

mod piece;
mod query;
mod section;

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;

use bytes::Bytes;
use lwpir_schemes::internal::{AnswerDigest, write_length};
pub(crate) use piece::AnswerPiece;
use query::Steps;
pub(crate) use query::{CheckedQuery, CheckedSet, Step};
pub(crate) use section::Section;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinHandle;

use crate::cache::Cache;
use crate::collection::Collection;
use crate::encoder::{Encoder, QueueLimit};
use crate::error::Fault;
use crate::groups::GroupsFile;
use crate::{Config, Error, storage};

/// Small pieces go to a thread in batches of about this size.
const BATCH_BYTES: usize = 256 << 10;
/// Shorter pieces are copied into one frame.
const MIN_UNCOPIED_PIECE_BYTES: usize = 32 << 10;
const MAX_BATCH_STEPS: usize = 64;
/// All answers together compute about this much ahead. Past it, each has one batch at a time, so
/// slow readers cannot starve the others.
const LOOKAHEAD_MIB_PER_ENCODER: usize = 16;
const REMOTE_LOOKAHEAD_BATCHES: usize = 8;

/// All that is needed to compute answers.
pub(crate) struct AnswerContext {
    pub collection: Collection,
    pub encoder: Encoder,
    pub groups_file: Option<GroupsFile>,
    lookahead_mib: Arc<Semaphore>,
    lookahead_batches: usize,
}

impl AnswerContext {
    /// Opens the collection and the cache. It blocks.
    pub fn open(config: &Config) -> Result<Self, Error> {
        let (collection, store) = storage::open(config)?;
        let encoder = Encoder::new(Cache(store), &config.limits)?;
        let encoders = encoder.threads.current_num_threads();
        let waiting = if collection.is_remote() { REMOTE_LOOKAHEAD_BATCHES } else { 1 };
        let lookahead_mib = Arc::new(Semaphore::new(LOOKAHEAD_MIB_PER_ENCODER * encoders));
        let open = |grouping| GroupsFile::of_server(config, grouping);
        let groups_file = config.groups.as_ref().map(open).transpose()?;
        Ok(Self {
            collection,
            encoder,
            groups_file,
            lookahead_mib,
            lookahead_batches: encoders + waiting,
        })
    }
}

/// What some consecutive steps gave: each piece, and `None` where a section ends.
type Batch = Vec<Option<AnswerPiece>>;

type Job = JoinHandle<Finished>;

struct Finished {
    batch: Result<Batch, Fault>,
    /// A job keeps its own permit, so that one whose client has left still counts until it ends.
    _permit: Option<OwnedSemaphorePermit>,
}

/// The bytes of one answer, in order.
pub(crate) struct Answer {
    context: Arc<AnswerContext>,
    query: Arc<CheckedQuery>,
    steps: Peekable<Steps>,
    jobs: VecDeque<Job>,
    ready: VecDeque<Bytes>,
    /// Of the section that is under way.
    digest: AnswerDigest,
}

impl Answer {
    pub fn new(context: &Arc<AnswerContext>, query: &Arc<CheckedQuery>) -> Self {
        Self {
            context: Arc::clone(context),
            query: Arc::clone(query),
            steps: Arc::clone(query).steps().peekable(),
            jobs: VecDeque::new(),
            ready: VecDeque::new(),
            digest: AnswerDigest::default(),
        }
    }

    /// The next bytes, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        // A batch of empty files has no bytes.
        while self.ready.is_empty() {
            if self.jobs.is_empty() && self.steps.peek().is_some() {
                self.start_batch(None);
            }
            self.look_ahead();
            let Some(job) = self.jobs.pop_front() else { break };
            let failed = |_| Fault::Storage("an encoder failed".to_owned());
            let batch = job.await.map_err(failed)?.batch?;
            self.frame(batch);
        }
        Ok(self.ready.pop_front())
    }

    fn frame(&mut self, batch: Batch) {
        let mut joined = Vec::new();
        for piece in batch {
            let Some(piece) = piece else {
                joined.extend(std::mem::take(&mut self.digest).finish());
                continue;
            };
            write_length(piece.encoded_bytes(), &mut joined);
            joined.extend(piece.head);
            self.digest.add(&piece.hash);
            if piece.body.len() < MIN_UNCOPIED_PIECE_BYTES {
                joined.extend_from_slice(&piece.body);
            } else {
                self.ready.extend([std::mem::take(&mut joined).into(), piece.body]);
            }
        }
        self.ready.extend((!joined.is_empty()).then(|| joined.into()));
    }

    fn look_ahead(&mut self) {
        while self.jobs.len() <= self.context.lookahead_batches
            && let Some(step) = self.steps.peek()
            && let mib = step.source_bytes().div_ceil(1 << 20).max(1) as u32
            && let Ok(permit) = Arc::clone(&self.context.lookahead_mib).try_acquire_many_owned(mib)
        {
            self.start_batch(Some(permit));
        }
    }

    fn start_batch(&mut self, permit: Option<OwnedSemaphorePermit>) {
        let is_slow =
            self.context.collection.is_remote() || self.query.response.codec().media().is_some();
        let max_steps = if is_slow { 1 } else { MAX_BATCH_STEPS };
        let mut steps = Vec::new();
        let mut bytes = 0;
        while let Some(step) = self.steps.next_if(|step| {
            steps.is_empty()
                || matches!(step, Step::EndOfSection)
                || (steps.len() < max_steps && bytes + step.source_bytes() <= BATCH_BYTES)
        }) {
            bytes += step.source_bytes();
            steps.push(step);
        }
        let context = Arc::clone(&self.context);
        let query = Arc::clone(&self.query);
        let queue_limit = if permit.is_some() { QueueLimit::Exempt } else { QueueLimit::Applies };
        self.jobs.push_back(tokio::task::spawn_blocking(move || {
            let batch = encode_batch(steps, &query, &context, queue_limit);
            Finished { batch, _permit: permit }
        }));
    }
}

/// It blocks.
fn encode_batch(
    steps: Vec<Step>,
    query: &CheckedQuery,
    context: &AnswerContext,
    queue_limit: QueueLimit,
) -> Result<Batch, Fault> {
    let mut batch = Vec::new();
    for step in steps {
        if matches!(step, Step::EndOfSection) {
            batch.push(None);
        } else if let Some(piece) = query.encode(&step, context, queue_limit)? {
            batch.push(Some(piece));
        }
    }
    Ok(batch)
}

/// Work that has not started is not done for a client that has left.
impl Drop for Answer {
    fn drop(&mut self) {
        self.jobs.iter().for_each(JoinHandle::abort);
    }
}
