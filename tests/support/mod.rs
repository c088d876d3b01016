//! The real binary, in a folder of its own.

#![allow(dead_code, reason = "each test file uses a part of this")]

pub mod deadline;
pub mod impostor;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use deadline::Watchdog;
pub use deadline::eventually;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use tempfile::TempDir;

/// A working folder with the collection in `files/` and the state in `state/`. It is also
/// the deadline of every wait that has none of its own: see [`Watchdog`].
pub struct Sandbox {
    folder: TempDir,
    _watchdog: Watchdog,
}

impl Sandbox {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let sandbox = Self { folder, _watchdog: Watchdog::start(deadline::WHOLE_TEST) };
        fs::create_dir(sandbox.path("files")).unwrap();
        sandbox
    }

    /// Uniform files named `0000`, `0001` and so on.
    pub fn with_uniform_files(count: u64, bytes: usize) -> Self {
        let sandbox = Self::new();
        (0..count).for_each(|index| sandbox.add(&format!("{index:04}"), &uniform(index, bytes)));
        sandbox
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// Puts a file into the collection.
    pub fn add(&self, name: &str, content: &[u8]) {
        let path = self.path("files").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, relative: &str) -> Vec<u8> {
        fs::read(self.path(relative)).unwrap()
    }

    /// The sorted names in a folder, hidden ones too; none if it does not exist.
    pub fn entries(&self, relative: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(relative)).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `lwpir` with `line`, split as a shell would.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lwpir"));
        command.args(shlex::split(line).unwrap()).current_dir(self.folder.path());
        command.env("LWPIR_STATE", self.path("state")).stdin(Stdio::null());
        for name in ["all_proxy", "http_proxy", "https_proxy", "no_proxy", "lwpir_proxy"] {
            command.env_remove(name).env_remove(name.to_uppercase());
        }
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs `line` with `--json`, and expects success.
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).succeeds().json()
    }

    /// Serves `files/` on a free port, with a query log and `flags`.
    pub fn serve(&self, flags: &str) -> Server {
        let line = format!("serve files --listen 127.0.0.1:0 --query-log queries {flags}");
        Server::start(self.command(&line).env("LWPIR_LOG", "error"))
    }

    /// The files of every query that the servers have seen.
    pub fn queries(&self) -> Vec<Vec<String>> {
        let files = |line| serde_json::from_str::<Value>(line).unwrap()["files"].take();
        let log = fs::read_to_string(self.path("queries")).unwrap();
        log.lines().map(|line| serde_json::from_value(files(line)).unwrap()).collect()
    }
}

/// A child that is killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.0), signal).unwrap();
    }

    /// Waits for its end, but not for ever.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Server {
    pub address: String,
    /// The line that it printed when ready.
    pub ready: Value,
    pub process: Process,
}

impl Server {
    /// Runs a `serve` command, and waits until it is ready.
    pub fn start(serve: &mut Command) -> Self {
        let (process, ready) = start_until_ready(serve);
        Self { address: ready["address"].as_str().unwrap().to_owned(), ready, process }
    }
}

/// Runs a command that goes on until it is stopped, and waits for its line of JSON.
pub fn start_until_ready(command: &mut Command) -> (Process, Value) {
    let mut process = Process(command.arg("--json").stdout(Stdio::piped()).spawn().unwrap());
    let mut ready = String::new();
    BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut ready).unwrap();
    (process, serde_json::from_str(&ready).expect("the command started"))
}

/// It displays as its address, to go into a command line.
impl std::fmt::Display for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.address.fmt(f)
    }
}

#[derive(Debug, PartialEq)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0, "")
    }

    /// Expects exit status 1, with `words` on stderr.
    #[track_caller]
    pub fn fails(self, words: &str) -> Self {
        self.exits(1, words)
    }

    #[track_caller]
    pub fn exits(self, status: i32, words: &str) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert!(self.stderr.contains(words), "{words:?} is not in: {}", self.stderr);
        self
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

pub fn uniform(seed: u64, bytes: usize) -> Vec<u8> {
    let mut content = vec![0; bytes];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut content);
    content
}

pub fn wrong_bits(a: &[u8], b: &[u8]) -> usize {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones() as usize).sum()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}
