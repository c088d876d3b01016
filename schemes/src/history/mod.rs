//! What a client has drawn and sent for one file, and the sampling of P(Q|M) that respects it.

mod classes;
#[cfg(test)]
mod tests;

use classes::SavedClasses;
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;
use serde::{Deserialize, Serialize};

use crate::format::{Container, FormatError};
use crate::{Choice, Draw, DrawError, Listing, Prior, Response, decoys, leakage_is_within};

const HISTORY_FILE: Container = Container::new("decoy", *b"LWPIRdec", 1);
/// Wider than any prior gives, and narrow enough that odds stay positive and finite.
const RELATIVE_SHARES: std::ops::Range<f64> = 1e-100..1e100;
/// The first draw under a prior has this many files if the prior allows. Any subset of it suits the
/// prior too, so a later change of N needs no new draw.
const FIRST_DRAW_UNDER_A_PRIOR: u64 = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Decoy {
    name: String,
    /// Its share, over the wanted file's, in the prior that it was drawn under; 1 if uniform.
    relative_share: f64,
}

/// All the choices made for one file. A client saves it before each query leaves.
///
/// A set of N files is the wanted one and the first N − 1 decoys that the collection has. So sets
/// are nested, and all of them together reveal no more than the smallest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    name: String,
    /// Every random choice derives from this, so that none can be made twice.
    secret: [u8; 32],
    /// Names the prior of the first decoys; `None` if they are uniform.
    prior: Option<[u8; 32]>,
    decoys: Vec<Decoy>,
    /// How many decoys, from the first on, were in every set sent; `None` before the first.
    unexposed: Option<usize>,
    classes: SavedClasses,
}

impl History {
    /// The longest stored history.
    pub const MAX_FILE_BYTES: usize = 1 << 30;

    /// The history of a file that was never asked for.
    pub fn new(name: &str, rng: &mut impl Rng) -> Self {
        let (name, secret) = (name.to_owned(), rng.random());
        Self {
            name,
            secret,
            prior: None,
            decoys: Vec::new(),
            unexposed: None,
            classes: SavedClasses::default(),
        }
    }

