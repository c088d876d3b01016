//! Where a site keeps the answer of each group.

use lwpir_schemes::internal::format;
use serde::{Deserialize, Serialize};

use super::{SiteFile, StoredNeeds};

/// For each group, the files that hold its answer under one codec, end to end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Columns", into = "Columns")]
pub struct Answers {
    /// Where each group starts in `files`, and where the last ends.
    starts: Vec<usize>,
    files: Vec<SiteFile>,
    /// The catalog has these in parts of their own.
    needs: Vec<Option<StoredNeeds>>,
}

#[derive(Serialize, Deserialize)]
struct Columns {
    files_in_group: Vec<u32>,
    files: Vec<SiteFile>,
}

impl Answers {
    /// From the files of each group, in order.
    pub fn new(groups: impl IntoIterator<Item = impl AsRef<[SiteFile]>>) -> Self {
        let mut answers = Self { starts: vec![0], files: Vec::new(), needs: Vec::new() };
        for files in groups {
            answers.files.extend(files.as_ref());
            answers.starts.push(answers.files.len());
        }
        answers
    }

    /// The number of groups.
    pub fn groups(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    /// The files of `group`, which must be below [`Self::groups`].
    pub fn files_of(&self, group: u32) -> &[SiteFile] {
        &self.files[self.starts[group as usize]..self.starts[group as usize + 1]]
    }

    /// The files of all groups.
    pub fn files(&self) -> &[SiteFile] {
        &self.files
    }

    /// For each [`Needer`](lwpir_schemes::internal::Needer), where its needs are. It is empty without needs.
    pub fn needs(&self) -> &[Option<StoredNeeds>] {
        &self.needs
    }

    /// Sets [`Self::needs`].
    pub fn set_needs(&mut self, needs: Vec<Option<StoredNeeds>>) {
        self.needs = needs;
    }

    /// For each group, a value that changes when its answer does.
    pub(crate) fn versions(&self) -> Vec<[u8; 8]> {
        (0..self.groups()).map(|group| self.version_of(group)).collect()
    }

    fn version_of(&self, group: u32) -> [u8; 8] {
        let mut hasher = blake3::Hasher::new();
        for file in self.files_of(group) {
            hasher.update(&file.hash);
        }
        format::start_of(hasher.finalize())
    }
}

impl TryFrom<Columns> for Answers {
    type Error = &'static str;

    fn try_from(Columns { files_in_group, files }: Columns) -> Result<Self, Self::Error> {
        let total: u64 = files_in_group.iter().copied().map(u64::from).sum();
        // An empty file would let a site make a client send requests that bring nothing.
        if total != files.len() as u64
            || files_in_group.contains(&0)
            || files.iter().any(|file| file.bytes == 0)
        {
            return Err("a group's answer is missing or empty");
        }
        let ends = files_in_group.iter().scan(0, |end, &count| {
            *end += count as usize;
            Some(*end)
        });
        Ok(Self { starts: [0].into_iter().chain(ends).collect(), files, needs: Vec::new() })
    }
}

impl From<Answers> for Columns {
    fn from(Answers { starts, files, .. }: Answers) -> Self {
        let files_in_group = starts.array_windows().map(|[start, end]| (end - start) as u32);
        Self { files_in_group: files_in_group.collect(), files }
    }
}
