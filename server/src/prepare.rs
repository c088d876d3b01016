use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lwpir_codecs::Codec;
use lwpir_schemes::internal::{NeedsAsked, Response};
use rayon::prelude::*;

use crate::answer::{AnswerContext, CheckedQuery, CheckedSet};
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

/// Fills the answer cache with every file under each of `codecs`, on all of the encoder threads. If
/// `config` has groups, exact copies are prepared group by group.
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
    let config = &config.clone().with_absolute_paths();
    let context = AnswerContext::open(config)?;
    let snapshot = Arc::new(Snapshot::take(&context, config)?);
    let files = &snapshot.catalog.files;
    let queries = codecs.iter().map(|codec| query_of_everything(&snapshot, codec));
    let queries = queries.collect::<Result<Vec<_>, _>>()?;

    let total = files.total_bytes().saturating_mul(codecs.len() as u64);
    let done = AtomicU64::new(0);
    let advance = |bytes| progress(done.fetch_add(bytes, Ordering::Relaxed) + bytes, total);
    let fill_all = || queries.iter().map(|query| fill(query, &context, &advance)).collect();
    let encoded_bytes = context.encoder.threads.install::<_, Result<_, Error>>(fill_all)?;
    let metrics = &context.encoder.metrics;
    Ok(Prepared {
        files: files.len(),
        source_bytes: files.total_bytes(),
        encoded_bytes,
        new_pieces: metrics.get(Count::CacheMisses),
        cached_pieces: metrics.get(Count::CacheHits),
    })
}

/// Encodes every piece of `query`, and returns their size. `advance` gets each one's source bytes.
fn fill(
    query: &Arc<CheckedQuery>,
    context: &AnswerContext,
    advance: &(impl Fn(u64) + Sync),
) -> Result<u64, Error> {
    let sizes = Arc::clone(query).steps().par_bridge().map(|step| {
        let encoded = query.encode(&step, context, QueueLimit::Exempt).map_err(|fault| {
            failure(format!("prepare {:?}", query.name_in(&step).unwrap_or_default()), fault)
        })?;
        // A server can answer without its cache, but here the cache is the whole point.
        if context.encoder.metrics.get(Count::CacheWriteFailures) > 0 {
            return Err(failure("fill the answer cache".to_owned(), "a write failed"));
        }
        advance(step.source_bytes() as u64);
        Ok(encoded.map_or(0, |encoded| encoded.encoded_bytes()))
    });
    sizes.sum()
}

/// The response function of `codec`, if it suits the collection and is the same for every client.
pub(crate) fn common_response(snapshot: &Snapshot, codec: &Codec) -> Result<Response, Error> {
    if codec.media().is_some() && !snapshot.catalog.codecs.contains(codec) {
        return Err(Error::Settings(format!(
            "the collection has no files of that kind under the {} measure, so a server would not \
             offer {codec}; choose another with --measure",
            snapshot.measure
        )));
    }
    Response::new(codec.clone(), None).ok_or_else(|| {
        Error::Settings(format!("the answers of {codec} differ for each query, and are not cached"))
    })
}

fn query_of_everything(
    snapshot: &Arc<Snapshot>,
    codec: &Codec,
) -> Result<Arc<CheckedQuery>, Error> {
    let response = common_response(snapshot, codec)?;
    let set = match &snapshot.catalog.groups {
        Some(groups) if response.codes_groups_whole() => {
            CheckedSet::Groups { named: (0..groups.count()).collect(), needs: NeedsAsked::None }
        }
        // Under any other codec, a file has the same pieces in a group as among drawn decoys.
        _ => CheckedSet::Files(snapshot.every_file()),
    };
    Ok(Arc::new(CheckedQuery { snapshot: Arc::clone(snapshot), set, response }))
}

fn failure(action: String, cause: impl ToString) -> Error {
    Error::Io { action, cause: std::io::Error::other(cause.to_string()) }
}
