use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;
use lwpir_schemes::groups::{Groups, PriorLeakage, Published, Tier};

use super::*;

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
