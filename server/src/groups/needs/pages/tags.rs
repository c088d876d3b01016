//! The start tags of an HTML document, and the text of its style elements.
//!
//! html5gum's own emitters also keep all other text, report errors, and skip what is inside
//! `<noscript>`. A gateway turns scripts off, so a browser does load that.

use html5gum::{Emitter, Error, State, Tokenizer};

/// Bounds what one tag can make us hold.
const MAX_ATTRIBUTES: usize = 256;

/// What [`visit`] finds.
pub(super) enum Item<'a> {
    StartTag(&'a Tag),
    StyleSheet(&'a str),
}

#[derive(Default)]
pub(super) struct Tag {
    /// In lower case, as are the attributes' names.
    pub name: Vec<u8>,
    /// The names and values of the attributes, one after another.
    text: Vec<u8>,
    attributes: Vec<Attribute>,
}

/// Places in a tag's text.
struct Attribute {
    start: usize,
    end_of_name: usize,
    end: usize,
}

impl Tag {
    /// The value of the first attribute called `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        let mut attributes = self.attributes.iter();
        let found =
            attributes.find(|at| &self.text[at.start..at.end_of_name] == name.as_bytes())?;
        str::from_utf8(&self.text[found.end_of_name..found.end]).ok()
    }
}

pub(super) fn visit(html: &str, visitor: impl FnMut(Item<'_>)) {
    let gatherer = Gatherer {
        visitor,
        tag: Tag::default(),
        form: Form::Start,
        last_start_tag: Vec::new(),
        style_sheet: None,
    };
    // It gives no tokens, so this reads the whole text.
    Tokenizer::new_with_emitter(html, gatherer).for_each(drop);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Start,
    SelfClosing,
    End,
}

struct Gatherer<V> {
    visitor: V,
    tag: Tag,
    form: Form,
    last_start_tag: Vec<u8>,
    /// The text so far, inside a style element.
    style_sheet: Option<Vec<u8>>,
}

impl<V: FnMut(Item<'_>)> Gatherer<V> {
    fn start_tag(&mut self, form: Form) {
        self.form = form;
        self.tag.name.clear();
        self.tag.text.clear();
        self.tag.attributes.clear();
    }

    fn end_style_sheet(&mut self) {
        if let Some(text) = self.style_sheet.take() {
            (self.visitor)(Item::StyleSheet(&String::from_utf8_lossy(&text)));
        }
    }
}

/// The state for what follows a start tag, if that is not markup.
fn state_after(name: &[u8]) -> Option<State> {
    match name {
        b"textarea" | b"title" => Some(State::RcData),
        b"style" | b"iframe" | b"xmp" | b"noembed" | b"noframes" => Some(State::RawText),
        b"script" => Some(State::ScriptData),
        b"plaintext" => Some(State::PlainText),
        _ => None,
    }
}

impl<V: FnMut(Item<'_>)> Emitter for Gatherer<V> {
    type Token = ();

    fn init_start_tag(&mut self) {
        self.start_tag(Form::Start);
    }

    fn init_end_tag(&mut self) {
        self.start_tag(Form::End);
    }

    fn set_self_closing(&mut self) {
        if self.form == Form::Start {
            self.form = Form::SelfClosing;
        }
    }

    fn push_tag_name(&mut self, part: &[u8]) {
        self.tag.name.extend_from_slice(part);
    }

    fn init_attribute(&mut self) {
        // The last place is then taken by each further attribute in turn.
        self.tag.attributes.truncate(MAX_ATTRIBUTES - 1);
        let start = self.tag.text.len();
        self.tag.attributes.push(Attribute { start, end_of_name: start, end: start });
    }

    fn push_attribute_name(&mut self, part: &[u8]) {
        self.push_attribute_value(part);
        if let Some(attribute) = self.tag.attributes.last_mut() {
            attribute.end_of_name = attribute.end;
        }
    }

    fn push_attribute_value(&mut self, part: &[u8]) {
        self.tag.text.extend_from_slice(part);
        if let Some(attribute) = self.tag.attributes.last_mut() {
            attribute.end = self.tag.text.len();
        }
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        self.end_style_sheet();
        if self.form == Form::End {
            return None;
        }
        (self.visitor)(Item::StartTag(&self.tag));
        // In SVG and XHTML, `<script/>` is whole. Elsewhere this only finds more than a browser.
        if self.form == Form::SelfClosing {
            return None;
        }
        self.style_sheet = (self.tag.name == b"style").then(Vec::new);
        self.last_start_tag.clone_from(&self.tag.name);
        state_after(&self.tag.name)
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.form == Form::End && self.tag.name == self.last_start_tag
    }

    fn emit_string(&mut self, part: &[u8]) {
        if let Some(text) = &mut self.style_sheet {
            text.extend_from_slice(part);
        }
    }

    fn emit_eof(&mut self) {
        self.end_style_sheet();
    }

    fn pop_token(&mut self) -> Option<()> {
        None
    }

    fn should_emit_errors(&mut self) -> bool {
        false
    }

    // Nothing else in a document loads a file.
    fn emit_error(&mut self, _: Error) {}
    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
    fn init_comment(&mut self) {}
    fn push_comment(&mut self, _: &[u8]) {}
    fn emit_current_comment(&mut self) {}
    fn init_doctype(&mut self) {}
    fn set_force_quirks(&mut self) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn set_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn set_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn emit_current_doctype(&mut self) {}
    fn init_processing_instruction(&mut self) {}
    fn push_processing_instruction_target(&mut self, _: &[u8]) {}
    fn push_processing_instruction_data(&mut self, _: &[u8]) {}
    fn emit_current_processing_instruction(&mut self) {}
}
