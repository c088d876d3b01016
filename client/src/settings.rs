use std::time::Duration;

use crate::{Proxy, RedirectHost};

/// How a client checks a server, and what it lets one make it spend.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// PEM roots for a site's host, or for a daemon's address without a fingerprint. By default they
    /// are the system's.
    pub roots: Option<Vec<u8>>,
    /// The proxy for a site. By default it is the one that the [environment](Proxy::from_environment)
    /// names, if any. To set it for a daemon is an error, because a proxy carries no UDP.
    pub proxy: Option<Proxy>,
    /// How long a server may be silent, on top of four round trips. One that is working says so
    /// every second. A handshake gets twice this time. A site needs [longer](Self::SITE_TIMEOUT).
    pub timeout: Duration,
    /// How long a call goes on trying to reach a server that it has lost, or a site's host that says
    /// that it is busy.
    pub max_outage: Duration,
    /// How long a server may stay alive and yet send less than about 1 kB a second.
    pub max_wait: Duration,
    /// The largest catalog, unpacked. The client holds up to about three times this.
    pub max_catalog: u64,
    /// The largest answer, which bounds the spool on disk.
    pub max_download: u64,
    /// The largest file in a query, which bounds the output.
    pub max_file: u64,
    /// The most that all the answers of one call may take together. By default there is no limit.
    pub max_total: u64,
    /// How many queries of one call may be under way at once. A query counts once for each MiB that
    /// its answer may have, so a long answer has the link to itself.
    pub parallel_queries: u8,
    /// The room on disk for groups that were downloaded, which serve later fetches with no query.
    pub keep_bytes: u64,
    /// The hosts besides its own to which a site may redirect. By default there are none.
    pub redirect_hosts: Vec<RedirectHost>,
}

impl Settings {
    /// A [timeout](Self::timeout) for a site. A web host is silent while it works, as when a CDN
    /// asks its origin.
    pub const SITE_TIMEOUT: Duration = Duration::from_secs(30);

    /// A handshake takes up to three round trips, and nothing shows meanwhile that it is under way.
    pub(crate) fn handshake_time(&self) -> Duration {
        self.timeout.saturating_mul(2)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            roots: None,
            proxy: None,
            timeout: Duration::from_secs(5),
            max_outage: Duration::from_secs(90),
            max_wait: Duration::from_secs(600),
            max_catalog: 256 << 20,
            max_download: 256 << 30,
            max_file: 64 << 30,
            max_total: u64::MAX,
            parallel_queries: 16,
            keep_bytes: 256 << 20,
            redirect_hosts: Vec::new(),
        }
    }
}
