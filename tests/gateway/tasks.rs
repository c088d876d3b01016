//! What is a task, what is a need, and what the server sees of each.

use std::thread;
use std::time::Duration;

use crate::host::Trick;
use crate::http::{CLICK, Connection, PICTURE, PROGRAM};
use crate::support::{Sandbox, eventually, uniform};
use crate::{Gateway, PAGES, page, picture_of};

/// The pages that a gateway says it can open with no query.
fn pages_here(gateway: &Gateway) -> Vec<String> {
    let names = (0..PAGES).map(|number| format!("{number:02}.html"));
    let details = |name: &String| gateway.get(&format!("/.lwpir/file?name={name}")).is(200);
    names.filter(|name| details(name).text().contains("here already")).collect()
}

#[test]
fn a_page_and_its_needs_take_one_query_which_is_the_same_for_every_member() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("--groups --page-needs");
    let group = sandbox.group_of(&server, "00.html");
    assert!(group.len() >= 8);
    for member in &group[..3] {
        let gateway = sandbox.gateway(member, &server, "");
        let reply = gateway.click(&format!("/{member}")).is(200);
        assert_eq!(reply.body, sandbox.read(&format!("files/{member}")));
        for need in [picture_of(member), "/style.css".to_owned()] {
            let reply = gateway.ask(&need, PICTURE).is(200);
            assert_eq!(reply.body, sandbox.read(&format!("files{need}")));
        }
    }
    assert_eq!(sandbox.queries(), vec![group; 3]);
}

#[test]
fn needs_kept_tasks_and_missing_names_cause_no_visit() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    for (user, flags) in [("keeps", ""), ("keeps-nothing", "--keep 0")] {
        let gateway = sandbox.gateway(user, &site, flags);
        gateway.click("/00.html").is(200);
        assert!(!host.paths().is_empty());
        let group = pages_here(&gateway);
        assert!((8..20).contains(&group.len()), "{group:?}");
        for member in group {
            gateway.click(&format!("/{member}")).is(200);
            gateway.get(&picture_of(&member)).is(200);
        }
        gateway.get("/no/such/file").is(404);
        gateway.click("/pictures").is(302);
        gateway.click("/pictures/").is(200);
        assert_eq!(host.paths(), [""; 0]);
    }
    // What is on disk serves a new gateway too.
    let gateway = sandbox.gateway("keeps", &site, "");
    host.paths();
    gateway.click("/00.html").is(200);
    assert_eq!(host.paths(), [""; 0]);
}

#[test]
fn the_user_s_navigation_to_a_need_asks_for_that_file_s_own_group() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("--groups --page-needs");
    let gateway = sandbox.gateway("user", &server, "");
    gateway.click("/00.html").is(200);
    let tag = gateway.ask("/pictures/00.png", PICTURE).is(200).header("etag").to_owned();
    // The browser's own copy must not spare the query either.
    gateway.ask("/pictures/00.png", &format!("{CLICK}If-None-Match: {tag}\r\n"));
    let [_, second] = sandbox.queries().try_into().unwrap();
    assert!(second.contains(&"pictures/00.png".to_owned()));
    assert!(second.len() >= 8);
}

#[test]
fn a_program_s_second_task_is_warned_of_and_counts_fewer_members() {
    let sandbox = Sandbox::with_uniform_files(30, 100);
    let group = sandbox.group_of(&sandbox.serve("--groups"), "0000");
    let mut names = (0..30).map(|number| format!("{number:04}"));
    let outsider = names.find(|name| !group.contains(name)).unwrap();
    let table = format!("{outsider},{}\n{outsider},{}\n", group[0], group[1]);
    std::fs::write(sandbox.path("needs.csv"), table).unwrap();
    let server = sandbox.serve("--groups --needs needs.csv");
    let gateway = sandbox.gateway("user", &server, "");

    gateway.get(&format!("/{outsider}")).is(200);
    gateway.get(&format!("/{}", group[0])).is(200);
    assert_eq!(sandbox.queries().len(), 1);
    assert!(!sandbox.log_of("user").contains("related"));

    gateway.get(&format!("/{}", group[2])).is(200);
    assert_eq!(sandbox.queries()[1], group);
    assert!(sandbox.log_of("user").contains("related"));
    let newest = &gateway.journal()["queries"][0];
    assert_eq!(newest["leakage"], 1.0 / (group.len() - 2) as f64);
    gateway.get("/.lwpir/sent").says("may be related");
}

