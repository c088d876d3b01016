//! Public groups through the real binary, judged from the server's query log.

#[path = "../support/mod.rs"]
mod support;

mod changes;
mod fetching;
mod file;
mod folders;
mod history;
mod hostile;
mod kept;

use std::collections::BTreeSet;

use support::{Ran, Sandbox, Server};

type Set = BTreeSet<String>;

impl Sandbox {
    /// Fetches as `user`, who has a state and a folder for outputs of their own.
    fn fetch_as(&self, user: &str, server: impl std::fmt::Display, line: &str) -> Ran {
        let own = format!("--state {user}.state --output {user}/ --force --json");
        let leakage = if line.contains("--leakage") { "" } else { "--leakage 1/8" };
        self.run(&format!("fetch {server} {line} {leakage} {own}"))
    }

    /// The sets that were asked for since the last call.
    fn take_queries(&self) -> Vec<Set> {
        let queries = self.queries().into_iter().map(Set::from_iter).collect();
        std::fs::write(self.path("queries"), "").unwrap();
        queries
    }

    /// The one set that a fetch by `user` asks for.
    #[track_caller]
    fn set_sent(&self, user: &str, server: &Server, line: &str) -> Set {
        self.take_queries();
        self.fetch_as(user, server, line).succeeds();
        let [set] = self.take_queries().try_into().expect("there is one query");
        set
    }

    fn remove(&self, name: &str) {
        std::fs::remove_file(self.path("files").join(name)).unwrap();
    }
}
