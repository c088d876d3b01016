use std::sync::Arc;

use lwpir_codecs::Codec;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::groups::{Groups, Published, Tier};
use crate::internal::{AnswerDigest, CheckedAnswer, Choice, NeedsAsked, Response, write_length};
use crate::listing::tests::listing_of;
use crate::{Catalog, Listing};

const GROUP_SIZE: u32 = 3;

/// Files in groups of three, in their order. Each holds its own index, repeated.
struct Server {
    catalog: Arc<Catalog>,
    layout: Layout,
}

impl Server {
    fn new(sizes: &[u64], rows: &[[u32; 2]]) -> Self {
        let mut listing = Listing::default();
        for (file, &size) in sizes.iter().enumerate() {
            listing.push(&format!("{file:02}"), size).unwrap();
        }
        let set_of = Vec::from_iter((0..listing.len()).map(|file| file / GROUP_SIZE));
        let published = Published {
            versions: vec![[0; 8]; listing.len().div_ceil(GROUP_SIZE) as usize],
            tiers: vec![Tier { set_of, prior_leakage: Vec::new() }],
            ..Published::default()
        };
        let mut groups = Groups::new(published, &listing).unwrap();
        let layout = Layout::new(needs(&listing, rows).unwrap(), &listing, &groups);
        let summaries = layout.summaries(&listing, &groups, &vec![0; sizes.len()]).unwrap();
        groups.set_needs(summaries, &listing).unwrap();
        let mut catalog = Catalog::new(listing, vec![Codec::Exact], None);
        catalog.groups = Some(groups);
        Self { catalog: Arc::new(catalog), layout }
    }

    fn groups(&self) -> &Groups {
        self.catalog.groups.as_ref().unwrap()
    }

    fn contents(&self, needer: Needer) -> Option<Contents> {
        self.layout.contents(needer, &self.catalog.files, self.groups())
    }

    fn sent(&self, needer: Needer) -> Vec<u32> {
        self.layout.files(needer, &self.catalog.files, self.groups())
    }

    fn bytes_of(&self, files: &[u32]) -> Vec<u8> {
        let size = |file| self.catalog.files.size(file) as usize;
        files.iter().flat_map(|&file| vec![file as u8; size(file)]).collect()
    }

    /// The answer for one group, as `docs/protocol.md` describes it.
    fn answer(&self, group: u32) -> Vec<u8> {
        let mut sections = vec![self.bytes_of(self.groups().files_of(group))];
        for needer in [Needer::Group(group), Needer::MostGroups] {
            let Some(Contents { list, joined, alone }) = self.contents(needer) else { continue };
            sections.push(list);
            sections.extend((!joined.is_empty()).then(|| self.bytes_of(&joined)));
            sections.extend(alone.iter().map(|&file| self.bytes_of(&[file])));
        }
        sections.iter().flat_map(|source| section(source)).collect()
    }

    fn check(&self, group: u32, answer: &[u8]) -> Result<CheckedAnswer, String> {
        let choice = Choice {
            groups: Some(vec![group]),
            needs: NeedsAsked::All,
            ..Choice::new(self.groups().files_of(group).to_vec(), Response::EXACT, 0.0)
        };
        CheckedAnswer::new(Arc::clone(&self.catalog), &choice, answer).map_err(|e| e.to_string())
    }
}

fn section(source: &[u8]) -> Vec<u8> {
    let mut section = Vec::new();
    let mut digest = AnswerDigest::default();
    if !source.is_empty() {
        write_length(1 + source.len() as u64, &mut section);
        section.push(0);
        section.extend(source);
        digest.add(&blake3::hash(source));
    }
    section.extend(digest.finish());
    section
}

fn needs(listing: &Listing, rows: &[[u32; 2]]) -> Result<Needs, TooManyNeeds> {
    Needs::new(listing, rows.to_vec(), vec![false; listing.len() as usize])
}

fn numbered(count: u32) -> Listing {
    listing_of((0..count).map(|file| format!("{file:06}")))
}

/// What each file needs, by Warshall's algorithm.
fn closures(count: usize, rows: &[[u32; 2]]) -> Vec<Vec<u32>> {
    let mut reaches = vec![vec![false; count]; count];
    rows.iter().for_each(|&[file, needed]| reaches[file as usize][needed as usize] = true);
    for between in 0..count {
        let onward = reaches[between].clone();
        for row in reaches.iter_mut().filter(|row| row[between]) {
            row.iter_mut().zip(&onward).for_each(|(reached, &more)| *reached |= more);
        }
    }
    let others = |file: usize, row: &[bool]| {
        (0..count).filter(|&other| other != file && row[other]).map(|other| other as u32).collect()
    };
    reaches.iter().enumerate().map(|(file, row)| others(file, row)).collect()
}

