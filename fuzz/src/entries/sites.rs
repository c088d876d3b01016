//! What a site's host sends, the changes to a catalog, and a proxy's address.

use lwpir_codecs::Codec;
use lwpir_protocol::internal::PackedCatalog;
use lwpir_protocol::internal::site::{Answers, SiteFile};

use super::samples;

/// The encoded catalog of a site, in one of several versions.
pub fn catalog(version: u8) -> Vec<u8> {
    let mut catalog = samples::grouped_catalog();
    catalog.codecs = vec![Codec::Exact];
    let answers = Answers::new([vec![SiteFile::of(&[version]); 2], vec![SiteFile::of(b"same")]]);
    zstd::decode_all(&PackedCatalog::of_site(&catalog, &[answers]).0.0[..]).unwrap()
}

pub mod site_index {
    use std::sync::LazyLock;

    use lwpir_protocol::internal::quic::Identity;
    use lwpir_protocol::internal::site::Index;

    use super::*;

    static PUBLISHER: LazyLock<Identity> = LazyLock::new(|| {
        Identity::from_pem(Identity::generate_key().unwrap().as_bytes(), None).unwrap()
    });

    fn index() -> Index {
        let catalog = PackedCatalog::of_encoded(b"").1;
        let base = SiteFile::of(b"base");
        Index { site: [1; 8], serial: 2, catalog, base, changes: Some(base) }
    }

    /// The file, and its body without the header and the checksum.
    pub fn seeds() -> Vec<Vec<u8>> {
        let file = index().sign(&PUBLISHER).unwrap();
        vec![file[18..file.len() - 16].to_vec(), file]
    }

    /// Nothing but what was signed may pass.
    pub fn run(input: &[u8]) -> bool {
        let files = super::super::files::plain_and_sealed(b"LWPIRidx", input);
        let found = files.iter().find_map(|file| Index::verify(file, PUBLISHER.fingerprint()).ok());
        found.inspect(|found| assert_eq!(*found, index())).is_some()
    }
}

pub mod catalog_changes {
    use lwpir_protocol::internal::{Version, parts};

    use super::*;

    const LIMIT: u64 = 1 << 20;

    /// A base, in a part of its own, and then changes to it.
    pub fn seeds() -> Vec<Vec<u8>> {
        // Without this much that stays the same, the changes would be too large a share.
        let mut filler = Vec::new();
        parts::write(99, &samples::noise(600), &mut filler);
        let [base, later] = [0, 1].map(|version| [catalog(version), filler.clone()].concat());
        let pack = |encoded: &[u8]| PackedCatalog::of_encoded(encoded).0;
        let changes = zstd::decode_all(&pack(&later).changes_since(&pack(&base)).unwrap()[..]);
        let mut seed = Vec::new();
        parts::write(0, &[catalog(0), vec![99, 0]].concat(), &mut seed);
        seed.extend(changes.unwrap());
        vec![seed]
    }

    pub fn run(input: &[u8]) -> bool {
        let Some(Ok((_, base))) = parts::read(input).next() else { return false };
        let changes = &input[base.as_ptr_range().end.addr() - input.as_ptr().addr()..];
        let pack = |bytes| zstd::bulk::compress(bytes, -99).unwrap();
        let later = PackedCatalog(pack(base).into()).with_changes(&pack(changes), LIMIT);
        let later = later.and_then(|later| later.unpack(Version::Two, LIMIT));
        later.inspect(|later| samples::fetch_from(&later.catalog, input)).is_ok()
    }
}

pub mod proxy {
    use lwpir_client::Proxy;

    pub fn seeds() -> Vec<Vec<u8>> {
        vec!["socks5h://me:p%40ss@[::1]:9050".into(), "http://proxy.example/".into()]
    }

    pub fn run(input: &[u8]) -> bool {
        let Ok(proxy) = String::from_utf8_lossy(input).parse::<Proxy>() else { return false };
        let shown = proxy.to_string();
        assert!(!shown.contains('@'));
        assert_eq!(shown.parse::<Proxy>().map(|proxy| proxy.to_string()), Ok(shown));
        true
    }
}
