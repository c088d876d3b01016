//! What a client remembers of its queries for groups, as rows of a [`Table`].
//!
//! There are two sorts of row. A [`SentSet`] holds only what the server has seen, and decides what
//! is sent later. A [`Fetched`] holds what the user wanted, and decides the printed leakage.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::table::{Table, TableError};
use crate::format::{self, FormatError};
use crate::names::{composed, folders_above, is_folder, is_within, overlaps};

/// The number that the next set gets.
const NEXT_SET: &str = "next";
/// How many queries there have been.
const QUERIES: &str = "queries";
/// Followed by a set's number: the [`SentSet`].
const SET: &str = "set/";
/// Followed by a name: the numbers of the sets that have a member of that name.
const MEMBER: &str = "member/";
/// Followed by a name that the user typed: its [`Fetched`].
const FETCHED: &str = "fetched/";
/// Followed by a name that the user typed: the hashes of the members that its refusals ruled out.
const REFUSED: &str = "refused/";

pub(super) type SetNumber = u64;

/// The members that would all have sent one query, whichever of them was wanted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SentSet {
    pub members: Vec<SentMember>,
    /// How many members the user asked to hide among.
    pub needed: u64,
    /// The server that saw it. A set from version 1 does not say.
    pub server: Option<[u8; 32]>,
}

/// A file or a bundle of a [`SentSet`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SentMember {
    /// The names that it has had, in composed form, with the newest last.
    pub names: Vec<String>,
    /// The user has asked to start afresh with this member.
    pub is_forgotten: bool,
}

/// What the queries for one name have told the server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Fetched {
    /// Only a member of all of these can be the wanted one. With none, the name was not hidden.
    pub sets: Vec<SetNumber>,
    /// No later fetch reports less.
    pub leakage: f64,
}

/// The saved sets of a client, whatever their servers.
pub struct Memory(Box<dyn Table>);

impl Default for Memory {
    fn default() -> Self {
        Self::new(BTreeMap::new())
    }
}

impl Memory {
    /// The longest row, and the longest file of version 1.
    pub const MAX_BYTES: usize = 1 << 30;

    /// The memory that `table` holds.
    pub fn new(table: impl Table + 'static) -> Self {
        Self(Box::new(table))
    }

    /// Makes the changes so far lasting.
    pub fn commit(&mut self) -> Result<(), TableError> {
        self.0.commit()
    }

    /// Notes that `name` is about to be asked for with no decoys.
    pub fn note_unhidden(&mut self, name: &str) -> Result<(), TableError> {
        // Asking for everything points at nothing.
        if name == "/" {
            return Ok(());
        }
        let name = composed(name);
        let sets = self.fetched(&name)?.map_or(Vec::new(), |fetched| fetched.sets);
        self.put_fetched(&name, &Fetched { sets, leakage: 1.0 })
    }

    /// The sorted names that the user has fetched: `name` itself, or all below it if it is a folder.
    pub fn fetched_within(&self, name: &str) -> Result<Vec<String>, TableError> {
        self.names_within(FETCHED, &composed(name))
    }

    /// Forgets that the user fetched `name`, or anything below it if it is a folder. Returns the
    /// names that were forgotten, or `None` if nothing was remembered of that name.
    pub fn forget(&mut self, name: &str) -> Result<Option<Vec<String>>, TableError> {
        let name = composed(name).into_owned();
        let mut sets = BTreeMap::new();
        for number in self.sets_naming(&name)? {
            sets.extend(self.set(number)?.map(|set| (number, set)));
        }
        // The user may know a renamed member by any of its names.
        let members = sets.values().flat_map(|set| &set.members);
        let named = members.filter(|member| member.names.iter().any(|own| is_within(own, &name)));
        let mut had_any = named.clone().next().is_some();
        let aliases = BTreeSet::from_iter(named.flat_map(|member| &member.names).chain([&name]));
        let mut forgotten = Vec::new();
        for alias in aliases {
            for refused in self.names_within(REFUSED, alias)? {
                self.0.set(&format!("{REFUSED}{refused}"), None)?;
                had_any = true;
            }
            for fetched in self.names_within(FETCHED, alias)? {
                self.0.set(&format!("{FETCHED}{fetched}"), None)?;
                forgotten.push(fetched);
            }
        }
        had_any |= !forgotten.is_empty();
        for (number, set) in sets.into_iter().filter(|_| had_any) {
            self.forget_in_set(number, set, &name)?;
        }
        Ok(had_any.then_some(forgotten))
    }

    /// A set stays for as long as the user has fetched any of its members.
    fn forget_in_set(
        &mut self,
        number: SetNumber,
        mut set: SentSet,
        name: &str,
    ) -> Result<(), TableError> {
        let mut is_needed = false;
        for member in &mut set.members {
            let is_fetched = self.was_fetched(member)?;
            member.is_forgotten |= !is_fetched && member.overlaps(name);
            is_needed |= is_fetched;
        }
        self.replace_set(number, is_needed.then_some(&set))
    }

