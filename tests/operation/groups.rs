//! Groups through passing events, and versions that a kept group can rely on.

use std::fs;
use std::os::unix::fs::symlink;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Sandbox, Server, eventually, uniform};

const LOGGED: &str = "--groups-file groups --query-log queries";

impl Sandbox {
    /// The size of the set that `user` sends for `name`.
    #[track_caller]
    fn files_fetched(&self, user: &str, server: &Server, name: &str) -> usize {
        self.fetch(server, &format!("{name} --leakage 1/8 --state {user}"));
        self.queries().last().unwrap().len()
    }

    fn reload(&self, server: &Server) {
        let reloads = || self.log().matches("reloaded the catalog").count();
        let before = reloads();
        server.process.signal(Signal::HUP);
        eventually(|| reloads() > before);
    }

    /// Has `write` edit the file `0003` with no reload, and revert it with one.
    #[track_caller]
    fn require_revert_to_arrive(&self, server: &Server, write: impl Fn(&[u8])) {
        write(&uniform(99, 100));
        assert!(self.fetch(server, "0003 --leakage 1/8") == uniform(99, 100));
        write(&uniform(3, 100));
        self.reload(server);
        assert!(self.fetch(server, "0003 --leakage 1/8") == uniform(3, 100));
    }

    /// Forty files, which their sizes put into groups in the order of their names.
    fn with_four_groups() -> Self {
        let sandbox = Self::new();
        (0..40).for_each(|file| sandbox.restore(file));
        sandbox
    }

    fn restore(&self, file: usize) {
        self.add(&format!("{file:04}"), &uniform(file as u64, 100 + file));
    }

    fn delete(&self, file: usize) {
        fs::remove_file(self.path(format!("files/{file:04}"))).unwrap();
    }

    /// Gives the first of forty files `count` requests, and each other ten.
    fn write_prior(&self, count: u32) {
        let rows =
            (0..40).map(|file| format!("{file:04},{}\n", if file == 0 { count } else { 10 }));
        fs::write(self.path("prior"), String::from_iter(rows)).unwrap();
    }
}

#[test]
fn a_redeploy_that_a_fetch_meets_half_way_leaves_the_groups_as_they_were() {
    // First every other file is missing when the fetch comes, and then all are.
    for step in [2, 1] {
        let sandbox = Sandbox::with_four_groups();
        let server = sandbox.operate(LOGGED);
        (0..40).step_by(step).for_each(|file| sandbox.delete(file));
        sandbox.run(&format!("fetch {server} 0005 --leakage 1/8 --state early")).fails("");
        assert_eq!(sandbox.queries().len(), 1, "a short set was sent");
        assert_eq!(sandbox.json("inspect groups")["missing"], 40 / step);
        assert!(sandbox.log().contains("members are missing"));

        // Nobody tells the server that the copy has ended.
        (0..40).step_by(step).for_each(|file| sandbox.restore(file));
        eventually(|| server.metric("files") == 40);
        assert_eq!(sandbox.files_fetched("new", &server, "0005"), 10);
        assert_eq!(sandbox.json("inspect groups")["groups"], 4);
    }
}

#[test]
fn a_short_group_merges_when_the_operator_reloads() {
    let sandbox = Sandbox::with_four_groups();
    let server = sandbox.operate(LOGGED);
    (0..3).for_each(|file| sandbox.delete(file));
    sandbox.run(&format!("fetch {server} 0005 --leakage 1/8 --state early")).fails("");
    assert_eq!(sandbox.json("inspect groups")["groups"], 4);
    server.process.signal(Signal::HUP);
    eventually(|| sandbox.json("inspect groups")["groups"] == 3);
    sandbox.reload(&server);
    assert_eq!(sandbox.files_fetched("new", &server, "0005"), 17);
}

#[test]
fn a_popular_day_widens_the_sets_of_that_days_users_alone() {
    let sandbox = Sandbox::with_four_groups();
    sandbox.write_prior(10);
    let server = sandbox.operate(&format!("{LOGGED} --prior prior"));
    sandbox.write_prior(20);
    sandbox.reload(&server);
    assert_eq!(sandbox.files_fetched("early", &server, "0005"), 20);

    sandbox.write_prior(10);
    sandbox.reload(&server);
    assert_eq!(sandbox.files_fetched("new", &server, "0005"), 10);
    assert_eq!(sandbox.files_fetched("early", &server, "0005"), 20);
}

