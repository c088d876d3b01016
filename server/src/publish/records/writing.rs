//! From a plan to the files of a site.
//!
//! Where a file starts and ends depends only on the keys below it. So a changed record changes one
//! small file, and the pages above that.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use lwpir_planner::internal::groups::records::{Demand, Key, Plan};
use lwpir_protocol::internal::site::SiteFile;
use lwpir_protocol::internal::site::records::{
    Group, Head, Kind, MAX_BLOCK_BYTES, Node, Packer, sha256, write_entry,
};

use super::head::HeadKeys;
use super::sorting::{BIN_BITS, Sorted};
use crate::Error;
use crate::publish::site::Site;

/// Neighbouring groups share a file up to this size. Larger files would make an update dearer, and
/// smaller ones would be too many for some hosts.
const FILE_BYTES: usize = 64 << 10;
/// No group adds more to its page, with the split above it.
const PAGE_BYTES_OF_A_GROUP: usize = 32;
/// The index ends at this depth. It is short because every command gets it.
const INDEX_DEPTH: u8 = 6;
const PAGE_DEPTH: u8 = 8;
/// Bytes that do not compress grow a little when they are packed.
const MAX_UNPACKED_BYTES: usize = MAX_BLOCK_BYTES - MAX_BLOCK_BYTES / 256;

/// Refuses a plan with a group that no client would take, before anything is written.
pub(super) fn require_small_groups(plan: &Plan, mut keys: &[Key]) -> Result<(), Error> {
    for group in plan.groups() {
        let own = keys.split_off(..group.keys).expect("the plan is of these keys");
        let bytes: u64 = own.iter().map(|key| u64::from(key.bytes)).sum();
        if bytes > MAX_UNPACKED_BYTES as u64 {
            return Err(Error::Settings(format!(
                "a group of {} keys would take {bytes} bytes, above the limit of \
                 {MAX_UNPACKED_BYTES}. Smaller records or a higher --leakage make groups smaller, \
                 as does --new-head if other keys have become popular",
                own.len()
            )));
        }
    }
    Ok(())
}

pub(super) struct Writer<'a> {
    site: &'a Site,
    sorted: &'a Sorted,
    head: &'a HeadKeys,
    progress: &'a (dyn Fn(u64, u64) + Sync),
    done_keys: AtomicU64,
    has_failed: AtomicBool,
    gathered: Mutex<Gathered>,
}

#[derive(Default)]
struct Gathered {
    files: HashSet<SiteFile>,
    /// The entry of each key of the head.
    head: BTreeMap<Vec<u8>, Vec<u8>>,
    head_records: u64,
    unpacked_bytes: u64,
    packed_bytes: u64,
}

pub(super) struct Written {
    pub tree: Node,
    pub head: Option<Head>,
    pub head_records: u64,
    /// All that the index leads to.
    pub files: HashSet<SiteFile>,
    /// The size of the blocks, over their size unpacked.
    pub packed_share: f64,
}

/// Where a node stands in the whole plan.
#[derive(Clone, Copy)]
struct Place {
    depth: u8,
    /// The first of its bins. Below their depth, it is the bin that holds the node.
    first_bin: usize,
    first_key: usize,
    total_keys: usize,
}

/// A node whose page has not been written yet.
struct Part {
    node: Node,
    /// The blocks of its groups. A part holds either groups or links, and never both.
    blocks: Vec<Vec<u8>>,
}

impl Part {
    fn file_bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.len() + PAGE_BYTES_OF_A_GROUP).sum()
    }
}

impl<'a> Writer<'a> {
    pub fn new(
        site: &'a Site,
        sorted: &'a Sorted,
        head: &'a HeadKeys,
        progress: &'a (dyn Fn(u64, u64) + Sync),
    ) -> Self {
        Self {
            site,
            sorted,
            head,
            progress,
            done_keys: AtomicU64::new(0),
            has_failed: AtomicBool::new(false),
            gathered: Mutex::default(),
        }
    }

    /// Writes every file but the index.
    pub fn write(self, plan: &Plan, head_demand: Demand) -> Result<Written, Error> {
        let top = Place { depth: 0, first_bin: 0, first_key: 0, total_keys: plan.keys };
        let part = self.write_from(plan, top)?.expect("only another part's failure stops one");
        let tree = self.without_groups(part)?;
        let head = self.write_head(head_demand)?;
        let gathered = std::mem::take(&mut *self.gathered());
        Ok(Written {
            tree,
            head,
            head_records: gathered.head_records,
            files: gathered.files,
            packed_share: gathered.packed_bytes as f64 / gathered.unpacked_bytes as f64,
        })
    }

    /// Works on the bins side by side. It gives `None` if it stopped because another part failed.
    fn write_from(&self, plan: &Plan, place: Place) -> Result<Option<Part>, Error> {
        if self.has_failed.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let bins = 1 << (BIN_BITS - place.depth);
        let result = match &plan.halves {
            Some(halves) if bins > 1 => {
                let low = Place { depth: place.depth + 1, ..place };
                let high = Place {
                    first_bin: low.first_bin + bins / 2,
                    first_key: low.first_key + halves[0].keys,
                    ..low
                };
                let (low, high) = rayon::join(
                    || self.write_from(&halves[0], low),
                    || self.write_from(&halves[1], high),
                );
                low?.zip(high?).map(|(low, high)| self.join(plan, place.depth, low, high))
            }
            _ => Some(self.write_bins(plan, place, bins)),
        };
        result.transpose().inspect_err(|_| self.has_failed.store(true, Ordering::Relaxed))
    }

