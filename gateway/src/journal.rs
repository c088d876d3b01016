//! What has been sent and refused, for the log and for the user's page. Only the newest are kept.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::SystemTime;

use lwpir_client::Quote;

use crate::lock;
use crate::rules::{Refusal, Stranger};

const MAX_QUERIES: usize = 500;
const MAX_REFUSALS: usize = 100;
const MAX_CHARACTERS: usize = 400;

pub(crate) const RELATED: &str = "Another task was open, and the two may be related. The server can \
    look for related names across their sets, and then guesses better than the leakage says.";
const WEAKENED: &str = "Earlier queries told the server more about this file than this one \
    did. That cannot be undone.";

#[derive(Default)]
pub(crate) struct Journal(Mutex<Entries>);

#[derive(Clone, Default)]
pub(crate) struct Entries {
    /// The newest is first.
    pub queries: VecDeque<Query>,
    /// The newest is first.
    pub refusals: VecDeque<Refused>,
    pub query_count: u64,
    pub answer_bytes: u64,
    /// The tasks that needed no query.
    pub silent_count: u64,
    pub refusal_count: u64,
}

/// A query that has left, whether or not its answer came.
#[derive(Clone)]
pub(crate) struct Query {
    pub time: SystemTime,
    pub name: String,
    pub quote: Quote,
    /// A program asked for it while another task was open.
    pub may_be_related: bool,
    /// The size of the answer, or why there is none.
    pub outcome: Result<u64, String>,
}

impl Query {
    pub fn warnings(&self) -> Vec<&'static str> {
        let related = self.may_be_related.then_some(RELATED);
        let weakened = self.quote.is_weakened_by_history.then_some(WEAKENED);
        related.into_iter().chain(weakened).collect()
    }
}

#[derive(Clone)]
pub(crate) struct Refused {
    pub time: SystemTime,
    pub request: RefusedRequest,
    pub count: u64,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum RefusedRequest {
    /// Its path is never looked at.
    Stranger(Stranger),
    Browser {
        path: String,
        refusal: Refusal,
    },
    /// The rules allowed it, but its query was not sent.
    Task {
        path: String,
        cause: String,
    },
}

impl RefusedRequest {
    pub fn path(&self) -> Option<&str> {
        match self {
            Self::Stranger(_) => None,
            Self::Browser { path, .. } | Self::Task { path, .. } => Some(path),
        }
    }

    pub fn reason(&self) -> &str {
        match self {
            Self::Task { cause, .. } => cause,
            Self::Stranger(Stranger::OtherHost) => "The request was addressed to another host.",
            Self::Stranger(Stranger::OtherSite) => "The request came from another site.",
            Self::Stranger(Stranger::OldBrowser) => "The browser does not say who asks.",
            Self::Stranger(Stranger::Writer) => "The request was neither a GET nor a HEAD.",
            Self::Browser { refusal, .. } => match refusal {
                Refusal::NotANeed => "A page asked for a file that is not among its needs.",
                Refusal::NotTheUser => "The browser went there with no sign that you asked.",
                Refusal::Embedded => "A page asked for a frame, an object or a service worker.",
                Refusal::Prefetch => "The browser asked ahead of time.",
                Refusal::OwnPage => "A page asked for one of the gateway's own pages.",
            },
        }
    }
}

impl Journal {
    pub fn entries(&self) -> Entries {
        lock(&self.0).clone()
    }

    /// Call it once the query's connection has closed, since it takes a time that depends on the name.
    pub fn note_query(&self, query: Query) {
        let name = &query.name;
        let leakage = query.quote.leakage;
        match &query.outcome {
            Ok(bytes) => tracing::info!(?name, leakage, bytes, "sent a query"),
            Err(cause) => tracing::warn!(?name, leakage, ?cause, "a query failed"),
        }
        for warning in query.warnings() {
            tracing::warn!(?name, leakage, "{warning}");
        }
        let mut entries = lock(&self.0);
        entries.query_count += 1;
        entries.answer_bytes += query.outcome.as_ref().unwrap_or(&0);
        entries.queries.truncate(MAX_QUERIES - 1);
        entries.queries.push_front(query);
    }

    pub fn note_silent_task(&self) {
        lock(&self.0).silent_count += 1;
    }

    pub fn note_stranger(&self, stranger: Stranger) {
        self.note_refused(RefusedRequest::Stranger(stranger));
    }

    pub fn note_refusal(&self, path: &str, refusal: Refusal) {
        self.note_refused(RefusedRequest::Browser { path: shortened(path), refusal });
    }

    pub fn note_unsent_task(&self, path: &str, cause: &str) {
        self.note_refused(RefusedRequest::Task { path: shortened(path), cause: shortened(cause) });
    }

    /// A repeat is counted and not logged again, so that another site cannot fill the log.
    fn note_refused(&self, request: RefusedRequest) {
        let mut entries = lock(&self.0);
        let place = entries.refusals.iter().position(|earlier| earlier.request == request);
        let earlier = place.and_then(|place| entries.refusals.remove(place));
        let count = earlier.map_or(0, |earlier| earlier.count) + 1;
        let refused = Refused { time: SystemTime::now(), request: request.clone(), count };
        entries.refusal_count += 1;
        entries.refusals.truncate(MAX_REFUSALS - 1);
        entries.refusals.push_front(refused);
        drop(entries);
        if count == 1 {
            tracing::warn!(path = request.path(), cause = request.reason(), "refused a request");
        }
    }
}

fn shortened(text: &str) -> String {
    text.chars().take(MAX_CHARACTERS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refusals_are_counted_but_only_the_newest_are_kept() {
        let journal = Journal::default();
        for number in 0..1000 {
            journal.note_refusal(&format!("/{number}{}", "x".repeat(9999)), Refusal::NotANeed);
            journal.note_stranger(Stranger::OtherSite);
        }
        let entries = journal.entries();
        assert_eq!(entries.refusal_count, 2000);
        assert_eq!(entries.refusals.len(), MAX_REFUSALS);
        assert_eq!(entries.refusals[0].count, 1000);
        let newest = entries.refusals[1].request.path().unwrap();
        assert!(newest.starts_with("/999x"));
        assert_eq!(newest.len(), MAX_CHARACTERS);
    }
}
