//! How time and memory grow with file size, N and M.

use std::process::Stdio;
use std::time::Instant;

use wait4::Wait4;

use crate::support::{Sandbox, uniform};
use crate::{KIB, MIB, header, let_files_settle, median, row};

pub fn time_and_memory() {
    header(&["file", "N", "M", "start, ms", "cold, ms", "warm, ms", "server, MiB", "client, MiB"]);
    for bytes in [64 * KIB, MIB, 10 * MIB] {
        measure(&Sandbox::with_uniform_files(16, bytes), bytes, 16, 16);
    }
    measure(&Sandbox::with_uniform_files(160, MIB), MIB, 160, 160);

    // Links keep a million files small on disk. They have 16 contents, as many as a query has files.
    let sandbox = Sandbox::with_uniform_files(16, 64 * KIB);
    let mut files = 16;
    for wanted in [1_000, 100_000, 1_000_000] {
        for index in files..wanted {
            let folder = format!("files/{:03}", index / 1000);
            let original = index % 16;
            if index == files || index % 1000 == 0 {
                std::fs::create_dir_all(sandbox.path(&folder)).unwrap();
            }
            let link = sandbox.path(format!("{folder}/{index:07}.bin"));
            // A file system allows only so many links to one file.
            if std::fs::hard_link(sandbox.path(format!("files/{original:04}")), &link).is_err() {
                std::fs::write(link, uniform(original, 64 * KIB)).unwrap();
            }
        }
        files = wanted;
        measure(&sandbox, 64 * KIB, 16, files);
    }
}

fn measure(sandbox: &Sandbox, bytes: usize, set_size: u64, files: u64) {
    let _ = std::fs::remove_dir_all(sandbox.path("state"));
    let_files_settle();
    let start = Instant::now();
    let server = sandbox.serve("");
    let start_ms = 1e3 * start.elapsed().as_secs_f64();
    let fetch = || {
        let line = format!("fetch {server} 0001 --leakage 1/{set_size} --distortion 0.1 --force");
        let start = Instant::now();
        let usage = sandbox.command(&line).stdout(Stdio::null()).spawn().unwrap().wait4().unwrap();
        assert!(usage.status.success());
        (1e3 * start.elapsed().as_secs_f64(), usage.rusage.maxrss as f64 / MIB as f64)
    };
    let (cold_ms, client_mib) = fetch();
    let warm_ms = median((0..7).map(|_| fetch().0).collect());
    let figures = [start_ms, cold_ms, warm_ms, peak_mib(server.process.0.id()), client_mib];
    let shape =
        [bytesize::ByteSize(bytes as u64).to_string(), set_size.to_string(), files.to_string()];
    row(&[&shape[..], &figures.map(|figure| format!("{figure:.0}"))].concat());
}

fn peak_mib(process: u32) -> f64 {
    memory_mib(process, "VmHWM:")
}

/// One line of a process's status. It is NaN where there is no `/proc`.
pub fn memory_mib(process: u32, label: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let kib = status.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    kib.and_then(|kib| kib.parse().ok()).unwrap_or(f64::NAN) / 1024.0
}
