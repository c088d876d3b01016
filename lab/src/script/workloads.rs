//! Writing the script of each workload.

use std::path::Path;

use lwpir_schemes::Trace;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom, index};

use super::{File, Script, Step, weighted};
use crate::{Error, Workload};

/// Users who wait for changes start so many at a time, each lot at an update of its own. That
/// bounds the groups that they keep on disk, and no one update's luck decides the result.
const USERS_PER_START: usize = 50;
/// A user whose file has not changed for so many updates gives up.
const MAX_WAIT: usize = 1000;
/// Under `newest`, at least so many files arrive before the first user, and as many again after.
const ARRIVALS: u32 = 100;
/// And at least so many batches.
const BATCHES: u32 = 5;
/// An arrival is a copy on disk.
const MAX_BATCH: u32 = 100_000;

/// A user who fetches their file again when it has changed.
struct Waiting {
    user: u32,
    file: u32,
    fetches_left: usize,
}

impl Script {
    pub(super) fn add_workload(&mut self) -> Result<(), Error> {
        if let Some(trace) = self.experiment.trace.clone() {
            return self.replay(&trace);
        }
        match self.experiment.workload {
            Workload::Single | Workload::Crowd => self.repeat_at_once(),
            Workload::Stateless => self.stateless(),
            Workload::Renamed => self.repeat_after_each(|_| Step::default()),
            Workload::Removed => self.repeat_after_each(Self::removal),
            Workload::Updates => self.updates(),
            Workload::News => self.news(),
            Workload::Folder => self.folder(),
            Workload::Newest => self.newest(),
            Workload::Task => self.task(),
            Workload::Links => self.walks(),
        }
    }

    pub(super) fn repeats(&self) -> usize {
        self.experiment.repeats.get() as usize
    }

    pub(super) fn user_count(&self) -> usize {
        self.experiment.users() as usize
    }

    pub(super) fn repeat_at_once(&mut self) -> Result<(), Error> {
        let demand = self.demand()?;
        for _ in 0..self.user_count() {
            let (user, file) = self.add_user(|rng| rng.sample(&demand) as u32);
            self.request(0, user, vec![file; self.repeats()]);
        }
        Ok(())
    }

    fn repeat_after_each(&mut self, update: fn(&mut Self) -> Step) -> Result<(), Error> {
        self.add_updates(update)?;
        self.fetch_at_each_step(self.user_count(), 0)
    }

    /// Adds one update for each repeat but the first.
    fn add_updates(&mut self, update: fn(&mut Self) -> Step) -> Result<(), Error> {
        if self.repeats() > MAX_WAIT {
            return Err(Error::Unfit(format!("this workload takes at most {MAX_WAIT} repeats")));
        }
        for _ in 1..self.repeats() {
            let step = update(self);
            self.steps.push(step);
        }
        Ok(())
    }

    /// Adds users who fetch their file at every step from `first_step` on.
    fn fetch_at_each_step(&mut self, users: usize, first_step: usize) -> Result<(), Error> {
        let demand = self.demand()?;
        for _ in 0..users {
            let (user, file) = self.add_user(|rng| rng.sample(&demand) as u32);
            (first_step..self.steps.len()).for_each(|step| self.request(step, user, vec![file]));
        }
        Ok(())
    }

    fn stateless(&mut self) -> Result<(), Error> {
        self.add_updates(|script| {
            let removal = script.removal();
            Step { added: script.arrivals(removal.removed.len()), ..removal }
        })?;
        // A user who comes back every time wants a file that lasts, and the server knows that.
        for &file in self.steps.iter().flat_map(|step| &step.removed) {
            self.files[file as usize].share = 0.0;
        }
        self.fetch_at_each_step(self.user_count(), 0)
    }

    fn updates(&mut self) -> Result<(), Error> {
        while self.users.len() < self.user_count() {
            let first_step = self.steps.len() - 1;
            self.add_updates(Self::change)?;
            let users = USERS_PER_START.min(self.user_count() - self.users.len());
            self.fetch_at_each_step(users, first_step)?;
        }
        Ok(())
    }

    /// Each user first fetches their file just before an update that changes it.
    fn news(&mut self) -> Result<(), Error> {
        let mut waiting = Vec::new();
        while self.users.len() < self.user_count() || !waiting.is_empty() {
            let update = self.change();
            let before = self.steps.len() - 1;
            let shares = update.changed.iter().map(|&file| self.files[file as usize].share);
            if let Ok(demand) = weighted(shares) {
                for _ in 0..USERS_PER_START.min(self.user_count() - self.users.len()) {
                    let (user, file) = self.add_user(|rng| update.changed[rng.sample(&demand)]);
                    self.request(before, user, vec![file]);
                    waiting.push(Waiting { user, file, fetches_left: self.repeats() - 1 });
                }
            }
            self.steps.push(update);
            waiting.retain_mut(|Waiting { user, file, fetches_left: left }| {
                if *left > 0 && self.steps[before + 1].changed.binary_search(file).is_ok() {
                    self.request(before + 1, *user, vec![*file]);
                    *left -= 1;
                }
                *left > 0 && before < self.users[*user as usize].last_step + MAX_WAIT
            });
        }
        Ok(())
    }

