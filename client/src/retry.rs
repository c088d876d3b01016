//! How long a server can make a fetch wait, and how often try again. Nothing here knows which file
//! is wanted.

use std::time::{Duration, Instant};

use crate::{Error, Settings};

/// Each byte of progress buys a server this much more time: it must average about 1 kB a second.
const SECONDS_FOR_A_BYTE: f64 = 1e-3;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Without it, a network that fails at once would be tried in a tight loop.
const PAUSE_IN_AN_OUTAGE: Duration = Duration::from_secs(1);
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

    /// The time since the last check does not count: another limit has bounded it.
    fn excuse_wait(&mut self) {
        self.checked = Instant::now();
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
    max_outage: Duration,
    /// Until the server has answered once, silence more likely means a wrong address.
    pub has_reached_server: bool,
    /// When the server was first out of reach since the last progress.
    outage_start: Option<Instant>,
    total: u32,
    failing: Option<Failures>,
}

/// The failures since the last progress.
struct Failures {
    since: Instant,
    count: u32,
}

impl Retries {
    pub fn new(settings: &Settings) -> Self {
        Self {
            rate: MinimumRate::new(settings),
            timeout: settings.timeout,
            max_outage: settings.max_outage,
            has_reached_server: false,
            outage_start: None,
            total: 0,
            failing: None,
        }
    }

    /// Notes that `bytes` of the answer have arrived, and fails if that is too little for the time.
    pub fn note_progress(&mut self, bytes: u64) -> Result<(), Error> {
        if self.rate.check(bytes)? {
            self.failing = None;
            self.outage_start = None;
        }
        Ok(())
    }

    /// Notes a `wait` since the last progress that is not to count as slowness.
    pub fn excuse(&mut self, wait: Duration) {
        self.rate.checked += wait;
    }

    /// Whether and when to try again after a session could not be started.
    pub fn pause_after_connecting(&mut self, error: &Error) -> Pause {
        // The look-up and the socket worked before, so they fail now because the network is down.
        if self.has_reached_server && matches!(error, Error::Io { .. }) {
            return self.pause_in_an_outage();
        }
        self.pause_after(error)
    }

    /// Whether and when to try again after `error`.
    pub fn pause_after(&mut self, error: &Error) -> Pause {
        if self.has_reached_server && error.is_out_of_reach() {
            return self.pause_in_an_outage();
        }
        let Failures { since, count } =
            self.failing.get_or_insert(Failures { since: Instant::now(), count: 0 });
        let pause = FIRST_PAUSE * (1 << MAX_RETRIES_WITHOUT_PROGRESS.min(*count));
        *count += 1;
        self.total += 1;
        let has_tries_left = *count <= MAX_RETRIES_WITHOUT_PROGRESS
            && self.total <= MAX_RETRIES
            && since.elapsed() < self.timeout;
        if error.is_temporary() && has_tries_left { Pause::For(pause) } else { Pause::GiveUp }
    }

    fn pause_in_an_outage(&mut self) -> Pause {
        // The failures that led into it say nothing about the server that comes back.
        let first_failure = self.failing.take().map_or_else(Instant::now, |failed| failed.since);
        let lasted = self.outage_start.get_or_insert(first_failure).elapsed();
        self.rate.excuse_wait();
        if lasted < self.max_outage { Pause::For(PAUSE_IN_AN_OUTAGE) } else { Pause::Lost(lasted) }
    }
}

/// What to do after a failed session.
#[derive(Debug, PartialEq)]
pub(crate) enum Pause {
    For(Duration),
    GiveUp,
    /// Give up, because an outage has lasted so long.
    Lost(Duration),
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
            |seconds| rate.check_at(1 << 30, start + Duration::from_secs(seconds)).is_ok();
        assert_eq!([1, 600, 602].map(&mut goes_on), [true, true, false]);
    }

    #[test]
    fn only_progress_renews_the_retries() {
        let settings = Settings { timeout: Duration::MAX, ..Settings::default() };
        let mut retries = Retries::new(&settings);
        let mut retries_after = |bytes| {
            retries.note_progress(bytes).unwrap();
            (0..).take_while(|_| retries.pause_after(&Error::CutOff) != Pause::GiveUp).count()
        };
        assert_eq!([10, 10, 3, 11].map(&mut retries_after), [5, 0, 0, 5]);
        let first_after = |error| Retries::new(&settings).pause_after(&error);
        assert_eq!(first_after(Error::WrongFingerprint), Pause::GiveUp);
        assert_eq!(first_after(Refusal::Storage.into()), Pause::For(FIRST_PAUSE));
    }

    #[test]
    fn only_a_server_that_has_answered_is_waited_for() {
        let after_silence = |has_reached_server, max_outage| {
            let settings = Settings { max_outage, ..Settings::default() };
            let mut retries = Retries { has_reached_server, ..Retries::new(&settings) };
            (0..1000).map(|_| retries.pause_after(&Error::Unreachable(String::new()))).last()
        };
        assert_eq!(after_silence(true, Duration::MAX), Some(Pause::For(PAUSE_IN_AN_OUTAGE)));
        assert!(matches!(after_silence(true, Duration::ZERO), Some(Pause::Lost(_))));
        assert_eq!(after_silence(false, Duration::MAX), Some(Pause::GiveUp));
    }

    #[test]
    fn a_failed_look_up_is_an_outage_and_a_failed_disk_is_not() {
        let error = Error::Io { action: String::new(), cause: std::io::ErrorKind::Other.into() };
        let mut retries = Retries::new(&Settings::default());
        assert_eq!(retries.pause_after_connecting(&error), Pause::GiveUp);
        retries.has_reached_server = true;
        assert_eq!(retries.pause_after(&error), Pause::GiveUp);
        assert_eq!(retries.pause_after_connecting(&error), Pause::For(PAUSE_IN_AN_OUTAGE));
    }
}