    /// Reads a stored history.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        let history: Self = HISTORY_FILE.open::<_, { Self::MAX_FILE_BYTES }>(file)?;
        let mut names: Vec<&str> = history.decoys().chain([history.name()]).collect();
        names.sort_unstable();
        let is_consistent = history.unexposed.is_none_or(|count| count <= history.decoys.len())
            && history.decoys.iter().all(|decoy| RELATIVE_SHARES.contains(&decoy.relative_share))
            && names.windows(2).all(|pair| pair[0] != pair[1]);
        is_consistent
            .then_some(history)
            .ok_or_else(|| FormatError::Damaged("its decoys are inconsistent".to_owned()))
    }

    /// The stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        HISTORY_FILE.seal(self)
    }

    /// The wanted file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The saved decoys, in the order in which sets take them.
    pub fn decoys(&self) -> impl Iterator<Item = &str> {
        self.decoys.iter().map(|decoy| decoy.name.as_str())
    }

    /// How many files were in every set sent so far, if any was sent.
    pub fn hidden_among(&self) -> Option<usize> {
        self.unexposed.map(|decoys| decoys + 1)
    }

    /// Samples a query, replaying every choice that was made before. An error changes nothing.
    #[doc(hidden)]
    pub fn draw(&mut self, draw: &Draw<'_>) -> Result<Choice, DrawError> {
        let files = draw.files;
        let coin = self.rng("class", 0).random();
        let class = self.classes.pick(draw, coin);
        let shares = draw.prior.map(|prior| prior.shares(files));
        let wanted =
            files.find(&self.name).ok_or_else(|| DrawError::NoSuchFile(self.name.clone()))?;
        let view = View { files, wanted, shares: shares.as_deref() };
        let (needed, mut size) = (class.files, class.files.min(files.len().into()));
        let most_files = view.most_files(size)?;
        // Even a query that names no files would tell the server that it removed only decoys.
        let suspects = self.suspects(view, needed, draw.accept_lost_decoys)?;
        self.classes.keep(draw.aim, &class);

        let mut choice = Choice {
            files: Vec::new(),
            wanted,
            response: Response::planned(class.codec, draw.scheme.target(), self.derive("seed", 0)),
            distortion: class.distortion,
            leakage: 1.0 / suspects.as_ref().map_or(files.len() as usize, Vec::len) as f64,
            is_weakened_by_history: false,
        };
        if class.codec.names_no_files() {
            return Ok(choice);
        }
        match suspects {
            None => self.suit_prior(draw.prior, view, size, most_files),
            // A subset of decoys that do not suit the prior may hide even less than they all do.
            Some(odds) if odds.iter().any(|odds| (odds - 1.0).abs() > 1e-9) => {
                size = size.max(odds.len() as u64);
            }
            Some(_) => {}
        }
        choice.files = self.set_of(size as usize, view);

        let mut odds = self.odds(self.unexposed.unwrap_or(self.decoys.len()), view);
        odds.truncate(size as usize);
        choice.leakage = odds.iter().copied().fold(0.0, f64::max) / odds.iter().sum::<f64>();
        let asked = 1.0 / needed.min(size) as f64;
        choice.is_weakened_by_history = !leakage_is_within(choice.leakage, asked);
        Ok(choice)
    }

    /// Notes that the server is about to see `choice`, which [`Self::draw`] made on `files`.
    #[doc(hidden)]
    pub fn record_sent(&mut self, choice: &Choice, files: &Listing) {
        if choice.files.is_empty() {
            return;
        }
        let is_sent = |decoy: &Decoy| {
            files.find(&decoy.name).is_some_and(|file| choice.files.binary_search(&file).is_ok())
        };
        let before = self.unexposed.unwrap_or(self.decoys.len());
        self.unexposed = Some(self.decoys[..before].iter().filter(|decoy| is_sent(decoy)).count());
        // Absent decoys move back, so that the unexposed ones stay a prefix.
        self.decoys.sort_by_cached_key(|decoy| !is_sent(decoy));
    }

    /// The server's odds on each file that it cannot yet rule out; `None` if it has seen no set.
    fn suspects(
        &self,
        view: View<'_>,
        needed: u64,
        accept_lost_decoys: bool,
    ) -> Result<Option<Vec<f64>>, DrawError> {
        let Some(unexposed) = self.unexposed else { return Ok(None) };
        let odds = self.odds(unexposed, view);
        let (left, lost) = (odds.len(), unexposed + 1 - odds.len());
        if lost > 0 && (left as u64) < needed && !accept_lost_decoys {
            return Err(DrawError::LostDecoys { lost, left, needed });
        }
        Ok(Some(odds))
    }

    /// The server's odds on the wanted file, and on those of the first `decoys` that are present.
    fn odds(&self, decoys: usize, view: View<'_>) -> Vec<f64> {
        let odds_on = |decoy: &Decoy| {
            let file = view.files.find(&decoy.name)?;
            Some(view.relative_share(file).map_or(1.0, |share| share / decoy.relative_share))
        };
        [1.0].into_iter().chain(self.decoys[..decoys].iter().filter_map(odds_on)).collect()
    }

    /// The first set sent must suit the prior, so unsent decoys of another prior are dropped.
    fn suit_prior(&mut self, prior: Option<&Prior>, view: View<'_>, size: u64, most_files: u64) {
        let prior = prior.map(Prior::id);
        if std::mem::replace(&mut self.prior, prior) != prior {
            self.decoys.clear();
        }
        if let Some(shares) = view.shares
            && (self.odds(self.decoys.len(), view).len() as u64) < size
        {
            let size = size.max(most_files.min(FIRST_DRAW_UNDER_A_PRIOR));
            let drawn = decoys::systematic(shares, view.wanted, size, &mut self.rng("prior", size));
            let decoy = |file: u32| Decoy {
                name: view.files.name(file).to_owned(),
                relative_share: view.relative_share(file).unwrap_or(1.0),
            };
            self.decoys = drawn.into_iter().map(decoy).collect();
        }
    }

    /// The sorted set of `size` files, with new decoys if the saved ones are too few.
    fn set_of(&mut self, size: usize, view: View<'_>) -> Vec<u32> {
        let View { files, wanted, shares } = view;
        let present = self.decoys().filter_map(|name| files.find(name));
        let mut set: Vec<u32> = [wanted].into_iter().chain(present).take(size).collect();
        set.sort_unstable();
        if set.len() < size {
            let mut rng = self.rng("decoys", self.decoys.len() as u64);
            let added = decoys::besides(&set, files.len(), size - set.len(), shares, &mut rng);
            let names = added.iter().map(|&file| files.name(file).to_owned());
            self.decoys.extend(names.map(|name| Decoy { name, relative_share: 1.0 }));
            set.extend(added);
            set.sort_unstable();
        }
        set
    }

    fn derive(&self, purpose: &str, number: u64) -> [u8; 32] {
        let mut hasher = blake3::Hasher::new_keyed(&self.secret);
        hasher.update(&number.to_le_bytes()).update(purpose.as_bytes()).finalize().into()
    }

    fn rng(&self, purpose: &str, number: u64) -> ChaCha20Rng {
        ChaCha20Rng::from_seed(self.derive(purpose, number))
    }
}

/// The collection as one draw sees it.
#[derive(Clone, Copy)]
struct View<'a> {
    files: &'a Listing,
    wanted: u32,
    shares: Option<&'a [f64]>,
}

impl View<'_> {
    fn relative_share(&self, file: u32) -> Option<f64> {
        self.shares.map(|shares| shares[file as usize] / shares[self.wanted as usize])
    }

    /// The most files on which a query can leave the server with equal odds, if that is `needed`
    /// or more.
    fn most_files(&self, needed: u64) -> Result<u64, DrawError> {
        let shares = (0..).zip(self.shares.unwrap_or_default().iter().copied());
        let Some((file, share)) = shares.max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Ok(self.files.len().into());
        };
        let most_files = u64::from(self.files.len()).min(((1.0 + 1e-9) / share) as u64);
        if most_files >= needed {
            return Ok(most_files);
        }
        let name = self.files.name(file).to_owned();
        Err(DrawError::TooPopular { name, share, needed, most_files })
    }
}
