//! Finds the files that keep changing, by comparing whole scans. The query that met such a file is
//! never consulted, so the log says nothing about its other files, or about who asked.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::Scan;

/// Changes at two scans that are further apart than this are ordinary updates.
const MAX_INTERVAL: Duration = Duration::from_secs(60);
/// Bounds the memory that a large update takes.
const MAX_CHANGED_FILES: usize = 4096;

/// What the last scan saw.
pub(super) struct LastScan {
    at: Instant,
    /// The [`Scan::identity`] of each file, sorted.
    identities: Vec<u64>,
    /// The files that were new or changed then.
    changed: HashSet<Box<str>>,
}

impl LastScan {
    /// Remembers `scan`, and adds a notice to it for each file that has changed twice running.
    pub fn after(previous: Option<Self>, scan: &mut Scan) -> Self {
        let mut identities: Vec<_> = (0..scan.listing.len()).map(|f| scan.identity(f)).collect();
        let mut changed = HashSet::new();
        if let Some(previous) = previous {
            let is_recent = previous.at.elapsed() < MAX_INTERVAL;
            for ((name, _), identity) in scan.listing.iter().zip(&identities) {
                if previous.identities.binary_search(identity).is_ok() {
                    continue;
                }
                if is_recent && previous.changed.contains(name) {
                    scan.notices.add(name, "keeps changing");
                }
                if changed.len() < MAX_CHANGED_FILES {
                    changed.insert(name.into());
                }
            }
        }
        identities.sort_unstable();
        Self { at: Instant::now(), identities, changed }
    }
}
