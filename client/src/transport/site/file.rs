//! One file of a site as it arrives, however its host treats ranges.

use std::ops::Range;

use bytes::{Buf, Bytes};

use super::SiteError;
use super::host::{Host, Part};
use super::reply::{EndOf, HttpReply, Label};
use crate::Error;
use crate::retry::MinimumRate;

pub(super) struct IncomingFile<'a, 'b> {
    host: &'a mut Host<'b>,
    path: &'a str,
    reply: HttpReply,
    /// The offset from which `reply` was asked for.
    asked_from: u64,
    /// How much of the file the caller has.
    position: u64,
    /// Where the caller stops, unless that is the end of the file.
    end: Option<u64>,
}

impl<'a, 'b> IncomingFile<'a, 'b> {
    /// Asks for the file at `path` in the site, from `offset` on.
    pub async fn open(host: &'a mut Host<'b>, path: &'a str, offset: u64) -> Result<Self, Error> {
        Self::open_part(host, path, Part { start: offset, end: None }).await
    }

    async fn open_part(host: &'a mut Host<'b>, path: &'a str, part: Part) -> Result<Self, Error> {
        let reply = host.get(path, part).await?;
        Ok(Self { host, path, reply, asked_from: part.start, position: part.start, end: part.end })
    }

    /// Gets `range` of the file at `path`, or as much of it as the host has.
    pub async fn read_range(
        host: &'a mut Host<'b>,
        path: &'a str,
        range: Range<u64>,
    ) -> Result<(Self, Vec<u8>), Error> {
        let part = Part { start: range.start, end: Some(range.end) };
        let mut file = Self::open_part(host, path, part).await?;
        let mut content = Vec::new();
        let mut rate = MinimumRate::new(file.host.settings());
        while file.position < range.end
            && let Some(data) = file.next().await?
        {
            content.extend_from_slice(&data);
            rate.check(file.reply.position)?;
        }
        // A host that ignores ranges goes on to the end of the file, which need not be read.
        if file.position > range.end || file.reply.next().await?.is_some() {
            file.host.hang_up().await;
        }
        content.truncate((range.end - range.start) as usize);
        Ok((file, content))
    }

    /// The next bytes, or `None` after the last. There are none while the host sends earlier ones.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        loop {
            let repeated = self.position - self.reply.position;
            if let Some(mut data) = self.reply.next().await? {
                data.advance(repeated.min(data.len() as u64) as usize);
                self.position += data.len() as u64;
                return Ok(Some(data));
            }
            // A range that brought nothing new would be asked for without end.
            if self.reply.end != EndOf::Range || self.position == self.asked_from {
                return Ok(None);
            }
            self.reply =
                self.host.get(self.path, Part { start: self.position, end: self.end }).await?;
            self.asked_from = self.position;
        }
    }

    /// All of a file that was opened at its start, or `None` if it is longer than `limit`.
    pub async fn read_to_end(&mut self, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let mut content = Vec::new();
        let mut rate = MinimumRate::new(self.host.settings());
        while let Some(data) = self.next().await? {
            if self.position > limit {
                return Ok(None);
            }
            content.extend_from_slice(&data);
            rate.check(self.position)?;
        }
        Ok(Some(content))
    }

    pub fn host(&mut self) -> &mut Host<'b> {
        self.host
    }

    /// For a file that turned out wrong: the cause, if the host said that it sent something else.
    pub fn require_plain(&self) -> Result<(), Error> {
        match self.reply.label {
            Label::Plain => Ok(()),
            Label::Compressed => Err(SiteError::Compressed(self.path.to_owned()).into()),
            Label::WebPage => Err(SiteError::WebPage(self.path.to_owned()).into()),
        }
    }

    /// Whether the host's file may go on after the last bytes that came.
    pub fn may_be_cut(&self) -> bool {
        self.reply.end != EndOf::File
    }

    /// Why the bytes that came are not the file of this `length` that was expected.
    pub fn fault(&self, length: u64) -> Error {
        match self.require_plain() {
            Err(error) => error,
            Ok(()) if self.position < length && self.may_be_cut() => Error::CutOff,
            Ok(()) => SiteError::DamagedFile(self.path.to_owned()).into(),
        }
    }
}
