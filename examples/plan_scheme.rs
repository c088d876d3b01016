//! Plans a scheme for a thousand files of 64 KiB, and compares it with the limit.
//!
//!     cargo run --example plan_scheme

use lwpir_codecs::pool;
use lwpir_planner::{limit, plan};
use lwpir_schemes::{Guarantee, Target};

fn main() -> Result<(), lwpir_planner::Error> {
    let files = 1000;
    let file_bits = 8 * 65_536;
    let target = Target::new(0.1, 0.15, Guarantee::Average);

    let scheme = plan(files, file_bits, &pool::best(file_bits), target)?;
    for class in scheme.classes() {
        let percent = 100.0 * class.probability;
        let codec = scheme.codec_of(class);
        println!("{percent:5.1}% of fetches ask for {} files with {codec}", class.files);
    }
    let least = limit(files, target.distortion, target.leakage)?;
    println!("The rate is {:.4}, and no scheme can go below {least:.4}.", scheme.rate());
    println!("Its scheme file has {} bytes.", scheme.to_bytes().len());
    Ok(())
}
