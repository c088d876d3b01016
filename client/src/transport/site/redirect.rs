//! Where a redirect leads, and whether the user allows that.

use std::fmt;
use std::str::FromStr;

use hyper::Uri;

use super::SiteError;
use crate::{Address, Error};

/// A host to which a site may redirect: `NAME`, or `*.DOMAIN` for every name below a domain. Add
/// `:PORT` unless the port is the usual one. That host then sees which groups are asked for.
///
/// ```
/// let mut settings = lwpir_client::Settings::default();
/// settings.redirect_hosts.push("*.cdn.example".parse()?);
/// # Ok::<(), lwpir_client::RedirectHostError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RedirectHost {
    /// In lower case, and an IPv6 address without its brackets. A domain starts with its dot.
    name: String,
    port: Option<u16>,
}

/// Text that is no [`RedirectHost`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a host looks like cdn.example, cdn.example:8443 or *.cdn.example")]
#[non_exhaustive]
pub struct RedirectHostError;

impl RedirectHost {
    fn covers(&self, address: &Address) -> bool {
        let host = address.host().to_ascii_lowercase();
        let has_name = match self.name.starts_with('.') {
            true => host.ends_with(&self.name),
            false => host == self.name,
        };
        has_name && address.port() == self.port.unwrap_or(usual_port(address.has_tls()))
    }
}

impl FromStr for RedirectHost {
    type Err = RedirectHostError;

    fn from_str(text: &str) -> Result<Self, RedirectHostError> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.trim_start_matches("https://").trim_end_matches('/');
        let (dot, place) = text.strip_prefix("*.").map_or(("", text), |domain| (".", domain));
        let with_port = place.parse::<Address>();
        let port = with_port.as_ref().ok().map(Address::port);
        let address = with_port.or_else(|_| format!("{place}:443").parse());
        match address {
            Ok(address) if address.fingerprint().is_none() && !place.starts_with('.') => {
                Ok(Self { name: format!("{dot}{}", address.host()), port })
            }
            _ => Err(RedirectHostError),
        }
    }
}

/// What one request asks for.
pub(super) struct Location {
    /// Only its scheme, host and port count.
    pub host: Address,
    /// The path and the query.
    pub target: String,
}

impl Location {
    pub fn in_site(site: &Address, path: &str) -> Self {
        Self { host: site.clone(), target: format!("{}/{path}", site.path()) }
    }

    /// Where a reply with this `Location` header leads, if that is `site`'s host or is `allowed`.
    pub fn follow(
        &self,
        header: &str,
        site: &Address,
        allowed: &[RedirectHost],
    ) -> Result<Self, Error> {
        let uri: Uri = self.resolve(header).parse().map_err(|_| invalid_redirect())?;
        let origin = Origin::of_uri(&uri).ok_or_else(invalid_redirect)?;
        let fingerprint = site.fingerprint().expect("a site's address pins a key");
        let host = format!("lwpir+{}://{fingerprint}@{}", origin.scheme(), origin.authority);
        // An address keeps plain HTTP to loopback and onion hosts, and so does a redirect.
        let host = match host.parse::<Address>() {
            Ok(host) if host.has_tls() || !(site.has_tls() || self.host.has_tls()) => host,
            Err(_) if origin.has_tls => return Err(invalid_redirect()),
            _ => return Err(SiteError::InsecureRedirect(origin.to_string()).into()),
        };
        if origin != Origin::of(site) && !allowed.iter().any(|allowed| allowed.covers(&host)) {
            // The path is left out of the error, because it may hold a signature.
            return Err(SiteError::Redirect(origin.to_string()).into());
        }
        let query = uri.query().map_or(String::new(), |query| format!("?{query}"));
        Ok(Self { host, target: format!("{}{query}", uri.path()) })
    }

    /// The whole web address that `reference` stands for here.
    fn resolve(&self, reference: &str) -> String {
        let origin = Origin::of(&self.host);
        let path = self.target.split('?').next().unwrap_or_default();
        let has_scheme = reference.split(['/', '?']).next().is_some_and(|part| part.contains(':'));
        match reference.as_bytes() {
            _ if has_scheme => reference.to_owned(),
            [b'/', b'/', ..] => format!("{}:{reference}", origin.scheme()),
            [b'/', ..] => format!("{origin}{reference}"),
            [b'?', ..] => format!("{origin}{path}{reference}"),
            _ => format!("{origin}{}{reference}", path.trim_end_matches(|c| c != '/')),
        }
    }
}

