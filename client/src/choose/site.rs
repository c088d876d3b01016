//! What a site cannot serve. It has only whole groups, at the levels that were published.

use lwpir_codecs::media::Kind;
use lwpir_codecs::{Codec, Level};
use lwpir_schemes::{Catalog, Guarantee};

use crate::unsupported::Unsupported;
use crate::{Decoys, Error, Fetch, Goal};

/// Refuses what a site cannot serve, and says what it can. It does not look at the name.
pub(super) fn require_offered(fetch: &Fetch, catalog: &Catalog) -> Result<(), Error> {
    let lacks = |codec: Codec| (!catalog.codecs.contains(&codec)).then(|| in_words(&codec));
    let lacking = match fetch.goal {
        _ if fetch.decoys == Some(Decoys::Drawn) => Some("drawn decoys".to_owned()),
        Goal::AsPlanned(_) => Some("planned scheme".to_owned()),
        Goal::Bits(target) if target.guarantee != Guarantee::Each => {
            Some("`average` guarantee".to_owned())
        }
        Goal::Bits(target) => {
            lacks(Level::at_most(target.distortion).map_or(Codec::Exact, Codec::Polar))
        }
        Goal::Media { kind, level, .. } => {
            lacks(Codec::for_media(kind, level)).and(lacks(Codec::best_for_media(kind, level)))
        }
    };
    let Some(lacking) = lacking else { return Ok(()) };
    let levels = Vec::from_iter(catalog.codecs.iter().map(in_words)).join(", ");
    Err(Unsupported::NotOnSite { lacking, levels }.into())
}

fn in_words(codec: &Codec) -> String {
    match (codec, codec.media()) {
        (Codec::Polar(level), _) => format!("copies at a distortion of {}", level.distortion()),
        (_, Some((Kind::Image, level))) => format!("pictures at a PSNR of {} dB", level.get()),
        (_, Some((Kind::Signal, level))) => format!("signals at an SNR of {} dB", level.get()),
        _ if codec.is_exact() => "exact copies".to_owned(),
        _ => "copies of another kind".to_owned(),
    }
}
