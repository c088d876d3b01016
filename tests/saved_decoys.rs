//! Asking again reveals no more than the smallest set that was sent.

mod support;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use support::{Ran, Sandbox, Server, number, uniform};

fn fetch(sandbox: &Sandbox, server: &Server, flags: &str) -> Ran {
    sandbox.run(&format!("fetch {server} 0007 --force --json {flags}"))
}

fn is_subset(small: &[String], large: &[String]) -> bool {
    small.iter().all(|name| large.contains(name))
}

#[test]
fn the_set_survives_a_new_key_a_new_address_and_new_files() {
    let sandbox = Sandbox::with_uniform_files(200, 10);
    let first = sandbox.serve("");
    fetch(&sandbox, &first, "--leakage 1/8").succeeds();
    fetch(&sandbox, &first, "--leakage 1/8 --distortion 0.2").succeeds();
    (0..200).for_each(|index| sandbox.add(&format!("+{index}"), b"padding"));
    let second = sandbox.serve("--state other");
    assert_ne!(first.address[..72], second.address[..72]);
    fetch(&sandbox, &second, "--leakage 1/8").succeeds();
    let sets = sandbox.queries();
    assert!(sets[0].len() == 8);
    assert!(sets[0].is_sorted());
    assert!(sets.iter().all(|set| *set == sets[0]));
}

#[test]
fn sets_nest_and_a_wider_fetch_reports_the_narrower_one() {
    let sandbox = Sandbox::with_uniform_files(200, 10);
    let server = sandbox.serve("");
    fetch(&sandbox, &server, "--leakage 1/8").succeeds();
    fetch(&sandbox, &server, "--leakage 1/4").succeeds();
    let wider = fetch(&sandbox, &server, "--leakage 1/16").exits(0, "its leakage stays 1/4").json();
    assert_eq!((number(&wider["files"]), number(&wider["leakage"])), (16.0, 0.25));
    let sets = sandbox.queries();
    assert!(is_subset(&sets[1], &sets[0]));
    assert!(is_subset(&sets[0], &sets[2]));
}

#[test]
fn processes_that_start_together_send_one_set() {
    let sandbox = Sandbox::with_uniform_files(200, 10);
    let server = sandbox.serve("");
    let line = format!("fetch {server} 0007 --leakage 1/8 --force");
    let start = |_| sandbox.command(&line).stdout(Stdio::null()).spawn().unwrap();
    let children: Vec<_> = (0..8).map(start).collect();
    assert!(children.into_iter().all(|mut child| child.wait().unwrap().success()));
    let sets = sandbox.queries();
    assert!(sets.len() >= 8);
    assert!(sets.iter().all(|set| *set == sets[0]));
}

#[test]
fn a_server_that_strips_decoys_is_refused() {
    let sandbox = Sandbox::with_uniform_files(50, 10);
    fetch(&sandbox, &sandbox.serve(""), "--leakage 1/4").succeeds();
    for decoy in sandbox.queries()[0].iter().filter(|name| *name != "0007").take(2) {
        fs::remove_file(sandbox.path("files").join(decoy)).unwrap();
    }
    let server = sandbox.serve("");
    fetch(&sandbox, &server, "--leakage 1/4")
        .fails("among 2 instead of 4")
        .fails("--accept-lost-decoys");
    assert_eq!(sandbox.queries().len(), 1);
    let accepted = fetch(&sandbox, &server, "--leakage 1/4 --accept-lost-decoys").succeeds();
    assert_eq!(accepted.json()["leakage"], 0.5);
}

#[test]
fn state_is_private_can_be_seen_and_is_never_replaced_unasked() {
    let sandbox = Sandbox::with_uniform_files(50, 10);
    let server = sandbox.serve("");
    fetch(&sandbox, &server, "--leakage 1/4").succeeds();
    let saved = sandbox.json("saved");
    let decoys: Vec<String> = serde_json::from_value(saved[0]["decoys"].clone()).unwrap();
    assert!(saved[0]["name"] == "0007");
    assert!(decoys.len() == 3);
    assert!(is_subset(&decoys, &sandbox.queries()[0]));

    let record = format!("state/client/decoys/{}.decoys", blake3::hash(b"0007"));
    for path in [&*record, "state/client", "state/server/key.pem"] {
        assert_eq!(fs::metadata(sandbox.path(path)).unwrap().permissions().mode() & 0o077, 0);
    }
    let whole = sandbox.read(&record);
    for damaged in [&whole[..whole.len() - 1], &whole[1..], &[]] {
        fs::write(sandbox.path(&record), damaged).unwrap();
        fetch(&sandbox, &server, "--leakage 1/4").fails("lwpir forget");
        sandbox.run("saved").fails("damaged");
    }
    assert_eq!(sandbox.queries().len(), 1);
    sandbox.run("forget 0007").succeeds();
    fetch(&sandbox, &server, "--leakage 1/4").succeeds();
    assert_eq!(sandbox.json("forget --all")["forgotten"], 1);
    assert_eq!(sandbox.json("saved"), serde_json::json!([]));
}