/// A scheme, a host and a port: what a connection is made to.
#[derive(PartialEq, Eq)]
pub(super) struct Origin {
    has_tls: bool,
    /// `HOST:PORT`, in lower case.
    authority: String,
}

impl Origin {
    pub fn of(address: &Address) -> Self {
        Self { has_tls: address.has_tls(), authority: address.authority().to_ascii_lowercase() }
    }

    fn of_uri(uri: &Uri) -> Option<Self> {
        let has_tls = match uri.scheme_str()? {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        // It goes into an error, so it must be short.
        let host = uri.host().filter(|host| host.len() <= 255)?.to_ascii_lowercase();
        let port = uri.port_u16().unwrap_or(usual_port(has_tls));
        Some(Self { has_tls, authority: format!("{host}:{port}") })
    }

    fn scheme(&self) -> &'static str {
        if self.has_tls { "https" } else { "http" }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme(), self.authority)
    }
}

fn usual_port(has_tls: bool) -> u16 {
    if has_tls { 443 } else { 80 }
}

pub(super) fn invalid_redirect() -> Error {
    Error::Protocol("it redirects to something that is no web address".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follow(site: &str, header: &str, allowed: &str) -> Result<String, String> {
        let site = site.replace("://", &format!("://{}@", "ab".repeat(32))).parse().unwrap();
        let allowed = Vec::from_iter(allowed.split_whitespace().map(|host| host.parse().unwrap()));
        match Location::in_site(&site, "old?from=a/b").follow(header, &site, &allowed) {
            Ok(Location { host, target }) => Ok(format!("{}{target}", Origin::of(&host))),
            Err(error) => Err(error.to_string()),
        }
    }

    const SITE: &str = "lwpir+https://a.example/s";

    #[test]
    fn a_redirect_is_followed_on_the_same_scheme_host_and_port_alone() {
        for (header, target) in [
            ("/new?x=http://b", "/new?x=http://b"),
            ("new", "/s/new"),
            ("?x", "/s/old?x"),
            ("//A.example/new", "/new"),
            ("https://a.example:443/new", "/new"),
            ("https://a.example?x", "/?x"),
        ] {
            assert_eq!(follow(SITE, header, ""), Ok(format!("https://a.example:443{target}")));
        }
        for (header, named) in [
            ("//b.example/s", "https://b.example:443"),
            ("https://a.example@b.example/", "https://b.example:443"),
            ("http://a.example/s", "http://a.example:80"),
            ("https://a.example:444/s", "https://a.example:444"),
            ("file:///etc/passwd", "no web address"),
        ] {
            assert!(follow(SITE, header, "").unwrap_err().contains(named), "{header}");
        }
    }

    #[test]
    fn a_named_host_covers_its_own_name_and_port() {
        for (allowed, header, is_followed) in [
            ("B.example", "https://b.EXAMPLE/x", true),
            ("https://b.example/", "https://b.example/x", true),
            ("b.example", "https://c.b.example/x", false),
            ("b.example", "https://b.example:444/x", false),
            ("b.example:444", "https://b.example:444/x", true),
            ("b.example:444", "https://b.example/x", false),
            ("*.b.example", "https://d.c.b.example/x", true),
            ("*.b.example", "https://cb.example/x", false),
            ("*.b.example", "https://b.example/x", false),
            ("[::1]", "https://[::1]/x", true),
        ] {
            assert_eq!(follow(SITE, header, allowed).is_ok(), is_followed, "{allowed} {header}");
        }
        for text in ["", "*", "*.", ".example", "a.*.example", "a/b", "a:0", "me:secret@a"] {
            assert_eq!(text.parse::<RedirectHost>(), Err(RedirectHostError), "{text}");
        }
    }

    #[test]
    fn no_named_host_is_reached_where_others_could_read_the_request() {
        let onion = "lwpir+http://a.onion";
        for (site, header) in [(SITE, "http://localhost/"), (onion, "http://b.example/")] {
            let error = follow(site, header, "localhost b.example").unwrap_err();
            assert!(error.contains("without TLS"), "{error}");
        }
        assert!(follow(onion, "https://b.example/", "b.example").is_ok());
    }
}
