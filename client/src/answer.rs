//! A whole answer, which the downloads of all its wanted files share. It is not told which they are.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use lwpir_codecs::media::{self, Kind};
use lwpir_schemes::internal::{CheckedAnswer, Choice, Extracted, NeedsAsked};
use lwpir_schemes::{Catalog, ReconstructError};

use crate::choose::Prepared;
use crate::state::{ClosedSpools, KeptSet, Spool};
use crate::{Error, blocking};

/// A longer answer for groups goes to the disk once it is whole.
const MAX_BYTES_IN_MEMORY: u64 = 32 << 10;

pub(crate) struct Answer {
    pub catalog: Arc<Catalog>,
    pub wire_bytes: u64,
    choice: Choice,
    spool: Spool,
    kept: Option<KeptSet>,
    kept_common: Option<KeptSet>,
    was_kept: bool,
    downloaded_bytes: u64,
    /// No later call is to go on from its spool, which therefore goes when this is dropped.
    is_released: AtomicBool,
    checked: Mutex<Option<Arc<CheckedAnswer>>>,
    /// The spool stays until this is 0, so that a fetch that fails locally need not download again.
    unsaved_files: AtomicUsize,
}

/// A file that was decoded in memory.
pub(crate) struct Decoded {
    pub bytes: Vec<u8>,
    pub format: Option<&'static str>,
    pub is_exact: bool,
}

impl Answer {
    /// Adds to `spool`, which has all that the server sent, what `query` left to the kept groups. If
    /// any of that is damaged or gone, it gives the spool back.
    pub async fn complete(
        query: &Prepared,
        mut spool: Spool,
        wire_bytes: u64,
    ) -> Result<Result<Self, Spool>, Error> {
        let was_kept = query.quote.is_kept;
        let mut copies = Vec::new();
        if was_kept {
            spool.clear()?;
            copies.extend(query.kept.clone());
        }
        if query.choice.needs == NeedsAsked::AllButCommon {
            copies.extend(query.kept_common.clone());
        }
        let downloaded_bytes = spool.len();
        for kept in copies {
            let is_whole;
            (is_whole, spool) = blocking(move || (kept.append_to(&mut spool), spool)).await;
            if !is_whole? {
                spool.truncate(downloaded_bytes)?;
                return Ok(Err(spool));
            }
        }
        // A program that serves tasks holds hundreds of answers for minutes.
        match spool.len() > MAX_BYTES_IN_MEMORY && query.choice.groups.is_some() {
            true => spool.park().await?,
            false => spool.shrink(),
        }
        Ok(Ok(Self {
            catalog: Arc::clone(&query.catalog),
            wire_bytes,
            choice: query.choice.clone(),
            spool,
            kept: query.kept.clone(),
            kept_common: query.kept_common.clone(),
            was_kept,
            downloaded_bytes,
            is_released: AtomicBool::new(false),
            checked: Mutex::new(None),
            unsaved_files: AtomicUsize::new(0),
        }))
    }

    /// Whether it came from the kept groups, with no query.
    pub fn was_kept(&self) -> bool {
        self.was_kept
    }

    pub fn downloaded_bytes(&self) -> u64 {
        self.downloaded_bytes
    }

    /// Moves it out of memory while other answers arrive.
    pub async fn park(&mut self) -> Result<(), Error> {
        self.spool.park().await
    }

    /// Closes a parked answer's file.
    pub fn close_into(&mut self, closed: &ClosedSpools) -> Result<(), Error> {
        self.spool.close_into(closed)
    }

    /// Checks an answer for groups, and keeps it for later fetches. It blocks.
    pub fn keep(&self) -> Result<(), Error> {
        let Some(kept) = &self.kept else { return Ok(()) };
        let read_from = |at| self.spool.read_from(at);
        match &self.kept_common {
            Some(common) if self.choice.needs == NeedsAsked::AllButCommon => common.renew(),
            Some(common) => common.store(self.checked()?.common_stretch().as_slice(), read_from),
            None => {}
        }
        match self.was_kept {
            true => kept.renew(),
            false => kept.store(self.checked()?.stretches(), read_from),
        }
        // The kept copy now serves the next try. A spool left by a failed save would be resumed,
        // and a server can make just one member's save fail.
        if kept.is_current() && self.kept_common.as_ref().is_none_or(KeptSet::is_current) {
            self.release();
        }
        Ok(())
    }

    /// Leaves no spool for a later call to go on from.
    pub fn release(&self) {
        self.is_released.store(true, Ordering::Relaxed);
        // A closed spool is still read by its name, so it goes when this is dropped.
        if self.outlasts_saves() {
            self.spool.discard();
        }
    }

