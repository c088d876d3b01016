use encoding_rs::{ISO_2022_JP, UTF_8, WINDOWS_1252};

use super::*;

fn cleaned_as(
    page: &[u8],
    encoding: &'static Encoding,
    syntax: Syntax,
    scripts: Scripts,
) -> String {
    let mut output = Vec::new();
    clean(page, encoding, syntax, scripts, &mut output).unwrap();
    String::from_utf8(output).unwrap()
}

fn cleaned(page: &str) -> String {
    cleaned_as(page.as_bytes(), UTF_8, Syntax::Html, Scripts::Blocked)
}

#[test]
fn an_ordinary_page_keeps_its_meaning() {
    let page = "<!DOCTYPE html><title>a &lt; b</title><link rel=\"stylesheet\" href=\"../a.css\">\
        <style>a > b { content: \"&\" } @media (width < 9px) {}</style>\
        <p class=\"x\">é &amp; <a href=\"b.html?x=1&amp;y=a:b#z\">猫</a><br/>\
        <img src=\"data:image/png;base64,AAAA\"><svg><path d=\"M0\"/></svg></p>";
    assert_eq!(cleaned(page), page);
    let old = "<!DOCTYPE html PUBLIC \"-//W3C//DTD HTML 4.01 Transitional//EN\">";
    assert_eq!(cleaned(old), old);
    assert_eq!(cleaned("<XMP><b></xmp><P ID='\"'>"), "<pre>&lt;b&gt;</pre><p id=\"&quot;\">");
}

#[test]
fn what_could_connect_is_taken_out() {
    for page in [
        "<link rel=preconnect href=/a>",
        "<LINK REL='stylesheet DNS-Prefetch' href=a>",
        "<link rel=stylesheet rel=pre&#99;onnect href=a>",
        "<link/rel=stylesheet href=//evil>",
        "<iframe src=a><p>fallback</iframe>",
        "<frameset><frame src=a></frameset>",
        "<object data=a><embed src=a></object>",
        "<base href=//evil>",
        "<meta http-equiv=refresh content='0;url=a'>",
        "<meta name=Referrer content=unsafe-url>",
        "<script src=a>'<p>'</script>",
        "<set attributeName=xlink:href to=//evil>",
        "<!--[if IE]><iframe src=a><![endif]-->",
        "<?xml-stylesheet href=a?>",
    ] {
        assert_eq!(cleaned(page), "", "{page}");
    }
    assert_eq!(cleaned("<a href=a ping=b target=c attributionsrc>"), "<a href=\"a\">");
    assert_eq!(cleaned("<form action=//evil><img src=http:evil>"), "<form><img>");
}

#[test]
fn an_outside_link_leads_to_the_gateway_however_it_is_spelled() {
    for url in ["http://e", "HTTPS:e", "//e", "\\\\e", "/\\e", " \x01//e", "/\n/e", "ht\ttp://e"] {
        for tag in ["a href", "area href", "a xlink:href"] {
            let start = format!("<{tag}=\"/.lwpir/leave?to=");
            assert!(cleaned(&format!("<{tag}='{url}'>")).starts_with(&start), "{tag} {url:?}");
        }
    }
    let link = cleaned("<a href='&#104;ttp&colon;//e/?a&b'>");
    assert_eq!(link, "<a href=\"/.lwpir/leave?to=http%3A//e/%3Fa%26b\">");
}

#[test]
fn no_link_leads_to_markup_that_was_not_cleaned() {
    assert!(cleaned("<a href='data:text/html,x'>").starts_with("<a href=\"/.lwpir/leave?to=data"));
    assert_eq!(cleaned("<use href='links.svg#a'/><use xlink:href='data:,#a'/>"), "<use/><use/>");
    assert_eq!(cleaned("<use href='#a'/>"), "<use href=\"#a\"/>");
}

