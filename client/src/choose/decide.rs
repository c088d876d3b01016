//! The decision of one fetch: gathering the facts, and following the way that they lead to.
//!
//! It reads the saved state and changes none of it. Each way to choose a set is a module beside
//! this one, and gives a [`Decided`].

use lwpir_schemes::internal::groups::{self, Notes};
use lwpir_schemes::internal::names::is_folder;
use lwpir_schemes::internal::{Choice, NeedsAsked};
use lwpir_schemes::{DrawError, Guarantee, Prior, Scheme, Target};

use super::drawn::{self, Draw};
use super::way::{Asked, Earlier, Facts, Obstacle, Serving, Wanted, Way, way};
use super::{group, unhidden};
use crate::known_catalog::KnownCatalog;
use crate::state::Saved;
use crate::unsupported::Unsupported;
use crate::{Decoys, Error, Fetch, Goal};

/// What every way to choose is given.
pub(super) struct Context<'a> {
    pub fetch: &'a Fetch,
    pub known: &'a KnownCatalog,
    pub server: blake3::Hash,
    pub serving: Serving,
    pub scheme: &'a Scheme,
    pub prior: Option<&'a Prior>,
}

impl Context<'_> {
    /// The fetch's goal, made to hold for every fetch. A way that draws nothing has no average.
    pub fn goal_for_each_fetch(&self) -> Goal {
        let Target { distortion, leakage, .. } = self.scheme.target();
        let leakage = match self.fetch.goal {
            goal @ Goal::Media { .. } => return goal,
            Goal::Bits(_) => leakage,
            Goal::AsPlanned(_) => self.scheme_leakage(),
        };
        Goal::Bits(Target::new(distortion, leakage, Guarantee::Each))
    }

    pub fn scheme_leakage(&self) -> f64 {
        self.scheme.leakage_among(self.known.catalog().files.len().into())
    }

    pub fn needs(&self) -> NeedsAsked {
        if self.fetch.with_needs { NeedsAsked::All } else { NeedsAsked::None }
    }

    /// The server's bundle that is the wanted folder, or holds the wanted file.
    pub fn bundle(&self) -> Option<&str> {
        self.known.catalog().groups.as_ref()?.bundle_of(&self.fetch.name)
    }
}

/// A query or a refusal, and what must be remembered of it.
pub(super) struct Decided {
    pub query: Result<Chosen, Error>,
    pub memo: Memo,
}

pub(super) struct Chosen {
    pub choice: Choice,
    pub decoys: Decoys,
    pub scheme_leakage: f64,
    /// If only one file's fetches may resume the answer, its name. A resume links two connections.
    pub resumed_by: Option<String>,
    /// Choosing took a time that may depend on the wanted file.
    pub took_uneven_time: bool,
}

pub(super) enum Memo {
    Group(Notes),
    Drawn(Box<Draw>),
    /// A name that is asked for with no decoys.
    Unhidden {
        name: String,
        /// Whether a visit with no query would give it away as well.
        refusal_shows: bool,
    },
}

pub(super) fn decide(context: &Context<'_>, saved: &mut Saved<'_>) -> Result<Decided, Error> {
    let name = &*context.fetch.name;
    let drawn = drawn::recall(context, saved)?;
    let member = drawn.bundle().unwrap_or(name);
    let recalled =
        groups::recall(member, context.known.names(), saved.sets(), context.server.into());
    let recalled = recalled.map_err(saved.explain())?;
    let earlier = match drawn.earlier() {
        _ if recalled.was_fetched_with_group => Earlier::WithGroup,
        Some(earlier) => earlier,
        None if recalled.is_in_sent_set => Earlier::AsDecoyInGroup,
        None => Earlier::Never,
    };
    let wanted = match (is_folder(name), context.bundle()) {
        (false, None) => Wanted::File,
        (false, Some(_)) => Wanted::FileInBundle,
        (true, Some(_)) => Wanted::FolderInBundle,
        (true, None) => Wanted::Folder,
    };
    match way(Facts { server: context.serving, asked: asked(context)?, wanted, earlier }) {
        Way::Group => group::choose(context, saved, drawn.was_sent()),
        Way::Drawn => drawn::choose(context, saved, drawn, &recalled),
        Way::Unhidden => Ok(unhidden::choose(context, recalled.was_fetched_with_group)),
        Way::Refuse(Obstacle::FolderNotHidden) => {
            Err(DrawError::FolderNotHidden(name.into()).into())
        }
        Way::Refuse(Obstacle::DrawnBefore) => Err(Unsupported::DrawnBefore(name.into()).into()),
        Way::Refuse(Obstacle::PartDrawnBefore(other)) => {
            Err(Unsupported::FileOfBundleDrawnBefore(other).into())
        }
    }
}

fn asked(context: &Context<'_>) -> Result<Asked, Error> {
    let target = context.scheme.target();
    let is_planned = matches!(context.fetch.goal, Goal::AsPlanned(_));
    let holds_on_average = is_planned || target.guarantee != Guarantee::Each;
    Ok(match context.fetch.decoys {
        decoys
            if context.fetch.with_needs && (decoys == Some(Decoys::Drawn) || holds_on_average) =>
        {
            return Err(Unsupported::NeedsWithoutGroups.into());
        }
        _ if !is_planned && target.least_files() == 1 => Asked::NoDecoys,
        Some(Decoys::Group) if holds_on_average => {
            return Err(Unsupported::GroupsOnAverage.into());
        }
        Some(Decoys::Group) => Asked::Group,
        Some(Decoys::Drawn) => Asked::Drawn,
        None if holds_on_average => Asked::Drawn,
        None if context.prior.is_some() => Asked::EitherUnderPrior,
        None => Asked::Either,
    })
}