    /// Whether the user has fetched `member`, or a part of it, with a set.
    pub(super) fn was_fetched(&self, member: &SentMember) -> Result<bool, TableError> {
        for name in &member.names {
            if self.fetched_overlapping(name)?.iter().any(|fetched| !fetched.sets.is_empty()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn set(&self, number: SetNumber) -> Result<Option<SentSet>, TableError> {
        self.get(&format!("{SET}{number}"))
    }

    /// The sets with a member that is `name`, holds it, or lies below it.
    pub(super) fn sets_naming(&self, name: &str) -> Result<Vec<SetNumber>, TableError> {
        Ok(self.rows_overlapping::<Vec<SetNumber>>(MEMBER, name)?.concat())
    }

    pub(super) fn add_set(&mut self, set: &SentSet) -> Result<SetNumber, TableError> {
        let number = self.count(NEXT_SET)?;
        self.replace_set(number, Some(set))?;
        Ok(number)
    }

    /// Replaces or deletes a set, and keeps the index of names in step with it.
    pub(super) fn replace_set(
        &mut self,
        number: SetNumber,
        new: Option<&SentSet>,
    ) -> Result<(), TableError> {
        let old = self.set(number)?;
        let old_names = old.as_ref().map_or(BTreeSet::new(), SentSet::names);
        let new_names = new.map_or(BTreeSet::new(), SentSet::names);
        for name in old_names.symmetric_difference(&new_names) {
            let key = format!("{MEMBER}{name}");
            let mut numbers: Vec<SetNumber> = self.get(&key)?.unwrap_or_default();
            numbers.retain(|&other| other != number);
            numbers.extend(new_names.contains(name).then_some(number));
            self.0.set(&key, (!numbers.is_empty()).then(|| format::encode(&numbers)))?;
        }
        let key = format!("{SET}{number}");
        self.0.set(&key, new.map(format::encode))
    }

    /// Changes a row for every query. A query that had nothing new to save would otherwise leave
    /// sooner, and so show that its file had been fetched before.
    pub fn count_query(&mut self) -> Result<(), TableError> {
        self.count(QUERIES).map(drop)
    }

    pub(super) fn fetched(&self, name: &str) -> Result<Option<Fetched>, TableError> {
        self.get(&format!("{FETCHED}{name}"))
    }

    /// The fetches of `name`, of a folder above it, and of anything below it.
    pub(super) fn fetched_overlapping(&self, name: &str) -> Result<Vec<Fetched>, TableError> {
        let all: Vec<Fetched> = self.rows_overlapping(FETCHED, name)?;
        match all.iter().all(|fetched| fetched.leakage > 0.0 && fetched.leakage <= 1.0) {
            true => Ok(all),
            false => Err(FormatError::Damaged("a set has an impossible leakage".to_owned()).into()),
        }
    }

    pub(super) fn put_fetched(&mut self, name: &str, fetched: &Fetched) -> Result<(), TableError> {
        self.put(&format!("{FETCHED}{name}"), fetched)
    }

    /// The hashes of the members that the refusals of `name`, or of a part of it, ruled out.
    pub(super) fn ruled_out(&self, name: &str) -> Result<Vec<u32>, TableError> {
        Ok(self.rows_overlapping::<Vec<u32>>(REFUSED, name)?.concat())
    }

    pub(super) fn rule_out(&mut self, name: &str, mut hashes: Vec<u32>) -> Result<(), TableError> {
        let key = format!("{REFUSED}{name}");
        hashes.extend(self.get::<Vec<u32>>(&key)?.unwrap_or_default());
        hashes.sort_unstable();
        hashes.dedup();
        self.put(&key, &hashes)
    }

    /// Returns the number in the row `key`, and raises it.
    fn count(&mut self, key: &str) -> Result<u64, TableError> {
        let number: u64 = self.get(key)?.unwrap_or(0);
        self.put(key, &number.wrapping_add(1))?;
        Ok(number)
    }

    fn names_within(&self, sort: &str, name: &str) -> Result<Vec<String>, TableError> {
        let key = format!("{sort}{}", if name == "/" { "" } else { name });
        if !is_folder(name) {
            return Ok(Vec::from_iter(self.0.get(&key)?.map(|_| name.to_owned())));
        }
        let keys = self.0.keys(&key)?;
        Ok(keys.iter().filter_map(|key| key.strip_prefix(sort)).map(str::to_owned).collect())
    }

    fn rows_overlapping<T: DeserializeOwned>(
        &self,
        sort: &str,
        name: &str,
    ) -> Result<Vec<T>, TableError> {
        let within =
            if is_folder(name) { self.names_within(sort, name)? } else { vec![name.into()] };
        let mut rows = Vec::new();
        for name in folders_above(name).chain(within.iter().map(String::as_str)) {
            rows.extend(self.get::<T>(&format!("{sort}{name}"))?);
        }
        Ok(rows)
    }

    fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, TableError> {
        let row = self.0.get(key)?;
        Ok(row.map(|row| format::decode::<T, { Self::MAX_BYTES }>(&row)).transpose()?)
    }

    fn put(&mut self, key: &str, value: &impl Serialize) -> Result<(), TableError> {
        let row = format::encode(value);
        // A call with many names saves most rows several times, and each write may cost a sync.
        match self.0.get(key)? {
            Some(stored) if stored == row => Ok(()),
            _ => self.0.set(key, Some(row)),
        }
    }
}

impl SentSet {
    fn names(&self) -> BTreeSet<&str> {
        self.members.iter().flat_map(|member| &member.names).map(String::as_str).collect()
    }
}

impl SentMember {
    /// Whether it is, holds or lies below `name`, under any name that it has had.
    pub fn overlaps(&self, name: &str) -> bool {
        self.names.iter().any(|own| overlaps(own, name))
    }
}
