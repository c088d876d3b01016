//! What all the pages have around their content.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::words::Name;
use super::{BROWSE, SEARCH, SENT, folder_url};
use crate::gateway::Shared;

const STYLE: &str = include_str!("style.css");

/// The part of the bar that is marked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Section<'a> {
    Files,
    /// With the words that were searched for.
    Search(&'a str),
    Sent,
    Other,
}

/// A page that also tells of any trouble with the server.
pub(super) fn page(shared: &Shared, title: &str, section: Section<'_>, body: Markup) -> Markup {
    let body = html! {
        @if let Some(cause) = shared.catalog.trouble() {
            p.notice {
                "The last check of the catalog failed: " (Name(&cause)) ". What is kept still opens."
            }
        }
        (body)
    };
    bare_page(title, section, body)
}

/// A page that is the same whatever the gateway has done.
pub(super) fn bare_page(title: &str, section: Section<'_>, body: Markup) -> Markup {
    let words = if let Section::Search(words) = section { words } else { "" };
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (Name(title)) " · lwpir" }
                link rel="icon" href="data:,";
                style { (PreEscaped(STYLE)) }
            }
            body {
                header {
                    nav {
                        a.brand href="/" { "lwpir" }
                        a href=(BROWSE) aria-current=[current(section, Section::Files)] { "Files" }
                        a href=(SENT) aria-current=[current(section, Section::Sent)] { "What was sent" }
                        form action=(SEARCH) role="search" {
                            input type="search" name="words" value=(words) autocomplete="off"
                                placeholder="Search the names" aria-label="Search the names";
                        }
                    }
                }
                main { (body) }
            }
        }
    }
}

fn current(shown: Section<'_>, link: Section<'_>) -> Option<&'static str> {
    (shown == link).then_some("page")
}

/// A link to each folder from the root down to `folder`.
pub(super) fn trail(shared: &Shared, folder: &str) -> Markup {
    let ends = folder.match_indices('/').map(|(slash, _)| slash + 1);
    html! {
        p.trail {
            a href=(BROWSE) { (Name(&shared.config.title)) }
            @for (end, part) in ends.zip(folder.split('/')) {
                span { "/" }
                a href=(folder_url(&folder[..end])) { (Name(part)) }
            }
        }
    }
}
