//! How many bytes are uploaded at once.
//!
//! Uploads share one link. On a slow one, many at once would all take minutes, and a run that was
//! stopped would have stored none. On a fast one, it takes many to fill it. So the amount follows how
//! long they take.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A new upload starts while fewer bytes than the window are under way. It starts as this.
const MIN_WINDOW: u64 = 4 << 20;
/// An upload that takes less widens the window.
const QUICK: Duration = Duration::from_secs(4);
/// One that takes more halves it.
const SLOW: Duration = Duration::from_secs(16);

/// Bytes a second on the slowest link that must work: 0.5 Mbit/s.
const MIN_LINK_RATE: f64 = 62_500.0;
/// A small upload may get only its share of the link among this many.
const SHARERS: u64 = 32;
/// On a slow link no more is under way: the least window, and a site's largest file.
const MAX_SHARED_BYTES: u64 = MIN_WINDOW + (8 << 20);

/// How long an upload of `bytes` can take on the slowest link, beside the others.
pub(super) fn time_allowed(bytes: u64) -> Duration {
    let shared_bytes = bytes.saturating_mul(SHARERS).min(MAX_SHARED_BYTES).max(bytes);
    Duration::from_secs_f64(shared_bytes as f64 / MIN_LINK_RATE)
}

#[derive(Default)]
pub(super) struct Uplink {
    load: Mutex<Load>,
    has_room: Condvar,
}

impl Uplink {
    /// Waits for room, and runs `upload`, which sends `bytes`.
    pub fn carry<T, E>(&self, bytes: u64, upload: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let waited = self.has_room.wait_while(self.load(), |load| load.is_full());
        waited.unwrap_or_else(PoisonError::into_inner).under_way += bytes;
        let started = Instant::now();
        let result = upload();
        // A quick failure says nothing good of the link.
        let time = if result.is_ok() { started.elapsed() } else { Duration::MAX };
        self.load().finish(bytes, time);
        self.has_room.notify_all();
        result
    }

    fn load(&self) -> MutexGuard<'_, Load> {
        self.load.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Load {
    window: u64,
    under_way: u64,
}

impl Default for Load {
    fn default() -> Self {
        Self { window: MIN_WINDOW, under_way: 0 }
    }
}

impl Load {
    fn is_full(&self) -> bool {
        self.under_way >= self.window
    }

    fn finish(&mut self, bytes: u64, time: Duration) {
        if time > SLOW {
            self.window = MIN_WINDOW.max(self.window / 2);
        } else if time < QUICK && self.is_full() {
            // Small files that never fill the window do not show that the link could carry more.
            self.window += bytes;
        }
        self.under_way -= bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE_BYTES: u64 = 8 << 20;
    const WRITERS: u64 = 18;

    /// Sends files in rounds that share a link, and returns how many the last had, and its time.
    fn last_round(load: &mut Load, bits_a_second: f64) -> (u64, Duration) {
        let mut last = (0, Duration::ZERO);
        for _ in 0..30 {
            let files = load.window.div_ceil(FILE_BYTES).min(WRITERS);
            load.under_way = files * FILE_BYTES;
            let time = Duration::from_secs_f64(load.under_way as f64 * 8.0 / bits_a_second);
            (0..files).for_each(|_| load.finish(FILE_BYTES, time));
            last = (files, time);
        }
        last
    }

    #[test]
    fn a_fast_link_carries_many_files_at_once_and_a_slow_one_few() {
        let mut load = Load::default();
        assert_eq!(last_round(&mut load, 1e9).0, WRITERS);
        assert!(last_round(&mut load, 20e6).1 <= SLOW);
        let (files, time) = last_round(&mut load, 0.5e6);
        assert_eq!(files, 1);
        assert!(time < time_allowed(FILE_BYTES));
    }

    #[test]
    fn small_files_do_not_widen_the_window() {
        let uplink = Uplink::default();
        (0..1000).for_each(|_| uplink.carry(100_000, || Ok::<_, ()>(())).unwrap());
        assert_eq!(uplink.load().window, MIN_WINDOW);
    }
}
