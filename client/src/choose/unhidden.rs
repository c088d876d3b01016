//! Choosing what the user does not ask to hide: one query for just the wanted files.

use lwpir_schemes::internal::{Choice, Response};

use super::decide::{Chosen, Context, Decided, Memo};
use super::group::COMMON_SEED;
use super::way::Serving;
use crate::{Decoys, Error};

/// `was_hidden` says that the server has seen a set with the wanted member. It then learns as much
/// from a refusal as from the query, since every other member would have been asked for.
pub(super) fn choose(context: &Context<'_>, was_hidden: bool) -> Decided {
    let names = context.known.names();
    let name = context.fetch.name.clone();
    // A name that its bundle does not have would be refused whichever member was wanted.
    let is_mistyped = names.all(&name).is_empty()
        && context.bundle().is_some_and(|bundle| !names.all(bundle).is_empty());
    let memo = Memo::Unhidden { name, refusal_shows: was_hidden && !is_mistyped };
    Decided { query: query(context), memo }
}

fn query(context: &Context<'_>) -> Result<Chosen, Error> {
    let Context { fetch, known, .. } = *context;
    let scheme = known.scheme_for(context.goal_for_each_fetch())?;
    let class = &scheme.classes()[0];
    let response = Response::planned(scheme.codec_of(class), scheme.target(), COMMON_SEED);
    let set = known.names().wanted(&fetch.name)?;
    let mut chosen = Chosen {
        choice: Choice { leakage: 1.0, ..Choice::new(set, response, class.distortion) },
        decoys: Decoys::Drawn,
        scheme_leakage: context.scheme_leakage(),
        resumed_by: Some(fetch.name.clone()),
        took_uneven_time: false,
    };
    if let (Serving::OnlyGroups, Some(groups)) = (context.serving, &known.catalog().groups) {
        let named = groups.sets_holding(0, &chosen.choice.set);
        chosen.choice.set = groups.files_of_all(&named);
        chosen.choice.groups = Some(named);
        chosen.choice.needs = context.needs();
        chosen.decoys = Decoys::Group;
    }
    Ok(chosen)
}
