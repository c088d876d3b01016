//! The 9/7 wavelet of Cohen, Daubechies and Feauveau, as four lifting steps. It is scaled to be
//! nearly orthonormal, so an error in a coefficient is as large an error in the picture.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::plane::Plane;

/// The first and third step change the odd samples, and the others the even ones.
const STEPS: [f32; 4] = [-1.586_134_3, -0.052_980_117, 0.882_911_1, 0.443_506_87];
const GAIN: f32 = 1.149_604_4;

/// What a plane loses when it is halved: the detail across, down, and in both directions.
pub(super) type Details = [Plane; 3];

/// Zeros for the details of a plane of this size. They share the stride of the halved plane, so one
/// place means the same spot in all four.
pub(super) fn blank_details(width: usize, height: usize) -> Details {
    let (wide, tall) = (width.div_ceil(2), height.div_ceil(2));
    [(width / 2, tall), (wide, height / 2), (width / 2, height / 2)].map(|(width, height)| Plane {
        width,
        height,
        ..Plane::zeros(wide, tall)
    })
}

/// Halves a plane.
#[simd]
pub(super) fn split<S: Simd>(_: S, plane: &Plane) -> (Plane, Details) {
    let mut low = Plane::zeros(plane.width.div_ceil(2), plane.height.div_ceil(2));
    let mut details = blank_details(plane.width, plane.height);
    let [across, down, both] = &mut details;
    for y in 0..plane.height {
        let (even, odd) =
            if y % 2 == 0 { (&mut low, &mut *across) } else { (&mut *down, &mut *both) };
        let (even, odd) = (even.row_mut(y / 2), odd.row_mut(y / 2));
        let (pairs, last) = plane.row(y).as_chunks::<2>();
        even[pairs.len()..].copy_from_slice(last);
        for ((even, odd), pair) in even.iter_mut().zip(odd.iter_mut()).zip(pairs) {
            [*even, *odd] = *pair;
        }
        for (step, weight) in STEPS.into_iter().enumerate() {
            lift_row(even, odd, step, weight);
        }
        let gain = if y % 2 == 0 { GAIN } else { 1.0 / GAIN };
        scale(even, gain * GAIN);
        scale(odd, gain / GAIN);
    }
    lift_columns(&mut low, down, false);
    lift_columns(across, both, false);
    (low, details)
}

/// Undoes [`split`].
#[simd]
pub(super) fn join<S: Simd>(_: S, mut low: Plane, details: Details) -> Plane {
    let [mut across, mut down, mut both] = details;
    let mut plane = Plane::zeros(low.width + across.width, low.height + down.height);
    lift_columns(&mut low, &mut down, true);
    lift_columns(&mut across, &mut both, true);
    for y in 0..plane.height {
        let (even, odd) = if y % 2 == 0 { (&mut low, &mut across) } else { (&mut down, &mut both) };
        let (even, odd) = (even.row_mut(y / 2), odd.row_mut(y / 2));
        let gain = if y % 2 == 0 { 1.0 / GAIN } else { GAIN };
        scale(even, gain / GAIN);
        scale(odd, gain * GAIN);
        for (step, weight) in STEPS.into_iter().enumerate().rev() {
            lift_row(even, odd, step, -weight);
        }
        let (pairs, last) = plane.row_mut(y).as_chunks_mut::<2>();
        last.copy_from_slice(&even[pairs.len()..]);
        for ((even, odd), pair) in even.iter().zip(odd.iter()).zip(pairs) {
            *pair = [*even, *odd];
        }
    }
    plane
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

/// All four steps down the columns, in one pass: each step follows a row behind the one before.
/// The rows have their gains already, so the weights make up for those.
#[inline(always)]
fn lift_columns(even: &mut Plane, odd: &mut Plane, undo: bool) {
    if odd.height == 0 {
        return;
    }
    let (rows, last_even, last_odd) = (even.height + odd.height, even.height - 1, odd.height - 1);
    for front in (usize::from(!undo)..rows + 3).step_by(2) {
        for behind in 0..4 {
            let Some(row) = front.checked_sub(behind).filter(|&row| row < rows) else { continue };
            let (y, weight) = (row / 2, if undo { -STEPS[3 - behind] } else { STEPS[behind] });
            if row % 2 == 1 {
                let (above, below) = (even.row(y), even.row(last_even.min(y + 1)));
                add_neighbours(odd.row_mut(y), above, below, weight / (GAIN * GAIN));
            } else {
                let (above, below) = (odd.row(y.saturating_sub(1)), odd.row(last_odd.min(y)));
                add_neighbours(even.row_mut(y), above, below, weight * (GAIN * GAIN));
            }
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

    #[test]
    fn joining_undoes_splitting_at_every_small_size() {
        for (width, height) in (1..20).flat_map(|width| (1..12).map(move |height| (width, height)))
        {
            let original = plane(width, height, |x, y| (x * 37.0 + y * y * 11.0) % 23.0);
            let copy = dispatch!(Level::new(), simd => {
                let (low, details) = split(simd, &original);
                join(simd, low, details)
            });
            let mut pairs = original.numbers.iter().zip(&copy.numbers);
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-3), "{width} × {height}");
        }
    }

    /// The 9/7 wavelet has four vanishing moments, and an orthonormal one doubles a constant.
    #[test]
    fn a_cubic_has_no_detail_and_a_constant_is_doubled() {
        let cubic = plane(24, 24, |x, y| (x * x * x - 2.0 * y * y * y + x * y) / 1000.0);
        let (_, details) = dispatch!(Level::new(), simd => split(simd, &cubic));
        for band in &details {
            assert!((2..9).flat_map(|y| &band.row(y)[2..9]).all(|detail| detail.abs() < 1e-3));
        }
        let (low, _) = dispatch!(Level::new(), simd => split(simd, &plane(9, 8, |_, _| 5.0)));
        assert!((0..4).flat_map(|y| low.row(y)).all(|number| (number - 10.0).abs() < 1e-4));
    }
}
