//! Changes to the names and sizes.

use lwpir_schemes::internal::format::{self, FormatError};
use serde::{Deserialize, Serialize};

use super::edits::{AsBefore, Edits, Guess, OldPlaces};
use super::mismatch;

/// The part of a catalog that lists its files. It borrows the names, which a `Listing` would copy,
/// and leaves their checks to whoever reads the catalog.
pub(super) struct Files<'a> {
    /// Sorted. A zero byte ends each.
    names: &'a str,
    sizes: Vec<u64>,
}

impl<'a> Files<'a> {
    pub fn read<const LIMIT: usize>(body: &'a [u8]) -> Result<Self, FormatError> {
        let (length, rest) = format::decode_start::<usize, 16>(body)?;
        let (names, sizes) = rest.split_at_checked(length).ok_or(FormatError::CutOff)?;
        let names = str::from_utf8(names).map_err(|_| mismatch())?;
        Ok(Self { names, sizes: format::decode::<_, LIMIT>(sizes)? })
    }

    fn names(&self) -> impl Iterator<Item = &'a str> {
        self.names.split_inclusive('\0').take(self.sizes.len())
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct FileChanges {
    /// For each file of the base, whether it stays.
    stays: Edits<bool>,
    /// The new names, in the form that a catalog has.
    added: String,
    sizes: Edits<u64>,
}

/// Guesses that every one of so many files stays.
struct AllStay(usize);

impl Guess<bool> for AllStay {
    fn guess(&self, place: usize) -> Option<bool> {
        (place < self.0).then_some(true)
    }
}

impl FileChanges {
    pub fn new(old: &Files<'_>, new: &Files<'_>) -> (Self, OldPlaces) {
        let mut stays = vec![false; old.sizes.len()];
        let mut added = String::new();
        let mut places = OldPlaces::new();
        let mut old_names = (0..).zip(old.names()).peekable();
        for name in new.names() {
            while old_names.next_if(|&(_, old_name)| old_name < name).is_some() {}
            let place = old_names.next_if(|&(_, old_name)| old_name == name).map(|(at, _)| at);
            match place {
                Some(place) => stays[place as usize] = true,
                None => added += name,
            }
            places.push(place);
        }
        let sizes = Edits::new(&new.sizes, &mut AsBefore::new(&places, &old.sizes));
        let stays = Edits::new(&stays, &mut AllStay(stays.len()));
        (Self { stays, added, sizes }, places)
    }

    /// Returns the body of the new part.
    pub fn apply(self, old: &Files<'_>) -> Result<(Vec<u8>, OldPlaces), FormatError> {
        let stays = self.stays.apply(&mut AllStay(old.sizes.len()))?;
        let staying = (0..).map(Some).zip(old.names()).zip(stays);
        let mut staying = staying.filter_map(|(file, stays)| stays.then_some(file)).peekable();
        let mut added = self.added.split_inclusive('\0').map(|name| (None, name)).peekable();
        let in_order = std::iter::from_fn(|| {
            let comes_first = |new: &(_, &str)| staying.peek().is_none_or(|old| new.1 < old.1);
            added.next_if(comes_first).or_else(|| staying.next())
        });
        let (places, names): (OldPlaces, String) = in_order.unzip();
        let sizes = self.sizes.apply(&mut AsBefore::new(&places, &old.sizes))?;
        Ok((format::encode(&(names, sizes)), places))
    }
}
