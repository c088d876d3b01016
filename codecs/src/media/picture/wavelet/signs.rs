//! Predicts a value's sign from the signed values around it. Edges run on from row to row, from one
//! direction of detail into another, and from one channel into the next.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::known::Known;
use super::plane::{LANES, Plane};
use super::range::{CERTAIN, Coder};

/// The first weights of the neighbours to the left and above, for each direction of detail. Detail
/// tends to keep its sign along an edge, and to change it across the edge.
const NEAREST_WEIGHTS: [[f32; 2]; 3] = [[-0.72, 1.3], [1.3, -0.72], [-0.2, -0.2]];
/// The rate of learning starts high, and each step moves it by a share of the way to the last rate.
const FIRST_RATE: f32 = 0.034;
const LAST_RATE: f32 = 0.01;
const RATE_DECAY: f32 = 0.003;
/// The size that is usual at a place is this share of the expected magnitude, plus the least one.
const USUAL_SHARE: f32 = 0.48;
const LEAST_USUAL: f32 = 0.69;
/// The larger this is, the sooner a neighbour's size stops adding to its say.
const SATURATION: f32 = 0.34;

/// A value whose magnitude has been coded.
#[derive(Clone, Copy)]
pub(super) struct Value {
    /// Its place in the band.
    pub at: usize,
    pub magnitude: f32,
    /// The magnitude that was expected.
    pub expected: f32,
}

/// A logistic regression, which both ends fit as they go.
pub(super) struct Signs {
    weights: [f32; LANES],
    rate: f32,
}

impl Signs {
    pub fn new(direction: usize) -> Self {
        let mut weights = [0.0; LANES];
        weights[..2].copy_from_slice(&NEAREST_WEIGHTS[direction]);
        Self { weights, rate: FIRST_RATE }
    }

    /// Codes the sign of a value. A decoder returns the one that it read.
    #[inline(always)]
    pub fn code<S: Simd>(
        &mut self,
        simd: S,
        coder: &mut impl Coder,
        known: &Known,
        band: &Plane,
        Value { at, magnitude, expected }: Value,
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
        let usual = expected * USUAL_SHARE + LEAST_USUAL;
        let strength = 2.0 * magnitude / (magnitude + usual);
        let near = f32x16::load_array(simd, near);
        let weights = f32x16::load_array(simd, self.weights);
        let clues = near * strength / (near.abs() * SATURATION + usual);
        let lean = (weights * clues).reduce_sum();
        // Nearly the logistic function, from operations that round alike everywhere.
        let positive = 0.5 + 0.5 * lean / (lean * lean + 4.0).sqrt();
        let is_positive = coder.bit((positive * CERTAIN) as u16, !is_negative);
        let change = (f32::from(is_positive) - positive) * self.rate;
        self.weights = (weights + clues * change).to_array();
        self.rate += (LAST_RATE - self.rate) * RATE_DECAY;
        !is_positive
    }
}
