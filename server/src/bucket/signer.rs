//! Has `object_store` build and sign a request, without letting it read the reply.
//!
//! It knows the endpoints, the credentials and the `AWS_*` settings. But it is too strict with
//! replies: one odd key fails a whole listing, and one non-ASCII header a whole object. It also
//! drops what we need, such as whether a listing is complete. So we take each request from it just
//! before it would be sent, and send it ourselves.

use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, AwsAuthorizer};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{
    Attribute, ClientOptions, Extensions, GetOptions, HeaderValue, ObjectStore, PutMode,
    PutOptions, RetryConfig,
};

/// For the requests that `object_store` still sends itself: credentials and deletions. The time is
/// longer than its timeout of 30 s, so that one that hangs is repeated too.
const OWN_RETRY_TIME: Duration = Duration::from_secs(40);
const MAX_OWN_RETRIES: usize = 6;

/// A request to a bucket.
#[derive(Clone)]
pub(super) enum Request {
    Head { key: String, accepts_gzip: bool },
    Get { key: String, range: Option<Range<u64>>, accepts_gzip: bool },
    Put { key: String, bytes: Bytes, mode: PutMode },
    Publish { key: String, bytes: Bytes, cache_control: &'static str },
    List { prefix: String, start: PageStart, max_keys: Option<usize> },
}

/// Where a page of a listing starts.
#[derive(Clone)]
pub(super) enum PageStart {
    First,
    /// At the token that the last page gave, as in ListObjectsV2.
    Token(String),
    /// After this key, as in the older ListObjects.
    Marker(String),
}

pub(super) struct Signer {
    pub store: AmazonS3,
    region: String,
}

impl Signer {
    pub fn new(settings: AmazonS3Builder) -> object_store::Result<Self> {
        lwpir_protocol::quic::install_default_provider();
        let retry = RetryConfig {
            max_retries: MAX_OWN_RETRIES,
            retry_timeout: OWN_RETRY_TIME,
            ..Default::default()
        };
        let builder = settings.with_retry(retry);
        let region = builder.get_config_value(&AmazonS3ConfigKey::Region);
        let store = builder.with_http_connector(InterceptingConnector).build()?;
        Ok(Self { store, region: region.unwrap_or_else(|| "us-east-1".to_owned()) })
    }

    /// `request` ready to be sent, and the client to send it with. An error names no object.
    pub async fn sign(&self, request: Request) -> Result<(HttpRequest, HttpClient), String> {
        let taken = Taken::default();
        let outcome = self.start(request.clone(), taken.clone()).await;
        let Some((mut signed, client)) = taken.0.get().cloned() else {
            return Err(match outcome {
                Err(object_store::Error::InvalidPath { .. }) => "a key is not valid".to_owned(),
                Err(error) => format!("cannot sign a request to the bucket: {error}"),
                Ok(()) => "cannot sign a request to the bucket".to_owned(),
            });
        };
        match request {
            Request::Head { accepts_gzip: true, .. } | Request::Get { accepts_gzip: true, .. } => {
                signed.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
            }
            Request::List { start: PageStart::Marker(_), .. } => {
                let failed = |error| format!("cannot sign a request to the bucket: {error}");
                self.use_marker(&mut signed).await.map_err(failed)?;
            }
            _ => {}
        }
        Ok((signed, client))
    }

    async fn start(&self, request: Request, taken: Taken) -> object_store::Result<()> {
        let mut extensions = Extensions::new();
        extensions.insert(taken);
        match request {
            Request::Head { key, .. } => {
                let options = GetOptions { head: true, extensions, ..Default::default() };
                self.store.get_opts(&Path::parse(key)?, options).await.map(drop)
            }
            Request::Get { key, range, .. } => {
                let range = range.map(Into::into);
                let options = GetOptions { range, extensions, ..Default::default() };
                self.store.get_opts(&Path::parse(key)?, options).await.map(drop)
            }
            Request::Put { key, bytes, mode } => {
                let options = PutOptions { mode, extensions, ..Default::default() };
                self.store.put_opts(&Path::parse(key)?, bytes.into(), options).await.map(drop)
            }
            Request::Publish { key, bytes, cache_control } => {
                let headers = [
                    (Attribute::CacheControl, cache_control),
                    (Attribute::ContentType, "application/octet-stream"),
                ];
                let attributes = headers.into_iter().collect();
                let options = PutOptions { attributes, extensions, ..Default::default() };
                self.store.put_opts(&Path::parse(key)?, bytes.into(), options).await.map(drop)
            }
            Request::List { prefix, start, max_keys } => {
                let mut options =
                    PaginatedListOptions { max_keys, extensions, ..Default::default() };
                match start {
                    PageStart::First => {}
                    PageStart::Token(token) => options.page_token = Some(token),
                    PageStart::Marker(key) => options.offset = Some(key),
                }
                let prefix = Some(prefix.as_str()).filter(|prefix| !prefix.is_empty());
                self.store.list_paginated(prefix, options).await.map(drop)
            }
        }
    }

    /// Turns a request for ListObjectsV2 into one for ListObjects, which `object_store` lacks.
    async fn use_marker(&self, request: &mut HttpRequest) -> io::Result<()> {
        let uri = request.uri().to_string().replace("list-type=2&", "");
        let uri = uri.replace("start-after=", "marker=");
        *request.uri_mut() = uri.parse().map_err(io::Error::other)?;
        if request.headers_mut().remove(AUTHORIZATION).is_some() {
            let credential = self.store.credentials().get_credential().await?;
            AwsAuthorizer::new(&credential, "s3", &self.region).try_authorize(request, None)?;
        }
        Ok(())
    }
}

/// A request that carries this is put in here, and is not sent.
#[derive(Clone, Default)]
struct Taken(Arc<OnceLock<(HttpRequest, HttpClient)>>);

#[derive(Debug)]
struct InterceptingConnector;

impl HttpConnector for InterceptingConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Interceptor(ReqwestConnector::default().connect(options)?)))
    }
}

#[derive(Debug)]
struct Interceptor(HttpClient);

#[async_trait::async_trait]
impl HttpService for Interceptor {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let Some(taken) = request.extensions_mut().remove::<Taken>() else {
            return self.0.execute(request).await;
        };
        taken.0.get_or_init(|| (request, self.0.clone()));
        // `object_store` does not repeat a request after an error of this kind.
        Err(HttpError::new(HttpErrorKind::Unknown, io::Error::other("the request was taken")))
    }
}
