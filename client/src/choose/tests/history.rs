//! Random histories: updates of a small collection, and the commands of one user between them.

use std::sync::Arc;

use lwpir_codecs::media::{self, Kind};
use lwpir_planner::internal::groups::{GroupPlan, Scan};
use lwpir_schemes::{Guarantee, Prior, Target};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Served;
use super::operator::{self, BUNDLED, Id, Member, Operator, Update};
use crate::{Decoys, Fetch, Goal};

/// Such a group hides among four, so that few members make several tiers.
const GROUP_SIZE: u32 = 5;

pub(super) struct History {
    pub days: Vec<Day>,
    pub commands: Vec<Command>,
    /// The member whose leakage is checked.
    pub wanted: Id,
    pub has_state: bool,
}

pub(super) struct Day {
    pub update: Update,
    pub served: Served,
    /// What a user who passes a prior believes.
    pub prior: Arc<Prior>,
    /// How often the operator has made new groups so far.
    pub regroupings: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Command {
    pub day: usize,
    /// Whether it names the history's wanted member.
    pub names_wanted: bool,
    pub others: Vec<Id>,
    /// Which file of a bundle it names, or else the folder.
    pub bundled: Option<&'static str>,
    pub among: u64,
    pub flag: Flag,
    pub with_needs: bool,
    pub accepts_lost_decoys: bool,
    /// It is cut off after so many queries.
    pub queries_sent: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flag {
    None,
    Psnr,
    Prior,
    GroupUnderPrior,
    Drawn,
    Average,
}

impl Command {
    pub fn fetch(&self, member: &Member, day: &Day) -> Fetch {
        let bundled = self.bundled.filter(|_| member.name.ends_with('/')).unwrap_or("");
        let leakage = 1.0 / self.among as f64;
        let goal = match self.flag {
            Flag::Psnr => Goal::Media { kind: Kind::Image, level: operator::level(), leakage },
            Flag::Average => Goal::Bits(Target::new(0.0, leakage, Guarantee::Average)),
            _ => Goal::exact(leakage),
        };
        let mut fetch = Fetch::new(format!("{}{bundled}", member.name), goal);
        fetch.prior = self.has_prior().then(|| Arc::clone(&day.prior));
        fetch.with_needs = self.with_needs;
        fetch.danger_accept_lost_decoys = self.accepts_lost_decoys;
        fetch.decoys = match self.flag {
            Flag::GroupUnderPrior => Some(Decoys::Group),
            Flag::Drawn => Some(Decoys::Drawn),
            _ => None,
        };
        fetch
    }

    pub fn has_prior(&self) -> bool {
        matches!(self.flag, Flag::Prior | Flag::GroupUnderPrior)
    }
}

struct Maker {
    rng: ChaCha8Rng,
    operator: Operator,
    share_of_bundles: f64,
    share_of_pictures: f64,
    /// Draws all that concerns needs, so that a seed has the same history with them and without.
    needs_rng: ChaCha8Rng,
    regroupings: u32,
    /// Most changes and commands concern these, or few would ever meet.
    neighbours: Vec<Id>,
}

/// Whether the operator of a history says what its members need.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Needs {
    Never,
    FromTheStart,
    /// Its first groups have tasks and parts together.
    FromTheFirstUpdate,
}

pub(super) fn random(seed: u64, needs: Needs) -> History {
    let mut maker = Maker::new(seed);
    maker.operator.has_needs = needs == Needs::FromTheStart;
    let first = maker.operator.update(Scan::Requested);
    maker.operator.has_needs = needs != Needs::Never;
    let wanted = *first.member_of.choose(&mut maker.rng).unwrap();
    let has_state = maker.rng.random_bool(0.85);
    let mut days = vec![maker.day(first, wanted)];
    let mut commands = Vec::new();
    for step in 0..maker.rng.random_range(6..14) {
        if step > 0 && maker.rng.random_bool(0.4) {
            let update = maker.update();
            days.push(maker.day(update, wanted));
        } else {
            commands.push(maker.command(days.len() - 1, wanted));
        }
    }
    History { days, commands, wanted, has_state }
}

impl Maker {
    fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let share_of_bundles = *[0.0, 0.0, 0.8].choose(&mut rng).unwrap();
        let plan = GroupPlan::new(GROUP_SIZE, u32::from(share_of_bundles > 0.0), rng.random());
        let mut maker = Self {
            operator: Operator::new(Vec::new(), plan.unwrap(), rng.random_bool(0.3)),
            share_of_bundles,
            share_of_pictures: *[0.0, 0.1, 0.5].choose(&mut rng).unwrap(),
            needs_rng: ChaCha8Rng::seed_from_u64(!seed),
            regroupings: 0,
            neighbours: Vec::new(),
            rng,
        };
        (0..maker.rng.random_range(20..30)).for_each(|_| maker.add());
        maker
    }

