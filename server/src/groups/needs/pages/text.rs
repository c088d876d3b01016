//! From the bytes of a page or a style sheet to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

/// A browser looks this far for the name of the encoding.
const DECLARATION_BYTES: usize = 1024;

/// A byte order mark wins over all else. Text that is valid as UTF-8 is seldom meant otherwise.
pub(super) fn decode(content: &[u8]) -> Cow<'_, str> {
    let encoding = match str::from_utf8(content) {
        Ok(_) => UTF_8,
        // A long file was cut inside a character.
        Err(error) if error.error_len().is_none() => UTF_8,
        Err(_) => declared_encoding(content).unwrap_or(WINDOWS_1252),
    };
    encoding.decode(content).0
}

/// Reads `<meta charset=…>`, `content="text/html; charset=…"` and `@charset "…"` alike.
fn declared_encoding(content: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&content[..content.len().min(DECLARATION_BYTES)]);
    let start = start.to_ascii_lowercase();
    let value = start.split_once("charset")?.1.trim_start_matches([' ', '=', '"', '\'']);
    let label = value.split(['"', '\'', ';', ' ', '/', '>']).next()?;
    // A file whose declaration can be read like this is not in UTF-16, whatever it says.
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}
