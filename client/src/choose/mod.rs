//! Plan, choose and save: all that happens between the catalog and the query. It blocks.
//!
//! Each way to choose a set is a module here, with a function that gives a [`Chosen`]. To add one,
//! add its file, and say in [`choose`] when it applies.

mod drawn;
mod folder;
mod group;
pub(crate) mod limits;
mod only_groups;

use std::path::PathBuf;
use std::sync::Arc;

use lwpir_schemes::names::is_folder;
use lwpir_schemes::{Catalog, Choice, DrawError, Guarantee, Prior, Scheme, Target, format};

use crate::known_catalog::KnownCatalog;
use crate::state::{KeptSet, Saved};
use crate::transport::Offer;
use crate::{Decoys, Error, Fetch, Goal, Quote, Settings, State};

/// Whether the query that is chosen will be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Quote,
    Send,
    /// It is sent if it has this [`Prepared::query_id`], because then it has been already.
    Share(blake3::Hash),
}

/// A query that has passed every local check, and is saved.
pub(crate) struct Prepared {
    pub catalog: Arc<Catalog>,
    pub choice: Choice,
    pub quote: Quote,
    /// The files that the user asked for. If they are gone, the query is sent all the same.
    pub wanted: Result<Vec<u32>, DrawError>,
    /// Where the answer is kept, if it is to a query for groups.
    pub kept: Option<KeptSet>,
    /// Equal for fetches that send the same query.
    pub query_id: blake3::Hash,
    /// Names the unfinished answer, across catalog versions.
    pub spool_id: blake3::Hash,
    /// Choosing took a time that may depend on the wanted file, which the server must not see.
    pub took_uneven_time: bool,
    pub output_folder: Option<PathBuf>,
    pub is_folder: bool,
}

/// What every way to choose is given.
struct Context<'a> {
    fetch: &'a Fetch,
    known: &'a KnownCatalog,
    scheme: &'a Scheme,
    prior: Option<&'a Prior>,
    has_only_groups: bool,
}

impl Context<'_> {
    /// The fetch's goal, made to hold for every fetch. A way that draws nothing has no average.
    fn goal_for_each_fetch(&self) -> Goal {
        let Target { distortion, leakage, .. } = self.scheme.target();
        let each = |leakage| Goal::Bits(Target::new(distortion, leakage, Guarantee::Each));
        match self.fetch.goal {
            goal @ Goal::Media { .. } => goal,
            Goal::Bits(_) => each(leakage),
            Goal::AsPlanned(_) => {
                each(self.scheme.leakage_among(self.known.catalog().files.len().into()))
            }
        }
    }
}

/// What a way to choose gives back.
struct Chosen {
    choice: Choice,
    decoys: Decoys,
    /// If only one file's fetches may resume the answer, its name. A resume links two connections.
    resumed_by: Option<String>,
    took_uneven_time: bool,
    /// Saves what must be remembered. It is told whether the query will be sent.
    save: Save,
}

