//! The URLs that a style sheet loads.
//!
//! This follows the tokens of CSS just far enough to tell a URL from a comment or other text. The
//! parsers on offer are under the MPL.

use std::iter::Peekable;
use std::str::Chars;

use super::references::{References, Relation};

const MAX_HEX_DIGITS: usize = 6;

pub(super) fn scan(css: &str, references: &mut References) {
    let mut tokens = Tokens(css.chars().peekable());
    let mut is_after_import = false;
    let mut depth = 0_usize;
    // A string is a URL only directly inside such a function, and not in its `type("image/avif")`.
    let mut depth_of_urls = None;
    while let Some(token) = tokens.next() {
        match &token {
            Token::Url(url) => references.add(Relation::Load, url),
            Token::Text(url) if is_after_import || depth_of_urls == Some(depth) => {
                references.add(Relation::Load, url);
            }
            Token::Function(name) => {
                depth += 1;
                if ["image-set", "-webkit-image-set", "src"].contains(&name.as_str()) {
                    depth_of_urls = Some(depth);
                }
            }
            Token::Close => {
                depth = depth.saturating_sub(1);
                depth_of_urls = depth_of_urls.filter(|&of_urls| of_urls <= depth);
            }
            _ => {}
        }
        is_after_import = matches!(&token, Token::Word(word) if word == "@import");
    }
}

/// Names are in lower case.
enum Token {
    Url(String),
    Text(String),
    Word(String),
    /// With its opening bracket. A bare bracket has an empty name.
    Function(String),
    Close,
    Other,
}

struct Tokens<'a>(Peekable<Chars<'a>>);

impl Tokens<'_> {
    /// Skips spaces and comments.
    fn next(&mut self) -> Option<Token> {
        loop {
            let first = *self.0.peek()?;
            if first == '(' || first == '@' || is_of_word(first) {
                return Some(self.word_or_function());
            }
            self.0.next();
            match first {
                '/' if self.0.next_if_eq(&'*').is_some() => self.skip_comment(),
                '"' | '\'' => return Some(Token::Text(self.text_until(first))),
                ')' => return Some(Token::Close),
                _ if first.is_ascii_whitespace() => {}
                _ => return Some(Token::Other),
            }
        }
    }

    fn skip_comment(&mut self) {
        while let Some(c) = self.0.next() {
            if c == '*' && self.0.next_if_eq(&'/').is_some() {
                return;
            }
        }
    }

    fn word_or_function(&mut self) -> Token {
        let mut word = String::from_iter(self.0.next_if_eq(&'@'));
        while let Some(c) = self.0.next_if(|&c| is_of_word(c)) {
            word.extend(if c == '\\' { self.escaped() } else { Some(c) });
        }
        word.make_ascii_lowercase();
        if self.0.next_if_eq(&'(').is_none() {
            Token::Word(word)
        } else if word == "url" {
            Token::Url(self.url())
        } else {
            Token::Function(word)
        }
    }

    /// Reads what follows `url(`, with its closing bracket.
    fn url(&mut self) -> String {
        while self.0.next_if(char::is_ascii_whitespace).is_some() {}
        let Some(quote) = self.0.next_if(|c| ['"', '\''].contains(c)) else {
            return self.text_until(')');
        };
        let url = self.text_until(quote);
        while self.0.next_if(char::is_ascii_whitespace).is_some() {}
        self.0.next_if_eq(&')');
        url
    }

    /// A line end stops it too, so that a stray quote does not hide the rest of the sheet.
    fn text_until(&mut self, end: char) -> String {
        let mut text = String::new();
        while let Some(c) = self.0.next().filter(|&c| c != end && c != '\n') {
            text.extend(if c == '\\' { self.escaped() } else { Some(c) });
        }
        text
    }

    /// Reads what follows a backslash. An escaped line end stands for nothing.
    fn escaped(&mut self) -> Option<char> {
        let digits = std::iter::from_fn(|| self.0.next_if(char::is_ascii_hexdigit));
        let digits = String::from_iter(digits.take(MAX_HEX_DIGITS));
        if digits.is_empty() {
            self.0.next_if_eq(&'\r');
            return self.0.next().filter(|&c| c != '\n');
        }
        self.0.next_if(char::is_ascii_whitespace);
        char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
    }
}

fn is_of_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || !c.is_ascii() || ['-', '_', '\\'].contains(&c)
}
