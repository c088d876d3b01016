//! Congestion control: Cubic, with two changes for long links.
//!
//! Cubic takes every lost packet for congestion, so a link that loses 1% at random keeps its window
//! at a dozen packets. Here a loss counts only if a queue has built up, or if losses are many.
//! `tests/fairness` checks that this leaves other flows their share.
//!
//! Cubic also doubles its first window until it overflows the queue. On a fast, long link that loses
//! thousands of packets at once, and quinn ends a connection whose stream has over 1,024 gaps. Here
//! the doubling pauses while there is a queue.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;

/// A higher share of lost bytes is congestion even with no queue, as at a switch with a small buffer.
const TOLERATED_LOSS: f64 = 0.02;
/// Chance may lose this much more, which matters while few packets have been sent.
const TOLERATED_BURST_BYTES: f64 = 12_000.0;
/// The share of losses is taken over about two windows, and at least this much.
const LEAST_HISTORY_BYTES: u64 = 1 << 20;
/// A longer wait is always taken for a queue. Routers that manage theirs drop from 5 ms on.
const CLEAR_QUEUE: Duration = Duration::from_millis(4);
/// On a long link, a shorter wait may come from a flow's own bursts.
const NOISE: Duration = Duration::from_millis(1);
/// The longest wait fades to a third over so many round trips. Cubic refills a queue in about as many.
const REMEMBERED_WINDOWS: f64 = 64.0;
/// A short queue must last for one or two such parts of a round trip.
const PERIODS_PER_ROUND_TRIP: u32 = 3;

pub(super) struct TolerantCubicConfig;

impl ControllerFactory for TolerantCubicConfig {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let cubic = Arc::new(CubicConfig::default()).build(now, mtu);
        Box::new(TolerantCubic { cubic, signs: Signs::default() })
    }
}

struct TolerantCubic {
    cubic: Box<dyn Controller>,
    signs: Signs,
}

/// What the link has lately shown of congestion.
#[derive(Clone, Copy, Default)]
struct Signs {
    least_round_trip: Duration,
    /// How much longer a round trip takes now, smoothed. That is a queue, or a busy machine.
    wait: Duration,
    /// The wait that every packet has had of late.
    recent: RecentLeast,
    /// The longest smoothed wait of late, in seconds. It fades, so that one hiccup does not count for ever.
    longest_wait: f64,
    has_backed_off: bool,
    delivered_bytes: f64,
    lost_bytes: f64,
}

/// The least of the values in this period of time and in the one before.
#[derive(Clone, Copy, Default)]
struct RecentLeast {
    period_start: Option<Instant>,
    current: Duration,
    previous: Duration,
}

impl RecentLeast {
    fn note(&mut self, now: Instant, value: Duration, period: Duration) {
        if self.period_start.is_none_or(|start| now > start + period) {
            *self = Self { period_start: Some(now), current: value, previous: self.current };
        }
        self.current = self.current.min(value);
    }

    fn get(self) -> Duration {
        self.current.min(self.previous)
    }
}

impl Signs {
    fn note_round_trip(
        &mut self,
        now: Instant,
        latest: Duration,
        smoothed: Duration,
        least: Duration,
    ) {
        self.least_round_trip = least;
        self.wait = smoothed.saturating_sub(least);
        self.recent.note(now, latest.saturating_sub(least), least / PERIODS_PER_ROUND_TRIP);
        self.longest_wait = self.longest_wait.max(self.wait.as_secs_f64());
    }

    fn note_delivery(&mut self, bytes: u64, window: u64) {
        self.longest_wait *= 1.0 - bytes as f64 / (REMEMBERED_WINDOWS * window as f64);
        self.delivered_bytes += bytes as f64;
        if self.delivered_bytes > LEAST_HISTORY_BYTES.max(2 * window) as f64 {
            self.delivered_bytes /= 2.0;
            self.lost_bytes /= 2.0;
        }
    }

    /// Returns whether the loss is one to slow down for.
    fn note_loss(&mut self, bytes: u64, is_persistent: bool) -> bool {
        self.lost_bytes += bytes as f64;
        let are_many =
            self.lost_bytes > TOLERATED_BURST_BYTES + TOLERATED_LOSS * self.delivered_bytes;
        // An event with no lost bytes is a router's mark of congestion.
        let is_mark = bytes == 0;
        let counts = self.has_queue() || are_many || is_persistent || is_mark;
        self.has_backed_off |= counts;
        counts
    }

