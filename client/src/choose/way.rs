//! Which way hides a fetch. This is the whole rule, and it reads nothing but its [`Facts`].

/// How a query is chosen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// The published set, or what the sets that were sent before make of it.
    Group,
    /// Decoys that the client draws and saves.
    Drawn,
    /// Just the wanted files.
    Unhidden,
    Refuse(Obstacle),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// No one query hides the folder.
    FolderNotHidden,
    /// It has drawn decoys, and only groups can be asked for.
    DrawnBefore,
    /// This other file of its bundle has decoys of its own.
    PartDrawnBefore(String),
}

#[derive(Debug)]
pub(super) struct Facts {
    pub server: Serving,
    pub asked: Asked,
    pub wanted: Wanted,
    pub earlier: Earlier,
}

/// What a server answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Serving {
    /// A daemon without groups.
    AnySet,
    /// A daemon with groups.
    AnySetOrGroups,
    /// A site, or any server that is asked for needs.
    OnlyGroups,
}

/// What the user's flags ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Asked {
    /// A leakage of 1.
    NoDecoys,
    Group,
    /// By name, or by a goal that holds only on average.
    Drawn,
    /// Either, with a prior of the user's own.
    EitherUnderPrior,
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wanted {
    /// A file that is in no bundle.
    File,
    FileInBundle,
    /// A bundle, or a folder within one.
    FolderInBundle,
    /// Any other folder.
    Folder,
}

/// How this client has hidden the wanted member before.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Earlier {
    Never,
    /// It came in a set of groups that was sent for another member.
    AsDecoyInGroup,
    WithGroup,
    WithDrawnDecoys,
    /// This other file of its bundle was hidden among single files.
    PartWithDrawnDecoys(String),
}

pub(super) fn way(facts: Facts) -> Way {
    use Asked::{EitherUnderPrior, NoDecoys};
    use Earlier::{AsDecoyInGroup, PartWithDrawnDecoys, WithDrawnDecoys, WithGroup};
    use Serving::{AnySet, OnlyGroups};
    use Wanted::{File, FileInBundle, Folder, FolderInBundle};

    let Facts { server, asked, wanted, earlier } = facts;
    match (asked, earlier, server, wanted) {
        // A site sends the whole group in any case, so the fetch may as well hide in it.
        (NoDecoys, WithDrawnDecoys | PartWithDrawnDecoys(_), OnlyGroups, _) => Way::Unhidden,
        (NoDecoys, _, _, Folder) => Way::Unhidden,
        (NoDecoys, _, OnlyGroups, _) => Way::Group,
        // Noted beside its group, where the other files of its bundle find it.
        (NoDecoys, WithGroup, ..) => Way::Unhidden,
        // A draw of no decoys, since a goal on average may draw to download nothing at all.
        (NoDecoys, _, _, File) => Way::Drawn,
        (NoDecoys, ..) => Way::Unhidden,

        // Whichever came first wins over every flag. A group and a drawn set have little but the
        // wanted member in common.
        (_, WithGroup, ..) => Way::Group,
        (_, WithDrawnDecoys, OnlyGroups, _) => Way::Refuse(Obstacle::DrawnBefore),
        (_, WithDrawnDecoys, ..) => Way::Drawn,
        // No second set can hide the bundle among the same members as that file's did.
        (_, PartWithDrawnDecoys(name), ..) => Way::Refuse(Obstacle::PartDrawnBefore(name)),

        // A user who distrusts the operator's groups is never given them.
        (Asked::Drawn, _, _, Folder) => Way::Refuse(Obstacle::FolderNotHidden),
        (Asked::Drawn, ..) => Way::Drawn,
        (Asked::Group, ..) | (_, _, OnlyGroups, _) => Way::Group,
        // A prior shapes drawn decoys, where it could only judge a group. A bundle goes the way of a
        // file, or each could be ruled out of the other's sets.
        (EitherUnderPrior, _, _, File | FileInBundle | FolderInBundle) => Way::Drawn,
        // A server that drops its groups must not learn which of a set's members was wanted.
        (_, AsDecoyInGroup, ..) => Way::Group,
        (_, _, AnySet, Folder) => Way::Refuse(Obstacle::FolderNotHidden),
        (_, _, AnySet, _) => Way::Drawn,
        _ => Way::Group,
    }
}
