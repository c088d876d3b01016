//! The groups as a catalog carries them.

use lwpir_codecs::media::Kind;
use serde::{Deserialize, Serialize};

use crate::Listing;
use crate::needs::Summaries;

/// Each tier doubles the size of its sets, so more than this could hide nothing further.
const MAX_TIERS: usize = 40;
const MAX_DICTIONARY_BYTES: usize = 1 << 20;
/// [`PriorLeakage`] counts in thousandths of a member.
const THOUSANDTHS: f64 = 1000.0;

/// The member that the file or folder `name` belongs to: its bundle, with the final slash, or else
/// itself. A `bundle_depth` of 0 means that there are no bundles.
pub fn member_of(name: &str, bundle_depth: u32) -> &str {
    let slash = bundle_depth.checked_sub(1).and_then(|n| name.match_indices('/').nth(n as usize));
    slash.map_or(name, |(slash, _)| &name[..=slash])
}

/// How many members each set of `tier` must hide among. That is four fifths of the members that it
/// starts with, which leaves room for removals.
pub fn hides_among(group_size: u32, tier: usize) -> u64 {
    ((u128::from(group_size) << tier) * 4 / 5).try_into().unwrap_or(u64::MAX)
}

/// Groups that no planner could have made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidGroups(&'static str);

/// A set's leakage under the operator's prior: among all its members, among its pictures, and
/// among its signals. Each is stored as its inverse, rounded down, and is 0 where there are none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PriorLeakage([u32; 3]);

impl PriorLeakage {
    /// From the leakage among the members of each kind; `None` stands for all members.
    pub fn new(among: impl Fn(Option<Kind>) -> Option<f64>) -> Self {
        let stored = |kind| among(kind).map_or(0, |leakage| (THOUSANDTHS / leakage + 1e-6) as u32);
        Self([None, Some(Kind::Image), Some(Kind::Signal)].map(stored))
    }

    fn among(self, kind: Option<Kind>) -> Option<f64> {
        let Self([all, pictures, signals]) = self;
        let stored = match kind {
            None => all,
            Some(Kind::Image) => pictures,
            Some(Kind::Signal) => signals,
        };
        (stored > 0).then(|| (THOUSANDTHS / f64::from(stored)).min(1.0))
    }
}

/// The figure among the tasks alone, of a set that has both tasks and parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TaskLeakage {
    /// The set's tier.
    pub tier: u32,
    /// Its number there.
    pub set: u32,
    /// What stands in for its [`Tier::prior_leakage`] in a query with needs.
    pub leakage: PriorLeakage,
}

/// One partition of the collection into sets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tier {
    /// For each set of the tier below, the set of this tier that holds it. Below the first tier,
    /// whose sets are the groups, are the files. So tiers nest by construction.
    pub set_of: Vec<u32>,
    /// One for each set, or none if the operator has no prior.
    pub prior_leakage: Vec<PriorLeakage>,
}

/// The groups as they are sent, not yet checked against a listing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Published {
    /// The members that a group starts with.
    pub group_size: u32,
    /// The depth of the folders that are each one member, or 0.
    pub bundle_depth: u32,
    /// From the narrowest to the widest.
    #[serde(deserialize_with = "crate::format::at_most::<_, _, MAX_TIERS>")]
    pub tiers: Vec<Tier>,
    /// For each group, a value that changes when any of its files does.
    pub versions: Vec<[u8; 8]>,
    /// Recent former names of members, each followed by the current one. A zero byte ends a name.
    pub former_names: String,
    /// The zstd dictionary of exact answers. It is empty where none pays.
    pub dictionary: Vec<u8>,
}

/// Published groups that fit their listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Groups {
    published: Published,
    /// For each tier, what its sets hold of the tier below.
    below: Vec<Below>,
    needs: Option<Summaries>,
    /// Sorted by tier and set.
    task_leakages: Vec<TaskLeakage>,
}

/// The inverse of [`Tier::set_of`].
#[derive(Clone, Debug, PartialEq, Eq)]
struct Below {
    by_set: Vec<u32>,
    /// Where each set starts in `by_set`, and where the last ends.
    starts: Vec<u32>,
}

impl Below {
    fn new(tier: &Tier) -> Self {
        let mut by_set = Vec::from_iter(0..tier.set_of.len() as u32);
        by_set.sort_by_key(|&part| tier.set_of[part as usize]);
        let mut starts = vec![0];
        for set in by_set.chunk_by(|&a, &b| tier.set_of[a as usize] == tier.set_of[b as usize]) {
            starts.push(starts[starts.len() - 1] + set.len() as u32);
        }
        Self { by_set, starts }
    }

    fn of(&self, set: u32) -> &[u32] {
        let set = set as usize;
        &self.by_set[self.starts[set] as usize..self.starts[set + 1] as usize]
    }

    fn of_all(&self, sets: &[u32]) -> Vec<u32> {
        let mut parts = Vec::from_iter(sets.iter().flat_map(|&set| self.of(set)).copied());
        parts.sort_unstable();
        parts
    }
}

