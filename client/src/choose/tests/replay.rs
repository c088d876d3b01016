//! The definition of leakage, as a test.
//!
//! A history is replayed with each member in the place of the wanted one. The *suspects* are the
//! members for which the server sees the same queries and the same silences. The printed leakage is
//! never below one over their number, or the worst share among them under a prior.

use std::collections::{BTreeMap, BTreeSet};

use lwpir_schemes::internal::leakage_is_within;

use super::history::{self, Command, Flag, History, Needs};
use super::operator::Id;
use super::user::{Own, Replay};
use crate::{Decoys, DrawError, Error};

const HISTORIES: u64 = 2000;
const HISTORIES_WITH_NEEDS: u64 = 500;

/// The leaks that `docs/threat-model.md` admits, as far as these histories meet them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Admitted {
    /// Asking for a file until it appears points at the files that have just appeared.
    AskedBeforeItWasThere,
    /// A draw that was refused is no part of a later figure.
    RefusedDraw,
    /// A command that is cut off before a drawn query has shown that the file was there.
    UnsentDraw,
    /// A server that knows the user's other files can strike out those that were given decoys.
    SuspectHasDecoysOfItsOwn,
    /// A rename that no catalog tells the client of puts the file into a second group.
    HiddenRename,
    /// Without bundles, two files of a folder give it away.
    RelatedFiles,
    /// Without state: a second draw, new groups, a lost fifth, or a refusal and then a query.
    NoState,
}

#[derive(Debug, Default)]
struct Tally {
    /// Figures that were held against a replay of every member.
    replayed: u32,
    /// Figures of drawn decoys, which were held against the members that were in every set.
    drawn: u32,
    /// Figures of queries with needs, in whose set a part was no suspect.
    without_parts: u32,
    /// Figures that the history had made worse than the query alone would.
    worsened: u32,
    refused: u32,
    admitted: BTreeMap<Admitted, u32>,
}

/// Follows one history, and keeps the members that are still suspects.
struct Judge<'a> {
    history: &'a History,
    real: Replay<'a>,
    suspects: Vec<Replay<'a>>,
    /// The wanted member's commands that led to a query, and their figures.
    sent: Vec<(&'a Command, Own)>,
    /// The members that have been named in a command which may draw decoys for them.
    may_have_drawn: BTreeSet<Id>,
    /// The days on which a command was cut off before the wanted member's drawn query.
    unsent_draws: Vec<usize>,
    has_drawn: bool,
    was_refused: bool,
}

impl<'a> Judge<'a> {
    fn new(history: &'a History) -> Self {
        let all = 0..history.days.last().unwrap().update.members.len();
        Self {
            history,
            real: Replay::new(history, history.wanted),
            suspects: all.map(|id| Replay::new(history, id)).collect(),
            sent: Vec::new(),
            may_have_drawn: BTreeSet::new(),
            unsent_draws: Vec::new(),
            has_drawn: false,
            was_refused: false,
        }
    }

    fn follow(&mut self, command: &'a Command, tally: &mut Tally) -> Result<(), Admitted> {
        if command.names_wanted && self.has_missed_a_rename(command) {
            return Err(Admitted::HiddenRename);
        }
        let step = self.real.run(command);
        if self.may_draw(command) {
            self.may_have_drawn.extend(&command.others);
        }
        let has_drawn = |own: &Own| own.quote.decoys == Decoys::Drawn && own.members.len() > 1;
        let own = step.own.as_ref().and_then(|own| own.as_ref().ok());
        self.has_drawn |= own.is_some_and(has_drawn);
        let is_drawn = self.has_drawn;
        match own {
            // Another member's replay would draw other decoys. `schemes` tests that it is as likely
            // to draw these, so here it is enough to be in every set.
            Some(own) if is_drawn && own.was_sent => {
                self.suspects.retain(|s| own.members.contains(&s.wanted))
            }
            _ if is_drawn => {}
            _ => self.suspects.retain_mut(|suspect| suspect.run(command).seen == step.seen),
        }
        match step.own {
            None => Ok(()),
            Some(Err(error)) => {
                tally.refused += 1;
                self.was_refused = true;
                self.judge_refusal(command, &error)
            }
            Some(Ok(own)) => {
                self.judge_figure(command, &own)?;
                *if is_drawn { &mut tally.drawn } else { &mut tally.replayed } += 1;
                tally.worsened += u32::from(own.quote.leakage * own.members.len() as f64 > 1.5);
                tally.without_parts += u32::from(self.has_tasks_and_parts(command, &own));
                if !own.was_sent && own.quote.decoys == Decoys::Drawn {
                    self.unsent_draws.push(command.day);
                }
                self.sent.extend(own.was_sent.then_some((command, own)));
                Ok(())
            }
        }
    }

