//! Writing a page anew from its tokens. It holds one tag, and one piece of output.

use std::io::{self, Write};
use std::mem::take;

use html5gum::{Emitter, State};

use super::Syntax;
use super::tags::{self, Attribute, Tag};
use crate::Scripts;

const PIECE_BYTES: usize = 64 << 10;
/// A larger tag is left out. A picture that is written into a page can take megabytes.
const MAX_TAG_BYTES: usize = 8 << 20;
const MAX_DOCTYPE_BYTES: usize = 256;

const VOID_ELEMENTS: [&str; 10] =
    ["area", "br", "col", "hr", "img", "input", "link", "meta", "source", "track"];

/// What the text between tags is, and so how it is written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Text {
    Ordinary,
    Style,
    /// In a style, after a `<` that is held back until the next character is known.
    StyleAfterBracket,
    Script,
    Dropped,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum TagKind {
    Start,
    SelfClosing,
    End,
}

pub(super) struct Writer<'a> {
    syntax: Syntax,
    scripts: Scripts,
    output: Vec<u8>,
    sink: &'a mut dyn Write,
    failure: Option<io::Error>,
    text: Text,
    tag: Tag,
    tag_kind: TagKind,
    /// The memory that the tag would take if all of it were held.
    tag_bytes: usize,
    last_start_tag: Vec<u8>,
    doctype: Doctype,
}

/// Its identifiers decide whether a browser lays the page out as old browsers did.
#[derive(Default)]
struct Doctype {
    public: Vec<u8>,
    system: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(syntax: Syntax, scripts: Scripts, sink: &'a mut dyn Write) -> Self {
        Self {
            syntax,
            scripts,
            output: Vec::new(),
            sink,
            failure: None,
            text: Text::Ordinary,
            tag: Tag::default(),
            tag_kind: TagKind::Start,
            tag_bytes: 0,
            last_start_tag: Vec::new(),
            doctype: Doctype::default(),
        }
    }

    fn flush(&mut self) {
        if self.failure.is_none() {
            self.failure = self.sink.write_all(&self.output).err();
        }
        self.output.clear();
    }

    fn flush_if_full(&mut self) {
        if self.output.len() >= PIECE_BYTES {
            self.flush();
        }
    }

    fn start_tag(&mut self, kind: TagKind) {
        self.tag.name.clear();
        self.tag.attributes.clear();
        self.tag_kind = kind;
        self.tag_bytes = 0;
    }

    fn has_room_for(&mut self, bytes: usize) -> bool {
        self.tag_bytes = self.tag_bytes.saturating_add(bytes);
        self.tag_bytes <= MAX_TAG_BYTES
    }

    /// Returns whether the tag was written.
    fn write_start_tag(&mut self) -> bool {
        let Some(name) = tags::written_name(&self.tag.name, self.scripts) else { return false };
        if self.tag_bytes > MAX_TAG_BYTES || !tags::is_harmless(&self.tag) {
            return false;
        }
        let output = &mut self.output;
        output.push(b'<');
        output.extend_from_slice(name);
        for attribute in &self.tag.attributes {
            if let Some(value) = tags::written_value(name, attribute) {
                output.push(b' ');
                output.extend_from_slice(&attribute.name);
                output.extend_from_slice(b"=\"");
                write_escaped(&value, output);
                output.push(b'"');
            }
        }
        let is_closed = self.tag_kind == TagKind::SelfClosing;
        // HTML takes `<title/>` for a start tag, and would read the rest of the page as its text.
        let needs_end_tag = is_closed
            && (self.syntax == Syntax::Xhtml || state_within(&self.tag.name).is_some())
            && !VOID_ELEMENTS.iter().any(|void| void.as_bytes() == name);
        output.extend_from_slice(if is_closed && !needs_end_tag { b"/>" } else { b">" });
        if needs_end_tag {
            self.write_end_tag();
        }
        true
    }

    fn write_end_tag(&mut self) {
        if let Some(name) = tags::written_name(&self.tag.name, self.scripts) {
            self.output.extend_from_slice(b"</");
            self.output.extend_from_slice(name);
            self.output.push(b'>');
        }
    }

    /// Within SVG or MathML, a browser looks for tags in a style too.
    fn write_style(&mut self, text: &[u8]) {
        for &byte in text {
            if self.text == Text::StyleAfterBracket {
                let would_start_tag = byte.is_ascii_alphabetic();
                self.output.extend_from_slice(if would_start_tag { b"\\3c " } else { b"<" });
            }
            if byte == b'<' {
                self.text = Text::StyleAfterBracket;
            } else {
                self.text = Text::Style;
                self.output.push(byte);
            }
        }
    }
}

/// How the tokenizer reads the content of an element that holds no tags.
fn state_within(name: &[u8]) -> Option<State> {
    match name {
        b"title" | b"textarea" => Some(State::RcData),
        b"style" | b"xmp" | b"iframe" => Some(State::RawText),
        b"script" => Some(State::ScriptData),
        b"plaintext" => Some(State::PlainText),
        _ => None,
    }
}

