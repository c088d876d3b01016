use anyhow::Result;
use clap::Args;
use lwpir_codecs::media::Decibels;
use lwpir_codecs::{Codec, Level};
use serde_json::json;

use super::Global;
use super::serve::CollectionArguments;
use crate::output::{self, Bytes};
use crate::values;

/// The lossy codecs that a command encodes ahead of time.
#[derive(Debug, Args)]
pub struct Levels {
    /// Encode every file at these distortions
    #[arg(long, value_name = "D", value_parser = values::distortion, num_args = 1..)]
    distortion: Vec<f64>,
    /// Encode pictures at these levels
    #[arg(long, value_name = "DB", value_parser = values::decibels, num_args = 1..)]
    psnr: Vec<Decibels>,
    /// Encode sound and arrays at these levels
    #[arg(long, value_name = "DB", value_parser = values::decibels, num_args = 1..)]
    snr: Vec<Decibels>,
}

impl Levels {
    pub fn codecs(self) -> Vec<Codec> {
        let within = |distortion| Level::at_most(distortion).map_or(Codec::Exact, Codec::Polar);
        let mut codecs: Vec<_> = self.distortion.into_iter().map(within).collect();
        codecs.extend(self.psnr.into_iter().map(Codec::Wavelet));
        codecs.extend(self.snr.into_iter().map(Codec::Signal));
        codecs
    }
}

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    collection: CollectionArguments,
    #[command(flatten, next_help_heading = "Levels, in place of exact copies")]
    levels: Levels,
    /// Encode pictures as AV1 too, for old clients that speak only protocol 1. It is slow
    #[arg(long, requires = "psnr")]
    av1: bool,
}

pub fn run(arguments: Arguments, global: Global) -> Result<()> {
    let config = arguments.collection.config(&global)?;
    let av1 = if arguments.av1 { arguments.levels.psnr.clone() } else { Vec::new() };
    let mut codecs = arguments.levels.codecs();
    codecs.extend(av1.into_iter().map(Codec::Image));
    if codecs.is_empty() {
        codecs.push(Codec::Exact);
    }

    let bar = output::byte_progress("preparing", 0);
    let prepared = lwpir_server::prepare(&config, &codecs, &|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })?;
    drop(bar);

    let levels = codecs.iter().zip(&prepared.encoded_bytes);
    let lossy = levels.clone().filter(|(codec, _)| !codec.is_exact());
    let needed = lossy.map(|(_, bytes)| bytes).sum();
    let budget = config.limits.cache_bytes;
    if needed > budget {
        let needed = Bytes(needed);
        let budget = Bytes(budget);
        output::warn(format_args!("the cache keeps {budget} of these {needed}; see --cache-size"));
    }
    if global.json {
        let levels = levels.map(|(codec, bytes)| json!({"codec": codec.name(), "bytes": bytes}));
        return Ok(output::json(&json!({
            "files": prepared.files,
            "bytes": prepared.source_bytes,
            "new_pieces": prepared.new_pieces,
            "cached_pieces": prepared.cached_pieces,
            "levels": levels.collect::<Vec<_>>(),
        }))?);
    }
    output::line(format_args!(
        "Prepared {} files, {}: {} pieces are new, and {} were cached already.",
        prepared.files,
        Bytes(prepared.source_bytes),
        prepared.new_pieces,
        prepared.cached_pieces
    ))?;
    for (codec, &bytes) in levels {
        output::line(format_args!("  {codec:<14}{:>10}", Bytes(bytes)))?;
    }
    Ok(())
}