    /// Whether it can still be read once all its files have been saved.
    pub fn outlasts_saves(&self) -> bool {
        !self.spool.is_closed()
    }

    /// All that the `wanted` files need, or nothing if the query had no needs. It checks all of the
    /// answer if that is still to do, and blocks.
    pub fn needs_of(&self, wanted: &[u32]) -> Result<Vec<u32>, Error> {
        if self.choice.needs == NeedsAsked::None {
            return Ok(Vec::new());
        }
        let needs = self.checked()?.needs_of(wanted, |at| self.spool.read_from(at));
        needs.map_err(|error| self.explain(error, "read the answer".to_owned()))
    }

    /// A value that changes when `file` does. It blocks.
    pub fn tag(&self, file: u32) -> Result<[u8; 16], Error> {
        Ok(self.checked()?.tag(file))
    }

    /// Whether `file` may have come as a picture or signal, which is decoded whole.
    pub fn may_be_samples(&self, file: u32) -> bool {
        self.choice.response.codec().media().is_some()
            && self.catalog.files.size(file) <= media::MAX_FILE_BYTES
    }

    /// Gives a picture the format of `extension`, if that loses nothing. It blocks.
    pub fn decode(&self, file: u32, extension: Option<&str>) -> Result<Decoded, Error> {
        let mut original = Vec::new();
        let extracted = self.extract(file, &mut original, "memory")?;
        let is_picture = matches!(self.choice.response.codec().media(), Some((Kind::Image, _)));
        let converted = match extracted.samples {
            Some(samples) => Some(samples.into_file(extension)),
            None => extension
                .filter(|extension| is_picture && media::writes_image(extension))
                .and_then(|extension| media::convert_image(&original, extension)),
        };
        let format = converted.as_ref().map(|file| file.extension);
        let bytes = converted.map_or(original, |file| file.bytes);
        Ok(Decoded { bytes, format, is_exact: extracted.is_exact })
    }

    /// The bytes of `file` from `position` to the end of that piece. It blocks.
    pub fn rest_of_piece(&self, file: u32, position: u64) -> Result<Vec<u8>, Error> {
        let checked = self.checked()?;
        let range = position..checked.end_of_piece(file, position);
        let mut bytes = Vec::new();
        let extracted =
            checked.extract_range(file, range, |at| self.spool.read_from(at), &mut bytes);
        extracted.map_err(|error| self.explain(error, "read the answer".to_owned()))?;
        Ok(bytes)
    }

    /// Checks all of it if that is still to do, and then writes `file`. `place` is what to blame if
    /// that fails. It blocks.
    pub fn extract(&self, file: u32, output: impl Write, place: &str) -> Result<Extracted, Error> {
        let extracted = self.checked()?.extract(file, |at| self.spool.read_from(at), output);
        extracted.map_err(|error| self.explain(error, format!("write to {place}")))
    }

    /// Notes that `count` more files are to be saved from it.
    pub fn expect_saves(&self, count: usize) {
        self.unsaved_files.fetch_add(count, Ordering::Relaxed);
    }

    pub fn note_saved(&self) {
        self.unsaved_files.fetch_sub(1, Ordering::Relaxed);
        self.discard_if_unwanted();
    }

    pub fn discard_if_unwanted(&self) {
        if self.unsaved_files.load(Ordering::Relaxed) == 0 {
            self.spool.discard();
        }
    }

    /// Checks all of it, unless that has been done. It blocks.
    pub fn checked(&self) -> Result<Arc<CheckedAnswer>, Error> {
        let mut checked = self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(checked) = &*checked {
            return Ok(Arc::clone(checked));
        }
        let check = |answer| CheckedAnswer::new(Arc::clone(&self.catalog), &self.choice, answer);
        let result = self.spool.read_from(0).map_err(ReconstructError::Io).and_then(check);
        let result = result.map_err(|error| self.explain(error, "read the answer".to_owned()))?;
        Ok(Arc::clone(checked.insert(Arc::new(result))))
    }

    /// A damaged answer is thrown away. After a local fault it stays, for the next try.
    fn explain(&self, error: ReconstructError, action: String) -> Error {
        let local = |cause: io::Error| Error::Io { action, cause };
        match error {
            ReconstructError::Io(cause) => local(cause),
            damage => {
                self.spool.discard();
                Error::DamagedAnswer(damage)
            }
        }
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        if *self.is_released.get_mut() {
            self.spool.discard();
        }
    }
}
