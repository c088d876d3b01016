//! Where the commands' files and errors go: pipes, links, modes, kills and JSON.

mod support;

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::Value;
use support::{Process, Ran, Sandbox, Server, eventually};

/// Every command that writes a file of the user's choice, up to that file's path.
fn writers(server: &Server) -> [String; 5] {
    [
        format!("fetch {server} 0000 --leakage 1/2 --force --output"),
        "plan files --pool tables --distortion 1/8 --leakage 1/2 --output".to_owned(),
        "search --block 6 --rate 1/2 --seconds 0.01 --output".to_owned(),
        "curve files --pool limit --leakage 1/2 --plot".to_owned(),
        "measure files --leakage 1/2 --trials 2 --no-compare --report".to_owned(),
    ]
}

fn make_fifo(sandbox: &Sandbox, name: &str) {
    assert!(Command::new("mkfifo").arg(sandbox.path(name)).status().unwrap().success());
}

fn last_line(ran: &Ran) -> Value {
    serde_json::from_str(ran.stderr.lines().last().unwrap()).expect(&ran.stderr)
}

#[test]
fn a_file_that_goes_to_stdout_arrives_alone() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let server = sandbox.serve("");
    // A link of our own, so that a fault cannot replace the system's.
    symlink("/dev/stdout", sandbox.path("stdout")).unwrap();
    for line in writers(&server) {
        sandbox.run(&format!("{line} plain")).succeeds();
        let piped = sandbox.run(&format!("{line} stdout")).succeeds();
        assert!(piped.stdout == sandbox.read("plain") && !piped.stderr.is_empty(), "{line}");

        let redirected = File::create(sandbox.path("redirected")).unwrap();
        Ran::of(sandbox.command(&format!("{line} stdout")).stdout(redirected)).succeeds();
        assert!(sandbox.read("redirected") == sandbox.read("plain"), "{line}");
        sandbox.run(&format!("{line} stdout --json")).exits(2, "no room for --json");
    }
}

#[test]
fn a_named_pipe_whose_reader_leaves_is_a_failure() {
    // Far more than a pipe holds.
    let sandbox = Sandbox::with_uniform_files(1, 2 << 20);
    let server = sandbox.serve("");
    make_fifo(&sandbox, "pipe");
    let pipe = sandbox.path("pipe");
    let reader = std::thread::spawn(|| drop(File::open(pipe).unwrap()));
    let ran = sandbox.run(&format!("fetch {server} 0000 --leakage 1 --output pipe --json"));
    assert!(ran.fails("pipe: its reader left").stdout.is_empty());
    reader.join().unwrap();
}

#[test]
fn a_closed_stdout_does_not_cost_the_report() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let (_, writer) = std::io::pipe().unwrap();
    let line = "measure files --leakage 1/2 --trials 2 --no-compare --report page";
    Ran::of(sandbox.command(line).stdout(writer)).succeeds();
    assert!(sandbox.path("page").is_file());
}

