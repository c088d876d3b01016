//! Sends requests to a bucket, and repeats those that fail or hang.
//!
//! The errors are logged while queries are answered, so none of them names an object.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use http::StatusCode;
use object_store::aws::AmazonS3Builder;
use object_store::client::{HttpError, HttpErrorKind};
use object_store::path::Path;
use object_store::{HeaderMap, ObjectStore};
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::signer::{Request, Signer};
use crate::error::Fault;

/// No attempt starts later than this after the first.
const RETRY_TIME: Duration = Duration::from_secs(20);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(2);
/// How long the store may be silent before a request is sent again. It doubles each time, so a
/// store that is only slow gets through in the end.
const FIRST_SILENCE: Duration = Duration::from_secs(5);
/// The store is silent during an upload, which gets time for this many bytes a second.
const MIN_UPLOAD_RATE: f64 = 256e3;
/// A failure of no known kind is more likely a wrong setting than an outage.
const MAX_UNKNOWN_FAILURES: u32 = 3;
const MAX_ERROR_BYTES: u64 = 16 << 10;

#[derive(Clone)]
pub(super) struct Client {
    signer: Arc<Signer>,
    runtime: Handle,
    retry_time: Duration,
}

/// A store's reply, with any status.
pub(super) struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    pub body: Vec<u8>,
    /// The body was longer than the limit, and only its start is here.
    pub is_cut: bool,
}

/// Why an attempt got no reply.
enum Failure {
    Silence,
    Transport(HttpError),
    Signing(String),
}

impl Client {
    /// It must be called where a tokio runtime is current.
    pub fn new(settings: AmazonS3Builder) -> Result<Self, String> {
        Ok(Self {
            signer: Arc::new(Signer::new(settings).map_err(|error| error.to_string())?),
            runtime: Handle::try_current().map_err(|error| error.to_string())?,
            retry_time: RETRY_TIME,
        })
    }

    pub fn with_retry_time(&self, retry_time: Duration) -> Self {
        Self { retry_time, ..self.clone() }
    }

    /// Sends `request`, and reads at most `max_bytes` of the reply.
    pub fn send(&self, request: &Request, max_bytes: u64) -> Result<Reply, Fault> {
        let (started, mut pause, mut silence) = (Instant::now(), FIRST_PAUSE, FIRST_SILENCE);
        let mut unknown_failures = 0;
        loop {
            let (signer, request) = (Arc::clone(&self.signer), request.clone());
            let cause = match self.wait_for(attempt(signer, request, max_bytes, silence))? {
                Ok(reply) if !reply.is_temporary_failure() => return Ok(reply),
                Ok(reply) => format!("it answered {}", reply.summary()),
                Err(Failure::Signing(cause)) => return Err(Fault::Storage(cause)),
                Err(Failure::Silence) => {
                    let cause = format!("it was silent for {} s", silence.as_secs());
                    silence *= 2;
                    cause
                }
                Err(Failure::Transport(error)) => {
                    unknown_failures += u32::from(error.kind() == HttpErrorKind::Unknown);
                    describe(&error)
                }
            };
            if started.elapsed() + pause > self.retry_time
                || unknown_failures == MAX_UNKNOWN_FAILURES
            {
                return Err(Fault::Storage(format!("a request to the bucket failed: {cause}")));
            }
            std::thread::sleep(pause);
            pause = MAX_PAUSE.min(2 * pause);
        }
    }

    /// Returns whether all of `keys` are gone.
    pub fn delete(&self, keys: impl Iterator<Item = String>) -> Result<bool, Fault> {
        let paths: Vec<_> = keys.map(|key| Ok(Path::parse(key)?)).collect();
        let deletions = self.signer.store.delete_stream(stream::iter(paths).boxed());
        self.wait_for(deletions.fold(true, |all_gone, result| async move {
            // Another replica may have been first.
            all_gone && matches!(result, Ok(_) | Err(object_store::Error::NotFound { .. }))
        }))
    }

