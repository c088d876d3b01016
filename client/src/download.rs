//! Reconstruct and write: all that happens after the connection has closed.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use lwpir_schemes::DrawError;
use lwpir_schemes::internal::names::is_folder;

use crate::answer::{Answer, Decoded};
use crate::choose::Prepared;
use crate::file_format::{self, SIGNATURE_BYTES};
use crate::unsupported::Unsupported;
use crate::{Destination, Error, Quote, Task, blocking};

const WRITE_BUFFER_BYTES: usize = 256 << 10;

/// A wanted file or folder whose whole answer has arrived, and which is not yet decoded.
pub struct Download {
    answer: Arc<Answer>,
    name: String,
    wanted: Result<Vec<u32>, DrawError>,
    quote: Quote,
    /// It is false once the needs have downloads of their own.
    lists_needs: bool,
}

/// What was written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Written {
    /// For a picture or signal that was encoded anew, the usual extension of its format.
    pub format: Option<&'static str>,
    /// The usual extension of the file's format, if the path has an extension that differs from
    /// the server's and names another format. See [`Destination::conflicting_format`].
    pub conflicting_format: Option<&'static str>,
    /// The server sent the file without any loss, whatever the fetch allowed.
    pub is_exact: bool,
    /// Where it went. A picture that could not be converted keeps its own extension, so this may
    /// differ from the destination that was given.
    pub destination: Destination,
}

impl Written {
    /// Whether the file has the format that `extension` names, as far as the client chose one.
    pub fn suits(&self, extension: &str) -> bool {
        self.format.is_none_or(|format| {
            let usual = file_format::named_by(format);
            format == extension || (usual.is_some() && usual == file_format::named_by(extension))
        })
    }
}

impl Download {
    pub(crate) fn new(answer: &Arc<Answer>, name: &str, query: Prepared) -> Self {
        answer.expect_saves(query.wanted.as_ref().map_or(0, Vec::len));
        let Prepared { wanted, quote, .. } = query;
        Self { answer: Arc::clone(answer), name: name.to_owned(), wanted, quote, lists_needs: true }
    }

    /// The name of its file or folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the query cost and revealed.
    pub fn quote(&self) -> &Quote {
        &self.quote
    }

    /// The whole answer, with its framing and digest, and with any part from an earlier try. It is
    /// 0 if a kept group served.
    pub fn answer_bytes(&self) -> u64 {
        self.answer.downloaded_bytes()
    }

    /// All UDP or TCP payload that this download received. It is 0 if another one paid for the answer.
    pub fn wire_bytes(&self) -> u64 {
        if self.quote.is_shared { 0 } else { self.answer.wire_bytes }
    }

    /// The sorted names of all that the wanted file needs, if it was fetched
    /// [with needs](crate::Fetch::with_needs). It then checks the whole answer, and blocks.
    ///
    /// # Errors
    ///
    /// If the answer is damaged, or the server no longer has the file.
    pub fn needs(&self) -> Result<Vec<String>, Error> {
        let needed = self.needed()?.into_iter();
        Ok(needed.map(|file| self.answer.catalog.files.name(file).to_owned()).collect())
    }

    /// One download for each file of a folder, under its whole name. A file gives just itself. Then
    /// comes one for each of its [needs](Self::needs), in which case it blocks.
    ///
    /// # Errors
    ///
    /// As [`Self::needs`].
    pub fn into_files(mut self) -> Result<Vec<Self>, Error> {
        let needed = self.needed()?;
        self.answer.expect_saves(needed.len());
        self.lists_needs = false;
        let is_folder = is_folder(&self.name);
        let own = if is_folder { self.wanted.clone()? } else { Vec::new() };
        let mut files = Vec::from_iter(own.into_iter().chain(needed).map(|file| self.share(file)));
        // The first file counts the answer's bytes, and the others share them.
        match files.first_mut() {
            Some(first) if is_folder => first.quote.is_shared = self.quote.is_shared,
            _ => files.insert(0, self),
        }
        Ok(files)
    }

    /// Checks the whole answer, and opens the wanted file and its [needs](Self::needs) for reading.
    /// It blocks.
    ///
    /// # Errors
    ///
    /// As [`Self::needs`].
    pub fn open(&self) -> Result<Task, Error> {
        // First, so that what is left on disk does not depend on whether the wanted file is there.
        self.answer.release();
        self.answer.checked()?;
        let files = [self.wanted.clone()?, self.needed()?].concat();
        Ok(Task::new(Arc::clone(&self.answer), self.name.clone(), self.quote.clone(), files))
    }

