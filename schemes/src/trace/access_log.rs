//! The Common Log Format, with any fields before or after it, as Apache and nginx write it:
//!
//! `192.0.2.7 - - [10/Oct/2025:13:55:36 +0000] "GET /a%20b.png?v=2 HTTP/1.1" 200 2326`

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{BufRead, Read};
use std::ops::ControlFlow;

use super::{MAX_LOG_BYTES, Requests, damaged, too_long, unzipped};
use crate::Listing;
use crate::prior::table::find_name;
use crate::sheet::SheetError;

/// Web servers refuse a request line of more than 8 KiB.
const MAX_LINE_BYTES: usize = 64 << 10;
/// A file is no log unless one of its first lines is a request.
const LINES_TO_RECOGNISE: usize = 1000;
/// So many requests for the collection's files settle where in the site the collection is.
const VOTES_FOR_THE_ROOT: usize = 10_000;
/// Bounds the work on one path.
const MAX_ROOT_DEPTH: usize = 16;

struct Request<'a> {
    /// The address, and the name that the user logged in with, if any.
    user: Vec<&'a [u8]>,
    /// It is there if the request was a GET that succeeded.
    target: Option<&'a [u8]>,
}

/// Adds the log's requests to `requests`. Returns false if `bytes` are no log.
pub(super) fn read(
    bytes: &[u8],
    files: &Listing,
    requests: &mut Requests,
) -> Result<bool, SheetError> {
    let bytes = &*from_utf_16(bytes);
    let (mut is_log, mut lines) = (false, 0);
    each_line(bytes, |line| {
        (is_log, lines) = (parse(line).is_some(), lines + 1);
        stop_if(is_log || lines == LINES_TO_RECOGNISE)
    })?;
    if !is_log {
        return Ok(false);
    }
    let root = root_of_collection(bytes, files)?;
    each_line(bytes, |line| {
        match parse(line).and_then(|request| Some((request.user, path_of(request.target?)))) {
            Some((user, path)) => {
                match path.strip_prefix(&root).and_then(|name| find_name(files, name)) {
                    Some(file) => requests.add(&user.join(&b' '), file),
                    None => requests.add_unknown(&path),
                }
            }
            None => requests.left_out += usize::from(!line.trim_ascii().is_empty()),
        }
        ControlFlow::Continue(())
    })?;
    Ok(true)
}

/// The site's folder that holds the collection, such as `downloads/`: the one under which most
/// requests name a file, and the shortest of those.
fn root_of_collection(bytes: &[u8], files: &Listing) -> Result<String, SheetError> {
    let (mut votes, mut voters) = (BTreeMap::<String, usize>::new(), 0);
    each_line(bytes, |line| {
        let path = parse(line).and_then(|request| request.target).map(path_of).unwrap_or_default();
        let starts = [0].into_iter().chain(path.match_indices('/').map(|(slash, _)| slash + 1));
        for start in
            starts.take(MAX_ROOT_DEPTH).filter(|&at| find_name(files, &path[at..]).is_some())
        {
            *votes.entry(path[..start].to_owned()).or_default() += 1;
            voters += 1;
        }
        stop_if(voters >= VOTES_FOR_THE_ROOT)
    })?;
    let root = votes.into_iter().min_by_key(|(root, votes)| (Reverse(*votes), root.len()));
    root.map(|(root, _)| root).ok_or_else(|| {
        let example = files.iter().next().map_or("name", |(name, _)| name);
        SheetError(format!(
            "it is an access log, but has no successful GET of a file of the collection, such as \
             {example:?}"
        ))
    })
}

fn stop_if(is_done: bool) -> ControlFlow<()> {
    if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Holds one line at a time, and skips empty ones. Of a line that is too long, `visit` gets the start.
fn each_line(
    bytes: &[u8],
    mut visit: impl FnMut(&[u8]) -> ControlFlow<()>,
) -> Result<(), SheetError> {
    let (mut log, mut line) = (unzipped(bytes).take(MAX_LOG_BYTES), Vec::new());
    loop {
        let waiting = log.fill_buf().map_err(damaged)?;
        let end = waiting.iter().position(|&byte| byte == b'\n' || byte == b'\r');
        let (length, is_last) = (end.unwrap_or(waiting.len()), waiting.is_empty());
        line.extend_from_slice(&waiting[..length.min(MAX_LINE_BYTES - line.len())]);
        log.consume(length + usize::from(end.is_some()));
        if (end.is_some() || is_last) && !line.is_empty() {
            if visit(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)).is_break() {
                return Ok(());
            }
            line.clear();
        }
        if is_last {
            break;
        }
    }
    if log.limit() == 0 { Err(too_long(MAX_LOG_BYTES)) } else { Ok(()) }
}

/// PowerShell saves what it filters as UTF-16.
fn from_utf_16(bytes: &[u8]) -> Cow<'_, [u8]> {
    match encoding_rs::Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != encoding_rs::UTF_8 => {
            encoding.decode(bytes).0.into_owned().into_bytes().into()
        }
        _ => bytes.into(),
    }
}

fn parse(line: &[u8]) -> Option<Request<'_>> {
    let time_end = line.windows(3).position(|three| three == b"] \"")?;
    let time_start = line[..time_end].iter().rposition(|&byte| byte == b'[')?;
    // A virtual host, or the stamp of a log collector, may come before these three.
    let user: Vec<_> = words(&line[..time_start]).rev().take(3).collect();

    let rest = &line[time_end + 3..];
    let mut is_escaped = false;
    let request_end = rest.iter().position(|&byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    })?;
    let status = words(&rest[request_end + 1..]).next()?;
    if user.is_empty() || status.len() != 3 || !status.iter().all(u8::is_ascii_digit) {
        return None;
    }
    // 304 says that the user's copy is current, so they wanted the file too.
    let has_succeeded = status[0] == b'2' || status == b"304";
    let target = rest[..request_end].strip_prefix(b"GET ").filter(|_| has_succeeded);
    let target = target.map(|target| {
        &target[..target.windows(6).rposition(|six| six == b" HTTP/").unwrap_or(target.len())]
    });
    Some(Request { user, target })
}

fn words(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// The path that a web server would serve for `target`, without its first slash.
fn path_of(target: &[u8]) -> String {
    let mut target = target.split(|byte| b"?#".contains(byte)).next().unwrap_or(target);
    if let Some(url) = target.strip_prefix(b"http://").or(target.strip_prefix(b"https://")) {
        target = &url[url.iter().position(|&byte| byte == b'/').unwrap_or(url.len())..];
    }
    let bytes: Vec<u8> = percent_encoding::percent_decode(&without_log_escapes(target)).collect();
    // Old browsers send Latin-1.
    let path = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.as_bytes().iter().map(|&byte| char::from(byte)).collect());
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
