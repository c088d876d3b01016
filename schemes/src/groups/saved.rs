//! A saved set as a user is shown it. Version 1 of the saved sets was a list of these in one file.

use serde::{Deserialize, Serialize};

use crate::format::{Container, FormatError};

const VERSION_1: Container = Container::new("saved sets", *b"LWPIRset", 1);

/// A file or a bundle of a saved set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SavedMember {
    /// The names that it has had, in composed form, with the newest last.
    pub names: Vec<String>,
    /// The names by which the user fetched it, or parts of it.
    pub wanted: Vec<String>,
    /// The user has asked to start afresh with this member.
    pub is_forgotten: bool,
}

/// The narrowest set of groups that was sent for some files. No member is ever dropped from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedSet {
    pub(super) members: Vec<SavedMember>,
    /// How many members the user asked to hide among.
    pub(super) needed: u64,
    pub(super) leakage: f64,
}

impl SavedSet {
    /// The files and folders that the user fetched with this set.
    pub fn wanted(&self) -> impl Iterator<Item = &str> {
        self.members.iter().flat_map(|member| &member.wanted).map(String::as_str)
    }

    /// The newest name of each member. That of a bundle ends in a slash.
    pub fn members(&self) -> impl ExactSizeIterator<Item = &str> {
        self.members.iter().map(|member| member.names.last().map_or("", String::as_str))
    }

    /// The leakage that the queries for the wanted files have caused so far.
    pub fn leakage(&self) -> f64 {
        self.leakage
    }
}

pub(super) fn read_version_1(file: &[u8]) -> Result<Vec<SavedSet>, FormatError> {
    let sets: Vec<SavedSet> = VERSION_1.open::<_, { super::Memory::MAX_BYTES }>(file)?;
    match sets.iter().all(|set| set.leakage > 0.0 && set.leakage <= 1.0) {
        true => Ok(sets),
        false => Err(FormatError::Damaged("a set has an impossible leakage".to_owned())),
    }
}
