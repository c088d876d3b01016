//! The needs in an answer. Every list is checked, whichever member is wanted. Otherwise a server could
//! leave out one member's needs, and see whether the user comes back for them.

use std::collections::{BTreeSet, HashSet};
use std::io::{self, Read};

use lwpir_codecs::internal::dictionary;
use lwpir_codecs::internal::piece::Decoded;

use super::{CheckedAnswer, Counted, ReconstructError, check_digest, damaged, read_piece};
use crate::groups::Groups;
use crate::needs::{List, Needer, Summary};
use crate::{AnswerDigest, Response};

impl CheckedAnswer {
    /// All that `files` need, sorted, and without those files themselves. `read_from` gives the same
    /// answer again, from an offset on.
    pub fn needs_of<R: Read>(
        &self,
        files: &[u32],
        read_from: impl Fn(u64) -> io::Result<R>,
    ) -> Result<Vec<u32>, ReconstructError> {
        let Some(groups) = &self.catalog.groups else { return Ok(Vec::new()) };
        let common = self.list_again(Needer::MostGroups, &read_from)?;
        let wanted = HashSet::<u32>::from_iter(files.iter().copied());
        let mut needed = BTreeSet::new();
        for group in groups.sets_holding(0, files) {
            let list = self.list_again(Needer::Group(group), &read_from)?;
            let own = groups.files_of(group).iter().copied().filter(|file| wanted.contains(file));
            needed.extend(list.needs_of(&Vec::from_iter(own), &common));
        }
        Ok(needed.into_iter().filter(|file| !wanted.contains(file)).collect())
    }

    pub(super) fn check_with_needs(
        &mut self,
        named: &[u32],
        answer: &mut Counted<impl Read>,
    ) -> Result<(), ReconstructError> {
        let catalog = std::sync::Arc::clone(&self.catalog);
        let groups = catalog.groups.as_ref().ok_or_else(|| damaged("it has no groups"))?;
        let mut said_to_be_common = HashSet::new();
        for &group in named {
            let own = groups.files_of(group);
            let section = self.check_section(own, true, answer)?;
            self.stretches.push(section);
            let list = self.check_needs(Needer::Group(group), answer)?;
            self.stretches.extend(self.needs.get(&Needer::Group(group)).cloned());
            let elsewhere = list.elsewhere().into_iter();
            said_to_be_common.extend(elsewhere.filter(|file| own.binary_search(file).is_err()));
        }
        let common = self.check_needs(Needer::MostGroups, answer)?;
        for file in common.sent() {
            said_to_be_common.remove(&file);
        }
        match said_to_be_common.is_empty() && common.elsewhere().is_empty() {
            true => Ok(()),
            false => Err(damaged("it lacks a file that one of its lists needs")),
        }
    }

    /// The list is empty if `needer` needs nothing.
    fn check_needs(
        &mut self,
        needer: Needer,
        answer: &mut Counted<impl Read>,
    ) -> Result<List, ReconstructError> {
        let Some(summary) = self.summary(needer) else { return Ok(List::default()) };
        let start = answer.position();
        let list = self.read_list(summary, &mut answer.0)?;
        let joined = list.joined();
        if !joined.is_empty() {
            self.check_section(&joined, true, answer)?;
        }
        for file in list.alone() {
            self.check_section(&[file], true, answer)?;
        }
        self.needs.insert(needer, start..answer.position());
        Ok(list)
    }

    /// The lists are not held, since a server could make them far larger than their bytes.
    fn list_again<R: Read>(
        &self,
        needer: Needer,
        read_from: impl Fn(u64) -> io::Result<R>,
    ) -> Result<List, ReconstructError> {
        match self.summary(needer).zip(self.needs.get(&needer)) {
            Some((summary, stretch)) => self.read_list(summary, &mut read_from(stretch.start)?),
            None => Ok(List::default()),
        }
    }

    fn read_list(
        &self,
        summary: Summary,
        answer: &mut impl Read,
    ) -> Result<List, ReconstructError> {
        let groups = self.catalog.groups.as_ref();
        let dictionary = groups.map_or(&[][..], |groups| &groups.published().dictionary);
        let mut bytes = Vec::new();
        let mut digest = AnswerDigest::default();
        let mut encoded = Vec::new();
        for piece in Response::EXACT.pieces(0, summary.list_bytes.into()) {
            read_piece(answer, &piece, &mut encoded)?;
            let decoded = dictionary::decode(&encoded, piece.source_bytes(), dictionary)?;
            let Decoded::Bytes(source) = decoded else {
                return Err(damaged("a piece has an unknown encoding"));
            };
            digest.add(&blake3::hash(&source));
            bytes.extend_from_slice(&source);
        }
        check_digest(&digest, answer)?;
        let listing = &self.catalog.files;
        let list = List::decode(&bytes, listing).filter(|list| list.matches(summary, listing));
        list.ok_or_else(|| damaged("a list of needs does not fit the catalog"))
    }

    fn summary(&self, needer: Needer) -> Option<Summary> {
        self.catalog.groups.as_ref().and_then(Groups::needs)?.of(needer)
    }
}
