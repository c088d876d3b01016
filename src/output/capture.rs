//! Collecting what a command prints, for a program that embeds it.

use std::cell::OnceCell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::runtime::{Builder, Runtime};

thread_local! {
    static CAPTURE: OnceCell<Arc<Capture>> = const { OnceCell::new() };
}

/// What was printed on the threads of one runtime.
#[derive(Debug, Default)]
pub struct Capture {
    results: Mutex<Vec<String>>,
    notes: Mutex<Vec<String>>,
    is_abandoned: AtomicBool,
}

impl Capture {
    /// A runtime whose threads print to this.
    ///
    /// # Errors
    /// If the system refuses it.
    pub fn runtime(self: &Arc<Self>) -> io::Result<Runtime> {
        let capture = Arc::clone(self);
        let install = move || CAPTURE.with(|own| own.set(Arc::clone(&capture)).unwrap_or(()));
        Builder::new_multi_thread().enable_all().on_thread_start(install).build()
    }

    /// Takes the lines of results, and the notes and warnings.
    pub fn take(&self) -> (Vec<String>, Vec<String>) {
        (std::mem::take(&mut *self.results()), std::mem::take(&mut *self.notes()))
    }

    /// Tells work that blocks that nobody waits for it any more.
    pub fn abandon(&self) {
        self.is_abandoned.store(true, Ordering::Relaxed);
    }

    pub(super) fn current() -> Option<Arc<Self>> {
        CAPTURE.with(|own| own.get().cloned())
    }

    pub(super) fn results(&self) -> MutexGuard<'_, Vec<String>> {
        self.results.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn notes(&self) -> MutexGuard<'_, Vec<String>> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// For a long loop. The command line's process would have ended, but an embedding one goes on.
pub fn stop_if_abandoned() -> io::Result<()> {
    match Capture::current().is_some_and(|capture| capture.is_abandoned.load(Ordering::Relaxed)) {
        true => Err(io::ErrorKind::Interrupted.into()),
        false => Ok(()),
    }
}
