//! Answers, and the decoders of their pieces.

use lwpir_codecs::internal::piece::{self, Coding, Decoded};

use super::samples;

/// A client decodes the wanted piece and only checks the others, so the two must agree.
fn decodes(encoded: &[u8], len: usize, coding: Coding<'_>) -> bool {
    let decoded = piece::decode(encoded, len, coding);
    assert_eq!(decoded.as_ref().err(), piece::check(encoded, len, coding).err().as_ref());
    if let Ok(Decoded::Bytes(bytes)) = &decoded {
        assert_eq!(bytes.len(), len);
    }
    decoded.is_ok()
}

/// A byte that picks a query, and then its answer.
pub mod answer {
    use std::sync::{Arc, LazyLock};

    use lwpir_codecs::internal::dictionary::Compressor;
    use lwpir_schemes::internal::drawn::SchemeSource;
    use lwpir_schemes::internal::names::Names;
    use lwpir_schemes::internal::{AnswerDigest, CheckedAnswer, Choice, write_length};
    use lwpir_schemes::{Catalog, Guarantee};

    use super::*;

    /// A query for each codec and guarantee, and one for a group.
    static QUERIES: LazyLock<Vec<(Arc<Catalog>, Choice)>> = LazyLock::new(|| {
        let kinds = [([4, 4, 4], Guarantee::Average), ([300, 0, 90], Guarantee::Each)];
        let query = |codec, (sizes, guarantee): ([u64; 3], _)| {
            let files = samples::listing(&sizes);
            let scheme = samples::scheme(vec![codec], 3, guarantee);
            let mut history = samples::new_history(files.name(0), 1);
            let choice = samples::send(&mut history, &files, (&scheme, SchemeSource::Server), None);
            (Arc::new(Catalog::new(files, Vec::new(), None)), choice.unwrap())
        };
        let both = |codec: &lwpir_codecs::Codec| kinds.map(|kind| query(codec.clone(), kind));
        let names = Names::new(samples::grouped_catalog().into());
        let group = samples::send_group(&mut Default::default(), &names, "f,g").unwrap();
        samples::codecs()
            .iter()
            .flat_map(both)
            .chain([(Arc::clone(names.catalog()), group)])
            .collect()
    });

    pub fn seeds() -> Vec<Vec<u8>> {
        let seed = |(index, (catalog, choice)): (u8, &(Arc<Catalog>, Choice))| {
            let response = &choice.response;
            let mut answer = vec![index];
            let mut digest = AnswerDigest::default();
            let mut add = |source: &[u8], encoded: Vec<u8>| {
                digest.add(
                    &response.digested_hash(|| blake3::hash(source), || blake3::hash(&encoded)),
                );
                write_length(encoded.len() as u64, &mut answer);
                answer.extend(encoded);
            };
            let sizes = choice.set.iter().map(|&file| catalog.files.size(file));
            if let Some(groups) = &catalog.groups {
                let source = samples::noise(sizes.sum::<u64>() as usize);
                add(&source, Compressor::new(&groups.published().dictionary).encode(&source));
            } else if response.joins(sizes.clone()) {
                add(&[], response.encode_joined(&samples::noise(sizes.sum::<u64>() as usize)));
            } else {
                for piece in (0..).zip(sizes).flat_map(|(place, size)| response.pieces(place, size))
                {
                    // The last file compresses.
                    let mut source = samples::noise(piece.source_bytes());
                    source
                        .iter_mut()
                        .skip(9)
                        .filter(|_| piece.place == 2)
                        .for_each(|byte| *byte = 1);
                    add(&source, response.encode(&piece, &source));
                }
            }
            [&answer[..], &digest.finish()].concat()
        };
        (0..).zip(&*QUERIES).map(seed).collect()
    }

    /// Once an answer has passed its checks, every one of its files must come out of it.
    pub fn run(input: &[u8]) -> bool {
        let Some((&query, answer)) = input.split_first() else { return false };
        let (catalog, choice) = &QUERIES[usize::from(query) % QUERIES.len()];
        let Ok(checked) = CheckedAnswer::new(Arc::clone(catalog), choice, answer) else {
            return false;
        };
        for &wanted in choice.set.iter().chain(choice.set.is_empty().then_some(&0)) {
            let mut file = Vec::new();
            checked.extract(wanted, |at| Ok(&answer[at as usize..]), &mut file).unwrap();
            assert_eq!(file.len() as u64, catalog.files.size(wanted));
        }
        true
    }
}

/// A level, the source's length, and then a piece.
pub mod polar {
    use lwpir_codecs::Level;

    use super::*;

