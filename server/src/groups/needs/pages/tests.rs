use std::fs;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::collection::Folder;

fn loads(name: &str, content: impl AsRef<[u8]>) -> Vec<String> {
    Vec::from_iter(references_in(name, content.as_ref(), Relation::Load).names().iter().cloned())
}

#[test]
fn each_way_to_load_a_file_is_found() {
    for html in [
        "<link rel=stylesheet href=x>",
        "<LINK HREF='x' REL='Shortcut Icon'>",
        "<link rel=preload as=font href=x>",
        "<link rel=preload as=image imagesrcset='x 2x'>",
        "<link rel=modulepreload href=x>",
        "<link rel=manifest href=x>",
        "<script defer src=x></script>",
        "<img src=x src=y>",
        "<picture><source srcset=x></picture>",
        "<video src=x>",
        "<video poster=x>",
        "<audio src=x>",
        "<video><track src=x>",
        "<iframe src=x><img src=y></iframe>",
        "<iframe srcdoc='&lt;img src=x&gt;'></iframe>",
        "<frameset><frame src=x>",
        "<embed src=x>",
        "<object data=x>",
        "<input type=IMAGE src=x>",
        "<svg><use href='x#icon'/></svg>",
        "<svg><title/><image xlink:href=x /></svg>",
        "<body background=x>",
        "<p style='background: url(&quot;x&quot;)'>",
        "<style>p::after { content: '</b>' } p { background: url(x) }</style>",
        "<style>@import 'x'",
        "<noscript><link rel=stylesheet href=x></noscript>",
        "<script>'<img src=y>'</script><title><img src=y></title><!-- <img src=y> --><img src=x>",
    ] {
        assert_eq!(loads("page.html", html), ["x"], "{html}");
    }
    let sets = "<img srcset='a 1x,b,c 2x , d, e 640w,,' src=f>";
    assert_eq!(loads("page.HTM", sets), ["a", "b,c", "d", "e", "f"]);
}

#[test]
fn what_a_browser_does_not_load_from_the_collection_is_no_need() {
    for html in [
        "<a href=x>",
        "<link rel=canonical href=x><link rel=prefetch href=x><link href=x>",
        "<input src=x><form action=x></img src=x>",
        "<meta http-equiv=refresh content='0;URL=x'>",
        "<img src=''><img src><use href=#x>",
        "<img src=https://example.org/x><img src=//example.org/x><img src='\\\\example.org/x'>",
        "<img src='data:image/png;base64,AAAA'><iframe src=about:blank>",
        "<base href=https://example.org/><img src=x>",
        "<img src=%2e%2e%2fx><img src=a%00b><img src=%ff>",
        "<p>url(x)<textarea><img src=x></textarea>",
    ] {
        assert_eq!(loads("page.html", html), [""; 0], "{html}");
    }
    assert_eq!(loads("page.txt", "<img src=x>"), [""; 0]);
}

#[test]
fn urls_resolve_as_in_a_browser() {
    for (url, name) in [
        ("x", "a/50% #?/x"),
        ("./x?v=1#top", "a/50% #?/x"),
        ("../x", "a/x"),
        ("../../../../x", "x"),
        ("/b/x", "b/x"),
        (" ..\\b\\x\n", "a/b/x"),
        ("/caf%C3%A9%20x&amp;y", "café x&y"),
        ("/é x", "é x"),
        ("..", "a/index.html"),
        ("/", "index.html"),
    ] {
        assert_eq!(loads("a/50% #?/page.html", format!("<img src='{url}'>")), [name], "{url}");
    }
    let based = "<base target=_top><base href=../b/><base href=/c/><img src=x>";
    assert_eq!(loads("a/page.html", based), ["b/x"]);
}

#[test]
fn a_style_sheet_loads_its_urls_and_imports() {
    for css in [
        "@import 'x';",
        "@IMPORT/**/\"x\" screen;",
        "@import url(x) layer(a);",
        "p{background:URL(\n x\n)}",
        "@font-face{src:local('y'),url( \"x\" ) format(\"woff2\")}",
        "p{background:image-set('x' 1x type('image/avif'));content:'y'}",
        "p{background:-webkit-image-set(url('x') 1x, 'x' 2x)}",
        "p{background:u\\72l(\\78 )}",
        "/* url(y) */ p{content:'url(y) \\' url(y)';a:my-url(y);b:url(x)}",
        "p{content:'stray\n}q{background:url(x)}",
        "p{a:url(\"data:image/svg+xml,<a b='url(y)'>\");b:url(#y);c:url(x?#iefix)}",
    ] {
        assert_eq!(loads("a/s.css", css), ["a/x"], "{css}");
    }
}

