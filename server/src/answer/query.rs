//! A query that has passed its checks, and the steps that make its answer.

use std::iter;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use lwpir_codecs::internal::piece::PIECE_BYTES;
use lwpir_schemes::internal::{NeedsAsked, Piece, Response};

use super::{AnswerContext, AnswerPiece, Section};
use crate::cache::Hashed;
use crate::collection::{Collection, OpenFile, side_by_side};
use crate::encoder::QueueLimit;
use crate::error::Fault;
use crate::snapshot::Snapshot;

/// A query that has been checked against a catalog.
pub(crate) struct CheckedQuery {
    pub snapshot: Arc<Snapshot>,
    pub set: CheckedSet,
    pub response: Response,
}

pub(crate) enum CheckedSet {
    Files(Arc<[u32]>),
    Groups {
        named: Vec<u32>,
        needs: NeedsAsked,
    },
    /// A stretch of the answer for some groups, which a site stores by itself.
    Sections(Vec<Section>),
}

/// A file of a query. It is opened once, so all its pieces come from one version.
pub(crate) struct Member {
    file: u32,
    opened: OnceLock<Result<Box<dyn OpenFile>, Fault>>,
}

/// One step of an answer.
pub(crate) enum Step {
    /// An empty file has no piece. It must still be opened, to see that it is there and empty.
    File(Arc<Member>, Option<Piece>),
    /// All the short records of a section, as one piece.
    Records(Arc<[u32]>),
    Group(GroupPiece),
    /// A piece of a list of needs.
    List(Bytes),
    EndOfSection,
}

/// A piece of a group whose files are coded end to end.
pub(crate) struct GroupPiece {
    files: Arc<[u32]>,
    /// The places in the group of the files that it takes bytes from.
    places: Range<usize>,
    /// The bytes of the first of them that earlier pieces have taken.
    skipped: u64,
    bytes: u64,
    /// The files that it shares with the pieces before and after it.
    shared: Vec<Arc<Member>>,
}

/// Some bytes of one file.
struct Part {
    file: u32,
    range: Range<u64>,
}

pub(crate) type Steps = Box<dyn Iterator<Item = Step> + Send>;

impl Member {
    fn new(file: u32) -> Arc<Self> {
        Arc::new(Self { file, opened: OnceLock::new() })
    }

    /// The one of `open` that is `file`, or else a new one.
    fn among(open: &[Arc<Self>], file: u32) -> Arc<Self> {
        open.iter().find(|member| member.file == file).cloned().unwrap_or_else(|| Self::new(file))
    }
}

impl Step {
    pub fn source_bytes(&self) -> usize {
        match self {
            Self::File(_, Some(piece)) => piece.source_bytes(),
            Self::Group(piece) => piece.bytes as usize,
            Self::List(piece) => piece.len(),
            Self::File(_, None) | Self::Records(_) | Self::EndOfSection => 0,
        }
    }
}

impl CheckedQuery {
    /// The sorted files that it asks for, without their needs.
    pub fn files(&self) -> Arc<[u32]> {
        match &self.set {
            CheckedSet::Files(files) => Arc::clone(files),
            CheckedSet::Groups { named, .. } => self.snapshot.groups().files_of_all(named).into(),
            CheckedSet::Sections(all) => all.iter().flat_map(Section::files).copied().collect(),
        }
    }

    pub fn needs(&self) -> NeedsAsked {
        match self.set {
            CheckedSet::Groups { needs, .. } => needs,
            CheckedSet::Files(_) | CheckedSet::Sections(_) => NeedsAsked::None,
        }
    }

    pub fn steps(self: Arc<Self>) -> Steps {
        let sections: Box<dyn Iterator<Item = Section> + Send> = match &self.set {
            CheckedSet::Files(files) => Box::new(iter::once(Section::Listed(Arc::clone(files)))),
            CheckedSet::Groups { named, needs } => {
                Box::new(Section::of_groups(Arc::clone(&self.snapshot), named.clone(), *needs))
            }
            CheckedSet::Sections(sections) => Box::new(sections.clone().into_iter()),
        };
        let steps_of =
            move |section| Arc::clone(&self).steps_of(section).chain([Step::EndOfSection]);
        Box::new(sections.flat_map(steps_of))
    }

    /// The name of a file that `step` reads, for an operator's own command to blame.
    pub fn name_in(&self, step: &Step) -> Option<&str> {
        let file = match step {
            Step::File(member, _) => member.file,
            Step::Group(piece) => *piece.files.get(piece.places.start)?,
            Step::Records(_) | Step::List(_) | Step::EndOfSection => return None,
        };
        Some(self.snapshot.catalog.files.name(file))
    }

