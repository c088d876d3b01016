//! The main job from end to end: serve, list and fetch.

mod support;

use std::net::UdpSocket;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use serde_json::json;
use support::{Ran, Sandbox, number, uniform, wrong_bits};

const AWKWARD_NAMES: [&str; 7] =
    ["-dash", "big", "cats/tom.png", "empty", "one byte", "text", "猫/é\n\u{1b}[31m.bin"];

fn awkward_collection() -> Sandbox {
    let sandbox = Sandbox::new();
    let text = b"the quick brown fox ".repeat(999);
    let contents = [
        vec![0; 777],
        uniform(0, (2 << 20) + 3),
        uniform(1, 50_001),
        vec![],
        vec![0x5b],
        text,
        uniform(2, 13),
    ];
    AWKWARD_NAMES.iter().zip(contents).for_each(|(name, content)| sandbox.add(name, &content));
    sandbox
}

#[test]
fn any_file_arrives_exactly_or_within_the_distortion() {
    let sandbox = awkward_collection();
    sandbox.run("plan files --pool tables --distortion 1/8 --leakage 1/2 --output s").succeeds();
    for flags in ["", "--scheme s"] {
        let server = sandbox.serve(flags);
        for name in AWKWARD_NAMES {
            let fetch = |flags| {
                let line = format!("fetch {server} --leakage 1/2 --output - {flags} -- '{name}'");
                sandbox.run(&line).succeeds().stdout
            };
            let original = sandbox.read(&format!("files/{name}"));
            assert!(fetch("") == original, "{name}");
            // An eighth of the bits is one for each byte.
            assert!(
                wrong_bits(&fetch("--distortion 0.125"), &original) <= original.len(),
                "{name}"
            );
        }
    }
}

#[test]
fn list_shows_only_visible_files_inside_the_folder() {
    let sandbox = awkward_collection();
    sandbox.add(".hidden/key", b"secret");
    std::fs::write(sandbox.path("outside"), "secret").unwrap();
    symlink(sandbox.path("outside"), sandbox.path("files/link")).unwrap();
    let server = sandbox.serve("");
    let entry = |name| json!({"name": name, "bytes": sandbox.read(&format!("files/{name}")).len()});
    assert_eq!(sandbox.json(&format!("list {server}")), json!(AWKWARD_NAMES.map(entry)));

    let listed = sandbox.run(&format!("list {server}")).succeeds();
    assert_eq!(listed.text().lines().count(), 7);
    assert!(!listed.text().contains('\u{1b}'));
    sandbox.run(&format!("fetch {server} link --leakage 1")).fails("no file named \"link\"");
}

#[test]
fn the_summary_gives_leakage_distortion_and_bytes() {
    let sandbox = Sandbox::with_uniform_files(16, 64 << 10);
    let server = sandbox.serve("");
    let line = sandbox.run(&format!("fetch {server} 0003 --leakage 25%")).succeeds();
    let expected = "0003: leakage 1/4, distortion 0 (exact), downloaded 256.0 KiB, 25.0% of the \
                    collection's 1.0 MiB\n";
    assert_eq!((line.text(), sandbox.read("0003")), (expected, sandbox.read("files/0003")));

    let all = sandbox.json(&format!("fetch {server} 0004 --leakage 1/16"));
    // Each piece has three bytes of length and one that names its encoding; then comes the digest.
    assert_eq!(all["answer_bytes"], 16 * (65536 + 4) + 16);
    assert!(number(&all["wire_bytes"]) > number(&all["answer_bytes"]));
    assert_eq!(
        [&all["files"], &all["codec"], &all["path"]],
        [&json!(16), &json!("exact"), &json!("0004")]
    );
}

#[test]
fn long_files_come_close_to_the_limit_and_within_the_distortion() {
    for (bytes, slack) in [(64 << 10, 0.0), (50_000, 0.01)] {
        let sandbox = Sandbox::with_uniform_files(8, bytes);
        let server = sandbox.serve("");
        for (d, most) in [(0.01, 1.02), (0.05, 1.02), (0.1, 1.02), (0.2, 1.035), (0.3, 1.05f64)] {
            let line = format!("fetch {server} 0005 --leakage 1/8 --distortion {d} --force");
            let limit =
                8.0 * bytes as f64 * (1.0 + d * f64::log2(d) + (1.0 - d) * f64::log2(1.0 - d));
            let over = number(&sandbox.json(&line)["answer_bytes"]) / limit;
            assert!((1.0..=most + slack).contains(&over), "{over} at D = {d} on {bytes} bytes");
            let wrong = wrong_bits(&sandbox.read("0005"), &sandbox.read("files/0005"));
            assert!(wrong as f64 <= d * 8.0 * bytes as f64);
        }
    }
}

