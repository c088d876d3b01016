//! What a catalog says of needs: enough to check limits and kept copies before a query.

use serde::{Deserialize, Serialize};

use super::list::MAX_LIST_BYTES;
use crate::Listing;

/// Whose needs a stretch of an answer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Needer {
    /// One group's, but for the common files.
    Group(u32),
    /// Those of half of the groups or more: the *common* files.
    MostGroups,
}

impl Needer {
    /// All of a catalog that has so many groups, in the order of their [places](Self::place).
    pub fn all(group_count: u32) -> impl Iterator<Item = Self> {
        [Self::MostGroups].into_iter().chain((0..group_count).map(Self::Group))
    }

    /// Where it stands in a catalog's lists.
    pub fn place(self) -> usize {
        match self {
            Self::MostGroups => 0,
            Self::Group(group) => group as usize + 1,
        }
    }
}

/// The needs of one [`Needer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// It changes when the list or any of the files does.
    pub version: [u8; 8],
    /// The length of the list of who needs what.
    pub list_bytes: u32,
    /// How many files come after the list.
    pub files: u32,
    /// Their size together.
    pub bytes: u64,
    /// The size of the largest.
    pub largest: u64,
}

/// The needs of a whole catalog.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summaries {
    /// For each file, whether it is wanted only as a need.
    pub parts: Vec<bool>,
    /// For each [`Needer`]. One that needs nothing has none.
    pub by_needer: Vec<Option<Summary>>,
}

impl Summaries {
    /// The summary of `needer`, unless it needs nothing.
    pub fn of(&self, needer: Needer) -> Option<Summary> {
        self.by_needer[needer.place()]
    }

    /// Whether a server with these files and so many groups could have published them.
    pub(crate) fn fit(&self, listing: &Listing, group_count: u32) -> bool {
        self.parts.len() == listing.len() as usize
            && self.by_needer.len() == group_count as usize + 1
            && self.by_needer.iter().flatten().all(|summary| summary.is_possible(listing))
    }
}

impl Summary {
    fn is_possible(&self, listing: &Listing) -> bool {
        (1..=MAX_LIST_BYTES).contains(&(self.list_bytes as usize))
            && self.files <= listing.len()
            && self.largest <= self.bytes
    }
}
