//! Replies, and the headers that every one of them has.

use std::io;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};

use crate::Scripts;

pub(crate) type Body = UnsyncBoxBody<Bytes, io::Error>;
pub(crate) type Reply = Response<Body>;

pub(crate) const HTML: &str = "text/html; charset=utf-8";
pub(crate) const TEXT: &str = "text/plain; charset=utf-8";

/// The sandbox stops refreshes and new windows. Without `allow-same-origin`, the browser would mark
/// a page's own requests as another site's.
const WITHOUT_SCRIPTS: &str = "default-src 'none'; img-src 'self' data:; media-src 'self' data:; \
    style-src 'self' 'unsafe-inline' data:; font-src 'self' data:; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'; sandbox allow-same-origin allow-downloads";
/// A script still gets no frame and no window, so it has no hold on the gateway's own pages.
const WITH_SCRIPTS: &str = "default-src 'self' data: blob:; \
    script-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; \
    style-src 'self' 'unsafe-inline' data: blob:; frame-src 'none'; object-src 'none'; \
    base-uri 'none'; form-action 'self'; frame-ancestors 'none'; \
    sandbox allow-same-origin allow-downloads allow-scripts allow-forms";
const OWN_PAGE: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; \
    base-uri 'none'; form-action 'self'; frame-ancestors 'none'; \
    sandbox allow-same-origin allow-downloads allow-forms";

const ALWAYS: [(HeaderName, &str); 5] = [
    (header::REFERRER_POLICY, "no-referrer"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::X_DNS_PREFETCH_CONTROL, "off"),
    (header::X_FRAME_OPTIONS, "DENY"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

/// Who wrote the body of a reply.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Author {
    Gateway,
    Publisher(Scripts),
}

/// Every reply is made here.
pub(crate) fn reply(author: Author, status: StatusCode, body: Body) -> Reply {
    let policy = match author {
        Author::Gateway => OWN_PAGE,
        Author::Publisher(Scripts::Blocked) => WITHOUT_SCRIPTS,
        Author::Publisher(Scripts::Allowed) => WITH_SCRIPTS,
    };
    let caching = match author {
        // A script could read a stored page from the browser's cache.
        Author::Gateway => "no-store",
        // A copy is used only after asking. Otherwise a page that had come as a need would open with
        // no query, where the other members of its set would send one.
        Author::Publisher(_) => "private, no-cache",
    };
    let mut reply = Response::new(body);
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.reserve(16);
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(policy));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(caching));
    for (name, value) in ALWAYS {
        headers.insert(name, HeaderValue::from_static(value));
    }
    reply
}

/// A reply that the gateway has written itself.
pub(crate) fn own(status: StatusCode, content_type: &'static str, text: String) -> Reply {
    let mut reply = reply(Author::Gateway, status, whole(text.into()));
    reply.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

/// `path` must be percent-encoded.
pub(crate) fn redirect(path: &str) -> Reply {
    let mut reply = own(StatusCode::FOUND, TEXT, format!("See {path}\n"));
    set(&mut reply, header::LOCATION, path);
    reply
}

/// `value` must hold no control character, so a name goes into it percent-encoded.
pub(crate) fn set(reply: &mut Reply, name: HeaderName, value: &str) {
    let value = HeaderValue::from_str(value).expect("names are encoded before they reach a header");
    reply.headers_mut().insert(name, value);
}

pub(crate) fn whole(bytes: Bytes) -> Body {
    Full::new(bytes).map_err(|never| match never {}).boxed_unsync()
}
