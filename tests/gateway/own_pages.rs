//! The listing, the search, a file's cost, and the page before an outside link.

use crate::http::{CLICK, PICTURE};
use crate::support::Sandbox;

#[test]
fn browsing_searching_and_costs_send_nothing() {
    let sandbox = Sandbox::new();
    (0..450).for_each(|number| sandbox.add(&format!("many/{number:03}.txt"), b"text"));
    let (host, site) = sandbox.site("");
    let gateway = sandbox.gateway("user", &site, "");
    host.paths();

    gateway.click("/").is(200).says("450 files").says("/.lwpir/?folder=many/");
    let first = gateway.click("/many/").is(200).says("Page 1 of 3").says(">199.txt<");
    assert!(!first.text().contains(">200.txt<"));
    // The Back button bears no mark of the user.
    assert_eq!(gateway.ask("/many/", &CLICK.replace("Sec-Fetch-User: ?1\r\n", "")), first);
    gateway.click("/.lwpir/?folder=many/&page=3").says(">400.txt<").says(">449.txt<");
    gateway.click("/.lwpir/?folder=many&page=99").says("Page 3 of 3");
    // 044, 144, 244, 344, and 440 to 449.
    gateway.click("/.lwpir/search?words=MANY+44").says("14 names").says("href=\"/many/344.txt\"");
    gateway.click("/.lwpir/file?name=many/007.txt").says("<dd>1/10</dd>").says("one query");
    gateway.click("/.lwpir/file?name=nothing").is(404);
    assert_eq!(gateway.click("/.lwpir").is(302).header("location"), "/.lwpir/");
    assert_eq!(host.paths(), [""; 0]);
}

#[test]
fn names_stay_text() {
    let sandbox = Sandbox::with_uniform_files(9, 4);
    sandbox.add("<img src=x>/\"><img src=y>\u{202e}", b"text");
    let encoded = "%3Cimg%20src%3Dx%3E/%22%3E%3Cimg%20src%3Dy%3E%E2%80%AE";
    let server = sandbox.serve("--groups");
    let gateway = sandbox.gateway("user", &server, "");
    gateway.click(&format!("/{encoded}")).is(200);
    for path in [
        "/".to_owned(),
        "/%3Cimg%20src%3Dx%3E/".to_owned(),
        "/.lwpir/search?words=%22%3E%3Cimg".to_owned(),
        "/.lwpir/sent".to_owned(),
        format!("/.lwpir/file?name={encoded}"),
        format!("/.lwpir/leave?to=https://{encoded}").replace("%E2%80%AE", ""),
        format!("/{encoded}.missing"),
    ] {
        let page = gateway.click(&path).says("&lt;img");
        assert!(!page.text().contains("<img"), "{path}");
        assert!(!page.text().contains('\u{202e}'), "{path}");
    }
}

#[test]
fn a_collection_gains_nothing_from_the_gateway_s_own_pages() {
    let sandbox = Sandbox::with_uniform_files(9, 6);
    sandbox.add(".lwpir/sent", b"forged");
    sandbox.add(".lwpir/other", b"forged");
    let server = sandbox.serve("--groups");
    let gateway = sandbox.gateway("user", &server, "--scripts");
    for path in ["/.lwpir/sent", "/%2elwpir%2Fsent"] {
        let page = gateway.click(path).is(200).says("What was sent");
        assert!(!page.header("content-security-policy").contains("allow-scripts"));
        gateway.ask(path, &PICTURE.replace("image", "empty")).is(403);
        gateway.ask(path, &CLICK.replace("document", "iframe")).is(403);
    }
    gateway.click("/.lwpir/other").is(404);
    assert_eq!(sandbox.queries().len(), 0);

    gateway.click("/.lwpir/leave?to=https%3A//a.example/").says("href=\"https://a.example/\"");
    let script = gateway.click("/.lwpir/leave?to=javascript:go()");
    assert!(!script.text().contains("href=\"javascript"));
}
