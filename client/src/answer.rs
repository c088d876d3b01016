//! A whole answer, which the downloads of all its wanted files share. It is not told which they are.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use lwpir_schemes::{Catalog, CheckedAnswer, Choice, Extracted, ReconstructError};

use crate::Error;
use crate::choose::Prepared;
use crate::state::{ClosedSpools, KeptSet, Spool};

pub(crate) struct Answer {
    pub catalog: Arc<Catalog>,
    pub wire_bytes: u64,
    choice: Choice,
    spool: Spool,
    kept: Option<KeptSet>,
    was_kept: bool,
    has_kept_copy: AtomicBool,
    checked: Mutex<Option<Arc<CheckedAnswer>>>,
    /// The spool stays until this is 0, so that a fetch that fails locally need not download again.
    unsaved_files: AtomicUsize,
}

impl Answer {
    pub fn new(query: &Prepared, spool: Spool, wire_bytes: u64) -> Self {
        Self {
            catalog: Arc::clone(&query.catalog),
            wire_bytes,
            choice: query.choice.clone(),
            spool,
            kept: query.kept.clone(),
            was_kept: query.quote.is_kept,
            has_kept_copy: AtomicBool::new(false),
            checked: Mutex::new(None),
            unsaved_files: AtomicUsize::new(0),
        }
    }

    /// Whether it came from the kept groups, with no query.
    pub fn was_kept(&self) -> bool {
        self.was_kept
    }

    pub fn downloaded_bytes(&self) -> u64 {
        if self.was_kept { 0 } else { self.spool.len() }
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
        match &self.kept {
            Some(kept) if self.was_kept => kept.renew(),
            Some(kept) => kept.store(self.checked()?.stretches(), |at| self.spool.read_from(at)),
            None => return Ok(()),
        }
        // The kept copy now serves the next try. A spool left by a failed save would be resumed,
        // and a server can make just one member's save fail.
        if self.kept.as_ref().is_some_and(KeptSet::is_current) {
            self.has_kept_copy.store(true, Ordering::Relaxed);
            // A closed spool is still read by its name, so it goes when this is dropped.
            if self.spool.is_open() {
                self.spool.discard();
            }
        }
        Ok(())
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

    fn checked(&self) -> Result<Arc<CheckedAnswer>, Error> {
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
        if *self.has_kept_copy.get_mut() {
            self.spool.discard();
        }
    }
}
