//! A saved set as a user is shown it. Version 1 of the saved sets was a list of these in one file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::memory::{Fetched, Memory, SentMember, SentSet, SetNumber};
use super::table::TableError;
use crate::format::{Container, FormatError};

const VERSION_1: Container = Container::new("saved sets", *b"LWPIRset", 1);

/// A file or a bundle of a saved set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedMember {
    /// The names that it has had, in composed form, with the newest last.
    names: Vec<String>,
    /// The names by which the user fetched it, or parts of it.
    wanted: Vec<String>,
    /// The user has asked to start afresh with this member.
    is_forgotten: bool,
}

/// The narrowest set of groups that was sent for some files. No member is ever dropped from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedSet {
    members: Vec<SavedMember>,
    /// How many members the user asked to hide among.
    needed: u64,
    leakage: f64,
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

impl Memory {
    /// Adds all that a file of version 1 holds.
    pub fn import(&mut self, file: &[u8]) -> Result<(), TableError> {
        for SavedSet { members, needed, leakage } in read_version_1(file)? {
            let wanted = Vec::from_iter(members.iter().flat_map(|member| member.wanted.clone()));
            let members = members
                .into_iter()
                .map(|SavedMember { names, is_forgotten, .. }| SentMember { names, is_forgotten });
            let number =
                self.add_set(&SentSet { members: members.collect(), needed, server: None })?;
            for name in wanted {
                let mut fetched = self.fetched(&name)?.unwrap_or(Fetched { sets: vec![], leakage });
                fetched.sets.push(number);
                fetched.leakage = fetched.leakage.max(leakage);
                self.put_fetched(&name, &fetched)?;
            }
        }
        Ok(())
    }

    /// The narrowest set of each name that the user has fetched, oldest first.
    pub fn saved_sets(&self) -> Result<Vec<SavedSet>, TableError> {
        // The bits of a positive number sort as it does.
        let mut shown = BTreeMap::<(SetNumber, u64), SavedSet>::new();
        let mut unhidden = Vec::new();
        for name in self.fetched_within("/")? {
            let Some(fetched) = self.fetched(&name)? else { continue };
            let mut sets = Vec::new();
            for &number in &fetched.sets {
                sets.extend(self.set(number)?.map(|set| (number, set)));
            }
            let Some((number, set)) = sets.into_iter().min_by_key(|(_, set)| set.members.len())
            else {
                let names = vec![name.clone()];
                let members = vec![SavedMember { names, wanted: vec![name], is_forgotten: false }];
                unhidden.push(SavedSet { members, needed: 1, leakage: 1.0 });
                continue;
            };
            let own = set.members.iter().position(|member| member.overlaps(&name)).unwrap_or(0);
            let mut leakage = fetched.leakage;
            // All the files of a bundle have its leakage.
            for other in set.members.get(own).map_or(&[][..], |member| &member.names) {
                let related = self.fetched_overlapping(other)?.into_iter();
                leakage = related.map(|fetched| fetched.leakage).fold(leakage, f64::max);
            }
            let saved =
                shown.entry((number, leakage.to_bits())).or_insert_with(|| set.shown(leakage));
            saved.members.get_mut(own).into_iter().for_each(|own| own.wanted.push(name.clone()));
        }
        Ok(shown.into_values().chain(unhidden).collect())
    }
}

impl SentSet {
    fn shown(self, leakage: f64) -> SavedSet {
        let members = self.members.into_iter().map(|SentMember { names, is_forgotten }| {
            SavedMember { names, wanted: Vec::new(), is_forgotten }
        });
        SavedSet { members: members.collect(), needed: self.needed, leakage }
    }
}

fn read_version_1(file: &[u8]) -> Result<Vec<SavedSet>, FormatError> {
    let sets: Vec<SavedSet> = VERSION_1.open::<_, { Memory::MAX_BYTES }>(file)?;
    match sets.iter().all(|set| set.leakage > 0.0 && set.leakage <= 1.0) {
        true => Ok(sets),
        false => Err(FormatError::Damaged("a set has an impossible leakage".to_owned())),
    }
}
