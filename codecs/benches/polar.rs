//! The polar quantiser's rate and speed, as Markdown tables.
//!
//! The baseline in `baseline/polar.c` is built and run alongside.
//! With the argument `calibrate`, this prints the tables of `src/polar/budget.rs` instead.

mod baseline;

use std::error::Error;
use std::hint::black_box;

use baseline::Baseline;
use cpu_time::ThreadTime;
use lwpir_codecs::internal::polar::{self, ANCHOR_LENGTHS, ANCHOR_LEVELS};
use lwpir_codecs::{Level, wrong_bits};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const DISTORTIONS: [f64; 6] = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4];
const LENGTHS: [usize; 8] = [128, 1 << 10, 1 << 13, 36_000, 50_000, 1 << 16, 1 << 18, 1 << 20];

/// Each figure covers as many bytes as one run of the baseline.
const BYTES_MEASURED: usize = 4 << 20;

/// Speeds are the best of so many rounds, in which the rivals take turns.
const ROUNDS: usize = 5;

fn main() -> Result<()> {
    if std::env::args().any(|argument| argument == "calibrate") {
        return calibrate();
    }
    let baseline = Baseline::build()?;
    print_latencies()?;
    print_rates();
    print_plan_errors();
    for len in [1 << 16, 1 << 20] {
        print_speeds(len, &baseline)?;
    }
    print_simd_paths();
    Ok(())
}

/// This goes first, to see what a client that has just started would.
fn print_latencies() -> Result<()> {
    let len = 1 << 16;
    let level = levels()[2];
    // No corrections, and 35,000 kept bytes in LEB128: about what that level keeps.
    let piece = [vec![0, 0, 0, 0, 0, 0xb8, 0x91, 0x02], sources(35_000, 35_000).concat()].concat();
    let start = ThreadTime::now();
    black_box(polar::decode(&piece, len)?);
    println!("The first decode of {len} bytes in a process takes {:.0?}.", start.elapsed());

    let start = ThreadTime::now();
    for bits in 400_000..401_000 {
        black_box(level.cost(black_box(bits)));
    }
    println!("Planning one level takes {:.0?}.\n", start.elapsed() / 1000);
    Ok(())
}

fn print_rates() {
    println!("Encoded size over the limit:\n");
    print_header("bytes", DISTORTIONS.map(|distortion| format!("D = {distortion}")));
    for len in LENGTHS {
        let sources = sources(len, BYTES_MEASURED);
        let over = |level| rate(&encode_all(&sources, level), len) / limit(level);
        print_row(&len.to_string(), levels().map(|level| format!("{:.4}", over(level))));
    }
    println!();
}

fn print_plan_errors() {
    println!("Planned size less measured size, at worst over the ladder:\n");
    print_header("bytes", ["D ≤ 0.35, in %", "D > 0.35, in bytes"]);
    for len in [3001, 11_000, 50_000, 1 << 16] {
        let sources = sources(len, BYTES_MEASURED / 2);
        let mut errors = [Vec::new(), Vec::new()];
        for level in Level::ladder() {
            let measured = rate(&encode_all(&sources, level), len);
            let error = level.cost(8 * len as u64).rate - measured;
            if level.distortion() <= 0.35 {
                errors[0].push(100.0 * error / measured);
            } else {
                errors[1].push(error * len as f64);
            }
        }
        let range = |mut errors: Vec<f64>| {
            errors.sort_by(f64::total_cmp);
            format!("{:+.2} to {:+.2}", errors[0], errors[errors.len() - 1])
        };
        print_row(&len.to_string(), errors.map(range));
    }
    println!();
}

fn print_speeds(len: usize, baseline: &Baseline) -> Result<()> {
    println!("Pieces of {len} bytes, in MB/s on one core:\n");
    let columns = ["over the limit", "encode", "decode", "baseline over the limit", "baseline"];
    print_header("D", columns.into_iter().chain(["encode ÷ baseline", "decode ÷ baseline"]));
    let sources = sources(len, BYTES_MEASURED);
    for level in levels() {
        let encoded = encode_all(&sources, level);
        let decode = |piece: &Vec<u8>| polar::decode(piece, len).expect("it was just made");
        for (source, piece) in sources.iter().zip(&encoded) {
            assert!(wrong_bits(source, &decode(piece)) <= level.allowed_wrong_bits(len));
        }
        let rate = rate(&encoded, len);
        let mut encoding = 0f64;
        let mut decoding = 0f64;
        let mut rival = 0f64;
        let mut rival_over = 0f64;
        for _ in 0..ROUNDS {
            encoding = encoding.max(speed(&sources, |source| polar::encode(source, level, 0)));
            decoding = decoding.max(speed(&encoded, decode));
            let (over, speed) = baseline.run(len, rate)?;
            (rival, rival_over) = (rival.max(speed), over);
        }
        let ours = format!("{:.4} | {encoding:.0} | {decoding:.0}", rate / limit(level));
        let theirs = format!(
            "{rival_over:.4} | {rival:.0} | {:.1} | {:.0}",
            encoding / rival,
            decoding / rival
        );
        print_row(&level.distortion().to_string(), [ours, theirs]);
    }
    println!();
    Ok(())
}

