//! Starting and stopping, and servers that lack something or go away.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;

use crate::host::Trick;
use crate::http::{Connection, PICTURE, PROGRAM};
use crate::socks::Socks;
use crate::support::{Sandbox, Server, eventually, start_until_ready, uniform};

#[test]
fn what_cannot_work_is_refused_at_the_start() {
    let sandbox = Sandbox::with_uniform_files(8, 10);
    let server = sandbox.serve("--groups");
    let start = |rest: &str| sandbox.run(&format!("gateway {rest}"));
    start(&format!("{server} --leakage 1/8 --listen 0.0.0.0:0")).exits(2, "loopback");
    start(&format!("{server} --leakage 1/9 --listen 127.0.0.1:0")).fails("1/8");
    let (_, socket) = server.address.split_once('@').unwrap();
    let other_key = format!("lwpir://{}@{socket}", "ab".repeat(32));
    start(&format!("{other_key} --leakage 1/8 --listen 127.0.0.1:0")).fails("fingerprint");

    let mut first = sandbox.gateway("user", &server, "");
    start(&format!("{server} --leakage 1/8 --listen {}", first.address)).fails("cannot listen");
    first.process.signal(Signal::TERM);
    assert!(first.process.wait().success());
}

#[test]
fn a_task_that_is_refused_before_its_query_is_logged_with_the_cause() {
    let sandbox = Sandbox::with_uniform_files(8, 1000);
    let server = sandbox.serve("--groups");
    for limit in ["--max-download", "--max-total"] {
        let gateway = sandbox.gateway("user", &server, &format!("{limit} 5000"));
        gateway.get("/0003").is(403).says(limit);
        assert!(sandbox.log_of("user").contains("limit of"), "{limit}");
        assert_eq!(gateway.journal()["refusals"][0]["path"], "/0003");
    }
    assert_eq!(sandbox.queries().len(), 0);
}

#[test]
fn open_gives_the_url_to_the_browser() {
    let sandbox = Sandbox::with_uniform_files(8, 10);
    let server = sandbox.serve("--groups");
    fs::write(sandbox.path("browser"), "#!/bin/sh\nprintf %s \"$1\" > opened\n").unwrap();
    fs::set_permissions(sandbox.path("browser"), PermissionsExt::from_mode(0o755)).unwrap();
    let line = format!("gateway {server} --leakage 1/8 --listen 127.0.0.1:0 --open");
    let mut command = sandbox.command(&line);
    let (_gateway, ready) = start_until_ready(command.env("BROWSER", sandbox.path("browser")));
    eventually(|| fs::read_to_string(sandbox.path("opened")).is_ok_and(|url| ready["url"] == url));
}

#[test]
fn it_waits_for_a_server_that_is_away_at_the_start_or_later() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    host.play("", Trick::Status(404));
    let gateway = sandbox.gateway("user", &site, "--refresh 0.05");
    gateway.click("/00.html").is(503).says("out of reach");

    host.play("", Trick::Honest);
    eventually(|| gateway.click("/00.html").status == 200);

    host.play("", Trick::Status(404));
    eventually(|| gateway.click("/.lwpir/").text().contains("last check of the catalog failed"));
    gateway.click("/00.html").is(200);
    gateway.click("/pictures/00.png").is(502).says("did not answer");

    host.play("", Trick::Honest);
    gateway.click("/pictures/00.png").is(200);
}

#[test]
fn a_daemon_may_restart() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("--groups --page-needs");
    let gateway = sandbox.gateway("user", &server, "");
    gateway.click("/00.html").is(200);
    let (_, socket) = server.address.split_once('@').unwrap();
    let again = format!("serve files --groups --page-needs --query-log queries --listen {socket}");
    drop(server);
    gateway.click("/00.html").is(200);
    gateway.ask("/style.css", PICTURE).is(200);

    let _server = Server::start(sandbox.command(&again).env("LWPIR_LOG", "error"));
    gateway.click("/pictures/00.png").is(200);
    assert_eq!(sandbox.queries().len(), 2);
}

#[test]
fn a_damaged_answer_fails_and_is_asked_for_again() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "");
    host.play("data/", Trick::Replace("X-Trick: yes", b"damage"));
    gateway.get("/00.html").is(502);
    assert!(gateway.journal()["queries"][0]["error"].is_string());
    host.play("", Trick::Honest);
    gateway.get("/00.html").is(200);
}

#[test]
fn a_server_without_groups_or_needs_is_used_file_by_file() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("");
    let gateway = sandbox.gateway("user", &server, "");
    assert!(sandbox.log_of("user").contains("no groups"));
    assert!(sandbox.log_of("user").contains("no needs"));
    gateway.click("/00.html").is(200);
    gateway.ask("/pictures/00.png", PICTURE).is(403).says("--page-needs");
    assert_eq!(gateway.get("/pictures/00.png").is(200).body, uniform(0, 500));
    let sizes = Vec::from_iter(sandbox.queries().iter().map(Vec::len));
    assert_eq!(sizes, [8, 8]);
}

#[test]
fn each_query_goes_through_the_proxy_with_a_login_of_its_own() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let proxy = Socks::new(host.port);
    let flags = format!("--proxy {}", proxy.url);
    let gateway = sandbox.gateway("user", &site, &flags);
    gateway.click("/00.html").is(200);
    gateway.click("/pictures/00.png").is(200);
    // The check at the start, and two queries.
    assert_eq!(proxy.distinct_logins(), 3);
}

#[test]
fn clients_that_do_not_read_hold_nobody_up() {
    let sandbox = Sandbox::with_uniform_files(8, 10);
    sandbox.add("large", &vec![0; 24 << 20]);
    let server = sandbox.serve("--groups");
    let gateway = sandbox.gateway("user", &server, "");
    let mut stalled = [(); 4].map(|()| Connection::to(&gateway.address));
    let mut replies = stalled.each_mut().map(|connection| {
        connection.send("GET", "/large", PROGRAM);
        connection.read_head().is(200)
    });
    gateway.get("/0000").is(200);
    stalled[0].read_body(&mut replies[0]);
    assert!(replies[0].body == vec![0; 24 << 20]);
}
