//! The paper's system from end to end: plan a scheme, serve it, fetch by it, and measure it.

use lwpir_client::{Fetch, Goal};
use lwpir_codecs::{pool, wrong_bits};
use lwpir_schemes::{Guarantee, Listing, Scheme, Target};
use lwpir_server::Config;

use crate::local_server::{LocalServer, read, scratch_folder};
use crate::{Error, Experiment};

/// That of the paper's first compressor.
const DISTORTION: f64 = 0.125;
const MAX_SET_SIZE: u32 = 4;

/// What the first three steps gave, and the experiments for the fourth.
#[derive(Debug)]
pub struct Pipeline {
    /// Planned over the paper's Huffman-coded compressors.
    pub scheme: Scheme,
    /// The whole answer to one fetch.
    pub answer_bytes: u64,
    /// The share of that file's bits that came back wrong.
    pub distortion: f64,
    /// The scheme, and then the client's own plan for the same target.
    pub experiments: [Experiment; 2],
}

impl Pipeline {
    /// `experiment` makes one for a goal, on the folder that `listing` describes.
    pub(crate) async fn run(
        listing: &Listing,
        name: &str,
        experiment: impl Fn(Goal) -> Experiment,
    ) -> Result<Self, Error> {
        let file_count = listing.len();
        let file_bits = listing.mean_file_bits();
        let leakage = 1.0 / f64::from(file_count.min(MAX_SET_SIZE));
        let target = Target::new(DISTORTION, leakage, Guarantee::Each);
        let codecs = pool::tables(file_bits);
        let scheme = lwpir_planner::plan(file_count.into(), file_bits, &codecs, target)?;
        let as_planned =
            Experiment { scheme: Some(scheme.clone()), ..experiment(Goal::AsPlanned(None)) };

        let state = scratch_folder()?;
        let mut config = Config::new(&as_planned.folder, state.path());
        config.scheme = Some(scheme.clone());
        let server = LocalServer::start(config).await?;

        let download = server.client.download(&Fetch::new(name, as_planned.goal), &|_| {}).await?;
        let answer_bytes = download.answer_bytes();
        let copy = download.into_bytes()?;
        let original = read(&as_planned.folder, name)?;
        if copy.len() != original.len() {
            return Err(Error::changed(name));
        }
        let distortion = wrong_bits(&original, &copy) as f64 / (8 * original.len()).max(1) as f64;

        let experiments = [as_planned, experiment(Goal::Bits(target))];
        Ok(Self { scheme, answer_bytes, distortion, experiments })
    }
}
