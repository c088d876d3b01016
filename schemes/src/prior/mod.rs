//! How popular the server believes each file to be.

pub(crate) mod table;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::sheet::SheetError;
use crate::{Listing, Trace, format, trace};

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
    /// The table that it was read from, and the hash of the names that it was matched against.
    origin: Option<(Arc<[u8]>, blake3::Hash)>,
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
    /// It also takes what [`Trace::read`] does, and then counts each file's requests. A table of
    /// requests needs a header such as `user,name`. Any of them may be gzipped.
    ///
    /// # Errors
    ///
    /// If the table cannot be read in just one way, or gives no file of `files` a number above zero.
    pub fn from_table(table: &[u8], files: &Listing) -> Result<(Self, PriorMatch), SheetError> {
        let (counts, unknown) = match Trace::from_log(table, files)? {
            Some(trace) => trace.into_counts(),
            None => table::read(&trace::unzipped_table(table)?, files)?,
        };
        let rows = counts.iter().filter(|(_, count)| *count > 0.0).count();
        let named = counts.into_iter().map(|(file, count)| (files.name(file).to_owned(), count));
        let prior = Self::new(named)
            .ok_or_else(|| SheetError("every file of the collection has zero in it".to_owned()))?;
        let missing = files.len() as usize - prior.weights.len();
        let repeated = rows - prior.weights.len();
        // The table names the prior, so that it is the same one whatever the catalog becomes.
        let origin = Some((table.into(), files.hash_of_names()));
        let prior = Self { id: blake3::hash(table).into(), origin, ..prior };
        Ok((prior, PriorMatch { missing, unknown, repeated }))
    }

    /// This prior, with its table read again if `files` are not the ones that it was matched
    /// against. A server could otherwise flatten it, by first showing a catalog that lacks its names.
    ///
    /// # Errors
    ///
    /// As [`Self::from_table`].
    pub fn matched_to(&self, files: &Listing) -> Result<Cow<'_, Self>, SheetError> {
        match &self.origin {
            Some((table, names)) if *names != files.hash_of_names() => {
                Ok(Cow::Owned(Self::from_table(table, files)?.0))
            }
            _ => Ok(Cow::Borrowed(self)),
        }
    }

    /// The greatest of the numbers that it was made from. Its weights are relative to that.
    pub fn greatest_count(&self) -> f64 {
        self.greatest_count
    }

    pub(crate) fn id(&self) -> [u8; 32] {
        self.id
    }

    /// Each file's weight in the order of `files`, or `None` where the prior lacks it.
    #[doc(hidden)]
    pub fn weights(&self, files: &Listing) -> Vec<Option<f64>> {
        // Both are sorted by name, so one pass pairs them.
        let mut listed = self.weights.iter().peekable();
        let weight_of = |(name, _): (&str, u64)| {
            while listed.next_if(|(other, _)| other.as_str() < name).is_some() {}
            listed.next_if(|(other, _)| *other == name).map(|(_, weight)| *weight)
        };
        files.iter().map(weight_of).collect()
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
