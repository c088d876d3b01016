//! The files that may be decoys of the wanted one.
//!
//! A decoy hides a file only if its own users would draw that file as a decoy in turn. So the
//! collection falls into sorts, and all of a set comes from one sort: either the files that the codec
//! suits or the others and, under a prior, either those that the prior lists or those that it lacks.

use lwpir_codecs::media::Kind;
use rand::Rng;

use super::{View, sampling};
use crate::{DrawError, Prior, format};

pub(super) struct Candidates {
    /// Their indices in the catalog, sorted. `None` is the whole collection, which needs no list.
    subset: Option<Vec<u32>>,
    count: usize,
    /// Each one's share of their demand; `None` if they are equally wanted.
    shares: Option<Vec<f64>>,
    /// Names the sort across catalogs. It is `None` for the whole collection without a prior.
    pub id: Option<[u8; 32]>,
}

impl Candidates {
    /// All files that the codec treats as it does the wanted one, if there are `size` of them.
    pub fn of_wanted_kind(view: View<'_>, size: u64) -> Result<Self, DrawError> {
        let all = view.catalog.files.len();
        let kind = view.codec.media().map(|(kind, _)| kind).filter(|_| size > 1);
        let subset =
            kind.map(|_| Vec::from_iter((0..all).filter(|&file| view.is_of_wanted_kind(file))));
        let subset = subset.filter(|subset| subset.len() < all as usize);
        let count = subset.as_ref().map_or(all as usize, Vec::len);
        let mut suited = Self { subset, count, shares: None, id: None };
        if let (Some(kind), Some(_)) = (kind, &suited.subset) {
            let sort = match (kind, view.catalog.suits(view.wanted, view.codec)) {
                (Kind::Image, true) => "pictures",
                (Kind::Image, false) => "files that are not pictures",
                (Kind::Signal, true) => "recordings and arrays",
                (Kind::Signal, false) => "files that are neither recordings nor arrays",
            };
            suited.require(size, sort)?;
            suited.name_by(&(kind, view.catalog.suits(view.wanted, view.codec)));
        }
        suited.shares = view.shares.map(|shares| suited.own_shares(shares));
        Ok(suited)
    }

    /// The wanted file's own sort, if a set of `size` from it can leave the server with equal odds.
    pub fn alike(view: View<'_>, prior: Option<&Prior>, size: u64) -> Result<Self, DrawError> {
        let mut alike = Self::of_wanted_kind(view, size)?;
        let (Some(prior), Some(shares)) = (prior, view.shares) else { return Ok(alike) };
        match alike.id {
            Some(_) => alike.name_by(&prior.id()),
            None => alike.id = Some(prior.id()),
        }
        if size == 1 {
            return Ok(alike);
        }
        let weights = prior.weights(&view.catalog.files);
        let is_listed = |file: u32| weights[file as usize].is_some();
        alike.keep(|file| is_listed(file) == is_listed(view.wanted));
        if !is_listed(view.wanted) {
            alike.require(size, "files that the prior lacks")?;
            alike.name_by(&"unlisted");
            return Ok(Self { shares: None, ..alike });
        }

        let (limit, most_files) = alike.share_limit(shares, shares[view.wanted as usize], size);
        let Some(limit) = limit else {
            let name = view.catalog.files.name(view.wanted).to_owned();
            let share = shares[view.wanted as usize];
            return Err(DrawError::TooPopular { name, share, needed: size, most_files });
        };
        let before = alike.count;
        alike.keep(|file| shares[file as usize] <= limit);
        if alike.count < before {
            alike.name_by(&(before - alike.count));
        }
        Ok(Self { shares: Some(alike.own_shares(shares)), ..alike })
    }

    /// Equal odds on `size` files need every share to be at most `1 / size` of the total. So the
    /// most popular files are left out, one by one, until that holds for the rest.
    ///
    /// Returns the greatest share that stays, unless `wanted_share` is left out; and the largest
    /// set that can hide it, as far as that was looked for.
    fn share_limit(&self, shares: &[f64], wanted_share: f64, size: u64) -> (Option<f64>, u64) {
        let mut rising: Vec<f64> = self.iter().map(|file| shares[file as usize]).collect();
        rising.sort_unstable_by(f64::total_cmp);
        let mut total = 0.0;
        let mut limit = None;
        let mut most_files = 1;
        for share in rising {
            total += share;
            if share >= wanted_share {
                let even_set = largest_even_set(share / total);
                most_files = most_files.max(even_set);
                limit = if even_set >= size { Some(share) } else { limit };
            }
        }
        (limit, most_files)
    }

    /// The most files that [`Self::draw_evenly`] can draw, or `None` if all are equally wanted.
    pub fn largest_even_set(&self) -> Option<u64> {
        let greatest = self.shares.as_ref()?.iter().copied().fold(0.0, f64::max);
        Some(largest_even_set(greatest).min(self.count as u64))
    }

    /// The decoys of a set of `size` files that leaves the server with equal odds on all of them.
    pub fn draw_evenly(&self, wanted: u32, size: u64, rng: &mut impl Rng) -> Vec<u32> {
        let (Some(shares), Some(wanted)) = (&self.shares, self.place_of(wanted)) else {
            return Vec::new();
        };
        self.files_at(sampling::systematic(shares, wanted, size, rng))
    }

    /// `count` more decoys, apart from the sorted files `taken`.
    pub fn draw_besides(&self, taken: &[u32], count: usize, rng: &mut impl Rng) -> Vec<u32> {
        let taken: Vec<u32> = taken.iter().filter_map(|&file| self.place_of(file)).collect();
        let shares = self.shares.as_deref();
        self.files_at(sampling::besides(&taken, self.count as u32, count, shares, rng))
    }

    fn require(&self, needed: u64, sort: &'static str) -> Result<(), DrawError> {
        match self.count as u64 >= needed {
            true => Ok(()),
            false => Err(DrawError::TooFewAlike { sort, found: self.count, needed }),
        }
    }

    fn name_by(&mut self, feature: &impl serde::Serialize) {
        self.id = Some(blake3::hash(&format::encode(&(self.id, feature))).into());
    }

    fn keep(&mut self, stays: impl Fn(u32) -> bool) {
        let subset: Vec<u32> = self.iter().filter(|&file| stays(file)).collect();
        (self.count, self.subset) = (subset.len(), Some(subset));
    }

    fn own_shares(&self, shares: &[f64]) -> Vec<f64> {
        let total: f64 = self.iter().map(|file| shares[file as usize]).sum();
        self.iter().map(|file| shares[file as usize] / total).collect()
    }

    fn iter(&self) -> impl Iterator<Item = u32> {
        (0..self.count as u32).map(|place| self.file_at(place))
    }

    fn file_at(&self, place: u32) -> u32 {
        self.subset.as_ref().map_or(place, |subset| subset[place as usize])
    }

    fn files_at(&self, places: Vec<u32>) -> Vec<u32> {
        places.into_iter().map(|place| self.file_at(place)).collect()
    }

    fn place_of(&self, file: u32) -> Option<u32> {
        let Some(subset) = &self.subset else { return Some(file) };
        subset.binary_search(&file).ok().map(|place| place as u32)
    }
}

fn largest_even_set(greatest_share: f64) -> u64 {
    ((1.0 + 1e-9) / greatest_share) as u64
}
