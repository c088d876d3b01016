//! Computing an answer a little ahead of its reader, off the async runtime.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use lwpir_schemes::{AnswerDigest, Piece, Response, write_length};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinHandle;

use crate::cache::{Cache, Hashed};
use crate::collection::{Collection, OpenFile};
use crate::encoder::{Encoder, QueueLimit};
use crate::error::Fault;
use crate::snapshot::Snapshot;
use crate::{Config, Error, storage};

/// Small pieces go to a thread in batches of about this size.
const BATCH_BYTES: usize = 256 << 10;
/// Shorter pieces are copied into one frame.
const MIN_UNCOPIED_PIECE_BYTES: usize = 32 << 10;
const MAX_BATCH_PIECES: usize = 64;
/// All answers together compute about this much ahead. Past it, each has one batch at a time, so
/// slow readers cannot starve the others.
const LOOKAHEAD_MIB_PER_ENCODER: usize = 16;
const REMOTE_LOOKAHEAD_BATCHES: usize = 8;

/// All that is needed to compute answers.
pub(crate) struct AnswerContext {
    pub collection: Collection,
    pub encoder: Encoder,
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
        Ok(Self { collection, encoder, lookahead_mib, lookahead_batches: encoders + waiting })
    }
}

/// A file of a query. It is opened once, so all its pieces come from one version.
pub(crate) struct Member {
    pub name: String,
    size: u64,
    opened: OnceLock<Result<Box<dyn OpenFile>, Fault>>,
}

impl Member {
    pub fn open(&self, collection: &Collection) -> Result<&dyn OpenFile, Fault> {
        let file = self.opened.get_or_init(|| collection.open(&self.name, self.size));
        file.as_deref().map_err(Fault::clone)
    }
}

/// A query that has been checked against a catalog.
pub(crate) struct CheckedQuery {
    pub snapshot: Arc<Snapshot>,
    pub set: Arc<[u32]>,
    pub response: Response,
}

/// An empty file has no piece. It comes once with `None`, because it must still be opened to see
/// that it is there and empty.
type Pieces = Box<dyn Iterator<Item = (Arc<Member>, Option<Piece>)> + Send>;

fn source_bytes(piece: &Option<Piece>) -> usize {
    piece.as_ref().map_or(0, Piece::source_bytes)
}

impl CheckedQuery {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.set.iter().map(|&file| self.snapshot.catalog.files.name(file))
    }

    pub fn pieces(self: Arc<Self>) -> Pieces {
        Box::new((0..self.set.len()).flat_map(move |place| {
            let member = Arc::new(self.member(self.set[place]));
            let pieces = self.response.pieces(place as u32, member.size).map(Some);
            let pieces = pieces.chain((member.size == 0).then_some(None));
            pieces.map(move |piece| (Arc::clone(&member), piece))
        }))
    }

    fn member(&self, file: u32) -> Member {
        let files = &self.snapshot.catalog.files;
        Member {
            name: files.name(file).to_owned(),
            size: files.size(file),
            opened: OnceLock::new(),
        }
    }

    fn is_joined(&self) -> bool {
        self.response.joins(self.set.iter().map(|&file| self.snapshot.catalog.files.size(file)))
    }

    fn encode_joined(&self, collection: &Collection) -> Result<Batch, Fault> {
        let mut records = Vec::new();
        for member in self.set.iter().map(|&file| self.member(file)) {
            let file = member.open(collection)?;
            if member.size > 0 {
                records.extend(file.read(0..member.size)?);
            }
        }
        Ok([Hashed::new(self.response.encode_joined(&records))].into_iter().collect())
    }
}

/// Consecutive pieces, framed.
#[derive(Default)]
struct Batch {
    chunks: Vec<Bytes>,
    hashes: Vec<blake3::Hash>,
}

impl FromIterator<Hashed> for Batch {
    fn from_iter<I: IntoIterator<Item = Hashed>>(pieces: I) -> Self {
        let (mut batch, mut joined) = (Self::default(), Vec::new());
        for piece in pieces {
            write_length(piece.bytes.len() as u64, &mut joined);
            batch.hashes.push(piece.hash);
            if piece.bytes.len() < MIN_UNCOPIED_PIECE_BYTES {
                joined.extend_from_slice(&piece.bytes);
            } else {
                batch.chunks.extend([std::mem::take(&mut joined).into(), piece.bytes]);
            }
        }
        batch.chunks.extend((!joined.is_empty()).then(|| joined.into()));
        batch
    }
}

