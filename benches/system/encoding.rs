//! What encoding costs, in bytes and in time.

use crate::baseline::Baseline;
use crate::support::{Sandbox, number};
use crate::{DISTORTIONS, KIB, MIB, header, in_turns, let_files_settle, median, row, seconds};

pub fn bytes_over_the_limit() {
    header(&["file", "D = 0.01", "0.05", "0.1", "0.2", "0.3", "wire over answer"]);
    for bytes in [KIB, 8 * KIB, 50_000, 64 * KIB, MIB] {
        let sandbox = Sandbox::with_uniform_files(8, bytes);
        let server = sandbox.serve("");
        let mut cells = vec![format!("{bytes} B")];
        let mut most_wire = 0.0f64;
        for d in DISTORTIONS {
            let line = format!("fetch {server} 0001 --leakage 1/8 --distortion {d} --force");
            let fetched = sandbox.json(&line);
            let limit = lwpir_planner::limit(8, d, 1.0 / 8.0).unwrap();
            cells.push(format!("{:.4}", number(&fetched["rate"]) / limit));
            most_wire =
                most_wire.max(number(&fetched["wire_bytes"]) / number(&fetched["answer_bytes"]));
        }
        cells.push(format!("{most_wire:.3}"));
        row(&cells);
    }
}

pub fn prepare_over_the_baseline() {
    const TOTAL_BYTES: usize = 32 * MIB;
    let baseline = Baseline::build().unwrap();
    header(&["file", "D", "one core, MB/s", "over the baseline", "two cores over one"]);
    for bytes in [64 * KIB, MIB] {
        let sandbox = Sandbox::with_uniform_files((TOTAL_BYTES / bytes) as u64, bytes);
        let_files_settle();
        for d in [0.01, 0.1, 0.3] {
            let run = std::cell::Cell::new(0);
            let speed = |cores| {
                // Deleting the last run's cache would keep the disk busy during this one.
                let state = run.replace(run.get() + 1);
                let line = format!(
                    "prepare files --distortion {d} --encoders {cores} --state {d}-{state}"
                );
                TOTAL_BYTES as f64 / 1e6 / seconds(|| sandbox.json(&line))
            };
            let (one, two) = in_turns(5, || speed(1), || speed(2));
            let rate = lwpir_codecs::Level::at_most(d).unwrap().cost(8 * bytes as u64).rate;
            // The baseline is fastest on 64 KiB blocks, so that is the one to beat.
            let theirs = median((0..3).map(|_| baseline.run(64 * KIB, rate).unwrap().1).collect());
            let over = format!("{:.2}", one / theirs);
            let size = bytesize::ByteSize(bytes as u64).to_string();
            row(&[size, d.to_string(), format!("{one:.0}"), over, format!("{:.2}", two / one)]);
        }
    }
}

pub fn cold_and_warm() {
    header(&["eight files", "codec", "cold, ms", "warm, ms", "answer over the files"]);
    let bits = Sandbox::with_uniform_files(8, MIB);
    let what = "uniform, 1 MiB";
    time_fetch(&bits, what, "", "");
    time_fetch(&bits, what, "", "--distortion 0.1");
    bits.run("plan files --pool tables --distortion 1/8 --leakage 1/8 --output s").succeeds();
    time_fetch(&bits, what, "--scheme s", "--as-planned");
    if !lwpir_codecs::media::AVAILABLE {
        return;
    }

    let arrays = Sandbox::new();
    for seed in 0..8 {
        arrays.add(&format!("{seed:04}"), &random_walk(seed, 1 << 18));
    }
    time_fetch(&arrays, "float32 random walk, 1 MiB", "", "--snr 50");
}

fn time_fetch(sandbox: &Sandbox, what: &str, serve_flags: &str, fetch_flags: &str) {
    let server = sandbox.serve(serve_flags);
    let_files_settle();
    let line = format!("fetch {server} 0001 --leakage 1/8 --force {fetch_flags}");
    let time = || 1e3 * seconds(|| sandbox.json(&line));
    let cold = time();
    let warm = median((0..5).map(|_| time()).collect());
    let fetched = sandbox.json(&line);
    let codec = fetched["codec"].as_str().unwrap();
    let share = number(&fetched["rate"]) / 8.0;
    row(&[what, codec, &format!("{cold:.0}"), &format!("{warm:.0}"), &format!("{share:.3}")]);
}

/// A `.npy` file.
fn random_walk(seed: u64, samples: usize) -> Vec<u8> {
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({samples},), }}");
    let mut file = [&b"\x93NUMPY\x01\0\x76\0"[..], format!("{header:117}\n").as_bytes()].concat();
    let mut position = 0f32;
    for step in crate::support::uniform(seed, samples) {
        position += f32::from(step) - 127.5;
        file.extend(position.to_le_bytes());
    }
    file
}
