//! What one line of a log says, in whichever format.

use std::net::IpAddr;

use crate::Listing;
use crate::sheet::named::find_name;
use crate::trace::requests::Extent;

pub(super) struct LoggedRequest {
    /// The other end of the connection, which may be a proxy.
    pub peer: Vec<u8>,
    /// The name that the user logged in with. It may be empty or `-`.
    pub login: Vec<u8>,
    /// The line's other addresses, one of which may be that of the proxy's client.
    pub addresses: Vec<(Place, IpAddr)>,
    /// It is there if the request was a GET that succeeded.
    pub download: Option<Download>,
}

/// Where on its line an address stands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    /// In the field that is named after `X-Forwarded-For`.
    Named,
    /// So many fields before the time.
    BeforeTime(usize),
    /// So many fields after the time.
    AfterTime(usize),
}

pub(super) struct Download {
    /// Without its first slash.
    path: String,
    pub extent: Extent,
    /// CloudFront escapes a path a second time, and IIS writes a space as `+`.
    pub may_be_escaped_again: bool,
}

impl Download {
    pub fn of(method: &[u8], target: &[u8], status: u16) -> Option<Self> {
        let extent = match (method, status) {
            (b"GET", 206) => Extent::Range,
            // 304 says that the user's copy is current, so they wanted the file too.
            (b"GET", 200..=299 | 304) => Extent::Whole,
            _ => return None,
        };
        Some(Self { path: path_of(target), extent, may_be_escaped_again: false })
    }

    /// From a line such as `GET /a HTTP/1.1`.
    pub fn of_request_line(line: &[u8], status: u16) -> Option<Self> {
        let (method, rest) = line.split_at(memchr::memchr(b' ', line)?);
        let target = &rest[..memchr::memmem::rfind(rest, b" HTTP/").unwrap_or(rest.len())];
        Self::of(method, target.trim_ascii_start(), status)
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// The file that it got, if the collection is in the site's folder `root`.
    pub fn file_below(&self, root: &str, files: &Listing) -> Option<u32> {
        let name = self.path.strip_prefix(root)?;
        let found = find_name(files, name);
        if found.is_some() || !self.may_be_escaped_again {
            return found;
        }
        find_name(files, &unescaped(name.as_bytes()))
            .or_else(|| find_name(files, &name.replace('+', " ")))
    }
}

pub(super) fn status_in(text: &[u8]) -> Option<u16> {
    // pandas writes a column that has gaps as decimals.
    let text = text.strip_suffix(b".0").unwrap_or(text);
    str::from_utf8(text).ok().filter(|text| text.len() == 3)?.parse().ok()
}

/// The address that starts a list such as `192.0.2.1, 10.0.0.1`. That is the client's, and each proxy
/// adds one after it.
pub(super) fn first_address(list: &[u8]) -> Option<IpAddr> {
    first_of(list)?.parse().ok()
}

/// The same, for an address that may have a port.
pub(super) fn first_address_less_port(list: &[u8]) -> Option<IpAddr> {
    first_address(list).or_else(|| {
        let (host, port) = first_of(list)?.rsplit_once(':')?;
        port.parse::<u16>().ok()?;
        host.trim_matches(['[', ']']).parse().ok()
    })
}

fn first_of(list: &[u8]) -> Option<&str> {
    let first = str::from_utf8(list.split(|&byte| byte == b',').next()?).ok()?;
    // As in `xff="192.0.2.1"` and `(192.0.2.1)`.
    Some(first.rsplit('=').next()?.trim_matches([' ', '"', '(', ')']))
}

/// The path that a web server would serve for `target`, without its first slash.
fn path_of(target: &[u8]) -> String {
    let mut target = target.split(|byte| b"?#".contains(byte)).next().unwrap_or(target);
    if let Some(url) = target.strip_prefix(b"http://").or(target.strip_prefix(b"https://")) {
        target = &url[url.iter().position(|&byte| byte == b'/').unwrap_or(url.len())..];
    }
    let path = unescaped(&without_log_escapes(target));
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.extend((path.is_empty() || path.ends_with('/')).then_some("index.html"));
    parts.join("/")
}

fn unescaped(path: &[u8]) -> String {
    // Old browsers send Latin-1.
    String::from_utf8(percent_encoding::percent_decode(path).collect())
        .unwrap_or_else(|error| error.as_bytes().iter().map(|&byte| char::from(byte)).collect())
}

/// A log has `\xHH` for a byte that is not printable ASCII, and a backslash before a quote or a
/// backslash.
fn without_log_escapes(mut text: &[u8]) -> Vec<u8> {
    let hex = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match text {
            [] => return bytes,
            [b'\\', b'x', high, low, rest @ ..] => match hex(*high).zip(hex(*low)) {
                Some((high, low)) => (16 * high + low, rest),
                None => (b'\\', &text[1..]),
            },
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', byte @ (b'"' | b'\\'), rest @ ..] | [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}
