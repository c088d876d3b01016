//! Takes a request from `object_store` just before it would be sent.
//!
//! That crate has no call that builds a request without sending it. Its presigned URLs are no
//! substitute, since they leave out settings such as encryption, checksums and unsigned access. But
//! it does let us supply the HTTP service. Ours keeps a marked request, and reports a failure.
//!
//! This assumes that a call's extensions reach the service, and that the call is not repeated after
//! that failure. A test in `signer.rs` holds each kind of request to both.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions, Extensions};

/// A signed request, and the client to send it with.
#[derive(Clone)]
pub(super) struct Unsent {
    pub request: HttpRequest,
    pub http: HttpClient,
}

/// Collects the requests of the calls that carry its [`mark`](Self::mark).
#[derive(Clone, Default)]
pub(super) struct Outbox(Arc<Mutex<Vec<Unsent>>>);

impl Outbox {
    pub fn mark(&self) -> Extensions {
        let mut extensions = Extensions::new();
        extensions.insert(self.clone());
        extensions
    }

    pub fn take(&self) -> Vec<Unsent> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn put(&self, unsent: Unsent) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(unsent);
    }
}

#[derive(Debug)]
pub(super) struct InterceptingConnector;

impl HttpConnector for InterceptingConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let connector = ReqwestConnector::default();
        Ok(HttpClient::new(Interceptor {
            for_unmarked: connector.connect(options)?,
            for_marked: connector.connect(&without_default_timeout(options))?,
        }))
    }
}

/// By default every request is ended after 30 s, even one that is getting on over a slow link. We
/// time our own requests, so only a limit that the user has set stays.
fn without_default_timeout(options: &ClientOptions) -> ClientOptions {
    let default = ClientOptions::default().get_config_value(&ClientConfigKey::Timeout);
    match options.get_config_value(&ClientConfigKey::Timeout) == default {
        true => options.clone().with_timeout_disabled(),
        false => options.clone(),
    }
}

#[derive(Debug)]
struct Interceptor {
    for_unmarked: HttpClient,
    for_marked: HttpClient,
}

#[async_trait::async_trait]
impl HttpService for Interceptor {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let Some(outbox) = request.extensions_mut().remove::<Outbox>() else {
            return self.for_unmarked.execute(request).await;
        };
        outbox.put(Unsent { request, http: self.for_marked.clone() });
        // `object_store` does not repeat a request after an error of this kind.
        Err(HttpError::new(HttpErrorKind::Unknown, io::Error::other("the request was taken")))
    }
}