    fn write_bins(&self, plan: &Plan, place: Place, bins: usize) -> Result<Part, Error> {
        let blocks = self.pack_groups(plan, place, bins)?;
        let part = self.assemble(plan, place.depth, &mut blocks.into_iter())?;
        let done = self.done_keys.fetch_add(plan.keys as u64, Ordering::Relaxed);
        (self.progress)(done + plan.keys as u64, place.total_keys as u64);
        Ok(part)
    }

    /// The block of each group of `plan`. It also copies the head's entries.
    fn pack_groups(&self, plan: &Plan, place: Place, bins: usize) -> Result<Vec<Vec<u8>>, Error> {
        let mut packer = Packer::default();
        let mut blocks = Vec::new();
        let mut entries = Vec::new();
        let mut sizes = plan.groups().map(|group| group.keys);
        let mut next_key = place.first_key;
        let mut group_end = next_key + sizes.next().unwrap_or(0);
        let mut unpacked_bytes = 0;
        self.sorted.visit(place.first_bin..place.first_bin + bins, |items| {
            if items.record_count() == 0 {
                return Ok(());
            }
            let start = entries.len();
            items.write_entry(&mut entries);
            if self.head.places.binary_search(&next_key).is_ok() {
                let mut gathered = self.gathered();
                gathered.head.insert(items.key().to_vec(), entries[start..].to_vec());
                gathered.head_records += items.record_count() as u64;
            }
            next_key += 1;
            if next_key == group_end {
                unpacked_bytes += entries.len() as u64;
                blocks.push(packer.pack(&entries));
                entries.clear();
                group_end += sizes.next().unwrap_or(0);
            }
            Ok(())
        })?;
        let mut gathered = self.gathered();
        gathered.unpacked_bytes += unpacked_bytes;
        gathered.packed_bytes += blocks.iter().map(|block| block.len() as u64).sum::<u64>();
        Ok(blocks)
    }

    fn assemble(
        &self,
        plan: &Plan,
        depth: u8,
        blocks: &mut impl Iterator<Item = Vec<u8>>,
    ) -> Result<Part, Error> {
        let Some(halves) = &plan.halves else {
            let block = blocks.next().expect("every group has been packed");
            let kind = Kind::Group(Group::of(&block));
            return Ok(Part {
                node: Node { suspects: plan.demand.suspects(), kind },
                blocks: vec![block],
            });
        };
        let low = self.assemble(&halves[0], depth + 1, blocks)?;
        let high = self.assemble(&halves[1], depth + 1, blocks)?;
        self.join(plan, depth, low, high)
    }

    fn join(&self, plan: &Plan, depth: u8, mut low: Part, high: Part) -> Result<Part, Error> {
        let suspects = plan.demand.suspects();
        let hold_groups = !low.blocks.is_empty() && !high.blocks.is_empty();
        if hold_groups && low.file_bytes() + high.file_bytes() <= FILE_BYTES {
            low.blocks.extend(high.blocks);
            let kind = Kind::Split(Box::new([low.node, high.node]));
            return Ok(Part { node: Node { suspects, kind }, blocks: low.blocks });
        }
        let kind = Kind::Split(Box::new([self.without_groups(low)?, self.without_groups(high)?]));
        let mut part = Part { node: Node { suspects, kind }, blocks: Vec::new() };
        if depth % PAGE_DEPTH == INDEX_DEPTH {
            part.node = self.write_page(&part)?;
        }
        Ok(part)
    }

    /// The node of `part`, or a link to its file if it holds groups.
    fn without_groups(&self, part: Part) -> Result<Node, Error> {
        if part.blocks.is_empty() { Ok(part.node) } else { self.write_page(&part) }
    }

    fn write_page(&self, part: &Part) -> Result<Node, Error> {
        let (link, mut content) = part.node.to_page();
        part.blocks.iter().for_each(|block| content.extend_from_slice(block));
        self.add(link.file, &content)?;
        Ok(Node { suspects: part.node.suspects, kind: Kind::Link(link) })
    }

    fn write_head(&self, demand: Demand) -> Result<Option<Head>, Error> {
        let mut entries = std::mem::take(&mut self.gathered().head);
        for key in &self.head.kept {
            let entry = entries.entry(key.clone()).or_default();
            if entry.is_empty() {
                write_entry(key, std::iter::empty(), entry);
            }
        }
        let entries = Vec::from_iter(entries.into_values().flatten());
        if entries.is_empty() {
            return Ok(None);
        } else if entries.len() > MAX_UNPACKED_BYTES {
            return Err(Error::Settings(format!(
                "the head's records have grown to {} bytes, above the limit of \
                 {MAX_UNPACKED_BYTES}; pass --new-head",
                entries.len()
            )));
        }
        let block = Packer::default().pack(&entries);
        let file = SiteFile { hash: sha256(&block), bytes: block.len() as u64 };
        self.add(file, &block)?;
        Ok(Some(Head { file, suspects: demand.suspects() }))
    }

    fn add(&self, file: SiteFile, content: &[u8]) -> Result<(), Error> {
        self.gathered().files.insert(file);
        self.site.add_as(file, content)
    }

    fn gathered(&self) -> MutexGuard<'_, Gathered> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
