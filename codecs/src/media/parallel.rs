//! Shares the parts of one large picture among the cores that no other picture is using.
//!
//! It starts threads of its own. A thread of a work-stealing pool would begin another picture while
//! it waited for a part, and so hold the memory of both.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread;

/// Each thread holds a part's memory.
const MAX_THREADS: usize = 8;

static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
/// The threads of this process that are working on parts.
static BUSY: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static ALLOWED_CORES: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// Lets pictures that are coded on this thread start helpers only while fewer than `cores` threads
/// of the process are working on pictures.
pub fn limit_cores(cores: usize) {
    ALLOWED_CORES.set(cores);
}

/// Counts as one of [`BUSY`] while it lives.
struct Working;

impl Working {
    fn start_within(limit: usize) -> Option<Self> {
        let one_more = |busy| (busy < limit).then_some(busy + 1);
        BUSY.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok().map(|_| Self)
    }
}

impl Drop for Working {
    fn drop(&mut self) {
        BUSY.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The result of `work` on each of `parts`, in their order.
#[cfg_attr(not(feature = "media"), allow(dead_code))]
pub(super) fn in_parallel<T: Send, R: Send>(
    parts: impl ExactSizeIterator<Item = T> + Send,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let threads = parts.len().min(MAX_THREADS);
    let cores = ALLOWED_CORES.get().min(*CORES);
    let parts = Mutex::new(parts.enumerate());
    let results = Mutex::new(Vec::new());
    let next = || parts.lock().unwrap_or_else(PoisonError::into_inner).next();
    let run = &|_: Option<Working>| {
        while let Some((number, part)) = next() {
            let result = work(part);
            results.lock().unwrap_or_else(PoisonError::into_inner).push((number, result));
        }
    };
    thread::scope(|scope| {
        let own = Working::start_within(usize::MAX);
        for helper in (1..threads).map_while(|_| Working::start_within(cores)) {
            // If the system has no thread to spare, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, move || run(Some(helper)));
        }
        run(own);
    });
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_unstable_by_key(|(number, _)| *number);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_one_core_means_the_calling_thread() {
        assert_eq!(in_parallel(0..100, |part| part * 2), Vec::from_iter((0..200).step_by(2)));
        limit_cores(1);
        assert_eq!(in_parallel(0..100, |_| thread::current().id()), [thread::current().id(); 100]);
    }
}
