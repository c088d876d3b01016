//! The decision of one fetch by groups: what to send, what that leaks, and what to remember.
//!
//! The *suspects* are the members for which the server would have seen the same queries and the same
//! silences. `senders.rs` decides what is sent, without knowing what the user wanted before. This
//! file then counts the suspects, which takes that knowledge but changes nothing that is sent.

use std::collections::BTreeSet;

use super::members::{Member, Members, Present};
use super::memory::{Fetched, Memory, SentMember, SentSet, SetNumber};
use super::own_past::{self, OwnPast};
use super::senders::{Query, Rules, Senders};
use super::sent_sets::{FoundSet, SentSets, in_all, lost_to_bundles};
use super::table::TableError;
use crate::names::{Names, composed, is_folder, is_within};
use crate::{Choice, DrawError, Prior, Response, Target, leakage_is_within};

/// What the groups of a fetch are chosen for.
pub struct GroupFetch<'a> {
    /// The collection as it is now.
    pub names: &'a Names,
    /// Names the server.
    pub server: [u8; 32],
    /// The wanted file or folder.
    pub name: &'a str,
    /// The most leakage, which holds for each fetch.
    pub target: Target,
    /// What the server is to compute.
    pub response: Response,
    /// The planned distortion of `response`.
    pub distortion: f64,
    /// The user's own belief about the files' popularity.
    pub prior: Option<&'a Prior>,
    /// Go ahead even if too few members of an earlier set are left.
    pub accept_lost_decoys: bool,
    /// Drawn decoys have been sent for the wanted member, and they share only it with any group.
    pub was_drawn: bool,
    /// Whether the user fetches the member of this name with drawn decoys, and so not with a group.
    pub is_drawn: &'a dyn Fn(&str) -> bool,
}

/// What a fetch is to do.
pub enum Decision {
    /// Send this query, once the notes are saved.
    Send(Choice, Notes),
    /// Send nothing. The server sees the silence, so that has notes too.
    Refuse(DrawError, Notes),
}

/// What must be remembered of a [`Decision`].
#[derive(Default)]
pub struct Notes {
    name: String,
    sent: Option<Sent>,
    silence: Option<Silence>,
}

struct Sent {
    /// Earlier sets whose members have new names, or which now promise more.
    changed: Vec<(SetNumber, SentSet)>,
    /// The senders and then, if a level suits only some of them, those.
    sets: Vec<Place>,
    /// Which of `sets` the wanted member's suspects are now within, if that is news.
    own: Option<usize>,
    fetched: Fetched,
}

enum Place {
    Saved(SetNumber),
    New(SentSet),
}

struct Silence {
    /// The sorted members that are known to be silent too.
    members: Vec<Present>,
    near: Option<Present>,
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
    Choice { groups: Some(named), ..Choice::new(set, response, fetch.distortion) }
}

struct Counted {
    leakage: f64,
    /// The senders that the query's level suits, unless that is all of them.
    suited: Option<Vec<Present>>,
    is_suited: bool,
    /// The query leaves fewer suspects than the earlier ones for this member did.
    is_news: bool,
}

fn count_suspects(
    fetch: &GroupFetch<'_>,
    rules: &Rules<'_>,
    wanted: &Member,
    senders: &Senders,
    past: &OwnPast,
) -> Counted {
    let present = senders.present();
    let mut suspects = present.clone();
    suspects.retain(|&member| past.has_sent(member));
    suspects.retain(|&member| {
        let member = Member::Present(member);
        let aliases = rules.sent.aliases(&member);
        let is_drawn = aliases.iter().any(|alias| (fetch.is_drawn)(alias));
        member == *wanted || !(is_drawn || past.has_ruled_out(&aliases))
    });
    let before = in_all(&past.sets).len() + lost_to_bundles(&past.sets);
    let is_news = rules.odds.suspected(&suspects).len() != before;
    let leakage = match fetch.was_drawn {
        true => 1.0,
        // What the server has learnt it does not unlearn, even if lost members come back.
        false => rules.odds.leakage(&suspects, &senders.sets).max(past.leakage.unwrap_or(0.0)),
    };
    let suited = rules.odds.suspected(&present);
    Counted {
        leakage,
        is_suited: wanted.present().is_some_and(|member| suited.contains(&member)),
        suited: Some(suited).filter(|suited| suited.len() < present.len()),
        is_news: is_news || past.sets.is_empty(),
    }
}

