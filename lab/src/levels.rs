//! The rate of a folder of pictures or signals at each level. No formula gives it, so every file
//! is encoded.

use std::path::Path;

use lwpir_codecs::Codec;
use lwpir_codecs::media::{self, Decibels, Kind};
use lwpir_server::{Config, Survey};

use crate::Error;
use crate::local_server::{read, scratch_folder};

/// The size of a collection at one level, as a share of its own size. A query of N files has N
/// times this rate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LevelRate {
    /// The PSNR or SNR.
    pub level: Decibels,
    /// What the server sends.
    pub rate: f64,
    /// The Gaussian rate-distortion function, if every file has samples that can be coded.
    pub gaussian: Option<f64>,
}

/// The levels that a curve has unless others are chosen.
fn usual_levels(kind: Kind) -> impl Iterator<Item = Decibels> {
    let range = match kind {
        Kind::Image => 25..=45,
        Kind::Signal => 5..=50,
    };
    Decibels::ladder().filter(move |level| range.contains(&level.get()) && level.get() % 5 == 0)
}

/// Encodes `folder` at each of `levels`, or at every fifth decibel of the useful range if there are
/// none. A `state` folder keeps the work for a server. `progress` gets bytes done and their total.
/// It blocks.
///
/// # Errors
/// If the files are neither all pictures nor all signals, or cannot be read.
pub fn rates_by_level(
    (folder, survey): (&Path, &Survey),
    levels: &[Decibels],
    state: Option<&Path>,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Vec<LevelRate>, Error> {
    let kind = survey.measure.kind().ok_or_else(|| {
        Error::Unfit(format!("{} is not all pictures, nor all sound and arrays", folder.display()))
    })?;
    let levels = if levels.is_empty() { usual_levels(kind).collect() } else { levels.to_vec() };
    let codecs: Vec<_> = levels.iter().map(|&level| Codec::best_for_media(kind, level)).collect();
    let scratch = scratch_folder()?;
    let config = Config::new(folder, state.unwrap_or(scratch.path()));
    let prepared = lwpir_server::prepare(&config, &codecs, progress)?;

    let mut gaussian_bytes = vec![(kind == Kind::Signal).then_some(0.0); levels.len()];
    for (name, size) in survey.files.iter() {
        if gaussian_bytes.iter().all(Option::is_none) {
            break;
        }
        let file = if size <= media::MAX_FILE_BYTES { read(folder, name)? } else { Vec::new() };
        for (total, level) in gaussian_bytes.iter_mut().zip(&levels) {
            *total =
                total.zip(media::gaussian_bytes(&file, level.get().into())).map(|(a, b)| a + b);
        }
    }
    let share = |bytes: f64| bytes / prepared.source_bytes.max(1) as f64;
    let sizes = prepared.encoded_bytes.iter().zip(gaussian_bytes);
    let points = levels.iter().zip(sizes).map(|(&level, (&bytes, gaussian))| LevelRate {
        level,
        rate: share(bytes as f64),
        gaussian: gaussian.map(share),
    });
    Ok(points.collect())
}
