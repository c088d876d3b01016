//! A static site below a prefix, with the headers that a CDN goes by.

use std::io;
use std::time::SystemTime;

use bytes::Bytes;
use http::StatusCode;
use lwpir_protocol::site::DATA_FOLDER;

use super::Bucket;
use super::listing::{Listed, each_object};
use super::signer::Request;
use crate::publish::{Entry, Storage};

const FOR_EVER: &str = "public, max-age=31536000, immutable, no-transform";
/// A client refuses an index that is older than one it has seen, so a cache must always ask first.
const ASK_FIRST: &str = "no-cache, no-transform";

impl Storage for Bucket {
    fn list(&self, folder: &str, visit: &mut dyn FnMut(Entry)) -> io::Result<()> {
        let visit = |Listed { key, size, last_modified, .. }| {
            // An object of unknown age counts as old. A note still keeps it through its grace.
            let written = chrono::DateTime::parse_from_rfc3339(&last_modified);
            let written = written.map_or(SystemTime::UNIX_EPOCH, Into::into);
            if let Some(path) = key.strip_prefix(&self.prefix).filter(|p| p.starts_with(folder)) {
                visit(Entry { path: path.to_owned(), bytes: size, written });
            }
        };
        each_object(&self.client, &self.key(folder), visit).map_err(io::Error::other)
    }

    fn read(&self, path: &str, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
        let request = Request::Get { key: self.key(path), range: None, accepts_gzip: false };
        match self.client.send(&request, max_bytes).map_err(io::Error::other)? {
            reply if reply.status == StatusCode::NOT_FOUND => Ok(None),
            reply => Ok(Some(reply.success().map_err(io::Error::other)?.body)),
        }
    }

    fn write(&self, path: &str, content: &[u8]) -> io::Result<()> {
        let cache_control = if path.starts_with(DATA_FOLDER) { FOR_EVER } else { ASK_FIRST };
        let (key, bytes) = (self.key(path), Bytes::copy_from_slice(content));
        let reply = self.client.send(&Request::Publish { key, bytes, cache_control }, 0);
        reply.and_then(|reply| reply.success()).map(drop).map_err(io::Error::other)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn delete(&self, paths: &[String]) -> io::Result<()> {
        let keys = paths.iter().map(|path| self.key(path));
        match self.client.delete(keys).map_err(io::Error::other)? {
            true => Ok(()),
            false => Err(io::Error::other(
                "the store refused; grant the right to delete, or set \
                 AWS_DISABLE_BULK_DELETE=true if it lacks DeleteObjects",
            )),
        }
    }
}