    /// Were a queue missed, only the other flows would slow down when it overflows.
    fn has_queue(&self) -> bool {
        // A busy machine delays some packets, but a queue delays them all.
        self.has_long_queue() || self.recent.get() > CLEAR_QUEUE || self.has_tiny_queue()
    }

    /// Such a queue empties within each round trip, so only the smoothed wait shows it.
    fn has_tiny_queue(&self) -> bool {
        let half_full = Duration::from_secs_f64(self.longest_wait / 2.0);
        let noise = NOISE.min(self.least_round_trip / 16);
        // Until the link has been full, the waits so far say nothing of how long its queue is.
        self.has_backed_off && half_full < CLEAR_QUEUE && self.wait > half_full.max(noise)
    }

    fn allow_growth(&self) -> bool {
        self.has_backed_off || !self.has_long_queue()
    }

    fn has_long_queue(&self) -> bool {
        self.wait > CLEAR_QUEUE.max(self.least_round_trip / 4)
    }
}

impl Controller for TolerantCubic {
    fn on_ack(
        &mut self,
        now: Instant,
        sent: Instant,
        bytes: u64,
        is_app_limited: bool,
        rtt: &RttEstimator,
    ) {
        self.signs.note_round_trip(now, now.saturating_duration_since(sent), rtt.get(), rtt.min());
        self.signs.note_delivery(bytes, self.cubic.window());
        if self.signs.allow_growth() {
            self.cubic.on_ack(now, sent, bytes, is_app_limited, rtt);
        }
    }

    fn on_congestion_event(
        &mut self,
        now: Instant,
        sent: Instant,
        is_persistent: bool,
        lost_bytes: u64,
    ) {
        if self.signs.note_loss(lost_bytes, is_persistent) {
            self.cubic.on_congestion_event(now, sent, is_persistent, lost_bytes);
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window()
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self { cubic: self.cubic.clone_box(), signs: self.signs })
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: u64 = 1400;

    /// Delivers so many packets, each after a round trip of 100 ms and a wait of `millis`.
    fn deliver(signs: &mut Signs, packets: u32, millis: u64) {
        for _ in 0..packets {
            let period_start = signs.recent.period_start.unwrap_or_else(Instant::now);
            let now = period_start + Duration::from_millis(40);
            let round_trip = Duration::from_millis(100 + millis);
            signs.note_round_trip(now, round_trip, round_trip, Duration::from_millis(100));
            signs.note_delivery(PACKET, 100 * PACKET);
        }
    }

    /// Whether any loss counts, when one packet in `period` is lost and the others wait `millis`.
    fn backs_off(period: u32, millis: u64) -> bool {
        let mut signs = Signs::default();
        for _ in 0..1000 {
            deliver(&mut signs, period - 1, millis);
            signs.note_loss(PACKET, false);
        }
        signs.has_backed_off
    }

    #[test]
    fn a_loss_counts_with_a_queue_or_among_many() {
        assert!(!backs_off(100, 3));
        assert!(backs_off(100, 5));
        assert!(backs_off(25, 0));
    }

    #[test]
    fn a_short_queue_counts_once_a_long_one_is_forgotten() {
        let mut signs = Signs::default();
        deliver(&mut signs, 100, 20);
        assert!(signs.note_loss(PACKET, false));
        deliver(&mut signs, 100, 2);
        assert!(!signs.note_loss(PACKET, false));
        deliver(&mut signs, 20_000, 2);
        assert!(signs.note_loss(PACKET, false));
    }

    #[test]
    fn a_hiccup_is_no_queue() {
        let mut signs = Signs::default();
        deliver(&mut signs, 100, 0);
        deliver(&mut signs, 1, 15);
        assert!(!signs.note_loss(PACKET, false));
    }

    #[test]
    fn a_router_s_mark_and_a_long_silence_always_count() {
        assert!(Signs::default().note_loss(0, false));
        assert!(Signs::default().note_loss(PACKET, true));
    }

    #[test]
    fn a_queue_pauses_only_the_first_growth() {
        let mut signs = Signs::default();
        assert!(signs.allow_growth());
        deliver(&mut signs, 1, 30);
        assert!(!signs.allow_growth());
        assert!(signs.note_loss(PACKET, false));
        assert!(signs.allow_growth());
    }
}
