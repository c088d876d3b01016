//! Who needs what.

use std::collections::HashSet;

use crate::Listing;

/// Following every file's needs may take this many steps, and so many more for each file and row.
/// Without a limit, a long chain or cycle would take the square of its length.
const FREE_STEPS: u64 = 50_000_000;
const STEPS_FOR_AN_ENTRY: u64 = 200;
/// So many tasks are tried first, to refuse at once a table in which everything needs everything.
const SAMPLED_TASKS: usize = 15;
/// In a smaller collection, a task may well be all of it.
const MIN_TASKS_TO_REFUSE: usize = 50;

/// Needs that reach too far to be served.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TooManyNeeds {
    /// Most tasks are nearly the whole collection.
    #[error(
        "nearly everything needs everything: {name:?} needs {needed} of the {files} files, and \
         most others as many. Each query would bring the whole collection, so list only what a \
         file cannot be used without, and not what it links to"
    )]
    #[non_exhaustive]
    Everything {
        /// One such task.
        name: String,
        /// How many files it needs.
        needed: usize,
        /// How many there are.
        files: u32,
    },
    /// The needs of needs are so many that following them all would take too long.
    #[error(
        "too many files need too much of everything else: {name:?}, for one, needs {needed} files. \
         List only what a file cannot be used without, and not what it links to"
    )]
    #[non_exhaustive]
    TooLong {
        /// The file at which the limit was reached.
        name: String,
        /// How many files it needs.
        needed: usize,
    },
}

/// For each file of a [`Listing`], the files that its user will ask for next.
///
/// A file *needs* those, and all that they need. A *part* is a file that is wanted only as a need,
/// and any other file is a *task*.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Needs {
    /// Where each file's needs start in `needed`, and where the last file's end.
    starts: Vec<usize>,
    needed: Vec<u32>,
    parts: Vec<bool>,
    task_bytes: Vec<u64>,
}

impl Needs {
    /// Each of `rows` is a file and one that it needs, by their indices in `listing`. Cycles and
    /// repeated rows are fine. `parts` says for each file whether it is a part.
    ///
    /// # Errors
    ///
    /// If nearly everything needs everything.
    ///
    /// # Panics
    ///
    /// If an index is not in `listing`, or `parts` is of another length.
    pub fn new(
        listing: &Listing,
        mut rows: Vec<[u32; 2]>,
        parts: Vec<bool>,
    ) -> Result<Self, TooManyNeeds> {
        assert_eq!(parts.len(), listing.len() as usize, "each file is a part or is not");
        assert!(rows.as_flattened().iter().all(|&file| file < listing.len()), "no such file");
        rows.retain(|[file, needed]| file != needed);
        rows.sort_unstable();
        rows.dedup();
        let start_of = |file| rows.partition_point(|&[needer, _]| needer < file);
        let mut needs = Self {
            starts: (0..=listing.len()).map(start_of).collect(),
            needed: rows.iter().map(|&[_, needed]| needed).collect(),
            parts,
            task_bytes: Vec::new(),
        };
        needs.require_tasks_to_differ(listing)?;
        needs.task_bytes = needs.measure_tasks(listing)?;
        Ok(needs)
    }

    /// Whether `file` is wanted only as a need.
    pub fn is_part(&self, file: u32) -> bool {
        self.parts[file as usize]
    }

    /// The sorted files that `file` needs at first hand.
    pub fn direct(&self, file: u32) -> &[u32] {
        &self.needed[self.starts[file as usize]..self.starts[file as usize + 1]]
    }

    /// All that any of `files` needs, sorted, and without those files themselves.
    pub fn all_of(&self, files: &[u32]) -> Vec<u32> {
        let mut seen = HashSet::<u32>::from_iter(files.iter().copied());
        let mut all = reach(files, |file| self.direct(file), |file| seen.insert(file));
        all.sort_unstable();
        all
    }

    /// The size of `file` together with all that it needs.
    pub fn task_bytes(&self, file: u32) -> u64 {
        self.task_bytes[file as usize]
    }

    pub(super) fn parts(&self) -> &[bool] {
        &self.parts
    }

    /// Parts are left out of this count, since all pages of a site may need the same many parts.
    fn require_tasks_to_differ(&self, listing: &Listing) -> Result<(), TooManyNeeds> {
        let tasks = Vec::from_iter((0..listing.len()).filter(|&file| !self.is_part(file)));
        if tasks.len() < MIN_TASKS_TO_REFUSE {
            return Ok(());
        }
        let mut too_wide = 0;
        for number in 0..SAMPLED_TASKS {
            let task = tasks[number * tasks.len() / SAMPLED_TASKS];
            let needed = self.all_of(&[task]);
            let needed_tasks = needed.iter().filter(|&&file| !self.is_part(file)).count();
            too_wide += usize::from(10 * needed_tasks >= 9 * tasks.len());
            if 2 * too_wide > SAMPLED_TASKS {
                let name = listing.name(task).to_owned();
                let needed = needed.len();
                return Err(TooManyNeeds::Everything { name, needed, files: listing.len() });
            }
        }
        Ok(())
    }

    fn measure_tasks(&self, listing: &Listing) -> Result<Vec<u64>, TooManyNeeds> {
        let entries = u64::from(listing.len()) + self.needed.len() as u64;
        let limit = FREE_STEPS + STEPS_FOR_AN_ENTRY * entries;
        let mut steps = 0;
        let mut visits = Visits::new(listing);
        let mut task_bytes = Vec::with_capacity(listing.len() as usize);
        for file in 0..listing.len() {
            visits.start_again();
            visits.is_first(file);
            let is_new = |other| {
                steps += 1;
                visits.is_first(other)
            };
            let needed = reach(&[file], |file| self.direct(file), is_new);
            if steps > limit {
                let name = listing.name(file).to_owned();
                return Err(TooManyNeeds::TooLong { name, needed: needed.len() });
            }
            task_bytes.push(listing.bytes_of(&needed).saturating_add(listing.size(file)));
        }
        Ok(task_bytes)
    }
}

/// The files that can be reached from `files` in one step or more, through those that are new.
pub(super) fn reach<'a>(
    files: &[u32],
    direct: impl Fn(u32) -> &'a [u32],
    mut is_new: impl FnMut(u32) -> bool,
) -> Vec<u32> {
    let mut reached = Vec::new();
    let mut followed = 0;
    let mut first = files.iter();
    while let Some(&file) =
        first.next().or_else(|| reached.get(followed).inspect(|_| followed += 1))
    {
        reached.extend(direct(file).iter().copied().filter(|&needed| is_new(needed)));
    }
    reached
}

/// The files that one walk has met. The next walk starts without clearing them all.
pub(super) struct Visits {
    last_walk: Vec<u32>,
    walk: u32,
}

impl Visits {
    pub fn new(listing: &Listing) -> Self {
        Self { last_walk: vec![0; listing.len() as usize], walk: 0 }
    }

    pub fn start_again(&mut self) {
        self.walk += 1;
    }

    /// Notes `file`, and returns whether this walk had not met it.
    pub fn is_first(&mut self, file: u32) -> bool {
        std::mem::replace(&mut self.last_walk[file as usize], self.walk) != self.walk
    }
}
