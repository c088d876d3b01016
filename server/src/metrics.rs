//! Figures for operators. None of them says anything about a query's files.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Connections,
    RefusedConnections,
    ClosedConnections,
    Queries,
    Answers,
    RefusedRequests,
    SentBytes,
    CacheHits,
    CacheMisses,
    CacheWriteFailures,
    Reloads,
    FailedReloads,
}

/// In the order of [`Count`].
const COUNTERS: [(&str, &str); 12] = [
    ("connections", "Connections accepted"),
    ("refused_connections", "Connections refused at a limit"),
    ("closed_connections", "Connections closed as idle, slow or over their share"),
    ("queries", "Valid queries"),
    ("answers", "Answers sent to their end"),
    ("refused_requests", "Requests that got a refusal"),
    ("sent_bytes", "Bytes of catalogs and answers sent"),
    ("cache_hits", "Pieces taken from the answer cache"),
    ("cache_misses", "Pieces encoded for the answer cache"),
    ("cache_write_failures", "Failed writes to the answer cache"),
    ("reloads", "Scans of the collection after the first"),
    ("failed_reloads", "Reloads that left the catalog or the certificate as it was"),
];

#[derive(Debug, Default)]
pub(crate) struct Metrics([AtomicU64; COUNTERS.len()]);

impl Metrics {
    /// Returns the new total.
    pub fn add(&self, count: Count, amount: u64) -> u64 {
        self.0[count as usize].fetch_add(amount, Ordering::Relaxed) + amount
    }

    pub fn get(&self, count: Count) -> u64 {
        self.0[count as usize].load(Ordering::Relaxed)
    }

    /// The counters and `gauges` in Prometheus's text format.
    pub fn render(&self, gauges: &[(&str, &str, u64)]) -> String {
        let mut text = String::new();
        for ((name, help), value) in COUNTERS.iter().zip(&self.0) {
            write_metric(
                &mut text,
                &format!("{name}_total"),
                "counter",
                help,
                value.load(Ordering::Relaxed),
            );
        }
        for &(name, help, value) in gauges {
            write_metric(&mut text, name, "gauge", help, value);
        }
        text
    }
}

fn write_metric(text: &mut String, name: &str, kind: &str, help: &str, value: u64) {
    let name = format!("lwpir_{name}");
    let _ = writeln!(text, "# HELP {name} {help}.\n# TYPE {name} {kind}\n{name} {value}");
}