#[test]
fn a_dry_run_and_a_refusal_send_nothing_and_keep_their_draw() {
    let sandbox = Sandbox::new();
    (0..200).for_each(|index| {
        sandbox.add(&format!("{index:04}"), &uniform(index, 200 + 7 * index as usize))
    });
    let server = sandbox.serve("");
    let quote = || {
        number(
            &fetch(&sandbox, &server, "--leakage 1/8 --dry-run").succeeds().json()["answer_bytes"],
        )
    };
    let quoted = quote();
    fetch(&sandbox, &server, &format!("--leakage 1/8 --max-download {}", quoted - 1.0))
        .fails("--max-download");
    fetch(&sandbox, &server, "--leakage 1/2 --dry-run").succeeds();
    assert!(quote() == quoted);
    assert!(sandbox.queries().is_empty());
    assert!(!sandbox.path("0007").exists());

    let fetched = fetch(&sandbox, &server, &format!("--leakage 1/8 --max-download {quoted}"))
        .succeeds()
        .json();
    // The quote allows five bytes of framing for each file, and these take three.
    assert_eq!(
        (number(&fetched["answer_bytes"]), number(&fetched["leakage"])),
        (quoted - 16.0, 0.125)
    );
}

#[test]
fn a_prior_shapes_the_decoys_and_names_its_limit() {
    let sandbox = Sandbox::with_uniform_files(200, 10);
    let server = sandbox.serve("");
    let rows = "Downloads\r\nfile;count\r\n0001;1e9\r\n0002;1e9\r\n0003;1e9\r\n0007;1e9\r\n0009;0,5\r\ngone;4\r\n";
    fs::write(sandbox.path("prior.csv"), rows).unwrap();
    fetch(&sandbox, &server, "--leakage 1/8 --prior prior.csv")
        .fails("least leakage possible is 1/4");
    let fetched = fetch(&sandbox, &server, "--leakage 1/4 --prior prior.csv");
    fetched.exits(0, "missing a count for 195").exits(0, "[\"gone\"]");
    // Any other set has a chance of about 1e-7.
    assert_eq!(sandbox.queries(), [["0001", "0002", "0003", "0007"]]);
}

#[test]
fn saved_reports_the_leakage_that_a_later_prior_revealed() {
    let sandbox = Sandbox::with_uniform_files(8, 10);
    let server = sandbox.serve("");
    fetch(&sandbox, &server, "--leakage 1/8").succeeds();
    let rows = (0..8).map(|n| format!("{n:04},{}\n", if n == 7 { 93 } else { 1 }));
    fs::write(sandbox.path("prior.csv"), String::from_iter(rows)).unwrap();
    let fetched = fetch(&sandbox, &server, "--leakage 1/8 --prior prior.csv").succeeds().json();
    assert!((number(&fetched["leakage"]) - 0.93).abs() < 1e-9);
    assert_eq!(sandbox.json("saved")[0]["leakage"], fetched["leakage"]);
}

#[test]
fn an_average_fetch_warns_before_it_narrows_an_earlier_set() {
    let sandbox = Sandbox::with_uniform_files(50, 10);
    let server = sandbox.serve("");
    fetch(&sandbox, &server, "--leakage 1/8").succeeds();
    let line = "--leakage 1/2 --guarantee average";
    fetch(&sandbox, &server, &format!("{line} --dry-run")).exits(0, "from 1/8 to 1/2 for good");
    assert_eq!(sandbox.json("saved")[0]["leakage"], 0.125);
    fetch(&sandbox, &server, line).exits(0, "from 1/8 to 1/2 for good");
}
