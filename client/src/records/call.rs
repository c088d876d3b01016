//! The lookups of one call: one session for each final node, in a random order.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use lwpir_protocol::internal::site::records::{
    Block, Index, KeyHash, MAX_BLOCK_BYTES, stored_form,
};
use rand::seq::SliceRandom;

use super::descent::{Blocks, Descent};
use super::{Found, Lookup, RecordClient, invalid};
use crate::retry::{Pause, Retries};
use crate::{Error, SiteError, blocking, system_rng};

/// Beyond one block, a lookup may unpack this many times what it may download.
const MAX_EXPANSION: u64 = 16;

/// The index and the head, which all lookups of a call share.
struct View {
    index: Index,
    /// The records of each key. It is empty if the head is ignored.
    head: HashMap<String, Vec<String>>,
}

enum Outcome {
    InHead,
    Blocks(Blocks),
}

/// A key, and its place among those of the call.
struct Wanted {
    place: usize,
    hash: KeyHash,
    key: String,
}

pub(super) struct Call<'a> {
    client: &'a RecordClient,
    lookup: &'a Lookup,
    view: Option<Arc<View>>,
    has_reached_host: bool,
}

impl<'a> Call<'a> {
    pub fn new(client: &'a RecordClient, lookup: &'a Lookup) -> Self {
        Self { client, lookup, view: None, has_reached_host: false }
    }

    pub async fn run(mut self, keys: &[&str]) -> Result<Vec<Found>, Error> {
        let hashes = Vec::from_iter(keys.iter().map(|key| KeyHash::of(key)));
        let mut waiting = BTreeSet::from_iter(hashes.iter().copied().zip(0..));
        // The user's order may be alphabetical, or that of a sentence.
        let mut order = Vec::from_iter(0..keys.len());
        order.shuffle(&mut system_rng()?);
        let mut results = vec![None; keys.len()];
        for first in order {
            if !waiting.remove(&(hashes[first], first)) {
                continue;
            }
            let (view, outcome, wire_bytes) = self.ask(keys[first], hashes[first]).await?;
            let mut places = vec![first];
            let found = match outcome {
                Outcome::InHead => vec![view.find_in_head(keys[first])],
                Outcome::Blocks(blocks) => {
                    // To ask again would only tell the host how many keys share the node.
                    let below = (blocks.prefix.first(), 0)..=(blocks.prefix.last(), usize::MAX);
                    let others = waiting.extract_if(below, |&(_, at)| !view.has_in_head(keys[at]));
                    places.extend(others.map(|(_, place)| place));
                    let wanted = Vec::from_iter(places.iter().enumerate().map(|(place, &at)| {
                        Wanted { place, hash: hashes[at], key: view.stored(keys[at]) }
                    }));
                    let lookup = self.lookup.clone();
                    blocking(move || view.find_in(&blocks, wanted, &lookup)).await?
                }
            };
            for (place, found) in places.into_iter().zip(found) {
                let wire_bytes = if place == first { wire_bytes } else { 0 };
                results[place] = Some(Found { key: keys[place].to_owned(), wire_bytes, ..found });
            }
        }
        Ok(results.into_iter().flatten().collect())
    }

    /// Makes the requests for one key, over as many sessions as that takes.
    async fn ask(&mut self, key: &str, hash: KeyHash) -> Result<(Arc<View>, Outcome, u64), Error> {
        let RecordClient { site, pages, .. } = self.client;
        let mut retries = Retries::new(site.settings());
        let mut wire_bytes = 0;
        let mut key_for_head = Some(key);
        loop {
            let mut session = site.session(&mut retries)?;
            let mut descent = Descent { site, session: &mut session, pages, lookup: self.lookup };
            let result = self.ask_once(&mut descent, &mut key_for_head, hash).await;
            // The session ends before its result is looked at, and so ends alike whatever happened.
            wire_bytes += session.close().await;
            self.has_reached_host |= wire_bytes > 0;
            retries.has_reached_server = self.has_reached_host;
            let error = match result {
                Ok((view, outcome)) => return Ok((view, outcome, wire_bytes)),
                Err(error) => error,
            };
            match retries.pause_after(&error) {
                Pause::For(pause) => tokio::time::sleep(pause).await,
                Pause::GiveUp => return Err(error),
                Pause::Lost(outage) => return Err(Error::Outage(outage)),
            }
            // A file that is missing may have been replaced, which the next index will show.
            self.view = None;
        }
    }

