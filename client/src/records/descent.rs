//! Going down a site's tree to the final node, which is the only step that reads a key's hash, and
//! getting all that is below that node.

use std::ops::Range;
use std::sync::Arc;

use lwpir_protocol::internal::site::SiteFile;
use lwpir_protocol::internal::site::records::{
    Group, Head, KeyHash, Kind, Link, Node, keeps, sha256,
};

use super::pages::KeptPages;
use super::{Lookup, invalid};
use crate::transport::{RecordSession, RecordSite};
use crate::{Error, SiteError};

/// A lookup may get so many whole files, and one more for each KiB that it may download.
const FEWEST_FILES: u64 = 16;

/// The node at which a lookup stops. The host learns this much, and no more.
pub(super) struct FinalNode {
    node: Node,
    prefix: Prefix,
    /// The file of the node's page, and where the node's first block is in it.
    blocks_at: Option<(SiteFile, u64)>,
}

/// The first bits of some hashes.
#[derive(Clone, Copy)]
pub(super) struct Prefix {
    /// The lowest of those hashes.
    first: u64,
    pub bits: u8,
}

impl Prefix {
    fn half(self, half: usize) -> Self {
        Self { first: self.first | (half as u64) << (63 - self.bits), bits: self.bits + 1 }
    }

    pub fn first(self) -> KeyHash {
        KeyHash(self.first)
    }

    pub fn last(self) -> KeyHash {
        KeyHash(self.first | u64::MAX >> self.bits)
    }
}

/// All blocks below a final node. Each has passed its hash.
pub(super) struct Blocks {
    pub prefix: Prefix,
    pub suspects: u64,
    pub replies: Vec<Downloaded>,
}

pub(super) struct Downloaded {
    pub file: SiteFile,
    pub content: Vec<u8>,
    /// The keys of each block, and where it is in `content`.
    pub blocks: Vec<(Prefix, Range<usize>)>,
}

/// The groups and links at and below a node, within its page and in their order.
#[derive(Default)]
struct Leaves {
    groups: Vec<(Prefix, Group)>,
    links: Vec<FarNode>,
}

struct FarNode {
    prefix: Prefix,
    suspects: u64,
    link: Link,
}

impl Leaves {
    fn of(node: &Node, prefix: Prefix) -> Self {
        let mut leaves = Self::default();
        leaves.add(node, prefix);
        leaves
    }

    fn add(&mut self, node: &Node, prefix: Prefix) {
        match node.kind {
            Kind::Split(ref halves) => {
                self.add(&halves[0], prefix.half(0));
                self.add(&halves[1], prefix.half(1));
            }
            Kind::Group(group) => self.groups.push((prefix, group)),
            Kind::Link(link) => self.links.push(FarNode { prefix, suspects: node.suspects, link }),
        }
    }

    /// Where the groups' blocks are in `content`, from `start` on, if all have their hashes.
    fn find_blocks(&self, content: &[u8], mut start: usize) -> Option<Vec<(Prefix, Range<usize>)>> {
        let mut blocks = Vec::new();
        for &(prefix, group) in &self.groups {
            let end = start + group.bytes as usize;
            if Group::of(content.get(start..end)?) != group {
                return None;
            }
            blocks.push((prefix, start..end));
            start = end;
        }
        Some(blocks)
    }
}

pub(super) struct Descent<'a, 'b> {
    pub site: &'a RecordSite,
    pub session: &'a mut RecordSession<'b>,
    pub pages: &'a KeptPages,
    pub lookup: &'a Lookup,
}

impl Descent<'_, '_> {
    pub async fn head(&mut self, head: Head) -> Result<Arc<[u8]>, Error> {
        self.kept_or_read(&head.file, None, |block| sha256(block) == head.file.hash).await
    }

