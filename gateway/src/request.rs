//! From the head of a request to the facts that the rules read.

use std::net::SocketAddr;

use hyper::Method;
use hyper::header::{HOST, HeaderValue, ORIGIN, RANGE, USER_AGENT};
use hyper::http::request::Parts;

use crate::rules::Facts;

/// The headers by which browsers have marked a prefetch or a prerender.
const PURPOSE_HEADERS: [&str; 4] = ["sec-purpose", "purpose", "x-purpose", "x-moz"];
const HTTP_PORT: u16 = 80;

/// The values of `Host` that no outside name server can answer for.
pub(crate) struct OwnHosts(Vec<String>);

impl OwnHosts {
    pub fn of(address: SocketAddr) -> Self {
        let mut hosts = vec![address.to_string(), format!("localhost:{}", address.port())];
        if address.port() == HTTP_PORT {
            let without_port = hosts.iter().map(|host| host.trim_end_matches(":80").to_owned());
            hosts.extend(Vec::from_iter(without_port));
        }
        Self(hosts)
    }

    fn has(&self, host: &[u8]) -> bool {
        self.0.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(host))
    }

    fn is_named_by(&self, head: &Parts) -> bool {
        let mut hosts = head.headers.get_all(HOST).iter();
        let (Some(host), None) = (hosts.next(), hosts.next()) else { return false };
        // A request that is meant for a proxy names a host in its target too.
        let in_target = head.uri.authority().map(|authority| authority.as_str().as_bytes());
        self.has(host.as_bytes()) && in_target.is_none_or(|host| self.has(host))
    }
}

pub(crate) fn facts<'a>(head: &'a Parts, hosts: &OwnHosts) -> Facts<'a> {
    let header = |name: &str| head.headers.get(name).map(HeaderValue::as_bytes);
    let agent = header(USER_AGENT.as_str()).unwrap_or_default();
    let is_browser_s_agent = agent.starts_with(b"Mozilla/") || agent.starts_with(b"Opera/");
    Facts {
        has_own_host: hosts.is_named_by(head),
        only_reads: matches!(head.method, Method::GET | Method::HEAD),
        looks_like_browser: is_browser_s_agent || head.headers.contains_key(ORIGIN),
        has_range: head.headers.contains_key(RANGE),
        site: header("sec-fetch-site"),
        mode: header("sec-fetch-mode"),
        destination: header("sec-fetch-dest"),
        is_by_user: matches!(header("sec-fetch-user"), Some(b"?1")),
        is_ahead_of_time: PURPOSE_HEADERS.iter().any(|name| head.headers.contains_key(*name)),
    }
}
