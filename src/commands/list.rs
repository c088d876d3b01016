use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use lwpir_client::Settings;
use lwpir_schemes::internal::names::Names;
use serde::Serialize;

use super::Global;
use super::remote::Remote;
use crate::failure;
use crate::output::{self, Bytes, Name};

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    remote: Remote,
    /// Show only the files below this folder; the server does not learn which
    folder: Option<String>,
}

#[derive(Serialize)]
struct Entry<'a> {
    name: &'a str,
    bytes: u64,
}

pub async fn run(arguments: Arguments, global: Global) -> Result<()> {
    let catalog = arguments.remote.client(&global, Settings::default())?.catalog().await?;
    let shown = match &arguments.folder {
        None => (0..catalog.files.len()).collect(),
        Some(folder) => {
            let names = Names::new(Arc::clone(&catalog));
            let below = names.wanted(&format!("{}/", folder.trim_end_matches('/')));
            let found = below.or_else(|_| names.wanted(folder)).map_err(lwpir_client::Error::Draw);
            found.map_err(|error| failure::with_suggestions(error.into(), Some(&catalog)))?
        }
    };
    let entries = shown
        .iter()
        .map(|&file| Entry { name: catalog.files.name(file), bytes: catalog.files.size(file) });
    if global.json {
        return Ok(output::json(&Vec::from_iter(entries))?);
    }
    let mut stdout = BufWriter::new(io::stdout().lock());
    for Entry { name, bytes } in entries {
        writeln!(stdout, "{:>10}  {}", Bytes(bytes), Name(name))?;
    }
    Ok(stdout.flush()?)
}