    fn add(&mut self) {
        let end = if self.rng.random_bool(self.share_of_bundles) { "/" } else { ".bin" };
        let name = format!("{}_1{end}", operator::random_stem(&mut self.rng));
        self.operator.members.push(Member {
            kind: self.rng.random_bool(self.share_of_pictures).then_some(Kind::Image),
            weight: self.rng.random_range(1.0..1.3),
            is_part: self.needs_rng.random_bool(0.2),
            needs: Some(self.needs_rng.random_range(0..60)),
            ..Member::new(name, self.rng.random_range(100..200))
        });
    }

    fn day(&mut self, update: Update, wanted: Id) -> Day {
        let groups = update.catalog.groups.as_ref().unwrap();
        if let Some(file) = update.member_of.iter().position(|&id| id == wanted) {
            let group = groups.files_of(groups.set_of(0, file as u32));
            self.neighbours = update.members_in(group).into_iter().collect();
        }
        let mut catalog = update.catalog.clone();
        let is_site = self.rng.random_bool(0.15);
        if !is_site && self.rng.random_bool(0.05) {
            catalog.groups = None;
        }
        Day {
            served: Served::new(catalog, is_site),
            prior: Arc::new(operator::prior_of(&update.members)),
            update,
            regroupings: self.regroupings,
        }
    }

    fn any_member(&mut self) -> Id {
        match self.rng.random_bool(0.6) {
            true => *self.neighbours.choose(&mut self.rng).unwrap(),
            false => self.rng.random_range(0..self.operator.members.len()),
        }
    }

    fn update(&mut self) -> Update {
        self.change_needs();
        let mut renamed = Vec::new();
        for _ in 0..self.rng.random_range(1..=3) {
            let id = self.any_member();
            match self.rng.random_range(0..12) {
                0 | 1 => self.add(),
                2 => (0..GROUP_SIZE).for_each(|_| self.add()),
                3..=6 => self.operator.members[id].is_present = false,
                7 | 8 => self.operator.members.iter_mut().for_each(|m| m.is_present = true),
                9 => renamed = vec![(id, operator::next_version(&self.operator.members[id].name))],
                10 => {
                    let depth = self.operator.plan.bundle_depth();
                    self.operator.plan =
                        GroupPlan::new(GROUP_SIZE, depth, self.rng.random()).unwrap();
                    self.operator
                        .members
                        .iter_mut()
                        .for_each(|m| m.bytes = self.rng.random_range(100..200));
                    self.regroupings += 1;
                }
                _ => {
                    self.operator.members[id].weight =
                        *[1.0, 2.0, 5.0].choose(&mut self.rng).unwrap();
                }
            }
        }
        let members = &self.operator.members;
        renamed.retain(|(id, name)| {
            members[*id].is_present && members.iter().all(|m| m.name != *name)
        });
        let scan = *[Scan::Requested, Scan::Automatic].choose(&mut self.rng).unwrap();
        self.operator.update_with_new_names(&renamed, scan)
    }

    fn change_needs(&mut self) {
        let id = *self.neighbours.choose(&mut self.needs_rng).unwrap();
        let member = &mut self.operator.members[id];
        member.is_part ^= self.needs_rng.random_bool(0.4);
        member.needs = Some(self.needs_rng.random_range(0..30));
    }

    fn command(&mut self, day: usize, wanted: Id) -> Command {
        let names_wanted = self.rng.random_bool(0.6);
        let count = *[0, 0, 0, 1, 2].choose(&mut self.rng).unwrap() + usize::from(!names_wanted);
        let mut others = Vec::from_iter((0..count).map(|_| self.any_member()));
        others.retain(|&id| id != wanted);
        let flags = [Flag::Psnr, Flag::Prior, Flag::GroupUnderPrior, Flag::Drawn, Flag::Average];
        let flags = flags.into_iter().filter(|&flag| flag != Flag::Psnr || media::AVAILABLE);
        let flag = flags.choose(&mut self.rng).filter(|_| self.rng.random_bool(0.35));
        Command {
            day,
            names_wanted,
            others,
            bundled: *[None, Some(BUNDLED[0]), Some(BUNDLED[1])].choose(&mut self.rng).unwrap(),
            among: *[1, 2, 2, 4, 4, 4, 4, 4, 4, 4, 8, 8, 8, 16].choose(&mut self.rng).unwrap(),
            flag: flag.unwrap_or(Flag::None),
            with_needs: self.operator.has_needs
                && !matches!(flag, Some(Flag::Drawn | Flag::Average))
                && self.needs_rng.random_bool(0.7),
            accepts_lost_decoys: self.rng.random_bool(0.1),
            queries_sent: if self.rng.random_bool(0.25) { self.rng.random_range(0..3) } else { 3 },
        }
    }
}
