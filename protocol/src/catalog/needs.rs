//! The parts of a catalog that say what its groups need.
//!
//! Clients that know nothing of needs must still be able to apply a catalog's changes, and can only
//! take an unknown part whole or as it was. So the long lists are cut into many short parts, at places
//! that follow from their entries. An update then leaves most of those as they were.

use lwpir_schemes::Listing;
use lwpir_schemes::internal::format::{self, FormatError};
use lwpir_schemes::internal::groups::{Groups, TaskLeakage};
use lwpir_schemes::internal::{Summaries, Summary};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::damaged;
use crate::parts;
use crate::site::{Answers, StoredNeeds};

/// A byte for each file, which is 1 if it is wanted only as a need. A catalog with needs has this part.
const ONLY_NEEDED: u32 = 6;
const SUMMARIES: u32 = 7;
const TASK_LEAKAGES: u32 = 8;
/// Only in a site: the list for each codec in turn.
const STORED: u32 = 9;

/// A list is cut into about so many stretches at most, since changes have a limit on their parts.
const MAX_STRETCHES: usize = 512;
const LEAST_MEAN_ENTRIES: usize = 16;
const MAX_ENTRIES: usize = 1 << 16;

#[derive(Deserialize)]
#[serde(bound = "T: DeserializeOwned")]
struct Stretch<T>(#[serde(deserialize_with = "format::at_most::<_, _, MAX_ENTRIES>")] Vec<T>);

pub(super) fn encode(groups: &Groups, answers: &[Answers], out: &mut Vec<u8>) {
    let Some(Summaries { parts: only_needed, by_needer }) = groups.needs() else { return };
    parts::write(ONLY_NEEDED, &Vec::from_iter(only_needed.iter().copied().map(u8::from)), out);
    write_list(SUMMARIES, by_needer, out);
    for figures in groups.task_leakages().chunks(MAX_ENTRIES) {
        parts::write(TASK_LEAKAGES, &format::encode(figures), out);
    }
    write_list(STORED, &Vec::from_iter(answers.iter().flat_map(Answers::needs).copied()), out);
}

/// Adds the needs that the catalog `encoded` has, if any, to its `groups` and to a site's `answers`.
pub(super) fn decode(
    encoded: &[u8],
    listing: &Listing,
    mut groups: Groups,
    answers: &mut [Answers],
) -> Result<Groups, FormatError> {
    let Some(only_needed) = bodies(ONLY_NEEDED, encoded).next() else { return Ok(groups) };
    let needer_count = groups.count() as usize + 1;
    let by_needer = read_list::<Option<Summary>>(SUMMARIES, encoded, needer_count)?;
    let stored = read_list::<Option<StoredNeeds>>(STORED, encoded, needer_count * answers.len())?;
    if stored.len() != needer_count * answers.len() {
        return Err(mismatch());
    }
    for (answers, stored) in answers.iter_mut().zip(stored.chunks(needer_count)) {
        let has_summary = by_needer.iter().map(Option::is_some);
        let has_file = stored.iter().map(|stored| stored.is_some_and(|s| s.file().bytes > 0));
        if !has_summary.eq(has_file) {
            return Err(mismatch());
        }
        answers.set_needs(stored.to_vec());
    }
    let set_count = groups.published().tiers.iter().map(|tier| tier.prior_leakage.len()).sum();
    let figures = read_list::<TaskLeakage>(TASK_LEAKAGES, encoded, set_count)?;
    let parts = only_needed.iter().map(|&byte| byte == 1).collect();
    groups.set_needs(Summaries { parts, by_needer }, listing).map_err(|_| mismatch())?;
    Ok(groups.with_task_leakages(figures))
}

fn write_list<T: Serialize>(number: u32, list: &[Option<T>], out: &mut Vec<u8>) {
    let mean = list.len().div_ceil(MAX_STRETCHES).next_power_of_two().max(LEAST_MEAN_ENTRIES);
    let stretches = list.split_inclusive(|entry| entry.as_ref().is_some_and(|e| is_last(e, mean)));
    for stretch in stretches.flat_map(|stretch| stretch.chunks(MAX_ENTRIES)) {
        parts::write(number, &format::encode(stretch), out);
    }
}

/// It holds for one entry in `mean`.
fn is_last(entry: &impl Serialize, mean: usize) -> bool {
    let hash = u64::from_le_bytes(format::start_of(blake3::hash(&format::encode(entry))));
    hash.is_multiple_of(mean as u64)
}

fn read_list<T: DeserializeOwned>(
    number: u32,
    encoded: &[u8],
    max_entries: usize,
) -> Result<Vec<T>, FormatError> {
    let mut list = Vec::new();
    for body in bodies(number, encoded) {
        let Stretch(entries) = format::decode::<_, { 64 * MAX_ENTRIES }>(body)?;
        list.extend(entries);
        if list.len() > max_entries {
            return Err(mismatch());
        }
    }
    Ok(list)
}

/// The caller has found every part of `encoded` to be whole.
fn bodies(number: u32, encoded: &[u8]) -> impl Iterator<Item = &[u8]> {
    parts::read(encoded).flatten().filter(move |part| part.0 == number).map(|(_, body)| body)
}

fn mismatch() -> FormatError {
    damaged("its groups and their needs do not pair up")
}
