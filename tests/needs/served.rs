//! A collection behind a daemon or on a site, so that one test can try both.

use std::fs;

use rustix::process::Signal;
use serde_json::Value;

use crate::Names;
use crate::host::Host;
use crate::support::{Ran, Sandbox, Server, eventually};

const RELOADED: &str = "reloaded the catalog";

pub struct Served {
    pub sandbox: Sandbox,
    pub address: String,
    pub way: Way,
    flags: String,
}

pub enum Way {
    Daemon(Server),
    Site(Host),
}

impl Served {
    /// The daemon and then the site, each with a collection from `make`.
    pub fn both_ways(make: fn() -> Sandbox, flags: &str) -> impl Iterator<Item = Self> {
        [Self::by_daemon, Self::on_site].into_iter().map(move |serve| serve(make(), flags))
    }

    pub fn by_daemon(sandbox: Sandbox, flags: &str) -> Self {
        println!("by a daemon:");
        let line = format!("serve files --groups --listen 127.0.0.1:0 --query-log queries {flags}");
        let server = Server::start(sandbox.command(&line).stderr(sandbox.log_file()));
        let address = server.address.clone();
        Self { sandbox, address, way: Way::Daemon(server), flags: flags.to_owned() }
    }

    pub fn on_site(sandbox: Sandbox, flags: &str) -> Self {
        println!("on a site:");
        let published = sandbox.json(&format!("publish files site {flags}"));
        let fingerprint = published["fingerprint"].as_str().unwrap();
        let host = Host::new(sandbox.path(""));
        let address = format!("lwpir+http://{fingerprint}@127.0.0.1:{}/site", host.port);
        Self { sandbox, address, way: Way::Site(host), flags: flags.to_owned() }
    }

    /// Reloads the daemon, or publishes the site again.
    pub fn update(&self) {
        match &self.way {
            Way::Daemon(server) => {
                let before = self.sandbox.log().matches(RELOADED).count();
                server.process.signal(Signal::HUP);
                eventually(|| self.sandbox.log().matches(RELOADED).count() > before);
            }
            Way::Site(_) => _ = self.publish(""),
        }
    }

    pub fn publish(&self, more_flags: &str) -> Value {
        self.sandbox.json(&format!("publish files site {} {more_flags}", self.flags))
    }

    pub fn host(&self) -> &Host {
        match &self.way {
            Way::Site(host) => host,
            Way::Daemon(_) => panic!("a daemon has no host"),
        }
    }

    /// Fetches as `user`, who has a state and a folder for outputs of their own.
    pub fn fetch_alone(&self, user: &str, line: &str) -> Ran {
        let own = format!("--state {user}.state --output {user}.out/ --json");
        let leakage = if line.contains("--leakage") { "" } else { "--leakage 1/8" };
        self.sandbox.run(&format!("fetch {} {line} {leakage} {own}", self.address))
    }

    /// As [`Self::fetch_alone`], with needs.
    pub fn fetch(&self, user: &str, line: &str) -> Ran {
        self.fetch_alone(user, &format!("{line} --with-needs"))
    }

    /// The queries in the daemon's log since the last call.
    pub fn take_queries(&self) -> Vec<Value> {
        let log = fs::read_to_string(self.sandbox.path("queries")).unwrap();
        self.sandbox.write("queries", "");
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// All that the server has seen since the last call: the daemon's queries, or the host's
    /// requests with their headers.
    pub fn take_seen(&self) -> Vec<String> {
        let mut seen = match &self.way {
            Way::Site(host) => host.requests(),
            Way::Daemon(_) => {
                self.take_queries().into_iter().map(|query| query.to_string()).collect()
            }
        };
        // Requests that go side by side arrive in any order.
        seen.sort();
        seen
    }

    /// What the server sees of a fetch with needs that succeeds.
    #[track_caller]
    pub fn seen_of(&self, user: &str, line: &str) -> Vec<String> {
        self.take_seen();
        self.fetch(user, line).succeeds();
        self.take_seen()
    }

    /// Runs `fetch` for a user who has the catalog, and expects it to ask for no answer.
    #[track_caller]
    pub fn without_query(&self, user: &str, fetch: impl FnOnce() -> Ran) -> Ran {
        self.sandbox.run(&format!("list {} --state {user}.state", self.address)).succeeds();
        self.take_seen();
        let ran = fetch();
        let mut seen = self.take_seen();
        seen.retain(|request| !request.contains("/index.lwpir"));
        assert_eq!(seen, [""; 0]);
        ran
    }

    /// The files of the one query that the daemon has seen since the last call.
    #[track_caller]
    pub fn take_set(&self) -> Names {
        let [mut query] = self.take_queries().try_into().expect("there is one query");
        serde_json::from_value(query["files"].take()).unwrap()
    }
}