    fn has_missed_a_rename(&self, command: &Command) -> bool {
        let day = &self.history.days[command.day];
        let name = &day.update.members[self.history.wanted].name;
        let first_name = &self.history.days[0].update.members[self.history.wanted].name;
        name != first_name && day.served.known.names().new_name(first_name).is_none()
    }

    fn may_draw(&self, command: &Command) -> bool {
        let has_groups = self.history.days[command.day].served.known.catalog().has_groups();
        let prefers_drawn = matches!(command.flag, Flag::Prior | Flag::Drawn | Flag::Average);
        !command.with_needs && (prefers_drawn || !has_groups)
    }

    fn judge_refusal(&self, command: &Command, error: &Error) -> Result<(), Admitted> {
        let was_hidden =
            |way| self.sent.iter().any(|(_, own)| own.quote.decoys == way && own.members.len() > 1);
        let is_present =
            self.history.days[command.day].update.members[self.history.wanted].is_present;
        match error {
            _ if was_hidden(Decoys::Group) => Ok(()),
            _ if !is_present => Err(Admitted::AskedBeforeItWasThere),
            Error::Draw(DrawError::WeakSet { .. } | DrawError::RuledOut { .. }) => Ok(()),
            _ if self.may_draw(command) && !was_hidden(Decoys::Drawn) => Err(Admitted::RefusedDraw),
            _ => Ok(()),
        }
    }

    fn judge_figure(&self, command: &Command, own: &Own) -> Result<(), Admitted> {
        let printed = own.quote.leakage;
        let asked = 1.0 / command.among as f64;
        let is_by_chance = command.flag == Flag::Average && own.quote.decoys == Decoys::Drawn;
        if !leakage_is_within(printed, asked) && !command.accepts_lost_decoys && !is_by_chance {
            assert!(
                own.quote.is_weakened_by_history,
                "{printed} is above {asked}, with no warning"
            );
            let has_cause = !self.sent.is_empty()
                || self.was_refused
                || own.quote.earlier_leakage.is_some()
                || own.members.iter().any(|id| self.may_have_drawn.contains(id));
            assert!(has_cause, "a first fetch leaks {printed}, and {asked} was asked for");
        }
        if self.history.has_state {
            self.require_no_improvement(command, printed);
        }

        // Without state a client cannot know of earlier queries, so it keeps only what was asked.
        let promised = match self.history.has_state || self.sent.is_empty() {
            true => printed,
            false => self
                .sent
                .iter()
                .map(|(c, own)| own.quote.leakage.max(1.0 / c.among as f64))
                .fold(printed.max(asked), f64::max),
        };
        let truth = self.true_leakage(command, own);
        if leakage_is_within(truth, promised) {
            return Ok(());
        }
        let suspects = Vec::from_iter(self.suspects.iter().map(|suspect| suspect.wanted));
        Err(self.excuse(command, own).unwrap_or_else(|| {
            panic!(
                "it says {promised}, and the truth is {truth}: {suspects:?} of {:?}",
                own.members
            )
        }))
    }