    fn folder(&mut self) -> Result<(), Error> {
        let folders: Vec<Vec<u32>> = self.folders().into_values().collect();
        if folders.len() < 2 {
            return Err(Error::Unfit("the collection has fewer than two folders".to_owned()));
        }
        let demand = weighted(self.folder_shares())?;
        let repeats = self.repeats();
        for _ in 0..self.user_count() {
            let (user, files) = self.add_user(|rng| {
                let folder = &folders[rng.sample(&demand)];
                let chosen = Vec::from_iter(folder.sample(rng, repeats).copied());
                // In a small folder the user fetches some files twice.
                chosen.into_iter().cycle().take(repeats).collect()
            });
            self.request(0, user, files);
        }
        Ok(())
    }

    /// The k-th newest file is wanted in proportion to 1/k. Files of one age share their weights.
    fn newest(&mut self) -> Result<(), Error> {
        let batch = self.experiment.batch.get();
        if batch > MAX_BATCH {
            return Err(Error::Unfit(format!("a batch has at most {MAX_BATCH} files")));
        }
        let half = ARRIVALS.div_ceil(batch).max(BATCHES) as usize;
        let users = self.user_count();
        let mut by_age =
            vec![Vec::from_iter((0..self.files.len() as u32).filter(|&f| self.suits(f)))];
        for step in 1..=2 * half {
            let added = self.arrivals(batch as usize);
            by_age.insert(0, added.iter().copied().filter(|&file| self.suits(file)).collect());
            self.steps.push(Step { added, ..Step::default() });

            let mut ranks = 1u32..;
            let ages = weighted(by_age.iter().map(|files| {
                ranks.by_ref().take(files.len()).map(|rank| 1.0 / f64::from(rank)).sum()
            }))?;
            while self.users.len() < users * step.saturating_sub(half) / half {
                let (user, file) = self.add_user(|rng| {
                    let files = &by_age[rng.sample(&ages)];
                    files[rng.random_range(0..files.len())]
                });
                self.request(step, user, vec![file; self.repeats()]);
            }
        }
        self.files.iter_mut().for_each(|file| file.share = 0.0);
        by_age.concat().into_iter().for_each(|file| self.files[file as usize].share = 1.0);
        Ok(())
    }

    fn replay(&mut self, trace: &Trace) -> Result<(), Error> {
        /// A crawler would otherwise take all the time, and outweigh everyone else.
        const MAX_REQUESTS_PER_USER: usize = 200;
        let find = |name| self.survey.files.find(name).filter(|&file| self.suits(file));
        let mut users: Vec<Vec<u32>> =
            trace.users().map(|names| names.filter_map(find).collect()).collect();
        users.retain(|files| !files.is_empty());
        if users.is_empty() {
            return Err(Error::Unfit("the trace has no request that can be replayed".to_owned()));
        }
        self.files.iter_mut().for_each(|file| file.share = 0.0);
        users.iter().flatten().for_each(|&file| self.files[file as usize].share += 1.0);
        users.shuffle(&mut self.rng);
        for mut files in users.into_iter().take(self.user_count()) {
            files.truncate(MAX_REQUESTS_PER_USER);
            let (user, ()) = self.add_user(|_| ());
            self.request(0, user, files);
        }
        Ok(())
    }

    /// An update that changes some files. It is for workloads in which none come or go.
    fn change(&mut self) -> Step {
        let all = Vec::from_iter(0..self.files.len() as u32);
        Step { changed: self.some_of(&all), ..Step::default() }
    }

    /// An update that removes some files, but never the last.
    fn removal(&mut self) -> Step {
        let mut is_present = vec![true; self.files.len()];
        for &file in self.steps.iter().flat_map(|step| &step.removed) {
            is_present[file as usize] = false;
        }
        let present =
            Vec::from_iter((0..self.files.len() as u32).filter(|&f| is_present[f as usize]));
        let mut removed = self.some_of(&present);
        removed.truncate(present.len() - 1);
        Step { removed, ..Step::default() }
    }

    /// As many of `files` as an update touches, and at least one, sorted.
    fn some_of(&mut self, files: &[u32]) -> Vec<u32> {
        let count = ((self.experiment.churn * files.len() as f64).round() as usize).max(1);
        let places = index::sample(&mut self.rng, files.len(), count);
        let mut chosen: Vec<u32> = places.iter().map(|place| files[place]).collect();
        chosen.sort_unstable();
        chosen
    }

    /// New files for the next update. Each is a copy of a random one, in the same folder. Its name
    /// is random too, so that the planner does not take it for a renamed file.
    fn arrivals(&mut self, count: usize) -> Vec<u32> {
        let first = self.files.len() as u32;
        for _ in 0..count {
            let original = self.rng.random_range(0..self.survey.files.len());
            let stem: String = (0..16).map(|_| self.rng.random_range('a'..='z')).collect();
            let like = Path::new(self.survey.files.name(original));
            let name =
                like.with_file_name(stem).with_extension(like.extension().unwrap_or_default());
            let name = name.to_string_lossy().into_owned();
            self.files.push(File { name, original, share: 0.0, arrived: self.steps.len() });
        }
        (first..self.files.len() as u32).collect()
    }
}
