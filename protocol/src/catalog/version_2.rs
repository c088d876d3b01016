//! The catalog of protocol 2: a sequence of [parts](crate::parts).
//!
//! The layout of a part never changes. A later release adds a part with a new number instead.

use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;
use lwpir_schemes::internal::format::{self, FormatError};
use lwpir_schemes::internal::groups::{Groups, Published};
use lwpir_schemes::{Catalog, Listing, Scheme};

use super::{damaged, needs};
use crate::parts;
use crate::site::Answers;

pub(super) const FILES: u32 = 0;
/// There is one for each codec, in the order by which queries name them.
const CODEC: u32 = 1;
const SCHEME: u32 = 2;
pub(super) const KINDS: u32 = 3;
pub(super) const GROUPS: u32 = 4;
/// A site has one for each codec, in the same order. The first also gives the groups' versions.
pub(super) const ANSWERS: u32 = 5;

/// A kind's place here is its byte. Any other byte is a kind that no codec of this build suits.
const KIND_OF_BYTE: [Option<Kind>; 3] = [None, Some(Kind::Image), Some(Kind::Signal)];

pub(super) fn encode(catalog: &Catalog, answers: &[Answers]) -> Vec<u8> {
    let mut out = Vec::new();
    parts::write(FILES, &format::encode(&catalog.files), &mut out);
    for codec in &catalog.codecs {
        parts::write(CODEC, &format::encode(codec), &mut out);
    }
    if let Some(scheme) = &catalog.scheme {
        parts::write(SCHEME, &format::encode(scheme), &mut out);
    }
    if catalog.kinds.iter().any(Option::is_some) {
        let byte = |kind| KIND_OF_BYTE.iter().position(|known| known == kind).unwrap_or(0) as u8;
        parts::write(KINDS, &Vec::from_iter(catalog.kinds.iter().map(byte)), &mut out);
    }
    if let Some(groups) = &catalog.groups {
        let published = groups.published();
        let body = match answers {
            [] => format::encode(published),
            _ => format::encode(&Published { versions: Vec::new(), ..published.clone() }),
        };
        parts::write(GROUPS, &body, &mut out);
    }
    for answers in answers {
        parts::write(ANSWERS, &format::encode(answers), &mut out);
    }
    if let Some(groups) = &catalog.groups {
        needs::encode(groups, answers, &mut out);
    }
    out
}

/// Returns the catalog, the position of each codec that this build knows, and a site's answers.
pub(super) fn decode<const LIMIT: usize>(
    encoded: &[u8],
) -> Result<(Catalog, Vec<u16>, Vec<Answers>), FormatError> {
    let mut bodies = [None; GROUPS as usize + 1];
    let mut codecs = Vec::new();
    let mut answers = Vec::new();
    for part in parts::read(encoded) {
        match part? {
            (CODEC, _) if codecs.len() == Scheme::MAX_CODECS => {
                return Err(damaged("it has too many codecs"));
            }
            (CODEC, body) => codecs.push(body),
            (ANSWERS, _) if answers.len() == codecs.len() => {
                return Err(damaged("it has answers for no codec"));
            }
            (ANSWERS, body) => answers.push(format::decode::<Answers, LIMIT>(body)?),
            (number, body) => {
                let earlier = bodies.get_mut(number as usize).and_then(|known| known.replace(body));
                if earlier.is_some() {
                    return Err(damaged("it has a part twice"));
                }
            }
        }
    }
    let body = |number: u32| bodies[number as usize];

    let files = body(FILES).ok_or_else(|| damaged("it lists no files"))?;
    let files = format::decode::<Listing, LIMIT>(files)?;
    let codec_count = codecs.len();
    // An unknown codec is left out but keeps its slot, because queries name codecs by position.
    let known = |(slot, body)| Some((slot, format::decode::<Codec, LIMIT>(body).ok()?));
    let (slots, codecs) = (0u16..).zip(codecs).filter_map(known).unzip();
    // A scheme with a codec of a later release is of no use here, but the rest of the catalog is.
    let scheme = body(SCHEME).and_then(|scheme| format::decode::<_, LIMIT>(scheme).ok());
    let mut catalog = Catalog::new(files, codecs, scheme);
    if let Some(kinds) = body(KINDS) {
        if kinds.len() != catalog.files.len() as usize {
            return Err(damaged("its files and their kinds do not pair up"));
        }
        let kind = |&byte: &u8| KIND_OF_BYTE.get(usize::from(byte)).copied().flatten();
        catalog.kinds = kinds.iter().map(kind).collect();
    }
    if let Some(groups) = body(GROUPS) {
        let mut published = format::decode::<Published, LIMIT>(groups)?;
        if let Some(first) = answers.first() {
            published.versions = first.versions();
        }
        let groups = Groups::new(published, &catalog.files);
        let groups = groups.map_err(|cause| damaged(&cause.to_string()))?;
        catalog.groups = Some(needs::decode(encoded, &catalog.files, groups, &mut answers)?);
    }
    let groups = catalog.groups.as_ref().map(Groups::count);
    let is_whole =
        answers.len() == codec_count && answers.iter().all(|a| Some(a.groups()) == groups);
    if !answers.is_empty() && !is_whole {
        return Err(damaged("its groups and their answers do not pair up"));
    }
    Ok((catalog, slots, answers))
}
