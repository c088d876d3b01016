use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use lwpir_server::{Published, Publishing};
use serde_json::json;

use super::Global;
use super::prepare::Levels;
use super::serve::CollectionArguments;
use crate::output::{self, Bytes};
use crate::{files, values};

#[derive(Debug, Args)]
#[command(mut_arg("groups", |groups| groups.hide(true)))]
pub struct Arguments {
    #[command(flatten)]
    collection: CollectionArguments,
    /// Where the site goes: a folder, or s3://bucket/prefix
    #[arg(value_name = "SITE|URL", help_heading = None)]
    site: PathBuf,
    /// The PEM private key that signs the site [default: the one that `serve` keeps in --state]
    #[arg(long, value_name = "FILE", env = "LWPIR_KEY", help_heading = None)]
    key: Option<PathBuf>,
    /// How long files stay once the site no longer needs them, such as 0, 90s, 30m, 12h or 7d
    /// [default: 1d]
    #[arg(long, value_name = "TIME", value_parser = values::period, env = "LWPIR_GRACE")]
    #[arg(help_heading = None)]
    grace: Option<Duration>,
    #[command(flatten, next_help_heading = "Levels, beside exact copies")]
    levels: Levels,
}

pub fn run(mut arguments: Arguments, global: Global) -> Result<()> {
    arguments.collection.groups = true;
    let mut config = arguments.collection.config(&global)?;
    config.key = arguments.key;
    let mut publishing = Publishing::new(&arguments.site);
    publishing.levels = arguments.levels.codecs();
    publishing.grace = arguments.grace.unwrap_or(publishing.grace);
    files::allow_many_open();

    let bar = output::byte_progress("publishing", 0);
    let published = lwpir_server::publish(&config, &publishing, &|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })?;
    drop(bar);

    let Published { fingerprint, files, groups, written_bytes, site_bytes, removed_files, .. } =
        published;
    if global.json {
        return Ok(output::json(&json!({
            "fingerprint": fingerprint.to_string(),
            "files": files,
            "groups": groups,
            "written_bytes": written_bytes,
            "site_bytes": site_bytes,
            "catalog_bytes": published.catalog_bytes,
            "encoded_answers": published.encoded_answers,
            "removed_files": removed_files,
            "serial": published.serial,
        }))?);
    }
    let change = describe_change(written_bytes, removed_files);
    Ok(output::line(format_args!(
        "{} has {files} files in {}, and takes {}. {change}\n\n\
         Once a web server has it at https://HOST/PATH, list it with\n\n    \
         lwpir list lwpir+https://{fingerprint}@HOST/PATH",
        publishing.site,
        output::groups(groups),
        Bytes(site_bytes),
    ))?)
}

pub(super) fn describe_change(written_bytes: u64, removed_files: u64) -> String {
    let mut change = match written_bytes {
        0 => "Nothing has changed.".to_owned(),
        bytes => format!("This run wrote {}.", Bytes(bytes)),
    };
    if removed_files > 0 {
        change += &format!(" {removed_files} old files were removed.");
    }
    change
}