fn print_simd_paths() {
    println!("Encoding pieces of 65536 bytes on each SIMD path, in MB/s:\n");
    print_header("path", DISTORTIONS.map(|distortion| format!("D = {distortion}")));
    let sources = sources(1 << 16, BYTES_MEASURED / 8);
    for (name, path) in polar::simd_paths() {
        let cells = levels().map(|level| {
            let kept = (level.cost(8 << 16).rate * f64::from(1 << 16)) as usize;
            let encode = |source: &Vec<u8>| polar::encode_with(source, level, 0, kept, path);
            format!("{:.0}", (0..ROUNDS).map(|_| speed(&sources, encode)).fold(0.0, f64::max))
        });
        print_row(name, cells);
    }
}

fn calibrate() -> Result<()> {
    let mut kept_rows = String::new();
    let mut size_rows = String::new();
    for level in ANCHOR_LEVELS {
        let level = Level::try_from(level)?;
        let cells = ANCHOR_LENGTHS.map(|len| {
            let tenths = |bytes: f64| (10.0 * (bytes - limit(level) * len as f64)).round() as i32;
            best_kept_bytes_and_size(level, len).map(tenths)
        });
        kept_rows += &format!("    {:?},\n", cells.map(|[kept, _]| kept));
        size_rows += &format!("    {:?},\n", cells.map(|[_, size]| size));
    }
    println!("const KEPT: Excess = [\n{kept_rows}];\n\nconst SIZE: Excess = [\n{size_rows}];");
    Ok(())
}

/// One wrong bit fewer costs log2((1 − D) / D) kept bits always, or h(D) / D bits of corrections
/// when there are any. So the best share of pieces with corrections is the ratio of the two.
fn best_kept_bytes_and_size(level: Level, len: usize) -> [f64; 2] {
    let d = level.distortion();
    let best_share = ((1.0 - d) / d).log2() / ((1.0 - limit(level)) / d);
    // At high levels corrections are rare and dear, so it takes more pieces to see them.
    let pieces = (2500 / len.isqrt()).max(4) * if d < 0.33 { 1 } else { 5 };
    let sources = sources(len, len * pieces);
    let simd = polar::simd_paths()[0].1;
    let sizes = |kept: usize, seed: u32| -> Vec<usize> {
        let encode = |source: &Vec<u8>| polar::encode_with(source, level, seed, kept, simd);
        sources.iter().map(|source| encode(source).len() - polar::header_bytes(kept)).collect()
    };
    let least = (limit(level) * len as f64) as usize;
    let candidates: Vec<usize> =
        (least..len.min(least + 32 + len / 200 + len.isqrt() / 2)).collect();
    let too_few = |&kept: &usize| {
        let corrected = sizes(kept, 0).into_iter().filter(|&size| size > kept).count();
        corrected as f64 > best_share * sources.len() as f64
    };
    let kept = least + candidates.partition_point(too_few);
    // Fresh seeds, for the search has favoured the one that it saw.
    let total: usize = (1..=3).flat_map(|seed| sizes(kept, seed)).sum();
    [kept as f64, total as f64 / (3 * pieces) as f64]
}

fn levels() -> [Level; DISTORTIONS.len()] {
    DISTORTIONS.map(|distortion| Level::at_most(distortion).expect("it is on the ladder"))
}

fn limit(level: Level) -> f64 {
    let d = level.distortion();
    1.0 + d * d.log2() + (1.0 - d) * (1.0 - d).log2()
}

fn sources(len: usize, total: usize) -> Vec<Vec<u8>> {
    let mut rng = ChaCha8Rng::seed_from_u64(len as u64);
    let mut sources = vec![vec![0; len]; total / len];
    sources.iter_mut().for_each(|source| rng.fill_bytes(source));
    sources
}

fn encode_all(sources: &[Vec<u8>], level: Level) -> Vec<Vec<u8>> {
    sources.iter().map(|source| polar::encode(source, level, 0)).collect()
}

fn rate(encoded: &[Vec<u8>], len: usize) -> f64 {
    encoded.iter().map(Vec::len).sum::<usize>() as f64 / (encoded.len() * len) as f64
}

/// MB of source for each second of this thread's CPU time. The source is the longer side.
fn speed(inputs: &[Vec<u8>], work: impl Fn(&Vec<u8>) -> Vec<u8>) -> f64 {
    let start = ThreadTime::now();
    let bytes: usize =
        inputs.iter().map(|input| black_box(work(input)).len().max(input.len())).sum();
    bytes as f64 / 1e6 / start.elapsed().as_secs_f64()
}

fn print_header(first: &str, rest: impl IntoIterator<Item = impl Into<String>>) {
    let rest: Vec<String> = rest.into_iter().map(Into::into).collect();
    let rule = vec!["---".to_owned(); rest.len()];
    print_row(first, rest);
    print_row("---", rule);
}

fn print_row(first: &str, rest: impl IntoIterator<Item = String>) {
    println!("| {first} | {} |", Vec::from_iter(rest).join(" | "));
}
