//! The whole system beside its baselines, as Markdown tables. `docs/performance.md` has the results.
//!
//! `cargo bench --bench system -- NAME…` runs only the named parts.

mod bare;
#[path = "../../codecs/benches/baseline/mod.rs"]
mod baseline;
mod encoding;
mod fairness;
mod gateway;
mod growth;
#[path = "../../tests/sites/host.rs"]
#[allow(dead_code, reason = "the tests of sites use the rest")]
mod host;
#[path = "../../tests/gateway/http.rs"]
mod http;
mod link;
mod long_links;
mod network;
mod photographs;
mod records;
#[path = "../../protocol/tests/fairness/simulation.rs"]
mod simulation;
mod state;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::fmt::Display;
use std::time::{Duration, Instant};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const DISTORTIONS: [f64; 5] = [0.01, 0.05, 0.1, 0.2, 0.3];

fn main() {
    // A child's peak memory counts its parent's, so `growth` runs while this process is small.
    let parts: [(&str, fn()); 17] = [
        ("growth", growth::time_and_memory),
        ("records", records::ten_million_keys),
        ("photographs", photographs::one_among_eight),
        ("demo", photographs::demo_over_plain_demo),
        ("rate", encoding::bytes_over_the_limit),
        ("prepare", encoding::prepare_over_the_baseline),
        ("media", encoding::cold_and_warm),
        ("stream", network::answers_over_a_bare_stream),
        ("links", long_links::one_large_answer),
        ("congestion", long_links::congestion_controllers),
        ("fairness", fairness::beside_other_flows),
        ("names", long_links::many_small_files),
        ("state", state::saved_sets_and_names),
        ("gateway", gateway::kept_pages_beside_nginx),
        ("gateway-memory", gateway::memory_over_updates),
        ("lossy", network::lossy_over_exact),
        ("trials", network::trials_over_bare_connections),
    ];
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in parts {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}

fn header(titles: &[&str]) {
    row(titles);
    row(&vec!["---"; titles.len()]);
}

fn row(cells: &[impl Display]) {
    println!("| {} |", cells.iter().map(ToString::to_string).collect::<Vec<_>>().join(" | "));
}

fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The median of each of two measurements, which take turns so that both meet the same noise.
fn in_turns(rounds: usize, mut a: impl FnMut() -> f64, mut b: impl FnMut() -> f64) -> (f64, f64) {
    let (a, b) = (0..rounds).map(|_| (a(), b())).unzip();
    (median(a), median(b))
}

/// A server remembers nothing about a file that is under two seconds old.
fn let_files_settle() {
    std::thread::sleep(Duration::from_millis(2100));
}
