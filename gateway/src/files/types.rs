//! A file's content type, and how a browser may be given a file of that type.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::clean::Syntax;

/// How much of a file is read to tell its encoding.
pub(super) const START_BYTES: usize = 16 << 10;
/// A browser looks this far for the encoding that a file declares.
const DECLARATION_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ContentType {
    /// Such as `text/html`.
    pub essence: &'static str,
    /// Only text has one.
    pub encoding: Option<&'static Encoding>,
}

/// What a browser gets when it opens a file as a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Showing {
    /// A browser loads nothing for this type.
    AsItIs,
    Cleaned(Syntax),
    /// As a page of its own, an SVG picture can hold frames. Inside an `img` it loads nothing.
    InsidePage,
    /// Any XML can hold HTML, or turn into it by a style sheet.
    AsPlainText,
    /// A viewer for PDF or MHTML obeys no policy of ours.
    AsDownload,
}

impl ContentType {
    /// `start` is the file's first [`START_BYTES`].
    pub fn of(extension: &str, start: &[u8]) -> Self {
        let essence = match mime_guess::from_ext(extension).first_raw() {
            Some("application/font-woff") => "font/woff",
            Some(essence) => essence,
            None if !start.is_empty() && !start.contains(&0) && is_utf8(start) => "text/plain",
            None => "application/octet-stream",
        };
        let is_text = essence.starts_with("text/") || is_xml(essence);
        Self { essence, encoding: is_text.then(|| encoding_of(essence, start)) }
    }

    pub fn header(self) -> String {
        match self.encoding {
            Some(encoding) => {
                format!("{}; charset={}", self.essence, encoding.name().to_ascii_lowercase())
            }
            None => self.essence.to_owned(),
        }
    }

    /// A type that is not named here is never shown, since a browser may have a viewer for it.
    pub fn showing(self) -> Showing {
        let is_media = ["image/", "audio/", "video/"].iter().any(|s| self.essence.starts_with(s));
        match self.essence {
            "text/html" => Showing::Cleaned(Syntax::Html),
            "application/xhtml+xml" => Showing::Cleaned(Syntax::Xhtml),
            "image/svg+xml" => Showing::InsidePage,
            "text/plain" | "text/css" | "text/javascript" | "application/json" => Showing::AsItIs,
            _ if self.encoding.is_some() => Showing::AsPlainText,
            _ if is_media => Showing::AsItIs,
            _ => Showing::AsDownload,
        }
    }
}

fn is_xml(essence: &str) -> bool {
    essence.ends_with("+xml") || essence.ends_with("/xml")
}

/// `start` may end in the middle of a character.
fn is_utf8(start: &[u8]) -> bool {
    let is_cut = start.len() == START_BYTES;
    str::from_utf8(start).map_or_else(|error| is_cut && error.error_len().is_none(), |_| true)
}

fn encoding_of(essence: &str, start: &[u8]) -> &'static Encoding {
    let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
    let declared = match essence {
        "text/html" => declared_encoding(start, "<meta", "charset"),
        "text/css" => declared_encoding(start, "@charset", ""),
        _ if is_xml(essence) => declared_encoding(start, "<?xml", "encoding"),
        _ => None,
    };
    marked.or(declared).unwrap_or(if is_utf8(start) { UTF_8 } else { WINDOWS_1252 })
}

/// The first label that follows `key` in a statement that begins with `opening`.
fn declared_encoding(start: &[u8], opening: &str, key: &str) -> Option<&'static Encoding> {
    let text = String::from_utf8_lossy(&start[..start.len().min(DECLARATION_BYTES)]);
    text.to_ascii_lowercase().split(opening).skip(1).find_map(|rest| {
        let (_, value) = rest.split('>').next()?.split_once(key)?;
        let mut words = value.split(['=', '"', '\'', ';', '/', '?', ' ', '\n']);
        let label = words.find(|word| !word.is_empty())?;
        // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        Some(Encoding::for_label_no_replacement(label.as_bytes())?.output_encoding())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_gets_its_encoding() {
        let old_meta = b"<META http-equiv=Content-Type content='text/html; charset=Shift_JIS'>";
        let cases: [(&str, &[u8], &str); 11] = [
            ("html", "é".as_bytes(), "text/html; charset=utf-8"),
            ("HTM", b"caf\xe9", "text/html; charset=windows-1252"),
            ("html", old_meta, "text/html; charset=shift_jis"),
            ("html", b"<meta name=a><meta charset=\"utf-16\">", "text/html; charset=utf-8"),
            ("txt", b"\xff\xfea\0", "text/plain; charset=utf-16le"),
            ("txt", b"<meta charset=koi8-r>", "text/plain; charset=utf-8"),
            ("css", b"@charset \"koi8-r\";", "text/css; charset=koi8-r"),
            ("svg", b"<?xml encoding='gbk'?>", "image/svg+xml; charset=gbk"),
            ("", b"MIT License", "text/plain; charset=utf-8"),
            ("whl", b"PK\x03\x04\0", "application/octet-stream"),
            ("woff2", b"wOF2", "font/woff2"),
        ];
        for (extension, start, expected) in cases {
            assert_eq!(ContentType::of(extension, start).header(), expected);
        }
    }

    #[test]
    fn no_type_that_can_load_things_is_shown_as_it_is() {
        let extensions =
            "html shtml xhtml xht svg svgz xml xsl xslt rss atom mml pdf mht mhtml eml";
        for extension in extensions.split(' ') {
            assert_ne!(ContentType::of(extension, b"\0").showing(), Showing::AsItIs, "{extension}");
        }
    }
}
