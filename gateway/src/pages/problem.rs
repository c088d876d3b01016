//! Refusals and failures. Each says why, and what to do: as a page, or as plain text for a program.

use std::sync::Arc;

use hyper::{StatusCode, header};
use lwpir_client::Error;
use maud::html;

use super::layout::{Section, bare_page};
use super::words::{Name, size};
use super::{BROWSE, search_url};
use crate::gateway::Shared;
use crate::path::{self, Target};
use crate::reply::{self, Reply};
use crate::rules::{Asker, Refusal, Stranger};
use crate::tasks::Failure;

/// Why a request gets no file.
pub(crate) enum Problem {
    BadPath,
    NoOwnPage,
    NoCatalog,
    NotFound(String),
    Refused { refusal: Refusal, target: Option<Target> },
    Busy,
    OverBudget { total: u64, limit: u64 },
    Fetch(Arc<Error>),
    Unreadable(String),
}

struct Explanation {
    status: StatusCode,
    title: &'static str,
    cause: String,
    advice: &'static str,
    link: Option<Link>,
}

struct Link {
    text: &'static str,
    url: String,
}

impl Problem {
    pub fn of(name: &str, failure: Failure) -> Self {
        match failure {
            Failure::NoCatalog => Self::NoCatalog,
            Failure::Unknown | Failure::Removed => Self::NotFound(name.to_owned()),
            Failure::Busy => Self::Busy,
            Failure::OverBudget { total, limit } => Self::OverBudget { total, limit },
            Failure::BeforeQuery(error) | Failure::AfterQuery(error) => Self::Fetch(error),
        }
    }

    pub fn reply(self, shared: &Shared, asker: Asker) -> Reply {
        let explanation = self.explanation(shared);
        if asker.navigates() { explanation.as_page() } else { explanation.as_text() }
    }

    pub fn cause(&self, shared: &Shared) -> String {
        self.explanation(shared).cause
    }

    fn explanation(&self, shared: &Shared) -> Explanation {
        match self {
            Self::BadPath => Explanation::new(StatusCode::NOT_FOUND, "No file has such a name")
                .because("A name is UTF-8, and has no part that is empty or only dots.")
                .advise("Check the address.")
                .link("Browse the files", BROWSE.to_owned()),
            Self::NoOwnPage => Explanation::new(StatusCode::NOT_FOUND, "There is no such page")
                .because("The folder /.lwpir/ holds only the gateway's own pages.")
                .advise("If the collection has a file there, get it with `lwpir fetch`.")
                .link("Browse the files", BROWSE.to_owned()),
            Self::NoCatalog => {
                let cause = shared.catalog.trouble().unwrap_or_default();
                Explanation::new(StatusCode::SERVICE_UNAVAILABLE, "The server is out of reach")
                    .because(format!("The gateway has no catalog yet: {cause}."))
                    .advise("It goes on trying by itself. Try again in a minute.")
            }
            Self::NotFound(name) => {
                let last = name.trim_end_matches(path::INDEX).trim_end_matches('/');
                Explanation::new(StatusCode::NOT_FOUND, "There is no such file")
                    .because(format!("The collection has no file named “{name}”."))
                    .advise("A new file appears once the gateway has checked the catalog again.")
                    .link("Search for it", search_url(path::file_name(last)))
            }
            Self::Refused { refusal, target } => of_refusal(*refusal, target.as_ref()),
            Self::Busy => Explanation::new(StatusCode::SERVICE_UNAVAILABLE, "The gateway is busy")
                .because("Too many queries are waiting. This one was not sent.")
                .advise("Try again when some have ended."),
            Self::OverBudget { total, limit } => {
                Explanation::new(StatusCode::FORBIDDEN, "The budget is used up")
                    .because(format!(
                        "With this answer the gateway may have downloaded {}, above its limit of \
                         {}. No query was sent.",
                        size(*total),
                        size(*limit)
                    ))
                    .advise("What is kept still opens. For more, restart it or raise --max-total.")
            }
            Self::Fetch(error) => of_fetch(error),
            Self::Unreadable(cause) => {
                // pip would repeat its request after a 500 or a 502, for this one member alone.
                Explanation::new(StatusCode::FAILED_DEPENDENCY, "This file cannot be read")
                    .because(sentence(cause))
                    .advise("Check the disks that hold --state and TMPDIR, or tell the publisher.")
            }
        }
    }
}

fn of_refusal(refusal: Refusal, target: Option<&Target>) -> Explanation {
    let refused = Explanation::new(StatusCode::FORBIDDEN, "The gateway did not fetch this");
    match refusal {
        Refusal::NotANeed => refused
            .because(
                "It is not among the needs of an open page, and its query could name that page.",
            )
            .advise(
                "Reload the page, or open the file by itself. A publisher lists needs with \
                 --page-needs.",
            ),
        Refusal::NotTheUser => {
            let refused = refused
                .because(
                    "Your browser went here with no sign that you asked it to. A page that could \
                     start a query by itself could tell the server what you are reading.",
                )
                .advise(
                    "If you want the file, open it below. If that leads here again, your browser \
                     does not mark your clicks: put the cursor in the address bar, and press \
                     Enter.",
                );
            match target {
                Some(Target::Collection(wanted)) => {
                    refused.link("Open it", path::path_of(&wanted.name))
                }
                _ => refused,
            }
        }
        Refusal::Embedded => refused
            .because(
                "Frames, objects and service workers could load what the gateway has not \
                 checked.",
            )
            .advise("Open the file by itself."),
        Refusal::Prefetch => refused
            .because("The browser asked ahead of time, for something that you may never open.")
            .advise("Open the file yourself."),
        Refusal::OwnPage => refused
            .because(
                "The gateway's own pages tell what you have read, so no other page may load \
                 them.",
            )
            .advise("Open the page by itself."),
    }
}

