//! A plane whose numbers are dealt into four, by whether their column and their row are odd.
//!
//! [Lifting](super::lifting) turns those into the halved plane and its details in place, and back.
//! Rows go in and out one at a time, so a stripe is never held at its full size as well.

use super::plane::Plane;

/// What a plane loses when it is halved: the detail across, down, and in both directions.
pub(super) type Details = [Plane; 3];

/// All four have one stride, so one place means the same spot in each.
pub(super) struct Quarters {
    /// The even columns of the even rows.
    pub low: Plane,
    pub details: Details,
}

/// Zeros for the details of a plane of this size.
pub(super) fn blank_details(width: usize, height: usize) -> Details {
    let wide = width.div_ceil(2);
    let tall = height.div_ceil(2);
    [(width / 2, tall), (wide, height / 2), (width / 2, height / 2)].map(|(width, height)| Plane {
        width,
        height,
        ..Plane::zeros(wide, tall)
    })
}

impl Quarters {
    pub fn zeros(width: usize, height: usize) -> Self {
        let low = Plane::zeros(width.div_ceil(2), height.div_ceil(2));
        Self { low, details: blank_details(width, height) }
    }

    pub fn of(plane: &Plane) -> Self {
        let mut quarters = Self::zeros(plane.width, plane.height);
        (0..plane.height).for_each(|y| quarters.set_row(y, plane.row(y)));
        quarters
    }

    pub fn width(&self) -> usize {
        self.low.width + self.details[0].width
    }

    pub fn height(&self) -> usize {
        self.low.height + self.details[1].height
    }

    /// The even and the odd columns of row `y`.
    #[inline(always)]
    pub fn halves_of_row(&mut self, y: usize) -> (&mut [f32], &mut [f32]) {
        let [across, down, both] = &mut self.details;
        let (even, odd) = if y.is_multiple_of(2) { (&mut self.low, across) } else { (down, both) };
        (even.row_mut(y / 2), odd.row_mut(y / 2))
    }

    #[inline(always)]
    pub fn set_row(&mut self, y: usize, row: &[f32]) {
        let ((even, odd), (pairs, last)) = (self.halves_of_row(y), row.as_chunks::<2>());
        even[pairs.len()..].copy_from_slice(last);
        for ((even, odd), pair) in even.iter_mut().zip(odd).zip(pairs) {
            [*even, *odd] = *pair;
        }
    }

    #[inline(always)]
    pub fn get_row(&self, y: usize, row: &mut [f32]) {
        let [across, down, both] = &self.details;
        let (even, odd) = if y.is_multiple_of(2) { (&self.low, across) } else { (down, both) };
        let even = even.row(y / 2);
        let odd = odd.row(y / 2);
        let (pairs, last) = row.as_chunks_mut::<2>();
        last.copy_from_slice(&even[pairs.len()..]);
        for ((even, odd), pair) in even.iter().zip(odd).zip(pairs) {
            *pair = [*even, *odd];
        }
    }

    /// The whole plane, with its edges repeated.
    #[inline(always)]
    pub fn to_plane(&self) -> Plane {
        let mut plane = Plane::zeros(self.width(), self.height());
        for y in 0..plane.height {
            self.get_row(y, plane.row_mut(y));
        }
        plane.repeat_edges();
        plane
    }
}
