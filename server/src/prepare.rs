use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lwpir_codecs::Codec;
use lwpir_schemes::Response;
use rayon::prelude::*;

use crate::answer::{AnswerContext, CheckedQuery};
use crate::encoder::QueueLimit;
use crate::metrics::Count;
use crate::snapshot::Snapshot;
use crate::{Config, Error};

/// What [`prepare`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prepared {
    /// The number of files in the collection.
    pub files: u32,
    /// The size of the collection.
    pub source_bytes: u64,
    /// The size of the whole collection under each codec, in the order given.
    pub encoded_bytes: Vec<u64>,
    /// Pieces that were encoded and stored now.
    pub new_pieces: u64,
    /// Pieces that the cache had already.
    pub cached_pieces: u64,
}

/// Fills the answer cache with every file under each of `codecs`, on all of the encoder threads.
/// `progress` gets the source bytes done and their total.
///
/// It blocks; for a bucket, call it on a blocking thread of a tokio runtime. Entries are complete
/// or absent, so it can be stopped at any moment, and can run beside a server.
///
/// # Errors
///
/// If a file cannot be read or changes meanwhile, if the cache cannot be written, or if a server
/// would not offer or not cache one of `codecs`.
pub fn prepare(
    config: &Config,
    codecs: &[Codec],
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Prepared, Error> {
    let context = AnswerContext::open(config)?;
    let snapshot = Arc::new(Snapshot::take(&context.collection, config)?);
    let files = &snapshot.catalog.files;
    let queries = codecs.iter().map(|codec| query_of_everything(&snapshot, codec));
    let queries = queries.collect::<Result<Vec<_>, _>>()?;

    let total = files.total_bytes().saturating_mul(codecs.len() as u64);
    let (done, metrics) = (AtomicU64::new(0), &context.encoder.metrics);
    let fill = |query: &Arc<CheckedQuery>| {
        let pieces =
            Arc::clone(query).pieces().filter_map(|(member, piece)| Some((member, piece?)));
        let sizes = pieces.par_bridge().map(|(member, piece)| {
            let encoded = member
                .open(&context.collection)
                .and_then(|file| {
                    context.encoder.encode(&query.response, file, &piece, QueueLimit::Exempt)
                })
                .map_err(|fault| failure(format!("prepare {:?}", member.name), fault))?;
            if metrics.get(Count::CacheWriteFailures) > 0 {
                return Err(failure("fill the answer cache".to_owned(), "a write failed"));
            }
            let bytes = piece.source_bytes() as u64;
            progress(done.fetch_add(bytes, Ordering::Relaxed) + bytes, total);
            Ok(encoded.bytes.len() as u64)
        });
        sizes.sum::<Result<u64, Error>>()
    };
    let encoded_bytes =
        context.encoder.threads.install(|| queries.iter().map(fill).collect::<Result<_, _>>())?;
    Ok(Prepared {
        files: files.len(),
        source_bytes: files.total_bytes(),
        encoded_bytes,
        new_pieces: metrics.get(Count::CacheMisses),
        cached_pieces: metrics.get(Count::CacheHits),
    })
}

fn query_of_everything(
    snapshot: &Arc<Snapshot>,
    codec: &Codec,
) -> Result<Arc<CheckedQuery>, Error> {
    if codec.media().is_some_and(|(kind, _)| Some(kind) != snapshot.measure.kind()) {
        return Err(Error::Settings(format!(
            "the collection's measure is {}, so a server would not offer {codec}; \
             choose another with --measure",
            snapshot.measure
        )));
    }
    let response = Response::new(codec.clone(), None).ok_or_else(|| {
        Error::Settings(format!("the answers of {codec} differ for each query, and are not cached"))
    })?;
    let set = snapshot.every_file();
    Ok(Arc::new(CheckedQuery { snapshot: Arc::clone(snapshot), set, response }))
}

fn failure(action: String, cause: impl ToString) -> Error {
    Error::Io { action, cause: std::io::Error::other(cause.to_string()) }
}
