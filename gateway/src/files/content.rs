//! The bytes of a reply: in memory if they are few, and otherwise read as the client takes them.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;

use crate::blocking;
use crate::reply::{self, Body};
use crate::tasks::HeldTask;

pub(super) const MAX_BYTES_IN_MEMORY: usize = 2 << 20;
const PIECE_BYTES: u64 = 256 << 10;

/// Reading it blocks.
pub(super) trait Source: Read + Seek + Send {}

impl<T: Read + Seek + Send> Source for T {}

pub(super) enum Content {
    InMemory(Bytes),
    Large { source: Box<dyn Source>, size: u64 },
}

impl Content {
    /// It blocks.
    pub fn of(mut source: impl Source + 'static) -> io::Result<Self> {
        let size = source.seek(SeekFrom::End(0))?;
        if size > MAX_BYTES_IN_MEMORY as u64 {
            return Ok(Self::Large { source: Box::new(source), size });
        }
        Ok(Self::InMemory(read(&mut source, 0..size)?.into()))
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::InMemory(bytes) => bytes.len() as u64,
            Self::Large { size, .. } => *size,
        }
    }

    /// `range` must lie within its [size](Self::size).
    pub fn into_body(self, range: Range<u64>, task: &Arc<HeldTask>) -> Body {
        match self {
            Self::InMemory(bytes) => {
                reply::whole(bytes.slice(range.start as usize..range.end as usize))
            }
            Self::Large { source, .. } => {
                let rest = Rest { source, range, task: Arc::clone(task) };
                // A piece is read only when the last has been taken, so a slow client holds no thread.
                let frames = futures_util::stream::unfold(rest, |rest| blocking(|| rest.next()));
                StreamBody::new(frames).boxed_unsync()
            }
        }
    }
}

/// What is still to be sent of a large file.
struct Rest {
    source: Box<dyn Source>,
    range: Range<u64>,
    task: Arc<HeldTask>,
}

impl Rest {
    /// The next piece, and what is left after it. It blocks.
    fn next(mut self) -> Option<(io::Result<Frame<Bytes>>, Self)> {
        // A long download keeps its task open for the needs that come after it.
        self.task.note_use();
        if self.range.is_empty() {
            return None;
        }
        let end = self.range.end.min(self.range.start + PIECE_BYTES);
        let piece = read(&mut *self.source, self.range.start..end);
        self.range.start = end;
        if let Err(cause) = &piece {
            tracing::warn!(%cause, "a reply was cut off");
        }
        Some((piece.map(|bytes| Frame::data(bytes.into())), self))
    }
}

/// It blocks.
pub(super) fn read(source: &mut dyn Source, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    source.seek(SeekFrom::Start(range.start))?;
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}
