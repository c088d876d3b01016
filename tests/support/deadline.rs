//! Deadlines. They measure nothing, and only stop a broken test from hanging.

use std::fs;
use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

const ONE_WAIT: Duration = Duration::from_secs(5 * 60);
/// Many times what the slowest test takes, without optimisation and on a busy machine.
pub const WHOLE_TEST: Duration = Duration::from_secs(20 * 60);

/// Polls until `holds`.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + ONE_WAIT;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to hold");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Unless it is dropped in time, it names the test that made it and ends the run. Nothing less can
/// free a thread from every kind of wait: for a child, a pipe, a socket, a lock or a future.
pub struct Watchdog {
    _until_dropped: Sender<()>,
}

impl Watchdog {
    pub fn start(limit: Duration) -> Self {
        let test = thread::current().name().unwrap_or("a test").to_owned();
        let (sender, dropped) = mpsc::channel();
        thread::spawn(move || {
            if dropped.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                // The test harness would capture `eprintln!`, and never get to show it.
                let _ = writeln!(io::stderr(), "{test} has not ended after {limit:?}");
                kill_children();
                std::process::exit(101);
            }
        });
        Self { _until_dropped: sender }
    }
}

/// An exit drops nothing, so servers would run on and keep cargo's output open. Only Linux lists them.
fn kill_children() {
    for thread in fs::read_dir("/proc/self/task").into_iter().flatten().flatten() {
        let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
        for child in children.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?)) {
            let _ = kill_process(child, Signal::KILL);
        }
    }
}
