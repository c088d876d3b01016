//! What share of a link a download takes beside other flows.

use std::sync::Arc;
use std::time::Duration;

use quinn::congestion::CubicConfig;
use tokio::runtime::Runtime;

use crate::bare::{self, Sender};
use crate::simulation::{self, Flow, Link, Queue};
use crate::{MIB, header, link, median, row};

const LENGTH: Duration = Duration::from_secs(30);
const SEEDS: u64 = 3;

fn queue(millis: f64) -> Queue {
    Queue::DropTail(Duration::from_secs_f64(millis / 1000.0))
}

fn path(megabits: f64, round_trip_ms: u64, queue: Queue) -> Link {
    Link { megabits, round_trip: Duration::from_millis(round_trip_ms), queue, loss: 0.0 }
}

fn describe(link: Link) -> String {
    let queue = match link.queue {
        Queue::DropTail(longest) => format!("{longest:?}"),
        Queue::CoDel => "CoDel".to_owned(),
    };
    format!("{} Mbit/s, {:?}, queue {queue}", link.megabits, link.round_trip)
}

pub fn beside_other_flows() {
    simulated_shares();
    println!();
    simulated_random_loss();
    println!();
    through_the_relay();
}

/// One flow's speed over the mean of the rivals that it joins, and the share of the link in use.
fn shares(link: Link, newcomer: &Flow, rival: &Flow, rivals: usize) -> (f64, f64) {
    let mut flows = vec![rival.clone(); rivals];
    flows.push(newcomer.clone().starting_at(30 * link.round_trip));
    let mut shares = Vec::new();
    let mut uses = Vec::new();
    for seed in 0..SEEDS {
        let speeds = simulation::speeds(link, &flows, LENGTH, seed);
        let theirs: f64 = speeds[..rivals].iter().sum();
        shares.push(speeds[rivals] * rivals as f64 / theirs);
        uses.push((theirs + speeds[rivals]) / link.megabits);
    }
    (median(shares), median(uses))
}

fn simulated_shares() {
    header(&["link", "rivals", "Cubic alone uses", "Cubic", "lwpir", "lwpir beside lwpir"]);
    for (link, rivals) in [
        (path(50.0, 60, queue(1.0)), 6),
        (path(50.0, 60, queue(2.0)), 1),
        (path(50.0, 60, queue(2.0)), 6),
        (path(50.0, 60, queue(10.0)), 1),
        (path(50.0, 60, queue(10.0)), 6),
        (path(50.0, 60, queue(60.0)), 1),
        (path(50.0, 60, queue(240.0)), 1),
        (path(50.0, 60, Queue::CoDel), 1),
        (path(200.0, 60, queue(1.0)), 10),
        (path(200.0, 60, queue(2.0)), 10),
        (path(10.0, 200, queue(20.0)), 1),
        (path(100.0, 1, queue(0.5)), 1),
    ] {
        let (cubic, used) = shares(link, &Flow::cubic(), &Flow::cubic(), rivals);
        let (ours, _) = shares(link, &Flow::lwpir(), &Flow::cubic(), rivals);
        let (among_ours, _) = shares(link, &Flow::lwpir(), &Flow::lwpir(), rivals);
        let setting = [describe(link), rivals.to_string(), format!("{:.0}%", 100.0 * used)];
        row(&[setting, [cubic, ours, among_ours].map(|share| format!("{share:.2}"))].concat());
    }
}

fn simulated_random_loss() {
    header(&["link", "loss", "lwpir, Mbit/s", "Cubic"]);
    for (megabits, queue_ms, loss) in
        [(10.0, 100.0, 0.01), (100.0, 100.0, 0.01), (100.0, 10.0, 0.01), (100.0, 100.0, 0.05)]
    {
        let link = Link { loss, ..path(megabits, 100, queue(queue_ms)) };
        let speeds = [Flow::lwpir(), Flow::cubic()].map(|flow| {
            let flows = [flow];
            let runs = (0..SEEDS).map(|seed| simulation::speeds(link, &flows, LENGTH, seed)[0]);
            format!("{:.1}", median(runs.collect()))
        });
        row(&[[describe(link), format!("{}%", 100.0 * loss)], speeds].concat());
    }
}

/// Two bare streams in real time. The one with Cubic starts a round trip earlier.
fn through_the_relay() {
    let runtime = Runtime::new().unwrap();
    let _inside = runtime.enter();
    header(&["50 Mbit/s, 60 ms; queue, ms", "lwpir, Mbit/s", "Cubic beside it"]);
    for queue_ms in [10, 60] {
        let first_controller = Some(Arc::new(CubicConfig::default()) as bare::Controller);
        let window_bytes = Some(bare::AMPLE_BYTES);
        let server = bare::serve(Sender { first_controller, window_bytes, ..Sender::default() });
        let round_trip = Duration::from_millis(60);
        let bottleneck = Some((50e6 / 8.0, Duration::from_millis(queue_ms)));
        let relay = link::Link::to(&server, link::Conditions { round_trip, loss: 0.0, bottleneck });
        let pull = || bare::pull(&relay.address, 1024 * MIB, None, LENGTH);
        let pull_later = async {
            tokio::time::sleep(round_trip).await;
            pull().await
        };
        let (cubic, ours) = runtime.block_on(async { tokio::join!(pull(), pull_later) });
        let megabits = |bytes| format!("{:.1}", bytes as f64 * 8e-6 / LENGTH.as_secs_f64());
        row(&[queue_ms.to_string(), megabits(ours), megabits(cubic)]);
    }
}
