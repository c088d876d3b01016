//! A proxy through which sites are reached.

mod environment;
mod failure;
mod http;
mod socks;
mod tunnel;

use std::fmt;
use std::str::FromStr;

use hyper::Uri;
use percent_encoding::percent_decode_str;
pub(crate) use tunnel::Tunnels;

/// SOCKS gives the length of a user's name, and of a password, in one byte.
const MAX_CREDENTIAL_BYTES: usize = 255;

/// A proxy for sites: `socks5h://HOST:PORT` or `http://HOST:PORT`, with `USER:PASSWORD@` before the
/// host if it needs them. The proxy looks the site's name up, also if it is spelled `socks5://`.
///
/// For each query, a SOCKS proxy that is given no user gets a random one, and an HTTP proxy gets a
/// random `X-Tor-Stream-Isolation` header. Tor then uses another circuit for each.
///
/// ```
/// let mut settings = lwpir_client::Settings::default();
/// settings.proxy = Some("socks5h://127.0.0.1:9050".parse()?);
/// settings.timeout = lwpir_client::Proxy::TIMEOUT;
/// # Ok::<(), lwpir_client::ProxyError>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Proxy {
    kind: Kind,
    /// `HOST:PORT`.
    authority: String,
    credentials: Option<Credentials>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Socks,
    Http,
}

#[derive(Clone, PartialEq, Eq)]
struct Credentials {
    user: Vec<u8>,
    password: Vec<u8>,
}

/// Text that is no [`Proxy`]. It does not repeat the text, which may hold a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}; a proxy looks like socks5h://HOST:PORT or http://HOST:PORT")]
pub struct ProxyError(&'static str);

impl Proxy {
    /// A [timeout](crate::Settings::timeout) that leaves Tor the time to build a circuit.
    pub const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);
}

impl FromStr for Proxy {
    type Err = ProxyError;

    fn from_str(text: &str) -> Result<Self, ProxyError> {
        let text = text.trim().trim_end_matches('/');
        let (scheme, rest) = text.split_once("://").ok_or(ProxyError("the scheme is missing"))?;
        let (kind, usual_port) = match &*scheme.to_ascii_lowercase() {
            "socks5h" | "socks5" => (Kind::Socks, 1080),
            "http" => (Kind::Http, 80),
            _ => return Err(ProxyError("the scheme is not supported")),
        };
        let (credentials, place) = match rest.rsplit_once('@') {
            Some((credentials, place)) => (Some(credentials.parse()?), place),
            None => (None, rest),
        };
        let uri = place.parse::<Uri>().ok();
        let host = uri.as_ref().and_then(Uri::host).filter(|host| !host.is_empty());
        let host = host.ok_or(ProxyError("the host is not a name or an IP address"))?;
        let port = match place.strip_prefix(host) {
            Some("") => Some(usual_port),
            rest => rest.and_then(|rest| rest.strip_prefix(':')?.parse::<u16>().ok()),
        };
        let port = port.filter(|&port| port != 0);
        let port = port.ok_or(ProxyError("the port is not a number from 1 to 65535"))?;
        Ok(Self { kind, authority: format!("{host}:{port}"), credentials })
    }
}

impl FromStr for Credentials {
    type Err = ProxyError;

    fn from_str(text: &str) -> Result<Self, ProxyError> {
        let (user, password) = text.split_once(':').unwrap_or((text, ""));
        let [user, password] = [user, password].map(|t| Vec::from_iter(percent_decode_str(t)));
        match user.len().max(password.len()) <= MAX_CREDENTIAL_BYTES {
            true => Ok(Self { user, password }),
            false => Err(ProxyError("the user or the password is longer than 255 bytes")),
        }
    }
}

/// It leaves the user and the password out.
impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.kind == Kind::Socks { "socks5h" } else { "http" };
        write!(f, "{scheme}://{}", self.authority)
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Proxy({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_shown_without_its_password() {
        for (text, shown) in [
            ("socks5h://127.0.0.1:9050/", "socks5h://127.0.0.1:9050"),
            ("SOCKS5://[::1]", "socks5h://[::1]:1080"),
            (" http://me:p%40ss:@@proxy.example ", "http://proxy.example:80"),
        ] {
            assert_eq!(format!("{:?}", text.parse::<Proxy>().unwrap()), format!("Proxy({shown})"));
        }
        let credentials = "http://me:p%40ss:@@h".parse::<Proxy>().unwrap().credentials.unwrap();
        assert_eq!((&*credentials.user, &*credentials.password), (&b"me"[..], &b"p@ss:@"[..]));
    }

    #[test]
    fn faults_are_named() {
        for (text, cause) in [
            ("127.0.0.1:9050", "scheme is missing"),
            ("socks4://h:1", "not supported"),
            ("https://h:1", "not supported"),
            ("http://:1", "the host"),
            ("http://h/path", "the host"),
            ("http://h:0", "the port"),
            ("http://h:99999", "the port"),
            (&format!("socks5h://{}@h", "u".repeat(256)), "255 bytes"),
        ] {
            assert!(text.parse::<Proxy>().unwrap_err().0.contains(cause), "{text}");
        }
    }
}
