//! The lists of needs in an answer, and a site's tables of contents.

use lwpir_schemes::Catalog;
use lwpir_schemes::internal::{Layout, Needs};

use super::samples;

/// Each of its two groups needs a file of the other, and no file is common.
pub(super) fn catalog_with_needs() -> (Catalog, Layout) {
    let mut catalog = samples::grouped_catalog();
    let groups = catalog.groups.as_mut().unwrap();
    let needs = Needs::new(&catalog.files, vec![[0, 1], [0, 3], [4, 5]], vec![false; 6]).unwrap();
    let layout = Layout::new(needs, &catalog.files, groups);
    let summaries = layout.summaries(&catalog.files, groups, &[0; 6]).unwrap();
    groups.set_needs(summaries, &catalog.files).unwrap();
    (catalog, layout)
}

pub mod needs_list {
    use lwpir_codecs::internal::piece;
    use lwpir_schemes::internal::{
        AnswerDigest, CheckedAnswer, Choice, Needer, NeedsAsked, Response, write_length,
    };

    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        let (catalog, layout) = catalog_with_needs();
        let groups = catalog.groups.as_ref().unwrap();
        vec![layout.contents(Needer::Group(0), &catalog.files, groups).unwrap().list]
    }

    /// The input is a list with a right digest. If it passes, every member must get all its needs.
    pub fn run(list: &[u8]) -> bool {
        let (mut catalog, _) = catalog_with_needs();
        let groups = catalog.groups.as_mut().unwrap();
        let mut summaries = groups.needs().unwrap().clone();
        let own = summaries.by_needer[Needer::Group(0).place()].as_mut().unwrap();
        own.list_bytes = list.len() as u32;
        if groups.set_needs(summaries, &catalog.files).is_err() {
            return false;
        }
        let members = groups.files_of(0).to_vec();
        let own_bytes = samples::noise(catalog.files.bytes_of(&members) as usize);
        // The one needed file is empty.
        let answer = [section(&own_bytes), section(list), section(&[])].concat();
        let choice = Choice {
            groups: Some(vec![0]),
            needs: NeedsAsked::All,
            ..Choice::new(members, Response::EXACT, 0.0)
        };
        let Ok(checked) = CheckedAnswer::new(catalog.into(), &choice, &answer[..]) else {
            return false;
        };
        let read_from = |at| Ok(&answer[at as usize..]);
        for &member in &choice.set {
            for needed in checked.needs_of(&[member], read_from).unwrap() {
                checked.extract(needed, read_from, std::io::sink()).unwrap();
            }
        }
        true
    }

    fn section(source: &[u8]) -> Vec<u8> {
        let mut section = Vec::new();
        let mut digest = AnswerDigest::default();
        if !source.is_empty() {
            write_length(1 + source.len() as u64, &mut section);
            section.extend(piece::raw(source));
            digest.add(&blake3::hash(source));
        }
        section.extend(digest.finish());
        section
    }
}

pub mod site_contents {
    use lwpir_protocol::internal::site::{SiteFile, StoredNeeds};

    /// The file, and its body without the header and the checksum.
    pub fn seeds() -> Vec<Vec<u8>> {
        let file = StoredNeeds::write_contents(&[b"one", b"two"].map(|bytes| SiteFile::of(bytes)));
        vec![file[18..file.len() - 16].to_vec(), file]
    }

    pub fn run(input: &[u8]) -> bool {
        let files = super::super::files::plain_and_sealed(b"LWPIRtoc", input);
        let named = files.iter().find_map(|file| StoredNeeds::read_contents(file).ok());
        named.inspect(|named| assert!(named.iter().all(|file| file.bytes > 0))).is_some()
    }
}
