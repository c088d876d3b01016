//! An object that several servers replace, each only if it is still what that server read.

use std::sync::OnceLock;

use bytes::Bytes;

use super::client::Client;
use super::conditions::{self, Quoting, Written};
use super::signer::StoreRequest;
use crate::Error;
use crate::error::Fault;

pub(crate) struct SharedObject {
    client: Client,
    key: String,
    /// Known once the store has been shown to honour conditions.
    quoting: OnceLock<Quoting>,
}

impl SharedObject {
    /// Opens `s3://bucket/key`. It must be called where a tokio runtime is current.
    pub fn open(url: &str) -> Result<Self, Error> {
        let (client, key) = super::connect(url)?;
        if key.as_ref().is_empty() || url.ends_with('/') {
            return Err(Error::Settings(format!("cannot use {url}: it names no object")));
        }
        Ok(Self { client, key: key.into(), quoting: OnceLock::new() })
    }

    /// At most `max_bytes` from the object's start, and its ETag.
    pub fn read(&self, max_bytes: u64) -> Result<Option<(Vec<u8>, String)>, Fault> {
        let found = conditions::read(&self.client, &self.key, max_bytes)?;
        Ok(found.map(|object| (object.content, object.etag)))
    }

    /// Writes `bytes` if the object has the `expected` ETag, or with `None` if it does not exist.
    pub fn replace(&self, expected: Option<&str>, bytes: &[u8]) -> Result<bool, Fault> {
        let condition = self.quoting()?.condition(expected);
        let request = StoreRequest::put(&self.key, Bytes::copy_from_slice(bytes), condition);
        match conditions::write(&self.client, &request)? {
            Written::Yes => Ok(true),
            Written::ConditionFailed => Ok(false),
            Written::NotImplemented => Err(no_conditional_writes()),
        }
    }

    fn quoting(&self) -> Result<Quoting, Fault> {
        if let Some(&quoting) = self.quoting.get() {
            return Ok(quoting);
        }
        let found =
            conditions::probe(&self.client, &self.key)?.ok_or_else(no_conditional_writes)?;
        Ok(*self.quoting.get_or_init(|| found))
    }
}

fn no_conditional_writes() -> Fault {
    Fault::Storage(
        "the store does not support conditional writes (If-Match and If-None-Match), so servers \
         could overwrite each other's changes"
            .to_owned(),
    )
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::io::{BufRead, BufReader, Read, Write};
    use std::net::{TcpListener, TcpStream};

    use object_store::aws::AmazonS3Builder;

    use super::*;

    #[derive(Clone, Copy, PartialEq)]
    enum Conditions {
        Honoured,
        WithoutQuotes,
        Ignored,
        IfMatchIgnored,
        NotImplemented,
    }

    /// Answers one request as a store would.
    fn respond(stream: TcpStream, objects: &mut HashMap<String, Vec<u8>>, conditions: Conditions) {
        let mut reader = BufReader::new(&stream);
        let head: Vec<_> =
            (&mut reader).lines().map(Result::unwrap).take_while(|l| !l.is_empty()).collect();
        let header =
            |name: &str| head.iter().find_map(|l| l.strip_prefix(name)?.strip_prefix(": "));
        let mut body = vec![0; header("content-length").map_or(0, |n| n.parse().unwrap())];
        reader.read_exact(&mut body).unwrap();
        let [method, path, _] = head[0].split(' ').collect::<Vec<_>>()[..] else { panic!() };

        let stored = objects.get(path).cloned();
        let etag = stored.as_ref().map(|bytes| blake3::hash(bytes).to_string()).unwrap_or_default();
        let quoted = format!("\"{etag}\"");
        let is_clash = header("if-none-match").is_some() && stored.is_some();
        let holds = match conditions {
            Conditions::Ignored => true,
            Conditions::IfMatchIgnored => !is_clash,
            Conditions::WithoutQuotes => !is_clash && header("if-match").is_none_or(|t| t == etag),
            _ => !is_clash && header("if-match").is_none_or(|tag| tag == quoted),
        };
        let (status, reply) = match method {
            "GET" => stored.map_or((404, Vec::new()), |bytes| (200, bytes)),
            "DELETE" => (204, objects.remove(path).map(|_| Vec::new()).unwrap()),
            _ if !holds && conditions == Conditions::NotImplemented => (501, Vec::new()),
            _ if !holds => (412, Vec::new()),
            _ => {
                objects.insert(path.to_owned(), body);
                (200, Vec::new())
            }
        };
        let head = format!(
            "HTTP/1.1 {status} X\r\nETag: {quoted}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
            reply.len()
        );
        (&stream).write_all(&[head.as_bytes(), &reply].concat()).unwrap();
    }

    fn with_store(conditions: Conditions, test: impl FnOnce(&SharedObject)) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let settings = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
            .with_allow_http(true)
            .with_bucket_name("bucket")
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .with_disable_bulk_delete(true);
        std::thread::spawn(move || {
            let mut objects = HashMap::new();
            listener.incoming().for_each(|s| respond(s.unwrap(), &mut objects, conditions));
        });
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let client = runtime.block_on(async { Client::new(settings) }).unwrap();
        test(&SharedObject { client, key: "a/groups".to_owned(), quoting: OnceLock::new() });
    }

    #[test]
    fn only_a_writer_that_saw_the_latest_version_replaces_it() {
        for conditions in [Conditions::Honoured, Conditions::WithoutQuotes] {
            with_store(conditions, |object| {
                assert_eq!(object.read(9), Ok(None));
                assert_eq!(
                    [b"one", b"bad"].map(|b| object.replace(None, b)),
                    [Ok(true), Ok(false)]
                );
                let (bytes, etag) = object.read(9).unwrap().unwrap();
                assert_eq!(bytes, b"one");
                let replaced = [b"two", b"bad"].map(|bytes| object.replace(Some(&etag), bytes));
                assert_eq!(replaced, [Ok(true), Ok(false)]);
                assert_eq!(object.read(9).unwrap().unwrap().0, b"two");
            });
        }
    }

    #[test]
    fn a_store_without_conditions_is_named_and_gets_no_write() {
        use Conditions::{IfMatchIgnored, Ignored, NotImplemented};
        for conditions in [Ignored, IfMatchIgnored, NotImplemented] {
            with_store(conditions, |object| {
                let error = object.replace(None, b"one").unwrap_err().to_string();
                assert!(error.contains("does not support conditional writes"), "{error}");
                assert_eq!(object.read(9), Ok(None));
            });
        }
    }
}
