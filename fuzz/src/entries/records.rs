//! What a site of records holds, and the files that it is made from.

use lwpir_protocol::internal::site::records::{Block, Group, Kind, Node, Packer, write_entry};

fn entries() -> Vec<u8> {
    let mut entries = Vec::new();
    write_entry("café".as_bytes(), [&b"{\"a\":[1,\"b\"]}"[..], b"{}"].into_iter(), &mut entries);
    write_entry(b"removed", std::iter::empty(), &mut entries);
    entries
}

/// A page with a split, a group and a link.
fn tree() -> Node {
    let group = Node { suspects: 300, kind: Kind::Group(Group::of(b"block")) };
    let link = Node { suspects: 300, kind: Kind::Link(group.to_page().0) };
    Node { suspects: 600, kind: Kind::Split(Box::new([group, link])) }
}

pub mod records_index {
    use std::sync::LazyLock;

    use lwpir_protocol::internal::quic::Identity;
    use lwpir_protocol::internal::site::SiteFile;
    use lwpir_protocol::internal::site::records::{Head, Index};

    use super::*;

    static PUBLISHER: LazyLock<Identity> = LazyLock::new(|| {
        Identity::from_pem(Identity::generate_key().unwrap().as_bytes(), None).unwrap()
    });

    fn index() -> Index {
        let link = Node { suspects: 600, kind: Kind::Link(tree().to_page().0) };
        Index {
            site: [1; 8],
            serial: 1 << 40,
            folds_case: true,
            has_prior: false,
            records: 1200,
            head: Some(Head { file: SiteFile::of(b"head"), suspects: 9 }),
            tree: Node { suspects: 1200, kind: Kind::Split(Box::new([link.clone(), link])) },
        }
    }

    /// The file, and the body, which a publisher can fill as it likes.
    pub fn seeds() -> Vec<Vec<u8>> {
        vec![index().sign(&PUBLISHER).unwrap(), index().to_body()]
    }

    pub fn run(input: &[u8]) -> bool {
        if let Ok(found) = Index::verify(input, PUBLISHER.fingerprint()) {
            assert_eq!(found, index());
            return true;
        }
        let Ok(found) = Index::from_body(input) else { return false };
        assert_eq!(Index::from_body(&found.to_body()), Ok(found));
        true
    }
}

pub mod records_page {
    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        vec![tree().to_page().1]
    }

    /// A page that passes has the size that its link promised.
    pub fn run(input: &[u8]) -> bool {
        let link = tree().to_page().0;
        let Ok(top) = link.open(input, 46, 600) else { return false };
        assert_eq!(top.size(), tree().size());
        true
    }
}

pub mod records_block {
    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        vec![entries(), Packer::default().pack(&entries())]
    }

    pub fn run(input: &[u8]) -> bool {
        let block = Block::unpack(input).or_else(|_| Block::unpack(&Packer::default().pack(input)));
        let Ok(block) = block else { return false };
        let records = block.entries().flat_map(|entry| entry.records());
        records.for_each(|record| assert!(record.trim_start().starts_with('{')));
        true
    }
}

pub mod records_file {
    use lwpir_schemes::internal::sheet::records::{Counts, Records};

    use super::*;

    pub fn seeds() -> Vec<Vec<u8>> {
        let utf16 = "\u{feff}word\tn\r\né\t1\r\n".encode_utf16().flat_map(u16::to_le_bytes);
        vec![
            "Title\n\nword,count,note\né,\"1,250\",\"a \"\"b\"\"\nc\"\n007, 2,\n".into(),
            "sep=;\n;a;b\n1;x;0,5\n".into(),
            "{\"id\":7,\"n\":[1.5]}\n{\"id\":\"é\",\"n\":2}\n".into(),
            "AB:1\rcd:2\r".into(),
            "word count\nyou 28\ni 7\n".into(),
            utf16.collect(),
        ]
    }

    /// Every record that is read is one that a client takes.
    pub fn run(input: &[u8]) -> bool {
        if let Ok(mut counts) = Counts::open(input, "word", None) {
            while let Ok(Some(count)) = counts.read() {
                assert!((0.0..f64::INFINITY).contains(&count.count));
            }
        }
        let Ok(mut records) = Records::open(input, None, None, None) else { return false };
        let mut entries = Vec::new();
        let is_whole = loop {
            match records.read() {
                Ok(Some(record)) => {
                    write_entry(b"key", [record.json.as_bytes()].into_iter(), &mut entries);
                }
                end => break end.is_ok(),
            }
        };
        // A longer one may pass the limit on a record, which the publisher checks.
        if entries.len() < 1 << 16 {
            Block::unpack(&Packer::default().pack(&entries)).unwrap();
        }
        is_whole
    }
}
