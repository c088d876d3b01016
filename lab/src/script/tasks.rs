//! The workloads whose users want a file together with all that it needs.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use super::Script;
use crate::Error;
use crate::local_server::read;

/// The server's guess takes a time that grows with the square of a walk's length.
const MAX_PAGES: usize = 100;

impl Script {
    /// `file`, and then the sorted files that it needs.
    pub fn with_its_needs(&self, file: u32) -> Vec<u32> {
        let needed = self.needs.as_ref().map_or(Vec::new(), |needs| needs.all_of(&[file]));
        [vec![file], needed].concat()
    }

    /// The size of `file` and of all that it needs.
    pub fn size_with_needs(&self, file: u32) -> u64 {
        self.needs.as_ref().map_or(self.size(file), |needs| needs.task_bytes(file))
    }

    pub(super) fn task(&mut self) -> Result<(), Error> {
        if self.repeats() > 1 {
            return Err(Error::Unfit("each user wants one task, so there are no repeats".into()));
        }
        if (0..self.survey.files.len()).all(|file| self.is_part(file)) {
            return Err(Error::Unfit("every file is a part, so nobody wants any".to_owned()));
        }
        self.want_only(|script, file| !script.is_part(file));
        self.repeat_at_once()
    }

    pub(super) fn walks(&mut self) -> Result<(), Error> {
        let pages = self.repeats();
        if pages > MAX_PAGES {
            return Err(Error::Unfit(format!("a walk has at most {MAX_PAGES} pages")));
        }
        let links = self.read_links()?;
        self.want_only(Self::is_page);
        let demand = self.demand()?;
        for _ in 0..self.user_count() {
            let (user, walk) = self.add_user(|rng| {
                let first = rng.sample(&demand) as u32;
                let follow = |&page: &u32| links[page as usize].choose(rng).copied();
                std::iter::successors(Some(first), follow).take(pages).collect()
            });
            self.request(0, user, walk);
        }
        self.links = links;
        Ok(())
    }

    fn read_links(&self) -> Result<Vec<Vec<u32>>, Error> {
        let files = (0..self.survey.files.len()).into_par_iter();
        let mut links: Vec<_> = files.map(|file| self.links_of(file)).collect::<Result<_, _>>()?;
        if links.iter().all(Vec::is_empty) {
            return Err(Error::NoLinks);
        }
        // A reader stays on a page that leads nowhere.
        for (own, file) in links.iter_mut().zip(0..) {
            if own.is_empty() && self.is_page(file) {
                own.push(file);
            }
        }
        Ok(links)
    }

    fn links_of(&self, file: u32) -> Result<Vec<u32>, Error> {
        if !self.is_page(file) {
            return Ok(Vec::new());
        }
        let name = self.survey.files.name(file);
        let content = read(&self.experiment.folder, name)?;
        let mut links = lwpir_server::internal::page_links(name, &content, &self.survey.files);
        links.retain(|&linked| self.is_page(linked));
        Ok(links)
    }

    fn want_only(&mut self, is_wanted: impl Fn(&Self, u32) -> bool) {
        for file in 0..self.survey.files.len() {
            if !is_wanted(self, file) {
                self.files[file as usize].share = 0.0;
            }
        }
    }

    fn is_part(&self, file: u32) -> bool {
        self.needs.as_ref().is_some_and(|needs| needs.is_part(file))
    }

    fn is_page(&self, file: u32) -> bool {
        lwpir_server::internal::is_page(self.survey.files.name(file)) && !self.is_part(file)
    }
}
