//! The PSNR that each quantiser should give, going by the magnitudes of transform coefficients. It
//! costs a hundredth of an encode, and saves several.

use lwpir_av1::DEPTH;

use crate::media::picture::layer::Shape;
use crate::media::search::decibels_below;
use crate::media::transform::{Axis, Grid};

pub(super) struct Forecast {
    /// How many coefficients have each magnitude, in whole units of a plane's samples.
    counts: Vec<u32>,
    planes: usize,
}

impl Forecast {
    const BLOCK: usize = 16;
    const MAX_SAMPLES: usize = 12_000_000;
    const BAND_ROWS: usize = 4 * Self::BLOCK;

    pub fn new(planes: &[u16], shape: Shape) -> Self {
        let width = usize::from(shape.width);
        let mut counts = vec![0; 1 << DEPTH];
        let bands = planes.chunks(shape.pixels()).flat_map(|plane| {
            plane.chunks(Self::BAND_ROWS * width).step_by(planes.len().div_ceil(Self::MAX_SAMPLES))
        });
        for band in bands {
            let axis = |length| Axis { length, block: Self::BLOCK };
            let grid = Grid { rows: axis(band.len() / width), columns: axis(width) };
            let mean =
                band.iter().map(|&sample| f64::from(sample)).sum::<f64>() / band.len() as f64;
            let mut matrix = Vec::with_capacity(grid.size());
            for row in (0..grid.rows.padded()).map(|row| row.min(grid.rows.length - 1)) {
                let columns = (0..grid.columns.padded()).map(|column| column.min(width - 1));
                matrix.extend(
                    columns.map(|column| f32::from(band[row * width + column]) - mean as f32),
                );
            }
            grid.forward(&mut matrix);
            matrix.iter().for_each(|c| counts[(c.abs() as usize).min((1 << DEPTH) - 1)] += 1);
        }
        Self { counts, planes: shape.planes() }
    }

    pub fn psnr(&self, quantiser: u8) -> f64 {
        let step = f64::from(lwpir_av1::step(quantiser));
        let mut error = 0.0;
        let mut total = 0.0;
        for (&count, magnitude) in self.counts.iter().zip(0..) {
            let magnitude = f64::from(magnitude) + 0.5;
            let lost =
                if magnitude < 0.5 * step { magnitude * magnitude } else { step * step / 12.0 };
            error += f64::from(count) * lost;
            total += f64::from(count);
        }
        // The colour transform scales its planes by 1/√3.
        decibels_below(error / total * self.planes as f64, f64::from(1 << (2 * DEPTH)))
    }

    /// The coarsest quantiser expected to reach `db`, or else the finest.
    pub fn quantiser_for(&self, db: f64) -> u8 {
        (0..=u8::MAX).rfind(|&quantiser| self.psnr(quantiser) >= db).unwrap_or(0)
    }

    /// The dB that one quantiser loses against the one before.
    pub fn slope_at(&self, quantiser: u8) -> f64 {
        let finer = quantiser.saturating_sub(6);
        let coarser = quantiser.saturating_add(6);
        ((self.psnr(finer) - self.psnr(coarser)) / f64::from(coarser - finer)).max(0.03)
    }
}
