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

use super::intercept::Unsent;
use super::signer::{Signer, StoreRequest};
use super::uplink::{self, Uplink};
use crate::error::Fault;

/// No attempt starts later than this after the first, not counting the time that uploads took.
const RETRY_TIME: Duration = Duration::from_secs(20);
const BRIEF_RETRY_TIME: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(2);
/// How long the store may be silent before a request is sent again. It doubles each time, so a
/// store that is only slow gets through in the end.
const FIRST_SILENCE: Duration = Duration::from_secs(5);
/// An upload with brief patience gets time for this many bytes a second.
const BRIEF_UPLOAD_RATE: f64 = 256e3;
/// A failure of no known kind is more likely a wrong setting than an outage.
const MAX_UNKNOWN_FAILURES: u32 = 3;
const MAX_ERROR_BYTES: u64 = 16 << 10;

#[derive(Clone)]
pub(super) struct Client {
    signer: Arc<Signer>,
    runtime: Handle,
    patience: Patience,
}

#[derive(Clone)]
enum Patience {
    /// For what must succeed, however slow the link is. Its uploads take turns.
    Full(Arc<Uplink>),
    /// For what the caller can do without.
    Brief,
}

/// How long one attempt may take.
#[derive(Clone, Copy)]
struct Allowance {
    silence: Duration,
    /// The store is silent during an upload, so this is added to the wait for its reply.
    upload: Duration,
}

/// A store's reply, with any status.
pub(super) struct StoreReply {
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
            patience: Patience::Full(Arc::default()),
        })
    }

    /// A client that soon gives up.
    pub fn impatient(&self) -> Self {
        Self { patience: Patience::Brief, ..self.clone() }
    }

    /// Sends `request`, and reads at most `max_bytes` of the reply.
    pub fn send(&self, request: &StoreRequest, max_bytes: u64) -> Result<StoreReply, Fault> {
        match (&self.patience, request.upload_bytes()) {
            (Patience::Full(uplink), bytes @ 1..) => uplink.carry(bytes, || {
                self.send_with_retries(request, max_bytes, uplink::time_allowed(bytes))
            }),
            (_, bytes) => {
                let upload = Duration::from_secs_f64(bytes as f64 / BRIEF_UPLOAD_RATE);
                self.send_with_retries(request, max_bytes, upload)
            }
        }
    }

    fn send_with_retries(
        &self,
        request: &StoreRequest,
        max_bytes: u64,
        upload: Duration,
    ) -> Result<StoreReply, Fault> {
        let mut allowance = Allowance { silence: FIRST_SILENCE, upload };
        let mut pause = FIRST_PAUSE;
        let mut unknown_failures = 0;
        let (retry_time, uncounted) = match self.patience {
            // Otherwise an upload on a slow link would have used up its retries before it failed.
            Patience::Full(_) => (RETRY_TIME, upload),
            Patience::Brief => (BRIEF_RETRY_TIME, Duration::ZERO),
        };
        let mut spent = Duration::ZERO;
        loop {
            let started = Instant::now();
            let attempt = attempt(Arc::clone(&self.signer), request.clone(), max_bytes, allowance);
            let cause = match self.wait_for(attempt)? {
                Ok(reply) if !reply.is_temporary_failure() => return Ok(reply),
                Ok(reply) => format!("it answered {}", reply.summary()),
                Err(Failure::Signing(cause)) => return Err(Fault::Storage(cause)),
                Err(Failure::Silence) => {
                    let cause = allowance.describe_silence();
                    allowance.silence *= 2;
                    cause
                }
                Err(Failure::Transport(error)) => {
                    unknown_failures += u32::from(error.kind() == HttpErrorKind::Unknown);
                    describe(&error)
                }
            };
            spent += started.elapsed().saturating_sub(uncounted) + pause;
            if spent > retry_time || unknown_failures == MAX_UNKNOWN_FAILURES {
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

impl Allowance {
    fn describe_silence(self) -> String {
        let seconds = (self.silence + self.upload).as_secs();
        match self.upload > self.silence {
            true => format!("an upload took over {seconds} s, so the link is down or very slow"),
            false => format!("it was silent for {seconds} s"),
        }
    }
}

async fn attempt(
    signer: Arc<Signer>,
    request: StoreRequest,
    max_bytes: u64,
    allowance: Allowance,
) -> Result<StoreReply, Failure> {
    let Allowance { silence, upload } = allowance;
    let Unsent { request, http } = signer.sign(request).await.map_err(Failure::Signing)?;
    let response = timeout(silence + upload, http.execute(request)).await;
    let (head, body) = response.map_err(|_| Failure::Silence)??.into_parts();
    let limit = if head.status.is_success() { max_bytes } else { MAX_ERROR_BYTES } as usize;

    let mut reply =
        StoreReply { status: head.status, headers: head.headers, body: Vec::new(), is_cut: false };
    reply.body.reserve(reply.content_length().map_or(0, |length| limit.min(length as usize)));
    let mut chunks = body.bytes_stream();
    while !reply.is_cut
        && let Some(chunk) = timeout(silence, chunks.next()).await.map_err(|_| Failure::Silence)?
    {
        let chunk = chunk?;
        let room = limit - reply.body.len();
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

impl StoreReply {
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
