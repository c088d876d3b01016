use anyhow::Result;
use clap::{Arg, Args, value_parser};
use lwpir_client::{Found, Lookup, RecordClient, Settings, State};
use lwpir_protocol::internal::site::records::{MAX_DEPTH, check_key};
use lwpir_schemes::internal::leakage_is_within;
use serde_json::json;

use super::Global;
use super::remote::Remote;
use crate::failure::Usage;
use crate::output::{self, Bytes, Leakage, Name};
use crate::values;

#[derive(Debug, Args)]
#[command(mut_args(suit_a_lookup))]
pub struct Arguments {
    #[command(flatten)]
    remote: Remote,
    /// The keys to look up. Put -- before one that starts with a hyphen
    #[arg(value_name = "KEY", required = true)]
    keys: Vec<String>,
    /// The chance that the host guesses a key, such as 1/8
    #[arg(long, value_name = "L", value_parser = values::probability)]
    leakage: f64,
    /// Show at most so many bits of a key's hash, whatever the site says [default: 20]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..=i64::from(MAX_DEPTH)))]
    max_bits: Option<u8>,
    /// Ask even for the keys that every client downloads, so that --max-bits holds against a lying
    /// publisher
    #[arg(long)]
    no_head: bool,
    /// Refuse to download more for one key [default: 64MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_download: Option<u64>,
}

/// The flags of the connection are shared with `fetch`, which also knows daemons and catalogs.
fn suit_a_lookup(argument: Arg) -> Arg {
    match argument.get_id().as_str() {
        "server" => argument.help("The site: lwpir+https://FINGERPRINT@HOST/PATH"),
        "max_catalog" => argument.hide(true),
        _ => argument,
    }
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let Arguments { remote, keys, leakage, max_bits, no_head, max_download } = arguments;
    for key in &keys {
        check_key(key).map_err(|cause| Usage(cause.to_string()))?;
    }
    let mut lookup = Lookup::new(leakage);
    lookup.max_bits = max_bits.unwrap_or(lookup.max_bits);
    lookup.use_head = !no_head;
    lookup.max_download = max_download.unwrap_or(lookup.max_download);
    let settings = remote.settings(Settings::default())?;
    let client = RecordClient::new(remote.address(), State::on_disk(global.state()?), settings)?;
    let results = client.lookup_all(&keys, &lookup).await?;

    let worst = results.iter().filter_map(|found| found.leakage).reduce(f64::max);
    if let Some(worst) = worst.filter(|&worst| !leakage_is_within(worst, leakage)) {
        output::warn(format_args!(
            "the leakage was {}, above the {} asked for: the site or its head has too few keys \
             that are as popular",
            Leakage(worst),
            Leakage(leakage)
        ));
    }
    if global.json {
        let objects = Vec::from_iter(results.iter().map(to_json)).join(",");
        return Ok(output::line(if keys.len() == 1 { objects } else { format!("[{objects}]") })?);
    }
    for found in &results {
        output::line(describe(found))?;
        for record in &found.records {
            output::line(format_args!("  {}", Name(&on_one_line(record))))?;
        }
    }
    Ok(())
}

/// The records go in as they are. To parse them would round long numbers, and could fail for one
/// key alone.
fn to_json(found: &Found) -> String {
    let Found { key, records, leakage, bits, wire_bytes, .. } = found;
    format!(
        r#"{{"key":{},"records":[{}],"leakage":{},"bits":{bits},"wire_bytes":{wire_bytes}}}"#,
        json!(key),
        on_one_line(&records.join(",")),
        json!(leakage),
    )
}

/// JSON can have these only between its values.
fn on_one_line(json: &str) -> String {
    json.replace(['\n', '\r', '\t'], " ")
}

fn describe(found: &Found) -> String {
    let records = match found.records.len() {
        0 => "absent".to_owned(),
        1 => "1 record".to_owned(),
        count => format!("{count} records"),
    };
    let leakage = found.leakage.map(|leakage| format!("leakage {}, ", Leakage(leakage)));
    format!(
        "{}: {records} ({}{} bits shown, {} received)",
        Name(&found.key),
        leakage.unwrap_or_default(),
        found.bits,
        Bytes(found.wire_bytes)
    )
}
