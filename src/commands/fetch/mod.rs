mod outputs;
mod summary;
mod task_folder;
mod warnings;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use clap::{ArgGroup, Args, ValueEnum};
use indicatif::ProgressBar;
use lwpir_client::{Client, Decoys, Destination, Download, Event, Fetch, Goal, State, Written};
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_schemes::internal::names::{composed, is_folder, is_within};
use lwpir_schemes::{Guarantee, Target};
use outputs::Outputs;
use summary::Summary;
use task_folder::TaskFolder;

use super::Global;
use super::fetch_limits::FetchLimits;
use super::remote::Remote;
use crate::failure::{self, Usage};
use crate::values::{self, GuaranteeName};
use crate::{files, output};

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("fidelity"))]
pub struct Arguments {
    #[command(flatten)]
    remote: Remote,
    /// The files, as `list` names them; a name that ends in / is a folder, with all below it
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
    /// Whether leakage and distortion hold for each fetch, or only on average [default: each]
    #[arg(long)]
    guarantee: Option<GuaranteeName>,
    /// What hides the file [default: the server's groups if it has any, unless --prior or
    /// --guarantee average is given]
    #[arg(long)]
    decoys: Option<DecoysName>,
    /// A table of how popular each file is: a name and a count or share on each row; or an
    /// access log. Repeat it to add up several, and give - for stdin
    #[arg(long, value_name = "FILE")]
    prior: Vec<PathBuf>,
    /// Get all that each file needs in the same query, and write everything below the folder --output
    #[arg(long, conflicts_with = "as_planned")]
    with_needs: bool,
    /// A file, a folder, or - for stdout [default: the current folder]
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Replace an existing file
    #[arg(long)]
    force: bool,
    /// Show the cost, and send no query
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    limits: FetchLimits,
    /// Go ahead though the catalog has lost saved decoys, and so leak more than --leakage
    #[arg(long)]
    accept_lost_decoys: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum DecoysName {
    /// The fixed set that the server publishes; safe from any machine
    Group,
    /// Files that the client draws at random; safe only with its saved state
    Drawn,
}

impl From<DecoysName> for Decoys {
    fn from(name: DecoysName) -> Self {
        match name {
            DecoysName::Group => Self::Group,
            DecoysName::Drawn => Self::Drawn,
        }
    }
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let mut fetches = arguments.fetches()?;
    let outputs = Outputs {
        output: arguments.output.as_deref().unwrap_or(Path::new("")),
        force: arguments.force,
    };
    // A fault that came after the query would cost it, and the server would see it sent again.
    let destinations = match arguments.dry_run {
        true => Ok(Vec::new()),
        false => outputs.before_the_query(&mut fetches, global.json),
    };
    let destinations = destinations.map_err(|error| failure::with_suggestions(error, None))?;
    let client = arguments.remote.client(&global, arguments.limits.settings())?;
    if !arguments.prior.is_empty() {
        let prior = Arc::new(files::read_prior(&arguments.prior, &client.catalog().await?.files)?);
        fetches.iter_mut().for_each(|fetch| fetch.prior = Some(Arc::clone(&prior)));
    }
    files::allow_many_open();
    let result = match arguments.dry_run {
        true => dry_run(&client, &fetches, &global).await,
        false => fetch(&client, &fetches, destinations, &outputs, &global).await,
    };
    result.map_err(|error| failure::with_suggestions(error, client.last_catalog().as_deref()))
}

impl Arguments {
    /// One for each name, but for those that come twice or lie in a folder that is named too.
    fn fetches(&self) -> Result<Vec<Fetch>> {
        let goal = self.goal()?;
        let folders: Vec<_> =
            self.names.iter().filter(|name| is_folder(name)).map(|name| composed(name)).collect();
        let mut seen = HashSet::new();
        let mut fetches = Vec::new();
        for name in &self.names {
            let plain = composed(name);
            let is_in_a_named_folder =
                folders.iter().any(|folder| *folder != plain && is_within(&plain, folder));
            if !is_in_a_named_folder && seen.insert(name) {
                let mut fetch = Fetch::new(name, goal);
                fetch.danger_accept_lost_decoys = self.accept_lost_decoys;
                fetch.decoys = self.decoys.map(Into::into);
                fetch.with_needs = self.with_needs;
                fetches.push(fetch);
            }
        }
        Ok(fetches)
    }

