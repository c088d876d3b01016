//! From an error to a sentence, a JSON object and an exit status.
//!
//! A library's error has its whole cause in its own message, and does not give that cause again as
//! its `source`. So the chain of an error can be printed as it is.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use lwpir_client::{Error as ClientError, SiteError};
use lwpir_lab::Error as LabError;
use lwpir_protocol::CatalogError;
use lwpir_schemes::{Catalog, DrawError};
use serde_json::json;

use crate::output::{self, Name};
use crate::suggestions;

pub const SUCCEEDED: u8 = 0;
const FAILED: u8 = 1;
const WRONG_ARGUMENTS: u8 = 2;
const INTERRUPTED: u8 = 130;

/// Arguments that do not go together, which exits as clap's own errors do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// A measured figure that is worse than its plan allows.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BrokenPromise(pub String);

/// Fetched files that could not be written under their own names.
#[derive(Debug, thiserror::Error)]
#[error(
    "{files} of the files could not take their places. They are in {}, and need not be fetched \
     again: a second query could tell the server whose task had failed. --force replaces files",
    folder.display()
)]
pub struct SetAside {
    pub files: usize,
    pub folder: PathBuf,
    /// Whether anything but another file of that name was in the way.
    pub has_other_faults: bool,
}

/// A name that the server lacks, and those that the user may have meant.
#[derive(Debug, thiserror::Error)]
#[error("{error}. Did you mean {nearest}?")]
struct NearMiss {
    error: ClientError,
    nearest: String,
}

/// Adds the nearest names of `catalog` to an error that says that there is no such file.
pub fn with_suggestions(error: anyhow::Error, catalog: Option<&Catalog>) -> anyhow::Error {
    let Some(ClientError::Draw(missing @ DrawError::NoSuchFile(name))) = error.downcast_ref()
    else {
        return error;
    };
    let nearest = suggestions::nearest(name, catalog.map(|catalog| &catalog.files));
    if nearest.is_empty() {
        return error;
    }
    let nearest = Vec::from_iter(nearest.iter().map(|name| format!("{name:?}"))).join(" or ");
    NearMiss { error: missing.clone().into(), nearest }.into()
}

/// Reports a command's error. With `json`, the last line of stderr has it as an object too.
pub fn report(error: &anyhow::Error, json: bool) -> u8 {
    if is_closed_stdout(error) {
        return SUCCEEDED;
    }
    let message = message(error);
    output::note(format_args!("error: {}", Name(&message)));
    let status = if error.is::<Usage>() { WRONG_ARGUMENTS } else { FAILED };
    exit(kind(error), &message, status, json)
}

/// The cause and, if there is one, the way out.
pub fn message(error: &anyhow::Error) -> String {
    if let Some(ClientError::Site(SiteError::Redirect(origin))) = client_error(error) {
        return format!("{error:#}. {}", advice_on_redirect(origin));
    }
    match client_error(error).and_then(advice) {
        Some(advice) => format!("{error:#}. {advice}"),
        None => format!("{error:#}"),
    }
}

/// As [`report`], for what the parser of arguments gives in place of a command: also the help.
pub fn report_arguments(error: &clap::Error, json: bool) -> u8 {
    // As in `output::note`, there is nowhere left to say that printing failed.
    let _ = error.print();
    if !error.use_stderr() {
        return SUCCEEDED;
    }
    exit("usage", &first_paragraph(error), WRONG_ARGUMENTS, json)
}

/// The error itself. Tips and the usage follow it.
pub fn first_paragraph(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let lines = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
    Vec::from_iter(lines.map(str::trim)).join(" ")
}

/// As [`report`], after Ctrl-C.
pub fn report_interrupt(json: bool) -> u8 {
    exit("interrupted", "the command was interrupted", INTERRUPTED, json)
}

fn exit(kind: &str, message: &str, status: u8, json: bool) -> u8 {
    if json {
        output::note(json!({"kind": kind, "message": message}));
    }
    status
}

/// Whoever reads stdout may stop early, as `head` does. A named pipe's error has words of its own,
/// and is a failure.
fn is_closed_stdout(error: &anyhow::Error) -> bool {
    let cause = match client_error(error) {
        Some(ClientError::Io { cause, .. }) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe && cause.get_ref().is_none())
}

fn client_error(error: &anyhow::Error) -> Option<&ClientError> {
    match error.downcast_ref() {
        Some(LabError::Client(error)) => Some(error),
        _ => error.downcast_ref(),
    }
}

