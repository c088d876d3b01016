//! What a task will cost and leak. A cost is the bytes that its query brings over those of the file
//! and all that it needs, before any compression.

use lwpir_schemes::Listing;
use lwpir_schemes::internal::groups::{Groups, hides_among};
use lwpir_schemes::internal::{Layout, Needer, Needs};

use super::GroupPlan;
use super::figures::median;
use super::member::Member;
use super::totals::Totals;

/// What the groups of a plan give to queries with needs, under its prior if it has one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TaskFigures {
    /// The members that are wanted for themselves.
    pub tasks: u64,
    /// The members that are wanted only as needs.
    pub parts: u64,
    /// The chance that the server guesses right, over all tasks. There is none without tasks.
    pub leakage: Option<f64>,
    /// That chance in the worst group.
    pub worst_leakage: Option<f64>,
    /// The tasks whose groups have too few other tasks to hide them.
    pub refused: Vec<String>,
    /// The cost of a first task, as a median over the tasks that are not empty.
    pub median_cost: Option<f64>,
    /// The same for a client that has the common files.
    pub median_cost_with_common_kept: Option<f64>,
    /// How many files half of the groups need, or more.
    pub common_files: u32,
    /// Their size together.
    pub common_bytes: u64,
}

impl GroupPlan {
    /// What tasks cost and leak, on the `listing` and `needs` that the plan was last extended for.
    pub fn task_figures(&self, listing: &Listing, needs: &Needs) -> TaskFigures {
        let all = self.task_totals();
        let groups = Vec::from_iter(all.iter().filter(|group| !group.is_empty()));
        let guessed: f64 = groups.iter().map(|group| group.max_weight).sum();
        let wanted: f64 = groups.iter().map(|group| group.weight).sum();
        let parts = self.members.iter().filter(|member| member.is_present() && member.is_part);
        let costs = self.publish(listing, &vec![0; listing.len() as usize]);
        let costs = costs.map(|groups| Costs::of(listing, needs, &groups)).unwrap_or_default();
        TaskFigures {
            tasks: groups.iter().map(|group| group.count()).sum(),
            parts: parts.count() as u64,
            leakage: (wanted > 0.0).then(|| (guessed / wanted).min(1.0)),
            worst_leakage: groups.iter().map(|group| group.leakage()).reduce(f64::max),
            refused: self.refused_tasks(),
            median_cost: costs.median(costs.common_bytes),
            median_cost_with_common_kept: costs.median(0),
            common_files: costs.common_files,
            common_bytes: costs.common_bytes,
        }
    }

    /// The tasks whose groups have too few other tasks to hide them.
    pub fn refused_tasks(&self) -> Vec<String> {
        let needed = hides_among(self.group_size, 0);
        let totals = self.task_totals();
        let holder = self.published_groups().holder;
        let mut refused = Vec::new();
        for (member, &group) in self.members.iter().zip(&self.tiers[0].set_of) {
            if member.is_present_task()
                && !totals[holder[group as usize] as usize].hides_among(needed)
            {
                refused.push(member.name.to_string());
            }
        }
        refused
    }

    /// The totals of each published group's tasks.
    fn task_totals(&self) -> Vec<Totals> {
        let tasks = self.member_totals(Member::is_present_task);
        self.published_groups().totals(&self.tiers[0].totals(&tasks))
    }
}

#[derive(Default)]
struct Costs {
    tasks: Vec<TaskBytes>,
    common_files: u32,
    common_bytes: u64,
}

struct TaskBytes {
    own: u64,
    /// Without the common files.
    of_query: u64,
}

impl Costs {
    fn of(listing: &Listing, needs: &Needs, groups: &Groups) -> Self {
        let layout = Layout::new(needs.clone(), listing, groups);
        let common = layout.files(Needer::MostGroups, listing, groups);
        let mut tasks = Vec::new();
        for group in 0..groups.count() {
            let own = groups.files_of(group);
            let needed = layout.files(Needer::Group(group), listing, groups);
            let of_query = listing.bytes_of(own).saturating_add(listing.bytes_of(&needed));
            for &file in own.iter().filter(|&&file| !needs.is_part(file)) {
                tasks.push(TaskBytes { own: needs.task_bytes(file), of_query });
            }
        }
        Self { tasks, common_files: common.len() as u32, common_bytes: listing.bytes_of(&common) }
    }

    fn median(&self, more_bytes: u64) -> Option<f64> {
        let more_bytes = more_bytes as f64;
        median(self.tasks.iter().map(|task| (task.of_query as f64 + more_bytes) / task.own as f64))
    }
}
