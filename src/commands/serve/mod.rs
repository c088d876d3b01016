mod limits;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use limits::LimitArguments;
use lwpir_server::{Config, Measure, Server};
use serde_json::{Value, json};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

use super::Global;
use super::group::GroupingArguments;
use crate::failure::Usage;
use crate::files;
use crate::output::{self, Leakage, Name};
use crate::values::{self, MeasureName};

const USUAL_PORT: u16 = 5977;
/// The number of files that the printed example hides among.
const EXAMPLE_FILES: u32 = 4;
const EXAMPLE_FILES_WITH_GROUPS: u32 = 8;
/// Groups are worth a word if drawn decoys cost this many times more.
const SAVING_WORTH_A_HINT: f64 = 1.5;

/// What `serve`, `prepare` and `publish` must agree on.
#[derive(Debug, Args)]
pub struct CollectionArguments {
    /// A folder, or s3://bucket/prefix
    #[arg(value_name = "DIR|URL", env = "LWPIR_COLLECTION")]
    collection: PathBuf,
    /// `bits` treats pictures and sound as plain bytes, and offers no --psnr or --snr [default: tell
    /// each file's kind from its first bytes]
    #[arg(long, env = "LWPIR_MEASURE")]
    measure: Option<MeasureName>,
    /// The budget of the answer cache [default: 4GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size, env = "LWPIR_CACHE_SIZE")]
    cache_size: Option<u64>,
    /// Threads that encode [default: one for each core]
    #[arg(long, value_name = "N", env = "LWPIR_ENCODERS")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    encoders: Option<u16>,
    /// What to log on stderr: off, error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "LWPIR_LOG")]
    log: LevelFilter,
    /// Publish groups: fixed sets that keep a fetch private from any machine, and hold files of like size
    #[arg(long, env = "LWPIR_GROUPS", value_parser = clap::builder::BoolishValueParser::new())]
    #[arg(help_heading = "Groups")]
    pub groups: bool,
    /// The groups file, as a path or s3://bucket/key; it implies --groups [default: one for this
    /// collection in --state]
    #[arg(long, value_name = "FILE", env = "LWPIR_GROUPS_FILE", help_heading = "Groups")]
    groups_file: Option<PathBuf>,
    /// Hash files at each reload and before each answer, so that a group's version follows its content
    #[arg(long, env = "LWPIR_HASH_CONTENTS", value_parser = clap::builder::BoolishValueParser::new())]
    #[arg(help_heading = "Groups")]
    hash_contents: bool,
    #[command(flatten, next_help_heading = "Groups")]
    grouping: GroupingArguments,
}

impl CollectionArguments {
    /// Also starts the log.
    pub fn config(&self, global: &Global) -> Result<Config> {
        output::start_log(self.log);
        let mut config = Config::new(&self.collection, global.state()?);
        config.measure = self.measure.map(Into::into);
        if self.groups || self.groups_file.is_some() {
            let grouping = config.groups.insert(self.grouping.grouping()?);
            grouping.file = self.groups_file.clone();
            grouping.hash_contents = self.hash_contents;
        } else {
            let cause = "--group-size, --prior, --bundle and --hash-contents need --groups";
            ensure!(self.grouping.is_empty() && !self.hash_contents, Usage(cause.to_owned()));
            let cause = "--needs, --page-needs and --parts go with --groups";
            ensure!(!self.grouping.is_about_needs(), Usage(cause.to_owned()));
        }
        let limits = &mut config.limits;
        limits.cache_bytes = self.cache_size.unwrap_or(limits.cache_bytes);
        limits.encoders = self.encoders.map_or(limits.encoders, Into::into);
        Ok(config)
    }
}

#[derive(Debug, Args)]
pub struct Arguments {
    /// A scheme from `plan`, for `fetch --as-planned`; its codecs replace the usual ones
    #[arg(long, value_name = "FILE", env = "LWPIR_SCHEME")]
    scheme: Option<PathBuf>,
    /// The UDP address; port 0 picks a free port, and `[::]` is every interface [default:
    /// 127.0.0.1:5977, or a free port if that is taken]
    #[arg(long, value_name = "HOST:PORT", value_parser = values::socket, env = "LWPIR_LISTEN")]
    listen: Option<SocketAddr>,
    /// Append each query's files to this file: all that the server learns
    #[arg(long, value_name = "FILE", env = "LWPIR_QUERY_LOG")]
    query_log: Option<PathBuf>,
    /// Serve Prometheus /metrics and /health over HTTP here
    #[arg(long, value_name = "HOST:PORT", value_parser = values::socket, env = "LWPIR_METRICS")]
    metrics: Option<SocketAddr>,
    /// A PEM certificate chain from a CA
    #[arg(long, value_name = "FILE", requires = "key", env = "LWPIR_CERT")]
    cert: Option<PathBuf>,
    /// A PEM private key [default: one that the server makes, and keeps in --state]
    #[arg(long, value_name = "FILE", env = "LWPIR_KEY")]
    key: Option<PathBuf>,
    #[command(flatten)]
    collection: CollectionArguments,
    #[command(flatten)]
    limits: LimitArguments,
}

