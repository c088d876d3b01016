//! The arguments that `plan` and `curve` share.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use lwpir_codecs::Codec;
use lwpir_planner::{Error, Method, Pool, QueryTable, Setup};
use lwpir_schemes::internal::number;
use lwpir_schemes::{Scheme, codec_file};
use lwpir_server::Survey;

use crate::failure::Usage;
use crate::files;
use crate::output::Bytes;

const DEFAULT_FILE_BITS: u64 = 8 * 64 * 1024;
/// Far more than a sheet of as many cells as the planner takes.
const MAX_SHEET_BYTES: usize = 4 << 20;
const POOLS: [(&str, Pool); 6] = [
    ("best", Pool::Best),
    ("tables", Pool::Tables),
    ("exact", Pool::Exact),
    ("polar", Pool::Polar),
    ("limit", Pool::Limit),
    ("random-coding", Pool::RandomCoding),
];

pub const POOL_HELP: &str = "\
The codecs to choose from

best: all that this build can serve at the file size
tables: the paper's 4-bit compressors, Huffman-coded in groups
exact: the provably optimal ones, where --files × --block is at most 4
polar: the polar ladder
limit, random-coding: bounds, which give a figure and no scheme file
a path: a codec file from `search`, or a folder of them";

#[derive(Debug, Args)]
pub struct CollectionArguments {
    /// A folder, which gives the number of files and their mean length
    #[arg(value_name = "DIR", required_unless_present_any = ["files", "queries"])]
    pub folder: Option<PathBuf>,
    /// The number of files, in place of a folder
    #[arg(long, value_name = "M", value_parser = whole, conflicts_with = "folder")]
    files: Option<u64>,
    /// The length of a file, in place of a folder [default: that of 64 KiB]
    #[arg(long, value_name = "BITS", value_parser = whole, conflicts_with = "folder")]
    block: Option<u64>,
    /// The number of symbols, for `--pool limit`; rates are then in bits for each symbol
    #[arg(long, value_name = "K", value_parser = whole, default_value = "2")]
    alphabet: u64,
    /// Keep P(q|m) as this table has it: a row for each file, and a column for each query
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum MethodName {
    /// The LP over classes, for any number of files
    Classes,
    /// The paper's LP over P(q|m), for a few files
    Literal,
    /// Subset-then-compress: every query at the same distortion
    Subset,
}

impl From<MethodName> for Method {
    fn from(name: MethodName) -> Self {
        match name {
            MethodName::Classes => Self::Classes,
            MethodName::Literal => Self::Literal,
            MethodName::Subset => Self::Subset,
        }
    }
}

impl CollectionArguments {
    /// Lists the folder, if one was given.
    pub fn survey(&self) -> Result<Option<Survey>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        let survey = lwpir_server::survey(folder)?;
        ensure!(!survey.files.is_empty(), "{} has no files to plan for", folder.display());
        Ok(Some(survey))
    }

    /// The question, with the default pool and method. `survey` is from [`Self::survey`].
    pub fn setup(&self, survey: Option<&Survey>) -> Result<Setup> {
        let queries = self.queries.as_deref().map(read_queries).transpose()?;
        let (files, file_bits) = match survey {
            Some(survey) => (survey.files.len().into(), survey.files.mean_file_bits()),
            None => {
                let files = self.files.or(queries.as_ref().map(QueryTable::files));
                (
                    files.context("pass a folder or --files")?,
                    self.block.unwrap_or(DEFAULT_FILE_BITS),
                )
            }
        };
        let mut setup = Setup::new(files, file_bits, Pool::Best);
        (setup.alphabet, setup.queries) = (self.alphabet, queries);
        Ok(setup)
    }

    /// Only a larger alphabet has distortions above 1/2.
    pub fn check_distortion(&self, distortion: f64) -> Result<()> {
        let cause = "on bits, --distortion runs from 0 (exact) to 1/2 (a guess)";
        ensure!(self.alphabet > 2 || distortion <= 0.5, Usage(cause.to_owned()));
        Ok(())
    }
}

/// A whole number from 1 up, which may be typed as `1e6`.
pub fn whole(text: &str) -> Result<u64, String> {
    let text = text.trim().replace('_', "");
    let value = text.parse().ok().or_else(|| scientific(&text)).filter(|&value| value > 0);
    value.ok_or_else(|| "expected a whole number from 1 up, such as 16 or 1e6".to_owned())
}

/// A whole number that has an exponent.
fn scientific(text: &str) -> Option<u64> {
    let value = number::parse(text).filter(|_| text.contains(['e', 'E']))?;
    (value.fract() == 0.0 && value < u64::MAX as f64).then_some(value as u64)
}

/// A file's length, for people.
pub fn length(bits: u64) -> String {
    match bits {
        1 => "1 bit".to_owned(),
        ..1024 => format!("{bits} bits"),
        _ => Bytes(bits / 8).to_string(),
    }
}

/// Makes wrong arguments exit as such.
pub fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::Invalid(cause) => Usage(cause).into(),
        other => other.into(),
    }
}

/// A pool by its name, or the codec files at a path.
pub fn read_pool(path: &Path) -> Result<Pool> {
    if let Some((_, pool)) = POOLS.into_iter().find(|(name, _)| path.as_os_str() == *name) {
        return Ok(pool);
    }
    if path.try_exists().is_ok_and(|exists| !exists) {
        let path = path.display();
        let names = POOLS.map(|(name, _)| name).join(", ");
        return Err(Usage(format!("{path} is neither a file, a folder, nor one of {names}")).into());
    }
    let paths = if path.is_dir() { files_in(path)? } else { vec![path.to_owned()] };
    let most = Scheme::MAX_CODECS - 2;
    ensure!(!paths.is_empty(), "{} has no codec files", path.display());
    ensure!(paths.len() <= most, "{} has more than {most} files", path.display());
    Ok(Pool::Given(paths.iter().map(|path| read_codec(path)).collect::<Result<_>>()?))
}

fn read_codec(path: &Path) -> Result<Codec> {
    let table = codec_file::from_bytes(&files::read(path, codec_file::MAX_FILE_BYTES)?);
    table.map(Codec::Table).map_err(|cause| anyhow!("{} {cause}", path.display()))
}

/// The files that are not hidden, in order.
fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<_> = entries
        .into_iter()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    paths.sort();
    Ok(paths)
}

fn read_queries(path: &Path) -> Result<QueryTable> {
    QueryTable::from_sheet(&files::read(path, MAX_SHEET_BYTES)?)
        .with_context(|| format!("cannot use {} as a table of queries", path.display()))
}