#[test]
fn requests_that_arrive_together_share_one_query() {
    let sandbox = Sandbox::with_pages();
    let server = sandbox.serve("--groups --page-needs");
    let group = sandbox.group_of(&server, "00.html");
    let gateway = sandbox.gateway("user", &server, "--keep 0");
    thread::scope(|scope| {
        for member in group.iter().chain(&group) {
            scope.spawn(|| gateway.click(&format!("/{}", *member)).is(200).says(&member[..2]));
        }
    });
    assert_eq!(sandbox.queries(), [group]);
}

#[test]
fn a_query_outlives_the_request_that_started_it() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "");
    host.paths();
    host.play("", Trick::Delay(Duration::from_millis(200)));
    let mut connection = Connection::to(&gateway.address);
    connection.send("GET", "/00.html", PROGRAM);
    eventually(|| !host.paths().is_empty());
    drop(connection);
    eventually(|| gateway.journal()["queries"][0]["answer_bytes"].is_u64());
    host.paths();
    gateway.get("/00.html").is(200);
    assert_eq!(host.paths(), [""; 0]);
}

#[test]
fn a_removed_member_is_asked_for_like_the_others() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let first = sandbox.gateway("removed", &site, "");
    first.click("/00.html").is(200);
    let survivor = pages_here(&first).pop().unwrap();
    drop(first);
    sandbox.gateway("survivor", &site, "").click(&format!("/{survivor}")).is(200);

    // A folder takes its place, and a redirect to that would lead to a second query.
    std::fs::remove_file(sandbox.path("files/00.html")).unwrap();
    sandbox.add("00.html/index.html", &uniform(0, 50_000));
    sandbox.publish("--page-needs");
    let users = [("removed", "00.html", 404), ("survivor", &survivor, 200)];
    let [of_removed, of_survivor] = users.map(|(user, name, status)| {
        let gateway = sandbox.gateway(user, &site, "--keep 0");
        host.paths();
        [(); 2].map(|()| {
            gateway.click(&format!("/{name}")).is(status);
            host.paths()
        })
    });
    assert_eq!(of_removed, of_survivor);
    assert!(!of_removed[0].is_empty());
    assert_eq!(of_removed[1], [""; 0]);
}

#[test]
fn an_open_task_outlasts_an_update_and_the_budget() {
    let sandbox = Sandbox::with_pages();
    let (_host, site) = sandbox.site("--page-needs");
    // A group's pictures take 5,000 bytes, so this is room for one answer.
    let gateway = sandbox.gateway("user", &site, "--refresh 0.05 --max-total 9000");
    gateway.get("/00.html").is(200);
    sandbox.add("pictures/00.png", &uniform(99, 500));
    sandbox.add("news.txt", b"news");
    sandbox.publish("--page-needs");
    eventually(|| gateway.get("/.lwpir/").text().contains("news.txt"));

    gateway.get("/00.html").is(403).says("--max-total");
    assert_eq!(gateway.get("/pictures/00.png").is(200).body, uniform(0, 500));
    assert_eq!(gateway.journal()["query_count"], 1);
}

#[test]
fn a_new_task_sees_an_update() {
    let sandbox = Sandbox::with_pages();
    let (_host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "--refresh 0.05");
    let old_tag = gateway.get("/00.html").is(200).header("etag").to_owned();
    let new_page = page(0) + "<p>new";
    sandbox.add("00.html", new_page.as_bytes());
    sandbox.publish("--page-needs");
    let revalidation = format!("{PROGRAM}If-None-Match: {old_tag}\r\n");
    eventually(|| gateway.ask("/00.html", &revalidation).body == new_page.as_bytes());
    assert_eq!(gateway.journal()["query_count"], 2);
}

#[test]
fn a_check_of_an_unchanged_catalog_loses_no_answer() {
    let sandbox = Sandbox::with_pages();
    let (host, site) = sandbox.site("--page-needs");
    let gateway = sandbox.gateway("user", &site, "--refresh 0.05 --keep 0");
    gateway.click("/00.html").is(200);
    let other_member = pages_here(&gateway).pop().unwrap();
    host.paths();
    for _ in 0..2 {
        eventually(|| !host.paths().is_empty());
    }
    gateway.click("/00.html").is(200);
    gateway.click(&format!("/{other_member}")).is(200);
    assert_eq!(gateway.journal()["query_count"], 1);
}
