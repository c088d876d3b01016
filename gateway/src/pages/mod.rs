//! The gateway's own pages. They are made from the catalog that is here, and cause no packet.

mod browse;
mod file;
mod layout;
mod problem;
mod sent;
mod words;

pub(crate) use browse::folder;
use hyper::{StatusCode, Uri};
use layout::{Section, bare_page};
use maud::{DOCTYPE, Markup, html};
pub(crate) use problem::{Problem, to_stranger};
use words::Name;

use crate::gateway::Shared;
use crate::path::{encoded, file_name, parameter, path_of};
use crate::reply::{self, Reply};
use crate::{blocking, path};

/// With this in its query, a file comes as a download.
pub(crate) const SAVE: &str = "lwpir-save";

const BROWSE: &str = "/.lwpir/";
const SEARCH: &str = "/.lwpir/search";
const SENT: &str = "/.lwpir/sent";

/// The page at `/.lwpir/PAGE`.
pub(crate) async fn own(shared: &Shared, page: &str, uri: &Uri) -> Result<Reply, Problem> {
    let given = |key| parameter(uri, key).unwrap_or_default();
    let number = given("page").parse().unwrap_or(1);
    let catalog = shared.catalog.current().ok_or(Problem::NoCatalog);
    let markup = match page {
        "" => folder(shared, &*catalog?, &browse::as_folder(&given("folder")), number),
        "search" => {
            let catalog = catalog?;
            let words = given("words");
            let found = blocking(move || browse::Found::search(&catalog, words, number)).await;
            browse::results(shared, &found)
        }
        "file" => file::details(shared, &*catalog?, &given("name")).await?,
        "sent" => sent::history(shared),
        "sent.json" => {
            return Ok(reply::own(StatusCode::OK, "application/json", sent::json(shared)));
        }
        "leave" => leaving(&given("to")),
        _ => return Err(Problem::NoOwnPage),
    };
    Ok(html(StatusCode::OK, markup))
}

pub(crate) fn html(status: StatusCode, page: Markup) -> Reply {
    reply::own(status, reply::HTML, page.into_string())
}

fn folder_url(folder: &str) -> String {
    format!("{BROWSE}?folder={}", encoded(folder))
}

fn search_url(words: &str) -> String {
    format!("{SEARCH}?words={}", encoded(words))
}

fn details_url(name: &str) -> String {
    format!("/{}file?name={}", path::OWN_FOLDER, encoded(name))
}

fn save_url(name: &str) -> String {
    format!("{}?{SAVE}", path_of(name))
}

/// Where a link to the outside address `url` is made to lead.
pub(crate) fn leaving_for(url: &str) -> String {
    format!("/{}leave?to={}", path::OWN_FOLDER, encoded(url))
}

fn leaving(url: &str) -> Markup {
    let url = url.trim();
    let url = if url.starts_with("//") { format!("https:{url}") } else { url.to_owned() };
    // Any other scheme could run a script as this page, or start a program.
    let is_web = ["http://", "https://"].iter().any(|s| url.to_ascii_lowercase().starts_with(s));
    let body = html! {
        section.card.warning {
            h1 { "This link leads out of the collection" }
            p.address { (Name(&url)) }
            p {
                "Nothing has been sent there. If you go on, your browser connects to that site \
                 directly, and not through the gateway or its proxy. The site then sees your \
                 address, and may be able to tell which page had this link."
            }
            p { "To stay, use your browser's Back button." }
            @if is_web { p { a.button href=(url) rel="noreferrer" { "Leave the collection" } } }
        }
    };
    bare_page("Leave the collection?", Section::Other, body)
}

/// A page that shows just the picture `name`.
pub(crate) fn picture(name: &str) -> Markup {
    html! {
        (DOCTYPE)
        meta name="viewport" content="width=device-width";
        title { (Name(file_name(name))) }
        img src=(path_of(name)) alt=(Name(name)) style="max-width: 100%";
    }
}