    /// Only a prior that has changed, or that is no longer given, can make a figure better.
    fn require_no_improvement(&self, command: &Command, printed: f64) {
        let day = &self.history.days[command.day];
        let is_under_a_prior = day.update.planned_weights.values().any(|&weight| weight != 1.0);
        for (earlier, own) in &self.sent {
            let is_same_prior =
                !earlier.has_prior() && (!is_under_a_prior || earlier.day == command.day);
            let is_related = self.has_fetched_parts_without_bundles(command);
            let before = own.quote.leakage;
            assert!(
                !is_same_prior || is_related || leakage_is_within(before, printed),
                "{before} became {printed}"
            );
        }
    }

    fn true_leakage(&self, command: &Command, own: &Own) -> f64 {
        let update = &self.history.days[command.day].update;
        let suspects = self.suspects.iter().map(|suspect| suspect.wanted);
        let mut suspects = Vec::from_iter(suspects.filter(|&id| id < update.members.len()));
        self.leave_out_parts(&mut suspects, command, own);
        // Nobody asks for a text at a PSNR.
        let is_picture = |&id: &Id| update.members[id].kind.is_some();
        let mut commands = self.sent.iter().map(|(command, _)| *command).chain([command]);
        let is_for_pictures = match is_picture(&self.history.wanted) {
            true => commands.any(|command| command.flag == Flag::Psnr),
            false => {
                command.flag == Flag::Psnr
                    && suspects.iter().any(|id| is_picture(id) && own.members.contains(id))
            }
        };
        if is_for_pictures {
            suspects.retain(is_picture);
        }
        let by_count = 1.0 / suspects.len() as f64;
        if own.quote.decoys == Decoys::Drawn || !self.history.has_state {
            return by_count;
        }
        let mut truth = by_count;
        suspects.retain(|id| own.members.contains(id));
        if command.has_prior() {
            truth = truth.max(worst_share(suspects.iter().map(|&id| update.members[id].weight)));
        }
        // Without groups there are no figures, and after new groups none covers an old set.
        let day = &self.history.days[command.day];
        if day.served.known.catalog().has_groups() && day.regroupings == 0 {
            truth =
                truth.max(worst_share(suspects.iter().map(|id| update.planned_weights[id])) - 1e-6);
        }
        truth
    }

    /// Nobody wants a part as a task. So a server guesses among the tasks of today's query, and has
    /// rightly ruled out the parts of each earlier one for which the wanted member was a task.
    fn leave_out_parts(&self, suspects: &mut Vec<Id>, command: &Command, own: &Own) {
        for (earlier, its_own) in &self.sent {
            let is_task = |&id: &Id| self.is_task_in(id, earlier, its_own);
            if self.has_tasks_and_parts(earlier, its_own) && is_task(&self.history.wanted) {
                suspects.retain(is_task);
            }
        }
        let is_task = |&id: &Id| self.is_task_in(id, command, own);
        if self.has_tasks_and_parts(command, own) && suspects.iter().any(is_task) {
            suspects.retain(is_task);
        }
    }

    fn is_task_in(&self, id: Id, command: &Command, own: &Own) -> bool {
        own.members.contains(&id) && !self.history.days[command.day].update.members[id].is_part
    }

    fn has_tasks_and_parts(&self, command: &Command, own: &Own) -> bool {
        let members = &self.history.days[command.day].update.members;
        let parts = own.members.iter().filter(|&&id| members[id].is_part).count();
        command.with_needs && (1..own.members.len()).contains(&parts)
    }

    fn excuse(&self, command: &Command, own: &Own) -> Option<Admitted> {
        if !self.history.has_state && self.has_broken_what_no_state_needs(command, own) {
            return Some(Admitted::NoState);
        }
        if self.has_fetched_parts_without_bundles(command) {
            return Some(Admitted::RelatedFiles);
        }
        let is_suspect = |id: &Id| self.suspects.iter().any(|suspect| suspect.wanted == *id);
        let mut struck_out = own.members.iter().filter(|id| !is_suspect(id));
        if struck_out.clone().any(|&id| self.was_absent_at_an_unsent_draw(id)) {
            return Some(Admitted::UnsentDraw);
        }
        struck_out
            .any(|id| self.may_have_drawn.contains(id))
            .then_some(Admitted::SuspectHasDecoysOfItsOwn)
    }