fn sent_notes(
    fetch: &GroupFetch<'_>,
    rules: &Rules<'_>,
    senders: &Senders,
    past: &OwnPast,
    counted: &Counted,
) -> Sent {
    let renamed = rules.sent.read_so_far().filter(|set| set.has_new_names);
    let mut changed = Vec::from_iter(renamed.map(|set| (set.number, set.stored.clone())));
    let suited =
        counted.suited.iter().map(|all| all.iter().copied().map(Member::Present).collect());
    let mut sets = Vec::new();
    for members in [senders.sending.clone()].into_iter().chain(suited) {
        let present = Vec::from_iter(members.iter().filter_map(Member::present));
        // A user who has accepted a loss was promised no more than was left.
        let left = rules.odds.suspects(&present, &senders.sets).count() as u64;
        let needed = fetch.target.least_files().min(left).max(1);
        match senders.sets.iter().find(|set| is_just(set, &members)) {
            Some(saved) => {
                if saved.stored.needed < needed {
                    changed.push((saved.number, SentSet { needed, ..saved.stored.clone() }));
                }
                sets.push(Place::Saved(saved.number));
            }
            None => {
                let members = stored_members(rules.sent.catalog, &members, senders);
                sets.push(Place::New(SentSet { members, needed, server: Some(fetch.server) }));
            }
        }
    }
    // A repeat can only look worse because today's prior is less even. That may pass, and the repeat
    // did not cause it.
    let leakage = past.leakage.filter(|_| !counted.is_news && !fetch.was_drawn);
    Sent {
        own: counted.is_news.then(|| if counted.is_suited { sets.len() - 1 } else { 0 }),
        fetched: Fetched {
            sets: past.sets.iter().map(|set| set.number).collect(),
            leakage: leakage.unwrap_or(counted.leakage),
        },
        changed,
        sets,
    }
}

/// Whether `set` has `members` and no others, and binds them all.
fn is_just(set: &FoundSet, members: &BTreeSet<Member>) -> bool {
    set.members.keys().eq(members) && set.stored.members.iter().all(|member| !member.is_forgotten)
}

/// `members` as they are stored, each with the names that an earlier set has for it.
fn stored_members(
    catalog: Members<'_>,
    members: &BTreeSet<Member>,
    senders: &Senders,
) -> Vec<SentMember> {
    let mut seen = BTreeSet::new();
    let mut stored = Vec::new();
    for member in members {
        let name = match member {
            Member::Present(member) => composed(catalog.name(*member)).into_owned(),
            Member::Gone(name) => name.clone(),
        };
        let earlier = senders.sets.iter().filter_map(|set| set.stored_member(member));
        let holding = earlier.filter(|earlier| earlier.names.iter().any(|n| is_within(&name, n)));
        // A bundle that the server has since dissolved is stored as it was.
        let widest = holding.max_by_key(|earlier| earlier.names.iter().any(|name| is_folder(name)));
        let names = widest.map_or_else(|| vec![name], |earlier| earlier.names.clone());
        if seen.insert(names.clone()) {
            stored.push(SentMember { names, is_forgotten: false });
        }
    }
    stored
}

impl Notes {
    /// Notes in `memory`, from which the decision was made, that the server is about to see its query.
    ///
    /// # Errors
    ///
    /// If `memory` cannot be changed.
    pub fn save_query(self, memory: &mut Memory) -> Result<(), TableError> {
        let Some(Sent { changed, sets, own, mut fetched }) = self.sent else { return Ok(()) };
        for (number, set) in &changed {
            memory.replace_set(*number, Some(set))?;
        }
        for (place, set) in sets.into_iter().enumerate() {
            let number = match set {
                Place::Saved(number) => number,
                Place::New(set) => memory.add_set(&set)?,
            };
            if own == Some(place) && !fetched.sets.contains(&number) {
                fetched.sets.push(number);
            }
        }
        memory.put_fetched(&self.name, &fetched)
    }

    /// Notes that the server has seen a visit with no query. A later query for the same member rules
    /// out the members that would have sent one. `names` is the catalog of the decision.
    ///
    /// # Errors
    ///
    /// If `memory` cannot be changed.
    pub fn save_refusal(self, names: &Names, memory: &mut Memory) -> Result<(), TableError> {
        let Some(Silence { members, near }) = self.silence else { return Ok(()) };
        let hashes = own_past::ruled_out_by_refusal(Members { names }, near, &members);
        memory.rule_out(&self.name, hashes)
    }
}
