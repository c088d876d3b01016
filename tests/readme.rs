//! The paper's pipeline, as the README's own text and the demo run it.

mod support;

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use support::{Process, Sandbox, eventually, number, wrong_bits};

const README: &str = include_str!("../README.md");

fn entropy(chances: &[f64]) -> f64 {
    chances.iter().map(|chance| -chance * chance.log2()).sum()
}

/// Four files at a distortion of 1/8: the limit, and the paper's first compressor at its entropy.
/// That sorts the 16 blocks of four bits into two cells of five and six cells of one.
fn limit_and_huffman_rate() -> (f64, f64) {
    let cells = [5.0, 5.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0].map(|size| size / 16.0);
    (4.0 * (1.0 - entropy(&[0.125, 0.875])), 4.0 * entropy(&cells) / 4.0)
}

/// A shell whose background jobs end with it.
struct Shell(Process);

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0.0), Signal::KILL);
    }
}

/// Runs `script` with the binary on its path, and returns what it printed.
fn paste(script: &str, sandbox: &Sandbox) -> String {
    let binaries = Path::new(env!("CARGO_BIN_EXE_lwpir")).parent().unwrap();
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(sandbox.path("")).process_group(0);
    command.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
    command.env("TMPDIR", sandbox.path("")).env("LWPIR_STATE", sandbox.path("state"));
    command.env("LWPIR_LISTEN", "127.0.0.1:0").env("LWPIR_LOG", "error");
    command.stdin(Stdio::null()).stdout(File::create(sandbox.path("printed")).unwrap());
    let mut shell = Shell(Process(command.spawn().unwrap()));
    eventually(|| shell.0.0.try_wait().unwrap().is_some());
    assert!(shell.0.0.wait().unwrap().success());
    fs::read_to_string(sandbox.path("printed")).unwrap()
}

/// The numbers in the row called `name` that `plan` has printed, and in the one that `measure` has.
fn figures(printed: &str, name: &str) -> [Vec<f64>; 2] {
    let rows = printed.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix("  "));
    let numbers =
        |row: &str| row.split(' ').filter_map(lwpir_schemes::internal::number::parse).collect();
    Vec::from_iter(rows.map(numbers)).try_into().expect(printed)
}

#[test]
fn the_readmes_pipeline_measures_what_it_planned() {
    let section = README.split_once("## Plan, serve, fetch, measure").unwrap().1;
    let is_code = |line: &&str| line.starts_with("    ");
    let block = section.lines().skip_while(|line| !is_code(line)).take_while(is_code);
    let sandbox = Sandbox::new();
    // The last line finds the folder that the script made.
    let printed = paste(&Vec::from_iter(block.chain(["pwd"])).join("\n"), &sandbox);
    let folder = Path::new(printed.lines().last().unwrap());

    let (limit, huffman_rate) = limit_and_huffman_rate();
    // The leakage is within four standard deviations of 1,000 trials.
    let spread = 4.0 * (0.25 * 0.75 / 1000f64).sqrt();
    for (name, expected, slack) in [
        ("rate", huffman_rate, 0.01 * huffman_rate),
        ("distortion", 0.125, 0.002),
        ("leakage", 0.25, spread),
    ] {
        let [plan, lab] = figures(&printed, name);
        assert!((plan[0] - expected).abs() <= 0.003 * expected, "{printed}");
        assert!((lab[0] - plan[0]).abs() < 1e-4, "{printed}");
        assert!((lab[1] - plan[0]).abs() <= slack, "{printed}");
    }
    assert!(printed.contains("compressor-1"), "{printed}");
    assert!(printed.contains("every promise was kept"), "{printed}");
    let claim = format!("is {huffman_rate:.2}, and no scheme can go below {limit:.2}.");
    assert!(section.contains(&claim), "{claim}");

    let [copy, original] = ["copy", "files/file3"].map(|name| fs::read(folder.join(name)).unwrap());
    let distortion = wrong_bits(&copy, &original) as f64 / (8 * original.len()) as f64;
    assert!((0.12..=0.125).contains(&distortion), "{distortion}");
}

#[test]
fn the_demo_puts_the_huffman_coded_scheme_beside_the_polar_one() {
    let demo = Sandbox::with_uniform_files(4, 16 << 10).json("demo files");
    let pipeline = &demo["pipeline"];
    assert_eq!(pipeline["codecs"], serde_json::json!(["compressor-1", "polar-0.125"]));
    assert!((0.12..=0.125).contains(&number(&pipeline["distortion"])));
    let (limit, huffman_rate) = limit_and_huffman_rate();
    for (place, expected, slack) in [(0, huffman_rate, 0.015), (1, limit, 0.03)] {
        let findings = &pipeline["measurements"][place];
        let excess = number(&findings["rate"]["measured"]) / expected - 1.0;
        assert!((0.0..slack).contains(&excess), "{findings}");
        assert!((number(&findings["limit"]) - limit).abs() < 1e-9, "{findings}");
        assert_eq!(findings["passed"], true);
    }
}
