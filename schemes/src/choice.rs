//! What comes out of choosing a query, whichever way it was chosen.

use crate::groups::Groups;
use crate::needs::{Needer, Summary};
use crate::{Catalog, Response};

/// Which needs a query for groups asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NeedsAsked {
    /// It gets the groups alone.
    None,
    /// All that their members need.
    All,
    /// All but the common files, which the client has kept.
    AllButCommon,
}

impl NeedsAsked {
    /// Whose needs the answer for `groups` holds.
    pub fn needers(self, groups: &[u32]) -> impl Iterator<Item = Needer> {
        let groups = if self == Self::None { &[] } else { groups };
        let common = (self == Self::All).then_some(Needer::MostGroups);
        groups.iter().copied().map(Needer::Group).chain(common)
    }
}

/// A query, and what it reveals together with all that was sent before it.
///
/// It does not say which file is wanted, so the code that sends it cannot depend on that.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    /// The files' indices in the catalog, sorted. It is empty if the codec downloads nothing.
    pub set: Vec<u32>,
    /// The published groups that make up `set`, sorted, if the query names it by its groups.
    pub groups: Option<Vec<u32>>,
    /// What is to come with those groups.
    pub needs: NeedsAsked,
    /// What the server is to compute.
    pub response: Response,
    /// The planned share of wrong bits.
    pub distortion: f64,
    /// The chance that the server's best guess is right.
    pub leakage: f64,
    /// The leakage of the earlier queries for this file, if there were any.
    pub earlier_leakage: Option<f64>,
    /// Earlier queries make `leakage` higher than this query alone would.
    pub is_weakened_by_history: bool,
    /// Earlier queries make this one larger than a new user's would be.
    pub is_widened_by_history: bool,
}

impl Choice {
    /// The first query for `set`, whose files are listed one by one and all equally suspect.
    pub fn new(set: Vec<u32>, response: Response, distortion: f64) -> Self {
        Self {
            leakage: 1.0 / set.len().max(1) as f64,
            set,
            groups: None,
            needs: NeedsAsked::None,
            response,
            distortion,
            earlier_leakage: None,
            is_weakened_by_history: false,
            is_widened_by_history: false,
        }
    }

    /// The files of each part of the answer that ends in a digest: each group, or else the set.
    pub fn sections<'a>(&'a self, catalog: &'a Catalog) -> Vec<&'a [u32]> {
        match self.groups.as_ref().zip(catalog.groups.as_ref()) {
            Some((named, groups)) => named.iter().map(|&group| groups.files_of(group)).collect(),
            None => vec![&self.set],
        }
    }

    /// What the catalog says of the needs that the server is to send.
    pub fn summaries(&self, catalog: &Catalog) -> Vec<Summary> {
        let Some(summaries) = catalog.groups.as_ref().and_then(Groups::needs) else {
            return Vec::new();
        };
        let needers = self.needs.needers(self.groups.as_deref().unwrap_or_default());
        needers.filter_map(|needer| summaries.of(needer)).collect()
    }
}

/// Why no query may be sent.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DrawError {
    /// The wanted file is not in the catalog.
    #[error("the server has no file named {0:?}")]
    NoSuchFile(String),
    /// The wanted file is gone, and the server says that it has a new name.
    #[error("the server has no file named {name:?}, and says that it is now {new_name:?}")]
    #[non_exhaustive]
    Renamed {
        /// The name that was asked for.
        name: String,
        /// The name that the catalog gives in its place.
        new_name: String,
    },
    /// The collection has too few files that could stand in for the wanted one.
    #[error(
        "this file can only be hidden among the {sort}, and there are {found} of them where \
         {needed} are needed. The least leakage possible is 1/{found}"
    )]
    #[non_exhaustive]
    TooFewAlike {
        /// What those files are, in words.
        sort: &'static str,
        /// How many there are, with the wanted one.
        found: usize,
        /// How many the leakage needs.
        needed: u64,
    },
    /// The file's fixed set hides it less well than was asked.
    #[error(
        "the set that holds this file gives a leakage of {leakage:.4}, above the {allowed:.4} \
         allowed. A wider set for this file alone would point at it"
    )]
    #[non_exhaustive]
    WeakSet {
        /// What the set can give.
        leakage: f64,
        /// What was asked for.
        allowed: f64,
    },
    /// An earlier set had files of several kinds, and a level would rule the others out.
    #[error(
        "the files that hid this one before are of several kinds, so a level or a query with \
         needs would hide it among {left} instead of {needed}"
    )]
    #[non_exhaustive]
    MixedDecoys {
        /// How many files would still hide the wanted one, itself included.
        left: usize,
        /// How many the leakage needs.
        needed: u64,
    },
    /// A folder was asked for that no single query hides.
    #[error(
        "{0:?} is not within one of the server's bundles. Its files would each need a query, and \
         together those would show the folder"
    )]
    FolderNotHidden(String),
    /// Groups were asked for, and there are none.
    #[error("the server publishes no groups")]
    NoGroups,
    /// Asking again would let the server rule out the decoys that it removed.
    #[error(
        "the catalog has lost {lost} of the decoys that hid this file before, so asking again \
         would hide it among {left} instead of {needed}. A server can do this on purpose, to \
         learn which file you want"
    )]
    #[non_exhaustive]
    LostDecoys {
        /// How many decoys are gone.
        lost: usize,
        /// How many files would still hide the wanted one, itself included.
        left: usize,
        /// How many the leakage needs.
        needed: u64,
    },
    /// The wanted file is so popular that no query can give the server equal odds on so many.
    #[error(
        "{name:?} has {:.1}% of the demand in the prior, so no query can hide it among {needed} \
         files. The least leakage possible is 1/{most_files}",
        100.0 * share
    )]
    #[non_exhaustive]
    TooPopular {
        /// The wanted file.
        name: String,
        /// Its share.
        share: f64,
        /// How many files the leakage needs.
        needed: u64,
        /// The most that the prior allows.
        most_files: u64,
    },
    /// The file's set is large enough, but too few of its members would send this client's query.
    #[error(
        "the server's groups have changed since this client's earlier fetches, and other members of \
         this file's set would now ask for something else, or be refused. The server could rule \
         them out, which gives a leakage of {leakage:.4}, above the {allowed:.4} allowed"
    )]
    #[non_exhaustive]
    RuledOut {
        /// What the remaining members give.
        leakage: f64,
        /// What was asked for.
        allowed: f64,
    },
    /// Decoys were to be drawn for a file whose group has been refused.
    #[error(
        "an earlier fetch of {0:?} was refused, which the server saw as a visit with no query. Users \
         of the drawn decoys would not have been refused, so it could rule them out"
    )]
    RefusedBefore(String),
    /// Needs were asked for, and the server has none.
    #[error("the server does not say what its files need")]
    NoNeeds,
}
