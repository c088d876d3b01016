//! Choosing by drawn decoys.

use lwpir_schemes::History;
use lwpir_schemes::drawn::{self, Request, SchemeSource};
use lwpir_schemes::names::{composed, is_folder};

use super::{Chosen, Context};
use crate::state::Saved;
use crate::{Decoys, Error, Goal};

/// A saved history, with the names that its files have in the catalog now.
pub(super) struct Found {
    pub history: History,
    /// As it is on disk.
    stored: History,
}

/// Finds the wanted file's history under its own name, a former one, or one that looks the same.
pub(super) fn find_history(
    context: &Context<'_>,
    saved: &mut Saved<'_>,
) -> Result<Option<Found>, Error> {
    let (typed, names) = (&*context.fetch.name, context.known.names());
    if is_folder(typed) {
        return Ok(None);
    }
    let file = names.follow(typed);
    let current = file.map_or(typed, |file| names.catalog().files.name(file));
    let follow = |stored: History| {
        let mut history = stored.clone();
        history.follow_renames(names);
        (history.name() == current || stored.name() == typed).then_some(Found { history, stored })
    };
    for name in [current, typed] {
        if let Some(found) = saved.history(name)?.and_then(follow) {
            return Ok(Some(found));
        }
    }
    let aliases = names.with_former_names(current);
    for name in saved.history_names(|name| aliases.iter().any(|alias| *alias == composed(name)))? {
        if let Some(found) = saved.history(&name)?.and_then(follow) {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

pub(super) fn choose(
    context: &Context<'_>,
    saved: &mut Saved<'_>,
    found: Option<Found>,
) -> Result<Chosen, Error> {
    let Context { fetch, known, scheme, prior, .. } = *context;
    let catalog = known.catalog().clone();
    let Found { mut history, stored } = match found {
        Some(found) => found,
        None => {
            let wanted = known.names().wanted(&fetch.name)?;
            let history = saved.new_history(catalog.files.name(wanted[0]))?;
            Found { stored: history.clone(), history }
        }
    };
    let took_uneven_time = history != stored;
    let source = match fetch.goal {
        Goal::AsPlanned(_) => SchemeSource::Server,
        Goal::Bits(_) | Goal::Media { .. } => SchemeSource::Own(scheme.target()),
    };
    let accept_lost_decoys = fetch.danger_accept_lost_decoys;
    let request = Request { prior, accept_lost_decoys, ..Request::new(&catalog, scheme, source) };
    Ok(Chosen {
        choice: drawn::choose(&mut history, &request)?,
        decoys: Decoys::Drawn,
        resumed_by: Some(history.name().to_owned()),
        took_uneven_time,
        save: Box::new(move |saved, choice, is_sent| {
            if is_sent {
                history.record_sent(choice, &catalog.files);
            }
            if history == stored { Ok(()) } else { saved.save_history(history, stored.name()) }
        }),
    })
}
