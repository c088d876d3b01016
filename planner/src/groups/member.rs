//! What a plan remembers of one member.

use lwpir_codecs::media::Kind;
use lwpir_schemes::Listing;
use serde::{Deserialize, Serialize};

use super::counts::{Counts, is_weight};

/// Which kinds of media a member has: one bit for pictures, and one for signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Kinds(u8);

impl Kinds {
    /// Those of a member whose files have these `kinds`.
    pub fn of(kinds: impl IntoIterator<Item = Option<Kind>>) -> Self {
        let bits = kinds.into_iter().map(|kind| match kind {
            None => 0,
            Some(Kind::Image) => 1,
            Some(Kind::Signal) => 2,
        });
        Self(bits.fold(0, |all, bit| all | bit))
    }

    /// Whether a query for `kind` suits the member. `None` stands for a query for any file.
    pub fn has(self, kind: Option<Kind>) -> bool {
        let Self(asked) = Self::of([kind]);
        self.0 & asked == asked
    }

    /// A number below 4.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// What members must share to hide one another well.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sort {
    pub is_part: bool,
    /// The [index](Kinds::index) of their kinds.
    pub kinds: usize,
}

/// A file, or a bundle of files. The groups file stores the skipped fields apart, since its first
/// version lacked them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    /// A bundle's ends in a slash.
    pub name: Box<str>,
    pub kinds: Kinds,
    /// Its popularity, or 0 if no prior has listed it.
    pub weight: f32,
    /// Members that took one another's place by renames have the same number.
    pub identity: u32,
    /// The round of removals in which it went, or 0 if it is there.
    pub gone_in: u32,
    /// When it went, in seconds since 1970, for as long as it is expected back.
    #[serde(skip)]
    pub missing_since: Option<u64>,
    /// Its counts so far, if the priors have been tables of counts.
    #[serde(skip)]
    pub counts: Option<Counts>,
    /// All its files are wanted only as needs. It is not stored, since each scan says it anew.
    #[serde(skip)]
    pub is_part: bool,
}

impl Member {
    pub fn new(name: &str, identity: u32) -> Self {
        Self {
            name: name.into(),
            kinds: Kinds::default(),
            weight: 0.0,
            identity,
            gone_in: 0,
            missing_since: None,
            counts: None,
            is_part: false,
        }
    }

    pub fn is_present(&self) -> bool {
        self.gone_in == 0
    }

    pub fn is_present_task(&self) -> bool {
        self.is_present() && !self.is_part
    }

    /// Whether it is present, or has not been gone for long enough to count as removed.
    pub fn is_expected(&self) -> bool {
        self.is_present() || self.missing_since.is_some()
    }

    pub fn is_bundle(&self) -> bool {
        self.name.ends_with('/')
    }

    pub fn is_possible(&self, member_count: usize) -> bool {
        Listing::is_valid_name(self.name.strip_suffix('/').unwrap_or(&self.name))
            && (self.weight == 0.0 || is_weight(self.weight))
            && (self.identity as usize) < member_count
            && self.kinds.index() < 4
            && self.counts.is_none_or(|counts| counts.is_possible() && self.weight > 0.0)
            && !(self.is_present() && self.missing_since.is_some())
    }
}
