//! A test that hangs ends the run, and takes its children with it.
#![cfg(target_os = "linux")]

mod support;

use std::process::Command;
use std::time::Duration;

use support::deadline::Watchdog;
use support::{Ran, Sandbox};

const NAME: &str = "a_test_that_hangs_is_named_and_ended";
const IS_THE_HUNG_RUN: &str = "LWPIR_TEST_HANGS";

#[test]
fn a_test_that_hangs_is_named_and_ended() {
    let sandbox = Sandbox::with_uniform_files(1, 1);
    if std::env::var_os(IS_THE_HUNG_RUN).is_some() {
        let mut server = sandbox.serve("");
        let _watchdog = Watchdog::start(Duration::from_millis(10));
        server.process.0.wait().unwrap();
        std::thread::park();
    }
    let mut this_test = Command::new(std::env::current_exe().unwrap());
    this_test.arg(NAME).env(IS_THE_HUNG_RUN, "1").env("TMPDIR", sandbox.path(""));
    // The server shares the run's stderr, so this returns only once both have gone.
    Ran::of(&mut this_test).exits(101, &format!("{NAME} has not ended"));
}
