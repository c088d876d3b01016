//! lwpir's congestion control beside other flows, as RFC 9743 asks it to be judged.

mod simulation;

use std::time::Duration;

use simulation::{Flow, Link, Queue, speeds};

fn link(megabits: f64, round_trip_ms: u64, queue: Queue) -> Link {
    Link { megabits, round_trip: Duration::from_millis(round_trip_ms), queue, loss: 0.0 }
}

fn queue(ms: u64) -> Queue {
    Queue::DropTail(Duration::from_millis(ms))
}

/// The speed of a flow that joins `rivals` of `others`, over their mean. They keep the link busy.
fn share_beside(others: &Flow, rivals: usize, link: Link, seconds: u64, seed: u64) -> f64 {
    let mut flows = vec![others.clone(); rivals];
    flows.push(Flow::lwpir().starting_at(30 * link.round_trip));
    let speeds = speeds(link, &flows, Duration::from_secs(seconds), seed);
    let total: f64 = speeds.iter().sum();
    assert!(total > 0.75 * link.megabits, "{speeds:?} on {link:?}");
    speeds[rivals] / ((total - speeds[rivals]) / rivals as f64)
}

fn assert_fair(others: &Flow, rivals: usize, link: Link, seconds: u64) {
    let shares = [0, 1, 2].map(|seed| share_beside(others, rivals, link, seconds, seed));
    let is_fair = |share| (1.0 / 3.0..=2.0).contains(share);
    assert!(shares.iter().all(is_fair), "{shares:?} times a rival's share on {link:?}");
}

#[test]
fn a_short_queue_is_shared_with_cubic() {
    assert_fair(&Flow::cubic(), 1, link(50.0, 60, queue(10)), 30);
}

#[test]
fn a_very_short_queue_is_shared_with_many_cubic_flows() {
    assert_fair(&Flow::cubic(), 6, link(50.0, 60, queue(2)), 15);
}

/// It empties within each round trip. A newcomer with Cubic takes about 1.5 times its share here, and
/// one that missed the queue would take over ten.
#[test]
fn a_queue_of_a_millisecond_is_noticed() {
    let share = share_beside(&Flow::cubic(), 10, link(200.0, 60, queue(1)), 20, 1);
    assert!(share < 2.0 * 1.5, "{share} times a rival's share");
}

#[test]
fn a_managed_queue_is_shared_with_cubic() {
    assert_fair(&Flow::cubic(), 1, link(50.0, 60, Queue::CoDel), 20);
}

#[test]
fn a_local_network_is_shared_with_cubic() {
    let queue = Queue::DropTail(Duration::from_micros(500));
    assert_fair(&Flow::cubic(), 1, link(200.0, 1, queue), 2);
}

/// A flow that joins a full queue never sees the round trip without it.
#[test]
fn a_long_queue_is_shared_with_cubic() {
    assert_fair(&Flow::cubic(), 3, link(20.0, 60, queue(120)), 30);
}

#[test]
fn two_flows_of_lwpir_share_a_short_and_a_long_queue() {
    assert_fair(&Flow::lwpir(), 1, link(20.0, 60, queue(10)), 30);
    assert_fair(&Flow::lwpir(), 1, link(20.0, 60, queue(60)), 30);
}

/// By the formula of Mathis and others, a flow that backs off at every loss gets about 1.4 Mbit/s.
#[test]
fn random_loss_leaves_half_of_a_link() {
    let link = Link { loss: 0.01, ..link(50.0, 100, queue(100)) };
    let speed = speeds(link, &[Flow::lwpir()], Duration::from_secs(20), 1)[0];
    assert!(speed > 25.0, "{speed} Mbit/s");
}

#[test]
fn a_simulation_repeats_exactly() {
    let flows = [Flow::cubic(), Flow::lwpir()];
    let run = || speeds(link(10.0, 20, queue(5)), &flows, Duration::from_secs(5), 1);
    assert_eq!(run(), run());
}
