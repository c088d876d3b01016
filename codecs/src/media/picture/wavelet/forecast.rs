//! Reads the error of each quantiser off the sizes of the coefficients, with no trial encode.

use std::ops::Range;

use fearless_simd::{Level, dispatch};

use super::axes::{Axes, Channel};
use super::layout::Layout;
use super::pyramid::Pyramid;
use super::quantiser::{QUANTISERS, step_of};
use crate::media::parallel::in_parallel;
use crate::media::picture::layer::Layer;
use crate::media::search::decibels_below;

/// A magnitude's bin is the top of its bits: eight bins to an octave.
const BIN_SHIFT: u32 = 20;
const BINS: usize = 1 << (31 - BIN_SHIFT);
/// About so many numbers of a large band are counted, each for several.
const COUNTED: usize = 100_000;
/// A coefficient below about so many steps becomes zero.
const DEAD_ZONE: f64 = 0.8;
/// The mean squared error of the others, in steps.
const ROUNDING_ERROR: f64 = 0.19;

pub(super) struct Forecast {
    shares: Vec<Share>,
    peak: f64,
}

/// A magnitude that occurs, and its share of the coefficients.
struct Share {
    magnitude: f64,
    share: f64,
}

impl Share {
    /// What these coefficients add to the mean squared error.
    fn squared_error(&self, step: f64) -> f64 {
        let Self { magnitude, share } = *self;
        // The edge is as soft as a bin is wide.
        let kept = (0.5 + 5.0 * (magnitude / step - DEAD_ZONE)).clamp(0.0, 1.0);
        share * ((1.0 - kept) * magnitude * magnitude + kept * ROUNDING_ERROR * step * step)
    }
}

impl Forecast {
    pub fn new(layer: &Layer, axes: &Axes) -> Self {
        let stripes = Layout::of(layer.shape).stripes();
        let counts = in_parallel(stripes, |stripe| count_magnitudes(layer, axes, stripe));
        let total = f64::from(counts.iter().flatten().sum::<u32>());
        let mut shares = Vec::new();
        for bin in 0..BINS {
            let middle = f32::from_bits((2 * bin as u32 + 1) << (BIN_SHIFT - 1));
            let count: u32 = counts.iter().map(|counts| counts[bin]).sum();
            if count > 0 {
                shares.push(Share { magnitude: middle.into(), share: f64::from(count) / total });
            }
        }
        Self { shares, peak: layer.peak().into() }
    }

    pub fn psnr(&self, quantiser: i32) -> f64 {
        let step = f64::from(step_of(quantiser));
        let error: f64 = self.shares.iter().map(|share| share.squared_error(step)).sum();
        // Rounding to whole samples adds its own.
        decibels_below(error + error.min(1.0 / 12.0), self.peak * self.peak)
    }

    /// The coarsest quantiser that is expected to reach `db`.
    pub fn quantiser_for(&self, db: f64) -> i32 {
        let all: Vec<i32> = QUANTISERS.collect();
        all[all.partition_point(|&quantiser| self.psnr(quantiser) >= db).saturating_sub(1)]
    }

    /// The dB that each further quantiser loses.
    pub fn slope_at(&self, quantiser: i32) -> f64 {
        ((self.psnr(quantiser) - self.psnr(quantiser + 16)) / 16.0).max(0.002)
    }
}

/// How many coefficients of one stripe fall into each bin.
fn count_magnitudes(layer: &Layer, axes: &Axes, stripe: Range<usize>) -> Vec<u32> {
    let mut counts = vec![0; BINS];
    for channel in Channel::all(axes, &layer.samples[stripe], layer.shape.width.into(), 1.0) {
        let mut pyramid = dispatch!(Level::new(), simd => Pyramid::of(simd, &channel));
        for band in pyramid.bands() {
            let every = (band.width * band.height / COUNTED) | 1;
            for y in 0..band.height {
                for number in band.row(y).iter().skip(y % every).step_by(every) {
                    counts[(number.to_bits() >> BIN_SHIFT) as usize % BINS] += every as u32;
                }
            }
        }
    }
    counts
}
