//! Where a task's files go, and what happens if their places are taken.

use crate::served::Served;
use crate::support::Sandbox;
use crate::*;

#[test]
fn files_that_an_earlier_fetch_left_are_no_error() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    for name in ["app/03", "app/44", "app/03", "lib/03"] {
        served.fetch("user", &format!("{name} --keep 0")).succeeds();
        assert_eq!(served.sandbox.entries("user.state/client/partial"), [""; 0]);
    }
    served.sandbox.assert_holds("user.out", &task_of("app/03") | &task_of("app/44"));
    assert_eq!(served.sandbox.entries("user.out"), ["app", "common", "data", "lib"]);
}

#[test]
fn a_file_of_the_user_s_stays_and_the_fetched_one_is_set_aside() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let sandbox = &served.sandbox;
    // It differs only in its last byte.
    let mut own = sandbox.read("files/common");
    *own.last_mut().unwrap() ^= 1;
    sandbox.write("user.out/common", &own);
    let ran = served.fetch("user", "app/03").fails("--force").fails(r#""kind":"exists""#);
    assert!(sandbox.read("user.out/common") == own);

    let mut files = sandbox.files_below("user.out");
    let aside = files.pop_last().unwrap();
    assert_eq!(files, task_of("app/03"));
    assert!(
        ran.stderr.contains(&format!("user.out/common is at user.out/{aside}")),
        "{}",
        ran.stderr
    );
    assert!(sandbox.read(&format!("user.out/{aside}")) == sandbox.read("files/common"));

    served.fetch("user", "app/03 --force").succeeds();
    assert!(sandbox.read("user.out/common") == sandbox.read("files/common"));
}

/// An answer that stayed behind would be resumed, and so show the server whose files had failed.
#[test]
fn a_fault_in_one_member_s_outputs_changes_none_of_its_later_requests() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        served.sandbox.write("blocked.out/lib", "a file in the place of a folder");
        served.take_seen();
        served.fetch("blocked", "app/03 --keep 0").fails("not be fetched again");
        let of_blocked = served.take_seen();
        assert_eq!(served.seen_of("free", "app/04 --keep 0"), of_blocked);

        fs::remove_file(served.sandbox.path("blocked.out/lib")).unwrap();
        let of_blocked = served.seen_of("blocked", "app/03 --keep 0");
        assert_eq!(served.seen_of("free", "app/04 --keep 0"), of_blocked);
    }
}

#[test]
fn wrong_outputs_and_flags_are_refused_before_any_query() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let line = format!("fetch {} app/03 --with-needs --leakage 1/8", served.address);
    for (flags, words) in [
        ("", "--output"),
        ("--output -", "--output"),
        ("--output out --decoys drawn", "groups"),
        ("--output out --guarantee average", "groups"),
        ("--output out --as-planned", "--as-planned"),
    ] {
        served.sandbox.run(&format!("{line} {flags}")).exits(2, words);
    }
    served.sandbox.run(&format!("{line} --output needs.csv")).fails("is not a folder");
    served.sandbox.run(&format!("{line} --output needs.csv/below")).fails("is not a folder");
    assert_eq!(served.take_seen(), [""; 0]);
}

#[test]
fn the_summary_counts_the_needs() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    let line = format!("fetch {} app/03 --with-needs --leakage 1/8", served.address);
    let quoted = served.sandbox.run(&format!("{line} --dry-run")).succeeds();
    assert!(quoted.text().starts_with("app/03 and its needs: leakage 1/10"), "{}", quoted.text());
    let ran = served.sandbox.run(&format!("{line} --output out")).succeeds();
    assert!(ran.text().starts_with("out/app/03 and its 3 needs: leakage 1/10"), "{}", ran.text());
}