#[test]
fn as_planned_runs_the_servers_scheme_within_the_users_limit() {
    let sandbox = Sandbox::with_uniform_files(8, 1000);
    let without = sandbox.serve("");
    sandbox.run(&format!("fetch {without} 0001 --as-planned")).fails("no planned scheme");
    sandbox
        .run("plan files --distortion 0.125 --leakage 1/4 --guarantee each --output s")
        .succeeds();
    let server = sandbox.serve("--scheme s");
    sandbox.run(&format!("fetch {server} 0001 --as-planned --leakage 1/8")).fails("0.2500, above");
    assert!(sandbox.queries().is_empty());
    sandbox.run(&format!("fetch {server} 0001 --as-planned")).exits(0, "a leakage of 1/4");
    assert_eq!(sandbox.queries()[0].len(), 4);
    assert!(wrong_bits(&sandbox.read("0001"), &sandbox.read("files/0001")) <= 1000);
}

#[test]
fn local_refusals_send_no_query_and_replace_nothing() {
    let sandbox = Sandbox::with_uniform_files(4, 100);
    let server = sandbox.serve("");
    std::fs::write(sandbox.path("0001"), "mine").unwrap();
    for (rest, status, words) in [
        ("0001 --leakage 1/2", 1, "--force"),
        ("0002 --leakage 1/2 --output no/such/folder", 1, "no/such/folder"),
        ("0002 --leakage 1/5", 1, "1/4"),
        ("0002 0009 --leakage 1/2", 1, "no file named \"0009\""),
        ("../0002 --leakage 1/2", 1, "no file named"),
        ("0002 --leakage 1/2 --max-file 99", 1, "--max-file"),
        ("0002", 2, "--leakage"),
        ("0002 --leakage 2", 2, "from 0 to 1"),
        ("0002 --leakage 1/2 --psnr 30 --guarantee average", 2, "each alone"),
    ] {
        sandbox.run(&format!("fetch {server} {rest}")).exits(status, words);
    }
    assert!(sandbox.queries().is_empty());
    assert_eq!(sandbox.read("0001"), b"mine");
    sandbox.run(&format!("fetch {server} 0001 --leakage 1/2 --force")).succeeds();
    assert_eq!(sandbox.read("0001"), sandbox.read("files/0001"));
}

#[test]
fn a_wrong_fingerprint_and_a_dead_server_are_named() {
    let sandbox = Sandbox::with_uniform_files(1, 1);
    let server = sandbox.serve("");
    let (pin, socket) = server.address.split_once('@').unwrap();
    let other = format!("lwpir://{}@{socket}", "0".repeat(64));
    sandbox.run(&format!("fetch {other} 0000 --leakage 1")).fails("does not match the fingerprint");

    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let dead = format!("{pin}@{}", silent.local_addr().unwrap());
    sandbox.run(&format!("fetch {dead} 0000 --leakage 1 --timeout 0.2")).fails("no answer from");
    assert_eq!(sandbox.entries(""), ["files", "queries", "state"]);
}

#[test]
fn several_names_go_over_separate_queries_into_a_tree() {
    let sandbox = awkward_collection();
    let server = sandbox.serve("");
    let line = format!("fetch {server} text cats/tom.png --leakage 1/2 --output got --json");
    let fetched = sandbox.run(&line).exits(0, "related").json();
    assert_eq!([&fetched[0]["path"], &fetched[1]["path"]], ["got/text", "got/cats/tom.png"]);
    assert_eq!(sandbox.read("got/cats/tom.png"), sandbox.read("files/cats/tom.png"));
    assert_eq!(sandbox.queries().iter().map(Vec::len).collect::<Vec<_>>(), [2, 2]);
}

#[test]
fn flipping_the_bits_of_a_fragile_format_warns() {
    let sandbox = awkward_collection();
    let server = sandbox.serve("");
    let fetch = |name| sandbox.run(&format!("fetch {server} {name} --leakage 1 --distortion 0.1"));
    fetch("cats/tom.png").exits(0, "flipped bits will break");
    assert_eq!(fetch("text").succeeds().stderr, "");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let server = sandbox.serve("");
    for line in
        [format!("list {server}"), format!("fetch {server} 0000 --leakage 1 -o -"), "man".into()]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = Ran::of(sandbox.command(&line).stdout(Stdio::from(writer)));
        assert_eq!(ran.succeeds().stderr, "");
    }
}

#[test]
fn the_demo_keeps_its_promises_and_leaves_nothing() {
    let sandbox = Sandbox::with_uniform_files(5, 300);
    let demo = sandbox.json("demo files");
    assert_eq!(demo["measurements"][0]["rate"]["planned"], 5.0);
    assert_eq!(demo["measurements"][2]["passed"], true);
    assert_eq!(sandbox.entries(""), ["files"]);
}
