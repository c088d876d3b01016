//! The 9/7 wavelet of Cohen, Daubechies and Feauveau, as four lifting steps. It is scaled to be
//! nearly orthonormal, so an error in a coefficient is as large an error in the picture.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::plane::Plane;
use super::quarters::Quarters;

/// The first and third step change the odd samples, and the others the even ones.
const STEPS: [f32; 4] = [-1.586_134_3, -0.052_980_117, 0.882_911_1, 0.443_506_87];
const GAIN: f32 = 1.149_604_4;

/// Halves a plane of the given size, each of whose rows `read` writes.
#[simd]
pub(super) fn split<S: Simd>(
    _: S,
    width: usize,
    height: usize,
    read: &dyn Fn(usize, &mut [f32]),
) -> Quarters {
    let mut quarters = Quarters::zeros(width, height);
    let mut row = vec![0.0; width];
    // The columns are lifted just behind the rows, while those are still in the processor's cache.
    for y in 0..height + 4 {
        if y < height {
            read(y, &mut row);
            quarters.set_row(y, &row);
            let (even, odd) = quarters.halves_of_row(y);
            for (step, weight) in STEPS.into_iter().enumerate() {
                lift_row(even, odd, step, weight);
            }
            let gain = if y % 2 == 0 { GAIN } else { 1.0 / GAIN };
            scale(even, gain * GAIN);
            scale(odd, gain / GAIN);
        }
        if y > 0 && y % 2 == 0 {
            lift_columns(&mut quarters, y - 1, false);
        }
    }
    quarters
}

/// Undoes [`split`].
#[simd]
pub(super) fn join<S: Simd>(_: S, mut quarters: Quarters) -> Quarters {
    let height = quarters.height();
    for front in 0..height + 4 {
        if front % 2 == 0 {
            lift_columns(&mut quarters, front, true);
        }
        // No later step down the columns reads this row.
        let Some(y) = front.checked_sub(4) else { continue };
        let (even, odd) = quarters.halves_of_row(y);
        let gain = if y % 2 == 0 { 1.0 / GAIN } else { GAIN };
        scale(even, gain / GAIN);
        scale(odd, gain * GAIN);
        for (step, weight) in STEPS.into_iter().enumerate().rev() {
            lift_row(even, odd, step, -weight);
        }
    }
    quarters
}

#[inline(always)]
fn scale(row: &mut [f32], factor: f32) {
    row.iter_mut().for_each(|number| *number *= factor);
}

#[inline(always)]
fn add_neighbours(target: &mut [f32], before: &[f32], after: &[f32], weight: f32) {
    for ((target, before), after) in target.iter_mut().zip(before).zip(after) {
        *target += weight * (before + after);
    }
}

/// One step along a row, which is mirrored at its ends.
#[inline(always)]
fn lift_row(even: &mut [f32], odd: &mut [f32], step: usize, weight: f32) {
    let Some(last) = odd.len().checked_sub(1) else { return };
    if step.is_multiple_of(2) {
        add_neighbours(odd, even, &even[1..], weight);
        if even.len() == odd.len() {
            odd[last] += 2.0 * weight * even[last];
        }
    } else {
        even[0] += 2.0 * weight * odd[0];
        add_neighbours(&mut even[1..], odd, &odd[1..], weight);
        if let Some(end) = even.get_mut(last + 1) {
            *end += 2.0 * weight * odd[last];
        }
    }
}

/// Takes each of the four steps down the columns one row further: the first on row `front`, and each
/// other a row behind the one before. The rows have their gains, so the weights make up for those.
#[inline(always)]
fn lift_columns(quarters: &mut Quarters, front: usize, undo: bool) {
    let (rows, [across, down, both]) = (quarters.height(), &mut quarters.details);
    if rows > 1 {
        lift_columns_of(&mut quarters.low, down, front, undo);
        lift_columns_of(across, both, front, undo);
    }
}

#[inline(always)]
fn lift_columns_of(even: &mut Plane, odd: &mut Plane, front: usize, undo: bool) {
    let rows = even.height + odd.height;
    let last_even = even.height - 1;
    let last_odd = odd.height - 1;
    for behind in 0..4 {
        let Some(row) = front.checked_sub(behind).filter(|&row| row < rows) else { continue };
        let y = row / 2;
        let weight = if undo { -STEPS[3 - behind] } else { STEPS[behind] };
        if row % 2 == 1 {
            let above = even.row(y);
            let below = even.row(last_even.min(y + 1));
            add_neighbours(odd.row_mut(y), above, below, weight / (GAIN * GAIN));
        } else {
            let above = odd.row(y.saturating_sub(1));
            let below = odd.row(last_odd.min(y));
            add_neighbours(even.row_mut(y), above, below, weight * (GAIN * GAIN));
        }
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    fn plane(width: usize, height: usize, number: impl Fn(f32, f32) -> f32) -> Plane {
        let mut plane = Plane::zeros(width, height);
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            plane.row_mut(y)[x] = number(x as f32, y as f32);
        }
        plane
    }

    fn halve(plane: &Plane) -> Quarters {
        let read = |y, row: &mut [f32]| row.copy_from_slice(plane.row(y));
        dispatch!(Level::new(), simd => split(simd, plane.width, plane.height, &read))
    }

    #[test]
    fn joining_undoes_splitting_at_every_small_size() {
        for (width, height) in (1..20).flat_map(|width| (1..12).map(move |height| (width, height)))
        {
            let original = plane(width, height, |x, y| (x * 37.0 + y * y * 11.0) % 23.0);
            let copy = dispatch!(Level::new(), simd => join(simd, halve(&original))).to_plane();
            let mut pairs = (0..height).flat_map(|y| original.row(y).iter().zip(copy.row(y)));
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-3), "{width} × {height}");
        }
    }

    /// The 9/7 wavelet has four vanishing moments, and an orthonormal one doubles a constant.
    #[test]
    fn a_cubic_has_no_detail_and_a_constant_is_doubled() {
        let cubic = plane(24, 24, |x, y| (x * x * x - 2.0 * y * y * y + x * y) / 1000.0);
        for band in &halve(&cubic).details {
            assert!((2..9).flat_map(|y| &band.row(y)[2..9]).all(|detail| detail.abs() < 1e-3));
        }
        let low = halve(&plane(9, 8, |_, _| 5.0)).low;
        assert!((0..4).flat_map(|y| low.row(y)).all(|number| (number - 10.0).abs() < 1e-4));
    }
}
