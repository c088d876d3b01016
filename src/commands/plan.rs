use std::io;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use lwpir_planner::{Outcome, Pool, Setup, Share, Study};
use lwpir_schemes::{Guarantee, Target};
use serde::Serialize;

use super::Global;
use super::planning::{self, CollectionArguments, MethodName, explain};
use crate::failure::Usage;
use crate::files;
use crate::output::{self, Leakage};
use crate::values::{self, GuaranteeName};

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    collection: CollectionArguments,
    /// The share of bits that may come back wrong
    #[arg(long, value_name = "D", value_parser = values::probability)]
    distortion: f64,
    /// The chance that the server may guess the wanted file, from 1/M to 1
    #[arg(long, value_name = "L", value_parser = values::probability)]
    #[arg(required_unless_present = "queries")]
    leakage: Option<f64>,
    /// How the two are to hold
    #[arg(long, value_enum, default_value = "average")]
    guarantee: GuaranteeName,
    /// The codecs: best, tables, exact, polar, limit, random-coding, or a path
    #[arg(long, default_value = "best", long_help = planning::POOL_HELP)]
    pool: PathBuf,
    /// How to put them together
    #[arg(long, value_enum, default_value = "classes")]
    method: MethodName,
    /// Write the scheme here, for `serve --scheme`
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    arguments.collection.check_distortion(arguments.distortion)?;
    let mut setup = arguments.collection.setup(arguments.collection.survey()?.as_ref())?;
    (setup.pool, setup.method) = (planning::read_pool(&arguments.pool)?, arguments.method.into());
    let guarantee = arguments.guarantee.into();
    let leakage = arguments.leakage.unwrap_or(1.0);
    let target = Target::new(arguments.distortion, leakage, guarantee);
    let outcome = Study::new(setup.clone()).and_then(|s| s.solve(target)).map_err(explain)?;

    if let Some(path) = &arguments.output {
        let scheme = outcome.scheme.as_ref().ok_or_else(|| why_no_scheme(&setup))?;
        files::destination(path, global.json)?.write(&scheme.to_bytes())?;
    }
    let block = (setup.pool != Pool::Limit).then_some(setup.file_bits);
    Report::new(&outcome, block, guarantee).print(&global)?;
    if let (Some(path), false) = (&arguments.output, global.json) {
        output::line(format_args!("\nWrote the scheme to {}.", path.display()))?;
    }
    Ok(())
}

fn why_no_scheme(setup: &Setup) -> Usage {
    let cause = match setup.pool {
        Pool::Limit | Pool::RandomCoding => {
            "this pool is a bound, with no scheme to write; drop --output, or choose another --pool"
        }
        _ if setup.queries.is_some() => {
            "a scheme file holds classes, not fixed queries; drop --output, or plan at their \
             --leakage instead"
        }
        _ => "no scheme of classes matches these queries; drop --output, or --method",
    };
    Usage(cause.to_owned())
}

/// What `plan` prints, and `inspect` too.
#[derive(Serialize)]
pub struct Report<'a> {
    #[serde(flatten)]
    outcome: &'a Outcome,
    /// A file's length in bits. The limit has none.
    block: Option<u64>,
    guarantee: String,
}

impl<'a> Report<'a> {
    pub fn new(outcome: &'a Outcome, block: Option<u64>, guarantee: Guarantee) -> Self {
        Self { outcome, block, guarantee: guarantee.to_string() }
    }

    pub fn print(&self, global: &Global) -> io::Result<()> {
        if global.json {
            return output::json(self);
        }
        let Outcome { files, rate, distortion, leakage, limit, ref classes, .. } = *self.outcome;
        let length = self.block.map_or("unbounded length".to_owned(), planning::length);
        let excess = match 100.0 * (rate / limit - 1.0) {
            percent if limit > 1e-9 && percent >= 0.005 => {
                format!(" ({percent:.2}% above the limit)")
            }
            _ => String::new(),
        };
        output::line(format_args!(
            "files       {files}, of {length}\n\
             guarantee   {}\n\
             leakage     {}\n\
             in bits     {:.4} of maximal leakage, {:.4} of mutual information\n\
             distortion  {distortion:.6}\n\
             rate        {rate:.6}{excess}\n\
             limit       {limit:.6}\n",
            self.guarantee,
            Leakage(leakage),
            self.outcome.maximal_leakage_bits,
            self.outcome.mutual_information_bits,
        ))?;
        output::line("probability    files         rate  distortion  codec")?;
        classes.iter().try_for_each(|share| output::line(row(share)))
    }
}

fn row(share: &Share) -> String {
    let Share { probability, files, codec, rate, distortion, distortions, .. } = share;
    let mut row =
        format!("{probability:>11.6} {files:>8} {rate:>12.6} {distortion:>11.6}  {codec}");
    if !distortions.is_empty() {
        let cell = |of_file: &Option<f64>| of_file.map_or("-".to_owned(), |d| format!("{d:.6}"));
        row += &format!("; by file: {}", Vec::from_iter(distortions.iter().map(cell)).join(" "));
    }
    row
}
