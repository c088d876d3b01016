//! From a piece of a file to its encoding, through the cache. Every call blocks.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use lwpir_codecs::piece;
use lwpir_schemes::{Piece, Response};

use crate::cache::{Cache, Hashed, Key};
use crate::collection::OpenFile;
use crate::error::Fault;
use crate::metrics::{Count, Metrics};
use crate::thread_limit::ThreadLimit;
use crate::{Error, Limits};

/// A shorter piece of bits is coded faster than its cache entry can be read.
const MIN_CACHED_PIECE_BYTES: usize = 1024;
/// A shorter piece that does not compress is found so again faster than its note can be read.
const MIN_NOTED_PIECE_BYTES: usize = 256 << 10;

/// A piece for an answer. Its hash is the one that the answer's digest covers.
pub(crate) type Encoded = Result<Hashed, Fault>;

/// Whether a piece counts against the limit on pieces that wait for an encoder thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueueLimit {
    /// It takes a place in the queue, and is refused if there is none.
    Applies,
    /// Its caller bounds such pieces. So an answer's own look-ahead cannot get it refused.
    Exempt,
}

pub(crate) struct Encoder {
    cache: Cache,
    /// A fixed set of threads, because each keeps its codecs' scratch space.
    pub threads: rayon::ThreadPool,
    /// As many exact pieces again may be compressed at once, each on its caller's thread.
    compressors: ThreadLimit,
    in_flight: AtomicUsize,
    max_in_flight: usize,
    under_way: Mutex<HashMap<Key, Arc<OnceLock<Encoded>>>>,
    pub metrics: Arc<Metrics>,
}

impl Encoder {
    pub fn new(cache: Cache, limits: &Limits) -> Result<Self, Error> {
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(limits.encoders)
            .stack_size(8 << 20)
            .thread_name(|index| format!("encoder-{index}"))
            .build()
            .map_err(|error| Error::Settings(format!("cannot start the encoders: {error}")))?;
        Ok(Self {
            cache,
            max_in_flight: limits.encoding_queue.saturating_add(threads.current_num_threads()),
            compressors: ThreadLimit::new(threads.current_num_threads()),
            threads,
            in_flight: AtomicUsize::new(0),
            under_way: Mutex::default(),
            metrics: Arc::default(),
        })
    }

    pub fn encode(
        &self,
        response: &Response,
        file: &dyn OpenFile,
        piece: &Piece,
        queue_limit: QueueLimit,
    ) -> Encoded {
        let codec = response.codec();
        let uncached = || {
            let source = file.read(piece.range.clone())?;
            let encoded = Hashed::new(response.encode(piece, &source));
            Ok(for_answer(response, encoded, || blake3::hash(&source)))
        };
        if piece.source_bytes() < MIN_CACHED_PIECE_BYTES && codec.media().is_none() {
            return uncached();
        }
        // A table's piece depends on the query's seed, so no other query could use it.
        if codec.needs_seed() {
            return self.on_encoder_thread(queue_limit, uncached);
        }

        let status = file.status();
        let content_key = Key::of_content(&status.version, &piece.range);
        let recall = || status.is_settled.then(|| self.recall(response, content_key))?;
        if let Some(encoded) = recall() {
            return Ok(encoded);
        }
        if let Some(note) =
            raw_key(response, file, piece, content_key).and_then(|key| self.cache.get(key))
            && let Ok(content) = blake3::Hash::from_slice(&note.bytes)
        {
            let bytes = piece::raw(&file.read(piece.range.clone())?).into();
            return Ok(Hashed { bytes, hash: content });
        }
        self.once(content_key.with_codec(codec), || {
            let build = || self.build(response, file, piece, content_key);
            // zstd is fast, and exact copies should not wait behind pictures.
            if codec.is_exact() { build() } else { self.on_encoder_thread(queue_limit, build) }
        })
    }

    /// Finds a piece without reading its file.
    fn recall(&self, response: &Response, content_key: Key) -> Option<Hashed> {
        let content = blake3::Hash::from_slice(&self.cache.get(content_key)?.bytes).ok()?;
        let encoded = self.cache.get(Key::of_piece(&content, response.codec()))?;
        self.metrics.add(Count::CacheHits, 1);
        Some(for_answer(response, encoded, || content))
    }

