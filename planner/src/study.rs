//! Every question of the paper, behind one door: a pool, a method, and a target.

use lwpir_codecs::{Codec, Cost, pool};
use lwpir_schemes::{Class, Guarantee, Target, leakage_is_within};

use crate::error::{Error, require};
use crate::goal::Goal;
use crate::hull::{frontier, lower_hull};
use crate::limit::Alphabet;
use crate::offer::Offer;
use crate::outcome::{Outcome, Share};
use crate::setup::{Method, Pool, Setup};
use crate::{classes, exact, literal, mix, plan, random_coding, subset};

/// A curve has a point at each multiple of one over this.
const GRID: f64 = 200.0;
/// It also has one at the distortion of each codec, if there are no more than this.
const MOST_CORNERS: usize = 256;
/// How near the literal LP's rate a scheme of classes must be to stand for it.
const SAME_RATE: f64 = 1e-7;

/// A [`Setup`], checked and made ready for many targets.
pub struct Study {
    setup: Setup,
    alphabet: Alphabet,
    /// Empty for the limit, which has a codec for every distortion.
    offers: Vec<Offer>,
    names: Vec<String>,
    /// Bounds have none.
    codecs: Option<Vec<Codec>>,
    responses: Vec<literal::Response>,
}

impl Study {
    /// Builds the pool, and refuses choices that do not go together.
    pub fn new(setup: Setup) -> Result<Self, Error> {
        setup.check()?;
        let Setup { files, file_bits, .. } = setup;
        let codecs = match &setup.pool {
            Pool::Best => Some(pool::best(file_bits)),
            Pool::Tables => Some(pool::tables(file_bits)),
            Pool::Polar => Some(pool::polar(file_bits)),
            Pool::Exact => Some(exact::pool(files, file_bits)?),
            Pool::Given(codecs) => Some(with_empty_and_exact(codecs)),
            Pool::Limit | Pool::RandomCoding => None,
        };
        let (offers, names) = match &codecs {
            Some(codecs) => {
                plan::check_count(codecs)?;
                (Offer::all(codecs, file_bits, files), codecs.iter().map(Codec::name).collect())
            }
            None if setup.pool == Pool::Limit => (Vec::new(), vec!["limit".to_owned()]),
            None => {
                let levels = random_coding::costs(file_bits)?;
                let names = levels.iter().map(|(bits, _)| format!("random-{file_bits}-{bits}"));
                (Offer::from_costs(levels.iter().map(|level| level.1)), names.collect())
            }
        };
        let responses = match setup.method {
            Method::Literal => literal::responses(&offers, &names, files)?,
            Method::Classes | Method::Subset => Vec::new(),
        };
        let alphabet = Alphabet::new(setup.alphabet)?;
        Ok(Self { setup, alphabet, offers, names, codecs, responses })
    }

    /// The least rate that this pool and method reach within `target`.
    pub fn solve(&self, target: Target) -> Result<Outcome, Error> {
        let Setup { files, file_bits, method, .. } = self.setup;
        let mut goal = Goal::new(files, target.distortion, target.leakage)?;
        require!(
            target.guarantee == Guarantee::Average
                || (method == Method::Classes && self.setup.queries.is_none()),
            "the guarantee `each` is one class, so it takes neither another method nor fixed queries"
        );
        if let Some(queries) = &self.setup.queries {
            let leakage = queries.leakage();
            require!(
                leakage_is_within(leakage, target.leakage),
                "these queries have a leakage of {leakage}, above the {} asked for",
                target.leakage
            );
            goal = Goal::new(files, target.distortion, leakage)?;
            let shares = queries.best_shares(goal, |price| self.cheapest(price))?;
            return Ok(Outcome::new(files, shares, leakage, self.alphabet.limit(goal)?));
        }
        let limit = self.alphabet.limit(goal)?;
        if method == Method::Literal {
            let (shares, leakage) = literal::best_shares(&self.responses, goal)?;
            let outcome = Outcome::new(files, shares, leakage, limit);
            let scheme = (self.codecs.as_ref())
                .and_then(|codecs| plan::plan(files, file_bits, codecs, target).ok())
                .filter(|scheme| scheme.rate() <= outcome.rate + SAME_RATE);
            return Ok(Outcome { scheme, ..outcome });
        }

        let classes = self.classes(target, goal)?;
        let leakage = mix::leakage(&classes);
        let shares = classes.iter().map(|c| Share::of_class(c, self.names[c.codec].clone()));
        let outcome = Outcome::new(files, shares.collect(), leakage, limit);
        let scheme = (self.codecs.as_ref())
            .map(|codecs| plan::to_scheme(files, file_bits, codecs, target, classes));
        Ok(Outcome { scheme: scheme.transpose()?, ..outcome })
    }

