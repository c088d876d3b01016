mod summary;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, bail};
use clap::{ArgGroup, Args};
use lwpir_client::{Client, Destination, Download, Event, Fetch, Goal, Quote, Settings};
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_schemes::{Guarantee, Target};
use summary::Summary;

use super::Global;
use super::remote::Remote;
use crate::failure::Usage;
use crate::files;
use crate::output::{self, Leakage};
use crate::values::{self, GuaranteeName};

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("fidelity"))]
pub struct Arguments {
    #[command(flatten)]
    remote: Remote,
    /// The files, as `list` names them
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// The chance you accept that the server guesses the file; 1/8 hides it among eight
    #[arg(long, value_name = "L", value_parser = values::probability)]
    #[arg(required_unless_present = "as_planned")]
    leakage: Option<f64>,
    /// The share of bits that may come back wrong [default: 0, an exact copy]
    #[arg(long, value_name = "D", value_parser = values::distortion, group = "fidelity")]
    distortion: Option<f64>,
    /// Fetch a picture at this PSNR or better
    #[arg(long, value_name = "DB", value_parser = values::decibels, group = "fidelity")]
    psnr: Option<Decibels>,
    /// Fetch sound or an array at this SNR or better
    #[arg(long, value_name = "DB", value_parser = values::decibels, group = "fidelity")]
    snr: Option<Decibels>,
    /// Sample from the server's scheme; --leakage then only refuses a scheme that leaks more
    #[arg(long, group = "fidelity", conflicts_with_all = ["guarantee", "prior"])]
    as_planned: bool,
    /// How leakage and distortion hold [default: each]
    #[arg(long)]
    guarantee: Option<GuaranteeName>,
    /// A table of how popular each file is: a name and a count or share on each row
    #[arg(long, value_name = "FILE")]
    prior: Option<PathBuf>,
    /// A file, a folder, or - for stdout [default: the current folder]
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Replace an existing file
    #[arg(long)]
    force: bool,
    /// Show the cost, and send no query
    #[arg(long)]
    dry_run: bool,
    /// Refuse, before the query, an answer that may be larger [default: 256GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_download: Option<u64>,
    /// Refuse a query that has a larger file [default: 64GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_file: Option<u64>,
    /// Go ahead though the catalog has lost saved decoys, and so leak more than --leakage
    #[arg(long)]
    accept_lost_decoys: bool,
}

pub async fn run(mut arguments: Arguments, global: Global) -> Result<()> {
    let mut seen = HashSet::new();
    arguments.names.retain(|name| seen.insert(name.clone()));
    let goal = arguments.goal()?;
    let mut fetches: Vec<_> = arguments.names.iter().map(|name| Fetch::new(name, goal)).collect();
    let destinations = match arguments.dry_run {
        true => Vec::new(),
        false => arguments.destinations(&fetches, global.json)?,
    };
    let mut settings = Settings::default();
    settings.max_download = arguments.max_download.unwrap_or(settings.max_download);
    settings.max_file = arguments.max_file.unwrap_or(settings.max_file);
    let client = arguments.remote.client(&global, settings)?;
    let prior = match &arguments.prior {
        Some(path) => Some(Arc::new(files::read_prior(path, &client.catalog().await?.files)?)),
        None => None,
    };
    for fetch in &mut fetches {
        fetch.prior = prior.clone();
        fetch.danger_accept_lost_decoys = arguments.accept_lost_decoys;
    }

    let mut summaries = Vec::new();
    files::allow_many_open();
    if fetches.len() > 1 {
        output::note(
            "note: each file has its own decoys and connection, but the server can tell that the \
             queries came together. If the files are related, it can look for related names \
             across the sets, and guess better than the leakage says.",
        );
    }
    if arguments.dry_run {
        for (fetch, quote) in fetches.iter().zip(client.quote(&fetches).await?) {
            announce_scheme(goal, &quote);
            warn_of(fetch, &quote);
            summaries.push(Summary::of_dry_run(fetch, quote));
        }
    } else {
        let downloads = download(&client, &fetches, goal).await?;
        for ((fetch, download), destination) in fetches.iter().zip(downloads).zip(&destinations) {
            summaries.push(save(fetch, download, destination).await?);
        }
    }
    Ok(summary::print(&summaries, global.json)?)
}

