//! What a user should know about a fetch's leakage.

use std::collections::{BTreeMap, BTreeSet};

use lwpir_client::{Catalog, Decoys, Fetch, Goal, Guarantee, Quote, State};
use lwpir_schemes::names::{composed, is_folder};

use crate::output::{self, Leakage};

pub const SEVERAL_QUERIES: &str = "note: each set has its own query and connection, but the server \
    can tell that they came together. If the files are related, it can look for related names across \
    the sets, and guess better than the leakage says.";

/// These depend on the set alone, so they can come before the query.
pub fn before_the_query(goal: Goal, quote: &Quote) -> Vec<String> {
    let mut notes = Vec::new();
    if matches!(goal, Goal::AsPlanned(_)) {
        notes.push(format!(
            "The server's scheme has a leakage of {}.",
            Leakage(quote.scheme_leakage)
        ));
    }
    let is_by_chance = match goal {
        Goal::Bits(target) => target.guarantee == Guarantee::Average,
        other => matches!(other, Goal::AsPlanned(_)),
    };
    if let Some(earlier) = quote.earlier_leakage
        && is_by_chance
        && quote.leakage > earlier * (1.0 + 1e-9)
    {
        notes.push(format!(
            "warning: the scheme has drawn a smaller set than the one that hid this file before. \
             Sending it raises the file's leakage from {} to {} for good; --guarantee each would not",
            Leakage(earlier),
            Leakage(quote.leakage)
        ));
    }
    notes
}

/// These depend on the wanted file, so they wait until the last connection has closed.
pub fn after_the_query(fetch: &Fetch, quote: &Quote) {
    let name = &fetch.name;
    if quote.is_weakened_by_history {
        output::warn(format_args!(
            "earlier fetches of {name:?} told the server more than this one does, and that cannot be \
             undone: its leakage stays {}",
            Leakage(quote.leakage)
        ));
    }
    if fetch.decoys.is_some_and(|asked| asked != quote.decoys) && quote.leakage < 1.0 {
        let first = if quote.decoys == Decoys::Group { "a group" } else { "drawn decoys" };
        output::warn(format_args!(
            "{name:?} was first fetched with {first}, and stays with that: a set of the other kind \
             would give it away"
        ));
    }
    if quote.distortion > 0.0 && fetch.is_fragile() {
        output::warn(format_args!(
            "flipped bits will break the format of {name:?}; for pictures use --psnr, and for sound \
             and arrays --snr"
        ));
    }
}

/// Warns once for each folder from which the user has now fetched a second file, unless a bundle
/// hides that folder.
pub fn of_shared_folders<'a>(
    fetched: impl Iterator<Item = (&'a Fetch, &'a Quote)>,
    catalog: &Catalog,
    state: &State,
) {
    let is_bundled = |name: &str, quote: &Quote| {
        let groups = catalog.groups.as_ref().filter(|_| quote.decoys == Decoys::Group);
        groups.is_some_and(|groups| is_folder(groups.member_of(name)))
    };
    let is_news = |(fetch, quote): &(&Fetch, &Quote)| {
        // A group may have been sent before for another of its members.
        let may_be_first = quote.earlier_leakage.is_none() || quote.decoys == Decoys::Group;
        may_be_first && !quote.is_kept && quote.leakage < 1.0 && !is_bundled(&fetch.name, quote)
    };
    let new: BTreeSet<String> =
        fetched.filter(is_news).filter_map(|(fetch, _)| folder_of(&fetch.name)).collect();
    if new.is_empty() {
        return;
    }
    // Damaged state is reported by the commands that need it.
    let (histories, sets) =
        (state.histories().unwrap_or_default(), state.sets().unwrap_or_default());
    let sent = histories.iter().flatten().filter(|history| history.hidden_among().is_some());
    let names = sent.map(|history| history.name()).chain(sets.iter().flat_map(|set| set.wanted()));
    let mut counts = BTreeMap::<String, usize>::new();
    for folder in BTreeSet::from_iter(names).into_iter().filter_map(folder_of) {
        *counts.entry(folder).or_default() += 1;
    }
    for (folder, count) in
        counts.iter().filter(|(folder, count)| **count > 1 && new.contains(*folder))
    {
        output::warn(format_args!(
            "you have now fetched {count} files of {folder:?}. The server can see which folder \
             their sets have in common, and then guesses better than the \
             leakage says. Only a server with bundles hides a folder"
        ));
    }
}

/// The folder that holds a file, unless that is the root.
fn folder_of(name: &str) -> Option<String> {
    composed(name).rsplit_once('/').map(|(folder, _)| format!("{folder}/"))
}