    /// A task ends quietly when the runtime shuts down. Polled on this thread, its timers would panic.
    fn wait_for<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, Fault> {
        let result = self.runtime.block_on(self.runtime.spawn(work));
        result.map_err(|_| Fault::Storage("a request to the bucket was broken off".to_owned()))
    }
}

async fn attempt(
    signer: Arc<Signer>,
    request: Request,
    max_bytes: u64,
    silence: Duration,
) -> Result<Reply, Failure> {
    let (request, http) = signer.sign(request).await.map_err(Failure::Signing)?;
    let upload = Duration::from_secs_f64(request.body().content_length() as f64 / MIN_UPLOAD_RATE);
    let response = timeout(silence + upload, http.execute(request)).await;
    let (head, body) = response.map_err(|_| Failure::Silence)??.into_parts();
    let limit = if head.status.is_success() { max_bytes } else { MAX_ERROR_BYTES } as usize;

    let mut reply =
        Reply { status: head.status, headers: head.headers, body: Vec::new(), is_cut: false };
    reply.body.reserve(reply.content_length().map_or(0, |length| limit.min(length as usize)));
    let mut chunks = body.bytes_stream();
    while !reply.is_cut
        && let Some(chunk) = timeout(silence, chunks.next()).await.map_err(|_| Failure::Silence)?
    {
        let (chunk, room) = (chunk?, limit - reply.body.len());
        reply.body.extend_from_slice(&chunk[..chunk.len().min(room)]);
        reply.is_cut = chunk.len() > room;
    }
    Ok(reply)
}

impl From<HttpError> for Failure {
    fn from(error: HttpError) -> Self {
        Self::Transport(error)
    }
}

/// The innermost cause says the most, and has no URL in it.
fn describe(error: &HttpError) -> String {
    let chain = std::iter::successors(Some(error as &dyn Error), |&error| error.source());
    let cause = chain.last().map(ToString::to_string).unwrap_or_default();
    match cause.contains("scheme is not allowed") {
        true => "its endpoint has no TLS, which needs AWS_ALLOW_HTTP=true".to_owned(),
        false => cause,
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn content_length(&self) -> Option<u64> {
        self.header("content-length")?.parse().ok()
    }

    /// The reply if it is a success, or else what it means for the operator.
    pub fn success(self) -> Result<Self, Fault> {
        let meaning = match (self.status.as_u16(), self.error_code()) {
            (200..=299, _) => return Ok(self),
            _ if self.is_archived() => "an object is archived, and must be restored first",
            (_, Some("RequestTimeTooSkewed")) => "this machine's clock differs from the store's",
            (301 | 307, _) | (_, Some("AuthorizationHeaderMalformed")) => {
                "the bucket is not in the region that AWS_REGION names"
            }
            (_, Some("NoSuchBucket")) => "there is no such bucket",
            (401 | 403, _) => "the bucket refused the credentials, or they lack a right",
            _ => "the bucket refused a request",
        };
        Err(Fault::Storage(format!("{meaning} ({})", self.summary())))
    }

    pub fn is_archived(&self) -> bool {
        self.error_code() == Some("InvalidObjectState")
    }

    fn is_temporary_failure(&self) -> bool {
        matches!(self.status.as_u16(), 408 | 429 | 500 | 502..)
            || matches!(self.error_code(), Some("RequestTimeout" | "ConditionalRequestConflict"))
    }

    /// The rest of an error's body names the object.
    fn error_code(&self) -> Option<&str> {
        let body = (!self.status.is_success()).then(|| str::from_utf8(&self.body).ok())??;
        let code = body.split_once("<Code>")?.1.split_once("</Code>")?.0;
        (code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphanumeric())).then_some(code)
    }

    fn summary(&self) -> String {
        match self.error_code() {
            Some(code) => format!("{} {code}", self.status.as_u16()),
            None => self.status.to_string(),
        }
    }
}
