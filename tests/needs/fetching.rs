//! One task is one query, which is the same for every member of its set.

use serde_json::json;

use crate::served::Served;
use crate::support::{Sandbox, number};
use crate::*;

/// The bytes of the first `apps` apps and all that they need.
fn source_bytes(apps: usize) -> f64 {
    let own: usize = (0..apps).map(|number| APP_BYTES + number + LIB_BYTES + DATA_BYTES).sum();
    (own + COMMON_BYTES) as f64
}

#[test]
fn every_member_gets_its_own_task_with_the_same_requests() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        let of_first = served.seen_of("first", "app/00");
        for number in 0..10 {
            let user = format!("user{number}");
            assert_eq!(served.seen_of(&user, &app(number)), of_first, "{number}");
            served.sandbox.assert_holds(&format!("{user}.out"), task_of(&app(number)));
        }
        assert_ne!(served.seen_of("other", "app/10"), of_first);
    }
}

#[test]
fn the_query_names_tasks_alone_and_the_json_names_the_needs() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let fetched = served.fetch("user", "app/03").succeeds().json();
    let [query] = served.take_queries().try_into().unwrap();
    assert_eq!(query["files"], json!(Vec::from_iter((0..10).map(app))));
    assert_eq!([&query["needs"], &query["common"]], [true, true]);

    assert_eq!(fetched["name"], "app/03");
    assert_eq!(fetched["path"], "user.out/app/03");
    assert_eq!(fetched["needs"], json!(needs_of("app/03")));
    assert_eq!(fetched["leakage"], 0.1);
    let overhead = number(&fetched["answer_bytes"]) / source_bytes(10);
    assert!((1.0..1.03).contains(&overhead), "{fetched}");
}

#[test]
fn a_plain_fetch_gets_the_group_alone() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        let fetched = served.fetch_alone("user", "app/03").succeeds().json();
        assert_eq!(served.sandbox.files_below("user.out"), ["03".to_owned()].into());
        assert!(number(&fetched["answer_bytes"]) < 10.5 * APP_BYTES as f64, "{fetched}");
        assert_eq!(fetched.get("needs"), None);
    }
}

#[test]
fn a_smaller_leakage_takes_a_wider_set_with_all_its_needs() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        let of_first = served.seen_of("first", "app/00 --leakage 1/16");
        assert_eq!(served.seen_of("last", "app/19 --leakage 1/16"), of_first);
        served.sandbox.assert_holds("last.out", task_of("app/19"));
        let fetched = served.fetch("third", "app/12 --leakage 1/16").succeeds().json();
        assert_eq!(fetched["leakage"], 0.05);
        assert!(number(&fetched["answer_bytes"]) >= source_bytes(20), "{fetched}");
    }
}

#[test]
fn parts_do_not_count_as_decoys_of_a_task() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    // There are 181 files, and only 60 of them are tasks.
    served
        .without_query("user", || served.fetch("user", "app/00 --leakage 1/100"))
        .fails("a leakage of 0.0167");
}

#[test]
fn under_a_prior_a_task_is_hidden_among_others_as_popular() {
    let sandbox = Sandbox::with_apps();
    let count = |number: usize| if number.is_multiple_of(6) { 1000 } else { 10 };
    let rows = (0..APPS).map(|number| format!("{},{}\n", app(number), count(number)));
    sandbox.write("prior", String::from_iter(rows));
    let served = Served::by_daemon(sandbox, &format!("{FLAGS} --prior prior"));
    let fetched = served.fetch("user", "app/06").succeeds().json();
    assert_eq!(served.take_set(), Names::from_iter((0..APPS).step_by(6).map(app)));
    assert_eq!(fetched["leakage"], 0.1);
    served.sandbox.assert_holds("user.out", task_of("app/06"));
}

#[test]
fn a_cycle_is_ordinary() {
    let make = || {
        let sandbox = Sandbox::with_apps();
        sandbox.add_needs("data/03,app/03\ndata/03,data/03\napp/03,app/44\napp/44,app/03\n");
        sandbox
    };
    for served in Served::both_ways(make, FLAGS) {
        let both = &task_of("app/03") | &task_of("app/44");
        for (user, name) in [("one", "app/03"), ("other", "app/44")] {
            let fetched = served.fetch(user, name).succeeds().json();
            served.sandbox.assert_holds(&format!("{user}.out"), &both);
            let others = Vec::from_iter(both.iter().filter(|&other| other != name));
            assert_eq!(fetched["needs"], json!(others));
        }
    }
}

