//! What comes from the other end, apart from answers.

pub mod address {
    use lwpir_protocol::Address;

    pub fn seeds() -> Vec<Vec<u8>> {
        let pinned =
            ["lwpir://@[::1]:9", "lwpir+https://@files.example/a%20b", "lwpir+http://@a.onion:8"];
        let pinned = pinned.map(|text| text.replace('@', &format!("{}@", "ab".repeat(32))).into());
        pinned.into_iter().chain(["files.example:443".into()]).collect()
    }

    pub fn run(input: &[u8]) -> bool {
        let Ok(address) = String::from_utf8_lossy(input).parse::<Address>() else { return false };
        assert_eq!(address.to_string().parse(), Ok(address));
        true
    }
}

pub mod request {
    use lwpir_codecs::Codec;
    use lwpir_protocol::internal::{Query, Request, Resume, Set, Version};
    use lwpir_schemes::internal::{Response, format};
    use lwpir_schemes::{Guarantee, Target};

    use super::super::samples;

    pub fn seeds() -> Vec<Vec<u8>> {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        let table = Response::planned(&table(), Target::new(0.1, 0.5, Guarantee::Each), [1; 32]);
        let mut listed = Query::new(catalog, Set::new(&[1, 4], 6), 3, table.settings());
        listed.resume = Some(Resume { offset: 5, digest: [9; 32] });
        let queries = [listed, Query::new(catalog, Set::All, 1, None)].map(Request::Query);
        let of_groups = Request::Query(Query::new(catalog, Set::Groups([2][..].into()), 1, None));
        let requests = [Request::Hello, Request::Catalog].into_iter().chain(queries);
        let in_both = requests.flat_map(|request| Version::ALL.map(|v| request.encode(v)));
        in_both.chain([of_groups.encode(Version::Two)]).collect()
    }

    fn table() -> Codec {
        let [table, ..] = samples::tables();
        Codec::Table(table)
    }

    /// Goes on to encode with the query's settings, as a server would.
    pub fn run(input: &[u8]) -> bool {
        let Ok((version, request)) = Request::decode(input) else { return false };
        assert_eq!(Request::decode(&request.encode(version)), Ok((version, request.clone())));
        if let Request::Query(query) = request {
            if let Set::Listed(indices) | Set::Groups(indices) = query.set {
                assert!(indices.below(6).unwrap_or_default().iter().all(|&index| index < 6));
            }
            if let Some(response) = Response::new(table(), query.settings) {
                let piece = response.pieces(0, 50).next().unwrap();
                assert!(response.encode(&piece, &samples::noise(50)).len() <= 51);
            }
        }
        true
    }
}

pub mod frames {
    use bytes::Bytes;
    use lwpir_protocol::Refusal;
    use lwpir_protocol::internal::{Control, Frame, FrameError, FrameReader, Version, Welcome};
    use lwpir_schemes::internal::format;

    pub fn seeds() -> Vec<Vec<u8>> {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        let welcome = Control::Welcome(Welcome { catalog, max_files: 9, max_request_bytes: 999 });
        let refused = Control::Refused(Refusal::TooManyFiles { limit: 300 });
        let data = [&Frame::data_header(70)[..], &[5; 70]].concat();
        [welcome, refused, Control::End]
            .map(|end| [&data[..], &Frame::control(&end)].concat())
            .into()
    }

    /// A stream must read the same however the network cuts it.
    pub fn run(input: &[u8]) -> bool {
        let whole = read(input, usize::MAX);
        assert_eq!((&read(input, 1), &read(input, 7)), (&whole, &whole));
        whole.is_ok()
    }

    fn read(stream: &[u8], chunk_bytes: usize) -> Result<(Vec<u8>, Vec<Control>), FrameError> {
        let mut reader = FrameReader::new(Version::NEWEST);
        let mut found = (vec![], vec![]);
        for mut chunk in stream.chunks(chunk_bytes).map(Bytes::copy_from_slice) {
            while let Some(frame) = reader.read(&mut chunk)? {
                match frame {
                    Frame::Data(bytes) => found.0.extend(bytes),
                    Frame::Control(message) => found.1.push(message),
                }
            }
        }
        Ok(found)
    }
}

pub mod catalog {
    use lwpir_protocol::internal::{PackedCatalog, Version};
    use lwpir_schemes::internal::format;
    use lwpir_schemes::{Catalog, Guarantee};

    use super::super::samples;

    const LIMIT: u64 = 1 << 20;

    pub fn seeds() -> Vec<Vec<u8>> {
        let scheme = samples::scheme(samples::codecs(), 3, Guarantee::Average);
        let records = Catalog::new(samples::listing(&[2; 6]), samples::codecs(), None);
        let planned = Catalog::new(samples::six_files(), samples::codecs(), Some(scheme));
        let in_parts = |catalog: &Catalog| {
            zstd::decode_all(&PackedCatalog::new(catalog, Version::Two).0.0[..]).unwrap()
        };
        let grouped = in_parts(&samples::grouped_catalog());
        vec![
            format::encode(&records),
            format::encode(&planned),
            in_parts(&planned),
            grouped,
            in_parts(&super::super::needs::catalog_with_needs().0),
            super::super::sites::catalog(0),
        ]
    }

    /// The input is tried as it is, and also packed, so that a change need not get past zstd.
    pub fn run(input: &[u8]) -> bool {
        let packed = [input.to_vec(), zstd::bulk::compress(input, -99).unwrap()]
            .map(|bytes| PackedCatalog(bytes.into()));
        let unpacked =
            packed.iter().flat_map(|packed| Version::ALL.map(|v| packed.unpack(v, LIMIT)));
        unpacked.flatten().map(|unpacked| samples::fetch_from(&unpacked.catalog, input)).count() > 0
    }
}