impl Groups {
    /// Checks that every tier is a partition without empty sets, and that no bundle is split.
    pub fn new(published: Published, listing: &Listing) -> Result<Self, InvalidGroups> {
        let require = |holds: bool, cause| holds.then_some(()).ok_or(InvalidGroups(cause));
        let Published { tiers, versions, bundle_depth, .. } = &published;
        require((1..=MAX_TIERS).contains(&tiers.len()), "it has an impossible number of tiers")?;
        require(published.dictionary.len() <= MAX_DICTIONARY_BYTES, "its dictionary is too long")?;
        let mut below = listing.len() as usize;
        for tier in tiers {
            require(tier.set_of.len() == below, "a tier does not cover the one below it")?;
            below = count_sets(&tier.set_of).ok_or(InvalidGroups("a tier has an empty set"))?;
            let figures = tier.prior_leakage.len();
            require(figures == 0 || figures == below, "a tier's figures do not match its sets")?;
        }
        let group_of = &tiers[0].set_of;
        require(count_sets(group_of) == Some(versions.len()), "a group has no version")?;
        let member = |file: usize| member_of(listing.name(file as u32), *bundle_depth);
        let is_split =
            |file| group_of[file - 1] != group_of[file] && member(file - 1) == member(file);
        require(*bundle_depth == 0 || !(1..group_of.len()).any(is_split), "a bundle is split")?;

        let below = tiers.iter().map(Below::new).collect();
        Ok(Self { published, below, needs: None, task_leakages: Vec::new() })
    }

    /// Makes them say what their members need.
    pub fn set_needs(&mut self, needs: Summaries, listing: &Listing) -> Result<(), InvalidGroups> {
        if !needs.fit(listing, self.count()) {
            return Err(InvalidGroups("its needs do not fit its groups"));
        }
        self.needs = Some(needs);
        Ok(())
    }

    /// These groups, with the figures of the sets that have both tasks and parts.
    pub fn with_task_leakages(self, mut task_leakages: Vec<TaskLeakage>) -> Self {
        task_leakages.sort_by_key(|figure| (figure.tier, figure.set));
        Self { task_leakages, ..self }
    }

    /// What the members need, if the server says.
    pub fn needs(&self) -> Option<&Summaries> {
        self.needs.as_ref()
    }

    /// See [`Self::with_task_leakages`].
    pub fn task_leakages(&self) -> &[TaskLeakage] {
        &self.task_leakages
    }

    /// The form in which they are sent.
    pub fn published(&self) -> &Published {
        &self.published
    }

    /// The number of groups.
    pub fn count(&self) -> u32 {
        self.published.versions.len() as u32
    }

    /// The sorted files of `group`, which must be below [`Self::count`].
    pub fn files_of(&self, group: u32) -> &[u32] {
        self.below[0].of(group)
    }

    /// The sorted files of all of `groups`.
    pub fn files_of_all(&self, groups: &[u32]) -> Vec<u32> {
        self.below[0].of_all(groups)
    }

    /// Each former name of a member, with its current one.
    pub fn former_names(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut names = self.published.former_names.split_terminator('\0');
        std::iter::from_fn(move || names.next().zip(names.next()))
    }

    /// The member that `name` belongs to.
    pub fn member_of<'a>(&self, name: &'a str) -> &'a str {
        member_of(name, self.published.bundle_depth)
    }

    /// The bundle that is `name` or holds it, if there is one.
    pub fn bundle_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        let depth = self.published.bundle_depth as usize;
        let is_deep_enough = depth > 0 && name != "/" && name.matches('/').count() >= depth;
        is_deep_enough.then(|| self.member_of(name))
    }

    /// The narrowest tier that is meant to hide among `needed` members, or else the widest.
    pub fn tier_for(&self, needed: u64) -> usize {
        let widest = self.published.tiers.len() - 1;
        let is_enough = |&tier: &usize| hides_among(self.published.group_size, tier) >= needed;
        (0..widest).find(is_enough).unwrap_or(widest)
    }

    /// The set of `tier` that holds `file`.
    pub fn set_of(&self, tier: usize, file: u32) -> u32 {
        let tiers = self.published.tiers[..=tier].iter();
        tiers.fold(file, |below, tier| tier.set_of[below as usize])
    }

    /// The sorted sets of `tier` that hold any of `files`.
    pub fn sets_holding(&self, tier: usize, files: &[u32]) -> Vec<u32> {
        let mut sets: Vec<u32> = files.iter().map(|&file| self.set_of(tier, file)).collect();
        sets.sort_unstable();
        sets.dedup();
        sets
    }

    /// The sorted groups that make up `sets`, which are sorted sets of `tier`.
    pub fn groups_in(&self, tier: usize, sets: &[u32]) -> Vec<u32> {
        self.below[1..=tier].iter().rfold(sets.to_vec(), |sets, below| below.of_all(&sets))
    }

    /// The operator's figure for a set, among its members of `kind` if that is given.
    pub fn prior_leakage(&self, tier: usize, set: u32, kind: Option<Kind>) -> Option<f64> {
        self.published.tiers[tier].prior_leakage.get(set as usize)?.among(kind)
    }

    /// As [`Self::prior_leakage`], among the set's tasks if it has any.
    pub fn task_leakage(&self, tier: usize, set: u32, kind: Option<Kind>) -> Option<f64> {
        let place = |figure: &TaskLeakage| (figure.tier as usize, figure.set);
        match self.task_leakages.binary_search_by_key(&(tier, set), place) {
            Ok(found) => self.task_leakages[found].leakage.among(kind),
            Err(_) => self.prior_leakage(tier, set, kind),
        }
    }
}

/// The number of sets, if they are numbered from 0 with none left out.
fn count_sets(set_of: &[u32]) -> Option<usize> {
    let mut is_used = vec![false; set_of.len()];
    for &set in set_of {
        *is_used.get_mut(set as usize)? = true;
    }
    let count = is_used.iter().take_while(|&&is_used| is_used).count();
    (!is_used[count..].contains(&true)).then_some(count)
}
