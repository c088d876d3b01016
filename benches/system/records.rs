//! Ten million SHA-1 keys with counts, beside one million.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::process::Stdio;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use wait4::Wait4;

use crate::host::Host;
use crate::support::{Sandbox, number};
use crate::{MIB, header, row};

const CHANGED_RECORDS: u64 = 100;
const LOOKUPS: u64 = 100;

pub fn ten_million_keys() {
    header(&[
        "keys",
        "site, MiB",
        "files",
        "CPU for a record, µs",
        "time for a record, µs",
        "memory, MiB",
        "first lookup over TLS, most bytes",
        "most requests",
        "100 changes write",
    ]);
    for keys in [1_000_000, 10_000_000] {
        measure(keys);
    }
}

/// A random key looks as a SHA-1 hash does.
fn key_of(number: u64) -> String {
    let mut rng = ChaCha8Rng::seed_from_u64(number);
    format!("{:032X}{:08X}", rng.random::<u128>(), rng.random::<u32>())
}

/// The counts follow Zipf's law, and the first `changed` of them are one higher.
fn write_records(sandbox: &Sandbox, keys: u64, changed: u64) {
    let mut file = BufWriter::new(File::create(sandbox.path("records")).unwrap());
    for number in 0..keys {
        let count = 10 * keys / (number + 1) + u64::from(number < changed);
        writeln!(file, "{}:{count}", key_of(number)).unwrap();
    }
    file.flush().unwrap();
}

struct Run {
    printed: Value,
    seconds: f64,
    cpu_seconds: f64,
    peak_bytes: u64,
}

fn publish(sandbox: &Sandbox) -> Run {
    let start = std::time::Instant::now();
    let mut command = sandbox.command("publish-records records site --json");
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut printed = String::new();
    child.stdout.take().unwrap().read_to_string(&mut printed).unwrap();
    let usage = child.wait4().unwrap().rusage;
    Run {
        printed: serde_json::from_str(&printed).unwrap(),
        seconds: start.elapsed().as_secs_f64(),
        cpu_seconds: (usage.utime + usage.stime).as_secs_f64(),
        peak_bytes: usage.maxrss,
    }
}

fn measure(keys: u64) {
    let sandbox = Sandbox::new();
    write_records(&sandbox, keys, 0);
    let first = publish(&sandbox);

    let host = Host::with_tls(sandbox.path(""));
    let fingerprint = first.printed["fingerprint"].as_str().unwrap();
    let address = format!("lwpir+https://{fingerprint}@127.0.0.1:{}/site", host.port);
    let mut most_bytes = 0.0;
    let mut most_requests = 0;
    for client in 0..LOOKUPS {
        let flags = format!("--leakage 1/8 --ca host.pem --state client-{client}");
        let found = sandbox.json(&format!("lookup {address} {} {flags}", key_of(client)));
        assert_eq!(found["records"][0]["value"], (10 * keys / (client + 1)).to_string());
        most_bytes = number(&found["wire_bytes"]).max(most_bytes);
        most_requests = host.requests().len().max(most_requests);
    }

    write_records(&sandbox, keys, CHANGED_RECORDS);
    let update = publish(&sandbox).printed;
    let site_bytes = number(&first.printed["site_bytes"]);
    row(&[
        keys.to_string(),
        format!("{:.0}", site_bytes / MIB as f64),
        first.printed["site_files"].to_string(),
        format!("{:.1}", 1e6 * first.cpu_seconds / keys as f64),
        format!("{:.1}", 1e6 * first.seconds / keys as f64),
        format!("{:.0}", first.peak_bytes as f64 / MIB as f64),
        most_bytes.to_string(),
        most_requests.to_string(),
        format!("{:.1}%", 100.0 * number(&update["written_bytes"]) / site_bytes),
    ]);
}