/// A job keeps its own permit, so that one whose client has left still counts until it ends.
type Job = JoinHandle<(Result<Batch, Fault>, Option<OwnedSemaphorePermit>)>;

/// The bytes of one answer, in order.
pub(crate) struct Answer {
    context: Arc<AnswerContext>,
    query: Arc<CheckedQuery>,
    pieces: Peekable<Pieces>,
    jobs: VecDeque<Job>,
    ready: VecDeque<Bytes>,
    /// Taken once it has been sent.
    digest: Option<AnswerDigest>,
}

impl Answer {
    pub fn new(context: &Arc<AnswerContext>, query: &Arc<CheckedQuery>) -> Self {
        let (context, query) = (Arc::clone(context), Arc::clone(query));
        let mut jobs = VecDeque::new();
        let pieces: Pieces = if query.is_joined() {
            let (context, query) = (Arc::clone(&context), Arc::clone(&query));
            let join = move || (query.encode_joined(&context.collection), None);
            jobs.push_back(tokio::task::spawn_blocking(join));
            Box::new(std::iter::empty())
        } else {
            Arc::clone(&query).pieces()
        };
        Self {
            context,
            query,
            pieces: pieces.peekable(),
            jobs,
            ready: VecDeque::new(),
            digest: Some(Default::default()),
        }
    }

    /// The next bytes, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        // A batch of empty files has no bytes.
        while self.ready.is_empty() && self.digest.is_some() {
            self.finish_batch().await?;
        }
        Ok(self.ready.pop_front())
    }

    async fn finish_batch(&mut self) -> Result<(), Fault> {
        if self.jobs.is_empty() && self.pieces.peek().is_some() {
            self.start_batch(None);
        }
        self.look_ahead();
        if let (Some(job), Some(digest)) = (self.jobs.pop_front(), &mut self.digest) {
            let batch = job.await.map_err(|_| Fault::Storage("an encoder failed".to_owned()))?.0?;
            batch.hashes.iter().for_each(|hash| digest.add(hash));
            self.ready = batch.chunks.into();
        }
        if self.jobs.is_empty() && self.pieces.peek().is_none() {
            self.ready.extend(self.digest.take().map(|digest| digest.finish().to_vec().into()));
        }
        Ok(())
    }

    fn look_ahead(&mut self) {
        while self.jobs.len() <= self.context.lookahead_batches
            && let Some((_, piece)) = self.pieces.peek()
            && let mib = source_bytes(piece).div_ceil(1 << 20).max(1) as u32
            && let Ok(permit) = Arc::clone(&self.context.lookahead_mib).try_acquire_many_owned(mib)
        {
            self.start_batch(Some(permit));
        }
    }

    fn start_batch(&mut self, permit: Option<OwnedSemaphorePermit>) {
        let is_slow =
            self.context.collection.is_remote() || self.query.response.codec().media().is_some();
        let max_pieces = if is_slow { 1 } else { MAX_BATCH_PIECES };
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some((member, piece)) = self.pieces.next_if(|(_, piece)| {
            batch.is_empty()
                || (batch.len() < max_pieces && bytes + source_bytes(piece) <= BATCH_BYTES)
        }) {
            bytes += source_bytes(&piece);
            batch.push((member, piece));
        }
        let (context, query) = (Arc::clone(&self.context), Arc::clone(&self.query));
        let queue_limit = if permit.is_some() { QueueLimit::Exempt } else { QueueLimit::Applies };
        let encode = move |(member, piece): (Arc<Member>, Option<Piece>)| {
            let file = member.open(&context.collection)?;
            let encode = |piece| context.encoder.encode(&query.response, file, &piece, queue_limit);
            piece.map(encode).transpose()
        };
        let job =
            move || (batch.into_iter().map(encode).filter_map(Result::transpose).collect(), permit);
        self.jobs.push_back(tokio::task::spawn_blocking(job));
    }
}

/// Work that has not started is not done for a client that has left.
impl Drop for Answer {
    fn drop(&mut self) {
        self.jobs.iter().for_each(JoinHandle::abort);
    }
}
