//! The decision of one fetch by groups: what to send, what that leaks, and what to remember.
//!
//! The *suspects* are the members for which the server would have seen the same queries and the same
//! silences. `senders.rs` decides what is sent, without knowing what the user wanted before.
//! `suspects.rs` then counts them, which takes that knowledge but changes nothing that is sent.

use super::GroupFetch;
use super::members::Member;
use super::memory::Memory;
use super::notes::{Notes, Silence, sent_notes};
use super::own_past::OwnPast;
use super::senders::{Query, Rules};
use super::sent_sets::{SentSets, in_all};
use super::suspects::count_suspects;
use super::table::TableError;
use crate::names::composed;
use crate::{Choice, DrawError, NeedsAsked, leakage_is_within};

/// What a fetch is to do.
pub enum Decision {
    /// Send this query, once the notes are saved.
    Send(Choice, Notes),
    /// Send nothing. The server sees the silence, so that has notes too.
    Refuse(DrawError, Notes),
}

/// Decides a fetch. It changes nothing.
///
/// # Errors
///
/// If `memory` cannot be read.
pub fn choose(fetch: &GroupFetch<'_>, memory: &Memory) -> Result<Decision, TableError> {
    let mut rules = Rules::new(fetch, SentSets::new(fetch.names, memory, fetch.server));
    let missing = fetch.names.wanted(fetch.name).err();
    let mut notes = Notes { name: composed(fetch.name).into_owned(), ..Notes::default() };
    let Some(wanted) = rules.sent.wanted(fetch.name)? else {
        let error = missing.unwrap_or_else(|| DrawError::FolderNotHidden(fetch.name.to_owned()));
        return Ok(Decision::Refuse(error, notes));
    };
    let sets = rules.sent.holding(&wanted)?;
    // A name that is gone is asked for only to keep step with the rest of a set that was sent.
    let query = rules.query_of(&wanted)?.filter(|_| missing.is_none() || !sets.is_empty());
    let Some(query) = query else {
        let near = in_all(&sets).iter().find_map(Member::present);
        notes.silence = (!sets.is_empty()).then_some(Silence { members: Vec::new(), near });
        return Ok(Decision::Refuse(missing.unwrap_or(DrawError::NoGroups), notes));
    };

    let mut senders = rules.senders_of(&query)?;
    let near = senders.in_answer.first().copied();
    if !senders.sending.contains(&wanted) {
        let members = senders.refusing.keys().filter_map(Member::present).collect();
        notes.silence = Some(Silence { members, near });
        let error = senders.refusing.remove(&wanted).or(missing);
        return Ok(Decision::Refuse(error.unwrap_or(DrawError::NoGroups), notes));
    }
    // One of the user's limits may still refuse it, and would do so for every sender.
    notes.silence = Some(Silence { members: senders.present(), near });

    for member in &senders.sending {
        OwnPast::read_ahead(member, &rules.sent)?;
    }
    let past = OwnPast::of(&wanted, &mut rules.sent)?;
    let counted = count_suspects(fetch, &rules, &wanted, &senders, &past);
    let choice = Choice {
        leakage: counted.leakage,
        earlier_leakage: if fetch.was_drawn { Some(1.0) } else { past.leakage },
        is_weakened_by_history: !leakage_is_within(counted.leakage, fetch.target.leakage),
        is_widened_by_history: rules.sent.catalog.groups().is_some() && query.len() > 1,
        ..choice_of(fetch, &rules, &query)
    };
    notes.sent = Some(sent_notes(fetch, &rules, &senders, &past, &counted));
    Ok(Decision::Send(choice, notes))
}

fn choice_of(fetch: &GroupFetch<'_>, rules: &Rules<'_>, query: &Query) -> Choice {
    let response = fetch.response.clone();
    let Some(groups) = rules.sent.catalog.groups() else {
        return Choice::new(query.to_vec(), response, fetch.distortion);
    };
    let named = groups.groups_in(rules.tier, query);
    let set = groups.files_of_all(&named);
    let needs = if fetch.with_needs { NeedsAsked::All } else { NeedsAsked::None };
    Choice { groups: Some(named), needs, ..Choice::new(set, response, fetch.distortion) }
}
