//! Choosing by the server's groups.

use lwpir_schemes::Response;
use lwpir_schemes::groups::{self, Request, SavedSets};
use lwpir_schemes::names::{composed, is_folder, is_within};

use super::{Chosen, Context};
use crate::state::Saved;
use crate::{Decoys, Error};

/// A seed of the client's own would make its query differ from everyone else's.
const COMMON_SEED: [u8; 32] = [0; 32];

/// Chooses from the set at `place` of `sets`, if there is one. `was_drawn` says that the server has
/// also seen a drawn set for this file, or the file alone.
pub(super) fn choose(
    context: &Context<'_>,
    saved: &mut Saved<'_>,
    (mut sets, place): (SavedSets, Option<usize>),
    was_drawn: bool,
) -> Result<Chosen, Error> {
    let Context { fetch, known, prior, .. } = *context;
    if is_folder(&fetch.name) && place.is_none() {
        require_no_decoys_below(&fetch.name, saved)?;
    }
    let scheme = known.scheme_for(context.goal_for_each_fetch())?;
    let (class, target) = (&scheme.classes()[0], scheme.target());
    let request = Request {
        names: known.names(),
        name: &fetch.name,
        target,
        response: Response::planned(scheme.codec_of(class), target, COMMON_SEED),
        distortion: class.distortion,
        prior,
        accept_lost_decoys: fetch.danger_accept_lost_decoys,
    };
    let chosen = groups::choose(&request, &sets, place)?;
    let mut choice = chosen.choice.clone();
    if was_drawn {
        (choice.leakage, choice.earlier_leakage) = (1.0, Some(1.0));
        choice.is_weakened_by_history = true;
    }
    Ok(Chosen {
        choice,
        decoys: Decoys::Group,
        resumed_by: None,
        took_uneven_time: false,
        // It is written even if nothing changed, so that every member's query takes as long.
        save: Box::new(move |saved, _, is_sent| match is_sent {
            true => {
                chosen.record_sent(&mut sets);
                saved.save_sets(sets)
            }
            false => Ok(()),
        }),
    })
}

fn require_no_decoys_below(folder: &str, saved: &mut Saved<'_>) -> Result<(), Error> {
    for name in saved.history_names(|name| is_within(&composed(name), &composed(folder)))? {
        if saved.history(&name)?.is_some_and(|history| history.hidden_among() > Some(1)) {
            return Err(Error::Unsupported(format!(
                "{name:?} was fetched with drawn decoys. Its folder's group would have only that \
                 file in common with them, which would give the folder away"
            )));
        }
    }
    Ok(())
}
