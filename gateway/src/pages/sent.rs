//! What has been sent and refused, as a page and as JSON.

use std::time::SystemTime;

use maud::{Markup, html};
use serde_json::{Value, json};

use super::details_url;
use super::layout::{Section, page};
use super::words::{Name, ago, count, leakage, number, size};
use crate::Scripts;
use crate::gateway::Shared;
use crate::journal::{Entries, Query};

pub(super) fn history(shared: &Shared) -> Markup {
    let entries = shared.journal.entries();
    let lacks_needs = shared.catalog.current().is_some_and(|catalog| !catalog.has_needs());
    let body = html! {
        h1 { "What was sent" }
        p.muted {
            "The server saw each query's set, and not the name beside it. The leakage is its chance \
             of guessing that name. Pages that link to one another say more together."
        }
        dl.tiles {
            div { dt { "Queries" } dd { (number(entries.query_count)) } }
            div { dt { "Downloaded" } dd { (size(entries.answer_bytes)) } }
            div { dt { "With no query" } dd { (number(entries.silent_count)) } }
            div { dt { "Refused" } dd { (number(entries.refusal_count)) } }
        }
        @if shared.config.scripts == Scripts::Allowed {
            p.notice {
                "Scripts are allowed. A script can tell its publisher all that you read, unseen \
                 by this page."
            }
        }
        @if lacks_needs {
            p.notice {
                "This server publishes no needs. Each file takes a query of its own, and pages \
                 come without their pictures and styles."
            }
        }
        (queries(&entries))
        (refusals(&entries))
    };
    page(shared, "What was sent", Section::Sent, body)
}

fn queries(entries: &Entries) -> Markup {
    html! {
        @if entries.queries.is_empty() {
            p { "No query has been sent since the gateway started." }
        } @else {
            table {
                tr {
                    th { "Wanted" }
                    th.figure { "Leakage" }
                    th.figure.wide { "Set" }
                    th.figure { "Answer" }
                    th.figure.wide { "When" }
                }
                @for query in &entries.queries { (query_row(query)) }
            }
        }
        @if entries.query_count > entries.queries.len() as u64 {
            p.muted { "Only the newest " (entries.queries.len()) " are shown." }
        }
    }
}

fn query_row(query: &Query) -> Markup {
    html! {
        tr {
            td.name {
                a href=(details_url(&query.name)) { (Name(&query.name)) }
                @for warning in query.warnings() { p.remark { (warning) } }
                @if let Err(cause) = &query.outcome { p.remark { "It failed: " (Name(cause)) "." } }
            }
            td.figure { span.badge { (leakage(query.quote.leakage)) } }
            td.figure.wide { (count(query.quote.files as u64, "file")) }
            td.figure { (query.outcome.as_ref().map_or("none".to_owned(), |&bytes| size(bytes))) }
            td.figure.wide { (ago(query.time)) }
        }
    }
}

fn refusals(entries: &Entries) -> Markup {
    html! {
        @if !entries.refusals.is_empty() {
            h2 { "Refused requests" }
            p.muted { "None of these caused a query." }
            table {
                @for refused in &entries.refusals {
                    tr {
                        td.name {
                            @if let Some(path) = refused.request.path() {
                                (Name(path))
                                p.remark.muted { (Name(refused.request.reason())) }
                            } @else {
                                (refused.request.reason())
                            }
                        }
                        td.figure { (count(refused.count, "time")) }
                        td.figure.wide { (ago(refused.time)) }
                    }
                }
            }
        }
    }
}

pub(super) fn json(shared: &Shared) -> String {
    let entries = shared.journal.entries();
    let refusals = entries.refusals.iter().map(|refused| {
        json!({
            "time": unix_seconds(refused.time),
            "path": refused.request.path(),
            "reason": refused.request.reason(),
            "count": refused.count,
        })
    });
    let all = json!({
        "query_count": entries.query_count,
        "answer_bytes": entries.answer_bytes,
        "queries": Vec::from_iter(entries.queries.iter().map(query_json)),
        "refusals": Vec::from_iter(refusals),
    });
    format!("{all}\n")
}

fn query_json(query: &Query) -> Value {
    json!({
        "time": unix_seconds(query.time),
        "name": query.name,
        "leakage": query.quote.leakage,
        "files": query.quote.files,
        "answer_bytes": query.outcome.as_ref().ok(),
        "error": query.outcome.as_ref().err(),
        "warnings": query.warnings(),
    })
}

fn unix_seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}
