//! A rectangle of numbers with a margin, so that vectors of neighbours can be read at any place.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

/// Rows are worked on in segments of so many numbers, which is one vector.
pub(super) const LANES: usize = 16;
/// How far beyond an edge a neighbour may lie.
const MARGIN: usize = 4;

#[derive(Clone)]
pub(super) struct Plane {
    pub width: usize,
    pub height: usize,
    /// The distance from a number to the one below it.
    pub stride: usize,
    pub numbers: Vec<f32>,
}

impl Plane {
    pub fn zeros(width: usize, height: usize) -> Self {
        let stride = width.next_multiple_of(LANES) + 2 * MARGIN;
        Self { width, height, stride, numbers: vec![0.0; stride * (height + 2 * MARGIN)] }
    }

    /// Zeros of the same size.
    pub fn blank(&self) -> Self {
        Self::zeros(self.width, self.height)
    }

    /// Where the number in column `x` of row `y` lies in `numbers`.
    #[inline(always)]
    pub fn place(&self, x: usize, y: usize) -> usize {
        (y + MARGIN) * self.stride + MARGIN + x
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[f32] {
        &self.numbers[self.place(0, y)..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, y: usize) -> &mut [f32] {
        let start = self.place(0, y);
        &mut self.numbers[start..][..self.width]
    }

    /// Row by row.
    #[inline(always)]
    pub fn segments(&self) -> impl Iterator<Item = Segment> + use<> {
        let width = self.width;
        let stride = self.stride;
        let origin = self.place(0, 0);
        (0..self.height).flat_map(move |y| {
            (0..width.div_ceil(LANES)).map(move |number| {
                let x = number * LANES;
                Segment { x, y, at: origin + y * stride + x, length: LANES.min(width - x) }
            })
        })
    }

    /// The number that lies `right` and `down` from the place `at`.
    #[inline(always)]
    pub fn near(&self, at: usize, right: isize, down: isize) -> f32 {
        self.numbers[at.wrapping_add_signed(down * self.stride as isize + right)]
    }

    /// As [`Self::near`], for a whole segment.
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, at: usize, right: isize, down: isize) -> f32x16<S> {
        // All loads from one row then share a bounds check.
        let start = at.wrapping_add_signed(down * self.stride as isize) - MARGIN;
        let row = &self.numbers[start..start + LANES + 2 * MARGIN];
        f32x16::from_slice(simd, &row[MARGIN.wrapping_add_signed(right)..][..LANES])
    }

    /// The sum of the magnitudes at `offsets`, for a whole segment.
    #[inline(always)]
    pub fn magnitudes<S: Simd, const N: usize>(
        &self,
        simd: S,
        at: usize,
        offsets: [(isize, isize); N],
    ) -> f32x16<S> {
        let mut sum = self.load(simd, at, offsets[0].0, offsets[0].1).abs();
        for (right, down) in &offsets[1..] {
            sum += self.load(simd, at, *right, *down).abs();
        }
        sum
    }

    pub fn is_zero(&self) -> bool {
        // A test of each number alone would have no vector form.
        let has_any = |run: &[f32]| run.iter().fold(false, |any, &number| any | (number != 0.0));
        !self.numbers.chunks(256).any(has_any)
    }

    /// Fills the margin with the nearest number.
    pub fn repeat_edges(&mut self) {
        let width = self.width;
        let stride = self.stride;
        for row in self.numbers.chunks_exact_mut(stride).skip(MARGIN).take(self.height) {
            let first = row[MARGIN];
            let last = row[MARGIN + width - 1];
            row[..MARGIN].fill(first);
            row[MARGIN + width..].fill(last);
        }
        let top = MARGIN * stride;
        let bottom = (MARGIN + self.height - 1) * stride;
        for y in 0..MARGIN {
            self.numbers.copy_within(top..top + stride, y * stride);
            self.numbers.copy_within(bottom..bottom + stride, bottom + (y + 1) * stride);
        }
    }

    /// Lets each number of `halved` fill two rows and two columns.
    pub fn fill_with_doubled(&mut self, halved: &Self) {
        for y in 0..self.height {
            let source = &halved.numbers[halved.place(0, y / 2)..][..self.width.div_ceil(2)];
            let start = self.place(0, y);
            for (pair, &number) in self.numbers[start..].as_chunks_mut().0.iter_mut().zip(source) {
                *pair = [number; 2];
            }
        }
    }
}

/// Up to [`LANES`] numbers of one row.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub x: usize,
    pub y: usize,
    /// The place of the first.
    pub at: usize,
    pub length: usize,
}

impl Segment {
    /// One in each lane that lies within the plane, and zero in the others.
    #[inline(always)]
    pub fn within<S: Simd>(self, simd: S) -> f32x16<S> {
        first_lanes(simd, self.length)
    }
}

/// One in so many lanes, and zero in the others.
#[inline(always)]
pub(super) fn first_lanes<S: Simd>(simd: S, count: usize) -> f32x16<S> {
    const ONES_THEN_ZEROS: [[f32; LANES]; 2] = [[1.0; LANES], [0.0; LANES]];
    f32x16::from_slice(simd, &ONES_THEN_ZEROS.as_flattened()[LANES - count..][..LANES])
}

/// The offsets of the four nearest neighbours.
pub(super) const SIDES: [(isize, isize); 4] = [(-1, 0), (1, 0), (0, -1), (0, 1)];
/// The offsets of the four next nearest.
pub(super) const CORNERS: [(isize, isize); 4] = [(-1, -1), (1, -1), (-1, 1), (1, 1)];
