//! The changes from one encoded catalog of protocol 2, the *base*, to a later one.
//!
//! They are a sequence of [parts](crate::parts), one for each part of the later catalog, and give
//! its bytes back exactly. A part that this build does not know is carried whole.

mod edits;
mod files;
mod groups;
#[cfg(test)]
mod tests;

use edits::{AsBefore, Edits, OldPlaces};
use files::{FileChanges, Files};
use groups::GroupChanges;
use lwpir_schemes::Scheme;
use lwpir_schemes::internal::format::{self, FormatError};
use serde::de::DeserializeOwned;

use super::version_2::{ANSWERS, FILES, GROUPS, KINDS};
use super::{CatalogError, MAX_DECODED_BYTES, damaged};
use crate::parts;
use crate::site::{Answers, SiteFile};

/// The longest changes, unpacked. Reading them takes up to some tens of times this in memory.
pub(super) const MAX_BYTES: usize = 8 << 20;
/// A codec has up to two parts, and there are few others.
const MAX_PARTS: usize = 4 * Scheme::MAX_CODECS;

/// The body is the place of a part of the base.
const SAME: u32 = 0;
/// The body is a part's number, and then its body.
const WHOLE: u32 = 1;
const CHANGED_FILES: u32 = 2;
const CHANGED_KINDS: u32 = 3;
const CHANGED_GROUPS: u32 = 4;
const CHANGED_ANSWERS: u32 = 5;

#[derive(Clone, Copy, PartialEq)]
struct Part<'a> {
    number: u32,
    body: &'a [u8],
}

/// The base, and what the parts so far have shown of how the later catalog lines up with it.
struct Base<'a, const LIMIT: usize> {
    parts: Vec<Part<'a>>,
    /// The parts that have not been edited yet. Each is edited once at most, which bounds the work.
    unedited: Vec<Part<'a>>,
    files: OldPlaces,
    groups: OldPlaces,
}

impl<'a, const LIMIT: usize> Base<'a, LIMIT> {
    fn new(encoded: &'a [u8]) -> Result<Self, FormatError> {
        let parts = parts_of(encoded)?;
        Ok(Self { unedited: parts.clone(), parts, files: Vec::new(), groups: Vec::new() })
    }

    /// The body of the next part with this `number`.
    fn take(&mut self, number: u32) -> Option<&'a [u8]> {
        let place = self.unedited.iter().position(|part| part.number == number)?;
        Some(self.unedited.remove(place).body)
    }

    /// The part of the changes that stands for a part of the later catalog.
    fn change_to(&mut self, number: u32, new: &[u8]) -> Result<(u32, Vec<u8>), FormatError> {
        Ok(match (number, self.take(number)) {
            (FILES, Some(old)) => {
                let old = Files::read::<LIMIT>(old)?;
                let new = Files::read::<LIMIT>(new)?;
                let changes;
                (changes, self.files) = FileChanges::new(&old, &new);
                (CHANGED_FILES, format::encode(&changes))
            }
            (KINDS, Some(old)) => (
                CHANGED_KINDS,
                format::encode(&Edits::new(new, &mut AsBefore::new(&self.files, old))),
            ),
            (GROUPS, Some(old)) => {
                let old = Self::read(old)?;
                let new = Self::read(new)?;
                let changes;
                (changes, self.groups) = GroupChanges::new(&old, &new, &self.files);
                (CHANGED_GROUPS, format::encode(&changes))
            }
            (ANSWERS, Some(old)) => {
                let old = by_group(&Self::read(old)?);
                let new = by_group(&Self::read(new)?);
                let edits = Edits::new(&new, &mut AsBefore::new(&self.groups, &old));
                (CHANGED_ANSWERS, format::encode(&edits))
            }
            _ => match self.parts.iter().position(|&part| part == Part { number, body: new }) {
                Some(place) => (SAME, format::encode(&(place as u32))),
                None => (WHOLE, [&format::encode(&number), new].concat()),
            },
        })
    }

    /// The opposite of [`Self::change_to`].
    fn part_from(&mut self, change: u32, body: &[u8]) -> Result<(u32, Vec<u8>), FormatError> {
        let mut old = |number| self.take(number).ok_or_else(mismatch);
        Ok(match change {
            SAME => {
                let part = self.parts.get(Self::read::<u32>(body)? as usize);
                part.map(|part| (part.number, part.body.to_vec())).ok_or_else(mismatch)?
            }
            WHOLE => {
                format::decode_start::<_, 8>(body).map(|(number, rest)| (number, rest.into()))?
            }
            CHANGED_FILES => {
                let old = Files::read::<LIMIT>(old(FILES)?)?;
                let changes = Self::read(body)?;
                let files;
                (files, self.files) = FileChanges::apply(changes, &old)?;
                (FILES, files)
            }
            CHANGED_KINDS => {
                let old = old(KINDS)?;
                (KINDS, Edits::apply(Self::read(body)?, &mut AsBefore::new(&self.files, old))?)
            }
            CHANGED_GROUPS => {
                let old = Self::read(old(GROUPS)?)?;
                let changes = Self::read(body)?;
                let published;
                (published, self.groups) = GroupChanges::apply(changes, &old, &self.files)?;
                (GROUPS, format::encode(&published))
            }
            CHANGED_ANSWERS => {
                let old = by_group(&Self::read(old(ANSWERS)?)?);
                let new = Edits::apply(Self::read(body)?, &mut AsBefore::new(&self.groups, &old))?;
                (ANSWERS, format::encode(&Answers::new(new)))
            }
            _ => return Err(mismatch()),
        })
    }

    fn read<T: DeserializeOwned>(body: &[u8]) -> Result<T, FormatError> {
        format::decode::<T, LIMIT>(body)
    }
}

/// The changes that turn `base` into `later`.
pub(super) fn between(base: &[u8], later: &[u8]) -> Result<Vec<u8>, FormatError> {
    let mut base = Base::<MAX_DECODED_BYTES>::new(base)?;
    let mut changes = Vec::new();
    for Part { number, body } in parts_of(later)? {
        let (change, body) = base.change_to(number, body)?;
        parts::write(change, &body, &mut changes);
    }
    Ok(changes)
}

/// The later catalog, if it has at most `limit` bytes. Both inputs may be hostile.
pub(super) fn apply<const LIMIT: usize>(
    base: &[u8],
    changes: &[u8],
    limit: u64,
) -> Result<Vec<u8>, CatalogError> {
    let mut base = Base::<LIMIT>::new(base)?;
    let mut later = Vec::new();
    for Part { number: change, body } in parts_of(changes)? {
        let (number, body) = base.part_from(change, body)?;
        // A few bytes of changes can repeat a large part of the base, again and again.
        if (later.len() + body.len()) as u64 > limit {
            return Err(CatalogError::TooLarge(limit));
        }
        parts::write(number, &body, &mut later);
    }
    Ok(later)
}

fn parts_of(bytes: &[u8]) -> Result<Vec<Part<'_>>, FormatError> {
    let parts = parts::read(bytes).map(|part| part.map(|(number, body)| Part { number, body }));
    let parts = parts.take(MAX_PARTS + 1).collect::<Result<Vec<_>, _>>()?;
    if parts.len() > MAX_PARTS { Err(damaged("it has too many parts")) } else { Ok(parts) }
}

fn by_group(answers: &Answers) -> Vec<Vec<SiteFile>> {
    (0..answers.groups()).map(|group| answers.files_of(group).to_vec()).collect()
}

fn mismatch() -> FormatError {
    damaged("its changes do not fit its base")
}
