//! All that a server publishes about its collection.

use lwpir_codecs::Codec;
use lwpir_codecs::media::Kind;
use serde::{Deserialize, Serialize};

use crate::groups::Groups;
use crate::{Listing, Scheme};

/// A collection's files, and what the server can do with them. Every client gets all of it.
///
/// Its `serde` form is the catalog of protocol 1, which has neither kinds nor groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Catalog {
    /// The names and sizes.
    pub files: Listing,
    /// The codecs that a query may name.
    #[serde(deserialize_with = "crate::format::at_most::<_, _, { Scheme::MAX_CODECS }>")]
    pub codecs: Vec<Codec>,
    /// The scheme that the operator planned, if any.
    pub scheme: Option<Scheme>,
    /// Each file's kind. It is empty if the server does not say.
    #[doc(hidden)]
    #[serde(skip)]
    pub kinds: Vec<Option<Kind>>,
    #[doc(hidden)]
    #[serde(skip)]
    pub groups: Option<Groups>,
}

impl Catalog {
    /// A catalog without groups.
    pub fn new(files: Listing, codecs: Vec<Codec>, scheme: Option<Scheme>) -> Self {
        Self { files, codecs, scheme, kinds: Vec::new(), groups: None }
    }

    /// Whether the server publishes groups: fixed sets that all their members' users ask for.
    pub fn has_groups(&self) -> bool {
        self.groups.is_some()
    }

    /// Whether the server knows what its files need, so that a whole task can be one query.
    pub fn has_needs(&self) -> bool {
        self.groups.as_ref().is_some_and(|groups| groups.needs().is_some())
    }

    /// Whether the file at `index` is wanted only as a need of others, as a page's picture is.
    pub fn is_part(&self, index: u32) -> bool {
        let needs = self.groups.as_ref().and_then(Groups::needs);
        needs.is_some_and(|needs| needs.parts[index as usize])
    }

    /// Whether anyone would ask for the file at `index` with `codec`. A level suits the files of
    /// its own kind, or all of them if the server does not say which those are.
    pub fn suits(&self, index: u32, codec: &Codec) -> bool {
        match (codec.media(), self.kinds.get(index as usize)) {
            (Some((needed, _)), Some(&kind)) => kind == Some(needed),
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format;

    #[test]
    fn a_list_of_too_many_codecs_is_refused_before_its_end() {
        let codecs = vec![Codec::Empty; 5000];
        let catalog = format::encode(&Catalog::new(Listing::default(), codecs, None));
        let error = format::decode::<Catalog, 99_999>(&catalog[..2000]).unwrap_err();
        assert_eq!(error.to_string(), "is damaged: a list has more than 1024 items");
    }
}
