//! Sorting what is new in one tier into batches, each of which is then cut into sets.

use std::collections::BTreeMap;

use super::member::Sort;
use super::totals::Totals;

/// New parts of a tier, by their places.
#[derive(Default)]
pub(super) struct Batches {
    /// Each is enough for a set of its own.
    pub whole: Vec<Vec<usize>>,
    /// These are too few, and are added to other sets one by one.
    pub lone: Vec<usize>,
}

struct Sorter<'a> {
    parts: &'a [Totals],
    needed: u64,
    batches: Batches,
}

/// Sorts `new` by sort, and by whether a prior lists it. A batch has `needed` members or more.
pub(super) fn batches_of(
    new: Vec<usize>,
    parts: &[Totals],
    old_sets: &[Totals],
    needed: u64,
) -> Batches {
    let mut alike = BTreeMap::<_, Vec<usize>>::new();
    for part in new {
        let is_unlisted = parts[part].listed == 0;
        alike.entry((parts[part].sort(), is_unlisted)).or_default().push(part);
    }
    let mut sorter = Sorter { parts, needed, batches: Batches::default() };
    let (whole, few): (Vec<_>, Vec<_>) = alike.into_values().partition(|new| sorter.is_enough(new));
    sorter.batches.whole = whole;

    let mut of_a_new_sort = Vec::new();
    for new in few {
        let sort = parts[new[0]].sort();
        let is_old = old_sets.iter().any(|set| !set.is_empty() && set.sort() == sort);
        match sorter.largest(|other| other == sort) {
            Some(batch) => batch.extend(new),
            None if is_old => sorter.batches.lone.extend(new),
            None => of_a_new_sort.extend(new),
        }
    }
    sorter.place_new_sorts(of_a_new_sort);
    sorter.batches
}

impl Sorter<'_> {
    fn is_enough(&self, new: &[usize]) -> bool {
        new.iter().map(|&part| self.parts[part].count()).sum::<u64>() >= self.needed
    }

    fn largest(&mut self, suits: impl Fn(Sort) -> bool) -> Option<&mut Vec<usize>> {
        let batches = self.batches.whole.iter_mut();
        batches.filter(|batch| suits(self.parts[batch[0]].sort())).max_by_key(|batch| batch.len())
    }

    fn place_new_sorts(&mut self, new: Vec<usize>) {
        let (only_needed, tasks) = new.into_iter().partition(|&at| self.parts[at].sort().is_part);
        let only_needed = self.place_among_other_kinds(only_needed, |sort| sort.is_part);
        let mut tasks = self.place_among_other_kinds(tasks, |sort| !sort.is_part);
        if self.batches.whole.is_empty() {
            tasks.extend(only_needed);
            let left = self.place_among_other_kinds(tasks, |_| true);
            return self.batches.lone.extend(left);
        }
        // In a batch of tasks they would take the places of tasks. So they come on top of full sets.
        self.batches.lone.extend(only_needed);
        if !tasks.is_empty() {
            self.fill_up(tasks);
        }
    }

    /// Among files of other kinds they can at least be fetched as bits. Returns what found no place.
    fn place_among_other_kinds(&mut self, new: Vec<usize>, suits: fn(Sort) -> bool) -> Vec<usize> {
        if self.is_enough(&new) {
            self.batches.whole.push(new);
        } else if let Some(batch) = self.largest(suits) {
            batch.extend(new);
        } else {
            return new;
        }
        Vec::new()
    }

    /// Keeps a few `tasks` together, since only they hide one another, and fills their set with others.
    fn fill_up(&mut self, mut tasks: Vec<usize>) {
        let mut others = self.largest(|_| true).map(std::mem::take).unwrap_or_default();
        while !(self.is_enough(&tasks) && self.is_enough(&others))
            && let Some(other) = others.pop()
        {
            tasks.push(other);
        }
        self.batches.whole.extend([tasks, others]);
        self.batches.whole.retain(|batch| !batch.is_empty());
    }
}
