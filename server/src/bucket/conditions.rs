//! Writing an object only if it is still what was read, on stores that differ in how they take that.

use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use http::StatusCode;
use object_store::{PutMode, UpdateVersion};

use super::client::Client;
use super::object::bare_etag;
use super::signer::StoreRequest;
use crate::error::Fault;

/// It has the form of an ETag, and belongs to no object.
const WRONG_ETAG: &str = "00000000000000000000000000000000";

/// How the store wants the ETag in `If-Match`. The standard has quotes, but some refuse them.
#[derive(Clone, Copy)]
pub(super) enum Quoting {
    Quoted,
    Bare,
}

impl Quoting {
    /// The condition that the object has the `expected` ETag, or with `None` that it does not exist.
    pub fn condition(self, expected: Option<&str>) -> PutMode {
        let etag = match (expected, self) {
            (None, _) => return PutMode::Create,
            (Some(etag), Self::Quoted) => format!("\"{etag}\""),
            (Some(etag), Self::Bare) => etag.to_owned(),
        };
        PutMode::Update(UpdateVersion { e_tag: Some(etag), version: None })
    }
}

/// One version of an object.
pub(super) struct Tagged {
    pub content: Vec<u8>,
    pub etag: String,
}

/// At most `max_bytes` from an object's start, or `None` if there is no such object.
pub(super) fn read(client: &Client, key: &str, max_bytes: u64) -> Result<Option<Tagged>, Fault> {
    let request = StoreRequest::Get { key: key.to_owned(), range: None, accepts_gzip: false };
    let reply = client.send(&request, max_bytes)?;
    if reply.status == StatusCode::NOT_FOUND {
        return Ok(None);
    }
    let reply = reply.success()?;
    // With no ETag it can still be read, and the probe will find that conditions do not work.
    let etag = reply.header("etag").and_then(bare_etag).unwrap_or_default().to_owned();
    Ok(Some(Tagged { content: reply.body, etag }))
}

/// What became of a write with a condition.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Written {
    Yes,
    ConditionFailed,
    NotImplemented,
}

pub(super) fn write(client: &Client, request: &StoreRequest) -> Result<Written, Fault> {
    let is_update = matches!(request, StoreRequest::Put { mode: PutMode::Update(_), .. });
    let reply = client.send(request, 0)?;
    match reply.status {
        StatusCode::PRECONDITION_FAILED | StatusCode::NOT_MODIFIED => Ok(Written::ConditionFailed),
        // Amazon says this of an `If-Match` on an object that has been deleted.
        StatusCode::NOT_FOUND if is_update => Ok(Written::ConditionFailed),
        StatusCode::NOT_IMPLEMENTED => Ok(Written::NotImplemented),
        _ => reply.success().map(|_| Written::Yes),
    }
}

/// How the store takes conditions, or `None` if it does not.
///
/// A store that ignores them reports success, and would lose another's write unseen. So they are
/// tried on a hidden object beside the real one.
pub(super) fn probe(client: &Client, real_key: &str) -> Result<Option<Quoting>, Fault> {
    let folder = &real_key[..real_key.rfind('/').map_or(0, |slash| slash + 1)];
    let key = format!("{folder}.lwpir-probe-{:016x}", RandomState::new().hash_one(()));
    let quoting = try_conditions(client, &key);
    // A few bytes that cannot be deleted do no harm.
    let _ = client.delete(std::iter::once(key.clone()));
    quoting.map_err(|fault| {
        Fault::Storage(format!("cannot try conditional writes on {key:?}: {fault}"))
    })
}

fn try_conditions(client: &Client, key: &str) -> Result<Option<Quoting>, Fault> {
    let put = |mode| write(client, &StoreRequest::put(key, Bytes::from_static(b"probe"), mode));
    put(PutMode::Overwrite)?;
    if put(PutMode::Create)? != Written::ConditionFailed {
        return Ok(None);
    }
    let Some(Tagged { etag, .. }) = read(client, key, 0)? else { return Ok(None) };
    // A store that refuses quotes may do so with any status.
    let quoting = match put(Quoting::Quoted.condition(Some(&etag))) {
        Ok(Written::Yes) => Quoting::Quoted,
        _ if put(Quoting::Bare.condition(Some(&etag)))? == Written::Yes => Quoting::Bare,
        _ => return Ok(None),
    };
    let is_heeded = put(quoting.condition(Some(WRONG_ETAG)))? == Written::ConditionFailed;
    Ok(is_heeded.then_some(quoting))
}
