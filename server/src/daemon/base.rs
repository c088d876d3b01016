//! The base of a catalog: an earlier one, from which a returning client needs only the changes.

use bytes::Bytes;
use lwpir_protocol::internal::{PackedCatalog, Version};

use crate::Config;
use crate::answer::AnswerContext;
use crate::cache::{Hashed, Key};
use crate::config::location_id;
use crate::snapshot::Snapshot;

/// A smaller base saves a client less than its handshake costs, so it is not kept over a restart.
const MIN_STORED_BYTES: usize = 4 << 10;

/// A catalog of protocol 2, as a base and the changes since.
#[derive(Clone)]
pub(crate) struct SinceBase {
    pub base: PackedCatalog,
    pub base_hash: [u8; 32],
    pub changes: Bytes,
}

/// `snapshot` as changes to the base of `previous`, or `None` if it is a base itself. With no
/// `previous`, the base comes from the answer cache, which outlasts a restart and which replicas on a
/// bucket share. It blocks.
pub(super) fn since_base(
    snapshot: &Snapshot,
    previous: Option<&Snapshot>,
    context: &AnswerContext,
    config: &Config,
) -> Option<SinceBase> {
    let catalog = snapshot.packed(Version::Two);
    let cache = context.encoder.cache();
    let key = Key::of_catalog_base(&location_id(&config.collection), config.groups.is_some());
    let is_stored = catalog.0.len() >= MIN_STORED_BYTES;
    let base = match previous {
        Some(previous) if previous.version(Version::Two) == snapshot.version(Version::Two) => {
            return previous.since_base.clone();
        }
        Some(Snapshot { since_base: Some(earlier), .. }) => Some(earlier.base.clone()),
        Some(previous) => Some(previous.packed(Version::Two).clone()),
        None if is_stored => cache.get(key).map(|entry| PackedCatalog(entry.bytes)),
        None => None,
    };
    if let Some(base) = base {
        if base.0 == catalog.0 {
            return None;
        } else if let Some(changes) = catalog.changes_since(&base) {
            return Some(SinceBase { base_hash: base.hash(), base, changes });
        }
    }
    if is_stored {
        context.encoder.keep(key, &Hashed::new(catalog.0.clone()));
    }
    None
}