    fn coding(level: u8) -> Coding<'static> {
        Coding::Polar(Level::ladder().nth(level.into()).or(Level::ladder().last()).unwrap())
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let seed = |(level, len): (u8, u16)| {
            let encoded = piece::encode(&samples::noise(len.into()), coding(level));
            [&[level][..], &len.to_le_bytes(), &encoded].concat()
        };
        [(3, 2048), (12, 64), (23, 1001), (43, 5000)].map(seed).into()
    }

    pub fn run(input: &[u8]) -> bool {
        let [level, low, high, encoded @ ..] = input else { return false };
        decodes(encoded, u16::from_le_bytes([*low, *high]).into(), coding(*level))
    }
}

/// A table, as unchecked as one from a catalog; the source's length; a bound; and a piece.
pub mod table {
    use lwpir_codecs::Table;
    use lwpir_schemes::internal::format;

    use super::*;

    type Input = (Table, u16, Option<u64>, Vec<u8>);

    fn coding(table: &Table, allowed_wrong_bits: Option<u64>) -> Coding<'_> {
        Coding::Table { table, key: &[7; 32], stream: 1, allowed_wrong_bits }
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let seed = |table: &Table, bound| {
            let encoded = piece::encode(&samples::noise(101), coding(table, bound));
            format::encode::<Input>(&(table.clone(), 101, bound, encoded))
        };
        samples::tables()
            .iter()
            .flat_map(|table| [None, Some(150)].map(|b| seed(table, b)))
            .collect()
    }

    pub fn run(input: &[u8]) -> bool {
        format::decode::<Input, { 1 << 20 }>(input).is_ok_and(|(table, len, bound, encoded)| {
            assert!(table.cost(8 * u64::from(len)).rate >= 0.0);
            decodes(&encoded, len.into(), coding(&table, bound))
        })
    }
}

/// A byte that picks a kind, and then an encoding or a source file. It needs the `media` feature.
pub mod media {
    use lwpir_codecs::media::{self, Decibels, Kind};

    const KINDS: [Kind; 2] = [Kind::Image, Kind::Signal];

    /// 400 samples of a sawtooth, at 16 bits and 8 kHz.
    fn sound() -> Vec<u8> {
        let header = b"RIFF\x44\x03\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\
            \x02\0\x10\0data\x20\x03\0\0";
        let sawtooth = (0..400i16).flat_map(|time| (time % 50 * 400 - 10_000).to_le_bytes());
        header.iter().copied().chain(sawtooth).collect()
    }

    pub fn seeds() -> Vec<Vec<u8>> {
        let Some(picture) = media::sample_picture(1, 48, 32) else { return Vec::new() };
        let level = Decibels::at_least(25.0).unwrap();
        let both = |(index, source): (u8, Vec<u8>)| {
            let encoded = media::encode(KINDS[usize::from(index)], &source, level).unwrap();
            [encoded, source].map(|bytes| [&[index][..], &bytes].concat())
        };
        (0..).zip([picture, sound()]).flat_map(both).collect()
    }

    pub fn run(input: &[u8]) -> bool {
        let Some((&kind, bytes)) = input.split_first() else { return false };
        let kind = KINDS[usize::from(kind) % KINDS.len()];
        let is_encoding = media::decode(kind, bytes).map(|decoded| decoded.into_file(None)).is_ok();
        // Equal files would not be read at all.
        let is_source = media::quality(kind, bytes, &[bytes, &[0]].concat()).is_some();
        is_encoding || is_source
    }
}

/// The frame of a picture in wavelets, after two bytes that pick a small shape. The `media` target
/// would spend its time on large blank pictures. It needs the `media` feature.
pub mod wavelet {
    use lwpir_codecs::internal::leb128;
    use lwpir_codecs::internal::piece::Coding;
    use lwpir_codecs::media::{self, Decibels};

    const CODED: u8 = 3;
    const VERSION: u8 = 2;

    pub fn seeds() -> Vec<Vec<u8>> {
        let Some(picture) = media::sample_picture(1, 48, 32) else { return Vec::new() };
        let seed = |db| {
            let encoded = media::encode_wavelet(&picture, Decibels::at_least(db).unwrap()).unwrap();
            let length_bytes = if encoded[4] < 0x80 { 1 } else { 2 };
            [&[0x80 | 48, 32], &encoded[4 + length_bytes..]].concat()
        };
        [25.0, 40.0].map(seed).into()
    }

    pub fn run(input: &[u8]) -> bool {
        let [width, height, frame @ ..] = input else { return false };
        // The top bits of the two bytes stand for colour, and for 16 bits.
        let flags = 0x80 | width >> 7 | height >> 7 << 2;
        let mut encoded = vec![CODED, flags, VERSION, width & 0x7f, height & 0x7f];
        leb128::write(frame.len() as u64, &mut encoded);
        encoded.extend(frame);
        super::decodes(&encoded, 1 << 20, Coding::Wavelet(Decibels::at_least(30.0).unwrap()))
    }
}
