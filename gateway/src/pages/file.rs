//! What one file will cost and leak.

use lwpir_client::{Catalog, Decoys};
use maud::{Markup, html};

use super::layout::{Section, page, trail};
use super::words::{Name, count, leakage, size};
use super::{Problem, save_url};
use crate::gateway::Shared;
use crate::path::{file_name, folder_of, path_of};

pub(super) async fn details(
    shared: &Shared,
    catalog: &Catalog,
    name: &str,
) -> Result<Markup, Problem> {
    let index = catalog.files.find(name).ok_or_else(|| Problem::NotFound(name.to_owned()))?;
    let quote = shared.tasks.quote(name).await.map_err(|failure| Problem::of(name, failure))?;
    let set = count(quote.files as u64, "file");
    let body = html! {
        (trail(shared, folder_of(name)))
        h1 { (Name(file_name(name))) }
        dl.tiles {
            div { dt { "Size" } dd { (size(catalog.files.size(index))) } }
            div {
                dt { "To download, at most" }
                dd { @if quote.is_kept { "Nothing" } @else { (size(quote.expected_bytes)) } }
            }
            div { dt { "Leakage" } dd { (leakage(quote.leakage)) } }
        }
        p {
            @if quote.is_kept {
                "Its whole set of " (set) " is here already, so opening it sends nothing."
            } @else {
                "Opening it sends one query, for "
                @if quote.decoys == Decoys::Group { "a published" } @else { "a drawn" }
                " set of "
                (set)
                @if quote.needs_bytes > 0 { " and the " (size(quote.needs_bytes)) " that they need" }
                "."
            }
            " The leakage is the chance that the server guesses which file you want."
        }
        @if quote.is_weakened_by_history {
            p.notice {
                "Earlier queries have told the server more about this file, and the leakage \
                 counts them."
            }
        }
        @if catalog.is_part(index) {
            p.notice {
                "People usually get this file as a need of another. The server can tell that you \
                 asked for such a file by itself."
            }
        }
        p.buttons {
            a.button.main href=(path_of(name)) { "Open" }
            a.button href=(save_url(name)) { "Save" }
        }
    };
    Ok(page(shared, file_name(name), Section::Files, body))
}
