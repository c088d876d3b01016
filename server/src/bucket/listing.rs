//! A bucket's keys, page by page, exactly as the store spells them.

use std::collections::HashSet;

use serde::Deserialize;

use super::client::Client;
use super::signer::{PageStart, StoreRequest};
use crate::error::Fault;

/// A page has 1,000 keys of up to 1 KiB, and XML can spell a byte with six.
const MAX_PAGE_BYTES: u64 = 16 << 20;
const FULL_PAGE_KEYS: usize = 1000;
/// A store may give empty pages while it passes over deleted objects, but not for ever.
const MAX_EMPTY_PAGES: u32 = 1000;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Listed {
    pub key: String,
    pub size: u64,
    #[serde(default)]
    pub last_modified: String,
    #[serde(rename = "ETag")]
    pub etag: Option<String>,
    pub storage_class: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Page {
    #[serde(default)]
    contents: Vec<Listed>,
    is_truncated: Option<bool>,
    next_continuation_token: Option<String>,
}

/// Visits every object whose key starts with `prefix`. It fails rather than miss some.
pub(super) fn each_object(
    client: &Client,
    prefix: &str,
    mut visit: impl FnMut(Listed),
) -> Result<(), Fault> {
    let mut start = PageStart::First;
    let mut last_key = None;
    let mut page_ends = HashSet::new();
    let mut empty_pages = 0;
    loop {
        let page = read_page(client, prefix, start.clone(), None)?;
        let mut token = page.next_continuation_token.filter(|token| !token.is_empty());
        let is_full = page.contents.len() >= FULL_PAGE_KEYS;
        let has_more = token.is_some() || page.is_truncated.unwrap_or(is_full);
        let end = page.contents.last().map(|object| object.key.clone());
        empty_pages = if end.is_none() { empty_pages + 1 } else { 0 };

        // A store that ignores where a page should start sends the first one again.
        let is_repeat = end.as_ref().is_some_and(|end| !page_ends.insert(end.clone()));
        let by_marker = matches!(start, PageStart::Marker(_));
        if !is_repeat {
            page.contents.into_iter().for_each(&mut visit);
            last_key = end.or(last_key);
            if !has_more {
                return Ok(());
            }
        }
        token = token.filter(|_| !is_repeat && !by_marker);
        start = match (token, &last_key) {
            (Some(token), _) if empty_pages < MAX_EMPTY_PAGES => PageStart::Token(token),
            // A store that lacks ListObjectsV2 gives no token, or ignores it.
            (None, Some(key)) if !by_marker || (!is_repeat && empty_pages == 0) => {
                PageStart::Marker(key.clone())
            }
            _ => {
                return Err(Fault::Storage(
                    "the store has more objects than it will list: it ignores both kinds of \
                     paging, by token and by marker"
                        .to_owned(),
                ));
            }
        };
    }
}

/// What a listing now says of `key`.
pub(super) fn listed(client: &Client, key: &str) -> Result<Option<Listed>, Fault> {
    let page = read_page(client, key, PageStart::First, Some(1))?;
    Ok(page.contents.into_iter().find(|object| object.key == key))
}

fn read_page(
    client: &Client,
    prefix: &str,
    start: PageStart,
    max_keys: Option<usize>,
) -> Result<Page, Fault> {
    let request = StoreRequest::List { prefix: prefix.to_owned(), start, max_keys };
    let reply = client.send(&request, MAX_PAGE_BYTES)?.success()?;
    // A key that is not UTF-8 must not spoil its page.
    let text = String::from_utf8_lossy(&reply.body);
    // Any web page would parse as a listing with no objects. The parser's error may quote a key.
    let is_listing = !reply.is_cut && text.contains("ListBucket");
    let page = is_listing.then(|| quick_xml::de::from_str(&text).ok()).flatten();
    page.ok_or_else(|| Fault::Storage("the store's reply is not an S3 listing".to_owned()))
}
