//! One module for each command.

mod curve;
mod curve_output;
mod demo;
mod fetch;
mod fetch_limits;
mod gateway;
mod group;
mod help;
mod inspect;
mod list;
mod lookup;
mod manual;
mod measure;
mod media_curve;
mod plan;
mod planning;
mod prepare;
mod publish;
mod publish_records;
mod remote;
mod saved;
mod search;
mod serve;

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, Parser, Subcommand};
use etcetera::BaseStrategy;
use lwpir_gateway::Gateway;
use lwpir_server::Server;

/// Fetch a file from a server without the server learning which.
///
/// A query hides the wanted file among decoys. You choose the leakage, which is the chance that the
/// server guesses right, and may accept some distortion to download less. Start with `lwpir demo`.
#[derive(Debug, Parser)]
#[command(version, max_term_width = 100, mut_subcommands = help::complete)]
pub struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

/// The flags of every command.
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Everywhere")]
pub struct Global {
    /// Print JSON in place of text
    #[arg(long, global = true)]
    json: bool,
    /// Where to keep the server's key and cache, and the client's decoys and catalogs [default: the
    /// platform's data directory]
    #[arg(long, global = true, value_name = "DIR", env = "LWPIR_STATE")]
    #[arg(value_parser = crate::values::state_folder())]
    state: Option<PathBuf>,
}

impl Global {
    fn state(&self) -> Result<PathBuf> {
        if let Some(state) = &self.state {
            return Ok(state.clone());
        }
        let platform = etcetera::base_strategy::choose_native_strategy();
        Ok(platform.context("there is no home directory; pass --state")?.data_dir().join("lwpir"))
    }
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Plan, serve, fetch and measure in one process, in seconds
    Demo(demo::Arguments),
    /// Serve a folder or an S3 bucket
    Serve(serve::Arguments),
    /// Plan the groups of a collection: fixed sets of files that hide one another
    Group(group::Arguments),
    /// Write a folder or a bucket as a static site, for any web server or CDN to host
    Publish(publish::Arguments),
    /// Write a table of records as a static site, on which clients look keys up
    PublishRecords(publish_records::Arguments),
    /// Show a server's files
    List(list::Arguments),
    /// Fetch files without the server learning which
    Fetch(fetch::Arguments),
    /// Let a browser, pip or curl use a collection, through a local web server
    Gateway(gateway::Arguments),
    /// Look records up by key without the host learning which
    Lookup(lookup::Arguments),
    /// Show the decoys or the group that hide each file you have fetched
    Saved(saved::ShowArguments),
    /// Forget how files were hidden; their next fetch starts afresh
    Forget(saved::ForgetArguments),
    /// Encode answers ahead of time, so that a first fetch need not wait
    Prepare(prepare::Arguments),
    /// Find the scheme that downloads least at a distortion and a leakage
    Plan(plan::Arguments),
    /// Tabulate or plot the rate against the distortion
    Curve(curve::Arguments),
    /// Look for a good codec on short blocks
    Search(search::Arguments),
    /// Describe a scheme, codec or groups file
    Inspect(inspect::Arguments),
    /// Run real fetches, and measure rate, distortion and leakage beside the plan
    Measure(measure::Arguments),
    /// Print a script that completes commands in a shell
    Completions(manual::CompletionArguments),
    /// Print the man page
    Man(manual::ManArguments),
}

impl Cli {
    /// Opens the server of a `serve` command without running it, and gives its JSON too.
    pub async fn bind(self) -> Result<(Server, String)> {
        let Command::Serve(arguments) = self.command else { bail!("this is no `serve` command") };
        let server = Server::bind(arguments.config(&self.global)?).await?;
        let ready = serve::ready_json(&server).to_string();
        Ok((server, ready))
    }

    /// As [`Self::bind`], for a `gateway` command.
    pub async fn bind_gateway(self) -> Result<(Gateway, String)> {
        let Command::Gateway(arguments) = self.command else {
            bail!("this is no `gateway` command")
        };
        arguments.bind(&self.global).await
    }

    pub async fn run(self) -> Result<()> {
        let global = self.global;
        global.state.iter().for_each(|state| crate::values::warn_of_tilde(state));
        match self.command {
            Command::Demo(arguments) => demo::run(arguments, global).await,
            Command::Measure(arguments) => measure::run(arguments, global).await,
            Command::Serve(arguments) => serve::run(arguments, global).await,
            Command::List(arguments) => list::run(arguments, global).await,
            Command::Fetch(arguments) => fetch::run(arguments, global).await,
            Command::Gateway(arguments) => gateway::run(arguments, global).await,
            Command::Lookup(arguments) => lookup::run(arguments, global).await,
            Command::Group(arguments) => blocking(group::run, arguments, global).await,
            Command::Publish(arguments) => blocking(publish::run, arguments, global).await,
            Command::PublishRecords(arguments) => {
                blocking(publish_records::run, arguments, global).await
            }
            Command::Saved(arguments) => blocking(saved::show, arguments, global).await,
            Command::Forget(arguments) => blocking(saved::forget, arguments, global).await,
            Command::Prepare(arguments) => blocking(prepare::run, arguments, global).await,
            Command::Plan(arguments) => blocking(plan::run, arguments, global).await,
            Command::Curve(arguments) => blocking(curve::run, arguments, global).await,
            Command::Search(arguments) => blocking(search::run, arguments, global).await,
            Command::Inspect(arguments) => blocking(inspect::run, arguments, global).await,
            Command::Completions(arguments) => manual::completions(&arguments),
            Command::Man(arguments) => manual::man(&arguments),
        }
    }
}

/// Runs a command on a thread of its own, so that Ctrl-C is still heard.
async fn blocking<A: Send + 'static>(
    command: fn(A, Global) -> Result<()>,
    arguments: A,
    global: Global,
) -> Result<()> {
    tokio::task::spawn_blocking(move || command(arguments, global)).await?
}