    async fn ask_once(
        &mut self,
        descent: &mut Descent<'_, '_>,
        key_for_head: &mut Option<&str>,
        hash: KeyHash,
    ) -> Result<(Arc<View>, Outcome), Error> {
        let view = match self.view.clone() {
            Some(view) => view,
            None => Arc::new(self.read_view(descent).await?),
        };
        self.view = Some(Arc::clone(&view));
        // A key meets only one head. Otherwise each failure would let a publisher test it again.
        if key_for_head.take().is_some_and(|key| view.has_in_head(key)) {
            return Ok((view, Outcome::InHead));
        }
        let last = descent.final_node(&view.index.tree, hash).await?;
        Ok((view, Outcome::Blocks(descent.blocks_below(last).await?)))
    }

    async fn read_view(&self, descent: &mut Descent<'_, '_>) -> Result<View, Error> {
        let index = descent.session.index(&self.client.state).await?;
        let Some(named) = index.head.filter(|_| self.lookup.use_head) else {
            return Ok(View { index, head: HashMap::new() });
        };
        let packed = descent.head(named).await?;
        let head = blocking(move || {
            let block = Block::unpack(&packed).map_err(invalid(&named.file))?;
            let mut head = HashMap::new();
            for entry in block.entries() {
                let records = entry.records().map(str::to_owned);
                head.entry(entry.key.to_owned()).or_insert_with(|| records.collect());
            }
            Ok::<_, Error>(head)
        });
        Ok(View { index, head: head.await? })
    }
}

impl View {
    fn stored(&self, key: &str) -> String {
        stored_form(key, self.index.folds_case).into_owned()
    }

    fn has_in_head(&self, key: &str) -> bool {
        self.head.contains_key(&self.stored(key))
    }

    fn find_in_head(&self, key: &str) -> Found {
        Found {
            records: self.head.get(&self.stored(key)).cloned().unwrap_or_default(),
            ..Found::absent(self.index.head.map(|head| leakage_among(head.suspects)), 0)
        }
    }

    /// It unpacks and reads every block, so neither a failure nor the time shows which was wanted.
    fn find_in(
        &self,
        blocks: &Blocks,
        wanted: Vec<Wanted>,
        lookup: &Lookup,
    ) -> Result<Vec<Found>, Error> {
        let mut records: Vec<Option<Vec<String>>> = vec![None; wanted.len()];
        let mut by_key: HashMap<&str, Vec<&Wanted>> = HashMap::new();
        for one in &wanted {
            by_key.entry(&one.key).or_default().push(one);
        }
        let limit = lookup.max_download;
        let mut room = limit.saturating_mul(MAX_EXPANSION).saturating_add(MAX_BLOCK_BYTES as u64);
        let mut received = 0;
        for reply in &blocks.replies {
            for (prefix, range) in &reply.blocks {
                let block = Block::unpack(&reply.content[range.clone()]);
                let block = block.map_err(invalid(&reply.file))?;
                room =
                    room.checked_sub(block.bytes()).ok_or(SiteError::LookupTooLarge { limit })?;
                for entry in block.entries() {
                    received += u64::from(!self.head.contains_key(entry.key));
                    for one in by_key.get(entry.key).into_iter().flatten() {
                        if (prefix.first()..=prefix.last()).contains(&one.hash) {
                            let own = entry.records().map(str::to_owned);
                            records[one.place].get_or_insert_with(|| own.collect());
                        }
                    }
                }
            }
        }
        // The pages' figures leave the head's keys out, so they say nothing of one who ignores it.
        let has_figure = lookup.use_head || self.index.head.is_none();
        let leakage = has_figure.then(|| leakage_among(blocks.suspects.min(received)));
        let found = records.into_iter().map(|records| Found {
            records: records.unwrap_or_default(),
            ..Found::absent(leakage, blocks.prefix.bits)
        });
        Ok(found.collect())
    }
}

fn leakage_among(suspects: u64) -> f64 {
    1.0 / suspects.max(1) as f64
}
