//! From a piece of a file to its encoding, through the cache. Every call blocks.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use lwpir_codecs::internal::{CodecDetails, dictionary, piece};
use lwpir_schemes::internal::{Piece, Response};

use crate::answer::AnswerPiece;
use crate::cache::{Cache, ContentHashes, Hashed, Key};
use crate::collection::{Lifetime, OpenFile};
use crate::error::Fault;
use crate::metrics::{Count, Metrics};
use crate::thread_limit::ThreadLimit;
use crate::{Error, Limits};

/// A shorter piece of bits is coded faster than its cache entry can be read.
const MIN_CACHED_PIECE_BYTES: usize = 1024;
/// A shorter piece that does not compress is found so again faster than its marker can be read.
const MIN_MARKED_PIECE_BYTES: usize = 256 << 10;

pub(crate) type Encoded = Result<AnswerPiece, Fault>;

/// Whether a piece counts against the limit on pieces that wait for an encoder thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueueLimit {
    /// It takes a place in the queue, and is refused if there is none.
    Applies,
    /// Its caller bounds such pieces. So an answer's own look-ahead cannot get it refused.
    Exempt,
}

/// What the cache knows about a piece.
enum Cached {
    Encoding(Hashed),
    /// The exact piece does not compress. Its entry is an empty marker, because the collection
    /// holds those bytes already.
    Raw,
}

/// Compresses groups with a collection's dictionary.
pub(crate) struct GroupCompressor {
    compressor: dictionary::Compressor,
    dictionary: blake3::Hash,
}

impl GroupCompressor {
    pub fn new(dictionary: &[u8]) -> Self {
        Self {
            compressor: dictionary::Compressor::new(dictionary),
            dictionary: blake3::hash(dictionary),
        }
    }
}

