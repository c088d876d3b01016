//! The gateway through the real binary, judged from the server's query log or the host's log.

mod browsers;
mod files;
mod history;
#[path = "../sites/host.rs"]
#[allow(dead_code, reason = "the tests of sites use the rest")]
mod host;
mod http;
mod own_pages;
mod running;
#[path = "../sites/socks.rs"]
#[allow(dead_code, reason = "the tests of sites use the rest")]
mod socks;
#[path = "../support/mod.rs"]
mod support;
mod tasks;

use std::fmt::Display;
use std::fs::{self, File};

use host::Host;
use http::{CLICK, Connection, PROGRAM, Reply};
use serde_json::Value;
use support::{Process, Sandbox, Server, start_until_ready, uniform};

/// Enough for three groups.
const PAGES: u64 = 30;

struct Gateway {
    /// Its host and port.
    address: String,
    process: Process,
}

impl Gateway {
    fn ask(&self, path: &str, headers: &str) -> Reply {
        Connection::to(&self.address).ask("GET", path, headers)
    }

    /// As a program would.
    fn get(&self, path: &str) -> Reply {
        self.ask(path, PROGRAM)
    }

    fn click(&self, path: &str) -> Reply {
        self.ask(path, CLICK)
    }

    fn journal(&self) -> Value {
        serde_json::from_slice(&self.get("/.lwpir/sent.json").is(200).body).unwrap()
    }
}

impl Sandbox {
    /// Pages named `00.html` and so on. Each needs a picture of its own, and one common style.
    fn with_pages() -> Self {
        let sandbox = Self::new();
        for number in 0..PAGES {
            sandbox.add(&format!("{number:02}.html"), page(number).as_bytes());
            sandbox.add(&format!("pictures/{number:02}.png"), &uniform(number, 500));
        }
        sandbox.add("style.css", b"p { color: teal }");
        sandbox
    }

    /// A gateway with the state of `user`, which logs to `USER.log`. Unless `flags` say otherwise,
    /// its timer stays out of the test.
    fn gateway(&self, user: &str, server: &impl Display, flags: &str) -> Gateway {
        let refresh = if flags.contains("--refresh") { "" } else { "--refresh 86400" };
        let line = format!(
            "gateway {server} --leakage 1/8 --listen 127.0.0.1:0 --state {user} {refresh} {flags}"
        );
        let log = File::create(self.path(format!("{user}.log"))).unwrap();
        let (process, ready) = start_until_ready(self.command(&line).stderr(log));
        let url = ready["url"].as_str().unwrap();
        let address = url.strip_prefix("http://").unwrap().strip_suffix('/').unwrap().to_owned();
        Gateway { address, process }
    }

    fn log_of(&self, user: &str) -> String {
        fs::read_to_string(self.path(format!("{user}.log"))).unwrap()
    }

    /// Publishes the files as a site, and gives its host and its address. Unlike a daemon's log,
    /// the host's shows every visit.
    fn site(&self, flags: &str) -> (Host, String) {
        let fingerprint = self.publish(flags);
        let host = Host::new(self.path(""));
        let address = format!("lwpir+http://{fingerprint}@127.0.0.1:{}/site", host.port);
        (host, address)
    }

    fn publish(&self, flags: &str) -> String {
        let published = self.json(&format!("publish files site {flags}"));
        published["fingerprint"].as_str().unwrap().to_owned()
    }

    /// The members of the group of `name` on a daemon that has had no query, in order.
    fn group_of(&self, server: &Server, name: &str) -> Vec<String> {
        self.gateway("scout", server, "").click(&format!("/{name}")).is(200);
        let [group] = self.queries().try_into().unwrap();
        fs::write(self.path("queries"), "").unwrap();
        group
    }
}

fn page(number: u64) -> String {
    format!("<link rel=\"stylesheet\" href=\"style.css\"><img src=\"pictures/{number:02}.png\">")
}

fn picture_of(page: &str) -> String {
    format!("/pictures/{}", page.replace(".html", ".png"))
}
