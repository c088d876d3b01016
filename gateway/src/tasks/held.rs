//! The tasks whose answers are here, and how long each stays open.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use lwpir_client::{Catalog, Error, FileReader, QueryId, Task};

use crate::lock;
use crate::rules::Named;

/// A task is open for this long after its last use.
const OPEN_TIME: Duration = Duration::from_secs(60);
/// A program that asks for one need over and over must come to see its updates.
const LONGEST_OPEN_TIME: Duration = Duration::from_secs(3600);
/// A task is forgotten this long after its last use.
const HELD_TIME: Duration = Duration::from_secs(300);
/// pip reads the index page of every requirement before it asks for the last wheel.
const MAX_TASKS: usize = 512;

/// What changes when a file's bytes do.
pub(crate) type Tag = [u8; 16];

pub(crate) struct HeldTask {
    task: Task,
    /// The catalog by which the client last judged it.
    catalog: Weak<Catalog>,
    started: Instant,
    last_use: Mutex<Instant>,
    /// The tags of those of its files that have been read.
    tags: Mutex<HashMap<String, Tag>>,
}

impl HeldTask {
    pub fn new(task: Task, catalog: &Arc<Catalog>) -> Self {
        let now = Instant::now();
        let catalog = Arc::downgrade(catalog);
        Self { task, catalog, started: now, last_use: Mutex::new(now), tags: Mutex::default() }
    }

    pub fn name(&self) -> &str {
        self.task.name()
    }

    pub fn query(&self) -> QueryId {
        self.task.quote().query_id
    }

    pub fn note_use(&self) {
        *lock(&self.last_use) = Instant::now();
    }

    /// It blocks.
    pub fn reader(&self, name: &str) -> Result<FileReader, Error> {
        let reader = self.task.reader(name)?;
        lock(&self.tags).insert(name.to_owned(), reader.tag());
        Ok(reader)
    }

    pub fn known_tag(&self, name: &str) -> Option<Tag> {
        lock(&self.tags).get(name).copied()
    }

    fn stage(&self, now: Instant) -> Stage {
        Stage::after(now.duration_since(self.started), now.duration_since(*lock(&self.last_use)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Open,
    Closed,
    Over,
}

impl Stage {
    fn after(since_start: Duration, since_use: Duration) -> Self {
        if since_use >= HELD_TIME {
            Self::Over
        } else if since_use >= OPEN_TIME || since_start >= LONGEST_OPEN_TIME {
            Self::Closed
        } else {
            Self::Open
        }
    }
}

/// A time that does not count against the tasks that were open at its start. It ends when it is dropped.
pub(super) struct Wait {
    open: Vec<Arc<HeldTask>>,
    started: Instant,
}

impl Drop for Wait {
    fn drop(&mut self) {
        let now = Instant::now();
        for task in &self.open {
            let mut last_use = lock(&task.last_use);
            *last_use = now.min(*last_use + (now - self.started));
        }
    }
}

/// The newest is first.
#[derive(Default)]
pub(super) struct HeldTasks(VecDeque<Arc<HeldTask>>);

impl HeldTasks {
    /// What `name` is to the tasks, and the one to serve it from.
    pub fn find(&self, name: &str) -> (Named, Option<Arc<HeldTask>>) {
        let now = Instant::now();
        let mut best = (Named::Other, None);
        for held in self.0.iter().filter(|held| held.task.has(name)) {
            let named = match held.stage(now) {
                Stage::Open if held.name() == name => Named::OpenTask,
                Stage::Open => return (Named::NeedOfOpenTask, Some(Arc::clone(held))),
                Stage::Closed | Stage::Over => Named::FileOfClosedTask,
            };
            if best.0 == Named::Other {
                best = (named, Some(Arc::clone(held)));
            }
        }
        best
    }

    /// The task for `name`, if the client has judged it by this very catalog within the last minute.
    pub fn just_started(&self, name: &str, catalog: &Arc<Catalog>) -> Option<Arc<HeldTask>> {
        let held = self.0.iter().find(|held| held.name() == name)?;
        let has_same_catalog = held.catalog.as_ptr() == Arc::as_ptr(catalog);
        (has_same_catalog && held.started.elapsed() < OPEN_TIME).then(|| Arc::clone(held))
    }

    pub fn start_wait(&self) -> Wait {
        Wait { open: self.open(), started: Instant::now() }
    }

    fn open(&self) -> Vec<Arc<HeldTask>> {
        let now = Instant::now();
        self.0.iter().filter(|held| held.stage(now) == Stage::Open).cloned().collect()
    }

    /// All the files of the open tasks, but for the tasks of `name` itself.
    pub fn open_names_beside(&self, name: &str) -> Vec<String> {
        let open = self.open();
        let others = open.iter().filter(|held| held.name() != name);
        let names = BTreeSet::from_iter(others.flat_map(|held| held.task.names()));
        names.into_iter().map(str::to_owned).collect()
    }

    pub fn add(&mut self, new: Arc<HeldTask>) {
        // A task of an earlier catalog stays, since its user may still ask for its needs.
        self.0.retain(|held| held.name() != new.name() || !held.catalog.ptr_eq(&new.catalog));
        if self.0.len() == MAX_TASKS {
            let least_used = (0..MAX_TASKS).min_by_key(|&place| *lock(&self.0[place].last_use));
            self.0.remove(least_used.unwrap_or_default());
        }
        self.0.push_front(new);
    }

    pub fn forget_old(&mut self) {
        let now = Instant::now();
        self.0.retain(|held| held.stage(now) != Stage::Over);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_is_open_until_a_minute_after_its_last_use() {
        for (since_start, since_use, stage) in [
            (59, 59, Stage::Open),
            (60, 60, Stage::Closed),
            (3000, 59, Stage::Open),
            (3600, 0, Stage::Closed),
            (300, 300, Stage::Over),
        ] {
            let found =
                Stage::after(Duration::from_secs(since_start), Duration::from_secs(since_use));
            assert_eq!(found, stage, "{since_start} {since_use}");
        }
    }
}
