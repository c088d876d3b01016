//! Needs as an operator meets them: the flags, the figures, the log and updates.

use serde_json::json;

use crate::served::Served;
use crate::support::{Sandbox, number};
use crate::*;

#[test]
fn group_says_what_a_task_will_cost_and_leak() {
    let sandbox = Sandbox::with_apps();
    let line = format!("group files --output groups {FLAGS}");
    let needs = &sandbox.json(&line)["needs"];
    assert_eq!([&needs["tasks"], &needs["parts"]], [APPS, 2 * APPS + 1]);
    assert_eq!([&needs["common_files"], &needs["common_bytes"]], [1, COMMON_BYTES]);
    assert_eq!(needs["refused"], json!([]));
    // Ten tasks of nearly the same size share the common file.
    let own = (APP_BYTES + APPS / 2 + LIB_BYTES + DATA_BYTES) as f64;
    let task = own + COMMON_BYTES as f64;
    for (field, expected) in [
        ("leakage", 0.1),
        ("worst_leakage", 0.1),
        ("median_cost", (10.0 * own + COMMON_BYTES as f64) / task),
        ("median_cost_with_common_kept", 10.0 * own / task),
    ] {
        assert!((number(&needs[field]) / expected - 1.0).abs() < 0.01, "{field}: {needs}");
    }
    let ran = sandbox.run(&line).succeeds();
    let words = Vec::from_iter(ran.text().split_whitespace()).join(" ");
    assert!(words.contains("task's size 3.5 once the common files are kept 2.8"), "{}", ran.text());
    assert_eq!(sandbox.json("group files --output plain")["needs"], json!(null));
}

#[test]
fn flags_that_make_no_sense_alone_are_usage_errors() {
    let sandbox = Sandbox::with_apps();
    for (line, words) in [
        ("serve files --needs needs.csv", "go with --groups"),
        ("prepare files --page-needs", "go with --groups"),
        ("serve files --groups --parts lib/", "goes with --needs or --page-needs"),
        ("publish files site --parts lib/", "goes with --needs or --page-needs"),
        ("group files --output groups --parts lib/", "goes with --needs or --page-needs"),
        ("group files --output groups --needs - --prior -", "cannot both read stdin"),
    ] {
        sandbox.run(line).exits(2, words);
    }
    sandbox.run("group files --output groups --page-needs --parts [a").fails("as a glob");
    sandbox.run(&format!("prepare files --groups {FLAGS}")).succeeds();
}

#[test]
fn an_unusable_table_stops_a_start_before_any_groups_are_made() {
    let sandbox = Sandbox::with_apps();
    sandbox.write("prior.csv", "app/00,5\napp/01,7\n");
    let ring = (0..APPS).map(|number| format!("{},{}\n", app(number), app((number + 1) % APPS)));
    sandbox.write("ring.csv", String::from_iter(ring));
    for (table, words) in [
        ("gone.csv", "cannot use gone.csv as a table of needs"),
        ("prior.csv", "no row has two files"),
        ("ring.csv", "nearly everything needs everything"),
    ] {
        let flags = FLAGS.replace("needs.csv", table);
        sandbox.run(&format!("group files --output groups {flags}")).fails(words);
        for command in ["serve files --listen 127.0.0.1:0", "publish files site"] {
            let ran = sandbox.run(&format!("{command} --groups-file groups --json {flags}"));
            ran.fails(table).fails(r#""kind":"needs""#);
        }
        assert!(!sandbox.path("groups").exists());
    }
}

#[test]
fn a_running_server_goes_on_with_the_last_usable_table() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let sandbox = &served.sandbox;
    let ring = (0..APPS).map(|number| format!("{},{}\n", app(number), app((number + 1) % APPS)));
    for (round, table) in [String::new(), String::from_iter(ring)].into_iter().enumerate() {
        sandbox.write("needs.csv", table);
        // A new first name moves every other file's place in the catalog.
        sandbox.add(&format!("a{round}"), b"new");
        served.update();
        assert_eq!(sandbox.log().matches("going on with the last table").count(), round + 1);
        served.fetch(&format!("user{round}"), "app/03").succeeds();
        sandbox.assert_holds(&format!("user{round}.out"), task_of("app/03"));
    }
    sandbox.write("needs.csv", "app/03,common\n");
    served.update();
    served.fetch("last", "app/03").succeeds();
    sandbox.assert_holds("last.out", ["app/03", "common"]);
}

