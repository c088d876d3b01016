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
    Ran::of(Command::new("mkfifo").arg(sandbox.path(name))).succeeds();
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
        assert!(piped.stdout == sandbox.read("plain"), "{line}");
        assert!(!piped.stderr.is_empty(), "{line}");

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
    eventually(|| reader.is_finished());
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
        assert!(sandbox.path("link").is_symlink());
        assert!(sandbox.path("real/middle").is_symlink());
        assert_eq!(sandbox.entries("real"), ["middle", "target"]);
        fs::remove_file(&target).unwrap();
    }
}

/// A child ignores the signals that this process does, such as SIGHUP under `nohup`.
#[cfg(target_os = "linux")]
fn is_heeded(signal: &Signal) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    let ignored = u128::from_str_radix(ignored.trim(), 16).unwrap();
    ignored & 1 << (signal.as_raw() - 1) == 0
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
    for signal in [Signal::TERM, Signal::HUP, Signal::KILL].into_iter().filter(is_heeded) {
        let mut fetch = sandbox.command(&format!("fetch {server} 0000 --leakage 1 --output pipe"));
        let mut fetch = Process(fetch.env("TMPDIR", &folder).spawn().unwrap());
        eventually(|| {
            let mut open = fs::read_dir(format!("/proc/{}/fd", fetch.0.id())).unwrap().flatten();
            open.any(|file| file.path().read_link().is_ok_and(|path| path.starts_with(&folder)))
        });
        fetch.signal(signal);
        assert!(!fetch.wait().success());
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
    assert!(ran.stdout.is_empty());
    assert!(!ran.stderr.contains("standard output"), "{}", ran.stderr);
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

#[test]
fn a_missing_temporary_folder_is_found_before_the_query() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    let server = sandbox.serve("");
    symlink("/dev/stdout", sandbox.path("stdout")).unwrap();
    symlink("/dev/null", sandbox.path("device")).unwrap();
    for output in ["-", "stdout", "device"] {
        let mut fetch = sandbox.command(&format!("fetch {server} 0000 --leakage 1/2 -o {output}"));
        Ran::of(fetch.env("TMPDIR", sandbox.path("missing"))).fails("TMPDIR");
        assert_eq!(sandbox.queries().len(), 0, "{output}");
    }
}

#[test]
fn a_folder_that_cannot_be_made_is_found_before_the_query() {
    let sandbox = Sandbox::new();
    sandbox.add("album/song", b"la");
    let server = sandbox.serve("");
    fs::write(sandbox.path("album"), "in the way").unwrap();
    for output in [".", "album/below"] {
        sandbox.run(&format!("fetch {server} album/ --leakage 1 -o {output}")).fails("album");
        assert_eq!(sandbox.queries().len(), 0, "{output}");
    }
}

#[test]
fn a_folders_name_is_refused_as_a_file_before_the_work() {
    let sandbox = Sandbox::new();
    for output in ["new/", "new/."] {
        let line = format!("search --block 6 --rate 1/2 --seconds 0.01 --output {output}");
        sandbox.run(&line).fails("is a directory");
    }
    assert_eq!(sandbox.entries(""), ["files"]);
}

#[test]
fn an_exact_copy_under_another_formats_extension_is_pointed_out() {
    let sandbox = Sandbox::new();
    let png = b"\x89PNG\r\n\x1a\n and the rest";
    sandbox.add("a.png", png);
    sandbox.add("unnamed", png);
    sandbox.add("misnamed.jpg", png);
    sandbox.add("b.jpeg", b"\xff\xd8\xff\xe0 and the rest");
    sandbox.add("c.wav", b"RIFF\x04\0\0\0WAVEfmt ");
    sandbox.add("text", b"BMW and P1 are no pictures");
    let server = sandbox.serve("--measure bits");
    for (name, output, warning) in [
        ("a.png", "x.bmp", "warning: x.bmp is a png file, and not bmp\n"),
        ("unnamed", "x.JPG", "warning: x.JPG is a png file, and not jpg\n"),
        ("b.jpeg", "x.png", "warning: x.png is a jpg file, and not png\n"),
        ("c.wav", "x.npy", "warning: x.npy is a wav file, and not npy\n"),
        ("a.png", "y.PNG", ""),
        ("a.png", "y.bak", ""),
        ("b.jpeg", "y.jpg", ""),
        ("misnamed.jpg", "misnamed.jpg", ""),
        ("text", "text.png", ""),
    ] {
        let ran = sandbox.run(&format!("fetch {server} {name} --leakage 1 -o {output}")).succeeds();
        assert_eq!(ran.stderr, warning);
        assert_eq!(sandbox.read(output), sandbox.read(&format!("files/{name}")));
    }
}

#[test]
fn a_tilde_that_the_shell_left_in_the_state_is_the_home_folder() {
    let sandbox = Sandbox::with_uniform_files(64, 10);
    let server = sandbox.serve("");
    let fetch = |flags: &str| {
        let line = format!("fetch {server} 0000 --leakage 1/8 -o - {flags}");
        let mut command = sandbox.command(&line);
        Ran::of(command.env("HOME", sandbox.path("home")).env("LWPIR_STATE", "~/st")).succeeds()
    };
    fetch("--state=~/st");
    fetch("");
    assert_eq!(sandbox.entries(""), ["files", "home", "queries", "state"]);

    // Version 0.1.0 kept the decoys in a folder named `~`, and fresh ones would expose the file.
    fs::rename(sandbox.path("home"), sandbox.path("~")).unwrap();
    fetch("").exits(0, "move it to");
    let queries = sandbox.queries();
    assert_eq!([&queries[1], &queries[2]], [&queries[0]; 2]);
}
