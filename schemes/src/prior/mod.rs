//! How popular the server believes each file to be.

mod table;

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

use crate::sheet::{InputFile, SheetError};
use crate::trace::SortedInputs;
use crate::{Listing, format};

/// No file counts as rarer than this share of the most popular one, so that each can be drawn.
const MIN_RELATIVE_WEIGHT: f64 = 1e-12;

/// A weight for each name, which says how popular the file is.
///
/// The demand for a file with no weight, or with zero, is unknown. Such files are hidden among one
/// another. Where a figure is needed, each counts as the least popular file that has a weight.
#[derive(Clone, Debug, PartialEq)]
pub struct Prior {
    /// Relative to the greatest.
    weights: BTreeMap<String, f64>,
    least_weight: f64,
    greatest_count: f64,
    id: [u8; 32],
    origin: Option<Origin>,
}

/// What a prior was read from.
#[derive(Clone, Debug, PartialEq)]
struct Origin {
    inputs: Vec<InputFile>,
    /// Of the names that it was matched against.
    hash_of_names: blake3::Hash,
}

/// How a table's names matched a collection's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PriorMatch {
    /// Files with no row, or a zero.
    pub missing: usize,
    /// Names that are not in the collection. They are ignored.
    pub unknown: Vec<String>,
    /// Rows that repeat a name. Their numbers are added.
    pub repeated: usize,
}

impl Prior {
    /// A prior from counts or shares, or `None` if none of them is above zero.
    pub fn new(counts: impl IntoIterator<Item = (String, f64)>) -> Option<Self> {
        let counts: Vec<_> =
            counts.into_iter().filter(|(_, count)| count.is_finite() && *count > 0.0).collect();
        let greatest = counts.iter().map(|(_, count)| *count).reduce(f64::max)?;
        let mut weights = BTreeMap::new();
        for (name, count) in counts {
            *weights.entry(name).or_default() += (count / greatest).max(MIN_RELATIVE_WEIGHT);
        }
        let least_weight = weights.values().copied().reduce(f64::min)?;
        let id = blake3::hash(&format::encode(&weights)).into();
        Some(Self { weights, least_weight, greatest_count: greatest, id, origin: None })
    }

    /// Reads a table with a name and a count or share on each row. The names in `files` settle
    /// what the table leaves open: its separator, its column of names and its code page.
    ///
    /// It also takes what [`Trace::read`](crate::Trace::read) does, and then counts each file's
    /// requests. A table of requests needs a header such as `user,name`.
    /// Any of them may be gzipped.
    ///
    /// # Errors
    ///
    /// If the table cannot be read in just one way, or gives no file of `files` a number above zero.
    pub fn from_table(table: &[u8], files: &Listing) -> Result<(Self, PriorMatch), SheetError> {
        Self::read_all(&[InputFile::new("", table.to_vec())], files)
    }

    /// Reads several tables or logs, as [`Self::from_table`] reads one, and adds up their counts.
    ///
    /// # Errors
    ///
    /// As [`Self::from_table`], but a log may lack the collection's files if another has some.
    pub fn read_all(
        inputs: &[InputFile],
        files: &Listing,
    ) -> Result<(Self, PriorMatch), SheetError> {
        let sorted = SortedInputs::of(inputs)?;
        let trace = sorted.trace_of_logs(files)?;
        let mut counts =
            Vec::from_iter((0..).zip(trace.counts()).filter(|(_, count)| *count > 0.0));
        let mut matched = PriorMatch { unknown: trace.into_unknown(), ..PriorMatch::default() };
        sorted.read_tables(|table| {
            let table::Counts { rows, unknown } = table::read(table, files)?;
            matched.repeated += repeats_among(&rows);
            matched.unknown.extend(unknown);
            counts.extend(rows);
            Ok(())
        })?;

        let named = counts.into_iter().map(|(file, count)| (files.name(file).to_owned(), count));
        let prior = Self::new(named)
            .ok_or_else(|| SheetError("every file of the collection has zero in it".to_owned()))?;
        matched.missing = files.len() as usize - prior.weights.len();
        // The inputs name the prior, so that it is the same one whatever the catalog becomes.
        let mut id = blake3::Hasher::new();
        for input in inputs {
            id.update(input.bytes());
        }
        let origin = Origin { inputs: inputs.to_vec(), hash_of_names: files.hash_of_names() };
        Ok((Self { id: id.finalize().into(), origin: Some(origin), ..prior }, matched))
    }

    /// This prior, with its table read again if `files` are not the ones that it was matched
    /// against. A server could otherwise flatten it, by first showing a catalog that lacks its names.
    ///
    /// # Errors
    ///
    /// As [`Self::from_table`].
    pub fn matched_to(&self, files: &Listing) -> Result<Cow<'_, Self>, SheetError> {
        match &self.origin {
            Some(origin) if origin.hash_of_names != files.hash_of_names() => {
                Ok(Cow::Owned(Self::read_all(&origin.inputs, files)?.0))
            }
            _ => Ok(Cow::Borrowed(self)),
        }
    }

    /// The greatest of the numbers that it was made from. Its weights are relative to that.
    pub fn greatest_count(&self) -> f64 {
        self.greatest_count
    }

    /// This prior for bundles of `depth`, each of which has the weight of all its files.
    pub(crate) fn of_bundles(&self, depth: u32) -> Self {
        let mut weights = BTreeMap::new();
        for (name, weight) in &self.weights {
            *weights.entry(crate::groups::member_of(name, depth).to_owned()).or_default() += weight;
        }
        Self { weights, origin: None, ..*self }
    }

    pub(crate) fn id(&self) -> [u8; 32] {
        self.id
    }

    /// Each file's weight in the order of `files`, or `None` where the prior lacks it.
    pub fn weights(&self, files: &Listing) -> Vec<Option<f64>> {
        // Both are sorted by name, so one pass pairs them.
        let mut listed = self.weights.iter().peekable();
        let mut weights = Vec::with_capacity(files.len() as usize);
        for (name, _) in files.iter() {
            while listed.next_if(|(other, _)| other.as_str() < name).is_some() {}
            weights.push(listed.next_if(|(other, _)| *other == name).map(|(_, weight)| *weight));
        }
        weights
    }

    /// Each file's share of all fetches, in the order of `files`. The shares sum to 1.
    pub fn shares(&self, files: &Listing) -> Vec<f64> {
        let weights = self.weights(files).into_iter();
        let mut shares: Vec<f64> = weights.map(|w| w.unwrap_or(self.least_weight)).collect();
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        shares
    }
}

/// The number of rows that add to an earlier one's count.
fn repeats_among(rows: &[(u32, f64)]) -> usize {
    let mut seen = HashSet::new();
    rows.iter().filter(|(file, count)| *count > 0.0 && !seen.insert(*file)).count()
}
