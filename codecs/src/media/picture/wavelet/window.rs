//! The rows around one row of a plane, as it moves from the top to the bottom. They are few enough
//! to stay in the processor's cache.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::plane::LANES;
use super::quarters::Quarters;

/// How far a neighbour may lie in any direction. Beyond an edge, the nearest number is repeated.
const REACH: usize = 3;

pub(super) struct Window<'a> {
    plane: &'a Quarters,
    /// Each has whole segments, and [`REACH`] more numbers on both sides.
    rows: [Vec<f32>; 2 * REACH + 1],
    /// How many rows have been taken in, with the repeated ones above the plane.
    taken: usize,
}

impl<'a> Window<'a> {
    pub fn new(plane: &'a Quarters) -> Self {
        let length = plane.width().next_multiple_of(LANES) + 2 * REACH;
        Self { plane, rows: std::array::from_fn(|_| vec![0.0; length]), taken: 0 }
    }

    /// Moves down until row `y` is in the middle.
    #[inline(always)]
    pub fn move_to(&mut self, y: usize) {
        let width = self.plane.width();
        let last_row = self.plane.height() - 1;
        while self.taken <= y + 2 * REACH {
            self.rows.rotate_left(1);
            let (left, rest) = self.rows[2 * REACH].split_at_mut(REACH);
            let (row, right) = rest.split_at_mut(width);
            self.plane.get_row(self.taken.saturating_sub(REACH).min(last_row), row);
            left.fill(row[0]);
            right.fill(row[width - 1]);
            self.taken += 1;
        }
    }

    /// The numbers that lie `right` and `down` from those of the middle row, segment by segment.
    #[inline(always)]
    pub fn segments(&self, right: isize, down: isize) -> &[[f32; LANES]] {
        let row = &self.rows[REACH.wrapping_add_signed(down)];
        row[REACH.wrapping_add_signed(right)..][..row.len() - 2 * REACH].as_chunks().0
    }

    /// One of [`Self::segments`].
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, segment: usize, right: isize, down: isize) -> f32x16<S> {
        f32x16::load_array_ref(simd, &self.segments(right, down)[segment])
    }
}
