//! What a client has drawn and sent for one file, as it is stored.

use std::collections::HashSet;
use std::fmt;

use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;
use serde::{Deserialize, Serialize};

use super::classes::SavedClasses;
use crate::format::{self, Container, FormatError};
use crate::names::Names;
use crate::{Choice, Listing};

/// Version 2 is version 1 followed by the leakage.
const HISTORY_FILE: Container = Container::new("decoy", *b"LWPIRdec", 2);
/// Wider than any prior gives, and narrow enough that odds stay positive and finite.
const RELATIVE_SHARES: std::ops::Range<f64> = 1e-100..1e100;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Decoy {
    pub name: String,
    /// Its share, over the wanted file's, in the prior that it was drawn under; 1 if uniform.
    pub relative_share: f64,
}

impl Decoy {
    pub fn new(name: &str, relative_share: f64) -> Self {
        Self { name: name.to_owned(), relative_share }
    }
}

/// The decoys that were drawn for one file. A client saves them before each query leaves.
///
/// A set of N files is the wanted one and the first N − 1 decoys that the collection has. So sets
/// are nested, and all of them together reveal no more than the smallest.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct History {
    name: String,
    /// Every random choice derives from this, so that none can be made twice.
    secret: [u8; 32],
    /// Names the candidates that the first decoys came from.
    pub(super) drawn_from: Option<[u8; 32]>,
    pub(super) decoys: Vec<Decoy>,
    /// How many decoys, from the first on, were in every set sent; `None` before the first.
    unexposed: Option<usize>,
    pub(super) classes: SavedClasses,
    /// The leakage of the last query, if a prior made it more than the count of decoys says.
    #[serde(skip)]
    uneven_leakage: Option<f64>,
}

impl History {
    /// The longest stored history.
    pub const MAX_FILE_BYTES: usize = 1 << 30;

    /// The history of a file that was never asked for.
    pub fn new(name: &str, rng: &mut impl Rng) -> Self {
        Self {
            name: name.to_owned(),
            secret: rng.random(),
            drawn_from: None,
            decoys: Vec::new(),
            unexposed: None,
            classes: SavedClasses::default(),
            uneven_leakage: None,
        }
    }

    /// Reads a stored history.
    ///
    /// # Errors
    ///
    /// If it is another kind of file, is from a later release, or is damaged.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        const LIMIT: usize = History::MAX_FILE_BYTES;
        let history = match HISTORY_FILE.unseal(file)? {
            (1, body) => format::decode::<Self, LIMIT>(body)?,
            (_, body) => {
                let (history, leakage) = format::decode::<(Self, f64), LIMIT>(body)?;
                Self { uneven_leakage: Some(leakage), ..history }
            }
        };
        let mut names: Vec<&str> = history.decoys().chain([history.name()]).collect();
        names.sort_unstable();
        let is_consistent = history.unexposed.is_none_or(|count| count <= history.decoys.len())
            && history.decoys.iter().all(|decoy| RELATIVE_SHARES.contains(&decoy.relative_share))
            && history.uneven_leakage.is_none_or(|leakage| leakage > 0.0 && leakage <= 1.0)
            && names.windows(2).all(|pair| pair[0] != pair[1]);
        is_consistent
            .then_some(history)
            .ok_or_else(|| FormatError::Damaged("its decoys are inconsistent".to_owned()))
    }

    /// The stored form. It has the earliest version that can hold it, so that an older client on
    /// another of the user's machines can still share it.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self.uneven_leakage {
            None => HISTORY_FILE.seal_as(1, self),
            Some(leakage) => HISTORY_FILE.seal(&(self, leakage)),
        }
    }

    /// The wanted file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The saved decoys, in the order in which sets take them.
    pub fn decoys(&self) -> impl Iterator<Item = &str> {
        self.decoys.iter().map(|decoy| decoy.name.as_str())
    }

    /// How many files were in every set sent so far, if any was sent.
    pub fn hidden_among(&self) -> Option<usize> {
        self.unexposed.map(|decoys| decoys + 1)
    }

    /// The leakage that the last fetch reported, if any set was sent. Under a prior it can be more
    /// than one over [`Self::hidden_among`].
    pub fn leakage(&self) -> Option<f64> {
        self.uneven_leakage.or(self.hidden_among().map(|count| 1.0 / count as f64))
    }

    /// The decoys that were in every set sent, if any was sent.
    pub(super) fn unexposed(&self) -> Option<&[Decoy]> {
        self.unexposed.map(|count| &self.decoys[..count])
    }

    /// The seed of this file's queries under a table codec.
    pub(super) fn seed(&self) -> [u8; 32] {
        self.derive("seed", 0)
    }

    pub(super) fn rng(&self, purpose: &str, number: u64) -> ChaCha20Rng {
        ChaCha20Rng::from_seed(self.derive(purpose, number))
    }

    fn derive(&self, purpose: &str, number: u64) -> [u8; 32] {
        let mut hasher = blake3::Hasher::new_keyed(&self.secret);
        hasher.update(&number.to_le_bytes()).update(purpose.as_bytes()).finalize().into()
    }
}

/// The secret is left out, since whoever knows it can tell the wanted file from its decoys.
impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("History");
        fields.field("name", &self.name).field("decoys", &self.decoys);
        fields.field("unexposed", &self.unexposed).finish_non_exhaustive()
    }
}

/// The changes that only a client may make to a [`History`].
pub trait ChangeHistory {
    /// Notes that the server is about to see `choice`, which was drawn from `listing`.
    fn record_sent(&mut self, choice: &Choice, listing: &Listing);

    /// Gives the wanted file and its decoys the names that they have in the catalog now, and
    /// returns whether any changed. No two of them ever get one name.
    fn follow_renames(&mut self, names: &Names) -> bool;
}

impl ChangeHistory for History {
    fn record_sent(&mut self, choice: &Choice, listing: &Listing) {
        if !choice.set.is_empty() {
            let is_sent = |decoy: &Decoy| {
                listing
                    .find(&decoy.name)
                    .is_some_and(|file| choice.set.binary_search(&file).is_ok())
            };
            let before = self.unexposed().unwrap_or(&self.decoys);
            self.unexposed = Some(before.iter().filter(|decoy| is_sent(decoy)).count());
            // Absent decoys move back, so that the unexposed ones stay a prefix.
            self.decoys.sort_by_cached_key(|decoy| !is_sent(decoy));
        }
        let is_uneven = |count: usize| (choice.leakage * count as f64 - 1.0).abs() > 1e-9;
        self.uneven_leakage = self.hidden_among().is_some_and(is_uneven).then_some(choice.leakage);
    }

    fn follow_renames(&mut self, names: &Names) -> bool {
        let mut taken: HashSet<String> =
            self.decoys().chain([self.name()]).map(Into::into).collect();
        let decoys = self.decoys.iter_mut().map(|decoy| &mut decoy.name);
        let mut has_changed = false;
        for name in [&mut self.name].into_iter().chain(decoys) {
            if let Some(now) = names.follow(name)
                && now != name
                && taken.insert(now.to_owned())
            {
                (*name, has_changed) = (now.to_owned(), true);
            }
        }
        has_changed
    }
}
