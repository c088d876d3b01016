use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;
use lwpir_schemes::internal::groups::{Groups, PriorLeakage, Published, TaskLeakage, Tier};
use lwpir_schemes::internal::{Summaries, Summary};

use super::*;
use crate::site::{SiteFile, StoredNeeds};

fn one_file() -> Catalog {
    let mut files = Listing::default();
    files.push("a/b", 300).unwrap();
    Catalog::new(files, vec![Codec::Empty, Codec::Exact], None)
}

fn unpack(encoded: &[u8], protocol: Version) -> Result<Unpacked, CatalogError> {
    PackedCatalog(zstd::bulk::compress(encoded, 1).unwrap().into()).unpack(protocol, 256 << 20)
}

fn assert_has_bytes(catalog: Catalog, protocol: Version, encoded: &[u8]) {
    let version = CatalogVersion(blake3::hash(encoded).into());
    assert_eq!(PackedCatalog::new(&catalog, protocol).1, version);
    let expected = Unpacked { catalog, version, codec_slots: vec![0, 1], answers: Vec::new() };
    assert_eq!(unpack(encoded, protocol).unwrap(), expected);
}

const FILES_PART: &[u8] = b"\x00\x09\x04a/b\0\x01\xfb\x2c\x01";

#[test]
fn a_catalog_of_protocol_1_has_these_bytes() {
    assert_has_bytes(one_file(), Version::One, b"\x04a/b\0\x01\xfb\x2c\x01\x02\x00\x01\x00");
}

#[test]
fn a_catalog_of_protocol_2_has_these_bytes() {
    let mut catalog = one_file();
    catalog.kinds = vec![Some(Kind::Signal)];
    let prior_leakage = vec![PriorLeakage::new(|kind| kind.is_none().then_some(1.0))];
    let published = Published {
        group_size: 10,
        bundle_depth: 1,
        tiers: vec![Tier { set_of: vec![0], prior_leakage }],
        versions: vec![*b"version!"],
        former_names: "z/\0a/\0".to_owned(),
        dictionary: b"zd".into(),
    };
    catalog.groups = Some(Groups::new(published, &catalog.files).unwrap());
    let parts: [&[u8]; 5] = [
        FILES_PART,
        b"\x01\x01\x00\x01\x01\x01",
        b"\x03\x01\x02",
        b"\x04\x1e\x0a\x01\x01\x01\x00\x01\xfb\xe8\x03\x00\x00",
        b"\x01version!\x06z/\0a/\0\x02zd",
    ];
    assert_has_bytes(catalog, Version::Two, &parts.concat());
}

#[test]
fn an_unknown_codec_keeps_its_slot_and_an_unknown_part_is_skipped() {
    let later: [&[u8]; 5] =
        [b"\x63\x03new", FILES_PART, b"\x01\x02\x40\x07", b"\x01\x01\x01", b"\x03\x01\x09"];
    let Unpacked { catalog, codec_slots, .. } = unpack(&later.concat(), Version::Two).unwrap();
    assert_eq!(catalog.codecs, [Codec::Exact]);
    assert_eq!(codec_slots, [1]);
    assert_eq!(catalog.kinds, [None]);
}

