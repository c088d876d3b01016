//! The names and sizes of a collection's files.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// No file name holds this character, so it can end each name in one long string.
const NAME_END: char = '\0';

/// A list of files that no server could have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidListing(&'static str);

/// A collection's names and sizes, sorted by the bytes of the names.
///
/// A file costs its name and 13 bytes, so a million files fit in a few tens of megabytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Columns")]
pub struct Listing {
    names: String,
    sizes: Vec<u64>,
    #[serde(skip)]
    name_starts: Vec<u32>,
}

#[derive(Deserialize)]
struct Columns {
    names: String,
    sizes: Vec<u64>,
}

impl TryFrom<Columns> for Listing {
    type Error = InvalidListing;

    fn try_from(Columns { names, sizes }: Columns) -> Result<Self, InvalidListing> {
        let mut name_starts = Vec::with_capacity(sizes.len());
        let mut start = 0;
        let mut previous = "";
        for (name, &size) in names.split_terminator(NAME_END).zip(&sizes) {
            check_entry(previous, name, size, start)?;
            name_starts.push(start as u32);
            start += name.len() + 1;
            previous = name;
        }
        if name_starts.len() != sizes.len() || start != names.len() {
            return Err(InvalidListing("its names and sizes do not pair up"));
        }
        Ok(Self { names, sizes, name_starts })
    }
}

fn check_entry(previous: &str, name: &str, size: u64, start: usize) -> Result<(), InvalidListing> {
    // A client writes files under these names, so a server must not choose where they land.
    let cause = if !Listing::is_valid_name(name) {
        "a name is not a plain path below the collection's root"
    } else if name <= previous {
        "its names are not sorted and distinct"
    } else if size > Listing::MAX_FILE_BYTES {
        "a file has an impossible size"
    } else if start + name.len() >= Listing::MAX_NAMES_BYTES {
        "its names take more than 512 MiB"
    } else {
        return Ok(());
    };
    Err(InvalidListing(cause))
}

impl Listing {
    const MAX_FILE_BYTES: u64 = 1 << 50;
    const MAX_NAME_BYTES: usize = 4096;
    const MAX_NAMES_BYTES: usize = 512 << 20;

    /// Whether `name` is a relative path that cannot leave the folder it is joined to.
    pub fn is_valid_name(name: &str) -> bool {
        let is_plain = |part: &[u8]| !matches!(part, b"" | b"." | b"..") && !part.contains(&0);
        name.len() <= Self::MAX_NAME_BYTES
            && name.as_bytes().split(|&byte| byte == b'/').all(is_plain)
    }

    /// Adds a file.
    ///
    /// # Errors
    ///
    /// If the name is not [valid](Self::is_valid_name) or does not sort after all that are there,
    /// or if the size or the names together are impossibly large.
    pub fn push(&mut self, name: &str, size: u64) -> Result<(), InvalidListing> {
        let previous = self.len().checked_sub(1).map_or("", |last| self.name(last));
        check_entry(previous, name, size, self.names.len())?;
        self.push_member(name, size);
        Ok(())
    }

    /// Adds a file, or a bundle of files, of a listing that has been checked.
    pub(crate) fn push_member(&mut self, name: &str, size: u64) {
        self.name_starts.push(self.names.len() as u32);
        self.names.push_str(name);
        self.names.push(NAME_END);
        self.sizes.push(size);
    }

    /// The number of files, which the paper calls M.
    pub fn len(&self) -> u32 {
        self.sizes.len() as u32
    }

    /// Whether there are no files.
    pub fn is_empty(&self) -> bool {
        self.sizes.is_empty()
    }

    /// The name of the file at `index`, which must be below [`Self::len`].
    pub fn name(&self, index: u32) -> &str {
        self.name_at(self.name_starts[index as usize])
    }

    /// The size in bytes of the file at `index`, which must be below [`Self::len`].
    pub fn size(&self, index: u32) -> u64 {
        self.sizes[index as usize]
    }

    /// The index of the file called `name`.
    pub fn find(&self, name: &str) -> Option<u32> {
        let found = self.name_starts.binary_search_by(|&start| self.name_at(start).cmp(name));
        found.ok().map(|index| index as u32)
    }

    /// The indices of the files below `folder`, which ends in a slash or is empty for the root.
    pub fn below(&self, folder: &str) -> Range<u32> {
        let start = self.name_starts.partition_point(|&start| self.name_at(start) < folder);
        let count = self.name_starts[start..]
            .partition_point(|&start| self.name_at(start).starts_with(folder));
        start as u32..(start + count) as u32
    }

    /// Each file's name and size.
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.names.split_terminator(NAME_END).zip(self.sizes.iter().copied())
    }

    /// The size of the whole collection.
    pub fn total_bytes(&self) -> u64 {
        self.sizes.iter().fold(0, |total, &size| total.saturating_add(size))
    }

    /// The size of `files` together.
    pub fn bytes_of(&self, files: &[u32]) -> u64 {
        files.iter().map(|&file| self.size(file)).fold(0, u64::saturating_add)
    }

    /// The file length to plan for: the mean, which says nothing of the wanted file.
    pub fn mean_file_bits(&self) -> u64 {
        8 * self.total_bytes().div_ceil(self.len().max(1).into()).max(1)
    }

    pub(crate) fn hash_of_names(&self) -> blake3::Hash {
        blake3::hash(self.names.as_bytes())
    }

    fn name_at(&self, start: u32) -> &str {
        let rest = &self.names[start as usize..];
        rest.split_once(NAME_END).map_or(rest, |(name, _)| name)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::format;

    pub(crate) fn listing_of<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Listing {
        let mut listing = Listing::default();
        names.into_iter().for_each(|name| listing.push(name.as_ref(), 1).unwrap());
        listing
    }

    pub(crate) fn numbered(files: u32) -> Listing {
        listing_of((0..files).map(|index| format!("{index:04}")))
    }

    #[test]
    fn a_listing_survives_encoding_and_finds_its_names() {
        let listing = listing_of(["a", "a.txt", "a/b", "猫/tom\n.png"]);
        let decoded: Listing = format::decode::<_, 999>(&format::encode(&listing)).unwrap();
        assert_eq!(decoded, listing);
        assert_eq!(decoded.find("a/b"), Some(2));
        assert_eq!(decoded.find("b"), None);
    }

    #[test]
    fn a_folder_holds_only_the_names_below_it() {
        let listing = listing_of(["a", "a.txt", "a/b", "a/c/d", "a0"]);
        assert_eq!(["a/", "a/c/", "", "b/"].map(|at| listing.below(at)), [2..4, 3..4, 0..5, 5..5]);
    }

    #[test]
    fn hostile_listings_are_refused() {
        let hostile = ["../x\0", "/etc/x\0", "a//b\0", "a/.\0", "\0", "a", "a\0b\0", ""];
        for names in hostile {
            let bytes = format::encode(&(names, vec![1u64]));
            assert!(format::decode::<Listing, 999>(&bytes).is_err(), "{names:?}");
        }
        for names in ["b\0a\0", "a\0a\0"] {
            let bytes = format::encode(&(names, vec![1u64, 1]));
            assert!(format::decode::<Listing, 999>(&bytes).is_err(), "{names:?}");
        }
    }
}
