//! A redirect is followed on the site's own host, and to the hosts that the user names.

use crate::Site;
use crate::host::{Host, Trick};
use crate::socks::Socks;

#[test]
fn a_redirect_stays_on_the_host() {
    let site = Site::uniform(20, 100);
    let moved = format!("list {}", site.address().replace("/site", "/moved"));
    site.host.play("moved", Trick::Redirect("/site".into()));
    site.sandbox.run(&moved).succeeds();

    let other = Host::new(site.sandbox.path(""));
    site.host.play("moved", Trick::Redirect(format!("http://127.0.0.1:{}/site", other.port)));
    site.sandbox.run(&moved).fails(&format!("redirects to http://127.0.0.1:{}", other.port));
    assert!(other.requests().is_empty());

    site.host.play("moved", Trick::Redirect("/moved".into()));
    site.sandbox.run(&moved).fails("keeps redirecting");
}

#[test]
fn signed_redirects_lead_every_member_alike_to_a_host_that_is_named() {
    let site = Site::uniform(20, 100);
    let set = site.set_of("0000", "");
    let storage = Host::new(site.sandbox.path(""));
    let name = format!("127.0.0.1:{}", storage.port);
    site.host.play("", Trick::SignedRedirect(format!("http://{name}/site")));
    for flags in ["", "--allow-redirect 127.0.0.1", "--allow-redirect *.0.0.1.example"] {
        let ran = site.fetch("refused", &format!("0000 {flags}"));
        let ran = ran.fails(&format!("--allow-redirect {name}"));
        assert!(!ran.stderr.contains("secret"));
    }
    assert_eq!(storage.requests(), [""; 0]);

    site.host.requests();
    let flags = format!("--allow-redirect other.example --allow-redirect {name}");
    let seen = Vec::from_iter(set[..3].iter().map(|member| {
        site.check_fetch(member, member, &flags);
        (site.host.requests(), storage.requests())
    }));
    assert!(seen.iter().all(|requests| *requests == seen[0]));
    let headers = format!("host: {name}\r\nuser-agent: lwpir\r\naccept-encoding: identity");
    let ending = format!("?signature=a%2Fsecret HTTP/1.1\r\n{headers}\r\n\r\n");
    assert_eq!(seen[0].1.iter().filter(|head| head.ends_with(&ending)).count(), 3);

    storage.play_once("data", Trick::Cut(400));
    site.check_fetch(&set[0], &set[0], &format!("{flags} --keep 0"));
    assert!(storage.requests().pop().unwrap().contains("range: bytes=400-"));
}

#[test]
fn a_redirect_goes_through_the_site_s_proxy() {
    let site = Site::uniform(10, 100);
    let socks = Socks::new(site.host.port);
    site.host.play("moved", Trick::Redirect("http://localhost:1/site".into()));
    let moved = site.address().replace("/site", "/moved");
    let line = format!("list {moved} --allow-redirect localhost:1 --proxy {}", socks.url);
    crate::support::Ran::of(site.sandbox.command(&line).env("no_proxy", "*")).succeeds();
    assert_eq!(socks.seen()[1].host, "localhost");
}

#[test]
fn no_redirect_gives_up_tls() {
    let site = Site::uniform(10, 100);
    let secure = Host::with_tls(site.sandbox.path(""));
    let plain = format!("127.0.0.1:{}", site.host.port);
    secure.play("", Trick::Redirect(format!("http://{plain}/site")));
    let address = site.tls_address(&secure);
    let line = format!("list {address} --ca host.pem --allow-redirect {plain}");
    site.sandbox.run(&line).fails("without TLS");
    assert_eq!(site.host.requests(), [""; 0]);
}
