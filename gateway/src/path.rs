//! Between the paths of URLs and the names of files.

use hyper::Uri;
use lwpir_client::Listing;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// The gateway's own pages are below this folder, whatever the collection has there.
pub(crate) const OWN_FOLDER: &str = ".lwpir/";
pub(crate) const INDEX: &str = "index.html";

const ENCODED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Target {
    /// The rest of a path below [`OWN_FOLDER`].
    Own(String),
    Collection(Wanted),
}

/// A file of the collection, as a path asks for it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Wanted {
    /// For a folder's path, this is the name of its index page.
    pub name: String,
    is_folder: bool,
}

impl Target {
    /// None if no file could have that path.
    pub fn of(path: &str) -> Option<Self> {
        let name = percent_decode_str(path.strip_prefix('/')?).decode_utf8().ok()?;
        // After decoding, so that no other spelling reaches a collection's file in that folder.
        if let Some(rest) = name.strip_prefix(OWN_FOLDER) {
            return Some(Self::Own(rest.to_owned()));
        }
        let is_folder = name.is_empty() || name.ends_with('/');
        let name = if is_folder { format!("{name}{INDEX}") } else { name.into_owned() };
        Listing::is_valid_name(&name).then_some(Self::Collection(Wanted { name, is_folder }))
    }
}

impl Wanted {
    /// The folder that the path names, if it ends in a slash. The root is empty.
    pub fn folder(&self) -> Option<&str> {
        self.name.strip_suffix(INDEX).filter(|_| self.is_folder)
    }
}

/// The path of a file or folder.
pub(crate) fn path_of(name: &str) -> String {
    format!("/{}", encoded(name))
}

/// `text` with no character that means anything in a URL or a header, but for slashes.
pub(crate) fn encoded(text: &str) -> String {
    utf8_percent_encode(text, ENCODED).to_string()
}

/// The last part of a name.
pub(crate) fn file_name(name: &str) -> &str {
    name.rsplit_once('/').map_or(name, |(_, last)| last)
}

/// The folder that holds a file, with its slash. The root is empty.
pub(crate) fn folder_of(name: &str) -> &str {
    &name[..name.len() - file_name(name).len()]
}

/// The value of `key` in the query of `uri`, as a form would send it.
pub(crate) fn parameter(uri: &Uri, key: &str) -> Option<String> {
    let mut pairs = uri.query()?.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let (_, value) = pairs.find(|(found, _)| *found == key)?;
    Some(percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name_of(path: &str) -> Option<String> {
        match Target::of(path)? {
            Target::Collection(wanted) => Some(wanted.name),
            Target::Own(rest) => Some(format!("own page {rest}")),
        }
    }

    #[test]
    fn a_path_is_a_name() {
        assert_eq!(name_of("/").unwrap(), "index.html");
        assert_eq!(name_of("/a%20b/").unwrap(), "a b/index.html");
        assert_eq!(name_of("/c++/%C3%A9%25").unwrap(), "c++/é%");
        assert_eq!(name_of("/%2Elwpir%2fsent").unwrap(), "own page sent");
        for path in ["*", "//a", "/a//b", "/../a", "/a/%2e%2e/b", "/%ff", "/a%00"] {
            assert_eq!(name_of(path), None, "{path}");
        }
    }

    #[test]
    fn every_name_survives_its_path() {
        for name in ["a?b#c", "100%", "\\evil.example", "a\r\nb", "<i>\"'&", "a+b c", "猫"] {
            assert_eq!(name_of(&path_of(name)).unwrap(), name);
            let uri = format!("/x?a=1&name={}", encoded(name)).parse().unwrap();
            assert_eq!(parameter(&uri, "name").unwrap(), name);
        }
    }
}