    fn was_absent_at_an_unsent_draw(&self, id: Id) -> bool {
        let mut days = self.unsent_draws.iter().map(|&day| &self.history.days[day]);
        days.any(|day| day.update.members.get(id).is_none_or(|member| !member.is_present))
    }

    fn has_fetched_parts_without_bundles(&self, command: &Command) -> bool {
        let is_bundle =
            self.history.days[0].update.members[self.history.wanted].name.ends_with('/');
        let lacks_groups =
            |command: &Command| !self.history.days[command.day].served.known.catalog().has_groups();
        let came_first = self.sent.first().map_or(command, |(first, _)| first);
        let was_alone = self.sent.iter().all(|(_, own)| own.members.len() == 1);
        is_bundle && (lacks_groups(came_first) || (was_alone && lacks_groups(command)))
    }

    fn has_broken_what_no_state_needs(&self, command: &Command, own: &Own) -> bool {
        let day = &self.history.days[command.day];
        self.was_refused
            || self.sent.iter().any(|(earlier, before)| {
                let left = before.members.intersection(&own.members).count();
                let has_lost_a_fifth = left < earlier.among.min(command.among) as usize;
                has_lost_a_fifth
                    || [before, own].iter().any(|own| own.quote.decoys == Decoys::Drawn)
                    || self.history.days[earlier.day].regroupings != day.regroupings
            })
    }
}

fn worst_share(weights: impl Iterator<Item = f64> + Clone) -> f64 {
    weights.clone().fold(0.0, f64::max) / weights.sum::<f64>().max(f64::MIN_POSITIVE)
}

/// Prints a history whose check has failed.
struct OnFailure<'a>(u64, &'a History, usize);

impl Drop for OnFailure<'_> {
    fn drop(&mut self) {
        let Self(seed, history, step) = *self;
        if !std::thread::panicking() {
            return;
        }
        eprintln!("history {seed}: wants {}, has state: {}", history.wanted, history.has_state);
        for command in &history.commands[..=step] {
            let day = &history.days[command.day];
            let groups = day.served.known.catalog().groups.iter();
            let groups = groups.flat_map(|all| (0..all.count()).map(|group| all.files_of(group)));
            let groups = Vec::from_iter(groups.map(|files| day.update.members_in(files)));
            eprintln!("{command:?}\n    site: {}, groups: {groups:?}", day.served.is_site);
        }
    }
}

fn check(seed: u64, needs: Needs, tally: &mut Tally) {
    let history = history::random(seed, needs);
    let mut judge = Judge::new(&history);
    for (step, command) in history.commands.iter().enumerate() {
        let _context = OnFailure(seed, &history, step);
        if let Err(admitted) = judge.follow(command, tally) {
            *tally.admitted.entry(admitted).or_default() += 1;
            return;
        }
    }
}

#[test]
fn no_history_leaks_more_than_was_printed() {
    let mut tally = Tally::default();
    (0..HISTORIES).for_each(|seed| check(seed, Needs::Never, &mut tally));
    println!("{tally:?}");
    // A client that refused everything, or histories that were all excused, would pass so far.
    let histories = HISTORIES as u32;
    assert!(tally.replayed > histories, "{tally:?}");
    assert!(tally.refused < tally.replayed, "{tally:?}");
    assert!(tally.drawn.min(tally.worsened) > histories / 10, "{tally:?}");
    assert!(tally.admitted.values().sum::<u32>() < histories / 5, "{tally:?}");
}

#[test]
fn no_history_with_needs_leaks_more_than_was_printed() {
    for needs in [Needs::FromTheStart, Needs::FromTheFirstUpdate] {
        let mut tally = Tally::default();
        (0..HISTORIES_WITH_NEEDS).for_each(|seed| check(seed, needs, &mut tally));
        println!("{needs:?}: {tally:?}");
        let histories = HISTORIES_WITH_NEEDS as u32;
        assert!(tally.replayed > histories / 2, "{tally:?}");
        assert!(tally.without_parts > histories / 10, "{tally:?}");
        assert!(tally.admitted.values().sum::<u32>() < histories / 4, "{tally:?}");
    }
}
