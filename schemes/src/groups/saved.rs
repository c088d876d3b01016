//! The sets of groups that a client has sent, as they are stored.
//!
//! An honest server never parts two members, so a client needs no memory to be safe from it. This
//! memory is for a server that removes members, regroups, or drops its groups.

use serde::{Deserialize, Serialize};

use crate::format::{Container, FormatError};
use crate::names::{Names, composed, is_within};

const SETS_FILE: Container = Container::new("saved sets", *b"LWPIRset", 1);
/// A server could otherwise make the state grow without end, by renaming members again and again.
const MAX_NAMES_OF_A_MEMBER: usize = 32;

/// A file or a bundle of a saved set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    /// The names that it has had, in composed form, with the newest last.
    names: Vec<String>,
    /// The names by which the user fetched it, or parts of it.
    wanted: Vec<String>,
    /// The user has asked to start afresh with this member.
    is_forgotten: bool,
}

impl Member {
    pub fn new(name: &str) -> Self {
        Self { names: vec![composed(name).into()], wanted: Vec::new(), is_forgotten: false }
    }

    /// Whether it is, or holds, the file or folder that has had the names `aliases`.
    pub fn holds(&self, aliases: &[String]) -> bool {
        self.names.iter().any(|name| aliases.iter().any(|alias| is_within(alias, name)))
    }

    /// Its sorted files in the catalog, under any name that it has had.
    pub fn files(&self, catalog: &Names) -> Vec<u32> {
        let mut files: Vec<u32> = self.names.iter().flat_map(|name| catalog.all(name)).collect();
        files.sort_unstable();
        files.dedup();
        files
    }

    /// Adds the name that it has been given, if all its known ones are gone.
    pub fn follow_rename(&mut self, catalog: &Names) {
        if let Some(now) = self.names.iter().rev().find_map(|name| catalog.new_name(name))
            && !self.names.contains(&now)
            && self.files(catalog).is_empty()
        {
            self.names.truncate(MAX_NAMES_OF_A_MEMBER - 1);
            self.names.push(now);
        }
    }

    pub fn want(&mut self, name: &str) {
        let name = composed(name).into_owned();
        if !self.wanted.contains(&name) {
            self.wanted.push(name);
        }
        self.is_forgotten = false;
    }

    /// A copy that the user has not fetched.
    pub fn as_decoy(&self) -> Self {
        Self { wanted: Vec::new(), ..self.clone() }
    }
}

/// The narrowest set of groups that was sent for some files. No member is ever dropped from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedSet {
    pub(super) members: Vec<Member>,
    /// How many members the user asked to hide among. It picks the set's tier.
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

    /// The leakage that the last fetch with this set reported.
    pub fn leakage(&self) -> f64 {
        self.leakage
    }
}

/// All the saved sets of a client, whatever their servers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedSets(pub(super) Vec<SavedSet>);

impl SavedSets {
    /// The longest stored form.
    pub const MAX_FILE_BYTES: usize = 1 << 30;

    /// Reads the stored form.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        let sets: Self = SETS_FILE.open::<_, { Self::MAX_FILE_BYTES }>(file)?;
        let is_consistent = |set: &SavedSet| set.leakage > 0.0 && set.leakage <= 1.0;
        match sets.0.iter().all(is_consistent) {
            true => Ok(sets),
            false => Err(FormatError::Damaged("a set has an impossible leakage".to_owned())),
        }
    }

    /// The stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        SETS_FILE.seal(self)
    }

    /// The sets, oldest first.
    pub fn sets(&self) -> &[SavedSet] {
        &self.0
    }

    /// The place of the set with which the user has fetched `name`, or another part of its bundle.
    pub fn fetched_with(&self, name: &str, catalog: &Names) -> Option<usize> {
        let aliases = catalog.with_former_names(name);
        let is_part = |wanted: &String| aliases.iter().any(|alias| is_within(wanted, alias));
        self.narrowest(|_, member| {
            !member.wanted.is_empty()
                && (member.holds(&aliases) || member.wanted.iter().any(is_part))
        })
    }

    /// The place of a set that was sent for other files, holds `name` too, and is for as wide a
    /// tier as `needed`. Its members are all asked for alike.
    pub fn shared_with(&self, name: &str, catalog: &Names, needed: u64) -> Option<usize> {
        let (aliases, groups) = (catalog.with_former_names(name), &catalog.catalog().groups);
        let tier = |needed| groups.as_ref().map_or(needed, |groups| groups.tier_for(needed) as u64);
        // A name that just happens to be on an unrelated server comes without the others.
        let is_this_collection = |set: &SavedSet| {
            let is_there =
                |name: &String| !catalog.all(name).is_empty() || catalog.new_name(name).is_some();
            set.members.iter().filter(|member| member.names.iter().any(is_there)).nth(1).is_some()
        };
        self.narrowest(|set, member| {
            member.holds(&aliases)
                && !member.is_forgotten
                && tier(set.needed) == tier(needed)
                && is_this_collection(set)
        })
    }

    fn narrowest(&self, has: impl Fn(&SavedSet, &Member) -> bool) -> Option<usize> {
        let matches =
            |place: &usize| self.0[*place].members.iter().any(|m| has(&self.0[*place], m));
        (0..self.0.len()).filter(matches).min_by_key(|&place| self.0[place].members.len())
    }

    /// Forgets that the user fetched `name`, or anything below it if it is a folder. Returns the
    /// names that were forgotten.
    pub fn forget(&mut self, name: &str) -> Vec<String> {
        let (name, mut forgotten) = (composed(name).into_owned(), Vec::new());
        for member in self.0.iter_mut().flat_map(|set| &mut set.members) {
            // The user may know a renamed member by any of its names.
            let is_named = member.names.iter().any(|own| is_within(own, &name));
            let before = forgotten.len();
            forgotten.extend(member.wanted.extract_if(.., |w| is_named || is_within(w, &name)));
            member.is_forgotten |=
                member.wanted.is_empty() && (is_named || forgotten.len() > before);
        }
        self.drop_unwanted();
        forgotten
    }

    pub(super) fn drop_unwanted(&mut self) {
        self.0.retain(|set| set.wanted().next().is_some());
    }
}
