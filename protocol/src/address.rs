use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

const DAEMON_SCHEME: &str = "lwpir://";
const HTTPS_SCHEME: &str = "lwpir+https://";
const HTTP_SCHEME: &str = "lwpir+http://";
/// DNS allows no longer name, and SOCKS could not carry one.
const MAX_SITE_HOST_BYTES: usize = 255;

/// The BLAKE3 hash of a server's public key, as its certificate's `SubjectPublicKeyInfo`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(blake3::Hash);

impl Fingerprint {
    pub(crate) fn of_public_key(der: &[u8]) -> Self {
        Self(blake3::hash(der))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a collection is served.
///
/// | form | what is there |
/// | --- | --- |
/// | `lwpir://FINGERPRINT@HOST:PORT` | a daemon with that key |
/// | `HOST:PORT` | a daemon with a certificate from a CA |
/// | `lwpir+https://FINGERPRINT@HOST[:PORT][/PATH]` | a static site that is signed with that key |
/// | `lwpir+http://FINGERPRINT@HOST[:PORT][/PATH]` | the same without TLS, on a loopback or onion host |
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    fingerprint: Option<Fingerprint>,
    host: String,
    port: u16,
    site: Option<Site>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Site {
    has_tls: bool,
    /// Empty, or with a slash at its start and none at its end.
    path: String,
}

impl Site {
    fn usual_port(&self) -> u16 {
        if self.has_tls { 443 } else { 80 }
    }
}

/// Text that is no [`Address`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0}; an address looks like lwpir://FINGERPRINT@HOST:PORT, as `lwpir serve` prints it, or \
     like lwpir+https://FINGERPRINT@HOST/PATH for a site"
)]
pub struct AddressError(&'static str);

impl Address {
    /// The address of the server at `socket` whose key has `fingerprint`.
    pub fn pinned(fingerprint: Fingerprint, socket: SocketAddr) -> Self {
        let host = socket.ip().to_string();
        Self { fingerprint: Some(fingerprint), host, port: socket.port(), site: None }
    }

    /// The key that the server must have, if the address pins one. A site's always does.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.fingerprint
    }

    /// A DNS name, or an IP address without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// A daemon's UDP port, or a site's TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// `HOST:PORT`.
    pub fn authority(&self) -> String {
        match self.host.contains(':') {
            true => format!("[{}]:{}", self.host, self.port),
            false => format!("{}:{}", self.host, self.port),
        }
    }

    /// Whether it names a static site, and not a daemon.
    pub fn is_site(&self) -> bool {
        self.site.is_some()
    }

    /// Whether its connections use TLS, as all but those of `lwpir+http://` do.
    pub fn has_tls(&self) -> bool {
        self.site.as_ref().is_none_or(|site| site.has_tls)
    }

    /// Whether only Tor can reach the host.
    pub fn is_onion(&self) -> bool {
        self.host.trim_end_matches('.').to_ascii_lowercase().ends_with(".onion")
    }

    /// A site's path, with no slash at its end.
    pub fn path(&self) -> &str {
        self.site.as_ref().map_or("", |site| &site.path)
    }

    /// As [`Self::authority`], but without a site's port if that is the usual one.
    pub fn short_authority(&self) -> String {
        let mut authority = self.authority();
        if self.site.as_ref().is_some_and(|site| site.usual_port() == self.port) {
            authority.truncate(authority.rfind(':').expect("it has a port"));
        }
        authority
    }

    fn of_site(text: &str, has_tls: bool) -> Result<Self, AddressError> {
        let (start, path) = text.split_at(text.find('/').unwrap_or(text.len()));
        let (fingerprint, authority) = split_fingerprint(start)?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-._~%!$&'()*+,;=:@".contains(c);
        if !path.chars().all(is_plain) {
            return Err(AddressError("the path has a ?, a # or a character that needs a % escape"));
        }
        let site = Site { has_tls, path: path.to_owned() };
        let (host, port) = match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
            Some((host, port)) => (parse_host(host)?, parse_port(port)?),
            None => (parse_host(authority)?, site.usual_port()),
        };
        let address = Self { fingerprint: Some(fingerprint), host, port, site: Some(site) };
        let is_loopback = address.host.eq_ignore_ascii_case("localhost")
            || address.host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        if address.host.len() > MAX_SITE_HOST_BYTES {
            Err(AddressError("the host's name is too long"))
        } else if has_tls || is_loopback || address.is_onion() {
            Ok(address)
        } else {
            Err(AddressError(
                "lwpir+http:// is for loopback and onion hosts alone, because anyone on the way \
                 could read its requests",
            ))
        }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let text = text.trim().trim_end_matches('/');
        for (scheme, has_tls) in [(HTTPS_SCHEME, true), (HTTP_SCHEME, false)] {
            if let Some(rest) = text.strip_prefix(scheme) {
                return Self::of_site(rest, has_tls);
            }
        }
        let (fingerprint, authority) = match text.strip_prefix(DAEMON_SCHEME) {
            Some(rest) => split_fingerprint(rest).map(|(key, rest)| (Some(key), rest))?,
            None if text.contains(['/', '@']) => {
                return Err(AddressError("it does not start with lwpir:// or lwpir+https://"));
            }
            None => (None, text),
        };
        let (host, port) = authority.rsplit_once(':').ok_or(AddressError("the port is missing"))?;
        Ok(Self { fingerprint, port: parse_port(port)?, host: parse_host(host)?, site: None })
    }
}

