//! A user who runs the commands of a history, with some member in the wanted one's place.

use std::collections::{BTreeMap, BTreeSet};

use lwpir_schemes::internal::{Choice, NeedsAsked};

use super::history::{Command, History};
use super::operator::Id;
use crate::choose::Prepared;
use crate::{Error, Quote, State};

/// What the server sees of a command: its queries.
pub(super) type Seen = BTreeSet<SeenQuery>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SeenQuery {
    files: Vec<u32>,
    codec: String,
    with_needs: bool,
}

/// One command of one replay.
pub(super) struct Step {
    pub seen: Seen,
    /// What was chosen for the member in the wanted one's place, if the command names it.
    pub own: Option<Result<Own, Error>>,
}

pub(super) struct Own {
    pub quote: Quote,
    pub members: BTreeSet<Id>,
    /// A command that is cut off before a query may have saved it all the same.
    pub was_sent: bool,
}

pub(super) struct Replay<'a> {
    history: &'a History,
    pub wanted: Id,
    state: State,
}

impl<'a> Replay<'a> {
    pub fn new(history: &'a History, wanted: Id) -> Self {
        Self { history, wanted, state: State::danger_seeded([7; 32]) }
    }

    /// Does what [`crate::Client::download_all`] does, up to the cut.
    pub fn run(&mut self, command: &Command) -> Step {
        if !self.history.has_state {
            self.state =
                State::danger_seeded(blake3::hash(format!("{command:?}").as_bytes()).into());
        }
        let day = &self.history.days[command.day];
        let mut ids = command.others.clone();
        ids.extend(command.names_wanted.then_some(self.wanted));
        // A member that has not arrived yet has the name that it will have.
        let member = |id: Id| {
            self.history.days[command.day..].iter().find_map(|day| day.update.members.get(id))
        };
        let fetches = Vec::from_iter(ids.iter().map(|&id| command.fetch(member(id).unwrap(), day)));
        let chooser = day.served.chooser(&self.state);
        let chosen = match &fetches[..] {
            [fetch] => chooser.send(fetch).map(|query| vec![query]),
            _ => chooser.reserve(&fetches),
        };
        let mut queries = match chosen {
            Ok(queries) => queries,
            Err(error) => {
                return Step { seen: Seen::new(), own: command.names_wanted.then_some(Err(error)) };
            }
        };

        let mut seen = Seen::new();
        if let [query] = &queries[..] {
            seen.insert(seen_of(query));
        } else {
            let mut batches = BTreeMap::<_, Vec<usize>>::new();
            for (place, query) in queries.iter().enumerate() {
                batches.entry(query.quote.query_id).or_default().push(place);
            }
            // The real order is random. This one is too, but is the same in every replay. It must not
            // follow from the queries, or the first would say something of those that are cut off.
            let turn = |place| *blake3::hash(format!("{command:?} {place}").as_bytes()).as_bytes();
            let mut batches = Vec::from_iter(batches.into_values());
            batches.sort_by_cached_key(|places| places.iter().copied().map(turn).min());
            for batch in batches.into_iter().take(command.queries_sent) {
                let Ok(query) = chooser.send(&fetches[batch[0]]) else { break };
                seen.insert(seen_of(&query));
                queries[batch[0]] = query;
            }
        }
        let own = queries.pop().filter(|_| command.names_wanted).map(|query| Own {
            was_sent: seen.contains(&seen_of(&query)),
            members: day.update.members_in(&query.choice.set),
            quote: query.quote,
        });
        Step { seen, own: own.map(Ok) }
    }
}

fn seen_of(query: &Prepared) -> SeenQuery {
    let Choice { set, response, needs, .. } = &query.choice;
    let with_needs = *needs != NeedsAsked::None;
    SeenQuery { files: set.clone(), codec: response.codec().name(), with_needs }
}
