//! Predicts a value's sign from the signed values around it. Edges run on from row to row, from one
//! direction of detail into another, and from one channel into the next.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::known::Known;
use super::plane::{LANES, Plane};
use super::range::Coder;

/// A logistic regression, which both ends fit as they go.
pub(super) struct Signs {
    weights: [f32; LANES],
    rate: f32,
}

impl Signs {
    pub fn new(direction: usize) -> Self {
        // Detail tends to keep its sign along an edge, and to change it across the edge.
        let mut weights = [0.0; LANES];
        (weights[0], weights[1]) = [(-0.72, 1.3), (1.3, -0.72), (-0.2, -0.2)][direction];
        Self { weights, rate: 0.034 }
    }

    /// Codes the sign of the value at `at`, given its magnitude and the one that was expected.
    #[inline(always)]
    pub fn code<S: Simd>(
        &mut self,
        simd: S,
        coder: &mut impl Coder,
        known: &Known,
        band: &Plane,
        (at, magnitude, expected): (usize, f32, f32),
        is_negative: bool,
    ) -> bool {
        let Known { siblings: [first, second], channels, .. } = known;
        let near = [
            band.near(at, -1, 0),
            band.near(at, 0, -1),
            band.near(at, -1, -1),
            band.near(at, 1, -1),
            band.near(at, -2, 0),
            band.near(at, 0, -2),
            channels[0].near(at, 0, 0),
            channels[1].near(at, 0, 0),
            first.near(at, 0, 0),
            first.near(at, -1, 0),
            first.near(at, 0, 1),
            first.near(at, -1, 1),
            second.near(at, 0, 0),
            second.near(at, 1, 0),
            band.near(at, 2, -1),
            band.near(at, -2, -1),
        ];
        // Neighbours count against the size that is usual here, and more for a large value.
        let usual = expected * 0.48 + 0.69;
        let strength = 2.0 * magnitude / (magnitude + usual);
        let (near, weights) =
            (f32x16::load_array(simd, near), f32x16::load_array(simd, self.weights));
        let clues = near * strength / (near.abs() * 0.34 + usual);
        let lean = (weights * clues).reduce_sum();
        // Nearly the logistic function, from operations that round alike everywhere.
        let positive = 0.5 + 0.5 * lean / (lean * lean + 4.0).sqrt();
        let is_positive = coder.bit((positive * 65536.0) as u16, !is_negative);
        let change = (f32::from(is_positive) - positive) * self.rate;
        self.weights = (weights + clues * change).to_array();
        self.rate += (0.01 - self.rate) * 0.003;
        !is_positive
    }
}