#[test]
fn parts_that_do_not_fit_together_are_refused() {
    for (rest, cause) in [
        (FILES_PART, "a part twice"),
        (b"\x03\x02\x00\x00", "do not pair up"),
        (b"\x63\x09short", "cut off"),
        (b"\x04\x09\x0a\x00\x01\x01\x05\x00\x00\x00\x00", "an empty set"),
    ] {
        let error = unpack(&[FILES_PART, rest].concat(), Version::Two).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_claim_past_the_usual_limit_allocates_nothing() {
    let error = unpack(&format::encode(&(300u32 << 20)), Version::One).unwrap_err();
    assert!(error.to_string().contains("claims more than"), "{error}");
}

#[test]
fn a_bomb_stops_at_the_limit() {
    let bomb = PackedCatalog(zstd::bulk::compress(&vec![0; 1 << 24], 1).unwrap().into());
    assert!(matches!(bomb.unpack(Version::Two, 1000), Err(CatalogError::TooLarge(1000))));
}

/// A site with a group for each of `versions`, which are those of their needs.
fn site_with_needs(versions: &[u64]) -> (Catalog, Answers) {
    let mut files = Listing::default();
    versions.iter().for_each(|version| files.push(&format!("{version:05}"), 9).unwrap());
    let prior_leakage = vec![PriorLeakage::new(|_| None); versions.len()];
    let file_of = |version: &u64| SiteFile::of(&version.to_le_bytes());
    let mut answers = Answers::new(versions.iter().map(|version| [file_of(&!version)]));
    let published = Published {
        tiers: vec![Tier { set_of: (0..files.len()).collect(), prior_leakage }],
        versions: answers.versions(),
        ..Published::default()
    };
    let summaries = versions.iter().map(|version| {
        let version = format::start_of(file_of(version).hash.into());
        Some(Summary { version, list_bytes: 2, files: 1, bytes: 4, largest: 3 })
    });
    let by_needer = [None].into_iter().chain(summaries).collect();
    let stored = versions.iter().map(|version| Some(StoredNeeds::Listed(file_of(version))));
    answers.set_needs([None].into_iter().chain(stored).collect());
    let figure = TaskLeakage { tier: 0, set: 0, leakage: PriorLeakage::new(|_| None) };
    let mut groups = Groups::new(published, &files).unwrap().with_task_leakages(vec![figure]);
    groups.set_needs(Summaries { parts: vec![true; versions.len()], by_needer }, &files).unwrap();
    let mut catalog = Catalog::new(files, vec![Codec::Exact], None);
    catalog.groups = Some(groups);
    (catalog, answers)
}

#[test]
fn the_needs_of_a_catalog_have_these_bytes() {
    let (catalog, answers) = site_with_needs(&[5]);
    let hash = SiteFile::of(&5u64.to_le_bytes()).hash;
    let only_needed = [6, 1, 1];
    let summaries = [&[7, 15, 2, 0, 1][..], &hash[..8], &[2, 1, 4, 3]].concat();
    let task_leakages = [8, 6, 1, 0, 0, 0, 0, 0];
    let stored = [&[9, 37, 2, 0, 1, 1][..], &hash, &[8]].concat();
    let needs = [&only_needed[..], &summaries, &task_leakages, &stored].concat();
    let answers = vec![answers];
    let encoded = version_2::encode(&catalog, &answers);
    let without_needs = encoded.strip_suffix(&needs[..]).unwrap();
    let unpacked = unpack(&encoded, Version::Two).unwrap();
    assert_eq!(unpacked.catalog, catalog);
    assert_eq!(unpacked.answers, answers);

    assert!(!unpack(without_needs, Version::Two).unwrap().catalog.has_needs());
    for wrong in [
        [&only_needed[..], &stored].concat(),
        [&only_needed[..], &summaries].concat(),
        [&only_needed[..], &summaries, &summaries, &stored].concat(),
        [&only_needed[..], &summaries, &[9, 3, 2, 0, 0]].concat(),
        [&[6, 2, 1, 1][..], &summaries, &stored].concat(),
    ] {
        let error = unpack(&[without_needs, &wrong].concat(), Version::Two).unwrap_err();
        assert!(error.to_string().contains("do not pair up"), "{error}");
    }
}

#[test]
fn a_few_new_groups_with_needs_are_a_small_change() {
    let [base, later] = [0, 5].map(|new_groups| {
        let new = (0..new_groups).map(|number| 2000 * number + 1);
        let mut versions = Vec::from_iter((0..10_000).step_by(2).chain(new));
        versions.sort_unstable();
        let (catalog, answers) = site_with_needs(&versions);
        PackedCatalog::of_site(&catalog, &[answers]).0
    });
    let changes = later.changes_since(&base).unwrap();
    assert!(20 * changes.len() < later.0.len(), "{} of {}", changes.len(), later.0.len());
    assert_eq!(base.with_changes(&changes, 1 << 20).unwrap().0, later.0);
}
