//! A collection, its answer cache, a shared file and a site in an S3 bucket. Every call here blocks.

mod cache;
mod client;
mod conditions;
mod intercept;
mod listing;
mod object;
mod scan;
mod shared_object;
mod signer;
mod site;
mod uplink;

use cache::BucketStore;
use client::Client;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
pub(crate) use shared_object::SharedObject;

use crate::Error;
use crate::cache::Store;
use crate::collection::{OpenFile, Scan, Source};
use crate::error::Fault;

/// The objects below a prefix.
pub(crate) struct Bucket {
    client: Client,
    /// Empty, or with a slash at its end.
    prefix: String,
}

impl Bucket {
    /// Opens `s3://bucket/prefix`. It must be called where a tokio runtime is current.
    pub fn open(url: &str) -> Result<Self, Error> {
        let (client, path) = connect(url)?;
        let prefix = if path.as_ref().is_empty() { String::new() } else { format!("{path}/") };
        Ok(Self { client, prefix })
    }

    /// The answer cache in the same bucket.
    pub fn cache(&self, budget: u64) -> impl Store + use<> {
        BucketStore::new(&self.client, budget)
    }

    fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl Source for Bucket {
    fn scan(&self) -> Result<Scan, Error> {
        scan::scan(&self.client, &self.prefix).map_err(Error::in_bucket("list the bucket"))
    }

    fn open(&self, name: &str, size: u64) -> Result<Box<dyn OpenFile>, Fault> {
        Ok(Box::new(object::Object::open(&self.client, self.key(name), size)?))
    }

    fn open_version(
        &self,
        name: &str,
        size: u64,
        version: u64,
    ) -> Result<Box<dyn OpenFile>, Fault> {
        let object = object::Object::open(&self.client, self.key(name), size)?;
        match object.has_version(version)? {
            true => Ok(Box::new(object)),
            false => Err(Fault::Changed),
        }
    }

    fn read_start(&self, name: &str, size: u64, bytes: u64) -> Result<Vec<u8>, Fault> {
        object::read_start(&self.client, &self.key(name), size, bytes)
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// A client for the bucket of `s3://bucket/path`, and the path.
fn connect(url: &str) -> Result<(Client, Path), Error> {
    let bad = |cause: String| Error::Settings(format!("cannot use {url}: {cause}"));
    let rest = url.trim_start_matches("s3://");
    let (bucket, path) = rest.split_once('/').unwrap_or((rest, ""));
    if bucket.is_empty() {
        return Err(bad("it names no bucket".to_owned()));
    }
    let path = Path::parse(path).map_err(|error| bad(error.to_string()))?;
    let settings = AmazonS3Builder::from_env().with_bucket_name(bucket);
    check_settings(&settings).map_err(bad)?;
    Ok((Client::new(settings).map_err(bad)?, path))
}

/// `object_store` panics on settings that make no valid URL or header.
fn check_settings(settings: &AmazonS3Builder) -> Result<(), String> {
    use AmazonS3ConfigKey as Key;
    let check = |key, is_valid, complaint| check_setting(settings, key, is_valid, complaint);
    check(Key::Bucket, is_name as fn(&str) -> bool, "no bucket can have that name")?;
    check(Key::Region, is_name, "AWS_REGION is not the name of a region")?;
    check(Key::Endpoint, is_url, "AWS_ENDPOINT is not a URL such as https://s3.example")?;
    check(Key::S3Endpoint, is_url, "AWS_ENDPOINT_URL_S3 is not a URL such as https://s3.example")?;
    check(
        Key::AccessKeyId,
        is_word,
        "AWS_ACCESS_KEY_ID has a line end or another control character",
    )?;
    check(Key::Token, is_word, "AWS_SESSION_TOKEN has a line end or another control character")
}

fn check_setting(
    settings: &AmazonS3Builder,
    key: AmazonS3ConfigKey,
    is_valid: fn(&str) -> bool,
    complaint: &str,
) -> Result<(), String> {
    match settings.get_config_value(&key) {
        Some(value) if !is_valid(&value) => Err(complaint.to_owned()),
        _ => Ok(()),
    }
}

fn is_name(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || "-._:".contains(c))
}

fn is_word(text: &str) -> bool {
    !text.contains(char::is_control)
}

fn is_url(text: &str) -> bool {
    text.parse::<http::Uri>().is_ok()
        && reqwest::Url::parse(text).is_ok_and(|url| ["http", "https"].contains(&url.scheme()))
}
