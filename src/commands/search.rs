use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use lwpir_planner::{Family, Search};
use lwpir_schemes::codec_file;

use super::{Global, inspect, planning};
use crate::{files, output, values};

const PERCENT: f64 = 100.0;

#[derive(Debug, Args)]
pub struct Arguments {
    /// The length of a block
    #[arg(long, value_name = "BITS", value_parser = planning::whole)]
    block: u64,
    /// The bits sent for each bit of a block, such as 11/20
    #[arg(long, value_name = "R", value_parser = values::probability)]
    rate: f64,
    /// The kind of codec
    #[arg(long, value_enum, default_value = "linear")]
    method: FamilyName,
    /// The effort: about what two cores do in this time. It is counted in steps, so that a seed
    /// gives the same codec whatever the speed of the machine
    #[arg(long, value_name = "S", value_parser = values::seconds, default_value = "5")]
    seconds: Duration,
    /// Another seed gives another search
    #[arg(long, value_name = "S", default_value = "0")]
    seed: u64,
    /// Write the codec here, for `plan --pool`
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum FamilyName {
    /// The paper's simulated annealing over balanced functions, on up to 22 bits
    Anneal,
    /// Linear codes with syndrome decoding, on up to 32 bits
    Linear,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    let Arguments { block, rate, method, seconds, seed, output: path } = arguments;
    let family = match method {
        FamilyName::Anneal => Family::Anneal,
        FamilyName::Linear => Family::Linear,
    };
    let search =
        Search::new(family, block, rate, seconds.as_secs_f64()).map_err(planning::explain)?;
    let destination = files::destination(&path, global.json)?;

    let bar = output::progress("searching", PERCENT as u64);
    let table = search.run(seed, |share| bar.set_position((share * PERCENT) as u64));
    drop(bar);

    destination.write(&codec_file::to_bytes(&table))?;
    inspect::print_codec(&table, &global)?;
    if !global.json {
        output::line(format_args!("\nWrote the codec to {}.", path.display()))?;
    }
    Ok(())
}
