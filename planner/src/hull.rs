//! Which codecs are worth having.

use lwpir_codecs::Cost;

use crate::offer::Offer;

/// The offers that no other beats in both rate and distortion on `size` files, from the least
/// distortion up.
pub fn frontier(offers: &[Offer], size: u64) -> Vec<&Offer> {
    let mut sorted: Vec<_> = offers.iter().collect();
    sorted.sort_by(|a, b| {
        let a = a.cost(size);
        let b = b.cost(size);
        a.distortion.total_cmp(&b.distortion).then(a.rate.total_cmp(&b.rate))
    });
    sorted.dedup_by(|next, kept| next.cost(size).rate >= kept.cost(size).rate);
    sorted
}

/// The offers that no mix of others matches on `size` files, from the least distortion up.
pub fn lower_hull(offers: &[Offer], size: u64) -> Vec<&Offer> {
    let mut hull: Vec<&Offer> = Vec::new();
    for next in frontier(offers, size) {
        while let [.., left, middle] = hull[..]
            && !is_below(middle.cost(size), left.cost(size), next.cost(size))
        {
            hull.pop();
        }
        hull.push(next);
    }
    hull
}

fn is_below(middle: Cost, left: Cost, right: Cost) -> bool {
    let along = (middle.distortion - left.distortion) / (right.distortion - left.distortion);
    middle.rate < left.rate + along * (right.rate - left.rate) - 1e-13
}
