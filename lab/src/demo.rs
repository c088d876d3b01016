//! A tour on one collection, sized to take seconds.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use lwpir_client::{Address, Download, Fetch, Goal};
use lwpir_codecs::media::{self, Decibels};
use lwpir_schemes::{Guarantee, Target};
use lwpir_server::{Config, Server, Survey};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use tempfile::TempDir;

use crate::local_server::{LocalServer, scratch_folder};
use crate::{Error, Experiment, Gallery, GroupSettings, Pipeline, Workload};

const GENERATED_FILES: u64 = 16;
const GENERATED_FILE_BYTES: usize = 64 << 10;
const GENERATED_PICTURES: u64 = 8;
const GENERATED_PICTURE_SIZE: (u32, u32) = (480, 320);
const SET_SIZE: u32 = 8;
/// Each experiment has about as many trials as move this many bytes of source.
const BYTES_TO_MOVE: u64 = 256 << 20;
const MAX_TRIALS: u64 = 400;
/// A trial on media decodes every file of its set.
const MEDIA_TRIALS: u64 = 16;
/// Two drawn sets meet in the wanted file alone only where the files are many.
const SECOND_MACHINE_FILES: u64 = 600;
const SECOND_MACHINE_TRIALS: NonZero<u32> = NonZero::new(300).unwrap();

/// A temporary folder of uniform files, on which the plan and the limit hold exactly.
///
/// # Errors
/// If the temporary folder cannot be written.
pub fn generate_files() -> Result<TempDir, Error> {
    generate(GENERATED_FILES, |index| {
        let mut bytes = vec![0; GENERATED_FILE_BYTES];
        ChaCha8Rng::seed_from_u64(index).fill_bytes(&mut bytes);
        Ok((format!("file-{index:02}.bin"), bytes))
    })
}

/// A temporary folder of generated landscapes.
///
/// # Errors
/// If the temporary folder cannot be written, or this build lacks the `media` feature.
pub fn generate_pictures() -> Result<TempDir, Error> {
    let (width, height) = GENERATED_PICTURE_SIZE;
    generate(GENERATED_PICTURES, |index| {
        let picture = media::sample_picture(index, width, height)
            .ok_or_else(|| Error::Unfit("this build lacks the `media` feature".to_owned()))?;
        Ok((format!("landscape-{index}.png"), picture))
    })
}

fn generate(
    count: u64,
    file: impl Fn(u64) -> Result<(String, Vec<u8>), Error> + Sync,
) -> Result<TempDir, Error> {
    let folder = scratch_folder()?;
    (0..count).into_par_iter().try_for_each(|index| {
        let (name, bytes) = file(index)?;
        std::fs::write(folder.path().join(name), bytes).map_err(Error::at(folder.path()))
    })?;
    Ok(folder)
}

/// A server on a folder, and the fetches and experiments that show it off.
#[derive(Debug)]
pub struct Demo {
    folder: PathBuf,
    survey: Survey,
    server: LocalServer,
    state: TempDir,
}

impl Demo {
    /// How often [`Self::gallery`] ticks.
    pub const GALLERY_STEPS: u64 = Gallery::SHOTS;

    /// Serves `folder` on loopback, with a temporary key and cache.
    ///
    /// # Errors
    /// If the folder cannot be listed or has no files, or the server cannot start.
    pub async fn start(folder: &Path) -> Result<Self, Error> {
        let state = scratch_folder()?;
        let config = Config::new(folder, state.path());
        let (server, survey) = LocalServer::start_and(config, Server::survey).await?;
        Ok(Self { folder: folder.to_owned(), survey, server, state })
    }

    /// The collection's files and measure.
    pub fn survey(&self) -> &Survey {
        &self.survey
    }

    /// The server's address.
    pub fn address(&self) -> &Address {
        &self.server.address
    }

    /// The file to show: one of middling size.
    pub fn example(&self) -> &str {
        let mut files: Vec<_> = self.survey.files.iter().map(|(name, size)| (size, name)).collect();
        let middle = files.len() / 2;
        files.select_nth_unstable(middle).1.1
    }

    /// Downloads an exact copy of the example.
    ///
    /// # Errors
    /// If the fetch fails.
    pub async fn download_example(&self) -> Result<Download, Error> {
        let fetch = Fetch::new(self.example(), Goal::exact(self.leakage()));
        Ok(self.server.client.download(&fetch, &|_| {}).await?)
    }

    /// Fetches the example, which must be a picture, at several levels.
    ///
    /// # Errors
    /// If the collection is not one of pictures, or a fetch fails.
    pub async fn gallery(&self, tick: impl Fn()) -> Result<Gallery, Error> {
        Gallery::fetch(&self.server.client, &self.folder, self.example(), self.set_size(), tick)
            .await
    }

    /// An exact copy, a lossy one under each guarantee, and sound or arrays at a level.
    pub fn experiments(&self) -> Vec<Experiment> {
        let leakage = self.leakage();
        let affordable = self.affordable_trials();
        let between_two_sizes = (1.2 * leakage).min(1.0);
        let mut goals = vec![
            (Goal::exact(leakage), affordable),
            (Goal::Bits(Target::new(0.1, leakage, Guarantee::Each)), affordable),
            (Goal::Bits(Target::new(0.1, between_two_sizes, Guarantee::Average)), affordable),
        ];
        if let (Some(kind @ media::Kind::Signal), Some(level)) =
            (self.survey.measure.kind(), Decibels::at_least(20.0))
        {
            goals.push((Goal::Media { kind, level, leakage }, affordable.min(MEDIA_TRIALS)));
        }
        let numbered = goals.into_iter().zip(0..);
        numbered.map(|((goal, trials), seed)| self.experiment(goal, trials, seed)).collect()
    }

    /// Plans a Huffman-coded scheme, serves it, and fetches the example by it.
    #[doc(hidden)]
    pub async fn pipeline(&self) -> Result<Pipeline, Error> {
        let experiment = |goal| self.experiment(goal, self.affordable_trials(), 0);
        Pipeline::run(&self.survey.files, self.example(), experiment).await
    }

    /// Users who fetch one file from two machines, with drawn decoys and then with groups. Both
    /// experiments run on the returned folder of small generated files, which must outlast them.
    #[doc(hidden)]
    pub fn second_machine() -> Result<(TempDir, [Experiment; 2]), Error> {
        let file = |index| Ok((format!("note-{index:03}.txt"), format!("Note {index:03}").into()));
        let folder = generate(SECOND_MACHINE_FILES, file)?;
        let goal = Goal::exact(1.0 / f64::from(SET_SIZE));
        let drawn = Experiment::new(folder.path(), goal, SECOND_MACHINE_TRIALS)
            .with_workload(Workload::Stateless);
        let grouped = Experiment { groups: Some(GroupSettings::default()), ..drawn.clone() };
        Ok((folder, [drawn, grouped]))
    }

    fn experiment(&self, goal: Goal, trials: u64, seed: u64) -> Experiment {
        let trials = NonZero::new(trials as u32).unwrap_or(NonZero::<u32>::MIN);
        let state = Some(self.state.path().to_owned());
        Experiment { state, seed, ..Experiment::new(&self.folder, goal, trials) }
    }

    fn affordable_trials(&self) -> u64 {
        let set_bytes = u64::from(self.set_size()) * self.survey.files.mean_file_bits() / 8;
        (BYTES_TO_MOVE / set_bytes.max(1)).min(MAX_TRIALS)
    }

    fn set_size(&self) -> u32 {
        self.survey.files.len().min(SET_SIZE)
    }

    fn leakage(&self) -> f64 {
        1.0 / f64::from(self.set_size())
    }
}