    fn build(
        &self,
        response: &Response,
        file: &dyn OpenFile,
        piece: &Piece,
        content_key: Key,
    ) -> Encoded {
        let source = file.read(piece.range.clone())?;
        let content = blake3::hash(&source);
        let key = Key::of_piece(&content, response.codec());
        let encoded = match self.cache.get(key) {
            Some(encoded) => {
                self.metrics.add(Count::CacheHits, 1);
                encoded
            }
            None => {
                let encode = || response.encode(piece, &source);
                let is_exact = response.codec().is_exact();
                let encoded = if is_exact { self.compressors.run(encode) } else { encode() };
                // The collection is the cache of what does not compress.
                if is_exact && piece::is_raw(&encoded) {
                    if let Some(key) = raw_key(response, file, piece, content_key) {
                        self.keep(key, &Hashed::new(content.as_bytes().to_vec()));
                    }
                    return Ok(Hashed { bytes: encoded.into(), hash: content });
                }
                self.metrics.add(Count::CacheMisses, 1);
                let encoded = Hashed::new(encoded);
                self.keep(key, &encoded);
                encoded
            }
        };
        if file.status().is_settled {
            self.keep(content_key, &Hashed::new(content.as_bytes().to_vec()));
        }
        Ok(for_answer(response, encoded, || content))
    }

    /// A full or broken cache slows answers down, and stops none.
    fn keep(&self, key: Key, payload: &Hashed) {
        if let Err(error) = self.cache.put(key, payload)
            && self.metrics.add(Count::CacheWriteFailures, 1).is_power_of_two()
        {
            tracing::warn!("cannot write to the answer cache: {error}");
        }
    }

    /// Runs `work` once for all the threads that ask for `key` at the same time.
    fn once(&self, key: Key, work: impl FnOnce() -> Encoded) -> Encoded {
        let under_way = || self.under_way.lock().expect("no code panics under this lock");
        let shared = Arc::clone(under_way().entry(key).or_default());
        let run_and_remove = || {
            let result = work();
            under_way().remove(&key);
            result
        };
        shared.get_or_init(run_and_remove).clone()
    }

    fn on_encoder_thread(
        &self,
        queue_limit: QueueLimit,
        work: impl FnOnce() -> Encoded + Send,
    ) -> Encoded {
        struct Release<'a>(&'a AtomicUsize);
        impl Drop for Release<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Ordering::Relaxed);
            }
        }
        if queue_limit == QueueLimit::Exempt {
            return self.threads.install(work);
        }
        let ahead = self.in_flight.fetch_add(1, Ordering::Relaxed);
        let _release = Release(&self.in_flight);
        if ahead >= self.max_in_flight {
            return Err(Fault::Busy);
        }
        self.threads.install(work)
    }
}

/// Where to note that an exact piece does not compress, if it is long enough to be worth a note.
fn raw_key(response: &Response, file: &dyn OpenFile, piece: &Piece, content: Key) -> Option<Key> {
    let is_worth_it = piece.source_bytes() >= MIN_NOTED_PIECE_BYTES && file.status().is_settled;
    (is_worth_it && response.codec().is_exact()).then(|| content.with_codec(response.codec()))
}

fn for_answer(
    response: &Response,
    encoded: Hashed,
    content: impl FnOnce() -> blake3::Hash,
) -> Hashed {
    Hashed { hash: response.digested_hash(content, || encoded.hash), ..encoded }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::Barrier;

    use lwpir_codecs::{Codec, Level};

    use super::*;
    use crate::cache::DiskStore;
    use crate::collection::FileStatus;

    /// Uniform bytes that count how often they are read.
    #[derive(Default)]
    struct Counted(AtomicUsize);

    impl OpenFile for Counted {
        fn status(&self) -> FileStatus {
            FileStatus { version: blake3::hash(b"counted"), is_settled: true }
        }

        fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
            self.0.fetch_add(1, Ordering::Relaxed);
            let mut bytes = vec![0; range.count()];
            blake3::Hasher::new().finalize_xof().fill(&mut bytes);
            Ok(bytes)
        }
    }

    #[test]
    fn concurrent_requests_share_one_computation_and_a_restart_reads_no_source() {
        let (folder, file) = (tempfile::tempdir().unwrap(), Counted::default());
        let start = || {
            let store = DiskStore::open(folder.path(), 1 << 30).unwrap();
            Encoder::new(Cache(Box::new(store)), &Limits::default()).unwrap()
        };
        let response = Response::new(Codec::Polar(Level::at_most(0.1).unwrap()), None).unwrap();
        let piece = response.pieces(0, 1 << 18).next().unwrap();
        let (encoder, together) = (start(), Barrier::new(8));
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    together.wait();
                    encoder.encode(&response, &file, &piece, QueueLimit::Applies).unwrap();
                });
            }
        });
        assert_eq!(encoder.metrics.get(Count::CacheMisses), 1);

        let reads = file.0.load(Ordering::Relaxed);
        start().encode(&response, &file, &piece, QueueLimit::Applies).unwrap();
        assert_eq!(file.0.load(Ordering::Relaxed), reads);
    }
}
