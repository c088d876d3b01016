//! Which elements and attributes a browser may get.

use std::borrow::Cow;

use crate::{Scripts, pages};

/// The only links that stay. Others, such as `preconnect`, work in spite of a security policy.
const HARMLESS_RELATIONS: [&str; 4] = ["stylesheet", "alternate", "icon", "shortcut"];

#[derive(Default)]
pub(super) struct Tag {
    /// In lower case, as are the names of the attributes.
    pub name: Vec<u8>,
    pub attributes: Vec<Attribute>,
}

#[derive(Default)]
pub(super) struct Attribute {
    pub name: Vec<u8>,
    /// With its character references resolved.
    pub value: Vec<u8>,
}

impl Tag {
    /// A name may come twice, so the rules look at every value.
    fn values(&self, name: &'static str) -> impl Iterator<Item = Cow<'_, str>> {
        let named = self.attributes.iter().filter(move |found| found.name == name.as_bytes());
        named.map(|attribute| String::from_utf8_lossy(&attribute.value))
    }

    fn mentions(&self, name: &'static str, word: &str) -> bool {
        self.values(name).any(|value| value.to_ascii_lowercase().contains(word))
    }
}

/// What is written in place of the element `name`, if its tags may be written at all.
pub(super) fn written_name(name: &[u8], scripts: Scripts) -> Option<&[u8]> {
    match name {
        // A browser connects to a frame's host before it checks the policy.
        b"iframe" | b"frame" | b"frameset" | b"fencedframe" | b"portal" | b"webview" => None,
        b"embed" | b"object" | b"applet" | b"param" | b"model" => None,
        // It would make every relative address an outside one.
        b"base" => None,
        // What these hold stands in for what is taken out, so it is shown.
        b"noembed" | b"noframes" => None,
        b"script" if scripts == Scripts::Blocked => None,
        // Their text is escaped like any other, which a browser would not undo in them.
        b"xmp" | b"plaintext" => Some(b"pre"),
        _ => is_plain(name).then_some(name),
    }
}

/// Whether the attributes of this start tag leave its element harmless.
pub(super) fn is_harmless(tag: &Tag) -> bool {
    match &tag.name[..] {
        b"link" => {
            let is_relative = !tag.values("href").any(|url| leads_outside(url.as_bytes()));
            is_relative && tag.values("rel").all(|words| has_only_harmless_relations(&words))
        }
        // `http-equiv` can refresh, turn name lookups back on, or name the encoding of the original.
        b"meta" => {
            let sets_header = tag.values("http-equiv").chain(tag.values("charset")).count() > 0;
            !sets_header && !tag.mentions("name", "referrer")
        }
        b"script" => !tag.mentions("type", "speculationrules") && !tag.mentions("type", "bundle"),
        // In SVG, an animation can give a link another address.
        b"set" | b"animate" => !tag.mentions("attributename", "href"),
        _ => true,
    }
}

fn has_only_harmless_relations(words: &str) -> bool {
    let is_harmless = |word: &str| HARMLESS_RELATIONS.iter().any(|r| r.eq_ignore_ascii_case(word));
    words.split_ascii_whitespace().all(is_harmless)
}

/// The value that is written for an attribute of the element `element`, if any is.
pub(super) fn written_value<'a>(element: &[u8], attribute: &'a Attribute) -> Option<Cow<'a, [u8]>> {
    let Attribute { name, value } = attribute;
    let is_link = matches!(element, b"a" | b"area");
    match &name[..] {
        b"ping" | b"srcdoc" | b"attributionsrc" | b"referrerpolicy" | b"manifest" => None,
        // The sandbox allows no new window, so such a link would do nothing.
        b"target" | b"formtarget" => None,
        // With it, a browser does not say that the user clicked.
        b"download" => None,
        // A picture that loads late may find its task gone.
        b"loading" => None,
        // Chromium connects to a link's host as soon as the link is pressed, and a page can be one
        // invisible link. So an outside link leads to a page of the gateway's, which asks first.
        b"href" | b"xlink:href" if is_link && (leads_outside(value) || is_data(value)) => {
            Some(pages::leaving_for(&String::from_utf8_lossy(value)).into_bytes().into())
        }
        // It would copy in elements from a file that is not cleaned, and they can be outside links.
        b"href" | b"xlink:href" if element == b"use" && !value.starts_with(b"#") => None,
        b"href" | b"xlink:href" | b"src" | b"action" | b"formaction" | b"poster"
        | b"background" | b"xml:base"
            if leads_outside(value) =>
        {
            None
        }
        _ => is_plain(name).then_some(value.into()),
    }
}

fn is_plain(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|c| c.is_ascii_alphanumeric() || b"-_:.@".contains(c))
}

/// Whether a browser could take `url` for another host's, or hand it to another program.
fn leads_outside(url: &[u8]) -> bool {
    let mut start = significant_bytes(url);
    if let (Some(b'/' | b'\\'), Some(b'/' | b'\\')) = (start.next(), start.next()) {
        return true;
    }
    // These two name no host, and the policy says whether they work.
    scheme_of(url).is_some_and(|scheme| !matches!(&scheme[..], b"data" | b"javascript"))
}

/// Such a link, opened in a new tab, is a page that nothing has cleaned.
fn is_data(url: &[u8]) -> bool {
    scheme_of(url).is_some_and(|scheme| scheme == b"data")
}

/// In lower case.
fn scheme_of(url: &[u8]) -> Option<Vec<u8>> {
    let end = significant_bytes(url).find(|&c| !can_be_in_scheme(c))?;
    let scheme = significant_bytes(url).take_while(|&c| can_be_in_scheme(c));
    (end == b':').then(|| scheme.map(|c| c.to_ascii_lowercase()).collect())
}

fn can_be_in_scheme(c: u8) -> bool {
    c.is_ascii_alphanumeric() || b"+-.".contains(&c)
}

/// A browser skips controls and spaces at the start of a URL, and tabs and line ends anywhere.
fn significant_bytes(url: &[u8]) -> impl Iterator<Item = u8> {
    url.iter().copied().skip_while(|&c| c <= b' ').filter(|c| !matches!(c, b'\t' | b'\n' | b'\r'))
}
