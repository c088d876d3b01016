//! The user's limits and the room on the disks, checked before any query.
//!
//! Each check looks at whole sets, so a refusal says nothing of which member is wanted.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use lwpir_schemes::internal::{Choice, NeedsAsked, Summary};

use super::Prepared;
use crate::{Decoys, Error, Settings, State};

/// Checks queries that are to be sent together.
pub(super) fn check(queries: &[Prepared], state: &State, settings: &Settings) -> Result<(), Error> {
    let mut total = 0u64;
    for query in queries {
        let bytes = known_answer_bytes(query);
        if bytes > settings.max_download {
            return Err(Error::DownloadTooLarge { bytes, limit: settings.max_download });
        }
        let largest_need = all_needs(query).iter().map(|needs| needs.largest).max();
        let bytes = largest_output(query, false).max(largest_need.unwrap_or(0));
        if bytes > settings.max_file {
            return Err(Error::FileTooLarge { bytes, limit: settings.max_file });
        }
        total = total.saturating_add(bytes_to_come(query));
    }
    if total > settings.max_total {
        return Err(Error::TotalTooLarge { bytes: total, limit: settings.max_total });
    }
    check_room(queries, state)
}

/// A picture or signal usually takes a small part of its file, and only the server knows how much.
/// So its answer is not refused beforehand, but stopped if it passes a limit.
fn known_answer_bytes(query: &Prepared) -> u64 {
    if query.quote.codec.media().is_some() { 0 } else { query.quote.expected_bytes }
}

fn bytes_to_come(query: &Prepared) -> u64 {
    known_answer_bytes(query).min(query.quote.new_bytes())
}

/// The needs that may be written, with the common files even if those are kept.
fn all_needs(query: &Prepared) -> Vec<Summary> {
    match query.choice.needs {
        NeedsAsked::None => Vec::new(),
        _ => Choice { needs: NeedsAsked::All, ..query.choice.clone() }.summaries(&query.catalog),
    }
}

/// The most that the outputs of one fetch can take. A task may need all of its group.
fn output_bytes(query: &Prepared) -> u64 {
    let needed = all_needs(query).into_iter().map(|needs| needs.bytes);
    match query.choice.needs {
        NeedsAsked::None => largest_output(query, query.is_folder),
        _ => needed.fold(query.quote.set_bytes, u64::saturating_add),
    }
}

/// The size of the set's largest file or, `by_folder`, of the largest folder that may be wanted.
fn largest_output(query: &Prepared, by_folder: bool) -> u64 {
    let listing = &query.catalog.files;
    let set = &query.choice.set;
    let is_one_output = |&a: &u32, &b: &u32| match (&query.catalog.groups, query.quote.decoys) {
        _ if !by_folder => false,
        (Some(groups), Decoys::Group) => {
            groups.member_of(listing.name(a)) == groups.member_of(listing.name(b))
        }
        _ => true,
    };
    let largest = match set.is_empty() {
        // A query that names no files stands for them all.
        true => listing.iter().map(|(_, size)| size).max(),
        false => set.chunk_by(is_one_output).map(|files| listing.bytes_of(files)).max(),
    };
    largest.unwrap_or(0)
}

/// The answers wait in the state until the outputs are written, and the two may share a disk.
fn check_room(queries: &[Prepared], state: &State) -> Result<(), Error> {
    let spools = state.spool_folder();
    let mut by_disk = BTreeMap::<u64, (&Path, u64)>::new();
    for query in queries {
        let answer = known_answer_bytes(query).saturating_sub(state.spooled_bytes(query.spool_id));
        let answer = Some((&*spools, answer)).filter(|_| !query.quote.is_shared);
        let output = output_bytes(query);
        let output = query.output_folder.as_deref().map(|folder| (folder, output));
        for (folder, bytes) in answer.into_iter().chain(output) {
            if let Some((folder, disk)) = existing_part(folder) {
                let (_, needed) = by_disk.entry(disk).or_insert((folder, 0));
                *needed = needed.saturating_add(bytes);
            }
        }
    }
    for (folder, needed) in by_disk.into_values() {
        // A file system that reports no size at all may still have room.
        let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0);
        if let Some(free) = disk.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
            && free < needed
        {
            return Err(Error::NoRoom { folder: folder.to_owned(), needed, free });
        }
    }
    Ok(())
}

/// The longest start of `folder` that exists, and its device.
fn existing_part(folder: &Path) -> Option<(&Path, u64)> {
    let parts = folder.ancestors().map(|part| if part == "" { Path::new(".") } else { part });
    parts.into_iter().find_map(|part| Some((part, part.metadata().ok()?.dev())))
}
