//! What a client that has fetched before asks for.

use serde_json::Value;

use crate::served::Served;
use crate::support::{Sandbox, number};
use crate::*;

/// Whether the answer, for one group, was long enough to hold the common file.
fn has_common(fetched: &Value) -> bool {
    number(&fetched["answer_bytes"])
        > (10 * (APP_BYTES + LIB_BYTES + DATA_BYTES) + COMMON_BYTES) as f64
}

#[test]
fn common_files_come_once_and_again_after_they_change() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        assert!(has_common(&served.fetch("user", "app/00").succeeds().json()));
        fs::remove_dir_all(served.sandbox.path("user.out")).unwrap();
        assert!(!has_common(&served.fetch("user", "app/10").succeeds().json()));
        served.sandbox.assert_holds("user.out", task_of("app/10"));

        served.sandbox.add_uniform("common", COMMON_BYTES + 1);
        served.update();
        fs::remove_dir_all(served.sandbox.path("user.out")).unwrap();
        assert!(has_common(&served.fetch("user", "app/20").succeeds().json()));
        served.sandbox.assert_holds("user.out", task_of("app/20"));
        assert!(!has_common(&served.fetch("user", "app/30").succeeds().json()));
    }
}

#[test]
fn a_kept_group_serves_each_of_its_tasks_with_no_query() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        served.fetch("user", "app/00").succeeds();
        let fetched = served.without_query("user", || served.fetch("user", "app/07"));
        assert_eq!(fetched.succeeds().json()["queried"], false);
        served.sandbox.assert_holds("user.out", &task_of("app/00") | &task_of("app/07"));
    }
}

#[test]
fn a_group_that_was_kept_without_its_needs_is_asked_for_again() {
    let served = Served::by_daemon(Sandbox::with_apps(), FLAGS);
    served.fetch_alone("user", "app/00").succeeds();
    let group = served.take_set();
    served.fetch("user", "app/00").succeeds();
    assert_eq!(served.take_set(), group);
    assert!(served.sandbox.files_below("user.out").is_superset(&task_of("app/00")));
}

#[test]
fn a_task_is_asked_for_by_its_own_group_though_it_came_as_a_need() {
    let make = || {
        let sandbox = Sandbox::with_apps();
        // This makes the first the largest task, so it is in another group than the second.
        sandbox.add_needs("app/59,app/03\n");
        sandbox
    };
    for served in Served::both_ways(make, FLAGS) {
        for user in ["holder", "other"] {
            served.fetch(user, "app/59").succeeds();
        }
        assert!(served.sandbox.files_below("holder.out").contains("app/03"));
        assert_eq!(served.seen_of("holder", "app/03"), served.seen_of("other", "app/04"));
        let fetched = served.fetch("other", "app/03").succeeds().json();
        assert_eq!(fetched["queried"], false, "the two are of one group");
    }
}

#[test]
fn a_change_to_one_member_s_needs_makes_every_member_ask_again() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        for (user, name) in [("touched", "app/03"), ("untouched", "app/04")] {
            served.fetch(user, name).succeeds();
        }
        served.sandbox.add_uniform("data/03", DATA_BYTES + 1);
        served.update();
        let of_touched = served.seen_of("touched", "app/03 --force");
        served.sandbox.assert_holds("touched.out", task_of("app/03"));
        assert_eq!(served.seen_of("untouched", "app/04 --force"), of_touched);
        assert!(!of_touched.is_empty());
    }
}

#[test]
fn needs_change_at_an_update_while_the_groups_stay() {
    for served in Served::both_ways(Sandbox::with_apps, FLAGS) {
        served.fetch("returning", "app/03").succeeds();
        // A new plan would put so large a task into the last group.
        served.sandbox.add_needs("app/03,lib/40\napp/03,lib/41\n");
        served.update();
        let of_changed = served.seen_of("changed", "app/03");
        assert_eq!(served.seen_of("neighbour", "app/04"), of_changed);

        served.fetch("returning", "app/03").succeeds();
        let added = ["lib/40", "lib/41", "data/40", "data/41"].map(String::from);
        served.sandbox.assert_holds("returning.out", &task_of("app/03") | &added.into());
    }
}
