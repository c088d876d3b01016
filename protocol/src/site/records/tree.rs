//! The tree of groups, and the pages that it is cut into.

use lwpir_schemes::FormatError;

use super::fields::{Fields, NUMBER_LIMIT, damaged, write_number};
use super::{MAX_BLOCK_BYTES, MAX_DEPTH, MAX_FILE_BYTES, MAX_PAGE_BYTES, sha256};
use crate::site::SiteFile;

const SPLIT: u8 = 0;
const GROUP: u8 = 1;
const LINK: u8 = 2;

/// All keys whose hashes start with the same bits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Their demand over that of the most wanted one, rounded down. The head's keys are left out.
    pub suspects: u64,
    /// Where they are.
    pub kind: Kind,
}

/// Where the keys of a [`Node`] are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// In two halves, by their next bit.
    Split(Box<[Node; 2]>),
    /// In one block of this page's file.
    Group(Group),
    /// Below another page.
    Link(Link),
}

/// Names a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group {
    /// The block's length.
    pub bytes: u64,
    /// The start of its SHA-256.
    pub hash: [u8; 16],
}

/// Names a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The file that starts with the page. Its hash is the SHA-256 of the page alone.
    pub file: SiteFile,
    /// The page's length.
    pub page_bytes: u64,
    /// The lengths of all further files that the page leads to.
    pub bytes_beyond: u64,
}

impl Group {
    /// The group that holds `block`.
    pub fn of(block: &[u8]) -> Self {
        let hash = *sha256(block).first_chunk().expect("a hash has 32 bytes");
        Self { bytes: block.len() as u64, hash }
    }
}

impl Link {
    /// Whether `page` is the one that this names.
    pub fn names(&self, page: &[u8]) -> bool {
        page.len() as u64 == self.page_bytes && sha256(page) == self.file.hash
    }

    /// The top of `page`, which this names from a node at `depth` with so many `suspects`.
    pub fn open(&self, page: &[u8], depth: u8, suspects: u64) -> Result<Node, FormatError> {
        let mut fields = Fields(page);
        let top = Node::read(&mut fields, depth)?;
        fields.end()?;
        // A chain of links would cost requests, and never reach the limit on depth.
        if matches!(top.kind, Kind::Link(_)) {
            return Err(damaged("its page is only a link"));
        }
        // A client has checked its limit on a download by what the link says.
        let is_as_linked = top.suspects == suspects
            && self.page_bytes + top.block_bytes() == self.file.bytes
            && top.size() - top.block_bytes() == self.bytes_beyond;
        if !is_as_linked {
            return Err(damaged("its page has other figures than the link to it"));
        }
        Ok(top)
    }
}

impl Node {
    /// Makes this the top of a page. Returns a link to stand in its place, and the page.
    pub fn to_page(&self) -> (Link, Vec<u8>) {
        let mut page = Vec::new();
        self.write(&mut page);
        let page_bytes = page.len() as u64;
        let file = SiteFile { hash: sha256(&page), bytes: page_bytes + self.block_bytes() };
        (Link { file, page_bytes, bytes_beyond: self.size() - self.block_bytes() }, page)
    }

    /// All that a client downloads if it stops here.
    pub fn size(&self) -> u64 {
        match &self.kind {
            Kind::Split(halves) => halves[0].size().saturating_add(halves[1].size()),
            Kind::Group(group) => group.bytes,
            Kind::Link(link) => link.file.bytes + link.bytes_beyond,
        }
    }

    /// The part of its size that is in this page's own file.
    pub fn block_bytes(&self) -> u64 {
        match &self.kind {
            Kind::Split(halves) => halves[0].block_bytes() + halves[1].block_bytes(),
            Kind::Group(group) => group.bytes,
            Kind::Link(_) => 0,
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.push(match self.kind {
            Kind::Split(_) => SPLIT,
            Kind::Group(_) => GROUP,
            Kind::Link(_) => LINK,
        });
        write_number(self.suspects, out);
        match &self.kind {
            Kind::Split(halves) => halves.iter().for_each(|half| half.write(out)),
            Kind::Group(group) => {
                write_number(group.bytes, out);
                out.extend(group.hash);
            }
            Kind::Link(link) => {
                write_number(link.page_bytes, out);
                write_number(link.file.bytes, out);
                write_number(link.bytes_beyond, out);
                out.extend(link.file.hash);
            }
        }
    }

    /// Reads the top of a page.
    pub(super) fn read(fields: &mut Fields<'_>, depth: u8) -> Result<Self, FormatError> {
        let top = Self::read_nested(fields, depth)?;
        if top.size() >= NUMBER_LIMIT {
            return Err(damaged("a size is too large"));
        }
        Ok(top)
    }

    fn read_nested(fields: &mut Fields<'_>, depth: u8) -> Result<Self, FormatError> {
        if depth > MAX_DEPTH {
            return Err(damaged(format!("its tree is deeper than {MAX_DEPTH}")));
        }
        let [kind] = fields.array()?;
        let suspects = fields.number()?;
        let kind = match kind {
            SPLIT => Kind::Split(Box::new([
                Self::read_nested(fields, depth + 1)?,
                Self::read_nested(fields, depth + 1)?,
            ])),
            GROUP => {
                let bytes = fields.length("a block", MAX_BLOCK_BYTES)?;
                Kind::Group(Group { bytes, hash: fields.array()? })
            }
            LINK => Kind::Link(read_link(fields)?),
            _ => return Err(damaged("a node is of an unknown kind")),
        };
        Ok(Self { suspects, kind })
    }
}

fn read_link(fields: &mut Fields<'_>) -> Result<Link, FormatError> {
    let page_bytes = fields.length("a page", MAX_PAGE_BYTES)?;
    let bytes = fields.length("a file", MAX_FILE_BYTES)?;
    let bytes_beyond = fields.number()?;
    if page_bytes > bytes {
        return Err(damaged("a page is longer than its file"));
    }
    Ok(Link { file: SiteFile { hash: fields.array()?, bytes }, page_bytes, bytes_beyond })
}
