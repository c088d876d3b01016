//! The usual proxy variables. One that cannot be used is an error, and never a direct connection.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Proxy;
use crate::{Address, Error};

impl Proxy {
    /// The proxy that the environment names for `address`: `https_proxy` or `http_proxy` by the
    /// site's scheme, and otherwise `all_proxy`, unless `no_proxy` lists the host. Each may also be
    /// spelled in capitals. For an onion host, one that names a SOCKS proxy goes first. The variables
    /// do not apply to a daemon.
    ///
    /// # Errors
    ///
    /// If the variable that applies does not name a supported proxy.
    pub fn from_environment(address: &Address) -> Result<Option<Self>, Error> {
        choose(address, |name| Some(std::env::var_os(name)?.to_string_lossy().into_owned()))
    }
}

fn choose(
    address: &Address,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>, Error> {
    let read = |name: &&'static str| Variable::read(name, &variable);
    let exceptions = ["no_proxy", "NO_PROXY"].iter().find_map(read);
    let exceptions = exceptions.map_or(String::new(), |list| list.value);
    if !address.is_site() || exceptions.split([',', ' ']).any(|entry| lists(entry, address)) {
        return Ok(None);
    }
    let for_scheme: &[&str] = match address.has_tls() {
        true => &["https_proxy", "HTTPS_PROXY"],
        // In a CGI program, a visitor's header sets `HTTP_PROXY`.
        false if variable("REQUEST_METHOD").is_some() => &["http_proxy"],
        false => &["http_proxy", "HTTP_PROXY"],
    };
    let names = for_scheme.iter().chain(&["all_proxy", "ALL_PROXY"]);
    let mut candidates = Vec::from_iter(names.filter_map(read));
    if address.is_onion() {
        // Beside a SOCKS proxy, an HTTP one is hardly Tor. It would learn the name, and fail.
        candidates.sort_by_key(|candidate| !candidate.names_socks());
    }
    candidates.first().map(Variable::proxy).transpose()
}

/// A variable that is set, and not empty.
struct Variable {
    name: &'static str,
    value: String,
}

impl Variable {
    fn read(name: &'static str, environment: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let value = environment(name)?.trim().to_owned();
        (!value.is_empty()).then_some(Self { name, value })
    }

    fn names_socks(&self) -> bool {
        let scheme = self.value.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        scheme.is_some_and(|scheme| scheme.starts_with("socks"))
    }

    fn proxy(&self) -> Result<Proxy, Error> {
        let Self { name, value } = self;
        let scheme = if value.contains("://") { "" } else { "http://" };
        let proxy = format!("{scheme}{value}").parse();
        proxy.map_err(|cause| Error::Proxy(format!("cannot use ${name}: {cause}")))
    }
}

/// Whether an entry of `no_proxy` covers `address`.
fn lists(entry: &str, address: &Address) -> bool {
    let entry = entry.strip_suffix(&format!(":{}", address.port())).unwrap_or(entry);
    let entry = entry.trim_matches(['[', ']']).to_ascii_lowercase();
    let host = address.host().trim_end_matches('.').to_ascii_lowercase();
    let domain = entry.trim_start_matches('*').trim_matches('.');
    match host.parse::<IpAddr>() {
        _ if entry == "*" => true,
        Ok(ip) => entry.parse() == Ok(ip) || entry.parse::<IpNet>().is_ok_and(|n| n.contains(&ip)),
        Err(_) => !domain.is_empty() && (host == domain || host.ends_with(&format!(".{domain}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(place: &str, variables: &str) -> Result<Option<String>, String> {
        let address = place.replace("://", &format!("://{}@", "ab".repeat(32))).parse().unwrap();
        let variable = |name: &str| {
            let mut pairs = variables.split(';').filter_map(|pair| pair.split_once('='));
            pairs.find(|pair| pair.0 == name).map(|pair| pair.1.to_owned())
        };
        let proxy = choose(&address, variable).map_err(|error| error.to_string())?;
        Ok(proxy.map(|proxy| proxy.authority))
    }

    #[test]
    fn the_scheme_s_own_variable_comes_first() {
        let tls = "lwpir+https://files.example";
        let plain = "lwpir+http://x.onion";
        for (place, variables, expected) in [
            (tls, "ALL_PROXY=socks5h://a:1;HTTPS_PROXY=b:2;https_proxy=c:3", Some("c:3")),
            (tls, "ALL_PROXY=socks5h://a:1;https_proxy=;http_proxy=c:3", Some("a:1")),
            (plain, "https_proxy=b:2;HTTP_PROXY=c:3", Some("c:3")),
            (plain, "HTTP_PROXY=c:3;REQUEST_METHOD=GET", None),
            ("lwpir://files.example:1", "all_proxy=a:1;https_proxy=b:2", None),
        ] {
            assert_eq!(chosen(place, variables), Ok(expected.map(str::to_owned)), "{variables}");
        }
        let error = chosen(tls, "HTTPS_PROXY=socks4://a:1;all_proxy=b:2").unwrap_err();
        assert!(error.starts_with("cannot use $HTTPS_PROXY"), "{error}");
    }

    #[test]
    fn an_onion_host_prefers_socks() {
        for (place, variables, expected) in [
            ("lwpir+http://x.onion", "http_proxy=b:2;ALL_PROXY=socks5h://a:1", "a:1"),
            ("lwpir+https://x.onion", "HTTPS_PROXY=b:2;all_proxy=SOCKS5://a:1", "a:1"),
            ("lwpir+http://x.onion", "http_proxy=socks5h://b:2;all_proxy=socks5h://a:1", "b:2"),
            ("lwpir+http://x.onion", "http_proxy=b:2;all_proxy=socks.example:1", "b:2"),
        ] {
            assert_eq!(chosen(place, variables), Ok(Some(expected.to_owned())), "{variables}");
        }
        assert!(chosen("lwpir+http://x.onion", "http_proxy=b:2;all_proxy=socks4a://a:1").is_err());
    }

    #[test]
    fn no_proxy_covers_whole_domains_and_networks() {
        for (host, list, is_direct) in [
            ("a.files.example", "other, .Files.example", true),
            ("files.example", "*.files.example", true),
            ("files.example", "files.example:443", true),
            ("files.example", "files.example:444,,", false),
            ("myfiles.example", "files.example", false),
            ("10.1.2.3", "10.0.0.0/8", true),
            ("10.1.2.3", "2.3", false),
            ("[::1]", "[::1]", true),
            ("files.example", "*", true),
        ] {
            let variables = format!("all_proxy=a:1;NO_PROXY={list}");
            let proxy = chosen(&format!("lwpir+https://{host}"), &variables).unwrap();
            assert_eq!(proxy.is_none(), is_direct, "{host} in {list}");
        }
    }
}
