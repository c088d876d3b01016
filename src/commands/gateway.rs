use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::num::NonZero;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use lwpir_client::{Catalog, Goal};
use lwpir_codecs::media::{Decibels, Kind};
use lwpir_gateway::{Config, Error, Gateway, Scripts};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

use super::Global;
use super::fetch_limits::FetchLimits;
use super::remote::Remote;
use crate::failure::Usage;
use crate::{files, output, values};

const USUAL_PORT: u16 = 5978;
const USUAL_OPENER: &str = if cfg!(target_os = "macos") { "open" } else { "xdg-open" };

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    remote: Remote,
    /// The chance you accept that the server guesses a page or package; 1/8 hides it among eight
    #[arg(long, value_name = "L", value_parser = values::probability)]
    leakage: f64,
    /// A loopback address; port 0 picks a free port [default: 127.0.0.1:5978, or a free port if
    /// that is taken]
    #[arg(long, value_name = "HOST:PORT", value_parser = values::socket)]
    listen: Option<SocketAddr>,
    /// Fetch pictures at this PSNR or better
    #[arg(long, value_name = "DB", value_parser = values::decibels)]
    psnr: Option<Decibels>,
    /// Let a browser run the collection's scripts, which can give away all that you read
    #[arg(long)]
    scripts: bool,
    /// The time between two checks of the catalog [default: 300]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    refresh: Option<Duration>,
    /// Open the collection in a browser: the one that BROWSER names, or else the system's
    #[arg(long)]
    open: bool,
    /// What to log on stderr: off, error, warn, or info, which names each file that you fetch
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "LWPIR_LOG")]
    log: LevelFilter,
    #[command(flatten)]
    limits: FetchLimits,
}

impl Arguments {
    /// Opens the gateway without running it, and gives the JSON that announces it.
    pub async fn bind(self, global: &Global) -> Result<(Gateway, String)> {
        output::start_log(self.log);
        files::allow_many_open();
        let client = self.remote.client(global, self.limits.settings())?;
        let config = self.config();
        let goal = config.goal;
        let gateway = Gateway::bind(client.clone(), config).await.map_err(as_failure)?;
        let catalog = client.last_catalog();
        if let Some(catalog) = &catalog {
            // This would refuse every request, so it is better said now.
            goal.scheme(catalog)?;
            warn_of_what_is_lacking(catalog);
        }
        if self.scripts {
            output::warn("with --scripts, a page can tell its publisher everything that you read");
        }
        if self.open {
            open_in_browser(&gateway.url());
        }
        let files = catalog.map(|catalog| catalog.files.len());
        let ready = json!({"url": gateway.url(), "files": files}).to_string();
        Ok((gateway, ready))
    }

    fn config(&self) -> Config {
        let mut config = Config::new(match self.psnr {
            Some(level) => Goal::Media { kind: Kind::Image, level, leakage: self.leakage },
            None => Goal::exact(self.leakage),
        });
        let settings = self.limits.settings();
        let address = self.remote.address();
        config.listen = self.listen.unwrap_or_else(usual_address);
        config.scripts = if self.scripts { Scripts::Allowed } else { Scripts::Blocked };
        config.refresh = self.refresh.unwrap_or(config.refresh);
        config.max_total = settings.max_total;
        config.parallel_queries =
            NonZero::new(settings.parallel_queries).unwrap_or(NonZero::<u8>::MIN);
        config.title = format!("{}{}", address.short_authority(), address.path());
        config
    }
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let (gateway, ready) = tokio::select! {
        bound = arguments.bind(&global) => bound?,
        _ = terminate.recv() => return Ok(()),
    };
    let url = gateway.url();
    match global.json {
        true => output::line(ready)?,
        false => output::line(format_args!(
            "The collection is at\n\n    {url}\n\n\
             Its files are listed at {url}.lwpir/, and what has been sent at {url}.lwpir/sent."
        ))?,
    }
    gateway.run(async { terminate.recv().await.unwrap_or(()) }).await;
    Ok(())
}

/// Gives each error the kind, the advice and the exit status that it has in other commands.
fn as_failure(error: Error) -> anyhow::Error {
    match error {
        Error::NotLoopback(_) => Usage(format!("cannot use --listen: {error}")).into(),
        Error::Server(error) => error.into(),
        Error::Listen { ref cause, .. } => {
            std::io::Error::new(cause.kind(), error.to_string()).into()
        }
        _ => error.into(),
    }
}

fn warn_of_what_is_lacking(catalog: &Catalog) {
    if !catalog.has_groups() {
        output::warn(
            "the server has no groups, so your files stay hidden only while you keep --state",
        );
    }
    if !catalog.has_needs() {
        output::warn(
            "the server publishes no needs. Each file takes a query of its own, and a browser gets \
             pages without their pictures and styles",
        );
    }
}

/// A fixed port keeps bookmarks and pip's settings working across restarts.
fn usual_address() -> SocketAddr {
    let is_free = TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_PORT)).is_ok();
    if !is_free {
        output::warn(format_args!("port {USUAL_PORT} is taken, so this gateway gets another"));
    }
    (Ipv4Addr::LOCALHOST, if is_free { USUAL_PORT } else { 0 }).into()
}

/// The gateway is of use without a browser, so a failure here is only a warning.
fn open_in_browser(url: &str) {
    let named = std::env::var_os("BROWSER").filter(|name| !name.is_empty());
    let opener = named.unwrap_or_else(|| OsString::from(USUAL_OPENER));
    // What it prints must not become part of the JSON.
    match Command::new(&opener).arg(url).stdin(Stdio::null()).stdout(Stdio::null()).spawn() {
        Ok(mut browser) => _ = std::thread::spawn(move || browser.wait()),
        Err(cause) => output::warn(format_args!("cannot run {opener:?} to open {url}: {cause}")),
    }
}
