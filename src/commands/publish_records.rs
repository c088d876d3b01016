use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use indicatif::ProgressBar;
use lwpir_server::{LookupFigures, PublishedRecords, RecordFormat, RecordPublishing};
use serde_json::{Value, json};

use super::Global;
use crate::failure::Usage;
use crate::output::{self, Bytes, Name};
use crate::{files, values};

#[derive(Debug, Args)]
pub struct Arguments {
    /// A table with a header, JSON Lines, or lines of KEY:VALUE; plain, gzipped, or - for stdin
    file: PathBuf,
    /// Where the site goes: a folder, or s3://bucket/prefix
    #[arg(value_name = "SITE|URL")]
    site: PathBuf,
    /// The column or field that has the keys [default: the first]
    #[arg(long, value_name = "NAME")]
    key_column: Option<String>,
    /// Match keys in any case
    #[arg(long)]
    fold_case: bool,
    /// A table of each key's number of lookups, so that popular keys are hidden too
    #[arg(long, value_name = "FILE")]
    prior: Option<PathBuf>,
    /// Choose afresh which keys every client downloads. The host sees whose requests stop or start
    #[arg(long)]
    new_head: bool,
    /// The leakage that every group keeps; a client can ask for less [default: 1/8]
    #[arg(long, value_name = "L", value_parser = values::probability)]
    leakage: Option<f64>,
    /// How FILE is written [default: as its first lines suggest]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding of FILE and the prior, such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The PEM private key that signs the site [default: the one that `serve` keeps in --state]
    #[arg(long, value_name = "FILE", env = "LWPIR_KEY")]
    key: Option<PathBuf>,
    /// How long files stay once the site no longer needs them, such as 0, 90s, 30m, 12h or 7d
    /// [default: 1d]
    #[arg(long, value_name = "TIME", value_parser = values::period, env = "LWPIR_GRACE")]
    grace: Option<Duration>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    Table,
    JsonLines,
    Pairs,
}

impl Arguments {
    fn publishing(&self, global: &Global) -> Result<RecordPublishing> {
        let mut publishing = RecordPublishing::new(&self.site, global.state()?);
        publishing.key.clone_from(&self.key);
        publishing.key_column.clone_from(&self.key_column);
        publishing.format = self.format.map(|format| match format {
            Format::Table => RecordFormat::Table,
            Format::JsonLines => RecordFormat::JsonLines,
            Format::Pairs => RecordFormat::Pairs,
        });
        publishing.encoding.clone_from(&self.encoding);
        publishing.fold_case = self.fold_case;
        publishing.leakage = self.leakage.unwrap_or(publishing.leakage);
        publishing.new_head = self.new_head;
        publishing.grace = self.grace.unwrap_or(publishing.grace);
        Ok(publishing)
    }
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    let publishing = arguments.publishing(&global)?;
    let both_are_stdin =
        is_stdin(&arguments.file) && arguments.prior.as_deref().is_some_and(is_stdin);
    ensure!(!both_are_stdin, Usage("the records and the prior cannot both be -".to_owned()));
    files::allow_many_open();

    let bar = output::byte_progress("reading", 0);
    let mut records = Input::open(&arguments.file, &bar)?;
    let mut prior = arguments.prior.as_deref().map(|path| Input::open(path, &bar)).transpose()?;
    let prior = prior.as_mut().map(|prior| prior as &mut dyn Read);
    let published =
        lwpir_server::publish_records(&mut records, prior, &publishing, &|done, all| {
            // The bar goes through the input's bytes a second time.
            bar.set_message("publishing");
            bar.set_position((bar.length().unwrap_or(0) as f64 * done as f64 / all as f64) as u64);
        })?;
    bar.finish_and_clear();

    published.warnings.iter().for_each(|warning| output::warn(Name(warning)));
    if global.json {
        return Ok(output::json(&to_json(&published))?);
    }
    Ok(output::line(summary(&published, &publishing, arguments.prior.is_some()))?)
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// A file or stdin, which moves a progress bar as it is read.
struct Input<'a> {
    reader: Box<dyn Read>,
    bar: &'a ProgressBar,
}

impl<'a> Input<'a> {
    fn open(path: &Path, bar: &'a ProgressBar) -> Result<Self> {
        if is_stdin(path) {
            return Ok(Self { reader: Box::new(io::stdin()), bar });
        }
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        bar.inc_length(file.metadata().map_or(0, |file| file.len()));
        Ok(Self { reader: Box::new(file), bar })
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A reader's caller would take `Interrupted` as a reason to try again.
        output::stop_if_abandoned().map_err(io::Error::other)?;
        let bytes = self.reader.read(buffer)?;
        self.bar.inc(bytes as u64);
        // A pipe has no length until it ends.
        self.bar.set_length(self.bar.position().max(self.bar.length().unwrap_or(0)));
        Ok(bytes)
    }
}

fn to_json(published: &PublishedRecords) -> Value {
    let PublishedRecords { planned, fixed_prefix, .. } = published;
    json!({
        "fingerprint": published.fingerprint.to_string(),
        "records": published.records,
        "distinct_keys": published.keys,
        "key_column": published.key_column,
        "groups": published.groups,
        "median_group": published.median_group,
        "head": published.head,
        "head_bytes": published.head_bytes,
        "leakage": planned.leakage,
        "worst_leakage": planned.worst_leakage,
        "lookup_bytes": planned.bytes,
        "prefix_leakage": fixed_prefix.leakage,
        "prefix_worst_leakage": fixed_prefix.worst_leakage,
        "prefix_lookup_bytes": fixed_prefix.bytes,
        "written_bytes": published.written_bytes,
        "site_bytes": published.site_bytes,
        "site_files": published.site_files,
        "removed_files": published.removed_files,
        "serial": published.serial,
    })
}

fn summary(published: &PublishedRecords, publishing: &RecordPublishing, has_prior: bool) -> String {
    let PublishedRecords { fingerprint, records, keys, median_group, head, .. } = published;
    let head = match published.head_bytes {
        0 => "There is no head.".to_owned(),
        bytes => {
            format!("Every client first downloads a head of {head} records, or {}.", Bytes(bytes))
        }
    };
    let demand = if has_prior { "under the prior" } else { "if all keys are equally wanted" };
    format!(
        "{site} has {records} records under {keys} keys from {column:?}, and takes {size}. {change}\n\
         They are in {groups}, with {median_group} keys in the median one. {head}\n\n\
         How often the host guesses the key, {demand}:\n\n\
         {:16}{:>9}{:>17}{:>18}\n{}\n{}\n\n\
         Once a web server has the site at https://HOST/PATH, look a key up with\n\n    \
         lwpir lookup lwpir+https://{fingerprint}@HOST/PATH KEY --leakage {leakage}",
        "",
        "overall",
        "in worst group",
        "mean download",
        row("these groups", published.planned),
        row("a fixed prefix", published.fixed_prefix),
        site = publishing.site,
        column = published.key_column,
        size = Bytes(published.site_bytes),
        change = super::publish::describe_change(published.written_bytes, published.removed_files),
        groups = output::groups(published.groups),
        leakage = output::Leakage(publishing.leakage),
    )
}

fn row(name: &str, figures: LookupFigures) -> String {
    let LookupFigures { leakage, worst_leakage, bytes, .. } = figures;
    format!("{name:16}{leakage:>9.3}{worst_leakage:>17.3}{:>18}", Bytes(bytes))
}