fn of_fetch(error: &Error) -> Explanation {
    let refused = |title| Explanation::new(StatusCode::FORBIDDEN, title);
    let failed = |title| Explanation::new(StatusCode::BAD_GATEWAY, title);
    let explanation = match error.kind() {
        "leakage" | "plan" => refused("This file cannot be hidden well enough").advise(
            "No query was sent. If you accept more leakage, restart the gateway with a \
             higher --leakage.",
        ),
        "lost_decoys" => refused("This file has lost the files that hid it").advise(
            "No query was sent. `lwpir fetch` with --accept-lost-decoys gets it all the \
             same, and leaks more.",
        ),
        "limit" => refused("This is over a limit").advise(
            "Restart the gateway with a higher --max-download, --max-file, --max-total or \
             --max-catalog.",
        ),
        "unsupported" => refused("The server does not offer this").advise(
            "Try again, since the server may just have changed. If it stays so, restart the \
             gateway without --psnr.",
        ),
        "no_room" | "io" | "damaged_state" => {
            Explanation::new(StatusCode::INTERNAL_SERVER_ERROR, "This computer could not do it")
                .advise("Check the disk that holds --state, and the network.")
        }
        "unreachable" | "cut_off" | "proxy" | "refused" => failed("The server did not answer")
            .advise(
                "What is kept still opens. Try again later: the same query is sent, so that \
                 tells the server nothing new.",
            ),
        _ => failed("The server's reply cannot be used").advise(
            "Nothing of it was shown. If this lasts, check the server's address and tell its \
             operator.",
        ),
    };
    // The client's advice is for a command that has ended.
    let cause = error.to_string();
    explanation.because(sentence(cause.split("; run the same command").next().unwrap_or_default()))
}

/// It is the same to the byte, whatever the request names and whatever the gateway has done.
pub(crate) fn to_stranger(stranger: Stranger) -> Reply {
    let refused = |title| Explanation::new(StatusCode::FORBIDDEN, title);
    match stranger {
        // Its reader may be another site, which need not learn more than this.
        Stranger::OtherHost => refused("This is not the gateway's address")
            .because("The request's Host header names another host or port.")
            .advise("Use the URL that the gateway printed when it started.")
            .as_text(),
        Stranger::OtherSite => refused("Other sites cannot use the gateway")
            .because(
                "This request came from another site, which could otherwise find out what you \
                 are reading.",
            )
            .advise(
                "If you followed a link and want the file, put the cursor in the address bar, \
                 and press Enter.",
            )
            .as_page(),
        Stranger::OldBrowser => refused("This browser cannot use the gateway safely")
            .because(
                "It sends no Sec-Fetch-Site header, so the gateway cannot tell your requests \
                 from a page's or another site's.",
            )
            .advise(
                "Use a current browser. A program must send no Origin, and no User-Agent that \
                 starts with Mozilla/.",
            )
            .as_text(),
        Stranger::Writer => {
            let mut reply =
                Explanation::new(StatusCode::METHOD_NOT_ALLOWED, "The gateway only reads")
                    .because("A collection cannot be changed through it.")
                    .advise("Use GET or HEAD.")
                    .as_text();
            reply::set(&mut reply, header::ALLOW, "GET, HEAD");
            reply
        }
    }
}

/// An error's message, with a capital and a full stop.
fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    let first = letters.next().map(|letter| letter.to_ascii_uppercase());
    first.into_iter().chain(letters).chain(['.']).collect()
}

impl Explanation {
    fn new(status: StatusCode, title: &'static str) -> Self {
        Self { status, title, cause: String::new(), advice: "", link: None }
    }

    fn because(self, cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), ..self }
    }

    fn advise(self, advice: &'static str) -> Self {
        Self { advice, ..self }
    }

    fn link(self, text: &'static str, url: String) -> Self {
        Self { link: Some(Link { text, url }), ..self }
    }

    fn as_text(&self) -> Reply {
        let text = format!("{}.\n{}\n{}\n", self.title, Name(&self.cause), self.advice);
        reply::own(self.status, reply::TEXT, text)
    }

    fn as_page(&self) -> Reply {
        let body = html! {
            section.card.warning {
                h1 { (self.title) }
                p { (Name(&self.cause)) }
                p { (self.advice) }
                @if let Some(Link { text, url }) = &self.link {
                    p { a.button.main href=(url) { (text) } }
                }
            }
        };
        super::html(self.status, bare_page(self.title, Section::Other, body))
    }
}