#[test]
fn every_member_gets_all_that_it_needs_from_its_own_groups_answer() {
    let mut large_files = 0;
    let mut common_files = 0;
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut sizes = Vec::from_iter((0..24).map(|_| [0, 9, 100][rng.random_range(0..3)]));
        sizes[7] = 256 << 10;
        let rows = Vec::from_iter((0..seed / 2).map(|_| [(); 2].map(|()| rng.random_range(0..24))));
        let server = Server::new(&sizes, &rows);
        let graph = needs(&server.catalog.files, &rows).unwrap();
        common_files += server.sent(Needer::MostGroups).len();
        for (file, expected) in (0..).zip(closures(24, &rows)) {
            let group = file / GROUP_SIZE;
            let answer = server.answer(group);
            let read_from = |at| Ok(&answer[at as usize..]);
            let checked = server.check(group, &answer).unwrap();
            assert_eq!(checked.needs_of(&[file], read_from).unwrap(), expected, "{seed}");
            assert_eq!(graph.all_of(&[file]), expected);

            let task = [&expected[..], &[file]].concat();
            let mut bytes = Vec::new();
            task.iter().for_each(|&file| drop(checked.extract(file, read_from, &mut bytes)));
            assert_eq!(bytes, server.bytes_of(&task));
            assert_eq!(graph.task_bytes(file), bytes.len() as u64);
            large_files += server.contents(Needer::Group(group)).map_or(0, |own| own.alone.len());
        }
    }
    assert_ne!(common_files, 0);
    assert_ne!(large_files, 0);
}

#[test]
fn what_half_of_the_groups_need_is_common_and_comes_with_no_group() {
    // Of six groups, three need file 17, which needs 16. Two need 15.
    let server = Server::new(&[5; 18], &[[0, 17], [3, 17], [6, 17], [17, 16], [0, 15], [9, 15]]);
    assert_eq!(server.sent(Needer::MostGroups), [16, 17]);
    let sent = Vec::from_iter((0..6).map(|group| server.sent(Needer::Group(group))));
    assert_eq!(sent, [vec![15], vec![], vec![], vec![15], vec![], vec![]]);
    assert_eq!(server.groups().needs().unwrap().of(Needer::Group(4)), None);
}

#[test]
fn a_list_has_these_bytes() {
    let server = Server::new(&[5; 15], &[[1, 4], [1, 2], [4, 1]]);
    let names = b"\x0901\x0002\x0004\0";
    let sources = [3, 0, 0, 1];
    let need_counts = [3, 2, 0, 1];
    let needed = [3, 1, 2, 0];
    let list = server.contents(Needer::Group(0)).unwrap().list;
    assert_eq!(list, [&names[..], &sources, &need_counts, &needed].concat());
}

#[test]
fn damage_anywhere_fails_the_whole_answer() {
    let server = Server::new(&[5; 18], &[[0, 17], [3, 17], [6, 17], [1, 9]]);
    let answer = server.answer(0);
    for at in 0..answer.len() {
        let mut flipped = answer.clone();
        flipped[at] ^= 1;
        assert!(server.check(0, &flipped).is_err(), "{at}");
        assert!(server.check(0, &answer[..at]).is_err(), "{at}");
    }
}

#[test]
fn a_list_that_lies_about_one_member_fails_the_whole_answer() {
    let server = Server::new(&[5, 5, 5, 5, 5, 5, 5, 5, 6], &[[0, 1], [0, 3]]);
    let honest = server.contents(Needer::Group(0)).unwrap().list;
    let lie = |from: &[u8], to: &[u8], needed| {
        let at = honest.windows(from.len()).position(|bytes| bytes == from).unwrap();
        let list = [&honest[..at], to, &honest[at + from.len()..]].concat();
        let sources = [server.bytes_of(&[0, 1, 2]), list, server.bytes_of(&[needed])];
        let answer = Vec::from_iter(sources.iter().flat_map(|source| section(source)));
        server.check(0, &answer).err()
    };
    assert_eq!(lie(b"03", b"04", 4), None);
    assert!(lie(b"01\x0003", b"03\x0004", 4).unwrap().contains("lacks a file"));
    // A file that the catalog lacks, one above the size that it stated, and names out of order.
    for (from, to, needed) in [(b"03", b"99", 3), (b"03", b"08", 8), (b"01", b"00", 3)] {
        assert!(lie(from, to, needed).unwrap().contains("does not fit the catalog"));
    }
}

#[test]
fn a_table_in_which_everything_needs_everything_is_refused() {
    let count = 30_000;
    let listing = numbered(count);
    let chain = Vec::from_iter((1..count).map(|file| [file - 1, file]));
    let ring = [&chain[..], &[[count - 1, 0]]].concat();
    let error = needs(&listing, &ring).unwrap_err();
    assert!(matches!(error, TooManyNeeds::Everything { needed: 29_999, .. }), "{error}");
    // All of it would take 450 million steps.
    let error = needs(&listing, &chain).unwrap_err();
    assert!(matches!(error, TooManyNeeds::TooLong { needed: 27_000.., .. }), "{error}");
}

#[test]
fn pages_may_all_need_the_same_many_parts() {
    let rows = (0..60).flat_map(|page| (60..1000).map(move |part| [page, part]));
    let parts = (0..1000).map(|file| file >= 60).collect();
    let needs = Needs::new(&numbered(1000), rows.collect(), parts).unwrap();
    assert_eq!(needs.task_bytes(0), 941);
}
