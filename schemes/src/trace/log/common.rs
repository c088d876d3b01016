//! The Common Log Format, with any fields added to it, as Apache, nginx and S3 write it:
//!
//! `192.0.2.7 - - [10/Oct/2025:13:55:36 +0000] "GET /a%20b.png?v=2 HTTP/1.1" 200 2326`

use super::request::{
    Download, LoggedRequest, Place, first_address, first_address_less_port, status_in,
};

/// Bounds the work on one line.
const MAX_FIELDS: usize = 64;

#[derive(Clone, Copy)]
struct Field<'a> {
    /// Without its quotes or brackets.
    text: &'a [u8],
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Bare,
    Quoted,
    Bracketed,
}

pub(super) fn parse(line: &[u8]) -> Option<LoggedRequest> {
    let fields = fields_of(line);
    let first_time = fields.iter().position(Field::is_time)?;
    let quoted = (first_time + 1..fields.len()).filter(|&at| fields[at].form == Form::Quoted);
    // What a scanner sends has no method, but is still logged as a request.
    let request_at =
        quoted.clone().find(|&at| fields[at].has_method()).or(quoted.clone().next())?;
    let time_at = fields[..request_at].iter().rposition(Field::is_time)?;
    let status = status(&fields[time_at + 1..request_at], &fields[request_at + 1..])?;

    let peer_at = peer(&fields, time_at)?;
    // The user's name comes two fields after their address.
    let login = fields[..time_at].get(peer_at + 2).map_or(&[][..], |field| field.text);
    let mut addresses = Vec::new();
    for at in (0..fields.len()).filter(|&at| at != peer_at && at != request_at) {
        let place = if at < time_at {
            Place::BeforeTime(time_at - at)
        } else {
            Place::AfterTime(at - time_at)
        };
        // An address with a port is that of a server behind this one.
        addresses.extend(first_address(fields[at].text).map(|address| (place, address)));
    }
    Some(LoggedRequest {
        peer: fields[peer_at].text.to_vec(),
        login: login.to_vec(),
        addresses,
        download: Download::of_request_line(fields[request_at].text, status),
    })
}

/// The status follows the request, and the size follows it. But old versions of nginx came with a
/// format that has the status before the request, and there a size can look like a status.
fn status(before: &[Field<'_>], after: &[Field<'_>]) -> Option<u16> {
    let usual = after.first().and_then(|field| status_in(field.text));
    let is_size_next = after.get(1).is_some_and(|field| field.form == Form::Bare);
    match before {
        [only] if only.text.len() == 3 && (usual.is_none() || !is_size_next) => {
            status_in(only.text).or(usual)
        }
        _ => usual,
    }
}

/// The field that names the other end of the connection.
fn peer(fields: &[Field<'_>], time_at: usize) -> Option<usize> {
    let is_address = |&at: &usize| first_address_less_port(fields[at].text).is_some();
    // A virtual host, or the stamp of a log collector, may come before the usual three fields.
    let usual = time_at.saturating_sub(3);
    if let Some(at) = (usual..time_at).find(is_address) {
        return Some(at);
    }
    // A host's name, or a hash that hides an address.
    if time_at >= 3 && fields[usual].text != b"-" {
        return Some(usual);
    }
    // S3 and Envoy put the address after the time.
    let elsewhere =
        (0..usual).rfind(is_address).or_else(|| (time_at..fields.len()).find(is_address));
    elsewhere.or((time_at > 0).then_some(usual))
}

impl Field<'_> {
    fn is_time(&self) -> bool {
        match (self.form, self.text) {
            (Form::Bracketed, text) => text.iter().any(u8::is_ascii_digit),
            (_, [b'1' | b'2', _, _, _, b'-', _, _, b'-', _, _, b'T', ..]) => true,
            _ => false,
        }
    }

    fn has_method(&self) -> bool {
        let letters = self.text.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
        letters >= 3 && self.text.get(letters) == Some(&b' ')
    }
}

fn fields_of(line: &[u8]) -> Vec<Field<'_>> {
    let mut fields = Vec::new();
    let mut rest = line.trim_ascii();
    while !rest.is_empty() && fields.len() < MAX_FIELDS {
        let (form, end) = match rest[0] {
            // A line that ends inside quotes was cut off.
            b'"' => match closing_quote(rest) {
                Some(quote) => (Form::Quoted, quote + 1),
                None => break,
            },
            b'[' if let Some(bracket) = closing_bracket(rest) => (Form::Bracketed, bracket + 1),
            _ => (Form::Bare, end_of_word(rest)),
        };
        let text = if form == Form::Bare { &rest[..end] } else { &rest[1..end - 1] };
        fields.push(Field { text, form });
        rest = rest[end..].trim_ascii_start();
    }
    fields
}

fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some(at);
        }
        at += 2;
    }
}

/// It must end the field, unlike the one in `[2001:db8::1]:443`.
fn closing_bracket(text: &[u8]) -> Option<usize> {
    let bracket = memchr::memchr(b']', text)?;
    text.get(bracket + 1).is_none_or(u8::is_ascii_whitespace).then_some(bracket)
}

/// A list such as `192.0.2.1, 10.0.0.1` is one word.
fn end_of_word(text: &[u8]) -> usize {
    let is_end = |pair: &[u8]| pair[1].is_ascii_whitespace() && pair[0] != b',';
    text.windows(2).position(is_end).map_or(text.len(), |last| last + 1)
}
