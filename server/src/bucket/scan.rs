//! Which of a bucket's objects are files.

use lwpir_schemes::Listing;

use super::cache::CACHE_PREFIX;
use super::client::Client;
use super::listing::{Listed, each_object};
use super::object::listed_version;
use super::signer::StoreRequest;
use crate::collection::{Notices, Scan, side_by_side};
use crate::error::Fault;

/// The storage classes whose objects cannot be read until they are restored.
const ARCHIVE_CLASSES: [&str; 2] = ["GLACIER", "DEEP_ARCHIVE"];
/// A listing does not say which of those are restored, so a scan tries to read up to this many.
const MAX_ARCHIVED_TO_TRY: usize = 2048;

struct File {
    name: Box<str>,
    size: u64,
    version: u64,
}

pub(super) fn scan(client: &Client, prefix: &str) -> Result<Scan, Fault> {
    let mut scan = Scan::default();
    let mut files = Vec::new();
    let mut archived = Vec::new();
    each_object(client, prefix, |object| {
        let class = object.storage_class.as_deref().unwrap_or_default();
        let list = if ARCHIVE_CLASSES.contains(&class) { &mut archived } else { &mut files };
        list.extend(as_file(&object, prefix, &mut scan.notices));
    })?;
    files.extend(restored(client, prefix, archived, &mut scan.notices)?);
    files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    files.dedup_by(|a, b| a.name == b.name);

    for file in &files {
        if file.size == 0 && has_files_below(&files, &file.name) {
            scan.notices.left_out(&file.name, "it is empty, and has the name of a folder");
        } else {
            scan.push(&file.name, file.size, file.version);
        }
    }
    Ok(scan)
}

/// `files` are sorted by name.
fn has_files_below(files: &[File], name: &str) -> bool {
    let below = format!("{name}/");
    let next = files.partition_point(|file| *file.name < *below);
    files.get(next).is_some_and(|file| file.name.starts_with(&below))
}

fn as_file(object: &Listed, prefix: &str, notices: &mut Notices) -> Option<File> {
    let name = object.key.strip_prefix(prefix)?;
    // A console shows a folder by an empty object whose key ends with a slash.
    let is_folder_marker = object.size == 0 && object.key.ends_with('/');
    if is_folder_marker || object.key.starts_with(CACHE_PREFIX) {
        return None;
    }
    if !Listing::is_valid_name(name) {
        notices.left_out(&object.key, "its key has a part that is empty, `.` or `..`");
    } else if name.split('/').any(|part| part.starts_with('.')) {
        notices.hidden(name);
    } else if name.contains(|c: char| c.is_ascii_control() || c == char::REPLACEMENT_CHARACTER) {
        // Some stores list a character that XML forbids as the replacement character.
        notices.left_out(&object.key, "its key has a control character, or is not UTF-8");
    } else {
        let version = listed_version(object);
        return Some(File { name: name.into(), size: object.size, version });
    }
    None
}

/// Those of the `archived` files that can be read.
fn restored(
    client: &Client,
    prefix: &str,
    mut archived: Vec<File>,
    notices: &mut Notices,
) -> Result<Vec<File>, Fault> {
    archived.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    for file in archived.split_off(archived.len().min(MAX_ARCHIVED_TO_TRY)) {
        notices.left_out(&file.name, "it is in an archive class, among too many to try each one");
    }
    // After one failure the scan is lost, so the rest need not wait for theirs.
    let failure = std::sync::OnceLock::new();
    let verdicts = side_by_side(true, &archived, |file| {
        let key = format!("{prefix}{}", file.name);
        let range = (file.size > 0).then_some(0..1);
        let request = StoreRequest::Get { key, range, accepts_gzip: false };
        failure.get().is_none()
            && match client.send(&request, 1) {
                Ok(reply) => reply.status.is_success(),
                Err(fault) => failure.set(fault).is_ok(),
            }
    });
    if let Some(fault) = failure.into_inner() {
        return Err(fault);
    }
    let mut restored = Vec::new();
    for (file, is_readable) in archived.into_iter().zip(verdicts) {
        match is_readable {
            true => restored.push(file),
            false => notices.left_out(&file.name, "it is archived, and has not been restored"),
        }
    }
    Ok(restored)
}