impl Arguments {
    fn goal(&self) -> Result<Goal> {
        let (Some(leakage), false) = (self.leakage, self.as_planned) else {
            return Ok(Goal::AsPlanned(self.leakage));
        };
        let media = self.psnr.map(|db| (Kind::Image, db)).or(self.snr.map(|db| (Kind::Signal, db)));
        let needs_each = media.is_some() || self.prior.is_some();
        let guarantee = values::guarantee(self.guarantee, needs_each, Guarantee::Each)?;
        Ok(match media {
            Some((kind, level)) => Goal::Media { kind, level, leakage },
            None => Goal::Bits(Target::new(self.distortion.unwrap_or(0.0), leakage, guarantee)),
        })
    }

    fn destinations(&self, fetches: &[Fetch], json: bool) -> Result<Vec<Destination>> {
        let output = self.output.as_deref().unwrap_or(Path::new(""));
        let is_folder = output == "" || output.is_dir() || output.to_string_lossy().ends_with('/');
        if output == "-" && (json || fetches.len() > 1) {
            bail!(Usage("--output - takes one name, and leaves no room for --json".to_owned()));
        }
        let destination = |fetch| match fetches.len() {
            2.. => Destination::in_tree(fetch, output, self.force),
            _ if output == "-" => Ok(Destination::stdout()),
            _ if is_folder => Destination::in_folder(fetch, output, self.force),
            _ => Destination::file(fetch, output, self.force),
        };
        let destinations = fetches.iter().map(destination).collect::<Result<Vec<_>, _>>()?;
        destinations.iter().try_for_each(|place| files::reserve_stdout(place, json))?;
        let mut paths: Vec<_> = destinations.iter().filter_map(Destination::path).collect();
        paths.sort();
        if let Some(pair) = paths.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("two of the files would be written to {}; fetch them apart", pair[0].display());
        }
        Ok(destinations)
    }
}

async fn download(client: &Client, fetches: &[Fetch], goal: Goal) -> Result<Vec<Download>> {
    let (bar, announced) = (output::byte_progress("fetching", 0), AtomicU64::new(0));
    let report = |event: Event<'_>| match event {
        Event::Sending(quote) => {
            bar.set_message("fetching");
            bar.set_length(quote.expected_bytes);
            // The server may change its scheme between two connections.
            let leakage = quote.scheme_leakage.to_bits();
            if announced.swap(leakage, Ordering::Relaxed) != leakage {
                bar.suspend(|| announce_scheme(goal, quote));
            }
        }
        Event::Received(bytes) => bar.set_position(bytes),
        Event::Retrying(_) => bar.set_message("reconnecting"),
        _ => {}
    };
    Ok(client.download_all(fetches, &report).await?)
}

async fn save(fetch: &Fetch, download: Download, destination: &Destination) -> Result<Summary> {
    warn_of(fetch, download.quote());
    let summary = Summary::of_download(fetch, &download, destination);
    let written = download.save(destination).await?;
    if let (Some(format), Some(asked)) = (written.format, destination.extension())
        && !written.suits(&asked)
    {
        output::warn(format_args!("{destination} is a {format} file, and not {asked}"));
    }
    Ok(summary)
}

fn announce_scheme(goal: Goal, quote: &Quote) {
    if matches!(goal, Goal::AsPlanned(_)) {
        let leakage = Leakage(quote.scheme_leakage);
        output::note(format_args!("The server's scheme has a leakage of {leakage}."));
    }
}

/// These depend on the wanted file, so they wait until the connection has closed.
fn warn_of(fetch: &Fetch, quote: &Quote) {
    if quote.is_weakened_by_history {
        output::warn(format_args!(
            "earlier fetches of {:?} told the server more than this one does, and that cannot be \
             undone: its leakage stays {}",
            fetch.name,
            Leakage(quote.leakage)
        ));
    }
    if quote.distortion > 0.0 && fetch.is_fragile() {
        output::warn(format_args!(
            "flipped bits will break the format of {:?}; for pictures use --psnr, and for sound \
             and arrays --snr",
            fetch.name
        ));
    }
}
