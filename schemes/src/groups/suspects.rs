//! The printed leakage of a query: its senders, less those that the user's own past rules out.

use super::GroupFetch;
use super::members::{Member, Present};
use super::own_past::OwnPast;
use super::senders::{Rules, Senders};
use super::sent_sets::{in_all, lost_to_bundles};
use crate::names::composed;

pub(super) struct Counted {
    pub leakage: f64,
    /// The senders that the query's level suits, unless that is all of them.
    pub suited: Option<Vec<Present>>,
    pub is_suited: bool,
    /// The senders that the user holds from another task. The query rules them out for good.
    pub held: Vec<Present>,
    /// The query leaves fewer suspects than the earlier ones for this member did.
    pub is_news: bool,
}

pub(super) fn count_suspects(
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
    let is_held = |&mut member: &mut Present| {
        let name = composed(rules.sent.catalog.name(member));
        wanted.present() != Some(member) && (fetch.is_held)(&name)
    };
    let held = suspects.extract_if(.., is_held).collect();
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
        held,
        is_suited: wanted.present().is_some_and(|member| suited.contains(&member)),
        suited: Some(suited).filter(|suited| suited.len() < present.len()),
        is_news: is_news || past.sets.is_empty(),
    }
}
