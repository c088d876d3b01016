//! The answers that serve further tasks of their sets with no query, even if they are not kept.
//!
//! How long a task lives depends on its member: on its needs, and on how long they take to read. So
//! a task never decides whether a query is sent. This table does, and it is not told any name.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// An answer is held for this long after a task of its set last started.
const HELD_TIME: Duration = Duration::from_secs(300);
const MAX_ANSWERS: usize = 512;

/// The newest is first.
pub(super) struct Answers<Id, Answer>(VecDeque<Held<Id, Answer>>);

struct Held<Id, Answer> {
    query: Id,
    last_start: Instant,
    _answer: Answer,
}

impl<Id, Answer> Default for Answers<Id, Answer> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<Id: Copy + Eq, Answer> Answers<Id, Answer> {
    pub fn add(&mut self, query: Id, answer: Answer, now: Instant) {
        self.take(query);
        self.0.truncate(MAX_ANSWERS - 1);
        self.0.push_front(Held { query, last_start: now, _answer: answer });
    }

    pub fn has(&self, query: Id) -> bool {
        self.0.iter().any(|held| held.query == query)
    }

    /// Whether the answer to `query` is here. If so, it is held anew.
    pub fn renew(&mut self, query: Id, now: Instant) -> bool {
        let Some(held) = self.take(query) else { return false };
        self.0.push_front(Held { last_start: now, ..held });
        true
    }

    pub fn forget(&mut self, query: Id) {
        self.take(query);
    }

    pub fn forget_old(&mut self, now: Instant) {
        self.0.retain(|held| now.duration_since(held.last_start) < HELD_TIME);
    }

    fn take(&mut self, query: Id) -> Option<Held<Id, Answer>> {
        self.0.remove(self.0.iter().position(|held| held.query == query)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn answers_are_bounded_in_number_and_in_time() {
        let start = Instant::now();
        let mut answers = Answers::default();
        (0..=MAX_ANSWERS).for_each(|query| answers.add(query, (), start));
        assert!(!answers.renew(0, start));
        assert!(answers.renew(1, start + HELD_TIME / 2));
        answers.forget_old(start + HELD_TIME);
        assert!(!answers.renew(2, start + HELD_TIME));
        assert!(answers.renew(1, start + HELD_TIME));
    }
}
