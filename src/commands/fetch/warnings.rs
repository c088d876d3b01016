//! What a user should know about a fetch's leakage.

use std::collections::BTreeSet;

use lwpir_client::{Catalog, Decoys, Fetch, Goal, Guarantee, Quote, State};
use lwpir_schemes::internal::names::{composed, is_folder};

use crate::output::{self, Leakage};

/// Says that the printed leakages do not hold for the names together.
pub fn of_several_names(fetches: &[Fetch], catalog: Option<&Catalog>) {
    let [first, _, ..] = fetches else { return };
    let mut note =
        "note: each name is hidden by itself, but the server can tell that their queries \
                    came together. If the files are related, together they may say more than each \
                    leakage does"
            .to_owned();
    if !first.with_needs && catalog.is_some_and(Catalog::has_needs) {
        note += ". This server knows what its files need, so --with-needs gets a file and all that it \
                 needs with one query";
    }
    output::note(note);
}

/// These depend on the set alone, so they can come before the query.
pub fn before_the_query(goal: Goal, quote: &Quote) -> Vec<String> {
    let mut notes = Vec::new();
    if matches!(goal, Goal::AsPlanned(_)) {
        notes.push(format!(
            "The server's scheme has a leakage of {}.",
            Leakage(quote.scheme_leakage)
        ));
    }
    if quote.is_widened_by_history {
        notes.push(format!(
            "note: a query has {} files, more than a new user's would. It keeps together files that \
             this client has asked for together, and that the server now groups apart",
            quote.files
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
            "earlier commands told the server more about {name:?} than this one does, and that \
             cannot be undone: its leakage stays {}",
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
    let groups = catalog.groups.as_ref();
    let fetched = fetched.filter(|(fetch, quote)| {
        let is_bundled = groups.is_some_and(|groups| groups.bundle_of(&fetch.name).is_some());
        is_new_query(quote) && !is_bundled
    });
    for folder in BTreeSet::from_iter(fetched.filter_map(|(fetch, _)| folder_of(&fetch.name))) {
        // Damaged state is reported by the commands that need it.
        let below = state.fetched_below(&folder).unwrap_or_default();
        let is_own_file = |name: &&String| folder_of(name).as_ref() == Some(&folder);
        let count = below.iter().filter(|name| !is_folder(name)).filter(is_own_file).count();
        if count > 1 {
            output::warn(format_args!(
                "you have now fetched {count} files of {folder:?}. The server can see which folder \
                 their sets have in common, and then guesses better than the leakage says. Only a \
                 server with bundles hides a folder"
            ));
        }
    }
}

fn is_new_query(quote: &Quote) -> bool {
    quote.earlier_leakage.is_none() && !quote.is_kept && quote.leakage < 1.0
}

/// The folder that holds a file, unless that is the root.
fn folder_of(name: &str) -> Option<String> {
    composed(name).rsplit_once('/').map(|(folder, _)| format!("{folder}/"))
}
