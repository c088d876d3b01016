//! The members of a catalog. A member is a bundle, or a file that is in no bundle.

use std::ops::Range;

use super::Groups;
use crate::Catalog;
use crate::names::{Names, is_folder};

/// A member that the catalog has, named by its first file.
pub(super) type Present = u32;

/// A member that a user may want.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Member {
    Present(Present),
    /// Only the saved sets have it, and this is its newest name there.
    Gone(String),
}

impl Member {
    pub fn present(&self) -> Option<Present> {
        match self {
            Self::Present(member) => Some(*member),
            Self::Gone(_) => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Members<'a> {
    pub names: &'a Names,
}

impl<'a> Members<'a> {
    pub fn catalog(self) -> &'a Catalog {
        self.names.catalog()
    }

    pub fn groups(self) -> Option<&'a Groups> {
        self.catalog().groups.as_ref()
    }

    /// The name of the member that holds the file or folder `name`.
    pub fn holder_of(self, name: &str) -> &str {
        self.groups().map_or(name, |groups| groups.member_of(name))
    }

    pub fn name(self, member: Present) -> &'a str {
        self.holder_of(self.catalog().files.name(member))
    }

    pub fn files(self, member: Present) -> Range<u32> {
        let name = self.name(member);
        if is_folder(name) { self.catalog().files.below(name) } else { member..member + 1 }
    }

    /// Whether any of its files is wanted for itself, and not only as a need.
    pub fn is_task(self, member: Present) -> bool {
        self.files(member).any(|file| !self.catalog().is_part(file))
    }

    /// The sorted members that hold the sorted `files`.
    pub fn holding(self, files: &[u32]) -> Vec<Present> {
        let by_member = files.chunk_by(|&a, &b| self.name(a) == self.name(b));
        by_member.map(|files| self.files(files[0]).start).collect()
    }

    /// The sorted members of `sets`, which are published sets of `tier`.
    pub fn of_sets(self, groups: &Groups, tier: usize, sets: &[u32]) -> Vec<Present> {
        self.holding(&groups.files_of_all(&groups.groups_in(tier, sets)))
    }
}
