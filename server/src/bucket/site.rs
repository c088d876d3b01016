//! A static site below a prefix, with the headers that a CDN goes by.

use std::io;
use std::time::SystemTime;

use bytes::Bytes;
use lwpir_protocol::internal::site::{DATA_FOLDER, INDEX_PATH, Index};
use object_store::PutMode;

use super::Bucket;
use super::conditions::{self, Written};
use super::listing::{Listed, each_object};
use super::signer::StoreRequest;
use crate::error::Fault;
use crate::publish::{Entry, Storage};

const FOR_EVER: &str = "public, max-age=31536000, immutable, no-transform";
/// A client refuses an index that is older than one it has seen, so a cache must always ask first.
const ASK_FIRST: &str = "no-cache, no-transform";

impl Bucket {
    fn upload(&self, path: &str, content: &[u8], mode: PutMode) -> StoreRequest {
        StoreRequest::Put {
            key: self.key(path),
            bytes: Bytes::copy_from_slice(content),
            mode,
            cache_control: Some(if path.starts_with(DATA_FOLDER) { FOR_EVER } else { ASK_FIRST }),
        }
    }

    fn entry(&self, object: Listed, folder: &str) -> Option<Entry> {
        // A store that ignores the prefix must not get another site's files deleted.
        let path = object.key.strip_prefix(&self.prefix).filter(|path| path.starts_with(folder))?;
        // An object of unknown age counts as old. A note still keeps it through its grace.
        let written = chrono::DateTime::parse_from_rfc3339(&object.last_modified);
        let written = written.map_or(SystemTime::UNIX_EPOCH, Into::into);
        Some(Entry { path: path.to_owned(), bytes: object.size, written })
    }

    fn write_index_if(&self, expected: Option<&[u8]>, content: &[u8]) -> Result<bool, Fault> {
        let key = self.key(INDEX_PATH);
        let quoting = conditions::probe(&self.client, &key)?;
        let read = || conditions::read(&self.client, &key, Index::MAX_BYTES as u64);
        let current = read()?;
        if current.as_ref().map(|index| &index.content[..]) != expected {
            return Ok(false);
        }
        let mode = match quoting {
            // The write may reach the store long after that check, so the store must check too.
            Some(quoting) => quoting.condition(current.as_ref().map(|index| &*index.etag)),
            None => {
                tracing::warn!(
                    "the store does not support conditional writes, so run one publisher at a time"
                );
                PutMode::Overwrite
            }
        };
        match conditions::write(&self.client, &self.upload(INDEX_PATH, content, mode))? {
            Written::Yes => Ok(true),
            // If a reply was lost, the repeated request has failed on our own index.
            Written::ConditionFailed => Ok(read()?.is_some_and(|index| index.content == content)),
            Written::NotImplemented => {
                Err(Fault::Storage("the store refused the index (501 Not Implemented)".to_owned()))
            }
        }
    }
}

impl Storage for Bucket {
    fn list(&self, folder: &str, visit: &mut dyn FnMut(Entry)) -> io::Result<()> {
        let listed = each_object(&self.client, &self.key(folder), |object| {
            self.entry(object, folder).into_iter().for_each(&mut *visit);
        });
        listed.map_err(io::Error::other)
    }

    fn read(&self, path: &str, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
        let found = conditions::read(&self.client, &self.key(path), max_bytes);
        Ok(found.map_err(io::Error::other)?.map(|object| object.content))
    }

    fn write(&self, path: &str, content: &[u8]) -> io::Result<()> {
        let reply = self.client.send(&self.upload(path, content, PutMode::Overwrite), 0);
        reply.and_then(|reply| reply.success()).map(drop).map_err(io::Error::other)
    }

    fn replace_index(&self, expected: Option<&[u8]>, content: &[u8]) -> io::Result<bool> {
        self.write_index_if(expected, content).map_err(io::Error::other)
    }

    /// The bucket's policy says who can read it.
    fn restore_access(&self, _: &mut dyn Iterator<Item = String>) {}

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
