//! Web servers' access logs. Each line is read by itself, so one file may have several formats.

mod common;
mod named_fields;
mod request;
mod survey;
mod unreadable;

use std::borrow::Cow;
use std::ops::ControlFlow;

use named_fields::W3cHeader;
use request::LoggedRequest;
use survey::Survey;

use super::requests::Requests;
use super::unpack::{each_line, from_utf_16};
use crate::Listing;
use crate::sheet::{InputFile, SheetError};

/// A file is no log unless one of its first lines is a request.
const LINES_TO_RECOGNISE: usize = 1000;

/// What a file's first lines show it to be.
pub(super) enum Recognised {
    Log,
    /// If it cannot be read as a table either, `doubt` is the better explanation.
    NoLog {
        doubt: Option<SheetError>,
    },
    /// It has nothing but blank lines and headers, as a log has just after it was rotated.
    Empty,
}

/// Fails on a log that cannot be read.
pub(super) fn recognise(bytes: &[u8]) -> Result<Recognised, SheetError> {
    let mut parser = Parser::default();
    let mut lines = 0;
    let mut is_log = false;
    let mut is_empty = true;
    let mut complaint = None;
    let mut doubt = None;
    each_line(&from_utf_16(bytes), |line| {
        let parsed = parser.parse(line);
        is_log = matches!(parsed, Line::Request(_));
        is_empty &= matches!(parsed, Line::Header);
        complaint = complaint.take().or_else(|| unreadable::surely_a_log(line));
        doubt = doubt.take().or_else(|| unreadable::perhaps_a_log(line));
        lines += 1;
        stop_if(is_log || lines == LINES_TO_RECOGNISE)
    })?;
    match complaint {
        _ if is_log => Ok(Recognised::Log),
        Some(complaint) => Err(SheetError(complaint)),
        None if is_empty => Ok(Recognised::Empty),
        None => Ok(Recognised::NoLog { doubt: doubt.map(SheetError) }),
    }
}

/// Adds the requests of `logs`, which are some of `all` inputs.
pub(super) fn read(
    logs: &[&InputFile],
    all: &[InputFile],
    files: &Listing,
    requests: &mut Requests,
) -> Result<(), SheetError> {
    let texts: Vec<Cow<'_, [u8]>> = logs.iter().map(|log| from_utf_16(log.bytes())).collect();
    let mut surveys = Vec::new();
    for (log, text) in logs.iter().zip(&texts) {
        surveys.push(survey(text, files).map_err(|error| log.blame(all, error))?);
    }
    for ((log, text), survey) in logs.iter().zip(&texts).zip(&surveys) {
        let layout = Layout {
            root: survey.root(&surveys).unwrap_or_default(),
            place_of_clients: survey.place_of_clients(&surveys),
        };
        add_requests(text, &layout, files, requests).map_err(|error| log.blame(all, error))?;
    }
    Ok(())
}

/// What a survey has found out about a log.
struct Layout<'a> {
    root: &'a str,
    place_of_clients: Option<request::Place>,
}

fn survey(text: &[u8], files: &Listing) -> Result<Survey, SheetError> {
    let mut parser = Parser::default();
    let mut survey = Survey::default();
    each_line(text, |line| {
        if let Line::Request(request) = parser.parse(line) {
            survey.add(&request, files);
        }
        stop_if(survey.is_enough())
    })?;
    Ok(survey)
}

fn add_requests(
    text: &[u8],
    layout: &Layout<'_>,
    files: &Listing,
    requests: &mut Requests,
) -> Result<(), SheetError> {
    let mut parser = Parser::default();
    each_line(text, |line| {
        match &parser.parse(line) {
            Line::Request(request @ LoggedRequest { download: Some(download), .. }) => {
                match download.file_below(layout.root, files) {
                    Some(file) => {
                        let user = survey::user_of(request, layout.place_of_clients);
                        requests.add(&user, file, download.extent);
                    }
                    None => requests.add_unknown(download.path()),
                }
            }
            Line::Request(_) | Line::Junk => requests.left_out += 1,
            Line::Header => {}
        }
        ControlFlow::Continue(())
    })
}

enum Line {
    Request(LoggedRequest),
    /// One of the lines that start a log in the W3C format.
    Header,
    Junk,
}

#[derive(Default)]
struct Parser {
    w3c_header: Option<W3cHeader>,
}

impl Parser {
    fn parse(&mut self, line: &[u8]) -> Line {
        if let Some(header) = W3cHeader::parse(line) {
            self.w3c_header = Some(header);
            return Line::Header;
        }
        if ["#Version:", "#Software:", "#Date:"].iter().any(|h| line.starts_with(h.as_bytes())) {
            return Line::Header;
        }
        named_fields::parse_json(line)
            .or_else(|| common::parse(line))
            .or_else(|| self.w3c_header.as_ref()?.request(line))
            .map_or(Line::Junk, Line::Request)
    }
}

fn stop_if(is_done: bool) -> ControlFlow<()> {
    if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
