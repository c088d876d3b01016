//! The sections of an answer. A *section* is a stretch that ends in a digest.

use std::sync::Arc;

use bytes::Bytes;
use lwpir_schemes::internal::{Contents, Needer, NeedsAsked};

use crate::snapshot::Snapshot;

#[derive(Clone)]
pub(crate) enum Section {
    /// Files that the query lists one by one.
    Listed(Arc<[u32]>),
    /// A group, or some needed files. Under the exact codec they are coded end to end.
    Grouped(Arc<[u32]>),
    /// Who needs what.
    List(Bytes),
}

impl Section {
    /// The sections of the answer for the groups `named`. Needs are worked out when their turn comes.
    pub fn of_groups(
        snapshot: Arc<Snapshot>,
        named: Vec<u32>,
        needs: NeedsAsked,
    ) -> impl Iterator<Item = Self> {
        let groups = named.into_iter().map(Needer::Group);
        let common = (needs == NeedsAsked::All).then_some(Needer::MostGroups);
        groups.chain(common).flat_map(move |needer| {
            let own = match needer {
                Needer::Group(group) => Some(Self::of_group(&snapshot, group)),
                Needer::MostGroups => None,
            };
            let needed = (needs != NeedsAsked::None).then(|| snapshot.needs_of(needer)).flatten();
            own.into_iter().chain(needed.into_iter().flat_map(Self::of_needs))
        })
    }

    pub fn of_group(snapshot: &Snapshot, group: u32) -> Self {
        Self::Grouped(snapshot.groups().files_of(group).into())
    }

    /// The list, the small files if there are any, and then each large file.
    pub fn of_needs(Contents { list, joined, alone }: Contents) -> impl Iterator<Item = Self> {
        let joined = (!joined.is_empty()).then(|| Self::Grouped(joined.into()));
        let alone = alone.into_iter().map(|file| Self::Grouped([file].into()));
        [Self::List(list.into())].into_iter().chain(joined).chain(alone)
    }

    pub fn files(&self) -> &[u32] {
        match self {
            Self::Listed(files) | Self::Grouped(files) => files,
            Self::List(_) => &[],
        }
    }
}
