//! Speed over a relay that stands for a long link.

use std::sync::Arc;
use std::time::Duration;

use lwpir_client::{Fetch, Goal};
use quinn::congestion::{BbrConfig, CubicConfig, NewRenoConfig};
use tokio::runtime::Runtime;

use crate::bare::{self, AMPLE_BYTES, Controller, Sender};
use crate::link::{Conditions, Link};
use crate::network::InProcess;
use crate::support::Sandbox;
use crate::{KIB, MIB, header, median, row, seconds};

/// A bare stream that is not done by then is judged by what has arrived.
const TIME_LIMIT: Duration = Duration::from_secs(15);
const ROUNDS: usize = 5;

fn link(millis: u64, loss: f64) -> Conditions {
    Conditions { round_trip: Duration::from_millis(millis), loss, bottleneck: None }
}

fn cubic() -> Option<Controller> {
    Some(Arc::new(CubicConfig::default()))
}

/// The MiB a second of a bare stream, and the share of its datagrams that overflowed the queue.
fn bare_speed(
    runtime: &Runtime,
    sender: Sender,
    conditions: Conditions,
    bytes: usize,
) -> (f64, f64) {
    let _inside = runtime.enter();
    let link = Link::to(&bare::serve(sender), conditions);
    let mut arrived = 0;
    let address = link.address.clone();
    let pull = async move { bare::pull(&address, bytes, None, TIME_LIMIT).await };
    let time = seconds(|| arrived = runtime.block_on(runtime.spawn(pull)).unwrap());
    (arrived as f64 / MIB as f64 / time, link.overflow())
}

/// One exact answer, beside bare quinn with ample windows and with the settings of protocol 1.
pub fn one_large_answer() {
    const BYTES: usize = 256 * MIB;
    let sandbox = Sandbox::with_uniform_files(16, BYTES / 16);
    let ours = InProcess::serve(&sandbox);
    let fetch = Fetch::new("0001", Goal::exact(1.0 / 16.0));
    ours.time(&ours.address, &fetch);
    header(&[
        "round trip, ms",
        "loss",
        "MiB/s",
        "bare Cubic, ample window",
        "bare Cubic, 2 MiB window",
    ]);
    for (millis, loss) in [(30, 0.0), (100, 0.0), (150, 0.0), (100, 0.01)] {
        let conditions = link(millis, loss);
        let bare = |window| {
            let sender =
                Sender { controller: cubic(), window_bytes: Some(window), ..Sender::default() };
            bare_speed(&ours.runtime, sender, conditions, BYTES).0
        };
        let round = |_| {
            let time = ours.time(&Link::to(&ours.address, conditions).address, &fetch);
            ((BYTES / MIB) as f64 / time, bare(AMPLE_BYTES))
        };
        let (speeds, ample) = (0..if loss == 0.0 { ROUNDS } else { 1 }).map(round).unzip();
        let speeds =
            [median(speeds), median(ample), bare(2 * MIB)].map(|speed| format!("{speed:.1}"));
        row(&[&[millis.to_string(), format!("{}%", 100.0 * loss)], &speeds[..]].concat());
    }
}

/// Bare streams of 64 MiB at a round trip of 100 ms, with the server's widest window.
pub fn congestion_controllers() {
    let runtime = Runtime::new().unwrap();
    let controllers: [Option<Controller>; 4] = [
        None,
        cubic(),
        Some(Arc::new(NewRenoConfig::default())),
        Some(Arc::new(BbrConfig::default())),
    ];
    let narrow = |megabits: f64, queue, loss| Conditions {
        bottleneck: Some((megabits * 1e6 / 8.0, Duration::from_millis(queue))),
        ..link(100, loss)
    };
    header(&["link; MiB/s (datagrams that overflow)", "lwpir", "Cubic", "NewReno", "BBR"]);
    for (name, conditions) in [
        ("1% loss", link(100, 0.01)),
        ("100 Mbit/s, 1% loss", narrow(100.0, 100, 0.01)),
        ("100 Mbit/s, 5% loss", narrow(100.0, 100, 0.05)),
        ("100 Mbit/s, queue of 100 ms", narrow(100.0, 100, 0.0)),
        ("100 Mbit/s, queue of 10 ms", narrow(100.0, 10, 0.0)),
        ("400 Mbit/s, queue of 100 ms", narrow(400.0, 100, 0.0)),
    ] {
        let cells = controllers.clone().map(|controller| {
            let window_bytes = Some(lwpir_protocol::internal::quic::MAX_WINDOW_BYTES as usize);
            let sender = Sender { controller, window_bytes, ..Sender::default() };
            let (speed, overflow) = bare_speed(&runtime, sender, conditions, 64 * MIB);
            match conditions.bottleneck {
                Some(_) => format!("{speed:.1} ({:.0}%)", 100.0 * overflow),
                None => format!("{speed:.1}"),
            }
        });
        row(&[&[name.to_owned()], &cells[..]].concat());
    }
}

/// A hundred files of 4 KiB, each among 8, at a round trip of 100 ms.
pub fn many_small_files() {
    let sandbox = Sandbox::with_uniform_files(400, 4 * KIB);
    let ours = InProcess::serve(&sandbox);
    let link = Link::to(&ours.address, link(100, 0.0));
    let fetches = |from: usize| -> Vec<Fetch> {
        (from..from + 100)
            .map(|file| Fetch::new(format!("{file:04}"), Goal::exact(1.0 / 8.0)))
            .collect()
    };
    let client = ours.client(&link.address);
    let time = |fetches: &[Fetch]| {
        seconds(|| ours.runtime.block_on(client.download_all(fetches, &|_| {})).unwrap())
    };
    let together = time(&fetches(0));
    let in_turn = fetches(100).chunks(1).map(time).sum::<f64>();
    header(&["100 files in one call, s", "one after another, s", "ratio"]);
    row(&[together, in_turn, together / in_turn].map(|figure| format!("{figure:.2}")));
}
