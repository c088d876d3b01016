//! A server that fails, by accident or on purpose.

mod support;

use std::process::{Command, Stdio};

use lwpir_protocol::Refusal;
use lwpir_protocol::internal::Request;
use rustix::process::Signal;
use support::impostor::{Conduct, Impostor, Trick};
use support::{Process, Ran, Sandbox, Server, eventually, number, uniform};

const FILE_BYTES: usize = 40_000;
const NAMES: [&str; 3] = ["0000", "0001", "0002"];
const IN_THE_SECOND_FILE: usize = 50_000;

fn stage(trick: Trick) -> (Sandbox, Server, Impostor) {
    let sandbox = Sandbox::with_uniform_files(3, FILE_BYTES);
    std::fs::create_dir(sandbox.path("out")).unwrap();
    let server = sandbox.serve("");
    let impostor = Impostor::new(&server.address, trick);
    (sandbox, server, impostor)
}

fn fetch_line(impostor: &Impostor, name: &str) -> String {
    format!("fetch {} {name} --leakage 1/3 --output out", impostor.address)
}

/// Fetches each member of the one possible set as a new user, and expects the same failure and the
/// same conduct from all. Returns that conduct.
fn assert_fails_alike(trick: Trick, flags: &str, words: &str) -> Vec<Conduct> {
    let (sandbox, _server, impostor) = stage(trick);
    let [first, others @ ..] = NAMES.map(|name| {
        let line = format!("{} --state user-{name} {flags}", fetch_line(&impostor, name));
        let ran = sandbox.run(&line).fails(words);
        // How many retries fit the timeout depends on the machine's load.
        let mut conduct = impostor.conduct();
        conduct.dedup();
        (ran, conduct)
    });
    assert!(others.iter().all(|other| *other == first), "{first:?}\n{others:?}");
    assert!(sandbox.entries("out").is_empty());
    first.1
}

fn resume_offsets(conduct: &[Conduct]) -> Vec<u64> {
    let offset = |request: &Request| match request {
        Request::Query(query) => Some(query.resume.map_or(0, |resume| resume.offset)),
        _ => None,
    };
    conduct.iter().flat_map(|connection| &connection.requests).filter_map(offset).collect()
}

#[test]
fn a_damaged_segment_gets_the_same_reaction_whichever_file_is_wanted() {
    for (at, flags) in [(IN_THE_SECOND_FILE, ""), (30_000, "--distortion 0.1")] {
        assert_eq!(assert_fails_alike(Trick::FlipByte(at), flags, "digest is wrong").len(), 1);
    }
}

#[test]
fn a_well_framed_segment_that_does_not_decode_is_damage_like_any_other() {
    assert_fails_alike(Trick::second_piece_undecodable(), "--distortion 0.1", "answer is damaged");
}

#[test]
fn a_cut_gets_the_same_reaction_whichever_file_is_wanted() {
    let conduct = assert_fails_alike(Trick::Cut(IN_THE_SECOND_FILE), "", "cut off");
    assert_eq!(resume_offsets(&conduct), [0, IN_THE_SECOND_FILE as u64]);
}

#[test]
fn a_stall_gets_the_same_reaction_whichever_file_is_wanted() {
    let conduct =
        assert_fails_alike(Trick::Stall(IN_THE_SECOND_FILE), "--timeout 2", "sent nothing");
    assert_eq!(resume_offsets(&conduct), [0, IN_THE_SECOND_FILE as u64]);
}

#[test]
fn a_server_cannot_make_a_client_write_or_wait_without_end() {
    assert_fails_alike(Trick::Flood, "", "longer than the files");
    assert_fails_alike(Trick::OnlyHeartbeats, "--max-wait 1", "--max-wait");
    let (sandbox, server, _) = stage(Trick::Honest);
    sandbox.run(&format!("list {server} --max-catalog 10")).fails("--max-catalog");
}

#[test]
fn an_unknown_version_is_named() {
    let refusal = Refusal::UnknownVersion { oldest: 7, newest: 9 };
    assert_fails_alike(Trick::Refuse(refusal), "", "protocol versions 7 to 9");
}

/// Starts a fetch that stalls, and ends it with `signal` once it has saved what arrived.
fn interrupt(sandbox: &Sandbox, impostor: &Impostor, signal: Signal) -> Option<i32> {
    let line = format!("{} --timeout 60", fetch_line(impostor, "0002"));
    let mut client = Process(sandbox.command(&line).stderr(Stdio::null()).spawn().unwrap());
    eventually(|| {
        let spools = sandbox.entries("state/client/partial");
        spools.iter().any(|name| {
            sandbox.read(&format!("state/client/partial/{name}")).len() > IN_THE_SECOND_FILE
        })
    });
    client.signal(signal);
    let status = client.0.wait().unwrap().code();
    assert!(sandbox.entries("out").is_empty());
    status
}

#[test]
fn a_killed_client_goes_on_from_its_offset() {
    for (signal, status) in [(Signal::KILL, None), (Signal::INT, Some(130))] {
        let (sandbox, _server, impostor) = stage(Trick::Stall(IN_THE_SECOND_FILE));
        assert_eq!(interrupt(&sandbox, &impostor, signal), status);
        impostor.play(Trick::Honest);
        let fetched = sandbox.json(&fetch_line(&impostor, "0002"));
        assert!(number(&fetched["wire_bytes"]) < number(&fetched["answer_bytes"]));
        assert_eq!(sandbox.read("out/0002"), sandbox.read("files/0002"));
        assert!(sandbox.entries("state/client/partial").is_empty());
    }
}

#[test]
fn a_download_starts_again_if_the_answer_has_changed() {
    let (sandbox, _server, impostor) = stage(Trick::Cut(IN_THE_SECOND_FILE));
    sandbox.run(&fetch_line(&impostor, "0001")).fails("cut off");
    sandbox.add("0001", &uniform(99, FILE_BYTES));
    impostor.play(Trick::Honest);
    sandbox.run(&fetch_line(&impostor, "0001")).succeeds();
    assert_eq!(sandbox.read("out/0001"), uniform(99, FILE_BYTES));
}

#[test]
fn a_disk_that_takes_no_more_gives_an_error_and_loses_nothing() {
    let sandbox = Sandbox::with_uniform_files(8, 1 << 20);
    let server = sandbox.serve("");
    let line = format!("fetch {server} 0001 --leakage 1/4 --state state --json");
    // Shells count this limit in blocks of 512 or of 1024 bytes.
    let script = format!("ulimit -f 3000; exec \"$0\" {line}");
    let mut limited = Command::new("sh");
    limited.args(["-c", &script, env!("CARGO_BIN_EXE_lwpir")]).current_dir(sandbox.path(""));
    Ran::of(&mut limited).fails("cannot keep the answer in");
    assert!(!sandbox.path("0001").exists());

    let fetched = sandbox.run(&line).succeeds().json();
    assert!(number(&fetched["wire_bytes"]) < number(&fetched["answer_bytes"]));
    assert_eq!(sandbox.read("0001"), sandbox.read("files/0001"));
    assert_eq!(sandbox.queries()[0], sandbox.queries()[1]);
}
