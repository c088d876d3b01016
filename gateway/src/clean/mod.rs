//! Taking out of a page whatever could open a connection in spite of its security policy.
//!
//! A browser's parser and ours may disagree on where a comment, a style or an SVG element ends. So
//! nothing is passed through: the page is decoded, cut into tokens, and written anew as UTF-8. In
//! what is written, **a `<` before a letter always starts a tag that `tags.rs` has approved**.
//! Whatever state a browser is in, it then finds no other tag. The text of a script is the one
//! exception, and that is written only if the user allows scripts.

mod decode;
mod tags;
#[cfg(test)]
mod tests;
mod writer;

use std::io::{self, Read, Write};

use decode::Utf8Reader;
use encoding_rs::Encoding;
use html5gum::{IoReader, Tokenizer};
use writer::Writer;

use crate::Scripts;

/// How a page is written. A browser gets HTML in either case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    Html,
    Xhtml,
}

/// Writes the clean page to `sink`, in pieces of bounded size. It blocks.
pub(crate) fn clean(
    page: impl Read,
    encoding: &'static Encoding,
    syntax: Syntax,
    scripts: Scripts,
    sink: &mut dyn Write,
) -> io::Result<()> {
    let text = IoReader::new(Utf8Reader::new(page, encoding));
    // The writer gives no token but its own failure.
    match Tokenizer::new_with_emitter(text, Writer::new(syntax, scripts, sink)).next() {
        Some(Ok(failure) | Err(failure)) => Err(failure),
        None => Ok(()),
    }
}
