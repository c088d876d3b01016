//! Which URLs of an HTML document a browser loads, and which it only offers as links.

use super::css;
use super::references::{References, Relation};
use super::tags::{self, Item, Tag};

/// A link element with one of these words in its `rel` loads a file for this page. `prefetch` and
/// `next` name what a later page may need.
const LOADING_RELS: [&str; 6] =
    ["stylesheet", "icon", "apple-touch-icon", "preload", "modulepreload", "manifest"];
/// Each level of `srcdoc` is read once more.
const MAX_NESTING: usize = 2;

pub(super) fn scan(html: &str, references: &mut References) {
    scan_at(0, html, references);
}

fn scan_at(nesting: usize, html: &str, references: &mut References) {
    tags::visit(html, |item| match item {
        Item::StyleSheet(text) => css::scan(text, references),
        Item::StartTag(tag) => {
            add_loads(tag, references);
            add_links(tag, references);
            if tag.name == b"iframe"
                && nesting < MAX_NESTING
                && let Some(inner) = tag.get("srcdoc")
            {
                scan_at(nesting + 1, inner, references);
            }
        }
    });
}

fn add_loads(tag: &Tag, references: &mut References) {
    if let Some(style) = tag.get("style") {
        css::scan(style, references);
    }
    let attributes: &[&str] = match &*tag.name {
        b"base" => return tag.get("href").into_iter().for_each(|url| references.set_base(url)),
        b"link" if is_loading_link(tag) => &["href", "imagesrcset"],
        b"img" | b"source" => &["src", "srcset"],
        b"video" => &["src", "poster"],
        b"audio" | b"track" | b"iframe" | b"frame" | b"embed" => &["src"],
        b"input" if has_value(tag, "type", "image") => &["src"],
        b"object" => &["data"],
        // The last two attributes are those of SVG.
        b"script" | b"image" => &["src", "href", "xlink:href"],
        b"use" | b"feimage" => &["href", "xlink:href"],
        b"body" | b"table" | b"tr" | b"td" | b"th" => &["background"],
        _ => &[],
    };
    for attribute in attributes {
        match tag.get(attribute) {
            Some(set) if attribute.ends_with("srcset") => add_source_set(set, references),
            Some(url) => references.add(Relation::Load, url),
            None => {}
        }
    }
}

fn add_links(tag: &Tag, references: &mut References) {
    let url = match &*tag.name {
        b"a" | b"area" => tag.get("href"),
        // A refresh starts a new task, which is asked for by its own group. As a need, its target
        // would come twice.
        b"meta" if has_value(tag, "http-equiv", "refresh") => {
            tag.get("content").and_then(target_of_refresh)
        }
        _ => None,
    };
    if let Some(url) = url {
        references.add(Relation::Link, url);
    }
}

fn has_value(tag: &Tag, attribute: &str, value: &str) -> bool {
    tag.get(attribute).is_some_and(|own| own.eq_ignore_ascii_case(value))
}

fn is_loading_link(tag: &Tag) -> bool {
    let mut words = tag.get("rel").unwrap_or_default().split_ascii_whitespace();
    words.any(|word| LOADING_RELS.iter().any(|rel| word.eq_ignore_ascii_case(rel)))
}

/// Reads `a.png 1x, b.png 2x`. Which one a browser takes depends on its screen, so all are needs.
fn add_source_set(mut rest: &str, references: &mut References) {
    while !rest.is_empty() {
        rest = rest.trim_start_matches(|c: char| c == ',' || c.is_ascii_whitespace());
        // A URL may have commas inside it.
        let (url, after) = rest.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or((rest, ""));
        references.add(Relation::Load, url.trim_end_matches(','));
        rest = match url.ends_with(',') {
            true => after,
            false => after.split_once(',').map_or("", |(_, next)| next),
        };
    }
}

/// Reads `0; URL='a.html'`.
fn target_of_refresh(content: &str) -> Option<&str> {
    let target = content.split_once([';', ','])?.1;
    let url = match target.split_once('=') {
        Some((key, url)) if key.trim().eq_ignore_ascii_case("url") => url,
        _ => target,
    };
    Some(url.trim().trim_matches(['\'', '"']))
}
