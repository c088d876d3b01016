//! The guesses that name a reader's first page from the sets that were asked for after it.
//!
//! The server knows the links, and how many pages were opened. A page whose set is kept makes no
//! query, so the server does not know at which of those pages each query was sent.

use super::Odds;
use crate::trial::Trial;

/// How the walks that could have led to the queries count for the page at which they start.
#[derive(Clone, Copy)]
pub(super) enum Weighing {
    /// Only the likeliest does.
    Likeliest,
    /// Their chances are added, which is Bayes' rule.
    All,
}

impl Weighing {
    fn join(self, one: f64, other: f64) -> f64 {
        match self {
            Self::Likeliest => one.max(other),
            Self::All => one + other,
        }
    }
}

/// The part of a site that one reader's queries cover.
pub(super) struct Walks<'a> {
    /// How many pages the reader opened.
    length: usize,
    /// The sorted files of each query.
    sets: Vec<&'a [u32]>,
    /// The pages in those sets, in the order in which they came.
    pages: Vec<Page>,
}

struct Page {
    file: u32,
    /// The number of the query that first brought it, from 0.
    query: usize,
    /// Places in [`Walks::pages`]. A link to any other page would have made another query.
    links: Vec<usize>,
    /// The chance that a reader follows any one of its links.
    link_chance: f64,
}

impl<'a> Walks<'a> {
    /// What the server has seen of `trial` when the reader has opened `length` pages.
    pub fn of(trial: &'a Trial, length: usize, links: &[Vec<u32>]) -> Self {
        let sets = trial.seen_after(length).iter().map(|seen| &seen.files[..]).collect();
        Self::new(sets, length.min(trial.fetches.len()), links)
    }

    /// `links` has those of each file, and none for a file that is no page.
    fn new(sets: Vec<&'a [u32]>, length: usize, links: &[Vec<u32>]) -> Self {
        let mut place_of = vec![None; links.len()];
        let mut pages = Vec::new();
        for (query, set) in sets.iter().enumerate() {
            for &file in *set {
                let link_count = links[file as usize].len();
                if link_count > 0 && place_of[file as usize].is_none() {
                    place_of[file as usize] = Some(pages.len());
                    let link_chance = 1.0 / link_count as f64;
                    pages.push(Page { file, query, links: Vec::new(), link_chance });
                }
            }
        }
        for page in &mut pages {
            let all = links[page.file as usize].iter();
            page.links = all.filter_map(|&linked| place_of[linked as usize]).collect();
        }
        Self { length, sets, pages }
    }

    /// `shares` says how often each file is the first page.
    pub fn odds_on_first_page(&self, shares: &[f64], weighing: Weighing) -> Odds {
        let queries = self.sets.len();
        // From the last page back to the first. `rest[sent][page]` is the chance that a reader who is
        // at `page`, and has sent so many of the queries, goes on to send just the others.
        let mut rest = vec![Vec::new(); queries + 1];
        rest[queries] = vec![1.0; self.pages.len()];
        for opened in (1..self.length).rev() {
            // A page makes at most one query, and the first page always makes one.
            let fewest = queries.saturating_sub(self.length - opened).max(1);
            let mut earlier = vec![Vec::new(); queries + 1];
            for (sent, row) in earlier.iter_mut().enumerate().take(opened + 1).skip(fewest) {
                *row = self.step_back(sent, &rest, weighing);
            }
            rest = rescaled(earlier);
        }
        let first_set = self.pages.iter().take_while(|page| page.query == 0).zip(&rest[1]);
        first_set.map(|(page, chance)| (page.file, chance * shares[page.file as usize])).collect()
    }

