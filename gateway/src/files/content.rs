//! The bytes of a reply: in memory if they are few, and otherwise read as the client takes them.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use lwpir_client::FileReader;

use crate::blocking;
use crate::reply::{self, Body};
use crate::tasks::HeldTask;

const PIECE_BYTES: u64 = 256 << 10;

/// Each step blocks.
pub(super) type Pieces = Box<dyn Iterator<Item = io::Result<Vec<u8>>> + Send>;

pub(super) enum Content {
    InMemory(Bytes),
    File(Box<FileReader>),
    /// A long page that is cleaned on its way, so that its size is not known.
    Page(Pieces),
}

impl Content {
    pub fn size(&self) -> Option<u64> {
        match self {
            Self::InMemory(bytes) => Some(bytes.len() as u64),
            Self::File(reader) => Some(reader.size()),
            Self::Page(_) => None,
        }
    }

    /// All of it, or else `range`, which must lie within its [size](Self::size).
    pub fn into_body(self, range: Option<Range<u64>>, task: &Arc<HeldTask>) -> Body {
        let range = range.unwrap_or(0..self.size().unwrap_or(0));
        match self {
            Self::InMemory(bytes) => {
                reply::whole(bytes.slice(range.start as usize..range.end as usize))
            }
            Self::File(reader) => stream(Box::new(FilePieces { reader, rest: range }), task),
            Self::Page(pieces) => stream(pieces, task),
        }
    }
}

/// A piece is read only when the last has been taken, so a slow client holds no thread.
fn stream(pieces: Pieces, task: &Arc<HeldTask>) -> Body {
    let task = Arc::clone(task);
    let frames = futures_util::stream::unfold(pieces, move |mut pieces| {
        // A long download keeps its task open for the needs that come after it.
        task.note_use();
        blocking(move || {
            let piece = pieces.next()?;
            if let Err(cause) = &piece {
                tracing::warn!(%cause, "a reply was cut off");
            }
            Some((piece.map(|bytes| Frame::data(bytes.into())), pieces))
        })
    });
    StreamBody::new(frames).boxed_unsync()
}

struct FilePieces {
    reader: Box<FileReader>,
    rest: Range<u64>,
}

impl Iterator for FilePieces {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let length = PIECE_BYTES.min(self.rest.end - self.rest.start);
        let range = self.rest.start..self.rest.start + length;
        self.rest.start = range.end;
        (length > 0).then(|| read(&mut self.reader, range))
    }
}

/// It blocks.
pub(super) fn read(reader: &mut FileReader, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    reader.seek(SeekFrom::Start(range.start))?;
    reader.read_exact(&mut bytes)?;
    Ok(bytes)
}