    /// Each request depends only on bits of `hash` that the final node has too.
    pub async fn final_node(&mut self, top: &Node, hash: KeyHash) -> Result<FinalNode, Error> {
        let mut node = top.clone();
        let mut prefix = Prefix { first: 0, bits: 0 };
        let mut blocks_at = None;
        // The site's counts may be lies, so this bound must not rest on them.
        while prefix.bits < self.lookup.max_bits {
            match node.kind {
                Kind::Link(link) => {
                    let range = Some(0..link.page_bytes);
                    let page =
                        self.kept_or_read(&link.file, range, |page| link.names(page)).await?;
                    let top = link.open(&page, prefix.bits, node.suspects);
                    node = top.map_err(invalid(&link.file))?;
                    blocks_at = Some((link.file, link.page_bytes));
                }
                // If the key's own half were enough, to stop here would show that it is the other.
                Kind::Split(halves)
                    if halves.iter().all(|half| keeps(half.suspects, self.lookup.leakage)) =>
                {
                    let [low, high] = *halves;
                    let half = hash.half_at(prefix.bits);
                    prefix = prefix.half(half);
                    let skipped = if half == 1 { low.block_bytes() } else { 0 };
                    blocks_at = blocks_at.map(|(file, start)| (file, start + skipped));
                    node = if half == 1 { high } else { low };
                }
                _ => break,
            }
        }
        Ok(FinalNode { node, prefix, blocks_at })
    }

    /// It is not told the key, so all keys of the node make the same requests and fail alike.
    pub async fn blocks_below(&mut self, last: FinalNode) -> Result<Blocks, Error> {
        let FinalNode { node, prefix, blocks_at } = last;
        let limit = self.lookup.max_download;
        if node.size() > limit {
            return Err(SiteError::LookupTooLarge { limit }.into());
        }
        let leaves = Leaves::of(&node, prefix);
        let mut replies = Vec::new();
        if let Some((file, start)) = blocks_at.filter(|_| !leaves.groups.is_empty()) {
            let mut blocks = None;
            let range = Some(start..start + node.block_bytes());
            let content = self.session.read(&file, range, |content| {
                blocks = leaves.find_blocks(content, 0);
                blocks.is_some()
            });
            let content = content.await?;
            replies.push(Downloaded { file, content, blocks: blocks.unwrap_or_default() });
        }
        let mut waiting = Vec::from_iter(leaves.links.into_iter().rev());
        let mut files_left = FEWEST_FILES + (limit >> 10);
        while let Some(far) = waiting.pop() {
            files_left = files_left.checked_sub(1).ok_or(SiteError::LookupTooLarge { limit })?;
            let (reply, links) = self.whole_file(far).await?;
            replies.push(reply);
            waiting.extend(links.into_iter().rev());
        }
        Ok(Blocks { prefix, suspects: node.suspects, replies })
    }

    async fn whole_file(&mut self, far: FarNode) -> Result<(Downloaded, Vec<FarNode>), Error> {
        let FarNode { prefix, suspects, link } = far;
        let file = link.file;
        let page_bytes = link.page_bytes as usize;
        let content = self.session.read(&file, None, |content| link.names(&content[..page_bytes]));
        let content = content.await?;
        let top = link.open(&content[..page_bytes], prefix.bits, suspects);
        let leaves = Leaves::of(&top.map_err(invalid(&file))?, prefix);
        let blocks = leaves.find_blocks(&content, page_bytes);
        let blocks = blocks.ok_or_else(|| SiteError::DamagedFile(file.path()))?;
        Ok((Downloaded { file, content, blocks }, leaves.links))
    }

    async fn kept_or_read(
        &mut self,
        file: &SiteFile,
        range: Option<Range<u64>>,
        is_right: impl Fn(&[u8]) -> bool,
    ) -> Result<Arc<[u8]>, Error> {
        let id = self.site.id_of_page(file);
        let bytes = range.as_ref().map_or(file.bytes, |range| range.end);
        if let Some(page) = self.pages.get(id, bytes).await.filter(|page| is_right(page)) {
            return Ok(page);
        }
        let page = Arc::from(self.session.read(file, range, is_right).await?);
        self.pages.put(id, Arc::clone(&page)).await;
        Ok(page)
    }
}