impl Arguments {
    pub fn config(self, global: &Global) -> Result<Config> {
        let mut config = self.collection.config(global)?;
        config.scheme = self.scheme.as_deref().map(files::read_scheme).transpose()?;
        config.listen = self.listen.unwrap_or_else(usual_address);
        config.query_log = self.query_log;
        config.metrics = self.metrics;
        config.certificates = self.cert;
        config.key = self.key;
        self.limits.apply(&mut config.limits);
        files::allow_many_open();
        Ok(config)
    }
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let config = arguments.config(&global)?;
    // A SIGHUP that comes during the first scan waits for it, and does not kill.
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let server = tokio::select! {
        server = Server::bind(config.clone()) => server?,
        _ = terminate.recv() => return Ok(()),
    };
    announce(&server, &config, global.json)?;
    let reloader = server.reloader();
    tokio::spawn(async move {
        while hangup.recv().await.is_some() {
            // The server logs a failure, and goes on with the catalog that it has.
            let _ = reloader.reload().await;
        }
    });
    server.run(async { terminate.recv().await.unwrap_or(()) }).await;
    Ok(())
}

/// A fixed port keeps the address the same across restarts.
fn usual_address() -> SocketAddr {
    let is_free = UdpSocket::bind((Ipv4Addr::LOCALHOST, USUAL_PORT)).is_ok();
    if !is_free {
        output::warn(format_args!("port {USUAL_PORT} is taken, so this server gets another"));
    }
    (Ipv4Addr::LOCALHOST, if is_free { USUAL_PORT } else { 0 }).into()
}

pub fn ready_json(server: &Server) -> Value {
    json!({
        "address": server.address().to_string(),
        "files": server.files(),
        "groups": server.groups(),
        "measure": server.measure().to_string(),
        "metrics": server.metrics_address(),
    })
}

fn announce(server: &Server, config: &Config, json: bool) -> Result<()> {
    let address = server.address().to_string();
    let files = server.files();
    let measure = server.measure();
    if server.groups().is_none()
        && let Some((drawn, grouped)) = lwpir_server::internal::drawn_and_grouped_cost(server)
        && drawn > SAVING_WORTH_A_HINT * grouped
    {
        tracing::info!(
            "with --groups, the median fetch would cost {grouped:.0} times its file, not {drawn:.0} times"
        );
    }
    if json {
        tracing::info!(files, %measure, "serving");
        return Ok(output::json(&ready_json(server))?);
    }
    let groups =
        server.groups().map_or(String::new(), |count| format!(" in {}", output::groups(count)));
    let mut text = format!(
        "Serving {files} files{groups} from {}, with the {measure} measure, at\n\n    {address}\n\n",
        config.collection
    );
    if config.listen.ip().is_unspecified() {
        text += "From another machine, put this machine's name after the @.\n";
    }
    if let Some(metrics) = server.metrics_address() {
        text += &format!("Metrics are at http://{metrics}/metrics.\n");
    }
    let name = server.first_name().unwrap_or_default();
    let among = if server.groups().is_some() { EXAMPLE_FILES_WITH_GROUPS } else { EXAMPLE_FILES };
    let leakage = Leakage(1.0 / f64::from(files.min(among)));
    let flags = match measure {
        Measure::Image => format!("--leakage {leakage} --psnr 35"),
        Measure::Signal => format!("--leakage {leakage} --snr 20"),
        _ => format!("--leakage {leakage}"),
    };
    let quoted = |word: &str| Name(&shlex::try_quote(word).unwrap_or_default()).to_string();
    let address = if address.contains('[') { quoted(&address) } else { address };
    let rest = match name.starts_with('-') {
        true => format!("{flags} -- {}", quoted(&name)),
        false => format!("{} {flags}", quoted(&name)),
    };
    Ok(output::line(format_args!("{text}Fetch a file with\n\n    lwpir fetch {address} {rest}"))?)
}
