//! Reconstruct and write: all that happens after the connection has closed.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use lwpir_codecs::media::{self, Kind};
use lwpir_schemes::{ReconstructError, reconstruct};

use crate::quote::Drawn;
use crate::state::Spool;
use crate::{Destination, Error, Quote, blocking};

const WRITE_BUFFER_BYTES: usize = 256 << 10;

/// A whole answer, not yet checked or decoded.
pub struct Download {
    drawn: Drawn,
    spool: Spool,
    wire_bytes: u64,
}

/// What was written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Written {
    /// For a picture or signal that was encoded anew, the usual extension of its format.
    pub format: Option<&'static str>,
}

impl Written {
    /// Whether the file has the format that `extension` names, as far as the client chose one.
    pub fn suits(&self, extension: &str) -> bool {
        const SAME_FORMAT: [&[&str]; 2] = [&["tif", "tiff"], &["pnm", "pbm", "pgm", "ppm", "pam"]];
        self.format.is_none_or(|format| {
            let has_both = |names: &&[&str]| names.contains(&format) && names.contains(&extension);
            format == extension || SAME_FORMAT.iter().any(has_both)
        })
    }
}

impl Download {
    pub(crate) fn new(drawn: Drawn, spool: Spool, wire_bytes: u64) -> Self {
        Self { drawn, spool, wire_bytes }
    }

    /// Moves the answer out of memory, for a download that must wait.
    pub(crate) async fn parked(mut self) -> Result<Self, Error> {
        self.spool.park().await.map(|()| self)
    }

    /// What the query cost and revealed.
    pub fn quote(&self) -> &Quote {
        &self.drawn.quote
    }

    /// The whole answer, with its framing and digest, and with any part from an earlier try.
    pub fn answer_bytes(&self) -> u64 {
        self.spool.len()
    }

    /// All UDP payload that this download received.
    pub fn wire_bytes(&self) -> u64 {
        self.wire_bytes
    }

    /// Checks the whole answer, and puts the wanted file at `destination`, whole or not at all.
    pub async fn save(mut self, destination: &Destination) -> Result<Written, Error> {
        // The staged file belongs to this future, so that cancelling it leaves nothing behind.
        let staged = destination.stage()?;
        let mut file = staged.handle()?;
        let (extension, place) = (destination.extension(), destination.staging_place());
        let (download, written) = blocking(move || {
            let written = self.write_file(&mut file, extension.as_deref(), &place);
            (self, written)
        })
        .await;
        let written = written?;
        blocking(|| staged.commit()).await?;
        download.spool.discard();
        Ok(written)
    }

    /// Checks the whole answer, and returns the wanted file. A picture comes as a PNG, unless it
    /// was sent exactly. It blocks.
    pub fn into_bytes(mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.decode(&mut bytes, None).map_err(|error| self.explain(error, "memory"))?;
        self.spool.discard();
        Ok(bytes)
    }

    fn write_file(
        &mut self,
        file: &mut File,
        extension: Option<&str>,
        place: &str,
    ) -> Result<Written, Error> {
        let mut output = BufWriter::with_capacity(WRITE_BUFFER_BYTES, file);
        let mut write = || {
            let written = self.decode(&mut output, extension)?;
            output.rewind().map_err(ReconstructError::Io)?;
            Ok(written)
        };
        write().map_err(|error| self.explain(error, place))
    }

    fn decode(
        &mut self,
        output: &mut impl Write,
        extension: Option<&str>,
    ) -> Result<Written, ReconstructError> {
        let Drawn { catalog, choice, .. } = &self.drawn;
        let answer = self.spool.read().map_err(ReconstructError::Io)?;
        let kind = choice.response.codec().media().map(|(kind, _)| kind);
        if kind.is_none() || catalog.files.size(choice.wanted) > media::MAX_FILE_BYTES {
            reconstruct(choice, &catalog.files, answer, output)?;
            return Ok(Written { format: None });
        }
        let mut original = Vec::new();
        let file = match reconstruct(choice, &catalog.files, answer, &mut original)? {
            Some(samples) => Some(samples.into_file(extension)),
            None => extension
                .filter(|extension| kind == Some(Kind::Image) && media::writes_image(extension))
                .and_then(|extension| media::convert_image(&original, extension)),
        };
        let bytes = file.as_ref().map_or(&original, |file| &file.bytes);
        output.write_all(bytes).map_err(ReconstructError::Io)?;
        Ok(Written { format: file.map(|file| file.extension) })
    }

    /// A damaged answer is thrown away. After a local fault it is kept, for the next try.
    fn explain(&self, error: ReconstructError, place: &str) -> Error {
        let local = |cause: io::Error| Error::Io { action: format!("write to {place}"), cause };
        match error {
            ReconstructError::Io(cause) => local(cause),
            damage => {
                self.spool.discard();
                Error::DamagedAnswer(damage)
            }
        }
    }
}
