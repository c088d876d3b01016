use std::collections::BTreeSet;

use super::*;

/// Tasks come first in the listing, and then parts.
struct Site {
    listing: Listing,
    tasks: u32,
}

impl Site {
    fn new(tasks: u32, parts: u32, size: impl Fn(u32) -> u64) -> Self {
        let mut listing = Listing::default();
        for file in 0..tasks + parts {
            listing.push(&format!("{file:04}"), size(file)).unwrap();
        }
        Self { listing, tasks }
    }

    fn needs(&self, rows: impl IntoIterator<Item = [u32; 2]>) -> Needs {
        let parts = (0..self.listing.len()).map(|file| file >= self.tasks).collect();
        Needs::new(&self.listing, rows.into_iter().collect(), parts).unwrap()
    }

    fn extend(&self, plan: &mut GroupPlan, needs: Option<&Needs>, prior: Option<&Prior>) -> Groups {
        let collection = Collection { listing: &self.listing, kinds: &[], prior };
        plan.extend_with_needs(collection, needs, SystemTime::UNIX_EPOCH, Scan::Requested);
        plan.publish(&self.listing, &vec![0; self.listing.len() as usize]).unwrap()
    }

    /// How many tasks each group has.
    fn task_counts(&self, groups: &Groups) -> Vec<usize> {
        let all = (0..groups.count()).map(|group| groups.files_of(group));
        all.map(|files| files.partition_point(|&file| file < self.tasks)).collect()
    }
}

fn new_plan() -> GroupPlan {
    GroupPlan::new(10, 0, [1; 32]).unwrap()
}

#[test]
fn parts_never_take_the_place_of_a_task() {
    for (tasks, parts) in [(40, 40), (40, 3), (8, 7), (10, 5), (5, 40), (3, 9), (6, 6), (0, 20)] {
        let site = Site::new(tasks, parts, |file| u64::from(file % 7));
        let groups = site.extend(&mut new_plan(), Some(&site.needs([])), None);
        let counts = site.task_counts(&groups);
        let least = tasks.min(10) as usize;
        assert!(counts.iter().all(|&count| count == 0 || count >= least), "{counts:?}");
        assert!((0..groups.count()).all(|group| groups.files_of(group).len() >= 8));
    }
}

#[test]
fn members_are_alike_in_their_size_with_needs() {
    // Every other page has a picture of 900 bytes, and all have one style sheet of 1,000.
    let size = |file| [100, 900, 1000][usize::from(file >= 20) + usize::from(file == 30)];
    let site = Site::new(20, 11, size);
    let pictures = (0..10).map(|number| [2 * number, 20 + number]);
    let needs = site.needs(pictures.chain((0..20).map(|page| [page, 30])));
    let mut plan = new_plan();
    let groups = site.extend(&mut plan, Some(&needs), None);
    assert_eq!(groups.files_of(groups.set_of(0, 0)), Vec::from_iter((0..20).step_by(2)));

    let figures = plan.task_figures(&site.listing, &needs);
    assert_eq!([figures.tasks, figures.parts], [20, 11]);
    assert_eq!(figures.worst_leakage, Some(0.1));
    assert_eq!(figures.common_bytes, 1000);
    // The lower median is a page with no picture.
    assert_eq!(figures.median_cost, Some(2000.0 / 1100.0));
    assert_eq!(figures.median_cost_with_common_kept, Some(1000.0 / 1100.0));
}

#[test]
fn needs_that_come_later_change_no_group_and_the_figures_count_only_tasks() {
    let site = Site::new(20, 10, |file| u64::from(file * 7 % 30));
    let prior = Prior::new(site.listing.iter().map(|(name, _)| (name.to_owned(), 1.0))).unwrap();
    let mut plan = new_plan();
    let before = site.extend(&mut plan, None, Some(&prior));
    let file_before = plan.to_bytes();
    let needs = site.needs([[0, 25]]);
    let after = site.extend(&mut plan, Some(&needs), Some(&prior));
    assert_eq!(after.published(), before.published());
    assert_eq!(plan.to_bytes(), file_before);

    let counts = site.task_counts(&after);
    for (group, &count) in (0..).zip(&counts) {
        assert_eq!(after.task_leakage(0, group, None), Some(1.0 / count as f64));
    }
    let short = (0..20).filter(|&task| counts[after.set_of(0, task) as usize] < 8);
    let short = BTreeSet::from_iter(short.map(|task| format!("{task:04}")));
    assert!(!short.is_empty());
    assert_eq!(BTreeSet::from_iter(plan.refused_tasks()), short);
}