pub(crate) struct Encoder {
    cache: Cache,
    content_hashes: ContentHashes,
    /// A fixed set of threads, because each keeps its codecs' scratch space.
    pub threads: rayon::ThreadPool,
    /// As many exact pieces again may be compressed at once, each on its caller's thread.
    compressors: ThreadLimit,
    /// And as many pictures or signals may be read to find their hashes.
    large_reads: ThreadLimit,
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
        threads.broadcast(|pool| lwpir_codecs::internal::limit_cores(pool.num_threads()));
        Ok(Self {
            cache,
            content_hashes: ContentHashes::default(),
            max_in_flight: limits.encoding_queue.saturating_add(threads.current_num_threads()),
            compressors: ThreadLimit::new(threads.current_num_threads()),
            large_reads: ThreadLimit::new(threads.current_num_threads()),
            threads,
            in_flight: AtomicUsize::new(0),
            under_way: Mutex::default(),
            metrics: Arc::default(),
        })
    }

    pub fn cache(&self) -> &Cache {
        &self.cache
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
        // An exact copy is promised to be the file, so it relies on no version that could mislead.
        let lifetime = match status.lifetime {
            Lifetime::UntilNextScan if codec.is_exact() => Lifetime::ThisRead,
            lifetime => lifetime,
        };
        if let Some(content) = self.recall_hash(content_key, lifetime) {
            match self.look_up(Key::of_piece(&content, codec)) {
                Some(Cached::Encoding(encoded)) => {
                    return Ok(for_answer(response, encoded, || content));
                }
                Some(Cached::Raw) => {
                    let source = file.read(piece.range.clone())?;
                    let hash = blake3::hash(&source);
                    return Ok(AnswerPiece::raw(source, hash));
                }
                None => {}
            }
        }
        self.once(content_key.with_codec(codec), || {
            let (encoded, cached_as) = match piece.source_bytes() as u64 > piece::PIECE_BYTES {
                true => self.find_or_encode_large(response, file, piece, queue_limit)?,
                false => self.find_or_encode(response, file, piece, queue_limit)?,
            };
            if let Some(content) = cached_as {
                self.remember_hash(content_key, lifetime, content);
            }
            Ok(encoded)
        })
    }

    /// The exact piece of a group. Its files have been read already, so that it is always what they
    /// hold now; the cache only saves compressing it.
    pub fn encode_group(&self, source: &[u8], with: &GroupCompressor) -> Encoded {
        let hash = blake3::hash(source);
        let key = Key::of_group_piece(&hash, &with.dictionary);
        self.once(key, || {
            if let Some(Cached::Encoding(encoded)) = self.look_up(key) {
                return Ok(AnswerPiece::new(encoded.bytes, hash));
            }
            let encoded = self.compressors.run(|| with.compressor.encode(source));
            if piece::is_raw(&encoded) {
                return Ok(AnswerPiece::new(encoded, hash));
            }
            self.metrics.add(Count::CacheMisses, 1);
            let encoded = Hashed::new(encoded);
            self.keep(key, &encoded);
            Ok(AnswerPiece::new(encoded.bytes, hash))
        })
    }

    /// Reads a piece, and encodes it unless the cache has it. With it comes the hash of its source,
    /// if the cache now has an entry under that.
    fn find_or_encode(
        &self,
        response: &Response,
        file: &dyn OpenFile,
        piece: &Piece,
        queue_limit: QueueLimit,
    ) -> Result<(AnswerPiece, Option<blake3::Hash>), Fault> {
        let source = file.read(piece.range.clone())?;
        let content = blake3::hash(&source);
        let codec = response.codec();
        let key = Key::of_piece(&content, codec);
        let raw = |encoded: Vec<u8>| AnswerPiece::new(encoded, content);
        let encode = || response.encode(piece, &source);
        let store = |encoded: Vec<u8>| {
            self.metrics.add(Count::CacheMisses, 1);
            let encoded = Hashed::new(encoded);
            self.keep(key, &encoded);
            encoded
        };
        let encoded = match self.look_up(key) {
            Some(Cached::Encoding(encoded)) => encoded,
            Some(Cached::Raw) => return Ok((AnswerPiece::raw(source, content), Some(content))),
            // zstd is fast, and exact copies should not wait behind pictures.
            None if codec.is_exact() => match self.compressors.run(encode) {
                encoded if !piece::is_raw(&encoded) => store(encoded),
                encoded if source.len() < MIN_MARKED_PIECE_BYTES => {
                    return Ok((raw(encoded), None));
                }
                encoded => {
                    self.keep(key, &Hashed::new(Vec::new()));
                    return Ok((raw(encoded), Some(content)));
                }
            },
            None => self.on_encoder_thread(queue_limit, || Ok(store(encode())))?,
        };
        Ok((for_answer(response, encoded, || content), Some(content)))
    }

    /// Like [`Self::find_or_encode`], for a whole picture or signal. That is too large to hold while
    /// it waits for an encoder, so a miss reads it a second time.
    fn find_or_encode_large(
        &self,
        response: &Response,
        file: &dyn OpenFile,
        piece: &Piece,
        queue_limit: QueueLimit,
    ) -> Result<(AnswerPiece, Option<blake3::Hash>), Fault> {
        // Otherwise the hash would have been recalled, had the piece been encoded before.
        if file.status().lifetime != Lifetime::Forever {
            let hash = || file.read(piece.range.clone()).map(|source| blake3::hash(&source));
            let content = self.large_reads.run(hash)?;
            let key = Key::of_piece(&content, response.codec());
            if let Some(Cached::Encoding(encoded)) = self.look_up(key) {
                return Ok((for_answer(response, encoded, || content), Some(content)));
            }
        }
        let encode = || self.find_or_encode(response, file, piece, QueueLimit::Exempt);
        self.on_encoder_thread(queue_limit, encode)
    }

    fn look_up(&self, key: Key) -> Option<Cached> {
        let entry = self.cache.get(key)?;
        if entry.bytes.is_empty() {
            return Some(Cached::Raw);
        }
        self.metrics.add(Count::CacheHits, 1);
        Some(Cached::Encoding(entry))
    }

    /// The hash of a part of a file, without reading the file.
    fn recall_hash(&self, key: Key, lifetime: Lifetime) -> Option<blake3::Hash> {
        match lifetime {
            Lifetime::ThisRead => None,
            Lifetime::UntilNextScan => self.content_hashes.get(key),
            Lifetime::Forever => blake3::Hash::from_slice(&self.cache.get(key)?.bytes).ok(),
        }
    }

    fn remember_hash(&self, key: Key, lifetime: Lifetime, content: blake3::Hash) {
        match lifetime {
            Lifetime::ThisRead => {}
            Lifetime::UntilNextScan => self.content_hashes.put(key, content),
            Lifetime::Forever => self.keep(key, &Hashed::new(content.as_bytes().to_vec())),
        }
    }

    /// A full or broken cache slows answers down, and stops none.
    pub fn keep(&self, key: Key, payload: &Hashed) {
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

    fn on_encoder_thread<T: Send>(
        &self,
        queue_limit: QueueLimit,
        work: impl FnOnce() -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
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

fn for_answer(
    response: &Response,
    encoded: Hashed,
    content: impl FnOnce() -> blake3::Hash,
) -> AnswerPiece {
    AnswerPiece::new(encoded.bytes, response.digested_hash(content, || encoded.hash))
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
            FileStatus { version: blake3::hash(b"counted"), lifetime: Lifetime::Forever }
        }

        fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
            self.0.fetch_add(1, Ordering::Relaxed);
            let mut bytes = vec![0; range.count()];
            blake3::Hasher::new().finalize_xof().fill(&mut bytes);
            Ok(bytes)
        }
    }

    #[test]
    fn concurrent_requests_share_one_computation_and_a_restart_reads_no_object() {
        let folder = tempfile::tempdir().unwrap();
        let file = Counted::default();
        let start = || {
            let store = DiskStore::open(folder.path(), 1 << 30).unwrap();
            Encoder::new(Cache(Box::new(store)), &Limits::default()).unwrap()
        };
        let response = Response::new(Codec::Polar(Level::at_most(0.1).unwrap()), None).unwrap();
        let piece = response.pieces(0, 1 << 18).next().unwrap();
        let encoder = start();
        let together = Barrier::new(8);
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

    /// A file behind a memory map: its content changes, and only a scan changes its version.
    struct Mapped {
        content: Vec<u8>,
        scan: u8,
    }

    impl OpenFile for Mapped {
        fn status(&self) -> FileStatus {
            FileStatus { version: blake3::hash(&[self.scan]), lifetime: Lifetime::UntilNextScan }
        }

        fn read(&self, _: Range<u64>) -> Result<Vec<u8>, Fault> {
            Ok(self.content.clone())
        }
    }

    #[test]
    fn an_unseen_write_reaches_exact_copies_at_once_and_lossy_ones_after_a_scan_or_restart() {
        let folder = tempfile::tempdir().unwrap();
        let start = || {
            let store = DiskStore::open(folder.path(), 1 << 30).unwrap();
            Encoder::new(Cache(Box::new(store)), &Limits::default()).unwrap()
        };
        let encode = |encoder: &Encoder, codec: &Codec, content: &[u8], scan| {
            let response = Response::new(codec.clone(), None).unwrap();
            let piece = response.pieces(0, content.len() as u64).next().unwrap();
            let file = Mapped { content: content.to_vec(), scan };
            let encoded = encoder.encode(&response, &file, &piece, QueueLimit::Applies).unwrap();
            assert!(
                [&encoded.head[..], &encoded.body].concat() == response.encode(&piece, content)
            );
            encoded.hash
        };
        let encoder = start();
        let lossy = Codec::Polar(Level::at_most(0.1).unwrap());
        let noise = Counted::default().read(0..300_001).unwrap();
        for content in [&b"old ".repeat(75_000)[..], &noise[1..], &noise[..300_000]] {
            assert_eq!(encode(&encoder, &Codec::Exact, content, 0), blake3::hash(content));
        }
        encode(&encoder, &lossy, &[1; 2000], 0);
        encode(&encoder, &lossy, &[2; 2000], 1);
        encode(&start(), &lossy, &[3; 2000], 1);

        let restarted = start();
        encode(&restarted, &lossy, &[1; 2000], 2);
        assert_eq!(restarted.metrics.get(Count::CacheMisses), 0);
    }
}
