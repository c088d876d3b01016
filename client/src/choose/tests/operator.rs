//! An honest operator, whose members keep one number whatever they are called.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, UNIX_EPOCH};

use lwpir_codecs::Codec;
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_planner::internal::groups::{Collection, GroupPlan, Scan};
use lwpir_schemes::internal::{Layout, Needs};
use lwpir_schemes::{Catalog, Listing, Prior};

/// A member's place in [`Operator::members`].
pub(super) type Id = usize;

/// The files of every bundle.
pub(super) const BUNDLED: [&str; 2] = ["a", "b"];

#[derive(Clone, Debug)]
pub(super) struct Member {
    /// A bundle's ends in a slash.
    pub name: String,
    pub bytes: u64,
    pub kind: Option<Kind>,
    pub weight: f64,
    pub is_present: bool,
    /// It is wanted only as a need, if the operator has needs.
    pub is_part: bool,
    pub needs: Option<Id>,
}

impl Member {
    pub fn new(name: String, bytes: u64) -> Self {
        Self { name, bytes, kind: None, weight: 1.0, is_present: true, is_part: false, needs: None }
    }

    pub fn files(&self) -> Vec<String> {
        match self.name.ends_with('/') {
            true => Vec::from(BUNDLED.map(|file| format!("{}{file}", self.name))),
            false => vec![self.name.clone()],
        }
    }
}

pub(super) struct Operator {
    pub members: Vec<Member>,
    pub plan: GroupPlan,
    pub has_prior: bool,
    pub has_needs: bool,
    day: u64,
}

/// The collection after one update.
pub(super) struct Update {
    pub catalog: Catalog,
    pub members: Vec<Member>,
    /// The member of each file of the catalog.
    pub member_of: Vec<Id>,
    /// The weights that the published figures are under. A member that is gone has none.
    pub planned_weights: BTreeMap<Id, f64>,
}

impl Update {
    pub fn members_in(&self, files: &[u32]) -> BTreeSet<Id> {
        files.iter().map(|&file| self.member_of[file as usize]).collect()
    }
}

pub(super) fn level() -> Decibels {
    Decibels::at_least(35.0).unwrap()
}

pub(super) fn prior_of(members: &[Member]) -> Prior {
    let present = members.iter().filter(|member| member.is_present);
    let weights = present.flat_map(|member| {
        let files = member.files();
        let each = member.weight / files.len() as f64;
        files.into_iter().map(move |file| (file, each))
    });
    Prior::new(weights).unwrap()
}

impl Operator {
    pub fn new(members: Vec<Member>, plan: GroupPlan, has_prior: bool) -> Self {
        Self { members, plan, has_prior, has_needs: false, day: 0 }
    }

    /// Lets a day pass, and extends the plan.
    pub fn update(&mut self, scan: Scan) -> Update {
        let mut files = BTreeMap::new();
        for (id, member) in self.members.iter().enumerate().filter(|(_, m)| m.is_present) {
            files.extend(member.files().into_iter().map(|file| (file, id)));
        }
        let mut listing = Listing::default();
        files.iter().for_each(|(file, &id)| listing.push(file, self.members[id].bytes).unwrap());
        let member_of = Vec::from_iter(files.into_values());
        let kinds = Vec::from_iter(member_of.iter().map(|&id| self.members[id].kind));
        let prior = self.has_prior.then(|| prior_of(&self.members));

        self.day += 1;
        let collection = Collection { listing: &listing, kinds: &kinds, prior: prior.as_ref() };
        let needs = self.has_needs.then(|| self.needs(&listing, &member_of));
        let now = UNIX_EPOCH + Duration::from_secs(self.day * 86_400);
        self.plan.extend_with_needs(collection, needs.as_ref(), now, scan);
        let versions = vec![0; member_of.len()];
        let mut groups = self.plan.publish(&listing, &versions).unwrap();
        if let Some(needs) = needs {
            let summaries =
                Layout::new(needs, &listing, &groups).summaries(&listing, &groups, &versions);
            groups.set_needs(summaries.unwrap(), &listing).unwrap();
        }
        let mut catalog = Catalog::new(listing, vec![Codec::Exact, Codec::Image(level())], None);
        catalog.kinds = kinds;
        catalog.groups = Some(groups);

        let mut in_order = member_of.clone();
        in_order.dedup();
        let planned_weights = in_order.into_iter().zip(self.plan.weights()).collect();
        Update { catalog, members: self.members.clone(), member_of, planned_weights }
    }

    fn needs(&self, listing: &Listing, member_of: &[Id]) -> Needs {
        let mut rows = Vec::new();
        for (file, &id) in (0..).zip(member_of) {
            let needed = member_of.iter().position(|&other| Some(other) == self.members[id].needs);
            rows.extend(needed.map(|needed| [file, needed as u32]));
        }
        let parts = member_of.iter().map(|&id| self.members[id].is_part).collect();
        Needs::new(listing, rows, parts).unwrap()
    }

    /// Gives member `id` a new name. If the planner does not see that it is the same member, it is a
    /// new one: the manual admits that a missed rename puts a file into a second group.
    pub fn update_with_new_names(&mut self, renamed: &[(Id, String)], scan: Scan) -> Update {
        let before = self.members.clone();
        renamed.iter().for_each(|(id, name)| self.members[*id].name.clone_from(name));
        let mut update = self.update(scan);
        let groups = update.catalog.groups.as_ref().unwrap();
        let followed = BTreeSet::from_iter(groups.former_names());
        for (id, name) in renamed {
            if !followed.contains(&(&*before[*id].name, &**name)) {
                let new_id = self.members.len();
                self.members.push(self.members[*id].clone());
                self.members[*id] = Member { is_present: false, ..before[*id].clone() };
                update.member_of.iter_mut().filter(|of| *of == id).for_each(|of| *of = new_id);
                let weight = update.planned_weights.remove(id).unwrap();
                update.planned_weights.insert(new_id, weight);
            }
        }
        update.members.clone_from(&self.members);
        update
    }
}

/// A name that shares nothing with any other but its version.
pub(super) fn random_stem(rng: &mut impl rand::Rng) -> String {
    use rand::RngExt;
    (0..12).map(|_| rng.random_range('a'..='z')).collect()
}

/// The name of the next version of `stem_3.ext` or `stem_3/`.
pub(super) fn next_version(name: &str) -> String {
    let (stem, rest) = name.rsplit_once('_').unwrap();
    let digits = rest.chars().take_while(char::is_ascii_digit).count();
    let version: u32 = rest[..digits].parse().unwrap();
    format!("{stem}_{}{}", version + 1, &rest[digits..])
}
