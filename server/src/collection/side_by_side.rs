//! Many small reads at once.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// Enough to hide a bucket's round trips.
const REMOTE_THREADS: usize = 32;
const LOCAL_THREADS: usize = 4;

/// The result of `read` for each of `items`, in their order.
pub(crate) fn side_by_side<T: Sync, R: Send + Sync>(
    is_remote: bool,
    items: &[T],
    read: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let results: Vec<OnceLock<R>> = items.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && let Some(item) = items.get(index)
        {
            results[index].get_or_init(|| read(item));
        }
    };
    let threads = if is_remote { REMOTE_THREADS } else { LOCAL_THREADS };
    thread::scope(|scope| {
        for _ in 1..threads.min(items.len()) {
            // If the system gives no more threads, the others do the work.
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}