/// The search knows no HTML, so it finds a tag in whatever state a browser might be.
#[test]
fn no_context_hides_a_tag() {
    let contexts = [
        "",
        "<svg>",
        "<math><mtext><table><mglyph>",
        "<style>",
        "</style>",
        "<title>",
        "</title>",
        "<noscript>",
        "<textarea>",
        "<!--",
        "-->",
        "<![CDATA[",
        "<p title=\"",
        "<p ",
        "<p",
        "<",
        "<script>",
        "<xmp>",
        "<select>",
        "<style/>",
        "</",
        "<!DOCTYPE html PUBLIC \"",
        "<!>",
    ];
    let payloads =
        ["<iframe src=//e>", "<link rel=preconnect href=//e>", "iframe src=//e>", "&lt;iframe>"];
    for first in contexts {
        for second in contexts {
            for third in contexts {
                let page = payloads.map(|payload| [first, second, third, payload].concat());
                for output in page.map(|page| cleaned(&format!("{page}\">"))) {
                    assert!(!output.contains("<iframe"), "{output}");
                    assert!(!output.contains("<link"), "{output}");
                }
            }
        }
    }
}

#[test]
fn no_encoding_hides_a_tag() {
    let utf16 = "\u{feff}é<iframe src=a></iframe>".encode_utf16().flat_map(u16::to_le_bytes);
    let pages = [
        (Vec::from_iter(utf16), UTF_8, "é"),
        (b"a<if\x1b(Brame src=a></iframe>".to_vec(), ISO_2022_JP, "a"),
        (b"<meta charset=latin1>\xe9".to_vec(), WINDOWS_1252, "é"),
        (b"<!>\xff\xfe".to_vec(), UTF_8, "\u{fffd}\u{fffd}"),
    ];
    for (page, encoding, expected) in pages {
        assert_eq!(cleaned_as(&page, encoding, Syntax::Html, Scripts::Blocked), expected);
    }
}

#[test]
fn xhtml_s_empty_elements_are_closed() {
    let output = cleaned_as(b"<title/><a id='x'/><br/>", UTF_8, Syntax::Xhtml, Scripts::Blocked);
    assert_eq!(output, "<title></title><a id=\"x\"></a><br/>");
}

#[test]
fn allowed_scripts_stay_as_they_are_but_for_speculation_rules() {
    let allowed = |page: &str| cleaned_as(page.as_bytes(), UTF_8, Syntax::Html, Scripts::Allowed);
    let script = "<script>if (i<a && b) write('<p>')</script>";
    assert_eq!(allowed(script), script);
    assert_eq!(allowed("<script type=' SpeculationRules'>{}</script>"), "</script>");
}

/// Notes each write by itself.
struct Pieces(Vec<Vec<u8>>);

impl Write for Pieces {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        self.0.push(piece.to_vec());
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_long_page_comes_in_small_pieces() {
    let text = "é ".repeat(100_000);
    let page = format!("<pre>{text}</pre>");
    let mut pieces = Pieces(Vec::new());
    clean(page.as_bytes(), UTF_8, Syntax::Html, Scripts::Blocked, &mut pieces).unwrap();
    assert!(pieces.0.iter().all(|piece| piece.len() < 100_000));
    assert!(pieces.0.concat() == page.as_bytes());
}

#[test]
fn a_full_disk_is_an_error() {
    let mut too_small = &mut [0; 3][..];
    assert!(clean(&b"text"[..], UTF_8, Syntax::Html, Scripts::Blocked, &mut too_small).is_err());
}

#[test]
fn no_token_is_held_without_bound() {
    let huge_tag = format!("<p title='{}'>after", "a ".repeat(5 << 20));
    assert_eq!(cleaned(&huge_tag), "after");
    let endless_word = io::repeat(b'a').take(9 << 20);
    assert!(clean(endless_word, UTF_8, Syntax::Html, Scripts::Blocked, &mut io::sink()).is_err());
}
