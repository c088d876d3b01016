//! Collecting what a command prints, for a program that embeds it.

use std::cell::OnceCell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indicatif::{ProgressBar, WeakProgressBar};
use tokio::runtime::{Builder, Runtime};

use super::{Bytes, Unit};

thread_local! {
    static CAPTURE: OnceCell<Arc<Capture>> = const { OnceCell::new() };
}

/// What was printed on the threads of one runtime.
#[derive(Default)]
pub struct Capture {
    results: Mutex<Vec<String>>,
    notes: Mutex<Vec<String>>,
    bar: Mutex<Option<WatchedBar>>,
    is_abandoned: AtomicBool,
}

struct WatchedBar {
    /// It is weak, so that the bar still ends when its command drops it.
    bar: WeakProgressBar,
    unit: Unit,
}

/// How far a command has come.
#[derive(Debug)]
pub struct Progress {
    /// What it is doing, such as `fetching`.
    pub activity: String,
    /// How much of `total` is done.
    pub done: u64,
    /// It is 0 while unknown.
    pub total: u64,
    /// Those two for people, such as `1.0 MiB of 8.0 MiB`.
    pub amount: String,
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

    /// Takes the lines of results.
    pub fn take_results(&self) -> Vec<String> {
        std::mem::take(&mut *self.results())
    }

    /// Takes the notes and warnings.
    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut *self.notes())
    }

    /// What the command's progress bar says, while it has one.
    pub fn progress(&self) -> Option<Progress> {
        let watched = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        let WatchedBar { bar, unit } = watched.as_ref()?;
        let bar = bar.upgrade()?;
        let done = bar.position();
        let total = bar.length().unwrap_or(0);
        let amount = match unit {
            Unit::Steps => format!("{done} of {total}"),
            Unit::Bytes => format!("{} of {}", Bytes(done), Bytes(total)),
        };
        Some(Progress { activity: bar.message(), done, total, amount })
    }

    pub(super) fn watch(&self, bar: &ProgressBar, unit: Unit) {
        let watched = WatchedBar { bar: bar.downgrade(), unit };
        *self.bar.lock().unwrap_or_else(PoisonError::into_inner) = Some(watched);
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
