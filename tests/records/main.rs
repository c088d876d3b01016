//! Sites of records: publishing them, and looking keys up on hosts that are honest or not.

#[path = "../sites/host.rs"]
#[allow(dead_code, reason = "the tests of sites use the rest")]
mod host;
mod liars;
mod lookups;
mod publishing;
#[path = "../support/mod.rs"]
mod support;
mod vectors;

use std::fs;

use host::Host;
use lwpir_client::{Error, Found, Lookup, RecordClient, Settings, State};
use lwpir_protocol::internal::site::records::KeyHash;
use serde_json::Value;
use support::Sandbox;

/// Records that are published to `site/`, and a host that serves that.
struct Site {
    sandbox: Sandbox,
    host: Host,
    /// What the first run printed.
    first: Value,
}

impl Site {
    /// The keys `key0`, `key1` and so on, each with its number. `prior` has them by Zipf's law.
    fn numbered(count: usize, flags: &str) -> Self {
        let sandbox = Sandbox::new();
        let prior = (0..count).map(|number| format!("key{number},{}\n", 1_000_000 / (number + 1)));
        fs::write(sandbox.path("prior"), String::from_iter(prior)).unwrap();
        Self::of(sandbox, &numbered(0..count), flags)
    }

    fn of(sandbox: Sandbox, records: &str, flags: &str) -> Self {
        fs::write(sandbox.path("records"), records).unwrap();
        let first = sandbox.json(&format!("publish-records records site {flags}"));
        Self { host: Host::new(sandbox.path("")), sandbox, first }
    }

    fn address(&self) -> String {
        address_of(self.first["fingerprint"].as_str().unwrap(), &self.host)
    }

    fn publish(&self, records: &str, flags: &str) -> Value {
        fs::write(self.sandbox.path("records"), records).unwrap();
        self.sandbox.json(&format!("publish-records records site {flags}"))
    }

    fn line(&self, rest: &str) -> String {
        format!("lookup {} --leakage 1/8 {rest}", self.address())
    }

    fn lookup(&self, rest: &str) -> Value {
        self.sandbox.json(&self.line(rest))
    }

    fn visit(&self, key: &str, lookup: &Lookup) -> Visit {
        visit(&self.address(), &self.host, key, lookup)
    }
}

/// A lookup by a new client.
struct Visit {
    result: Result<Found, Error>,
    /// With all their headers.
    requests: Vec<String>,
}

fn visit(address: &str, host: &Host, key: &str, lookup: &Lookup) -> Visit {
    host.requests();
    let state = State::danger_in_memory();
    let client = RecordClient::new(address.parse().unwrap(), state, Settings::default()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    Visit { result: runtime.block_on(client.lookup(key, lookup)), requests: host.requests() }
}

fn address_of(fingerprint: &str, host: &Host) -> String {
    format!("lwpir+http://{fingerprint}@127.0.0.1:{}/site", host.port)
}

fn numbered(numbers: impl Iterator<Item = usize>) -> String {
    numbers.map(|number| format!("key{number}:{number}\n")).collect()
}

fn prefix_of(key: &str, bits: u8) -> u64 {
    KeyHash::of(key).0.checked_shr(64 - u32::from(bits)).unwrap_or(0)
}

/// Keys that start with `start` and a number, and whose hashes share `bits` with that of `key`.
fn neighbours_of(key: &str, bits: u8, start: &str) -> impl Iterator<Item = (usize, String)> {
    let prefix = prefix_of(key, bits);
    let keys = (0..).map(move |number| (number, format!("{start}{number}")));
    keys.filter(move |(_, other)| prefix_of(other, bits) == prefix)
}
