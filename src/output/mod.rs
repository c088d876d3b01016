//! Results on stdout; warnings and progress on stderr.

mod capture;

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use capture::{Capture, Progress, stop_if_abandoned};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

static STDOUT_HOLDS_A_FILE: AtomicBool = AtomicBool::new(false);

/// For a command that writes a file to stdout, which its results must not become part of.
pub fn move_results_to_stderr() {
    STDOUT_HOLDS_A_FILE.store(true, Ordering::Relaxed);
}

/// Prints a line of results. Unlike `println!`, it gives an error on a closed pipe.
pub fn line(text: impl Display) -> io::Result<()> {
    if let Some(capture) = Capture::current() {
        capture.results().push(text.to_string());
        return Ok(());
    } else if STDOUT_HOLDS_A_FILE.load(Ordering::Relaxed) {
        note(text);
        return Ok(());
    }
    let mut stdout = io::stdout().lock();
    stdout.write_all(format!("{text}\n").as_bytes())?;
    stdout.flush()
}

/// Prints `value` as one line of JSON.
pub fn json(value: &impl Serialize) -> io::Result<()> {
    line(serde_json::to_string(value)?)
}

pub fn note(text: impl Display) {
    if let Some(capture) = Capture::current() {
        return capture.notes().push(text.to_string());
    }
    // If stderr is closed, there is nowhere left to say so.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// What a progress bar counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Pieces of work, such as users or points.
    Steps,
    /// Bytes.
    Bytes,
}

/// A bar that counts steps. It shows on a terminal only, and clears itself when dropped. A program
/// that embeds the command can show it too: see [`Capture::progress`].
pub fn progress(what: &str, steps: u64) -> ProgressBar {
    bar(what, steps, Unit::Steps)
}

/// As [`progress`], for bytes.
pub fn byte_progress(what: &str, bytes: u64) -> ProgressBar {
    bar(what, bytes, Unit::Bytes)
}

/// For a library call that reports how much is done, and of what total.
pub fn advance(bar: &ProgressBar) -> impl Fn(u64, u64) + Sync + '_ {
    move |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    }
}

fn bar(what: &str, length: u64, unit: Unit) -> ProgressBar {
    let template = match unit {
        Unit::Steps => "{msg} {wide_bar} {human_pos}/{human_len} {eta}",
        Unit::Bytes => "{spinner} {msg} {wide_bar} {bytes}/{total_bytes} {elapsed}",
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = ProgressBar::new(length).with_style(style).with_message(what.to_owned());
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    if let Some(capture) = Capture::current() {
        capture.watch(&bar, unit);
    }
    bar.with_finish(ProgressFinish::AndClear)
}

/// A size for people.
pub struct Bytes(pub u64);

impl Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&bytesize::ByteSize(self.0).display().iec().to_string())
    }
}

/// A leakage, as 1/N where it is one.
pub struct Leakage(pub f64);

impl Display for Leakage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let files = (1.0 / self.0).round();
        f.pad(&match (files * self.0 - 1.0).abs() < 1e-9 {
            true if files == 1.0 => "1".to_owned(),
            true => format!("1/{files}"),
            false => format!("{:.4}", self.0),
        })
    }
}

/// A name from a server, with whatever could steer a terminal escaped.
pub struct Name<'a>(pub &'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => c.escape_unicode().fmt(f),
            _ if c.is_control() => c.escape_default().fmt(f),
            _ => fmt::Write::write_char(f, c),
        })
    }
}

/// Sends our own crates' log to stderr. Other crates' stays off: it can name a query's files.
pub fn start_log(level: LevelFilter) {
    let ours = Targets::new().with_target("lwpir", level);
    let to_stderr = tracing_subscriber::fmt::layer().with_target(false).with_writer(io::stderr);
    let log = tracing_subscriber::registry().with(to_stderr.log_internal_errors(false)).with(ours);
    // A program that embeds the commands may have started it already.
    let _ = log.try_init();
}

/// "1 group" or "2 groups".
pub fn groups(count: impl Display) -> String {
    match count.to_string().as_str() {
        "1" => "1 group".to_owned(),
        count => format!("{count} groups"),
    }
}
