//! Changes to the names and sizes.

use lwpir_schemes::{FormatError, Listing};
use serde::{Deserialize, Serialize};

use super::edits::{AsBefore, Edits, Guess, OldPlaces};
use super::mismatch;

#[derive(Serialize, Deserialize)]
pub(super) struct FileChanges {
    /// For each file of the base, whether it stays.
    stays: Edits<bool>,
    /// The new names, sorted. A zero byte ends each.
    added: String,
    sizes: Edits<u64>,
}

/// Guesses that every one of so many files stays.
struct AllStay(u32);

impl Guess<bool> for AllStay {
    fn guess(&self, place: usize) -> Option<bool> {
        (place < self.0 as usize).then_some(true)
    }
}

impl FileChanges {
    pub fn new(old: &Listing, new: &Listing) -> (Self, OldPlaces) {
        let (mut stays, mut added) = (vec![false; old.len() as usize], String::new());
        let mut old_names = (0..).zip(old.iter().map(|(name, _)| name)).peekable();
        let find = |(name, _)| {
            while old_names.next_if(|&(_, old_name)| old_name < name).is_some() {}
            let place = old_names.next_if(|&(_, old_name)| old_name == name).map(|(at, _)| at);
            match place {
                Some(place) => stays[place as usize] = true,
                None => added.extend([name, "\0"]),
            }
            place
        };
        let places = new.iter().map(find).collect();
        let sizes = Edits::new(&sizes_of(new), &mut AsBefore(&places, &sizes_of(old)));
        (Self { stays: Edits::new(&stays, &mut AllStay(old.len())), added, sizes }, places)
    }

    pub fn apply(self, old: &Listing) -> Result<(Listing, OldPlaces), FormatError> {
        let stays = self.stays.apply(&mut AllStay(old.len()))?;
        let names = || {
            let staying = (0..).zip(old.iter()).zip(&stays).filter(|(_, stays)| **stays);
            let mut staying = staying.map(|((at, (name, _)), _)| (Some(at), name)).peekable();
            let mut added = self.added.split_terminator('\0').peekable();
            std::iter::from_fn(move || {
                let comes_first = |name: &&str| staying.peek().is_none_or(|(_, old)| name < old);
                added.next_if(comes_first).map(|name| (None, name)).or_else(|| staying.next())
            })
        };
        let places = names().map(|(place, _)| place).collect();
        let sizes = self.sizes.apply(&mut AsBefore(&places, &sizes_of(old)))?;
        let mut new = Listing::default();
        for ((_, name), size) in names().zip(sizes) {
            new.push(name, size).map_err(|_| mismatch())?;
        }
        Ok((new, places))
    }
}

fn sizes_of(listing: &Listing) -> Vec<u64> {
    (0..listing.len()).map(|file| listing.size(file)).collect()
}
