use std::collections::{BTreeMap, HashMap};

use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;
use lwpir_schemes::internal::groups::{Groups, Published, Tier};
use lwpir_schemes::{Catalog, Listing};

use super::*;
use crate::internal::{PackedCatalog, Version};

/// Each file's name, size and group. Sets of the second tier are pairs of groups.
type Files = BTreeMap<String, (u64, u64)>;

fn random(seed: impl ToString) -> u64 {
    u64::from_le_bytes(*blake3::hash(seed.to_string().as_bytes()).as_bytes().first_chunk().unwrap())
}

fn file(number: u64, groups: u64) -> (String, (u64, u64)) {
    (format!("{:x}", random(number) >> 24), (random(!number) % 5000, number % groups))
}

/// Numbers sets as they first appear, as the planner does. It also returns each number's label.
fn tier(labels: impl Iterator<Item = u64>) -> (Tier, Vec<u64>) {
    let mut numbers = HashMap::new();
    let mut sets = Vec::new();
    let mut set_of = Vec::new();
    for label in labels {
        set_of.push(*numbers.entry(label).or_insert_with(|| {
            sets.push(label);
            sets.len() as u32 - 1
        }));
    }
    (Tier { set_of, prior_leakage: Vec::new() }, sets)
}

fn packed(files: &Files, former_names: &str, is_site: bool) -> PackedCatalog {
    let mut listing = Listing::default();
    let mut contents = HashMap::<u64, String>::new();
    for (name, &(size, group)) in files {
        listing.push(name, size).unwrap();
        *contents.entry(group).or_default() += &format!("{name} {size}");
    }
    let (narrow, groups) = tier(files.values().map(|&(_, group)| group));
    let published = Published {
        tiers: vec![narrow, tier(groups.iter().map(|group| group / 2)).0],
        versions: groups.iter().map(|group| random(&contents[group]).to_le_bytes()).collect(),
        former_names: former_names.to_owned(),
        dictionary: b"dictionary".into(),
        ..Published::default()
    };
    let mut catalog = Catalog::new(listing, vec![Codec::Exact], None);
    catalog.kinds =
        files.values().map(|(_, group)| (group % 3 == 0).then_some(Kind::Image)).collect();
    catalog.groups = Some(Groups::new(published, &catalog.files).unwrap());
    let answers = Answers::new(groups.iter().map(|g| [SiteFile::of(contents[g].as_bytes())]));
    PackedCatalog::of_site(&catalog, &Vec::from_iter(is_site.then_some(answers))).0
}

#[test]
fn changes_of_one_file_in_a_hundred_take_under_a_tenth_of_the_catalog() {
    let before: Files = (0..5000).map(|number| file(number, 500)).collect();
    let edits: [fn(&mut Files, u64); 4] = [
        |files, n| files.get_mut(&file(7 * n, 500).0).unwrap().0 += 1,
        |files, n| files.extend([(file(9000 + n, 5).0, (9, 500 + n % 5))]),
        |files, n| assert!(files.remove(&file(7 * n, 500).0).is_some()),
        // Every member of five groups moves to a neighbour, as in a merge.
        |files, n| files.get_mut(&file(500 * (n % 10) + 2 * (n / 10), 500).0).unwrap().1 += 1,
    ];
    for (edit, is_site) in edits.into_iter().flat_map(|edit| [(edit, false), (edit, true)]) {
        let mut after = before.clone();
        (0..50).for_each(|number| edit(&mut after, number));
        let base = packed(&before, "", is_site);
        let later = packed(&after, "", is_site);
        let changes = later.changes_since(&base).unwrap();
        assert!(10 * changes.len() < later.0.len(), "{} of {}", changes.len(), later.0.len());
        assert_eq!(base.with_changes(&changes, 1 << 20).unwrap().0, later.0);
    }
}

/// An encoded catalog with some of 40 files, and some former names.
fn random_catalog(seed: u64) -> Vec<u8> {
    let is_in = |number: &u64| !random(format!("{seed} {number}")).is_multiple_of(3);
    let files = (0..40).filter(is_in).map(|number| file(number, 3 + seed % 4)).collect();
    let former: String = (50..60).filter(is_in).map(|n| format!("{}\0é\0", n % 7)).collect();
    zstd::decode_all(&packed(&files, &former, seed.is_multiple_of(2)).0[..]).unwrap()
}

#[test]
fn any_catalog_comes_back_exactly_from_any_base() {
    let mut catalogs = Vec::from_iter((0..20).map(random_catalog));
    catalogs.push(b"\x63\x03new\x00\x02\x00\x00".into());
    for (base, later) in catalogs.iter().flat_map(|a| catalogs.iter().map(move |b| (a, b))) {
        let changes = between(base, later).unwrap();
        assert_eq!(&apply::<99_999>(base, &changes, 99_999).unwrap(), later);
    }
}

#[test]
fn a_catalog_that_is_mostly_new_is_the_next_base() {
    let [base, later] = [0, 400].map(|start| (start..start + 1000).map(|n| file(n, 100)).collect());
    assert_eq!(packed(&later, "", false).changes_since(&packed(&base, "", false)), None);
}

#[test]
fn changes_have_these_bytes() {
    // From `a` of 5 bytes and `b` of 6, to `b` and `c` of 7, with the same codec and one more.
    let base = b"\x00\x08\x04a\0b\0\x02\x05\x06\x01\x01\x01";
    let later = b"\x00\x08\x04b\0c\0\x02\x06\x07\x01\x01\x01\x01\x01\x00";
    let files = b"\x02\x0d\x02\x01\x00\x01\x00\x02c\0\x02\x01\x01\x01\x07";
    let changes = [&files[..], b"\x00\x01\x01", b"\x01\x02\x01\x00"].concat();
    assert_eq!(between(base, later).unwrap(), changes);
    assert_eq!(apply::<999>(base, &changes, 999).unwrap(), later);
}

#[test]
fn changes_cannot_grow_a_catalog_past_its_limit() {
    let base = PackedCatalog::of_encoded(&[&[99, 200][..], &[0; 200]].concat()).0;
    let repeats = zstd::bulk::compress(&[0, 1, 0].repeat(1000), 1).unwrap();
    assert!(matches!(base.with_changes(&repeats, 9999), Err(CatalogError::TooLarge(9999))));

    // A column of four thousand million guesses.
    let base = b"\x03\x01\x00";
    assert!(apply::<999>(base, b"\x03\x07\xfc\xff\xff\xff\xff\x00\x00", 999).is_err());
}

fn versions_on_a_site(files: &Files) -> Vec<[u8; 8]> {
    let catalog = packed(files, "", true).unpack(Version::Two, 9999).unwrap().catalog;
    catalog.groups.unwrap().published().versions.clone()
}

#[test]
fn a_site_s_versions_follow_its_answers() {
    let mut files: Files = (0..20).map(|number| file(number, 2)).collect();
    let before = versions_on_a_site(&files);
    files.first_entry().unwrap().get_mut().0 += 1;
    let after = versions_on_a_site(&files);
    assert_ne!(before[0], after[0]);
    assert_eq!(before[1], after[1]);
}
