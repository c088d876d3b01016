//! How long a server can make a fetch wait, and how often try again. Nothing here knows which file
//! is wanted.

use std::time::{Duration, Instant};

use crate::{Error, Settings};

/// Each byte of progress buys a server this much more time: it must average about 1 kB a second.
const SECONDS_FOR_A_BYTE: f64 = 1e-3;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_RETRIES_WITHOUT_PROGRESS: u32 = 5;
const MAX_RETRIES: u32 = 100;

/// Gives up on a server that stays alive but sends almost nothing.
pub(crate) struct MinimumRate {
    /// How much longer the server may take, as of `checked`. It is never above `max_wait`.
    time_left: Duration,
    checked: Instant,
    max_wait: Duration,
    /// The most that has arrived of any one reply. A restart is no progress.
    furthest: u64,
}

impl MinimumRate {
    pub fn new(settings: &Settings) -> Self {
        let max_wait = settings.max_wait;
        Self { time_left: max_wait, checked: Instant::now(), max_wait, furthest: 0 }
    }

    /// Notes that `bytes` of a reply have arrived, and returns whether that is more than before.
    /// It fails if that is too little for the time.
    pub fn check(&mut self, bytes: u64) -> Result<bool, Error> {
        self.check_at(bytes, Instant::now())
    }

    fn check_at(&mut self, bytes: u64, now: Instant) -> Result<bool, Error> {
        let progress = bytes.saturating_sub(self.furthest);
        self.furthest += progress;
        let earned = Duration::from_secs_f64(progress as f64 * SECONDS_FOR_A_BYTE);
        let spent = now - std::mem::replace(&mut self.checked, now);
        let left = self.time_left.saturating_add(earned).checked_sub(spent);
        self.time_left = left.ok_or(Error::TooSlow(self.max_wait))?.min(self.max_wait);
        Ok(progress > 0)
    }
}

/// Decides whether a failed session gets another try.
pub(crate) struct Retries {
    rate: MinimumRate,
    timeout: Duration,
    total: u32,
    /// When the first failure since the last progress came, and how many have come.
    failing: Option<(Instant, u32)>,
}

impl Retries {
    pub fn new(settings: &Settings) -> Self {
        Self {
            rate: MinimumRate::new(settings),
            timeout: settings.timeout,
            total: 0,
            failing: None,
        }
    }

    /// Notes that `bytes` of the answer have arrived, and fails if that is too little for the time.
    pub fn note_progress(&mut self, bytes: u64) -> Result<(), Error> {
        if self.rate.check(bytes)? {
            self.failing = None;
        }
        Ok(())
    }

    /// How long to pause before trying again after `error`, or `None` to give up.
    pub fn pause_after(&mut self, error: &Error) -> Option<Duration> {
        let (since, count) = self.failing.get_or_insert((Instant::now(), 0));
        let pause = FIRST_PAUSE * (1 << *count);
        *count += 1;
        self.total += 1;
        let has_tries_left = *count <= MAX_RETRIES_WITHOUT_PROGRESS
            && self.total <= MAX_RETRIES
            && since.elapsed() < self.timeout;
        (error.is_temporary() && has_tries_left).then_some(pause)
    }
}

#[cfg(test)]
mod tests {
    use lwpir_protocol::Refusal;

    use super::*;

    #[test]
    fn a_fast_start_buys_no_long_stall() {
        let mut rate = MinimumRate::new(&Settings::default());
        let start = rate.checked;
        let mut goes_on =
            |bytes, seconds| rate.check_at(bytes, start + Duration::from_secs(seconds)).is_ok();
        assert!(goes_on(1 << 30, 1) && goes_on(1 << 30, 600) && !goes_on(1 << 30, 602));
    }

    #[test]
    fn only_progress_renews_the_retries() {
        let settings = Settings { timeout: Duration::MAX, ..Settings::default() };
        let mut retries = Retries::new(&settings);
        let mut retries_after = |bytes| {
            retries.note_progress(bytes).unwrap();
            std::iter::from_fn(|| retries.pause_after(&Error::CutOff)).count()
        };
        assert_eq!([10, 10, 3, 11].map(&mut retries_after), [5, 0, 0, 5]);
        assert_eq!(Retries::new(&settings).pause_after(&Error::WrongFingerprint), None);
        assert!(Retries::new(&settings).pause_after(&Refusal::Storage.into()).is_some());
    }
}
