//! Subset-then-compress (Theorem 1): the sizes next to 1/L, all at the same distortion.

use lwpir_schemes::Class;

use crate::Error;
use crate::constraints::{Constraints, DISTORTION_SLACK, SizeShare};
use crate::mix;
use crate::offer::Offer;

/// `corners(size)` lists the offers from the least distortion up. The two on either side of the
/// allowed distortion share the time.
pub fn classes<'a>(
    constraints: Constraints,
    corners: impl Fn(u64) -> Vec<&'a Offer>,
) -> Result<Vec<Class>, Error> {
    let mut classes = Vec::new();
    for SizeShare { probability, files: size } in constraints.nearest_sizes() {
        let corners = corners(size);
        let distortion = |offer: &Offer| offer.cost(size).distortion;
        let allowed = corners.partition_point(|offer| constraints.allows(distortion(offer)));
        let Some(fine) = corners[..allowed].last() else {
            return Err(constraints.distortion_too_low(corners.into_iter().map(distortion)));
        };
        let room = constraints.distortion - distortion(fine);
        let coarse = corners.get(allowed).filter(|_| room > DISTORTION_SLACK);
        let share = coarse.map_or(0.0, |c| room / (distortion(c) - distortion(fine)));
        classes.push(fine.class(probability * (1.0 - share), size, constraints.file_count));
        classes.extend(
            coarse.map(|coarse| coarse.class(probability * share, size, constraints.file_count)),
        );
    }
    Ok(mix::merge_and_round(classes, constraints))
}
