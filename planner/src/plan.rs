use lwpir_codecs::Codec;
use lwpir_schemes::{Class, Guarantee, Scheme, Target};

use crate::classes;
use crate::constraints::Constraints;
use crate::error::{Error, require};
use crate::offer::Offer;

/// The scheme of least rate that meets `target` on `files` files of `file_bits` each.
///
/// The codecs may come from an untrusted server: the leakage follows from the sizes of the classes
/// alone. Media codecs are passed over. Under [`Guarantee::Each`] the scheme is one class, whose
/// files are coded alone; under [`Guarantee::Average`] it is at most three.
///
/// # Errors
/// If a figure is out of range, if the leakage is below one over `files`, if no codec reaches the
/// distortion, or if the solver fails.
pub fn plan(files: u64, file_bits: u64, codecs: &[Codec], target: Target) -> Result<Scheme, Error> {
    let constraints = Constraints::new(files, target.distortion, target.leakage)?;
    check_pool_size(codecs)?;
    let classes = match target.guarantee {
        Guarantee::Average => {
            classes::best_mix(&Offer::all(codecs, file_bits, files), constraints)?
        }
        Guarantee::Each => {
            vec![class_for_each_fetch(&Offer::all(codecs, file_bits, 1), target, constraints)?]
        }
    };
    to_scheme(files, file_bits, codecs, target, classes)
}

pub fn check_pool_size(codecs: &[Codec]) -> Result<(), Error> {
    let most = Scheme::MAX_CODECS;
    require!(codecs.len() <= most, "a pool may have {most} codecs, not {}", codecs.len());
    Ok(())
}

/// The one class under which every fetch meets the target.
pub fn class_for_each_fetch(
    offers: &[Offer],
    target: Target,
    constraints: Constraints,
) -> Result<Class, Error> {
    // The empty codec returns noise, which keeps a distortion only on average.
    let naming_files = offers.iter().filter(|offer| !offer.is_empty);
    classes::best_single(
        naming_files,
        target.least_files().min(constraints.file_count),
        constraints,
    )
}

pub fn to_scheme(
    files: u64,
    file_bits: u64,
    codecs: &[Codec],
    target: Target,
    classes: Vec<Class>,
) -> Result<Scheme, Error> {
    Scheme::new(files, file_bits, target, codecs.to_vec(), classes)
        .map_err(|cause| Error::Invalid(format!("the scheme is not valid: {cause}")))
}
