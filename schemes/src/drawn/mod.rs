//! Drawn decoys: the client samples the paper's P(Q|M), and saves the draw so that asking again
//! reveals nothing new.

pub mod bundles;
mod candidates;
mod classes;
mod history;
mod sampling;
#[cfg(test)]
mod tests;

use candidates::Candidates;
pub use classes::SchemeSource;
pub use history::ChangeHistory;
use history::Decoy;
pub use history::History;
use lwpir_codecs::Codec;
use rand::RngExt;

use crate::leakage::{Standing, Suspects};
use crate::{Catalog, Choice, DrawError, Prior, Response, Scheme, leakage_is_within};

/// The first draw under a prior has this many files if the prior allows. Any subset of it suits the
/// prior too, so a later change of the set's size needs no new draw.
const FIRST_DRAW_UNDER_A_PRIOR: u64 = 256;

/// What a query is drawn from.
#[derive(Clone, Copy, Debug)]
pub struct DrawnFetch<'a> {
    /// The collection as it is now.
    pub catalog: &'a Catalog,
    /// The classes to choose among.
    pub scheme: &'a Scheme,
    /// Where the scheme came from.
    pub source: SchemeSource,
    /// The files' popularity; uniform if `None`.
    pub prior: Option<&'a Prior>,
    /// Go ahead even if too few of the earlier decoys still hide the file.
    pub accept_lost_decoys: bool,
}

impl<'a> DrawnFetch<'a> {
    /// A request with a uniform prior.
    pub fn new(catalog: &'a Catalog, scheme: &'a Scheme, source: SchemeSource) -> Self {
        Self { catalog, scheme, source, prior: None, accept_lost_decoys: false }
    }
}

/// Samples a query for the file of `history`, and replays every draw that was made before. An
/// error changes nothing.
pub fn choose(history: &mut History, request: &DrawnFetch<'_>) -> Result<Choice, DrawError> {
    let catalog = request.catalog;
    let file_count = u64::from(catalog.files.len());
    let coin = history.rng("class", 0).random();
    let class = history.classes.draw(request.scheme, request.source, file_count, coin);
    let shares = request.prior.map(|prior| prior.shares(&catalog.files));
    let wanted = catalog.files.find(history.name());
    let wanted = wanted.ok_or_else(|| DrawError::NoSuchFile(history.name().to_owned()))?;
    let view = View { catalog, codec: class.codec, wanted, shares: shares.as_deref() };
    let mut size = class.set_size.min(file_count);

    // Even a query that names no files would tell the server that it removed only decoys.
    let earlier = history.unexposed().map(|decoys| view.suspects(decoys));
    if let Some(earlier) = earlier.as_ref().filter(|_| !request.accept_lost_decoys) {
        earlier.require(class.set_size)?;
    }
    let response = Response::planned(class.codec, request.scheme.target(), history.seed());
    let mut choice = Choice::new(Vec::new(), response, class.distortion);
    choice.earlier_leakage = history.leakage();
    if class.codec.names_no_files() {
        choice.leakage = earlier.map_or(1.0 / file_count as f64, |earlier| earlier.leakage());
        history.classes.keep(request.source, &class);
        return Ok(choice);
    }

    let asked = 1.0 / size as f64;
    let candidates = match &earlier {
        None => Candidates::alike(view, request.prior, size)?,
        // The server has seen a set. From now on nothing may depend on which member is wanted.
        Some(_) => Candidates::of_wanted_kind(view, size)?,
    };
    history.classes.keep(request.source, &class);
    match &earlier {
        None => draw_first_decoys(history, &candidates, view, size),
        // A subset of decoys that do not suit the prior may hide even less than they all do.
        Some(earlier) if !earlier.are_equally_likely() => size = size.max(earlier.count() as u64),
        Some(_) => {}
    }
    choice.set = set_of(history, &candidates, view, size as usize);

    let suspects = earlier.unwrap_or_else(|| view.suspects(&history.decoys));
    choice.leakage = suspects.first(size as usize).leakage();
    choice.is_weakened_by_history = !leakage_is_within(choice.leakage, asked);
    Ok(choice)
}

/// The first set sent must suit its candidates, so unsent decoys from others are dropped.
fn draw_first_decoys(history: &mut History, from: &Candidates, view: View<'_>, size: u64) {
    if std::mem::replace(&mut history.drawn_from, from.id) != from.id {
        history.decoys.clear();
    }
    if let Some(largest) = from.largest_even_set()
        && (view.suspects(&history.decoys).count() as u64) < size
    {
        let size = size.max(largest.min(FIRST_DRAW_UNDER_A_PRIOR));
        let drawn = from.draw_evenly(view.wanted, size, &mut history.rng("prior", size));
        let decoy = |file| Decoy::new(view.catalog.files.name(file), view.relative_share(file));
        history.decoys = drawn.into_iter().map(decoy).collect();
    }
}

/// The sorted set of `size` files, with new decoys if the saved ones are too few.
fn set_of(history: &mut History, from: &Candidates, view: View<'_>, size: usize) -> Vec<u32> {
    let listing = &view.catalog.files;
    let usable = history.decoys().filter_map(|name| listing.find(name));
    let usable = usable.filter(|&file| view.is_of_wanted_kind(file));
    let mut set: Vec<u32> = [view.wanted].into_iter().chain(usable).take(size).collect();
    set.sort_unstable();
    if set.len() < size {
        let mut rng = history.rng("decoys", history.decoys.len() as u64);
        let added = from.draw_besides(&set, size - set.len(), &mut rng);
        history.decoys.extend(added.iter().map(|&file| Decoy::new(listing.name(file), 1.0)));
        set.extend(added);
        set.sort_unstable();
    }
    set
}

/// The collection as one draw sees it.
#[derive(Clone, Copy)]
struct View<'a> {
    catalog: &'a Catalog,
    codec: &'a Codec,
    wanted: u32,
    shares: Option<&'a [f64]>,
}

impl View<'_> {
    /// A level parts the files that it suits from the others, which come exactly.
    fn is_of_wanted_kind(&self, file: u32) -> bool {
        self.catalog.suits(file, self.codec) == self.catalog.suits(self.wanted, self.codec)
    }

    fn relative_share(&self, file: u32) -> f64 {
        self.shares.map_or(1.0, |shares| shares[file as usize] / shares[self.wanted as usize])
    }

    /// How the wanted file and `decoys` look to the server. Its odds on a decoy are that file's
    /// share now, over the share with which it was drawn.
    fn suspects(&self, decoys: &[Decoy]) -> Suspects {
        let standing = |decoy: &Decoy| match self.catalog.files.find(&decoy.name) {
            None => Standing::Lost,
            Some(file) if !self.is_of_wanted_kind(file) => Standing::Unsuited,
            Some(_) if self.shares.is_none() => Standing::Suspect(1.0),
            Some(file) => Standing::Suspect(self.relative_share(file) / decoy.relative_share),
        };
        [Standing::Suspect(1.0)].into_iter().chain(decoys.iter().map(standing)).collect()
    }
}