type Save = Box<dyn FnOnce(&mut Saved<'_>, &Choice, bool) -> Result<(), Error>>;

impl Prepared {
    pub fn new(
        fetch: &Fetch,
        (offer, server): (&dyn Offer, blake3::Hash),
        state: &State,
        settings: &Settings,
        intent: Intent,
    ) -> Result<Self, Error> {
        let (known, catalog) = (offer.catalog(), offer.catalog().catalog());
        let has_only_groups = offer.has_only_groups();
        if has_only_groups {
            only_groups::require_offered(fetch, catalog)?;
        }
        let scheme = known.scheme_for(fetch.goal)?;
        if fetch.prior.is_some() && scheme.target().guarantee != Guarantee::Each {
            return Err(Error::Unsupported("a prior needs the `each` guarantee".to_owned()));
        }
        let prior =
            fetch.prior.as_ref().map(|prior| prior.matched_to(&catalog.files)).transpose()?;
        let context =
            Context { fetch, known, scheme: &scheme, prior: prior.as_deref(), has_only_groups };

        let mut saved = state.lock()?;
        let mut chosen = choose(&context, &mut saved)?;
        if has_only_groups {
            chosen = only_groups::widen(chosen, catalog);
        }
        let Chosen { choice, decoys, resumed_by, took_uneven_time, save } = chosen;
        let scheme_leakage = scheme.leakage_among(catalog.files.len().into());
        let mut quote = Quote::new(catalog, &choice, decoys, scheme_leakage);
        let kept = KeptSet::new(state, &server, catalog, &choice, settings.keep_bytes);
        quote.is_kept = kept.as_ref().is_some_and(KeptSet::is_current);
        let prepared = Self {
            catalog: Arc::clone(catalog),
            quote,
            wanted: wanted_in(&choice, &context),
            kept,
            query_id: query_id(&choice),
            spool_id: spool_id(&server, catalog, &choice, resumed_by.as_deref()),
            took_uneven_time,
            output_folder: fetch.output_folder.clone(),
            is_folder: is_folder(&fetch.name),
            choice,
        };

        let checked = offer.check(&prepared.choice);
        let checked = checked.and_then(|()| limits::check(&[&prepared], state, settings));
        let is_sent = intent == Intent::Send || intent == Intent::Share(prepared.query_id);
        // A draw is saved even if a check refuses it, so that no refusal leads to a new one.
        save(&mut saved, &prepared.choice, is_sent && checked.is_ok())?;
        checked.map(|()| prepared)
    }

    /// The longest answer that the query's files can give.
    pub fn possible_bytes(&self) -> u64 {
        let size = |&file: &u32| self.catalog.files.size(file);
        let longest = |files: &[u32]| self.choice.response.max_answer_bytes(files.iter().map(size));
        self.choice.sections(&self.catalog).into_iter().map(longest).fold(0, u64::saturating_add)
    }
}

/// Picks the way to choose. Whichever came first for a file wins over what the fetch asks for: a
/// group and drawn decoys have only the wanted file in common.
fn choose(context: &Context<'_>, saved: &mut Saved<'_>) -> Result<Chosen, Error> {
    let Context { fetch, known, scheme, has_only_groups, .. } = *context;
    let (name, names, target) = (&*fetch.name, known.names(), scheme.target());
    let is_planned = matches!(fetch.goal, Goal::AsPlanned(_));
    let hides_nothing = !is_planned && target.least_files() == 1;
    if is_folder(name) && hides_nothing {
        return folder::choose(context);
    }
    let (sets, found) = (saved.sets()?, drawn::find_history(context, saved)?);
    let drawn_among = found.as_ref().and_then(|found| found.history.hidden_among());
    let fetched_with = sets.fetched_with(name, names);
    let drawn_came_first = fetched_with.is_none() && drawn_among > Some(1);
    if drawn_came_first && has_only_groups && !hides_nothing {
        return Err(only_groups::drawn_before(name));
    } else if drawn_came_first || (hides_nothing && !has_only_groups) {
        return drawn::choose(context, saved, found);
    }

    let suits_groups = target.guarantee == Guarantee::Each && !is_planned;
    let may_use_groups = match fetch.decoys {
        Some(Decoys::Group) if !suits_groups => {
            return Err(Error::Unsupported("groups need the `each` guarantee".to_owned()));
        }
        Some(decoys) => decoys == Decoys::Group,
        None => suits_groups && (fetch.prior.is_none() || is_folder(name) || has_only_groups),
    };
    let shared_with = || sets.shared_with(name, names, target.least_files());
    let place = fetched_with.or_else(|| may_use_groups.then(shared_with)?);
    let has_groups = fetch.decoys.is_some() || known.catalog().has_groups();
    if place.is_some() || (may_use_groups && has_groups) {
        group::choose(context, saved, (sets, place), drawn_among.is_some())
    } else if is_folder(name) {
        Err(DrawError::FolderNotHidden(name.to_owned()).into())
    } else {
        drawn::choose(context, saved, found)
    }
}

fn wanted_in(choice: &Choice, context: &Context<'_>) -> Result<Vec<u32>, DrawError> {
    let name = &context.fetch.name;
    let wanted = context.known.names().wanted(name)?;
    let is_in_answer = |file| choice.set.is_empty() || choice.set.binary_search(file).is_ok();
    match wanted.iter().all(is_in_answer) {
        true => Ok(wanted),
        false if is_folder(name) => Err(DrawError::FolderNotHidden(name.clone())),
        false => Err(DrawError::NoSuchFile(name.clone())),
    }
}

fn query_id(choice: &Choice) -> blake3::Hash {
    let Choice { set, groups, response, .. } = choice;
    blake3::hash(&format::encode(&(set, groups, response.codec().name(), response.settings())))
}

fn spool_id(
    server: &blake3::Hash,
    catalog: &Catalog,
    choice: &Choice,
    resumed_by: Option<&str>,
) -> blake3::Hash {
    let mut id = blake3::Hasher::new_keyed(server.as_bytes());
    let set = choice.set.iter().map(|&file| catalog.files.name(file));
    // No file has an empty name, so that marks a set that is everyone's.
    for name in [resumed_by.unwrap_or("")].into_iter().chain(set) {
        id.update(name.as_bytes()).update(&[0]);
    }
    id.update(choice.response.codec().name().as_bytes()).finalize()
}
