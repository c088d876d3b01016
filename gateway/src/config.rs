//! What a gateway is told when it starts.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZero;
use std::time::Duration;

use lwpir_client::Goal;

/// How a gateway listens and fetches.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The leakage and fidelity of every task.
    pub goal: Goal,
    /// A loopback address. By default it is a free port of 127.0.0.1.
    pub listen: SocketAddr,
    /// Whether a browser may run the collection's scripts. By default it may not.
    pub scripts: Scripts,
    /// The time between two checks of the catalog. By default it is five minutes.
    pub refresh: Duration,
    /// The most that all answers may take together, for as long as the gateway runs. By default
    /// there is no limit.
    pub max_total: u64,
    /// How many queries may be under way at once. By default it is 16.
    pub parallel_queries: NonZero<u8>,
    /// What the gateway's own pages call the collection.
    pub title: String,
}

impl Config {
    /// The defaults, with `goal`.
    pub fn new(goal: Goal) -> Self {
        Self {
            goal,
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            scripts: Scripts::Blocked,
            refresh: Duration::from_secs(300),
            max_total: u64::MAX,
            parallel_queries: const { NonZero::new(16).unwrap() },
            title: "The collection".to_owned(),
        }
    }
}

/// Whether a browser may run a collection's scripts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scripts {
    /// They are taken out of the pages, and the browser is told to run none.
    Blocked,
    /// They run. A script can tell its publisher everything that the user reads.
    Allowed,
}