    fn needed(&self) -> Result<Vec<u32>, Error> {
        let wanted = self.wanted.as_ref().map_err(DrawError::clone)?;
        if self.lists_needs { self.answer.needs_of(wanted) } else { Ok(Vec::new()) }
    }

    /// A download of another `file` of the same answer.
    fn share(&self, file: u32) -> Self {
        Self {
            answer: Arc::clone(&self.answer),
            name: self.answer.catalog.files.name(file).to_owned(),
            wanted: Ok(vec![file]),
            quote: Quote { is_shared: true, ..self.quote.clone() },
            lists_needs: false,
        }
    }

    /// Checks the whole answer, and puts the wanted file at `destination`, whole or not at all.
    ///
    /// # Errors
    ///
    /// If the answer is damaged, the server no longer has the file, or it cannot be written. A
    /// folder must first be taken [apart](Self::into_files).
    pub async fn save(self, destination: &Destination) -> Result<Written, Error> {
        let file = self.file()?;
        let download = Arc::new(self);
        let mut destination = destination.clone();
        let mut decoded = None;
        if download.answer.may_be_samples(file) {
            let download = Arc::clone(&download);
            let extension = destination.extension();
            decoded =
                Some(blocking(move || download.answer.decode(file, extension.as_deref())).await?);
        }
        let format = decoded.as_ref().and_then(|decoded| decoded.format);
        if format.is_none() {
            destination = destination.for_original()?;
        }

        // The staged file belongs to this future, so that cancelling it leaves nothing behind.
        let staged = destination.stage()?;
        let output = staged.handle()?;
        let place = destination.staging_place();
        let writer = Arc::clone(&download);
        let is_exact = blocking(move || writer.write(file, decoded, output, &place)).await?;
        let conflicting_format = download.conflicting_format(&staged.handle()?, &destination);
        blocking(|| staged.commit()).await?;
        download.answer.note_saved();
        Ok(Written { format, conflicting_format, is_exact, destination })
    }

    /// Checks the whole answer, and returns the wanted file. A picture comes as a PNG, unless it
    /// was sent exactly. It blocks.
    ///
    /// # Errors
    ///
    /// As [`Self::save`].
    pub fn into_bytes(self) -> Result<Vec<u8>, Error> {
        let decoded = self.answer.decode(self.file()?, None)?;
        self.answer.note_saved();
        Ok(decoded.bytes)
    }

    fn file(&self) -> Result<u32, Error> {
        let wanted = self.wanted.as_ref().map_err(DrawError::clone)?;
        match is_folder(&self.name) {
            true => Err(Unsupported::FolderAsFile(self.name.clone()).into()),
            false => Ok(wanted[0]),
        }
    }

    fn conflicting_format(
        &self,
        written: &File,
        destination: &Destination,
    ) -> Option<&'static str> {
        // If the server has misnamed the file, the user has made no mistake.
        if destination.extension() == file_format::extension_of(Path::new(&self.name)) {
            return None;
        }
        let mut start = [0; SIGNATURE_BYTES];
        let length = written.read_at(&mut start, 0).ok()?;
        destination.conflicting_format(&start[..length])
    }

    /// Writes `decoded`, or else the file piece by piece. Returns whether it came exactly.
    fn write(
        &self,
        file: u32,
        decoded: Option<Decoded>,
        output: File,
        place: &str,
    ) -> Result<bool, Error> {
        let failed = |cause: io::Error| Error::Io { action: format!("write to {place}"), cause };
        let mut output = BufWriter::with_capacity(WRITE_BUFFER_BYTES, output);
        let is_exact = match decoded {
            Some(decoded) => {
                output.write_all(&decoded.bytes).map(|()| decoded.is_exact).map_err(failed)?
            }
            None => self.answer.extract(file, &mut output, place)?.is_exact,
        };
        output.rewind().map_err(failed)?;
        Ok(is_exact)
    }
}

impl fmt::Debug for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Download");
        fields.field("name", &self.name).field("quote", &self.quote).finish_non_exhaustive()
    }
}