    /// Reads and encodes the piece of `step`, if it has one. It blocks.
    pub fn encode(
        &self,
        step: &Step,
        context: &AnswerContext,
        queue_limit: QueueLimit,
    ) -> Result<Option<AnswerPiece>, Fault> {
        let AnswerContext { collection, encoder, .. } = context;
        match step {
            Step::File(member, piece) => {
                let file = self.open(member, collection)?;
                let encode = |piece| encoder.encode(&self.response, file, piece, queue_limit);
                piece.as_ref().map(encode).transpose()
            }
            Step::Records(files) => {
                let whole = |&file: &u32| Part { file, range: 0..self.size(file) };
                let parts: Vec<_> = files.iter().map(whole).collect();
                let records = self.read_all(&parts, &[], collection)?;
                Ok(Some(Hashed::new(self.response.encode_joined(&records)).into()))
            }
            Step::Group(piece) => {
                let source = self.read_all(&self.parts_of(piece), &piece.shared, collection)?;
                let encode = || encoder.encode_group(&source, self.snapshot.compressor());
                (!source.is_empty()).then(encode).transpose()
            }
            Step::List(piece) => encoder.encode_group(piece, self.snapshot.compressor()).map(Some),
            Step::EndOfSection => Ok(None),
        }
    }

    fn size(&self, file: u32) -> u64 {
        self.snapshot.catalog.files.size(file)
    }

    fn steps_of(self: Arc<Self>, section: Section) -> Steps {
        let files = match section {
            Section::List(list) => {
                let pieces = Response::EXACT.pieces(0, list.len() as u64).map(|piece| piece.range);
                let pieces = pieces.map(move |at| list.slice(at.start as usize..at.end as usize));
                return Box::new(pieces.map(Step::List));
            }
            Section::Grouped(files) if self.response.codes_groups_whole() => {
                return self.group_pieces(files);
            }
            Section::Grouped(files) | Section::Listed(files) => files,
        };
        if self.response.joins(files.iter().map(|&file| self.size(file))) {
            return Box::new(iter::once(Step::Records(files)));
        }
        Box::new((0..files.len()).flat_map(move |place| {
            let member = Member::new(files[place]);
            let size = self.size(member.file);
            let pieces = self.response.pieces(place as u32, size).map(Some);
            let pieces = pieces.chain((size == 0).then_some(None));
            pieces.map(move |piece| Step::File(Arc::clone(&member), piece))
        }))
    }

    fn group_pieces(self: Arc<Self>, files: Arc<[u32]>) -> Steps {
        // The next file to take bytes from, and how many have been taken of it.
        let mut place = 0;
        let mut taken = 0;
        let mut unfinished: Option<Arc<Member>> = None;
        Box::new(iter::from_fn(move || {
            let files = Some(&files).filter(|files| place < files.len())?;
            let shared = Vec::from_iter(unfinished.take());
            let mut piece = GroupPiece {
                files: Arc::clone(files),
                places: place..place,
                skipped: taken,
                bytes: 0,
                shared,
            };
            while piece.bytes < PIECE_BYTES
                && let Some(&file) = files.get(place)
            {
                let more = (self.size(file) - taken).min(PIECE_BYTES - piece.bytes);
                piece.bytes += more;
                piece.places.end = place + 1;
                taken += more;
                if taken == self.size(file) {
                    place += 1;
                    taken = 0;
                } else {
                    // The next piece must read the same version of the file as this one.
                    let member = Member::among(&piece.shared, file);
                    piece.shared.push(Arc::clone(&member));
                    unfinished = Some(member);
                }
            }
            Some(Step::Group(piece))
        }))
    }

    /// Each file of `piece`, with the bytes of it that the piece holds.
    fn parts_of(&self, piece: &GroupPiece) -> Vec<Part> {
        let files = &piece.files[piece.places.clone()];
        let mut parts = Vec::with_capacity(files.len());
        let mut start = piece.skipped;
        let mut left = piece.bytes;
        for &file in files {
            let end = self.size(file).min(start + left);
            parts.push(Part { file, range: start..end });
            left -= end - start;
            start = 0;
        }
        parts
    }

    /// The bytes of `parts`, end to end. A file that is not among `open` is closed again at once,
    /// since one piece can span thousands.
    fn read_all(
        &self,
        parts: &[Part],
        open: &[Arc<Member>],
        collection: &Collection,
    ) -> Result<Vec<u8>, Fault> {
        let read = |part: &Part| self.read(part, open, collection);
        let mut contents: Vec<Vec<u8>> = match collection.is_remote() {
            true => side_by_side(true, parts, read).into_iter().collect::<Result<_, _>>()?,
            false => parts.iter().map(read).collect::<Result<_, _>>()?,
        };
        Ok(if contents.len() == 1 { contents.swap_remove(0) } else { contents.concat() })
    }

    fn read(&self, part: &Part, open: &[Arc<Member>], from: &Collection) -> Result<Vec<u8>, Fault> {
        let member = Member::among(open, part.file);
        // An empty file is opened too, to see that it is there and empty.
        let file = self.open(&member, from)?;
        if part.range.is_empty() { Ok(Vec::new()) } else { file.read(part.range.clone()) }
    }

    fn open<'a>(&self, member: &'a Member, from: &Collection) -> Result<&'a dyn OpenFile, Fault> {
        let name = self.snapshot.catalog.files.name(member.file);
        let size = self.size(member.file);
        let file = member.opened.get_or_init(|| match (&self.set, &self.snapshot.versions) {
            (CheckedSet::Files(_), _) | (_, None) => from.open(name, size),
            // Clients keep a group and its needs under the versions that the catalog gave them.
            (_, Some(versions)) => versions.open(from, member.file, name, size),
        });
        file.as_deref().map_err(Fault::clone)
    }
}