/// Scripts match on these words, so each keeps its meaning from release to release.
pub fn kind(error: &anyhow::Error) -> &'static str {
    let near_miss = error.downcast_ref().map(|NearMiss { error, .. }| error);
    if let Some(error) = client_error(error).or(near_miss) {
        return error.kind();
    }
    if let Some(SetAside { has_other_faults, .. }) = error.downcast_ref() {
        return if *has_other_faults { "io" } else { "exists" };
    }
    match error.downcast_ref() {
        Some(LabError::Server(_)) => "server",
        Some(LabError::Plan(_)) => "plan",
        Some(LabError::File { .. }) => "io",
        _ if error.is::<Usage>() => "usage",
        _ if error.is::<BrokenPromise>() => "broken_promise",
        _ if matches!(error.downcast_ref(), Some(lwpir_server::Error::Prior { .. })) => "prior",
        _ if matches!(error.downcast_ref(), Some(lwpir_server::Error::Needs(_))) => "needs",
        _ if error.is::<lwpir_server::Error>() => "server",
        _ if error.is::<lwpir_planner::Error>() => "plan",
        _ if error.is::<io::Error>() => "io",
        _ => "other",
    }
}

/// The libraries know no flags, so the way out is named here.
fn advice(error: &ClientError) -> Option<&'static str> {
    Some(match error {
        ClientError::Exists(_) => "Pass --force to replace it, or choose another --output",
        ClientError::Draw(DrawError::NoSuchFile(_)) => "`lwpir list` shows its names",
        ClientError::Draw(
            DrawError::LostDecoys { .. }
            | DrawError::MixedDecoys { .. }
            | DrawError::RuledOut { .. },
        ) => "No query was sent. To go ahead all the same, pass --accept-lost-decoys",
        ClientError::Draw(DrawError::RefusedBefore(_)) => {
            "No query was sent. Its group is still safe to ask for. If you do not think that the \
             server will link the two visits, `lwpir forget NAME` starts afresh"
        }
        ClientError::DamagedState { .. } => "Otherwise `lwpir forget NAME` starts afresh",
        ClientError::DamagedSets { .. } => "Otherwise delete it to start afresh",
        ClientError::Draw(DrawError::TooFewAlike { .. }) => {
            "No query was sent. Without --psnr, --snr or --prior, any file can be a decoy"
        }
        ClientError::Draw(DrawError::WeakSet { .. }) => {
            "No query was sent. Pass a --leakage that the set can give, if you accept that"
        }
        ClientError::Draw(DrawError::FolderNotHidden(_)) => {
            "To fetch it without hiding it, pass --leakage 1"
        }
        ClientError::Draw(DrawError::NoGroups) => "Without --decoys, the client draws its own",
        ClientError::Draw(DrawError::NoNeeds) => {
            "No query was sent. Its operator can give it --needs or --page-needs. Without \
             --with-needs you get the file alone"
        }
        ClientError::DownloadTooLarge { .. } => {
            "--max-download raises the limit. More distortion, or a lower --psnr or --snr, makes the \
             answer smaller"
        }
        ClientError::Site(SiteError::LookupTooLarge { .. }) => {
            "--max-download raises the limit. A higher --leakage or --max-bits gets fewer records"
        }
        ClientError::TotalTooLarge { .. } => "Fetch fewer names, or raise --max-total",
        ClientError::NoRoom { .. } => {
            "No query was sent. Make room, or choose another disk: --state holds the answer, and \
             --output the file, or TMPDIR if that goes to a pipe"
        }
        ClientError::FileTooLarge { .. } => "--max-file raises the limit",
        ClientError::Catalog(CatalogError::TooLarge(_)) => "--max-catalog raises the limit",
        ClientError::Outage(_)
        | ClientError::Site(
            SiteError::RetryLater { .. } | SiteError::Status { status: 408 | 429 | 502.., .. },
        ) => "--max-outage waits longer",
        ClientError::Silent(_) => "If it is only slow, --timeout waits longer",
        ClientError::TooSlow(_) => "--max-wait raises the limit",
        _ => return None,
    })
}

fn advice_on_redirect(origin: &str) -> String {
    let authority = origin.split_once("://").map_or(origin, |(_, authority)| authority);
    let host = if origin.starts_with("https") { authority.strip_suffix(":443") } else { None };
    let host = host.unwrap_or(authority);
    format!("If you accept that, pass --allow-redirect {host}")
}