#[test]
fn a_batch_that_is_refused_at_a_sixteenth_is_named_in_the_log_and_by_group() {
    let sandbox = Sandbox::with_four_groups();
    let server = sandbox.operate(LOGGED);
    // Two batches fit into the two wider sets, which then have no room for the third.
    for batch in 4..7 {
        (batch * 10..batch * 10 + 10).for_each(|file| sandbox.restore(file));
        sandbox.reload(&server);
    }
    let said = "refused at 1/16 until more files arrive";
    assert!(sandbox.log().contains(&format!("{said}: 10 in all, such as [\"0060\"")));
    assert!(sandbox.run("group files --output groups").succeeds().text().contains(said));
    let files = Vec::from_iter((60..70).map(|file| format!("{file:04}")));
    let waiting = &sandbox.json("group files --output groups")["waiting"];
    assert_eq!(waiting[0], json!({"leakage": 0.0625, "files": files}));
    sandbox.run(&format!("fetch {server} 0060 --leakage 1/16")).fails("No query was sent");

    (70..80).for_each(|file| sandbox.restore(file));
    sandbox.reload(&server);
    sandbox.fetch(&server, "0060 --leakage 1/16");
}

#[test]
fn an_edit_that_was_fetched_and_then_reverted_is_not_kept() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    let server = sandbox.operate("--groups --hash-contents");
    sandbox.require_revert_to_arrive(&server, |content| sandbox.add("0003", content));
}

#[cfg(feature = "s3")]
#[test]
fn an_object_that_gets_its_etag_back_leaves_nothing_stale() {
    let sandbox = Sandbox::new();
    let store = crate::mock_store::MockStore::new(|_, _| {});
    (0..10).for_each(|file| store.put(&format!("{file:04}"), &uniform(file, 100)));
    let server = store.serve(&sandbox, "s3://bucket --groups");
    sandbox.require_revert_to_arrive(&server, |content| store.put("0003", content));
}

#[test]
fn a_site_follows_a_popular_day_and_its_end() {
    let sandbox = Sandbox::with_four_groups();
    for (count, groups) in [(10, 4), (20, 3), (10, 4)] {
        sandbox.write_prior(count);
        assert_eq!(sandbox.json("publish files site --prior prior")["groups"], groups);
    }
}

#[test]
fn a_link_that_was_switched_fetched_from_and_switched_back_leaves_nothing_stale() {
    let sandbox = Sandbox::with_uniform_files(10, 100);
    fs::rename(sandbox.path("files"), sandbox.path("one")).unwrap();
    (0..10).for_each(|file| sandbox.add(&format!("{file:04}"), &uniform(50 + file, 100)));
    fs::rename(sandbox.path("files"), sandbox.path("two")).unwrap();
    let point_at = |folder: &str| {
        symlink(folder, sandbox.path("next")).unwrap();
        fs::rename(sandbox.path("next"), sandbox.path("files")).unwrap();
    };
    point_at("one");
    let server = sandbox.operate("--groups");
    point_at("two");
    assert!(sandbox.fetch(&server, "0003 --leakage 1/8") == uniform(53, 100));
    point_at("one");
    sandbox.reload(&server);
    assert!(sandbox.fetch(&server, "0003 --leakage 1/8") == uniform(3, 100));
}

#[test]
fn a_bad_prior_has_the_kind_prior() {
    let sandbox = Sandbox::with_uniform_files(10, 1);
    fs::write(sandbox.path("prior"), "0001,many\n0002,few\n").unwrap();
    for command in ["group files --output groups", "serve files --groups --listen 127.0.0.1:0"] {
        for prior in ["prior", "absent"] {
            let ran = sandbox.run(&format!("{command} --prior {prior} --json")).fails("as a prior");
            let error: Value = serde_json::from_str(ran.stderr.lines().last().unwrap()).unwrap();
            assert_eq!(error["kind"], "prior");
        }
    }
}
