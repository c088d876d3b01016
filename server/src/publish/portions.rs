//! The stretches of answers that a site stores, each made once however many queries have it.

use std::collections::{BTreeSet, HashMap};

use lwpir_codecs::internal::CodecDetails;
use lwpir_protocol::internal::site::SiteFile;
use lwpir_schemes::internal::{Contents, Needer, Response, format};

use crate::answer::Section;
use crate::snapshot::Snapshot;

/// The hash of all that a portion's bytes depend on.
pub(super) type AnswerId = [u8; 32];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Portion {
    Group(u32),
    /// The list and the small files of some needs.
    StartOfNeeds(Needer),
    /// A large file that is needed.
    Needed(u32),
}

impl Portion {
    pub fn sections(self, snapshot: &Snapshot) -> Vec<Section> {
        match self {
            Self::Group(group) => vec![Section::of_group(snapshot, group)],
            Self::Needed(file) => vec![Section::Grouped([file].into())],
            Self::StartOfNeeds(needer) => {
                let start = snapshot.needs_of(needer).map(|all| Contents { alone: vec![], ..all });
                start.into_iter().flat_map(Section::of_needs).collect()
            }
        }
    }

    /// What it is, for a message.
    pub fn in_words(self, snapshot: &Snapshot) -> String {
        let name = |file| snapshot.catalog.files.name(file);
        let first_of = |group| name(snapshot.groups().files_of(group)[0]);
        match self {
            Self::Group(group) => format!("the group of {:?}", first_of(group)),
            Self::Needed(file) => format!("{:?}", name(file)),
            Self::StartOfNeeds(Needer::MostGroups) => "the common files".to_owned(),
            Self::StartOfNeeds(Needer::Group(group)) => {
                format!("the needs of the group of {:?}", first_of(group))
            }
        }
    }
}

/// All the portions of one snapshot.
pub(super) struct Portions<'a> {
    snapshot: &'a Snapshot,
    /// For each [`Needer`], its portions in order. It is empty if the catalog has no needs.
    of_needers: Vec<Vec<Portion>>,
    /// Each once.
    all: Vec<Portion>,
}

impl<'a> Portions<'a> {
    /// `snapshot` must have groups.
    pub fn new(snapshot: &'a Snapshot) -> Self {
        let group_count = snapshot.groups().count();
        let mut all = Vec::from_iter((0..group_count).map(Portion::Group));
        let mut of_needers = Vec::new();
        let mut large = BTreeSet::new();
        for needer in Needer::all(group_count).filter(|_| snapshot.catalog.has_needs()) {
            let mut own = Vec::new();
            if let Some(Contents { alone, .. }) = snapshot.needs_of(needer) {
                all.push(Portion::StartOfNeeds(needer));
                own.push(Portion::StartOfNeeds(needer));
                own.extend(alone.iter().copied().map(Portion::Needed));
                large.extend(alone);
            }
            of_needers.push(own);
        }
        all.extend(large.into_iter().map(Portion::Needed));
        Self { snapshot, of_needers, all }
    }

    /// Each portion, with its id at `level`.
    pub fn ids(&self, level: &Response) -> impl Iterator<Item = (Portion, AnswerId)> {
        let dictionary = &self.snapshot.groups().published().dictionary[..];
        let coding_with =
            |used: &[u8]| blake3::hash(&format::encode(&(level.codec().cache_name(), used)));
        let of_files = coding_with(if level.codes_groups_whole() { dictionary } else { &[] });
        // A list uses the dictionary at every level.
        let of_lists = coding_with(dictionary);
        self.all.iter().map(move |&portion| {
            let coding =
                if matches!(portion, Portion::StartOfNeeds(_)) { of_lists } else { of_files };
            (portion, blake3::keyed_hash(coding.as_bytes(), &self.source_of(portion)).into())
        })
    }

    /// For each [`Needer`], the files that hold its needs end to end.
    pub fn files_of_needers(&self, stored: &HashMap<Portion, &[SiteFile]>) -> Vec<Vec<SiteFile>> {
        let files =
            |own: &Vec<Portion>| own.iter().flat_map(|portion| stored[portion]).copied().collect();
        self.of_needers.iter().map(files).collect()
    }

    /// Bytes that change when the files of `portion` do.
    fn source_of(&self, portion: Portion) -> Vec<u8> {
        let listing = &self.snapshot.catalog.files;
        let groups = self.snapshot.groups();
        let entry = |&file: &u32| (listing.name(file), listing.size(file));
        match portion {
            Portion::Group(group) => {
                let files = Vec::from_iter(groups.files_of(group).iter().map(entry));
                format::encode(&(files, groups.published().versions[group as usize]))
            }
            Portion::StartOfNeeds(needer) => {
                format::encode(&("", groups.needs().and_then(|needs| needs.of(needer))))
            }
            Portion::Needed(file) => {
                let version = self.snapshot.versions.as_ref().map(|all| all.all()[file as usize]);
                format::encode(&("", "", entry(&file), version))
            }
        }
    }
}
