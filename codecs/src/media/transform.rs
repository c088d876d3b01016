//! An orthonormal MDCT along either axis of a matrix, in place.
//!
//! FFT crates pick SIMD code at run time and take their sines from the platform. This one uses
//! `libm` and plain arithmetic, so a signal decodes to the same bits everywhere.

use std::f64::consts::PI;

/// An axis cut into blocks. After the transform, each block holds its frequencies from low to high.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Axis {
    pub length: usize,
    /// A power of two. 1 leaves the axis as it is, and 2 takes sums and differences (mid and side).
    pub block: usize,
}

impl Axis {
    pub fn padded(self) -> usize {
        self.length.next_multiple_of(self.block)
    }
}

/// The padded matrix of coefficients, stored row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Grid {
    pub rows: Axis,
    pub columns: Axis,
}

impl Grid {
    pub fn size(self) -> usize {
        self.rows.padded() * self.columns.padded()
    }

    /// Whether the padding is small enough to leave the limit on samples its meaning.
    pub fn is_compact(self) -> bool {
        let samples = self.rows.length * self.columns.length;
        [self.rows, self.columns].iter().all(|axis| axis.block <= axis.length)
            && self.size() <= samples + (samples / 4).max(1 << 16)
    }

    pub fn forward(self, matrix: &mut [f32]) {
        self.each_line(matrix, |mdct, line| {
            mdct.fold(line, 1.0);
            mdct.transform_blocks(line);
        });
    }

    pub fn inverse(self, matrix: &mut [f32]) {
        self.each_line(matrix, |mdct, line| {
            mdct.transform_blocks(line);
            mdct.fold(line, -1.0);
        });
    }

    fn each_line(self, matrix: &mut [f32], apply: impl Fn(&mut Mdct, &mut [f32])) {
        let width = self.columns.padded();
        if self.columns.block > 1 {
            let mut mdct = Mdct::new(self.columns.block);
            matrix.chunks_mut(width).for_each(|row| apply(&mut mdct, row));
        }
        if self.rows.block > 1 {
            let mut mdct = Mdct::new(self.rows.block);
            for column in 0..width {
                let mut line: Vec<f32> = matrix[column..].iter().step_by(width).copied().collect();
                apply(&mut mdct, &mut line);
                matrix[column..].iter_mut().step_by(width).zip(line).for_each(|(to, x)| *to = x);
            }
        }
    }
}

type Complex = [f32; 2];

fn times([a, b]: Complex, [c, d]: Complex) -> Complex {
    [a * c - b * d, a * d + b * c]
}

struct Mdct {
    block: usize,
    window: Vec<Complex>,
    twiddles: Vec<Complex>,
    roots: Vec<Complex>,
    scratch: Vec<Complex>,
}

impl Mdct {
    fn new(block: usize) -> Self {
        let n = block as f64;
        Self {
            block,
            window: circle_points(block / 2, 1.0, |i| PI / 4.0 - PI * (i + 0.5) / (2.0 * n)),
            twiddles: circle_points(block / 2, (2.0 / n).sqrt().sqrt(), |i| -PI * (i + 0.125) / n),
            roots: circle_points(block / 2, 1.0, |i| -4.0 * PI * i / n),
            scratch: vec![[0.0; 2]; block / 2],
        }
    }

    /// Rotates the samples on both sides of each edge between blocks: a sine window, with its
    /// aliasing. The ends of the line stay as they are, so there are no extra coefficients.
    fn fold(&self, line: &mut [f32], direction: f32) {
        if self.block == 2 {
            return;
        }
        for edge in (self.block..line.len()).step_by(self.block) {
            for (i, &[cos, sin]) in self.window.iter().enumerate() {
                [line[edge - 1 - i], line[edge + i]] =
                    times([line[edge - 1 - i], line[edge + i]], [cos, direction * sin]);
            }
        }
    }

    /// A DCT-IV of each block, which is its own inverse.
    fn transform_blocks(&mut self, line: &mut [f32]) {
        let n = self.block;
        let half = self.block / 2;
        for x in line.chunks_mut(n) {
            if let [a, b] = x {
                [*a, *b] = [*a + *b, *a - *b].map(|sum| sum * std::f32::consts::FRAC_1_SQRT_2);
                continue;
            }
            for (i, &twiddle) in self.twiddles.iter().enumerate() {
                let reversed = i.reverse_bits() >> (usize::BITS - half.ilog2());
                self.scratch[reversed] = times([x[2 * i], x[n - 1 - 2 * i]], twiddle);
            }
            self.fft();
            for (i, (&value, &twiddle)) in self.scratch.iter().zip(&self.twiddles).enumerate() {
                let [re, im] = times(value, twiddle);
                [x[2 * i], x[n - 1 - 2 * i]] = [re, -im];
            }
        }
    }

    /// Radix 2, on input in bit-reversed order.
    fn fft(&mut self) {
        let length = self.scratch.len();
        for span in (0..length.ilog2()).map(|stage| 1 << stage) {
            let stride = length / (2 * span);
            for group in self.scratch.chunks_exact_mut(2 * span) {
                let (evens, odds) = group.split_at_mut(span);
                for (i, (even, odd)) in evens.iter_mut().zip(odds).enumerate() {
                    let ([a, b], [c, d]) = (*even, times(*odd, self.roots[i * stride]));
                    (*even, *odd) = ([a + c, b + d], [a - c, b - d]);
                }
            }
        }
    }
}

/// So many points on a circle, each at the angle that its number gives.
fn circle_points(count: usize, radius: f64, angle: impl Fn(f64) -> f64) -> Vec<[f32; 2]> {
    let angles = (0..count).map(|i| libm::sincos(angle(i as f64)));
    angles.map(|(sin, cos)| [(radius * cos) as f32, (radius * sin) as f32]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples(count: usize) -> Vec<f32> {
        (0..count).map(|i| (i * i % 23) as f32 - 9.0).collect()
    }

    #[test]
    fn an_inner_block_matches_the_definition_of_the_mdct() {
        let n = 16.0;
        let x = samples(48);
        let mut found = x.clone();
        Grid { rows: Axis { length: 48, block: 16 }, columns: Axis { length: 1, block: 1 } }
            .forward(&mut found);
        for k in 0..16 {
            let term = |i: usize| {
                let t = i as f64 + 0.5;
                let k = k as f64 + 0.5;
                let basis = (PI * t / (2.0 * n)).sin() * (PI / n * (t - n / 2.0) * k).cos();
                f64::from(x[8 + i]) * basis * (2.0 / n).sqrt()
            };
            let expected: f64 = (0..32).map(term).sum();
            assert!((f64::from(found[16 + k]) - expected).abs() < 1e-4, "frequency {k}");
        }
    }

    #[test]
    fn the_inverse_restores_a_matrix() {
        for (down, across) in [(1, 2), (4, 1), (32, 8)] {
            let rows = Axis { length: 64, block: down };
            let columns = Axis { length: 16, block: across };
            let mut matrix = samples(1024);
            Grid { rows, columns }.forward(&mut matrix);
            Grid { rows, columns }.inverse(&mut matrix);
            assert!(matrix.iter().zip(samples(1024)).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}
