//! A column, written as the places where it differs from what both sides would guess.

use lwpir_schemes::FormatError;
use serde::{Deserialize, Serialize};

use super::mismatch;

/// For each file or set of the new catalog, its place in the base, if it has one there. No place is
/// given twice, so a column cannot grow by repeating the base.
pub(super) type OldPlaces = Vec<Option<u32>>;

/// Guesses a column from the base, one place after another.
pub(super) trait Guess<T> {
    /// It must give `None` from some place on, which bounds the column.
    fn guess(&self, place: usize) -> Option<T>;

    /// Hears the true value at `place`.
    fn learn(&mut self, _place: usize, _value: &T) {}
}

/// Guesses that each file or set has the value that it has in this column of the base.
pub(super) struct AsBefore<'a, T> {
    pub old_places: &'a OldPlaces,
    pub old_column: &'a [T],
}

impl<'a, T> AsBefore<'a, T> {
    pub fn new(old_places: &'a OldPlaces, old_column: &'a [T]) -> Self {
        Self { old_places, old_column }
    }
}

impl<T: Clone> Guess<T> for AsBefore<'_, T> {
    fn guess(&self, place: usize) -> Option<T> {
        let old_place = (*self.old_places.get(place)?)?;
        self.old_column.get(old_place as usize).cloned()
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Edits<T> {
    length: u32,
    /// How many guesses are right before each of `values`.
    gaps: Vec<u32>,
    values: Vec<T>,
}

impl<T: Clone + PartialEq> Edits<T> {
    pub fn new(column: &[T], guess: &mut impl Guess<T>) -> Self {
        let mut edits = Self { length: column.len() as u32, gaps: Vec::new(), values: Vec::new() };
        let mut gap = 0;
        for (place, value) in column.iter().enumerate() {
            if guess.guess(place).as_ref() == Some(value) {
                gap += 1;
            } else {
                edits.gaps.push(std::mem::take(&mut gap));
                edits.values.push(value.clone());
            }
            guess.learn(place, value);
        }
        edits
    }

    pub fn apply(self, guess: &mut impl Guess<T>) -> Result<Vec<T>, FormatError> {
        let mut edits = self.gaps.into_iter().zip(self.values).peekable();
        let mut gap = 0;
        // The length may be a lie, so the column grows only as values are found for it.
        let mut column = Vec::new();
        for place in 0..self.length as usize {
            let edit = edits.next_if(|(right_guesses, _)| *right_guesses == gap);
            gap = if edit.is_some() { 0 } else { gap + 1 };
            let value = edit.map(|(_, value)| value).or_else(|| guess.guess(place));
            column.push(value.ok_or_else(mismatch)?);
            guess.learn(place, &column[place]);
        }
        Ok(column)
    }
}
