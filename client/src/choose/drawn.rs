//! Choosing by drawn decoys.

use std::sync::Arc;

use lwpir_schemes::internal::Choice;
use lwpir_schemes::internal::drawn::{self, ChangeHistory, DrawnFetch, SchemeSource, bundles};
use lwpir_schemes::internal::groups::Recalled;
use lwpir_schemes::internal::names::{composed, folders_above, is_folder, is_within};
use lwpir_schemes::{Catalog, DrawError, Guarantee, History, Prior, Scheme};

use super::decide::{Chosen, Context, Decided, Memo};
use super::way::Earlier;
use crate::state::Saved;
use crate::{Decoys, Error, Goal};

/// The saved draws that bear on the wanted member.
pub(super) struct Draws {
    own: Option<Found>,
    /// Other files of its bundle that were sent with decoys of their own, or with none.
    parts: Vec<History>,
}

impl Draws {
    pub fn earlier(&self) -> Option<Earlier> {
        let had_decoys = |history: &History| history.hidden_among() > Some(1);
        if self.own.as_ref().is_some_and(|own| had_decoys(&own.history)) {
            return Some(Earlier::WithDrawnDecoys);
        }
        let part = self.parts.iter().find(|part| had_decoys(part))?;
        Some(Earlier::PartWithDrawnDecoys(part.name().to_owned()))
    }

    /// The wanted bundle, if decoys were drawn for it. The server may no longer call it one.
    pub fn bundle(&self) -> Option<&str> {
        self.own.as_ref().map(|own| own.history.name()).filter(|name| is_folder(name))
    }

    pub fn was_sent(&self) -> bool {
        self.own.as_ref().is_some_and(|own| own.history.hidden_among().is_some())
            || !self.parts.is_empty()
    }
}

/// A saved history, with the names that its files have in the catalog now.
struct Found {
    history: History,
    /// As it is on disk.
    stored: History,
}

/// A draw that is still to be saved.
pub(super) struct Draw {
    found: Found,
    /// What was drawn from, and what was drawn. Either may have bundles in place of files.
    members: Arc<Catalog>,
    choice: Choice,
}

impl Draw {
    pub fn note_sent(&mut self) {
        self.found.history.record_sent(&self.choice, &self.members.files);
    }

    pub fn save(self, saved: &mut Saved<'_>) -> Result<(), Error> {
        let Found { history, stored } = self.found;
        if history == stored { Ok(()) } else { saved.save_history(history, stored.name()) }
    }
}

pub(super) fn recall(context: &Context<'_>, saved: &Saved<'_>) -> Result<Draws, Error> {
    let own = find_history(context, saved)?;
    let mut parts = Vec::new();
    let bundle = context.bundle();
    for alias in bundle.iter().flat_map(|bundle| context.known.names().with_former_names(bundle)) {
        for name in saved.history_names()?.within(&alias) {
            if own.as_ref().is_none_or(|own| own.stored.name() != name) {
                parts.extend(saved.history(name)?.filter(|part| part.hidden_among().is_some()));
            }
        }
    }
    Ok(Draws { own, parts })
}

/// Finds the wanted member's history under its own name, a former one, or one that looks the same.
fn find_history(context: &Context<'_>, saved: &Saved<'_>) -> Result<Option<Found>, Error> {
    let typed = &*context.fetch.name;
    let names = context.known.names();
    let current = names.follow(typed).unwrap_or(typed);
    for name in [current, typed] {
        if let Some(found) = own_history(name, current, context, saved)? {
            return Ok(Some(found));
        }
    }
    // The folders above it count even if the server no longer says that they are bundles.
    for alias in names.with_former_names(current) {
        for holder in [&*alias].into_iter().chain(folders_above(&alias)) {
            for name in saved.history_names()?.spelt_like(holder) {
                if let Some(found) = own_history(name, current, context, saved)? {
                    return Ok(Some(found));
                }
            }
        }
    }
    Ok(None)
}

/// The history that is saved as `name`, if it is that of the member which is now called `current`.
fn own_history(
    name: &str,
    current: &str,
    context: &Context<'_>,
    saved: &Saved<'_>,
) -> Result<Option<Found>, Error> {
    let Some(stored) = saved.history(name)? else { return Ok(None) };
    // A draw that was made before there were bundles binds nothing unless it was sent.
    if context.bundle().is_some() && !is_folder(name) && stored.hidden_among().is_none() {
        return Ok(None);
    }
    let mut history = stored.clone();
    history.follow_renames(context.known.names());
    let is_own = match is_folder(name) {
        true => is_within(&composed(current), &composed(history.name())),
        false => history.name() == current || name == context.fetch.name,
    };
    Ok(is_own.then_some(Found { history, stored }))
}

