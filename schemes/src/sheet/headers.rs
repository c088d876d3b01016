//! What a column holds, by the words that head it.

const COUNT_HEADERS: [&str; 10] =
    ["count", "share", "weight", "prior", "probab", "popular", "freq", "download", "hits", "views"];
/// Under a header with one of these words, `1,250` is a whole number.
const WHOLE_NUMBER_WORDS: [&str; 7] =
    ["count", "download", "hits", "views", "visits", "request", "fetches"];
/// Unless it also has one of these, as "share of downloads" and "views (millions)" do.
const FRACTION_WORDS: [&str; 10] =
    ["share", "weight", "%", "percent", " per ", "rate", "mean", "average", "thousand", "illion"];
/// A header is one of these, less its spaces and marks. "Users" and "visitors" would head counts.
const USER_HEADERS: [&str; 16] = [
    "user",
    "userid",
    "username",
    "client",
    "clientid",
    "clientip",
    "visitor",
    "visitorid",
    "session",
    "sessionid",
    "ip",
    "ipaddress",
    "address",
    "remoteaddr",
    "host",
    "who",
];
const NEED_WORDS: [&str; 8] =
    ["need", "depend", "requir", "loads", "asset", "resource", "import", "include"];

/// Which end of a need a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NeedEnd {
    /// As under "required by".
    Needing,
    /// As under "file", which may stand for either.
    Unsaid,
    /// As under "dependency".
    Needed,
}

pub(super) fn need_end(title: &str) -> NeedEnd {
    let letters = title.replace(|c: char| !c.is_alphabetic(), "").to_lowercase();
    if letters.ends_with("edby") || letters.contains("dependent") {
        NeedEnd::Needing
    } else if has_any(&letters, &NEED_WORDS) && !letters.contains("download") {
        NeedEnd::Needed
    } else {
        NeedEnd::Unsaid
    }
}

pub(crate) fn heads_users(title: &str) -> bool {
    USER_HEADERS.contains(&&*title.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase())
}

pub(crate) fn heads_counts(title: &str) -> bool {
    has_any(title, &COUNT_HEADERS)
}

pub(crate) fn heads_whole_numbers(title: &str) -> bool {
    has_any(title, &WHOLE_NUMBER_WORDS) && !has_any(title, &FRACTION_WORDS)
}

fn has_any(title: &str, words: &[&str]) -> bool {
    let title = title.to_lowercase();
    words.iter().any(|word| title.contains(word))
}