    /// The distortions at which to draw the curve for `leakage`: a grid, and the corners where
    /// one codec is used alone.
    pub fn distortions(&self, leakage: f64) -> Result<Vec<f64>, Error> {
        let size = Goal::new(self.setup.files, 0.0, leakage)?.safe_size();
        let most = self.alphabet.most_distortion();
        let corners = match self.setup.pool {
            Pool::RandomCoding => frontier(&self.offers, size),
            _ => lower_hull(&self.offers, size),
        };
        // As in the paper, the curve of random codebooks stops one bit above the source's length.
        let costs = corners.iter().map(|offer| offer.cost(size));
        let most_rate = 1.0 + 1.5 / self.setup.file_bits as f64;
        let least = costs.clone().find(|cost| cost.rate <= most_rate).map_or(0.0, |c| c.distortion);
        let grid = (0..).map(|step| f64::from(step) / GRID).take_while(|&d| d < most);
        let own = costs.map(|cost| cost.distortion).filter(|_| corners.len() <= MOST_CORNERS);
        let mut all: Vec<_> = grid.chain(own).chain([most]).filter(|&d| d >= least).collect();
        all.sort_by(f64::total_cmp);
        all.dedup_by(|next, kept| *next - *kept < 1e-9);
        Ok(all)
    }

    fn classes(&self, target: Target, goal: Goal) -> Result<Vec<Class>, Error> {
        let offers = &self.offers[..];
        let ideal = |(probability, size)| {
            Class::new(probability, size, 0, self.alphabet.cost(goal.distortion))
        };
        match (&self.setup.pool, self.setup.method, target.guarantee) {
            (Pool::Limit, _, Guarantee::Each) => {
                Ok(vec![ideal((1.0, target.least_files().min(goal.files)))])
            }
            (Pool::Limit, Method::Subset, _) => {
                Ok(goal.nearest_sizes().into_iter().map(ideal).collect())
            }
            (Pool::Limit, ..) => Ok(mix::tidy(self.alphabet.best_mix(goal)?, goal)),
            (.., Guarantee::Each) => Ok(vec![plan::for_each(offers, target, goal)?]),
            // The paper joins this bound's points as they are, without a hull.
            (Pool::RandomCoding, Method::Subset, _) => {
                subset::classes(goal, |n| frontier(offers, n))
            }
            (_, Method::Subset, _) => subset::classes(goal, |size| lower_hull(offers, size)),
            _ => classes::best_mix(offers, goal),
        }
    }

    /// The codec with the least rate + `price` × distortion on one file.
    fn cheapest(&self, price: f64) -> (&str, Cost) {
        let total = |offer: &Offer| offer.alone.rate + price * offer.alone.distortion;
        match self.offers.iter().min_by(|a, b| total(a).total_cmp(&total(b))) {
            Some(offer) => (&self.names[offer.codec], offer.alone),
            None => (&self.names[0], self.alphabet.cheapest(price)),
        }
    }
}

fn with_empty_and_exact(given: &[Codec]) -> Vec<Codec> {
    let mut codecs = vec![Codec::Empty, Codec::Exact];
    for codec in given {
        if !codecs.contains(codec) {
            codecs.push(codec.clone());
        }
    }
    codecs
}
