use std::sync::{Condvar, Mutex, PoisonError};

/// Lets so many threads at a time do some work, and makes the others wait.
pub(crate) struct ThreadLimit {
    free: Mutex<usize>,
    freed: Condvar,
}

impl ThreadLimit {
    pub fn new(threads: usize) -> Self {
        Self { free: Mutex::new(threads), freed: Condvar::new() }
    }

    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        /// Frees the place even if the work panics.
        struct Release<'a>(&'a ThreadLimit);
        impl Drop for Release<'_> {
            fn drop(&mut self) {
                *self.0.free.lock().unwrap_or_else(PoisonError::into_inner) += 1;
                self.0.freed.notify_one();
            }
        }
        let free = self.free.lock().and_then(|free| self.freed.wait_while(free, |free| *free == 0));
        *free.unwrap_or_else(PoisonError::into_inner) -= 1;
        let _release = Release(self);
        work()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;

    fn stay_inside(inside: &AtomicUsize) {
        assert!(inside.fetch_add(1, Ordering::SeqCst) < 2);
        std::thread::sleep(Duration::from_millis(5));
        inside.fetch_sub(1, Ordering::SeqCst);
    }

    #[test]
    fn no_more_than_its_number_are_inside() {
        let limit = ThreadLimit::new(2);
        let inside = AtomicUsize::new(0);
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| limit.run(|| stay_inside(&inside)));
            }
        });
    }
}
