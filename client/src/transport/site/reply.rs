//! The body of one HTTP reply, and what its headers say of it.

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Incoming};
use hyper::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, HeaderName, TRANSFER_ENCODING,
};
use hyper::{HeaderMap, Response, StatusCode};
use tokio::time::timeout;

use super::connection::lost;
use crate::Error;

pub(super) struct HttpReply {
    /// Where in the file its next byte stands.
    pub position: u64,
    pub end: EndOf,
    /// What the headers call the body. They may be wrong, so this only explains a wrong file.
    pub label: Label,
    body: Incoming,
    timeout: Duration,
}

/// What the end of a body means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EndOf {
    /// The host's file ends there.
    File,
    /// The host sends the file in ranges, and has more.
    Range,
    /// The body has no length, so nothing tells its end from a connection that was cut.
    Connection,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Label {
    Plain,
    Compressed,
    WebPage,
}

impl HttpReply {
    /// `response` has status 200 or 206, and answers a request from `offset` on.
    pub fn new(response: Response<Incoming>, offset: u64, timeout: Duration) -> Self {
        let (head, body) = response.into_parts();
        let range = match head.status {
            StatusCode::PARTIAL_CONTENT => header(&head.headers, CONTENT_RANGE)
                .and_then(Range::parse)
                // The file's hash will tell if the guess is wrong.
                .unwrap_or(Range { start: offset, has_more: false }),
            _ => Range { start: 0, has_more: false },
        };
        let has_length = head.headers.contains_key(CONTENT_LENGTH)
            || head.headers.contains_key(TRANSFER_ENCODING);
        let end = match (has_length, range.has_more) {
            (false, _) => EndOf::Connection,
            (true, true) => EndOf::Range,
            (true, false) => EndOf::File,
        };
        Self { position: range.start, end, label: Label::of(&head.headers), body, timeout }
    }

    /// The next bytes, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let frame = std::future::poll_fn(|context| Pin::new(&mut self.body).poll_frame(context));
        match timeout(self.timeout, frame).await.map_err(|_| Error::Silent(self.timeout))? {
            Some(Ok(frame)) => {
                let data = frame.into_data().unwrap_or_default();
                self.position = self.position.saturating_add(data.len() as u64);
                Ok(Some(data))
            }
            // Many hosts send no `close_notify`. A hash or a signature tells if the file is whole.
            Some(Err(_)) if self.end == EndOf::Connection => Ok(None),
            Some(Err(error)) => Err(lost(error)),
            None => Ok(None),
        }
    }
}

impl Label {
    fn of(headers: &HeaderMap) -> Self {
        let encoding = header(headers, CONTENT_ENCODING).unwrap_or("identity");
        let content_type = header(headers, CONTENT_TYPE).unwrap_or_default();
        if content_type.to_ascii_lowercase().contains("html") {
            Self::WebPage
        } else if !encoding.eq_ignore_ascii_case("identity") {
            Self::Compressed
        } else {
            Self::Plain
        }
    }
}

#[derive(Debug, PartialEq)]
struct Range {
    start: u64,
    has_more: bool,
}

impl Range {
    /// Reads `bytes FIRST-LAST/LENGTH`, in which the length may be `*`.
    fn parse(text: &str) -> Option<Self> {
        let (first, rest) =
            text.trim_start_matches(|c: char| !c.is_ascii_digit()).split_once('-')?;
        let (last, length) = rest.split_once('/')?;
        let last: u64 = last.parse().ok()?;
        let has_more = length.parse::<u64>().is_ok_and(|length| last < length.saturating_sub(1));
        Some(Self { start: first.parse().ok()?, has_more })
    }
}

pub(super) fn header(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ranges_of_rfc_9110_are_read() {
        for (text, expected) in [
            ("bytes 42-1233/1234", Some(Range { start: 42, has_more: false })),
            ("bytes 42-1233/*", Some(Range { start: 42, has_more: false })),
            ("bytes 500-999/1234", Some(Range { start: 500, has_more: true })),
            ("bytes */1234", None),
            ("bytes 99999999999999999999-1/2", None),
        ] {
            assert_eq!(Range::parse(text), expected, "{text}");
        }
    }
}
