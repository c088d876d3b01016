//! Static sites: publishing them, and fetching from hosts that are honest or not.

mod busy_hosts;
mod catalogs;
mod fetching;
mod host;
mod hostile;
mod odd_hosts;
mod proxies;
mod publishing;
mod redirects;
mod socks;
#[path = "../support/mod.rs"]
mod support;

use host::Host;
use serde_json::Value;
use support::{Ran, Sandbox};

/// A collection that is published to `site/`, and a host that serves that.
struct Site {
    sandbox: Sandbox,
    host: Host,
    fingerprint: String,
    /// What the first run printed.
    first: Value,
}

impl Site {
    /// Uniform files named `0000`, `0001` and so on.
    fn uniform(count: u64, bytes: usize) -> Self {
        Self::of(Sandbox::with_uniform_files(count, bytes), "")
    }

    fn of(sandbox: Sandbox, flags: &str) -> Self {
        let first = sandbox.json(&format!("publish files site {flags}"));
        let fingerprint = first["fingerprint"].as_str().unwrap().to_owned();
        Self { host: Host::new(sandbox.path("")), sandbox, fingerprint, first }
    }

    fn address(&self) -> String {
        format!("lwpir+http://{}@127.0.0.1:{}/site", self.fingerprint, self.host.port)
    }

    fn tls_address(&self, host: &Host) -> String {
        format!("lwpir+https://{}@127.0.0.1:{}/site", self.fingerprint, host.port)
    }

    fn publish(&self, flags: &str) -> Value {
        self.sandbox.json(&format!("publish files site {flags}"))
    }

    /// The command that fetches into `out`, with the state of `client`.
    fn line(&self, client: &str, rest: &str) -> String {
        let leakage = if rest.contains("--leakage") { "" } else { "--leakage 1/8" };
        format!("fetch {} {rest} {leakage} --state {client} -o out --force --json", self.address())
    }

    fn fetch(&self, client: &str, rest: &str) -> Ran {
        self.sandbox.run(&self.line(client, rest))
    }

    /// Fetches `name` exactly, checks it, and returns the JSON.
    #[track_caller]
    fn check_fetch(&self, client: &str, name: &str, flags: &str) -> Value {
        let result = self.fetch(client, &format!("{name} {flags}")).succeeds().json();
        assert!(self.sandbox.read("out") == self.sandbox.read(&format!("files/{name}")), "{name}");
        result
    }

    /// The members of the set that a new client is given for `name`.
    fn set_of(&self, name: &str, flags: &str) -> Vec<String> {
        let state = tempfile::tempdir().unwrap();
        self.check_fetch(state.path().to_str().unwrap(), name, flags);
        let kept = lwpir_client::State::on_disk(state.path()).kept_groups();
        let mut names = Vec::from_iter(kept.into_iter().flat_map(|group| group.names));
        names.sort();
        names
    }
}
