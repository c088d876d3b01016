//! Reading one version of an object.
//!
//! No request has an `If-Match`, since some stores ignore it and some refuse its quotes. Each
//! reply's ETag is compared instead.

use std::ops::Range;

use http::StatusCode;

use super::client::{Client, StoreReply};
use super::listing::{Listed, listed};
use super::signer::StoreRequest;
use crate::collection::{FileStatus, Lifetime, OpenFile, version_of};
use crate::error::Fault;

pub(super) struct Object {
    client: Client,
    key: String,
    size: u64,
    opened_as: Validators,
}

/// What a reply says about an object's version.
#[derive(Debug, PartialEq)]
struct Validators {
    etag: Option<String>,
    modified: Option<String>,
}

impl Validators {
    fn of(reply: &StoreReply) -> Self {
        Self {
            etag: reply.header("etag").and_then(bare_etag).map(str::to_owned),
            modified: reply.header("last-modified").map(str::to_owned),
        }
    }
}

/// An ETag without the quotes and the mark of weakness, which come and go between replies.
pub(super) fn bare_etag(etag: &str) -> Option<&str> {
    Some(etag.trim_start_matches("W/").trim_matches('"')).filter(|etag| !etag.is_empty())
}

/// The version that a scan gives an object.
pub(super) fn listed_version(object: &Listed) -> u64 {
    let tag = object.etag.as_deref().and_then(bare_etag).unwrap_or(&object.last_modified);
    version_of(object.size, tag.as_bytes())
}

impl Object {
    pub fn open(client: &Client, key: String, size: u64) -> Result<Self, Fault> {
        let opened_as = head(client, &key, size)?;
        Ok(Self { client: client.clone(), key, size, opened_as })
    }

    /// Whether it still has the `version` of a scan. An ETag comes back when the content does.
    pub fn has_version(&self, version: u64) -> Result<bool, Fault> {
        // Without one, the version follows the object's time, which never comes back.
        let Some(etag) = &self.opened_as.etag else { return Ok(true) };
        if version_of(self.size, etag.as_bytes()) == version {
            return Ok(true);
        }
        // Some stores list another ETag than they send, so compare like with like.
        Ok(listed(&self.client, &self.key)?.is_some_and(|now| listed_version(&now) == version))
    }
}

impl OpenFile for Object {
    fn status(&self) -> FileStatus {
        let Validators { etag, modified } = &self.opened_as;
        let fields = [&self.key, etag.as_deref().unwrap_or(""), modified.as_deref().unwrap_or("")];
        FileStatus {
            version: blake3::hash(format!("{}\0{}", self.size, fields.join("\0")).as_bytes()),
            // A time alone counts in whole seconds, and would miss a quick second change.
            lifetime: if etag.is_some() { Lifetime::Forever } else { Lifetime::ThisRead },
        }
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, Fault> {
        let reply = get(&self.client, &self.key, self.size, range)?;
        let now = Validators::of(&reply);
        let before = &self.opened_as;
        if now == *before || (now.etag.is_some() && now.etag == before.etag) {
            return Ok(reply.body);
        }
        // A store may give HEAD and GET different headers, so compare like with like.
        if head(&self.client, &self.key, self.size)? != *before {
            return Err(Fault::Changed);
        }
        match (&now.etag, &before.etag) {
            (Some(_), Some(_)) => Err(Fault::Storage(
                "the store gives one object different ETags for HEAD and for GET".to_owned(),
            )),
            _ => Ok(reply.body),
        }
    }
}

/// The first `bytes` of an object of `size` bytes, of whatever version.
pub(super) fn read_start(
    client: &Client,
    key: &str,
    size: u64,
    bytes: u64,
) -> Result<Vec<u8>, Fault> {
    Ok(get(client, key, size, 0..bytes)?.body)
}

fn head(client: &Client, key: &str, size: u64) -> Result<Validators, Fault> {
    let request = |accepts_gzip| StoreRequest::Head { key: key.to_owned(), accepts_gzip };
    let has_size = |reply: &StoreReply| reply.content_length().unwrap_or(0) == size;
    Ok(Validators::of(&stored_form(client, key, size, 0, request, has_size)?))
}

/// A reply whose body is `range` of the object.
fn get(client: &Client, key: &str, size: u64, range: Range<u64>) -> Result<StoreReply, Fault> {
    let request = |accepts_gzip| StoreRequest::Get {
        key: key.to_owned(),
        range: Some(range.clone()),
        accepts_gzip,
    };
    let has_size =
        |reply: &StoreReply| extent(reply).is_some_and(|found| found.object_size == size);
    let wanted_bytes = range.end - range.start;
    let reply = stored_form(client, key, size, wanted_bytes, request, has_size)?;
    let starts_right = extent(&reply).is_some_and(|found| found.start == range.start);
    if !starts_right || reply.body.len() as u64 != wanted_bytes {
        let cause = "the store does not honour the Range header, which files over 1 MiB need";
        return Err(Fault::Storage(cause.to_owned()));
    }
    Ok(reply)
}

/// Where a reply's body lies in its object.
struct Extent {
    start: u64,
    object_size: u64,
}

fn extent(reply: &StoreReply) -> Option<Extent> {
    if let Some(range) = reply.header("content-range") {
        let (part, total) = range.trim().strip_prefix("bytes ")?.split_once('/')?;
        let start = part.split_once('-')?.0.parse().ok()?;
        return Some(Extent { start, object_size: total.parse().ok()? });
    }
    // Some stores send the whole object with 200 if the range covers it, and some always do.
    let read_bytes = (!reply.is_cut).then_some(reply.body.len() as u64);
    let object_size = reply.content_length().or(read_bytes)?;
    (reply.status == StatusCode::OK).then_some(Extent { start: 0, object_size })
}

/// A reply about the bytes that are stored, whose number the listing gave as `size`.
///
/// Some stores unpack an object with `Content-Encoding: gzip`, unless the request accepts gzip.
/// That is only the second try, because a proxy would take it as leave to compress.
fn stored_form(
    client: &Client,
    key: &str,
    size: u64,
    max_bytes: u64,
    request: impl Fn(bool) -> StoreRequest,
    has_size: impl Fn(&StoreReply) -> bool,
) -> Result<StoreReply, Fault> {
    let mut cause = "the store sends an object with another length than it lists; if the object has \
                     `Content-Encoding: gzip`, store it without that header";
    for accepts_gzip in [false, true] {
        let reply = client.send(&request(accepts_gzip), max_bytes)?;
        match reply.status {
            StatusCode::NOT_FOUND => {
                cause = "the store lists an object that it says it does not have";
                break;
            }
            StatusCode::RANGE_NOT_SATISFIABLE => continue,
            _ => {}
        }
        let reply = reply.success()?;
        if has_size(&reply) {
            return Ok(reply);
        }
    }
    // A reload helps only if the listing has changed too.
    match listed(client, key)?.is_some_and(|object| object.size == size) {
        true => Err(Fault::Storage(cause.to_owned())),
        false => Err(Fault::Changed),
    }
}
