//! What the user asks for, and the scheme that gives it.

use std::path::PathBuf;
use std::sync::Arc;

use lwpir_codecs::media::{self, Decibels, Kind};
use lwpir_codecs::{Codec, Cost};
use lwpir_schemes::internal::leakage_is_within;
use lwpir_schemes::{Catalog, Class, Guarantee, Prior, Scheme, Target};

use crate::unsupported::Unsupported;
use crate::{Decoys, Error};

/// The leakage and fidelity to fetch with.
///
/// A [`Target`] is the narrower thing that the planner takes: a goal for files taken as bits.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Goal {
    /// The cheapest of the server's codecs that meets a target on wrong bits.
    Bits(Target),
    /// A picture within a PSNR, or a signal within an SNR, under the `each` guarantee.
    Media {
        /// Which of the two.
        kind: Kind,
        /// The least PSNR or SNR.
        level: Decibels,
        /// The most leakage.
        leakage: f64,
    },
    /// The server's own scheme, unless it leaks more than this.
    AsPlanned(Option<f64>),
}

impl Goal {
    /// An exact copy, hidden among at least `1 / leakage` files.
    pub fn exact(leakage: f64) -> Self {
        Self::Bits(Target::new(0.0, leakage, Guarantee::Each))
    }

    /// The scheme that a fetch with this goal samples from. It does not depend on the wanted file.
    ///
    /// # Errors
    ///
    /// If the collection is too small for the leakage, if the server lacks the codec or the scheme,
    /// or if its scheme leaks too much.
    pub fn scheme(&self, catalog: &Catalog) -> Result<Scheme, Error> {
        let files = u64::from(catalog.files.len());
        let file_bits = catalog.files.mean_file_bits();
        match *self {
            Self::Bits(target) => {
                Ok(lwpir_planner::plan(files, file_bits, &catalog.codecs, target)?)
            }
            Self::Media { kind, level, leakage } => {
                if !media::AVAILABLE {
                    return Err(Unsupported::BuildWithoutMedia.into());
                }
                let known = [Codec::best_for_media(kind, level), Codec::for_media(kind, level)];
                let Some(codec) = known.into_iter().find(|codec| catalog.codecs.contains(codec))
                else {
                    return Err(Unsupported::KindNotOffered(kind).into());
                };
                // No piece is larger than the exact one, so the exact plan bounds the rate.
                let exact = Self::exact(leakage).scheme(catalog)?;
                let bound = Cost { rate: 1.0, distortion: 0.0 };
                let class = Class::new(1.0, exact.target().least_files(), 0, bound);
                Scheme::new(files, file_bits, exact.target(), vec![codec], vec![class])
                    .map_err(|error| Unsupported::Scheme(error).into())
            }
            Self::AsPlanned(allowed) => {
                let scheme = catalog.scheme.clone().ok_or(Unsupported::NoPlannedScheme)?;
                let leakage = scheme.leakage_among(files);
                let allowed = allowed.unwrap_or(1.0);
                match leakage_is_within(leakage, allowed) {
                    true => Ok(scheme),
                    false => Err(Error::SchemeLeaksTooMuch { leakage, allowed }),
                }
            }
        }
    }
}

/// One file or folder to fetch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fetch {
    /// Its name in the catalog. One that ends in a slash is a folder, with all that is below it.
    pub name: String,
    /// The leakage and fidelity.
    pub goal: Goal,
    /// How popular the server believes each file to be. It needs a scheme of one class.
    pub prior: Option<Arc<Prior>>,
    /// Go ahead even if the catalog has lost decoys, which tells the server more than `goal` allows.
    pub danger_accept_lost_decoys: bool,
    /// How to choose the set. By default it is a group if the server has groups, the goal holds for
    /// each fetch, and there is no prior. Whichever was first used for a file is used again.
    pub decoys: Option<Decoys>,
    /// Where the file will be written. If it is given, the fetch refuses before its query unless
    /// there is room for any member of the set. See [`Destination::folder`](crate::Destination::folder).
    pub output_folder: Option<PathBuf>,
    /// Get all that the file needs in the same query, so that the whole task is hidden. That query is
    /// always for groups, and is refused unless the server [has needs](Catalog::has_needs).
    pub with_needs: bool,
    /// Files that the caller would not have asked for, because they came with an earlier task that
    /// the server may link to this one. They change no query, but do not count as hiding this file.
    pub already_held: Vec<String>,
}

impl Fetch {
    /// A fetch with a uniform prior.
    pub fn new(name: impl Into<String>, goal: Goal) -> Self {
        Self {
            name: name.into(),
            goal,
            prior: None,
            danger_accept_lost_decoys: false,
            decoys: None,
            output_folder: None,
            with_needs: false,
            already_held: Vec::new(),
        }
    }
}