    /// The chances for a reader who has sent `sent` queries, from those of one page later.
    fn step_back(&self, sent: usize, later: &[Vec<f64>], weighing: Weighing) -> Vec<f64> {
        let mut on_opening = vec![0.0; self.pages.len()];
        for (place, page) in self.pages.iter().enumerate() {
            if page.query < sent {
                on_opening[place] = later[sent].get(place).copied().unwrap_or(0.0);
            }
            // An earlier set can be the next query too, if it was too large to keep.
            if self.sets.get(sent).is_some_and(|next| next.binary_search(&page.file).is_ok()) {
                let after_query = later[sent + 1].get(place).copied().unwrap_or(0.0);
                on_opening[place] = weighing.join(on_opening[place], after_query);
            }
        }
        let mut chances = Vec::new();
        for page in self.pages.iter().take_while(|page| page.query < sent) {
            let ways = page.links.iter().map(|&linked| on_opening[linked]);
            chances.push(page.link_chance * ways.fold(0.0, |all, way| weighing.join(all, way)));
        }
        chances
    }
}

/// Only ratios matter, and the chance of a long walk is too small for a number to hold.
fn rescaled(mut chances: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let greatest = chances.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
    chances.iter_mut().flatten().for_each(|chance| *chance /= greatest);
    chances
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::seq::index;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const SETS: [&[u32]; 4] = [&[0, 1, 2], &[3, 4, 5], &[6, 7, 8], &[9, 10, 11]];
    const PAGES: usize = 12;

    fn random_links(rng: &mut ChaCha8Rng) -> Vec<u32> {
        let count = rng.random_range(1..=4);
        index::sample(rng, PAGES, count).iter().map(|page| page as u32).collect()
    }

    /// Every walk of `length` pages, with its chance.
    fn every_walk(links: &[Vec<u32>], shares: &[f64], length: usize) -> Vec<(Vec<u32>, f64)> {
        let mut walks = Vec::from_iter((0..).zip(shares).map(|(page, &share)| (vec![page], share)));
        for _ in 1..length {
            for (walk, chance) in std::mem::take(&mut walks) {
                let next = &links[walk[walk.len() - 1] as usize];
                let chance = chance / next.len() as f64;
                walks.extend(next.iter().map(|&page| ([&walk[..], &[page]].concat(), chance)));
            }
        }
        walks
    }

    fn queries_of(walk: &[u32], keeps_sets: bool) -> Vec<&'static [u32]> {
        let mut queries = Vec::new();
        for set in walk.iter().map(|&page| SETS[page as usize / 3]) {
            if !keeps_sets || !queries.contains(&set) {
                queries.push(set);
            }
        }
        queries
    }

    fn assert_same_ratios(odds: &Odds, expected: &[f64; PAGES]) {
        let total: f64 = odds.iter().map(|(_, odds)| odds).sum();
        let expected_total: f64 = expected.iter().sum();
        assert_eq!(odds.len(), 3);
        for &(page, chance) in odds {
            let difference = chance / total - expected[page as usize] / expected_total;
            assert!(difference.abs() < 1e-9, "{odds:?} for {expected:?}");
        }
    }

    #[test]
    fn the_odds_are_those_that_listing_every_walk_gives() {
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        for (length, keeps_sets) in (1..=6).flat_map(|length| [(length, true), (length, false)]) {
            let links = Vec::from_iter((0..PAGES).map(|_| random_links(rng)));
            let shares = Vec::from_iter((0..PAGES).map(|_| rng.random_range(0.1..1.0)));
            let mut sums = BTreeMap::<_, [f64; PAGES]>::new();
            let mut greatest = sums.clone();
            for (walk, chance) in every_walk(&links, &shares, length) {
                let queries = queries_of(&walk, keeps_sets);
                sums.entry(queries.clone()).or_default()[walk[0] as usize] += chance;
                let best = &mut greatest.entry(queries).or_default()[walk[0] as usize];
                *best = best.max(chance);
            }
            for (weighing, expected) in [(Weighing::All, sums), (Weighing::Likeliest, greatest)] {
                for (queries, expected) in expected {
                    let walks = Walks::new(queries, length, &links);
                    assert_same_ratios(&walks.odds_on_first_page(&shares, weighing), &expected);
                }
            }
        }
    }
}