fn split_fingerprint(text: &str) -> Result<(Fingerprint, &str), AddressError> {
    let (hex, rest) = text.split_once('@').ok_or(AddressError("the fingerprint is missing"))?;
    if hex.contains(':') || rest.contains('@') {
        return Err(AddressError(
            "an address cannot have a user or a password, because a login would say who asks",
        ));
    }
    let hash = blake3::Hash::from_hex(hex)
        .map_err(|_| AddressError("the fingerprint is not 64 hexadecimal digits"))?;
    Ok((Fingerprint(hash), rest))
}

fn parse_port(text: &str) -> Result<u16, AddressError> {
    let port = text.parse().ok().filter(|&port| port != 0);
    port.ok_or(AddressError("the port is not a number from 1 to 65535"))
}

fn parse_host(text: &str) -> Result<String, AddressError> {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match text.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(ip) if ip.parse::<Ipv6Addr>().is_ok() => Ok(ip.to_owned()),
        None if !text.is_empty() && text.chars().all(is_name) => Ok(text.to_owned()),
        _ => Err(AddressError("the host is not a name, an IPv4 or an [IPv6] address")),
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = match &self.site {
            None => DAEMON_SCHEME,
            Some(site) if site.has_tls => HTTPS_SCHEME,
            Some(_) => HTTP_SCHEME,
        };
        if let Some(fingerprint) = self.fingerprint {
            write!(f, "{scheme}{fingerprint}@")?;
        }
        write!(f, "{}{}", self.short_authority(), self.path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_print_as_they_were_typed() {
        let pinned = format!("lwpir://{}@[::1]:9", "ab".repeat(32));
        for text in [&pinned, "files.example:443", "127.0.0.1:1"] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), text);
        }
        assert_eq!(pinned.parse::<Address>().unwrap().host(), "::1");
    }

    fn site(scheme: &str, rest: &str) -> Result<Address, AddressError> {
        format!("lwpir+{scheme}://{}@{rest}", "ab".repeat(32)).parse()
    }

    #[test]
    fn a_site_has_a_usual_port_and_a_path() {
        for (scheme, rest, authority, path) in [
            ("https", "files.example", "files.example:443", ""),
            ("https", "[::1]/a:b/c@d%20e", "[::1]:443", "/a:b/c@d%20e"),
            ("http", "127.0.0.2:443/pub", "127.0.0.2:443", "/pub"),
            ("http", "abc.ONION", "abc.ONION:80", ""),
        ] {
            let address = site(scheme, &format!("{rest}/")).unwrap();
            assert_eq!((&*address.authority(), address.path()), (authority, path));
            assert_eq!(address.to_string(), format!("lwpir+{scheme}://{}@{rest}", "ab".repeat(32)));
            assert!(address.is_site());
            assert_eq!(address.has_tls(), scheme == "https");
        }
    }

    #[test]
    fn faults_of_a_site_are_named() {
        for (scheme, rest, cause) in [
            ("http", "files.example", "loopback and onion"),
            ("http", "localhost.example", "loopback and onion"),
            ("https", "host/a b", "% escape"),
            ("https", "host/a?tag", "a ?"),
            ("https", "host:/a", "1 to 65535"),
            ("https", &"h".repeat(256), "too long"),
        ] {
            assert!(site(scheme, rest).unwrap_err().0.contains(cause), "{rest}");
        }
        assert!("lwpir+https://host/a@b".parse::<Address>().unwrap_err().0.contains("is missing"));
    }

    #[test]
    fn faults_are_named() {
        for (text, cause) in [
            ("lwpir://host:1", "fingerprint is missing"),
            ("lwpir://abc@host:1", "64 hexadecimal"),
            ("https://host:1", "does not start"),
            ("host", "port is missing"),
            ("host:70000", "1 to 65535"),
            ("::1:80", "[IPv6]"),
        ] {
            assert!(text.parse::<Address>().unwrap_err().0.contains(cause), "{text}");
        }
    }
}
