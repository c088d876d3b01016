//! How planning grows with the number of files: `cargo bench -p lwpir-planner`. Fails if a million
//! files take more than ten times as long as sixteen.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Instant;

use lwpir_codecs::{Codec, pool};
use lwpir_planner::plan;
use lwpir_schemes::{Guarantee, Target};

const MAX_RATIO: f64 = 10.0;
const DISTORTIONS: [f64; 4] = [0.013, 0.1, 0.215, 0.4];
/// Other work on the machine only adds time, so the fastest of several runs counts.
const RUNS: usize = 15;

/// The mean microseconds of a plan, at leakages spread evenly in scale from 1/`files` to 1.
fn time(files: u64, file_bits: u64, guarantee: Guarantee) -> f64 {
    let codecs = pool::best(file_bits);
    let leakages = [0.1, 0.3, 0.5, 0.7, 0.9].map(|power| (files as f64).powf(-power));
    let targets = leakages.map(|l| DISTORTIONS.map(|d| Target::new(d, l, guarantee))).concat();
    let fastest = |&target: &Target| fastest_seconds(files, file_bits, &codecs, target);
    1e6 * targets.iter().map(fastest).sum::<f64>() / targets.len() as f64
}

fn fastest_seconds(files: u64, file_bits: u64, codecs: &[Codec], target: Target) -> f64 {
    let mut fastest = f64::INFINITY;
    for _ in 0..RUNS {
        let start = Instant::now();
        black_box(plan(files, file_bits, codecs, target).expect("the target is possible"));
        fastest = fastest.min(start.elapsed().as_secs_f64());
    }
    fastest
}

fn main() -> ExitCode {
    println!("| file | guarantee | 16 files | 1,000,000 files | ratio |");
    println!("| --- | --- | --- | --- | --- |");
    let mut worst: f64 = 0.0;
    for (file, bits) in [("64 KiB", 1 << 19), ("20 bits", 20)] {
        for guarantee in [Guarantee::Each, Guarantee::Average] {
            let [few, many] = [16, 1_000_000].map(|files| time(files, bits, guarantee));
            println!("| {file} | {guarantee} | {few:.0} µs | {many:.0} µs | {:.1} |", many / few);
            worst = worst.max(many / few);
        }
    }
    if worst > MAX_RATIO {
        eprintln!("a million files take {worst:.1} times as long as sixteen");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