#[test]
fn a_replaced_file_keeps_its_links_and_its_mode() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let server = sandbox.serve("");
    fs::create_dir(sandbox.path("real")).unwrap();
    symlink("real/middle", sandbox.path("link")).unwrap();
    symlink("target", sandbox.path("real/middle")).unwrap();
    let target = sandbox.path("real/target");
    for line in writers(&server) {
        // The links lead nowhere yet.
        sandbox.run(&format!("{line} link")).succeeds();
        let content = sandbox.read("real/target");
        for (path, old_mode, new_mode) in
            [("link", 0o600, 0o600), ("real/target", 0o755, 0o755), ("link", 0o4750, 0o750)]
        {
            fs::write(&target, "old").unwrap();
            fs::set_permissions(&target, Permissions::from_mode(old_mode)).unwrap();
            sandbox.run(&format!("{line} {path}")).succeeds();
            assert!(sandbox.read("real/target") == content, "{line}");
            assert_eq!(target.metadata().unwrap().permissions().mode() & 0o7777, new_mode);
        }
        assert!(sandbox.path("link").is_symlink() && sandbox.path("real/middle").is_symlink());
        assert_eq!(sandbox.entries("real"), ["middle", "target"]);
        fs::remove_file(&target).unwrap();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_killed_fetch_leaves_no_temporary_file() {
    let sandbox = Sandbox::with_uniform_files(1, 100);
    let server = sandbox.serve("");
    fs::create_dir(sandbox.path("tmp")).unwrap();
    // With no reader, the fetch stops while it holds its temporary file.
    make_fifo(&sandbox, "pipe");
    let folder = sandbox.path("tmp").canonicalize().unwrap();
    for signal in [Signal::TERM, Signal::HUP, Signal::KILL] {
        let mut fetch = sandbox.command(&format!("fetch {server} 0000 --leakage 1 --output pipe"));
        let mut fetch = Process(fetch.env("TMPDIR", &folder).spawn().unwrap());
        eventually(|| {
            let mut open = fs::read_dir(format!("/proc/{}/fd", fetch.0.id())).unwrap().flatten();
            open.any(|file| file.path().read_link().is_ok_and(|path| path.starts_with(&folder)))
        });
        fetch.signal(signal);
        assert!(!fetch.0.wait().unwrap().success());
        assert_eq!(sandbox.entries("tmp"), [""; 0]);
    }
}

#[test]
fn a_later_run_removes_an_abandoned_temporary_file() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let server = sandbox.serve("");
    fs::create_dir(sandbox.path("out")).unwrap();
    for line in writers(&server) {
        fs::write(sandbox.path("out/.lwpir-0123456789ab.tmp"), "half").unwrap();
        sandbox.run(&format!("{line} out/new")).succeeds();
        assert_eq!(sandbox.entries("out"), ["new"]);
    }
}

#[test]
fn a_temporary_folder_without_room_is_named() {
    let sandbox = Sandbox::new();
    sandbox.add("zeros", &vec![0; 1 << 20]);
    let server = sandbox.serve("");
    // A limit on the size of files stands in for a full disk. It does not apply to pipes.
    let line = format!("ulimit -f 128; exec \"$0\" fetch {server} zeros --leakage 1 --output -");
    let mut shell = Command::new("sh");
    shell.args(["-c", &line, env!("CARGO_BIN_EXE_lwpir")]).stdin(Stdio::null());
    shell.env("LWPIR_STATE", sandbox.path("state")).env("TMPDIR", sandbox.path(""));
    let ran = Ran::of(&mut shell).fails("TMPDIR");
    assert!(ran.stdout.is_empty() && !ran.stderr.contains("standard output"), "{}", ran.stderr);
}

#[test]
fn with_json_an_error_is_also_an_object_on_the_last_line() {
    let sandbox = Sandbox::with_uniform_files(4, 100);
    let control = "measure files --leakage 1/2 --repeats 9 --sampler fresh-decoys --trials 60";
    for (line, status, kind, words) in [
        ("fetch", 2, "usage", "--leakage"),
        ("plan files --no-such-flag", 2, "usage", "--no-such-flag"),
        ("plan files --leakage 1/2 --distortion 0.9", 2, "usage", "from 0"),
        ("inspect 'no\nsuch'", 1, "io", "cannot read no\nsuch"),
        ("serve missing --listen 127.0.0.1:0", 1, "server", "missing"),
        (control, 1, "broken_promise", "leakage"),
    ] {
        let ran = sandbox.run(&format!("{line} --json")).exits(status, "error: ");
        let error = last_line(&ran);
        assert_eq!(error["kind"], kind, "{line}");
        assert!(error["message"].as_str().unwrap().contains(words), "{error}");
        assert!(!sandbox.run(line).stderr.contains("\"kind\""));
    }
    assert_eq!(sandbox.run("plan --help --json").succeeds().stderr, "");
}

#[test]
fn a_cause_is_said_once_even_if_a_name_holds_its_words() {
    let cause = std::io::Error::from_raw_os_error(2).to_string();
    let ran = Sandbox::new().run(&format!("inspect '{cause}'"));
    assert_eq!(ran.stderr, format!("error: cannot read {cause}: {cause}\n"));
}
