//! Congestion control: Cubic, with two changes for long links.
//!
//! Cubic takes every lost packet for congestion, so a link that loses 1% at random keeps its window
//! at a dozen packets. Here a loss counts only if a queue has built up, or if losses are many.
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
/// A shorter delay may come from the two ends' own scheduling.
const LEAST_QUEUE: Duration = Duration::from_millis(4);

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
    has_queue: bool,
    has_backed_off: bool,
    delivered_bytes: f64,
    lost_bytes: f64,
}

impl Signs {
    fn note_delivery(&mut self, bytes: u64, window: u64, (rtt, least_rtt): (Duration, Duration)) {
        self.has_queue = rtt > least_rtt + LEAST_QUEUE.max(least_rtt / 4);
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
        let counts = self.has_queue || are_many || is_persistent || bytes == 0;
        self.has_backed_off |= counts;
        counts
    }

    fn allow_growth(&self) -> bool {
        self.has_backed_off || !self.has_queue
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
        self.signs.note_delivery(bytes, self.cubic.window(), (rtt.get(), rtt.min()));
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

    /// Whether any loss counts, when one packet in `period` is lost and a round trip of 100 ms at
    /// least takes `millis`.
    fn backs_off(period: u32, millis: u64) -> bool {
        let (mut signs, rtts) = (Signs::default(), [millis, 100].map(Duration::from_millis).into());
        for packet in 1..100_000 {
            match packet % period {
                0 => drop(signs.note_loss(PACKET, false)),
                _ => signs.note_delivery(PACKET, 1 << 20, rtts),
            }
        }
        signs.has_backed_off
    }

    #[test]
    fn a_loss_counts_with_a_queue_or_among_many() {
        assert!(!backs_off(100, 110));
        assert!(backs_off(100, 130) && backs_off(25, 100));
    }

    #[test]
    fn a_router_s_mark_and_a_long_silence_always_count() {
        assert!(Signs::default().note_loss(0, false) && Signs::default().note_loss(PACKET, true));
    }

    #[test]
    fn a_queue_pauses_only_the_first_growth() {
        let mut signs = Signs::default();
        assert!(signs.allow_growth());
        signs.note_delivery(PACKET, 1 << 20, [130, 100].map(Duration::from_millis).into());
        assert!(!signs.allow_growth());
        assert!(signs.note_loss(PACKET, false) && signs.allow_growth());
    }
}
