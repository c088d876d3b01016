//! A year of daily updates. Each test prints a table for `docs/groups.md`.
//!
//! The server links all of a user's queries for a file, and guesses the likeliest of the members that
//! were in every one.

use std::collections::BTreeSet;

use lwpir_planner::internal::groups::{DEFAULT_GROUP_SIZE, GroupPlan, Scan};
use lwpir_schemes::internal::leakage_is_within;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Served;
use super::operator::{self, Id, Member, Operator, Update};
use crate::{Fetch, Goal, State};

const DAYS_OF_A_MONTH: usize = 30;
const LEAKAGE: f64 = 1.0 / 8.0;

#[derive(Default)]
struct Month {
    printed: Vec<f64>,
    guessed: Vec<f64>,
    costs: Vec<f64>,
    refused: usize,
}

impl Month {
    fn median_cost(&self) -> f64 {
        let mut costs = self.costs.clone();
        costs.sort_by(f64::total_cmp);
        costs[costs.len() / 2]
    }

    fn share_refused(&self) -> f64 {
        self.refused as f64 / (self.refused + self.costs.len()) as f64
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn print(months: &[Month]) {
    println!("| month | printed | guessed | median cost | refused |");
    for (number, month) in (1..).zip(months) {
        let printed = mean(&month.printed);
        let guessed = mean(&month.guessed);
        let cost = month.median_cost();
        let refused = 100.0 * month.share_refused();
        println!("| {number} | {printed:.3} | {guessed:.3} | {cost:.1} | {refused:.1}% |");
    }
}

struct User {
    state: State,
    wanted: Id,
    /// The members that were in all of the user's queries for `wanted`.
    suspects: Option<BTreeSet<Id>>,
}

impl User {
    fn new(wanted: Id) -> Self {
        Self { state: State::danger_seeded([0; 32]), wanted, suspects: None }
    }

    /// `demand` is the server's belief about each member.
    fn fetch(
        &mut self,
        update: &Update,
        served: &Served,
        demand: impl Fn(Id) -> f64,
        month: &mut Month,
    ) {
        let member = &update.members[self.wanted];
        let fetch = Fetch::new(&member.name, Goal::exact(LEAKAGE));
        let Ok(query) = served.chooser(&self.state).send(&fetch) else {
            month.refused += 1;
            return;
        };
        let members = update.members_in(&query.choice.set);
        let suspects = self.suspects.get_or_insert_with(|| members.clone());
        suspects.retain(|id| members.contains(id));
        let odds = Vec::from_iter(suspects.iter().map(|&id| demand(id)));
        let guessed = odds.iter().copied().fold(0.0, f64::max) / odds.iter().sum::<f64>();
        let printed = query.quote.leakage;
        assert!(leakage_is_within(guessed - 1e-6, printed), "{guessed} is above {printed}");
        month.printed.push(printed);
        month.guessed.push(guessed);
        month.costs.push(query.quote.set_bytes as f64 / member.bytes as f64);
    }
}

fn plan(rng: &mut ChaCha8Rng) -> GroupPlan {
    GroupPlan::new(DEFAULT_GROUP_SIZE, 0, rng.random()).unwrap()
}

/// Ten files arrive each day, and those of a year ago go. Twenty users each want one of today's.
#[test]
fn a_year_of_dated_files() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let topics = Vec::from_iter((0..10).map(|_| operator::random_stem(&mut rng)));
    let mut operator = Operator::new(Vec::new(), plan(&mut rng), false);
    let mut users = Vec::from_iter((0..20).map(|_| User::new(0)));
    let mut months = Vec::from_iter((0..12).map(|_| Month::default()));
    let year = 12 * DAYS_OF_A_MONTH;
    for day in 0..2 * year {
        let date = format!("{}-{:02}-{:02}", 2025 + day / year, 1 + day % year / 30, 1 + day % 30);
        let today = operator.members.len()..operator.members.len() + topics.len();
        for topic in &topics {
            let member =
                Member::new(format!("{date}-{topic}.csv"), rng.random_range(5_000..15_000));
            operator.members.push(member);
        }
        // The first year only fills the collection.
        let Some(day) = day.checked_sub(year) else {
            operator.update(Scan::Requested);
            continue;
        };
        let old = &mut operator.members[day * topics.len()..][..topics.len()];
        old.iter_mut().for_each(|member| member.is_present = false);
        let update = operator.update(Scan::Requested);
        let served = Served::new(update.catalog.clone(), false);
        for user in &mut users {
            user.wanted = rng.random_range(today.clone());
            user.suspects = None;
            let demand = |id| f64::from(today.contains(&id));
            user.fetch(&update, &served, demand, &mut months[day / DAYS_OF_A_MONTH]);
        }
    }
    print(&months);
    for month in &months {
        assert!((mean(&month.guessed) - 0.1).abs() < 1e-9);
        assert_eq!(month.refused, 0);
        assert!(month.median_cost() < 11.0);
    }
}

/// Each day ten packages get a new version and size. About 5% go in the year, and 7% arrive, one at
/// a time. Ten users start each day with a package that they draw by its downloads, and fetch its
/// newest version once a month for as long as it is there.
#[test]
#[ignore = "it reads the packages below LWPIR_SHARED"]
fn a_year_of_packages() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut operator = Operator::new(packages(), plan(&mut rng), true);
    operator.update(Scan::Requested);
    let mut users_by_day = Vec::from_iter((0..DAYS_OF_A_MONTH).map(|_| Vec::<User>::new()));
    let mut months = Vec::from_iter((0..12).map(|_| Month::default()));
    for day in 0..12 * DAYS_OF_A_MONTH {
        let update = change_packages(&mut operator, &mut rng);
        let served = Served::new(update.catalog.clone(), false);
        let demand = |id: Id| update.members[id].weight;
        let users = &mut users_by_day[day % DAYS_OF_A_MONTH];
        users.retain(|user| update.members[user.wanted].is_present);
        for _ in 0..10 {
            let wanted = update.member_of.choose_weighted(&mut rng, |&id| demand(id)).unwrap();
            users.push(User::new(*wanted));
        }
        for user in users {
            user.fetch(&update, &served, demand, &mut months[day / DAYS_OF_A_MONTH]);
        }
    }
    print(&months);
    for month in &months {
        assert!(mean(&month.guessed) <= LEAKAGE);
        assert!(month.median_cost() <= 2.0 * months[0].median_cost());
    }
}

