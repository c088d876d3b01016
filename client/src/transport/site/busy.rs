//! Waiting for a host that asks to be tried later.
//!
//! Only the request that was turned away is repeated. A new session would ask for the index first,
//! and so spend what a rate limit allows before it came to its group. The pauses follow from the
//! host's replies and from chance, so they are alike for all members of a set.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use hyper::HeaderMap;
use hyper::header::{DATE, RETRY_AFTER};

use super::reply::header;
use crate::Settings;

/// Each pause is longer than this by up to a half, so that queries do not come back all at once.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(3);

/// When the host last served any session of this client.
#[derive(Default)]
pub(super) struct LastServed(Mutex<Option<Instant>>);

impl LastServed {
    pub fn note(&self) {
        *self.0.lock().expect("no code panics under this lock") = Some(Instant::now());
    }

    pub fn time(&self) -> Option<Instant> {
        *self.0.lock().expect("no code panics under this lock")
    }
}

/// The pauses before the repeats of one request.
pub(super) struct Backoff {
    first_refusal: Option<Instant>,
    next_pause: Duration,
    max_outage: Duration,
    max_wait: Duration,
}

/// A reply that turned a request away.
pub(super) struct Refused {
    pub at: Instant,
    pub retry_after: Option<Duration>,
    pub last_served: Option<Instant>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Decision {
    Wait(Duration),
    OutOfTime,
    /// The host asks for this wait, which is longer than the time that is left.
    AsksTooMuch(Duration),
}

impl Backoff {
    pub fn new(settings: &Settings) -> Self {
        Self {
            first_refusal: None,
            next_pause: FIRST_PAUSE,
            max_outage: settings.max_outage,
            max_wait: settings.max_wait.max(settings.max_outage),
        }
    }

    /// `chance` is a random number from 0 to 1.
    pub fn after(&mut self, refused: Refused, chance: f64) -> Decision {
        let first = *self.first_refusal.get_or_insert(refused.at);
        // A host that serves the client's other queries is not out: this one only waits its turn.
        let outage_start = refused.last_served.map_or(first, |served| served.max(first));
        let left = Duration::min(
            self.max_outage.saturating_sub(refused.at - outage_start),
            self.max_wait.saturating_sub(refused.at - first),
        );
        let asked = refused.retry_after.unwrap_or_default();
        if asked > left {
            return Decision::AsksTooMuch(asked);
        } else if left.is_zero() {
            return Decision::OutOfTime;
        }
        let pause = self.next_pause;
        self.next_pause = MAX_PAUSE.min(2 * pause);
        Decision::Wait(asked.max(pause).saturating_add(pause.mul_f64(chance / 2.0)).min(left))
    }
}

/// The wait that a reply asks for, in seconds or by a date.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = header(headers, RETRY_AFTER)?;
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    // Our own clock is not used, because its error would tell this client from others.
    let now = httpdate::parse_http_date(header(headers, DATE)?).ok()?;
    httpdate::parse_http_date(value).ok()?.duration_since(now).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For how long a request is repeated, if the host serves another until `others_until`.
    fn patience(settings: &Settings, others_until: Duration) -> Duration {
        let start = Instant::now();
        let mut backoff = Backoff::new(settings);
        let mut waited = Duration::ZERO;
        loop {
            let last_served = Some(start + waited.min(others_until));
            match backoff.after(Refused { at: start + waited, retry_after: None, last_served }, 0.5)
            {
                Decision::Wait(pause) => waited += pause,
                _ => return waited,
            }
        }
    }

    #[test]
    fn an_outage_starts_when_no_query_is_served_and_every_wait_ends() {
        let settings = Settings::default();
        let minute = Duration::from_secs(60);
        assert_eq!(patience(&settings, Duration::ZERO), settings.max_outage);
        assert_eq!(patience(&settings, minute), minute + settings.max_outage);
        assert_eq!(patience(&settings, Duration::MAX), settings.max_wait);
        let patient = Settings { max_outage: 60 * minute, ..settings };
        assert_eq!(patience(&patient, Duration::ZERO), 60 * minute);
    }

    #[test]
    fn a_date_counts_only_against_the_host_s_own_clock() {
        let mut headers = HeaderMap::new();
        headers.insert(RETRY_AFTER, "Fri, 31 Dec 1999 23:59:59 GMT".parse().unwrap());
        assert_eq!(retry_after(&headers), None);
        headers.insert(DATE, "Fri, 31 Dec 1999 23:57:59 GMT".parse().unwrap());
        assert_eq!(retry_after(&headers), Some(Duration::from_secs(120)));
    }
}