fn write_escaped(mut text: &[u8], output: &mut Vec<u8>) {
    while let Some(place) = text.iter().position(|c| matches!(c, b'<' | b'>' | b'&' | b'"')) {
        output.extend_from_slice(&text[..place]);
        output.extend_from_slice(match text[place] {
            b'<' => b"&lt;",
            b'>' => b"&gt;",
            b'&' => b"&amp;",
            _ => b"&quot;",
        });
        text = &text[place + 1..];
    }
    output.extend_from_slice(text);
}

fn extend_identifier(identifier: &mut Vec<u8>, text: &[u8]) {
    let plain = text.iter().filter(|c| c.is_ascii_alphanumeric() || b" -+/.:".contains(c));
    identifier.extend(plain.take(MAX_DOCTYPE_BYTES - identifier.len()));
}

impl Emitter for Writer<'_> {
    type Token = io::Error;

    fn pop_token(&mut self) -> Option<io::Error> {
        self.flush_if_full();
        self.failure.take()
    }

    fn emit_eof(&mut self) {
        self.flush();
    }

    fn emit_string(&mut self, text: &[u8]) {
        match self.text {
            Text::Ordinary => write_escaped(text, &mut self.output),
            Text::Style | Text::StyleAfterBracket => self.write_style(text),
            Text::Script => self.output.extend_from_slice(text),
            Text::Dropped => {}
        }
        // The tokenizer asks for no token until the next tag, however far away that is.
        self.flush_if_full();
    }

    fn init_start_tag(&mut self) {
        self.start_tag(TagKind::Start);
    }

    fn init_end_tag(&mut self) {
        self.start_tag(TagKind::End);
    }

    fn push_tag_name(&mut self, text: &[u8]) {
        if self.has_room_for(text.len()) {
            self.tag.name.extend_from_slice(text);
        }
    }

    fn init_attribute(&mut self) {
        if self.has_room_for(size_of::<Attribute>()) {
            self.tag.attributes.push(Attribute::default());
        }
    }

    fn push_attribute_name(&mut self, text: &[u8]) {
        if self.has_room_for(text.len())
            && let Some(attribute) = self.tag.attributes.last_mut()
        {
            attribute.name.extend_from_slice(text);
        }
    }

    fn push_attribute_value(&mut self, text: &[u8]) {
        if self.has_room_for(text.len())
            && let Some(attribute) = self.tag.attributes.last_mut()
        {
            attribute.value.extend_from_slice(text);
        }
    }

    fn set_self_closing(&mut self) {
        if self.tag_kind == TagKind::Start {
            self.tag_kind = TagKind::SelfClosing;
        }
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        self.text = Text::Ordinary;
        if self.tag_kind == TagKind::End {
            self.write_end_tag();
            return None;
        }
        let is_written = self.write_start_tag();
        let state = state_within(&self.tag.name).filter(|_| self.tag_kind == TagKind::Start)?;
        self.last_start_tag.clone_from(&self.tag.name);
        self.text = match &self.tag.name[..] {
            _ if !is_written => Text::Dropped,
            b"style" => Text::Style,
            b"script" => Text::Script,
            _ => Text::Ordinary,
        };
        Some(state)
    }

    fn set_last_start_tag(&mut self, name: Option<&[u8]>) {
        self.last_start_tag = name.unwrap_or_default().to_vec();
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.tag_kind == TagKind::End && self.tag.name == self.last_start_tag
    }

    fn init_doctype(&mut self) {
        self.doctype = Doctype::default();
    }

    fn set_doctype_public_identifier(&mut self, text: &[u8]) {
        extend_identifier(&mut self.doctype.public, text);
    }

    fn push_doctype_public_identifier(&mut self, text: &[u8]) {
        extend_identifier(&mut self.doctype.public, text);
    }

    fn set_doctype_system_identifier(&mut self, text: &[u8]) {
        extend_identifier(&mut self.doctype.system, text);
    }

    fn push_doctype_system_identifier(&mut self, text: &[u8]) {
        extend_identifier(&mut self.doctype.system, text);
    }

    fn emit_current_doctype(&mut self) {
        let Doctype { public, system } = take(&mut self.doctype);
        self.output.extend_from_slice(b"<!DOCTYPE html");
        if !public.is_empty() {
            self.output.extend([b" PUBLIC \"", &public[..], b"\""].concat());
            if !system.is_empty() {
                self.output.extend([b" \"", &system[..], b"\""].concat());
            }
        }
        self.output.push(b'>');
    }

    // Comments, processing instructions and faults of syntax leave no trace.

    fn should_emit_errors(&mut self) -> bool {
        false
    }
    fn emit_error(&mut self, _: html5gum::Error) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn set_force_quirks(&mut self) {}
    fn init_comment(&mut self) {}
    fn push_comment(&mut self, _: &[u8]) {}
    fn emit_current_comment(&mut self) {}
    fn init_processing_instruction(&mut self) {}
    fn push_processing_instruction_target(&mut self, _: &[u8]) {}
    fn push_processing_instruction_data(&mut self, _: &[u8]) {}
    fn emit_current_processing_instruction(&mut self) {}
}