#[test]
fn a_bundle_comes_with_the_needs_of_all_its_files() {
    let make = || {
        let sandbox = Sandbox::new();
        let mut table = String::new();
        for number in 0..20 {
            for track in ["a", "b"] {
                sandbox.add_uniform(&format!("{number:02}/{track}"), 100 + number);
                sandbox.add_uniform(&format!("{number:02}{track}.art"), 300);
                table += &format!("{number:02}/{track},{number:02}{track}.art\n");
            }
        }
        sandbox.write("needs.csv", table);
        sandbox
    };
    for served in Served::both_ways(make, "--bundle 1 --needs needs.csv --parts '*.art'") {
        let of_album = served.seen_of("album", "03/");
        served.sandbox.assert_holds("album.out", ["03/a", "03/b", "03a.art", "03b.art"]);
        assert_eq!(served.seen_of("track", "07/b"), of_album);
        served.sandbox.assert_holds("track.out", ["07/b", "07b.art"]);

        let fetched = served.fetch("album", "03/").succeeds().json();
        assert_eq!([&fetched[0]["name"], &fetched[1]["name"]], ["03/a", "03/b"]);
        assert_eq!(fetched[1]["needs"], json!(["03a.art", "03b.art"]));
        assert_eq!(fetched.as_array().unwrap().len(), 2);
    }
}

#[test]
fn a_dry_run_shows_the_cost_with_needs() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        let dry_run = served.without_query("user", || served.fetch("user", "app/03 --dry-run"));
        let quoted = dry_run.succeeds().json();
        let overhead = number(&quoted["answer_bytes"]) / source_bytes(10);
        assert!((1.0..1.03).contains(&overhead), "{quoted}");
        assert!(
            number(&quoted["needs_bytes"]) >= (10 * (LIB_BYTES + DATA_BYTES) + COMMON_BYTES) as f64
        );
        assert_eq!(quoted["needs"], json!(null));
        assert!(!served.sandbox.path("user.out").exists());
    }
}

#[test]
fn limits_count_the_needs_and_refuse_every_member_before_the_query() {
    let make = || {
        let sandbox = Sandbox::with_apps();
        // This makes it the largest task, and so one of the last group.
        sandbox.add_uniform("lib/59", 20_000);
        sandbox
    };
    for served in Served::both_ways(make, FLAGS) {
        for line in [
            "app/50 --max-download 40kB",
            "app/50 --max-file 15kB",
            "app/59 --max-file 15kB",
            "app/00 app/10 --max-total 60kB",
        ] {
            served.without_query("user", || served.fetch("user", line)).fails(r#""kind":"limit""#);
            served.fetch_alone("plain", &format!("{line} --force")).succeeds();
        }
    }
}

#[test]
fn a_server_without_needs_is_refused_before_the_query() {
    for served in Served::both_ways(Sandbox::with_apps, "") {
        let ran = served.without_query("user", || served.fetch("user", "app/03"));
        ran.fails("No query was sent").fails(r#""kind":"unsupported""#);
        assert_eq!(served.sandbox.files_below("user.out"), Names::new());
    }
    let sandbox = Sandbox::with_apps();
    let server = sandbox.serve("");
    sandbox
        .run(&format!("fetch {server} app/03 --leakage 1/8 --with-needs -o out"))
        .fails("No query");
    assert_eq!(sandbox.queries().len(), 0);
}

#[test]
fn several_names_are_each_hidden_by_itself() {
    for (flags, has_needs) in [(FLAGS, true), ("", false)] {
        let served = Served::by_daemon(Sandbox::with_apps(), flags);
        for line in ["app/03 lib/03 --dry-run", "app/03 lib/03"] {
            let ran = served.fetch_alone("user", line).exits(0, "each name is hidden by itself");
            assert_eq!(ran.stderr.contains("--with-needs"), has_needs, "{}", ran.stderr);
        }
        assert!(!served.fetch_alone("other", "app/03").succeeds().stderr.contains("by itself"));
    }
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let ran = served.fetch("user", "app/03 app/44").exits(0, "each name is hidden by itself");
    assert!(!ran.stderr.contains("--with-needs"), "{}", ran.stderr);
    assert_eq!(served.take_queries().len(), 2);
    assert_eq!(ran.json()[1]["needs"], json!(needs_of("app/44")));
    served.sandbox.assert_holds("user.out", &task_of("app/03") | &task_of("app/44"));
}