#[test]
fn a_table_from_stdin_is_read() {
    let sandbox = Sandbox::with_apps();
    let mut group = sandbox.command("group files --output groups --json --needs -");
    group.stdin(File::open(sandbox.path("needs.csv")).unwrap());
    let report = support::Ran::of(&mut group).succeeds().json();
    assert_eq!(report["needs"]["tasks"], 3 * APPS + 1);
}

#[test]
fn a_table_that_has_lost_its_second_column_gets_a_warning() {
    let sandbox = Sandbox::with_apps();
    sandbox.write("needs.csv", "app/00\napp/01\n");
    sandbox.run(&format!("group files --output groups {FLAGS}")).exits(0, "needs anything");
}

#[test]
fn unknown_names_get_one_warning() {
    let sandbox = Sandbox::with_apps();
    sandbox.add_needs("app/03,gone\nlost,common\napp/04,gone\n");
    let served = Served::by_daemon(sandbox, FLAGS);
    served.update();
    let log = served.sandbox.log();
    let warnings = Vec::from_iter(log.lines().filter(|line| line.contains("unknown names")));
    assert_eq!(warnings.len(), 1, "{log}");
    assert!(warnings[0].ends_with(r#"such as ["gone", "lost"]; rows that have one: 3"#));
    served.fetch("user", "app/03").succeeds();
    served.sandbox.assert_holds("user.out", task_of("app/03"));
}

#[test]
fn tasks_with_too_few_others_are_named_and_refused() {
    let sandbox = Sandbox::with_apps();
    // Only the first five apps stay tasks.
    let flags = format!("{FLAGS} 'app/[1-5]?' 'app/0[5-9]'");
    let report = sandbox.json(&format!("group files --output groups {flags}"));
    assert_eq!(report["needs"]["refused"], json!(Vec::from_iter((0..5).map(app))));

    let served = Served::by_daemon(sandbox, &flags);
    served.update();
    let warning = "tasks that are refused at a leakage of 1/8: 5 in all";
    assert_eq!(served.sandbox.log().matches(warning).count(), 1, "{}", served.sandbox.log());
    served.without_query("user", || served.fetch("user", "app/03")).fails("No query was sent");
}

#[test]
fn a_small_update_of_a_site_writes_little_and_its_old_files_are_removed() {
    let sandbox = Sandbox::with_apps();
    sandbox.add_uniform("lib/59", 1 << 20);
    let served = Served::on_site(sandbox, FLAGS);
    assert_eq!(served.publish("")["written_bytes"], 0);

    // It is a need of the group that also needs the large file.
    served.sandbox.add_uniform("data/55", DATA_BYTES + 1);
    let update = served.publish("");
    // That group's small needs are written again, with the part's own group and the catalog. Either
    // group may have up to 19 members.
    let bound = 19 * (LIB_BYTES + 2 * DATA_BYTES) + 5000;
    assert!((1.0..bound as f64).contains(&number(&update["written_bytes"])), "{update}");
    assert_eq!(update["removed_files"], 0);

    let tidied = served.publish("--grace 0");
    assert!(number(&tidied["removed_files"]) >= 2.0, "{tidied}");
    let files = served.sandbox.files_below("site/data");
    let lengths = files.iter().map(|name| served.sandbox.read(&format!("site/data/{name}")).len());
    assert_eq!(tidied["site_bytes"], lengths.sum::<usize>());
    for name in ["app/55", "app/59", "app/00"] {
        served.fetch(&name[4..], name).succeeds();
        served.sandbox.assert_holds(&format!("{}.out", &name[4..]), task_of(name));
    }
}

#[test]
fn a_site_stores_a_large_need_of_several_groups_once() {
    const LARGE_BYTES: usize = 1 << 20;
    let sandbox = Sandbox::with_apps();
    sandbox.add_uniform("lib/large", LARGE_BYTES);
    // Two of the six groups need it, which is too few to make it common.
    sandbox.add_needs(&String::from_iter((0..20).map(|n| format!("{},lib/large\n", app(n)))));
    let served = Served::on_site(sandbox, FLAGS);
    let site_bytes = number(&served.publish("")["site_bytes"]);
    // It is also in the answer of its own group.
    assert!(site_bytes < 2.6 * LARGE_BYTES as f64, "{site_bytes}");
    served.fetch("user", "app/15").succeeds();
    assert!(served.sandbox.read("user.out/lib/large") == served.sandbox.read("files/lib/large"));
}
