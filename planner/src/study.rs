//! Every question of the paper, asked in one way: a pool, a method, and a target.

use std::fmt;

use lwpir_codecs::{Codec, pool};
use lwpir_schemes::internal::leakage_is_within;
use lwpir_schemes::{Class, Guarantee, Target};

use crate::constraints::{Constraints, SizeShare};
use crate::error::{Error, require};
use crate::hull::{frontier, lower_hull};
use crate::limit::Alphabet;
use crate::offer::Offer;
use crate::outcome::{Outcome, Share};
use crate::queries::NamedCost;
use crate::setup::{Method, Pool, Setup};
use crate::{classes, exact, literal, mix, plan, random_coding, subset};

/// A curve has a point at each multiple of one over this.
const GRID: f64 = 200.0;
/// It also has one at the distortion of each codec, if there are no more than this.
const MAX_CORNERS: usize = 256;
/// How near the literal LP's rate a scheme of classes must be to stand for it.
const SAME_RATE: f64 = 1e-7;

/// A [`Setup`], checked and made ready for many targets. Unlike [`plan`](crate::plan()), it also
/// takes bounds, other methods and fixed queries.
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

impl fmt::Debug for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Study").field("setup", &self.setup).finish_non_exhaustive()
    }
}

impl Study {
    /// Builds the pool.
    ///
    /// # Errors
    /// If the setup's choices do not go together, or it is too large for its pool or method.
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
                plan::check_pool_size(codecs)?;
                (Offer::all(codecs, file_bits, files), codecs.iter().map(Codec::name).collect())
            }
            None if setup.pool == Pool::Limit => (Vec::new(), vec!["limit".to_owned()]),
            None => {
                let codebooks = random_coding::codebooks(file_bits)?;
                let names =
                    codebooks.iter().map(|book| format!("random-{file_bits}-{}", book.index_bits));
                (Offer::from_costs(codebooks.iter().map(|book| book.cost)), names.collect())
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
    ///
    /// # Errors
    /// As for [`plan`](crate::plan()). Also if the guarantee is `Each` with another method or with
    /// fixed queries, or if fixed queries leak more than the target allows.
    pub fn solve(&self, target: Target) -> Result<Outcome, Error> {
        let Setup { files, file_bits, method, .. } = self.setup;
        let mut constraints = Constraints::new(files, target.distortion, target.leakage)?;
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
            constraints = Constraints::new(files, target.distortion, leakage)?;
            let shares = queries.best_shares(constraints, |price| self.cheapest(price))?;
            return Ok(Outcome::new(files, shares, leakage, self.alphabet.limit(constraints)?));
        }
        let limit = self.alphabet.limit(constraints)?;
        if method == Method::Literal {
            let (shares, leakage) = literal::best_shares(&self.responses, constraints)?;
            let outcome = Outcome::new(files, shares, leakage, limit);
            // A client can run only classes, so there is a scheme only if those do as well.
            let scheme = (self.codecs.as_ref())
                .and_then(|codecs| plan::plan(files, file_bits, codecs, target).ok())
                .filter(|scheme| scheme.rate() <= outcome.rate + SAME_RATE);
            return Ok(Outcome { scheme, ..outcome });
        }

        let classes = self.classes(target, constraints)?;
        let leakage = mix::leakage(&classes);
        let shares = classes.iter().map(|c| Share::of_class(c, self.names[c.codec].clone()));
        let outcome = Outcome::new(files, shares.collect(), leakage, limit);
        let scheme = (self.codecs.as_ref())
            .map(|codecs| plan::to_scheme(files, file_bits, codecs, target, classes));
        Ok(Outcome { scheme: scheme.transpose()?, ..outcome })
    }

    /// The distortions at which to draw the curve for `leakage`: a grid, and the corners where
    /// one codec is used alone.
    ///
    /// # Errors
    /// If `leakage` is above 1, or below one over the number of files.
    pub fn distortions(&self, leakage: f64) -> Result<Vec<f64>, Error> {
        let size = Constraints::new(self.setup.files, 0.0, leakage)?.min_set_size();
        let most = self.alphabet.max_distortion();
        let corners = match self.setup.pool {
            Pool::RandomCoding => frontier(&self.offers, size),
            _ => lower_hull(&self.offers, size),
        };
        // As in the paper, the curve of random codebooks stops one bit above the source's length.
        let costs = corners.iter().map(|offer| offer.cost(size));
        let max_rate = 1.0 + 1.5 / self.setup.file_bits as f64;
        let least = costs.clone().find(|cost| cost.rate <= max_rate).map_or(0.0, |c| c.distortion);
        let grid = (0..).map(|step| f64::from(step) / GRID).take_while(|&d| d < most);
        let own = costs.map(|cost| cost.distortion).filter(|_| corners.len() <= MAX_CORNERS);
        let mut all: Vec<_> = grid.chain(own).chain([most]).filter(|&d| d >= least).collect();
        all.sort_by(f64::total_cmp);
        all.dedup_by(|next, kept| *next - *kept < 1e-9);
        Ok(all)
    }

    fn classes(&self, target: Target, constraints: Constraints) -> Result<Vec<Class>, Error> {
        let offers = &self.offers[..];
        let ideal_cost = self.alphabet.cost(constraints.distortion);
        let ideal = |size: SizeShare| Class::new(size.probability, size.files, 0, ideal_cost);
        match (&self.setup.pool, self.setup.method, target.guarantee) {
            (Pool::Limit, _, Guarantee::Each) => {
                let files = target.least_files().min(constraints.file_count);
                Ok(vec![Class::new(1.0, files, 0, ideal_cost)])
            }
            (Pool::Limit, Method::Subset, _) => {
                Ok(constraints.nearest_sizes().into_iter().map(ideal).collect())
            }
            (Pool::Limit, ..) => {
                Ok(mix::merge_and_round(self.alphabet.best_mix(constraints)?, constraints))
            }
            (.., Guarantee::Each) => {
                Ok(vec![plan::class_for_each_fetch(offers, target, constraints)?])
            }
            // The paper joins this bound's points as they are, without a hull.
            (Pool::RandomCoding, Method::Subset, _) => {
                subset::classes(constraints, |n| frontier(offers, n))
            }
            (_, Method::Subset, _) => subset::classes(constraints, |size| lower_hull(offers, size)),
            _ => classes::best_mix(offers, constraints),
        }
    }

    /// The codec with the least rate + `price` × distortion on one file.
    fn cheapest(&self, price: f64) -> NamedCost<'_> {
        let total = |offer: &Offer| offer.alone.rate + price * offer.alone.distortion;
        match self.offers.iter().min_by(|a, b| total(a).total_cmp(&total(b))) {
            Some(offer) => NamedCost { name: &self.names[offer.codec], cost: offer.alone },
            None => NamedCost { name: &self.names[0], cost: self.alphabet.cheapest(price) },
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