fn packages() -> Vec<Member> {
    let shared = std::env::var("LWPIR_SHARED").expect("LWPIR_SHARED names the outside data");
    let folder = std::fs::read_dir(format!("{shared}/data/packages")).unwrap();
    let table = folder
        .map(|entry| entry.unwrap().path())
        .find(|path| path.extension().is_some_and(|end| end == "csv"));
    let table = std::fs::read_to_string(table.unwrap()).unwrap();
    let rows = table.lines().skip(1).map(|row| {
        let [name, bytes, count] = Vec::from_iter(row.split(','))[..] else { panic!("{row}") };
        let member = Member::new(format!("{name}_1.deb"), bytes.parse().unwrap());
        Member { weight: count.parse().unwrap(), ..member }
    });
    rows.collect()
}

fn change_packages(operator: &mut Operator, rng: &mut ChaCha8Rng) -> Update {
    let members = &mut operator.members;
    let mut present = (0..members.len()).filter(|&id| members[id].is_present).sample(rng, 12);
    rand::seq::SliceRandom::shuffle(&mut present[..], rng);
    if rng.random_bool(0.28) {
        members[present[10]].is_present = false;
    }
    if rng.random_bool(0.4) {
        // A new package is as large as some other, and a tenth as popular.
        let name = format!("python3-{}_1.deb", operator::random_stem(rng));
        let like = &members[present[11]];
        members.push(Member { weight: like.weight / 10.0, ..Member::new(name, like.bytes) });
    }
    let mut renamed = Vec::new();
    for &id in &present[..10] {
        members[id].bytes = (members[id].bytes as f64 * rng.random_range(0.9..1.15)) as u64;
        renamed.push((id, operator::next_version(&members[id].name)));
    }
    operator.update_with_new_names(&renamed, Scan::Requested)
}
