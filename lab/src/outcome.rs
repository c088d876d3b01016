//! What a user's fetch cost, and how true its files were.

use std::sync::Arc;

use lwpir_client::{Decoys, Download, Goal, Quote};
use lwpir_codecs::{media, wrong_bits};
use tokio::task::spawn_blocking;

use crate::Error;
use crate::local_server::read;
use crate::script::Script;
use crate::setup::Setup;

/// A smaller answer is judged faster than a thread can be woken for it.
const MAX_INLINE_BYTES: u64 = 32 << 10;

/// Of a task that came file by file, the rates are those of the wanted file's own query.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// `None` if the query's files are all empty.
    pub rate: Option<f64>,
    /// What the plan gives for a query of this size.
    pub planned_rate: f64,
    /// How much of the rate the plan leaves out: framing, and files shorter than the mean.
    pub overhead: f64,
    /// The share of wrong bits, or decibels. `None` for an empty file, or exact media. Of a task, it
    /// is that of the worst file.
    pub distortion: Option<f64>,
    /// The answers' size over that of the wanted file and its needs, unless those are empty.
    pub cost: Option<f64>,
}

impl Outcome {
    /// `downloads` starts with that of the wanted `file`.
    pub async fn of(
        downloads: Vec<Download>,
        file: u32,
        setup: &Arc<Setup>,
    ) -> Result<Self, Error> {
        let setup = Arc::clone(setup);
        let bytes: u64 = downloads.iter().map(|download| source_bytes(download.quote())).sum();
        let judge = move || Self::judge(downloads, file, &setup);
        if bytes <= MAX_INLINE_BYTES { judge() } else { spawn_blocking(judge).await? }
    }

    fn judge(downloads: Vec<Download>, file: u32, setup: &Setup) -> Result<Self, Error> {
        let Setup { scheme, script, .. } = setup;
        let quote = downloads[0].quote();
        let rate = (source_bytes(quote) > 0 || quote.files == 0)
            .then(|| rate_of(downloads[0].answer_bytes(), quote));
        // A group has more files than its class, which says the least that would do.
        let class = scheme.classes().iter().find(|class| {
            (class.files == quote.files as u64 || quote.decoys == Decoys::Group)
                && *scheme.codec_of(class) == quote.codec
        });
        let planned_rate = class.map_or(0.0, |c| c.rate * quote.files as f64 / c.files as f64);
        let overhead = (rate_of(quote.expected_bytes, quote) - planned_rate).max(0.0);

        let paid_for = downloads.iter().filter(|download| !download.quote().is_shared);
        let bytes: u64 = paid_for.map(Download::answer_bytes).sum();
        let size = script.size_with_needs(file);
        let cost = (size > 0).then(|| bytes as f64 / size as f64);
        let distortion = worst_distortion(downloads, file, script)?;
        Ok(Self { rate, planned_rate, overhead, distortion, cost })
    }
}

fn source_bytes(quote: &Quote) -> u64 {
    quote.set_bytes + quote.needs_bytes
}

/// `bytes` over the mean size of the query's files, each with an equal share of the needs.
fn rate_of(bytes: u64, quote: &Quote) -> f64 {
    match source_bytes(quote) {
        0 => 0.0,
        source_bytes => bytes as f64 * quote.files as f64 / source_bytes as f64,
    }
}

fn worst_distortion(
    downloads: Vec<Download>,
    wanted: u32,
    script: &Script,
) -> Result<Option<f64>, Error> {
    let mut received = Vec::new();
    for download in downloads {
        received.extend(download.into_files()?);
    }
    let files = script.with_its_needs(wanted);
    // A client that left out a need would seem both cheap and safe.
    if received.len() != files.len() {
        let name = &script.files[wanted as usize].name;
        return Err(Error::Unfit(format!("{name:?} did not come with just the files it needs")));
    }
    let mut distortions = Vec::new();
    for (download, file) in received.into_iter().zip(files) {
        distortions.extend(distortion(&download.into_bytes()?, file, script)?);
    }
    // Decibels are the other way round, but a level is asked for one file alone.
    Ok(distortions.into_iter().reduce(f64::max))
}

fn distortion(fetched: &[u8], file: u32, script: &Script) -> Result<Option<f64>, Error> {
    let name = script.survey.files.name(script.files[file as usize].original);
    let original = read(&script.experiment.folder, name)?;
    Ok(match script.experiment.goal {
        Goal::Media { .. } if fetched == original => None,
        Goal::Media { kind, .. } => {
            let decibels = media::quality(kind, &original, fetched);
            Some(decibels.ok_or_else(|| Error::changed(name))?).filter(|level| level.is_finite())
        }
        _ if fetched.len() != original.len() => return Err(Error::changed(name)),
        _ if original.is_empty() => None,
        _ => Some(wrong_bits(&original, fetched) as f64 / (8 * original.len()) as f64),
    })
}
