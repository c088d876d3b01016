//! Choosing by the server's groups.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Bound;

use lwpir_schemes::internal::Response;
use lwpir_schemes::internal::groups::{self, Decision, GroupFetch};
use lwpir_schemes::internal::names::{composed, is_deep, is_within};

use super::decide::{Chosen, Context, Decided, Memo};
use crate::state::Saved;
use crate::{Decoys, Error};

/// A seed of the client's own would make its query differ from everyone else's.
pub(super) const COMMON_SEED: [u8; 32] = [0; 32];

/// `was_drawn` says that the server has also seen a drawn set for this member, or the file alone.
pub(super) fn choose(
    context: &Context<'_>,
    saved: &Saved<'_>,
    was_drawn: bool,
) -> Result<Decided, Error> {
    let scheme = context.known.scheme_for(context.goal_for_each_fetch())?;
    let class = &scheme.classes()[0];
    let histories = saved.history_names()?;
    let held = BTreeSet::from_iter(context.fetch.already_held.iter().map(|name| composed(name)));
    let fetch = GroupFetch {
        names: context.known.names(),
        server: context.server.into(),
        name: &context.fetch.name,
        target: scheme.target(),
        response: Response::planned(scheme.codec_of(class), scheme.target(), COMMON_SEED),
        distortion: class.distortion,
        prior: context.prior,
        accept_lost_decoys: context.fetch.danger_accept_lost_decoys,
        was_drawn,
        with_needs: context.fetch.with_needs,
        is_drawn: &|member| histories.overlapping(member).any(|name| has_decoys(saved, name)),
        is_held: &|member| is_held(member, &held),
    };
    let (query, notes) = match groups::choose(&fetch, saved.sets()).map_err(saved.explain())? {
        Decision::Send(choice, notes) => (Ok(choice), notes),
        Decision::Refuse(error, notes) => (Err(error.into()), notes),
    };
    let files = &context.known.catalog().files;
    let query = query.map(|choice| Chosen {
        // It looks at the whole set, so every member's query waits alike.
        took_uneven_time: choice.set.iter().any(|&file| is_deep(files.name(file))),
        choice,
        decoys: Decoys::Group,
        scheme_leakage: context.scheme_leakage(),
        resumed_by: None,
    });
    Ok(Decided { query, memo: Memo::Group(notes) })
}

/// Whether `held` has the file `member`, or any file of that bundle.
fn is_held(member: &str, held: &BTreeSet<Cow<'_, str>>) -> bool {
    let mut from_there = held.range::<str, _>((Bound::Included(member), Bound::Unbounded));
    from_there.next().is_some_and(|name| is_within(name, member))
}

/// Damage to another file's decoys does not stop this fetch. That file is just not counted.
fn has_decoys(saved: &Saved<'_>, name: &str) -> bool {
    let history = saved.history(name);
    history.map_or(true, |history| history.is_some_and(|history| history.hidden_among() > Some(1)))
}
