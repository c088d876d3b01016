//! Has `object_store` build and sign a request, without letting it read the reply.
//!
//! It knows the endpoints, the credentials and the `AWS_*` settings. But it is too strict with
//! replies: one odd key fails a whole listing, and one non-ASCII header a whole object. It also
//! drops what we need, such as whether a listing is complete. So we take each request from it just
//! before it would be sent, and send it ourselves.

use std::io;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, AwsAuthorizer};
use object_store::client::HttpRequest;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, Extensions, GetOptions, HeaderValue, ObjectStore, PutMode, PutOptions,
    RetryConfig,
};

use super::intercept::{InterceptingConnector, Outbox, Unsent};

/// For the requests that `object_store` still sends itself: credentials and deletions. The time is
/// longer than its timeout of 30 s, so that one that hangs is repeated too.
const OWN_RETRY_TIME: Duration = Duration::from_secs(40);
const MAX_OWN_RETRIES: usize = 6;

/// A request to a bucket.
#[derive(Clone)]
pub(super) enum StoreRequest {
    Head {
        key: String,
        accepts_gzip: bool,
    },
    Get {
        key: String,
        range: Option<Range<u64>>,
        accepts_gzip: bool,
    },
    /// Only an object that is for the public has a `cache_control`.
    Put {
        key: String,
        bytes: Bytes,
        mode: PutMode,
        cache_control: Option<&'static str>,
    },
    List {
        prefix: String,
        start: PageStart,
        max_keys: Option<usize>,
    },
}

impl StoreRequest {
    pub fn put(key: &str, bytes: Bytes, mode: PutMode) -> Self {
        Self::Put { key: key.to_owned(), bytes, mode, cache_control: None }
    }

    pub fn upload_bytes(&self) -> u64 {
        match self {
            Self::Put { bytes, .. } => bytes.len() as u64,
            _ => 0,
        }
    }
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
        lwpir_protocol::internal::quic::install_default_provider();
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

    /// An error names no object.
    pub async fn sign(&self, request: StoreRequest) -> Result<Unsent, String> {
        let outbox = Outbox::default();
        let outcome = self.start(request.clone(), outbox.mark()).await;
        let Some(mut unsent) = outbox.take().pop() else {
            return Err(match outcome {
                Err(object_store::Error::InvalidPath { .. }) => "a key is not valid".to_owned(),
                Err(error) => format!("cannot sign a request to the bucket: {error}"),
                Ok(()) => "cannot sign a request to the bucket".to_owned(),
            });
        };
        match request {
            StoreRequest::Head { accepts_gzip: true, .. }
            | StoreRequest::Get { accepts_gzip: true, .. } => {
                unsent
                    .request
                    .headers_mut()
                    .insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
            }
            StoreRequest::List { start: PageStart::Marker(_), .. } => {
                let failed = |error| format!("cannot sign a request to the bucket: {error}");
                self.use_marker(&mut unsent.request).await.map_err(failed)?;
            }
            _ => {}
        }
        Ok(unsent)
    }

    async fn start(
        &self,
        request: StoreRequest,
        extensions: Extensions,
    ) -> object_store::Result<()> {
        match request {
            StoreRequest::Head { key, .. } => {
                let options = GetOptions { head: true, extensions, ..Default::default() };
                self.store.get_opts(&Path::parse(key)?, options).await.map(drop)
            }
            StoreRequest::Get { key, range, .. } => {
                let range = range.map(Into::into);
                let options = GetOptions { range, extensions, ..Default::default() };
                self.store.get_opts(&Path::parse(key)?, options).await.map(drop)
            }
            StoreRequest::Put { key, bytes, mode, cache_control } => {
                let attributes = cache_control.map(public_headers).unwrap_or_default();
                let options = PutOptions { mode, attributes, extensions, ..Default::default() };
                self.store.put_opts(&Path::parse(key)?, bytes.into(), options).await.map(drop)
            }
            StoreRequest::List { prefix, start, max_keys } => {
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

fn public_headers(cache_control: &'static str) -> Attributes {
    Attributes::from_iter([
        (Attribute::CacheControl, cache_control),
        (Attribute::ContentType, "application/octet-stream"),
    ])
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::bucket::conditions::Quoting;

    /// What `intercept.rs` assumes of `object_store`. An update of that crate could break it.
    #[tokio::test]
    async fn each_request_is_signed_and_taken_once_and_none_is_sent() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let settings = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
            .with_allow_http(true)
            .with_bucket_name("bucket")
            .with_access_key_id("test")
            .with_secret_access_key("test");
        let signer = Signer::new(settings).unwrap();
        let put = |mode| StoreRequest::put("a", "content".into(), mode);
        for (method, request) in [
            ("HEAD", StoreRequest::Head { key: "a".into(), accepts_gzip: false }),
            ("GET", StoreRequest::Get { key: "a".into(), range: Some(0..1), accepts_gzip: false }),
            (
                "GET",
                StoreRequest::List { prefix: "a".into(), start: PageStart::First, max_keys: None },
            ),
            ("PUT", put(PutMode::Overwrite)),
            ("PUT", put(PutMode::Create)),
            ("PUT", put(Quoting::Quoted.condition(Some("tag")))),
        ] {
            let outbox = Outbox::default();
            let started = signer.start(request, outbox.mark());
            tokio::time::timeout(Duration::from_secs(60), started).await.unwrap().unwrap_err();
            let taken = outbox.take();
            assert_eq!(taken.len(), 1, "{method}");
            assert_eq!(taken[0].request.method(), method);
            assert!(taken[0].request.headers().contains_key(AUTHORIZATION));
        }
        assert_eq!(listener.accept().unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }
}