/// What decoys are drawn from. Where there are bundles, each of them stands here as one file.
struct Pool {
    members: Arc<Catalog>,
    scheme: Arc<Scheme>,
    /// The user's prior, summed by bundle.
    bundled_prior: Option<Prior>,
    /// That of the bundles, or 0.
    depth: u32,
}

impl Pool {
    fn new(context: &Context<'_>, history: &History) -> Result<Self, Error> {
        let Context { fetch, known, prior, .. } = *context;
        let depth = bundles::depth(history, known.catalog());
        if depth == 0 {
            let members = Arc::clone(known.catalog());
            let scheme = known.scheme_for(fetch.goal)?;
            return Ok(Self { members, scheme, bundled_prior: None, depth });
        }
        let kind = context.scheme.codecs().iter().find_map(|codec| Some(codec.media()?.0));
        let bundled = known.bundled(depth, kind);
        let target = context.scheme.target();
        if target.guarantee == Guarantee::Each {
            bundles::require(&bundled.catalog().files, target.least_files())?;
        }
        Ok(Self {
            members: Arc::clone(bundled.catalog()),
            scheme: bundled.scheme_for(fetch.goal)?,
            bundled_prior: prior.map(|prior| bundles::prior(prior, depth)),
            depth,
        })
    }
}

pub(super) fn choose(
    context: &Context<'_>,
    saved: &mut Saved<'_>,
    draws: Draws,
    recalled: &Recalled,
) -> Result<Decided, Error> {
    let Context { fetch, known, .. } = *context;
    let mut found = match draws.own {
        Some(found) => found,
        None => new_history(context, saved)?,
    };
    let took_uneven_time = found.history != found.stored;

    let Pool { members, scheme, bundled_prior, depth } = Pool::new(context, &found.history)?;
    let source = match fetch.goal {
        Goal::AsPlanned(_) => SchemeSource::Server,
        Goal::Bits(_) | Goal::Media { .. } => SchemeSource::Own(scheme.target()),
    };
    let request = DrawnFetch {
        prior: bundled_prior.as_ref().or(context.prior),
        accept_lost_decoys: fetch.danger_accept_lost_decoys,
        ..DrawnFetch::new(&members, &scheme, source)
    };
    let mut drawn = drawn::choose(&mut found.history, &request)?;

    let has_lost_decoys = drawn.set.iter().any(|&m| recalled.has_ruled_out(members.files.name(m)));
    let was_exposed =
        recalled.is_exposed || !draws.parts.is_empty() || drawn.earlier_leakage == Some(1.0);
    if was_exposed || has_lost_decoys {
        drawn.is_weakened_by_history |= drawn.leakage < 1.0;
        drawn.leakage = 1.0;
        drawn.earlier_leakage = Some(1.0);
    }
    let mut choice = drawn.clone();
    if depth > 0 {
        choice.set = bundles::files_of(&drawn.set, &members.files, &known.catalog().files);
    }
    let chosen = Chosen {
        choice,
        decoys: Decoys::Drawn,
        scheme_leakage: scheme.leakage_among(members.files.len().into()),
        resumed_by: Some(found.history.name().to_owned()),
        took_uneven_time,
    };
    let draw = Draw { found, members, choice: drawn };
    // The refusal has left the file among its group. It is this query that would give it away.
    let query = match has_lost_decoys && !was_exposed && !fetch.danger_accept_lost_decoys {
        true => Err(DrawError::RefusedBefore(fetch.name.clone()).into()),
        false => Ok(chosen),
    };
    Ok(Decided { query, memo: Memo::Drawn(Box::new(draw)) })
}

fn new_history(context: &Context<'_>, saved: &mut Saved<'_>) -> Result<Found, Error> {
    let catalog = context.known.catalog();
    let first_file = catalog.files.name(context.known.names().wanted(&context.fetch.name)?[0]);
    let member = catalog.groups.as_ref().map_or(first_file, |groups| groups.member_of(first_file));
    let history = saved.new_history(member)?;
    Ok(Found { stored: history.clone(), history })
}
