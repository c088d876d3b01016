//! One user, who wants one file.

use std::sync::Arc;

use lwpir_client::{Download, Fetch, Goal, State};
use lwpir_codecs::{media, wrong_bits};
use lwpir_schemes::{Catalog, Scheme};
use lwpir_server::Observation;
use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;

use crate::local_server::{LocalServer, read};
use crate::{Error, Experiment, Sampler};

/// A smaller answer is judged faster than a thread can be woken for it.
const MAX_INLINE_BYTES: u64 = 32 << 10;

/// What all the trials of an experiment share.
pub(crate) struct TrialSetup {
    pub experiment: Experiment,
    pub catalog: Arc<Catalog>,
    pub scheme: Scheme,
    /// Each file's share of the demand.
    pub shares: Vec<f64>,
    demand: WeightedIndex<f64>,
}

impl TrialSetup {
    pub fn new(experiment: Experiment, catalog: Arc<Catalog>) -> Result<Self, Error> {
        let scheme = experiment.goal.scheme(&catalog)?;
        let files = catalog.files.len();
        let uniform = || vec![1.0 / f64::from(files); files as usize];
        let shares = experiment.prior.as_ref().map_or_else(uniform, |p| p.shares(&catalog.files));
        let demand =
            WeightedIndex::new(&shares).map_err(|error| Error::Unfit(error.to_string()))?;
        Ok(Self { experiment, catalog, scheme, shares, demand })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Trial {
    pub number: u32,
    pub wanted: u32,
    /// What the server saw of each repeat.
    pub seen: Vec<Observation>,
    /// Breaks the server's ties.
    pub coin: f64,
    /// What the first fetch gave; repeats give the same.
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// `None` if the query's files are all empty.
    pub rate: Option<f64>,
    /// How much of the rate the plan leaves out: framing, and files shorter than the mean.
    pub overhead: f64,
    /// The share of wrong bits, or decibels. `None` for an empty file, or exact media.
    pub distortion: Option<f64>,
}

impl Trial {
    pub async fn run(
        setup: &Arc<TrialSetup>,
        server: &mut LocalServer,
        number: u32,
    ) -> Result<Self, Error> {
        let experiment = &setup.experiment;
        let mut rng = ChaCha20Rng::seed_from_u64(experiment.seed);
        rng.set_stream(number.into());
        let (wanted, coin) = (rng.sample(&setup.demand) as u32, rng.random());
        let mut fetch = Fetch::new(setup.catalog.files.name(wanted), experiment.goal);
        fetch.prior =
            experiment.prior.clone().filter(|_| experiment.sampler != Sampler::UniformDecoys);

        let mut state = State::danger_seeded(rng.random());
        let (mut seen, mut outcome) = (Vec::new(), None);
        for _ in 0..experiment.repeats.get() {
            let download =
                server.client.with_state(state.clone()).download(&fetch, &|_| {}).await?;
            seen.push(server.observation().await?);
            if outcome.is_none() {
                let (setup, is_small) =
                    (setup.clone(), download.quote().set_bytes <= MAX_INLINE_BYTES);
                let judge = move || Outcome::of(download, wanted, &setup);
                outcome = Some(match is_small {
                    true => judge()?,
                    false => tokio::task::spawn_blocking(judge).await??,
                });
            }
            if experiment.sampler == Sampler::FreshDecoys {
                state = State::danger_seeded(rng.random());
            }
        }
        Ok(Self { number, wanted, seen, coin, outcome: outcome.unwrap_or_default() })
    }
}

impl Outcome {
    fn of(download: Download, wanted: u32, setup: &TrialSetup) -> Result<Self, Error> {
        let (quote, scheme) = (download.quote(), &setup.scheme);
        let rate = (quote.set_bytes > 0 || quote.files == 0)
            .then(|| quote.rate_of(download.answer_bytes()));
        let class = scheme.classes().iter().find(|class| {
            class.files == quote.files as u64 && *scheme.codec_of(class) == quote.codec
        });
        let overhead = quote.rate_of(quote.expected_bytes) - class.map_or(0.0, |class| class.rate);

        let name = setup.catalog.files.name(wanted);
        let (fetched, original) = (download.into_bytes()?, read(&setup.experiment.folder, name)?);
        let changed = || Error::changed(name);
        let distortion = match setup.experiment.goal {
            Goal::Media { .. } if fetched == original => None,
            Goal::Media { kind, .. } => {
                let decibels = media::quality(kind, &original, &fetched).ok_or_else(changed)?;
                decibels.is_finite().then_some(decibels)
            }
            _ if fetched.len() != original.len() => return Err(changed()),
            _ if original.is_empty() => None,
            _ => Some(wrong_bits(&original, &fetched) as f64 / (8 * original.len()) as f64),
        };
        Ok(Self { rate, overhead: overhead.max(0.0), distortion })
    }
}