    fn goal(&self) -> Result<Goal> {
        if self.decoys == Some(DecoysName::Group)
            && (self.as_planned || self.guarantee == Some(GuaranteeName::Average))
        {
            return Err(Usage("--decoys group goes with --guarantee each alone".to_owned()).into());
        }
        if self.with_needs
            && (self.decoys == Some(DecoysName::Drawn)
                || self.guarantee == Some(GuaranteeName::Average))
        {
            let cause = "--with-needs asks for groups, so it goes with neither --decoys drawn nor \
                         --guarantee average";
            return Err(Usage(cause.to_owned()).into());
        }
        let Some(leakage) = self.leakage.filter(|_| !self.as_planned) else {
            return Ok(Goal::AsPlanned(self.leakage));
        };
        let media = self.psnr.map(|db| (Kind::Image, db)).or(self.snr.map(|db| (Kind::Signal, db)));
        let needs_each = media.is_some() || !self.prior.is_empty();
        let guarantee = values::guarantee(self.guarantee, needs_each, Guarantee::Each)?;
        Ok(match media {
            Some((kind, level)) => Goal::Media { kind, level, leakage },
            None => Goal::Bits(Target::new(self.distortion.unwrap_or(0.0), leakage, guarantee)),
        })
    }
}

async fn dry_run(client: &Client, fetches: &[Fetch], global: &Global) -> Result<()> {
    let quotes = client.quote(fetches).await?;
    let mut summaries = Vec::new();
    warnings::of_several_names(fetches, client.last_catalog().as_deref());
    for (fetch, quote) in fetches.iter().zip(quotes) {
        warnings::before_the_query(fetch.goal, &quote).into_iter().for_each(output::note);
        warnings::after_the_query(fetch, &quote);
        summaries.push(Summary::of_dry_run(fetch, quote));
    }
    Ok(summary::print(&summaries, is_list(fetches), global.json)?)
}

async fn fetch(
    client: &Client,
    fetches: &[Fetch],
    destinations: Vec<Option<Destination>>,
    outputs: &Outputs<'_>,
    global: &Global,
) -> Result<()> {
    // Nothing is decoded or said of a wanted file until the last connection has closed.
    let downloads = download(client, fetches).await?;
    let quotes = || downloads.iter().map(Download::quote);
    warnings::of_several_names(fetches, client.last_catalog().as_deref());
    fetches.iter().zip(quotes()).for_each(|(fetch, quote)| warnings::after_the_query(fetch, quote));
    if let Some(catalog) = client.last_catalog() {
        let state = State::on_disk(global.state()?);
        warnings::of_shared_folders(fetches.iter().zip(quotes()), &catalog, &state);
    }

    // One failure does not stop the others. What is left unsaved is resumed by the next run, and
    // the server could see from that which name had failed.
    let mut summaries = Vec::new();
    let mut failures = Vec::new();
    let mut task_folder = TaskFolder::new(outputs.output, outputs.force);
    for ((fetch, download), destination) in fetches.iter().zip(downloads).zip(destinations) {
        let saved = match fetch.with_needs {
            true => save_task(download, &mut task_folder, &mut summaries).await,
            false => save(fetch, download, destination, outputs, &mut summaries).await,
        };
        failures.extend(saved.err());
    }
    failures.extend(task_folder.finish().err());
    if !summaries.is_empty() {
        summary::print(&summaries, is_list(fetches), global.json)?;
    }
    let last = failures.pop();
    for error in failures {
        output::note(format_args!("error: {}", output::Name(&format!("{error:#}"))));
    }
    last.map_or(Ok(()), Err)
}

fn is_list(fetches: &[Fetch]) -> bool {
    fetches.len() > 1 || is_folder(&fetches[0].name)
}

async fn download(client: &Client, fetches: &[Fetch]) -> Result<Vec<Download>> {
    let reporter = Reporter {
        goal: fetches[0].goal,
        bar: output::byte_progress("fetching", 0),
        said: Mutex::default(),
        is_reconnecting: AtomicBool::new(false),
    };
    Ok(client.download_all(fetches, &|event| reporter.report(event)).await?)
}

/// Shows how the downloads go. It knows no names, since it runs while a connection is open.
struct Reporter {
    goal: Goal,
    bar: ProgressBar,
    said: Mutex<HashSet<String>>,
    is_reconnecting: AtomicBool,
}

impl Reporter {
    fn report(&self, event: Event<'_>) {
        match event {
            Event::Sending(quote) => {
                self.bar.set_message("fetching");
                self.bar.set_length(quote.expected_bytes);
                // A query is sent again after a cut, and the server may change its scheme in between.
                let mut notes = warnings::before_the_query(self.goal, quote);
                notes.retain(|note| {
                    self.said.lock().is_ok_and(|mut said| said.insert(note.clone()))
                });
                self.bar.suspend(|| notes.into_iter().for_each(output::note));
            }
            Event::Received(bytes) => {
                self.bar.set_position(bytes);
                // After a wait for a busy host, the bytes go on with no new query.
                if self.is_reconnecting.swap(false, Ordering::Relaxed) {
                    self.bar.set_message("fetching");
                }
            }
            Event::Retrying(_) => {
                self.is_reconnecting.store(true, Ordering::Relaxed);
                self.bar.set_message("reconnecting");
            }
            _ => {}
        }
    }
}

/// Writes the file of `download`, or every file of its folder, and adds their summaries.
async fn save(
    fetch: &Fetch,
    download: Download,
    destination: Option<Destination>,
    outputs: &Outputs<'_>,
    summaries: &mut Vec<Summary>,
) -> Result<()> {
    let files = download.into_files()?;
    let destinations = match destination {
        Some(destination) => vec![destination],
        None => outputs.of_folder(fetch, files.iter().map(Download::name))?,
    };
    for (download, destination) in files.into_iter().zip(destinations) {
        let (summary, written) = Summary::of_saving(download, &destination).await?;
        warn_of_format(&written);
        summaries.push(summary);
    }
    Ok(())
}

/// Writes the file of `download`, or every file of its folder, and all that they need. Only the
/// wanted files get summaries.
async fn save_task(
    download: Download,
    folder: &mut TaskFolder<'_>,
    summaries: &mut Vec<Summary>,
) -> Result<()> {
    let needs = Arc::<[String]>::from(download.needs()?);
    let files = download.into_files()?;
    let wanted_count = files.len() - needs.len();
    for (number, file) in files.into_iter().enumerate() {
        let summary = Summary::of_download(&file);
        let placed = folder.save(file).await?;
        if number < wanted_count {
            summaries.push(summary.of_task(placed, Arc::clone(&needs)));
        }
    }
    Ok(())
}

/// Warns if the file's extension does not name the format that it has.
fn warn_of_format(written: &Written) {
    let Some(asked) = written.destination.extension() else { return };
    let chosen = written.format.filter(|_| !written.suits(&asked));
    if let Some(format) = chosen.or(written.conflicting_format) {
        let path = written.destination.to_string();
        output::warn(format_args!("{} is a {format} file, and not {asked}", output::Name(&path)));
    }
}
