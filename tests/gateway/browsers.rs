//! What a page, another site or another host can get from the gateway.

use crate::http::{CLICK, Connection, PICTURE, PROGRAM};
use crate::support::Sandbox;

#[test]
fn a_page_cannot_start_a_query() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "");
    gateway.click("/00.html").is(200);
    host.paths();
    let requests = [
        PICTURE.to_owned(),
        CLICK.replace("Sec-Fetch-User: ?1\r\n", ""),
        CLICK.replace("document", "iframe"),
        format!("{CLICK}Sec-Purpose: prefetch;prerender\r\n"),
    ];
    for headers in &requests {
        // The first has come with the answer, but as another member's need.
        for path in ["/pictures/01.png", "/29.html", "/missing"] {
            gateway.ask(path, headers).is(403).says("did not fetch");
        }
    }
    assert_eq!(host.paths(), [""; 0]);
    assert_eq!(gateway.journal()["refusals"].as_array().unwrap().len(), 12);
    assert!(sandbox.log_of("user").contains("/pictures/01.png"));
    gateway.click("/.lwpir/sent").says("not among its needs");
}

#[test]
fn a_stranger_gets_one_reply_whatever_it_names() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "");
    gateway.click("/00.html").is(200);
    host.paths();
    let own = gateway.address.as_str();
    let rebound = own.replace("127.0.0.1", "evil.example");
    let strangers = [
        (rebound.as_str(), CLICK.to_owned()),
        ("127.0.0.1:1", PROGRAM.to_owned()),
        (own, format!("Host: {rebound}\r\n")),
        (own, CLICK.replace("same-origin", "cross-site")),
        (own, PICTURE.replace("same-origin", "same-site")),
        (own, "User-Agent: Mozilla/5.0 (an old one)\r\n".to_owned()),
        (own, "Origin: http://evil.example\r\n".to_owned()),
    ];
    for (host_header, headers) in strangers {
        let mut connection = Connection::to(own);
        connection.host = host_header.to_owned();
        let expected = connection.ask("GET", "/missing", &headers).is(403);
        for path in ["/00.html", "/pictures/00.png", "/29.html", "/pictures", "/.lwpir/sent", "//"]
        {
            assert_eq!(connection.ask("GET", path, &headers), expected);
        }
    }
    gateway.get("http://evil.example/29.html").is(403);
    Connection::to(own).ask("POST", "/29.html", PROGRAM).is(405);
    assert_eq!(host.paths(), [""; 0]);

    let mut by_name = Connection::to(own);
    by_name.host = own.replace("127.0.0.1", "LocalHost");
    by_name.ask("GET", "/00.html", PROGRAM).is(200);
}

#[test]
fn a_browser_gets_clean_pages_and_a_program_exact_ones() {
    let content = "<p>text</p><iframe src=\"//evil.example\"></iframe><script>go()</script>";
    let sandbox = Sandbox::with_uniform_files(8, 70);
    for name in ["a.html", "a.xhtml", "a.svg", "a.xml", "a.pdf", "a.mhtml"] {
        sandbox.add(name, content.as_bytes());
    }
    let server = sandbox.serve("--groups");
    let gateway = sandbox.gateway("user", &server, "");

    for path in ["/a.html", "/a.xhtml"] {
        let shown = gateway.click(path).is(200);
        assert_eq!(shown.text(), "<p>text</p>");
        assert_eq!(shown.header("content-type"), "text/html; charset=utf-8");
        let exact = gateway.get(path).is(200);
        assert_eq!(exact.text(), content);
        assert_ne!(exact.header("etag"), shown.header("etag"));
    }
    assert!(!gateway.click("/a.svg").says("<img src=\"/a.svg\"").text().contains("evil"));
    assert_eq!(gateway.ask("/a.svg", PICTURE).text(), content);
    assert_eq!(gateway.click("/a.xml").header("content-type"), "text/plain; charset=utf-8");
    for path in ["/a.pdf", "/a.mhtml", "/a.html?lwpir-save"] {
        let reply = gateway.click(path).is(200);
        assert!(reply.header("content-disposition").starts_with("attachment"), "{path}");
        assert_eq!(reply.text(), content);
    }

    let with_scripts = sandbox.gateway("trusting", &server, "--scripts").click("/a.html");
    assert_eq!(with_scripts.text(), "<p>text</p><script>go()</script>");
    assert!(with_scripts.header("content-security-policy").contains("allow-scripts"));
}

#[test]
fn every_reply_has_the_policy() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("--groups --page-needs");
    let gateway = sandbox.gateway("user", &server, "");
    let replies = [
        gateway.click("/00.html").is(200),
        gateway.ask("/00.html", &format!("{CLICK}If-None-Match: *\r\n")).is(304),
        gateway.ask("/style.css", PICTURE).is(200),
        gateway.ask("/29.html", PICTURE).is(403),
        gateway.click("/pictures").is(302),
        gateway.click("/missing").is(404),
        gateway.click("/.lwpir/sent").is(200),
        gateway.ask("/", "Sec-Fetch-Site: cross-site\r\n").is(403),
    ];
    for reply in replies {
        let policy = reply.header("content-security-policy");
        for rule in ["default-src 'none'", "frame-ancestors 'none'", "sandbox allow-same-origin"] {
            assert!(policy.contains(rule), "{}", reply.head);
        }
        assert!(!policy.contains("script"));
        assert_eq!(reply.header("referrer-policy"), "no-referrer");
        assert_eq!(reply.header("x-content-type-options"), "nosniff");
        assert_eq!(reply.header("x-dns-prefetch-control"), "off");
        assert!(["no-store", "private, no-cache"].contains(&reply.header("cache-control")));
    }
}
