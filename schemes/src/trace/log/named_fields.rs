//! Logs that name their fields: JSON Lines, and the W3C format of IIS and CloudFront.

use std::borrow::Cow;

use serde_json::Value;

use super::common;
use super::request::{Download, LoggedRequest, Place, first_address_less_port, status_in};

// Each list has the names of nginx, the W3C, Caddy, Traefik, Cloudflare and Google Cloud, and the
// plain words that people choose. The first that a line has counts. A dot leads into an object.
const PEER: &[&str] = &[
    "remote_addr",
    "c-ip",
    "request.client_ip",
    "request.remote_ip",
    "request.remote_addr",
    "ClientHost",
    "ClientIP",
    "httpRequest.remoteIp",
    "client_ip",
    "remote_ip",
    "ip",
];
const FORWARDED_FOR: &[&str] = &[
    "http_x_forwarded_for",
    "x-forwarded-for",
    "cs(X-Forwarded-For)",
    "request.headers.X-Forwarded-For",
    "request_X-Forwarded-For",
    "x_forwarded_for",
];
const LOGIN: &[&str] = &["remote_user", "cs-username", "user_id", "ClientUsername"];
const METHOD: &[&str] = &[
    "request_method",
    "cs-method",
    "request.method",
    "RequestMethod",
    "ClientRequestMethod",
    "httpRequest.requestMethod",
    "method",
];
const TARGET: &[&str] = &[
    "request_uri",
    W3C_TARGET,
    "cs-uri",
    "request.uri",
    "RequestPath",
    "ClientRequestURI",
    "httpRequest.requestUrl",
    "uri",
    "path",
    "url",
];
const STATUS: &[&str] = &[
    "status",
    "sc-status",
    "DownstreamStatus",
    "EdgeResponseStatus",
    "httpRequest.status",
    "status_code",
];
const W3C_TARGET: &str = "cs-uri-stem";
/// It has the method and the target together.
const REQUEST_LINE: &str = "request";
/// Docker, journald and log collectors put a server's line into one of these.
const WRAPPED_LINE: &[&str] = &["log", "message"];

/// A line's fields.
trait Record {
    /// The case of `name` makes no difference.
    fn field(&self, name: &str) -> Option<Cow<'_, [u8]>>;

    fn first_of(&self, names: &[&str]) -> Option<Cow<'_, [u8]>> {
        names.iter().find_map(|name| self.field(name))
    }

    fn request(&self) -> Option<LoggedRequest> {
        let status = status_in(&self.first_of(STATUS)?)?;
        let mut download = match self.first_of(METHOD).zip(self.first_of(TARGET)) {
            Some((method, target)) => Download::of(&method, &target, status),
            None => Download::of_request_line(&self.field(REQUEST_LINE)?, status),
        };
        if let Some(download) = &mut download {
            download.may_be_escaped_again = self.field(W3C_TARGET).is_some();
        }
        let client = self.first_of(FORWARDED_FOR).and_then(|list| first_address_less_port(&list));
        Some(LoggedRequest {
            peer: self.first_of(PEER)?.into_owned(),
            login: self.first_of(LOGIN).unwrap_or_default().into_owned(),
            addresses: Vec::from_iter(client.map(|address| (Place::Named, address))),
            download,
        })
    }

    /// A field that a request needs and this lacks, in words.
    fn lacking(&self, example_at: usize) -> Option<String> {
        let needed =
            [("client's address", PEER), ("status", STATUS), ("method", METHOD), ("path", TARGET)];
        let (what, names) = needed.into_iter().find(|(_, names)| self.first_of(names).is_none())?;
        Some(format!("no field for the {what}, such as {:?}", names[example_at]))
    }
}

impl Record for Value {
    fn field(&self, name: &str) -> Option<Cow<'_, [u8]>> {
        let value = name.split('.').try_fold(self, member)?;
        // A header is a list of values.
        match value.get(0).unwrap_or(value) {
            Value::String(text) => Some(text.as_bytes().into()),
            Value::Number(number) => Some(number.to_string().into_bytes().into()),
            _ => None,
        }
    }
}

fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    let mut members = object.as_object()?.iter();
    members.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

/// The object that ends `line`. Caddy's console format and syslog put a stamp before it.
fn json_in(line: &[u8]) -> Option<Value> {
    let start = memchr::memchr(b'{', line).filter(|_| line.trim_ascii_end().ends_with(b"}"))?;
    serde_json::from_slice(&line[start..]).ok()
}

pub(super) fn parse_json(line: &[u8]) -> Option<LoggedRequest> {
    let record = json_in(line)?;
    record.request().or_else(|| {
        let wrapped = record.first_of(WRAPPED_LINE)?;
        json_in(&wrapped).and_then(|inner| inner.request()).or_else(|| common::parse(&wrapped))
    })
}

/// Why `line` is no request, if it is a JSON object.
pub(super) fn json_complaint(line: &[u8]) -> Option<String> {
    let record = json_in(line).filter(|_| line.starts_with(b"{"))?;
    Some(format!("it is JSON Lines, but has {}", record.lacking(0)?))
}

/// The names in a W3C log's line `#Fields:`, which holds for the lines below it.
pub(super) struct W3cHeader(Vec<String>);

struct W3cLine<'a> {
    header: &'a W3cHeader,
    values: Vec<&'a [u8]>,
}

impl W3cHeader {
    pub fn parse(line: &[u8]) -> Option<Self> {
        let names = String::from_utf8_lossy(line.strip_prefix(b"#Fields:")?);
        Some(Self(names.split_whitespace().map(str::to_owned).collect()))
    }

    pub fn request(&self, line: &[u8]) -> Option<LoggedRequest> {
        let separator = if line.contains(&b'\t') { b'\t' } else { b' ' };
        let values = Vec::from_iter(line.trim_ascii_end().split(|&byte| byte == separator));
        W3cLine { header: self, values }.request()
    }

    /// Why no line below this header can be a request.
    pub fn complaint(&self) -> Option<String> {
        let line = W3cLine { header: self, values: vec![&[]; self.0.len()] };
        Some(format!("it is a log in the W3C format, but has {}", line.lacking(1)?))
    }
}

impl Record for W3cLine<'_> {
    fn field(&self, name: &str) -> Option<Cow<'_, [u8]>> {
        let column = self.header.0.iter().position(|known| known.eq_ignore_ascii_case(name))?;
        self.values.get(column).map(|&value| value.into())
    }
}
