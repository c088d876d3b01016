//! How a layer is cut into stripes. Neighbours share some rows, over which the one fades into the
//! other. That hides a small difference between them; the encoder keeps it small.

use std::ops::Range;

use crate::media::picture::layer::Shape;

const STRIPE_PIXELS: usize = 3 << 20;
/// The distance between two stripes is a multiple of this many rows.
const ROW_UNIT: usize = 32;
const SHARED_ROWS: usize = 17;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// All three are in samples: a row, the distance between two stripes' starts, and the layer.
    pub row: usize,
    pitch: usize,
    total: usize,
}

impl Layout {
    pub fn of(shape: Shape) -> Self {
        // An even number keeps two cores busy to the end.
        let stripes = shape.pixels().div_ceil(STRIPE_PIXELS);
        let stripes = if stripes > 1 { stripes.next_multiple_of(2) } else { 1 };
        let rows = usize::from(shape.height).div_ceil(stripes).next_multiple_of(ROW_UNIT);
        let row = shape.row();
        Self { row, pitch: rows * row, total: usize::from(shape.height) * row }
    }

    /// The number of samples that two neighbours share.
    fn shared(self) -> usize {
        SHARED_ROWS * self.row
    }

    /// The samples of each stripe.
    pub fn stripes(self) -> impl ExactSizeIterator<Item = Range<usize>> {
        let starts = (0..self.total.saturating_sub(self.shared()).max(1)).step_by(self.pitch);
        starts.map(move |start| start..self.total.min(start + self.pitch + self.shared()))
    }

    /// The part of `stripe` that no other has, counted from its start.
    pub fn unshared(self, stripe: &Range<usize>) -> Range<usize> {
        let start = if stripe.start == 0 { 0 } else { self.shared() };
        start..if stripe.end == self.total { stripe.len() } else { self.pitch }
    }

    /// Turns the first rows of a stripe into a fade from the last rows of the one above.
    pub fn fade(self, above: &[u16], below: &mut [u16]) {
        const WHOLE: u32 = SHARED_ROWS as u32 + 1;
        for (share, (above, below)) in
            (1..).zip(above.chunks(self.row).zip(below.chunks_mut(self.row)))
        {
            for (&above, below) in above.iter().zip(below) {
                let sum = u32::from(above) * (WHOLE - share) + u32::from(*below) * share;
                *below = ((sum + WHOLE / 2) / WHOLE) as u16;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stripes_of_bounded_size_cover_every_shape_once() {
        let sides = [1, 17, 18, 33, 49, 50, 81, 82, 1774, 4000, 8064, 65_535];
        for (width, height) in
            sides.into_iter().flat_map(|width| sides.map(|height| (width, height)))
        {
            let layout = Layout::of(Shape { width, height, colour: false });
            let mut covered = 0;
            for stripe in layout.stripes() {
                let own = layout.unshared(&stripe);
                assert!(stripe.start == covered);
                assert!(!own.is_empty());
                assert!(stripe.len() < 2 * STRIPE_PIXELS + 4 * 65_535);
                covered += own.end;
            }
            assert_eq!(covered, usize::from(width) * usize::from(height));
        }
    }
}