#[test]
fn a_page_is_read_in_its_own_encoding() {
    let utf16 = "\u{feff}<img src=é>".encode_utf16().flat_map(u16::to_le_bytes);
    assert_eq!(loads("p.html", Vec::from_iter(utf16)), ["é"]);
    assert_eq!(loads("p.html", b"<img src=\xe9>"), ["é"]);
    assert_eq!(loads("p.html", b"<meta charset='koi8-r'><img src=\xd1>"), ["я"]);
    assert_eq!(loads("p.html", b"<meta charset=utf-8>\xff<img src=\xc3\xa9>"), ["é"]);
}

#[test]
fn links_lead_to_other_files_of_the_collection() {
    let mut files = Listing::default();
    for name in ["a.html", "b.html", "c/index.html", "d.html", "e.png"] {
        files.push(name, 1).unwrap();
    }
    let html = "<a href=b.html#x><a href=c><a href=c/><a href=a.html><a href=gone><img src=e.png>\
                <meta http-equiv=Refresh content=\"0; url='d.html'\">";
    assert_eq!(page_links("a.html", html.as_bytes(), &files), [1, 2, 3]);
}

#[test]
fn random_markup_gives_only_valid_names() {
    let pieces = "<|>|</|/>|img |style|script|iframe srcdoc=|base href=| src=| srcset=|'|\"|url(|)|\\|\
                  @import|image-set(|/*|*/|&#|&amp|%|..|/|,| |\n|\0|é|<!--|x";
    let pieces = Vec::from_iter(pieces.split('|'));
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    let mut found = 0;
    for _ in 0..3000 {
        let length = random.random_range(0..40);
        let text = String::from_iter((0..length).map(|_| *pieces.choose(&mut random).unwrap()));
        for name in [loads("a/p.html", format!("<img{text}")), loads("a/s.css", &text)].concat() {
            assert!(Listing::is_valid_name(&name), "{text:?}");
            found += 1;
        }
    }
    assert!(found > 100, "{found}");
}

#[test]
fn a_page_with_endless_names_is_cut_short() {
    let base = format!("<base href=/{}/>", "x".repeat(2000));
    let html = base + &String::from_iter((0..2000).map(|number| format!("<img src={number}>")));
    let references = references_in("p.html", html.as_bytes(), Relation::Load);
    assert!(!references.is_whole());
    assert!(references.names().len() < 1100);
}

#[test]
fn all_that_is_loaded_but_pages_is_a_part_and_a_file_that_arrives_is_found() {
    let root = tempfile::tempdir().unwrap();
    for (name, content) in [
        ("a.html", "<iframe src=b.html></iframe><link rel=stylesheet href=c.css><img src=a.html>"),
        ("b.html", ""),
        ("c.css", "p { background: url(e.png) }"),
        ("d.png", "unused"),
    ] {
        fs::write(root.path().join(name), content).unwrap();
    }
    let collection = Collection::new(Folder::new(root.path()));
    let mut pages = Pages::open(None);
    let needs = scan(&collection, &mut pages);
    assert_eq!(needs.rows, [[0, 1], [0, 2]]);
    assert_eq!(needs.parts, [false, false, true, false]);
    assert!(needs.warnings[0].ends_with("lacks: 1 in all, such as [\"e.png\"]"));

    fs::write(root.path().join("e.png"), "new").unwrap();
    let needs = scan(&collection, &mut pages);
    assert_eq!(needs.rows, [[0, 1], [0, 2], [2, 4]]);
    assert_eq!(needs.warnings, [""; 0]);
}

fn scan(collection: &Collection, pages: &mut Pages) -> PageNeeds {
    let survey = collection.survey(None).unwrap();
    let versions = Versions::of_contents(collection, &survey);
    pages.needs(collection, &survey.files, &versions).unwrap()
}
