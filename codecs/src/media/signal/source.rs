//! The samples of a file, and how far others are from them.

use super::container;
use super::layout::Layout;
use crate::media::search::decibels_below;

/// Statistics are over the finite samples, scaled so that no square overflows or vanishes.
pub(super) struct Source<'a> {
    pub layout: Layout,
    data: &'a [u8],
    /// Scaled samples are the true ones times 2^-`exponent`, which puts the largest near 1.
    pub exponent: i32,
    pub scale: f64,
    pub finite: usize,
    pub mean: f64,
    pub energy: f64,
}

impl<'a> Source<'a> {
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let layout = container::layout_of(file)?;
        let data = file.get(layout.start..layout.end())?;
        let mut source =
            Self { layout, data, exponent: 0, scale: 1.0, finite: 0, mean: 0.0, energy: 0.0 };
        let finite = source.samples().filter(|sample| sample.is_finite());
        let peak = finite.clone().fold(0.0, |peak, sample| sample.abs().max(peak));
        source.exponent = libm::frexp(peak).1.clamp(-1022, 1022);
        source.scale = libm::scalbn(1.0, -source.exponent);
        for sample in finite.map(|sample| sample * source.scale) {
            source.finite += 1;
            source.mean += sample;
            source.energy += sample * sample;
        }
        source.mean /= source.finite.max(1) as f64;
        Some(source)
    }

    /// The true samples.
    pub fn samples(&self) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let sample = self.layout.sample;
        self.data.chunks_exact(sample.bytes).map(move |bytes| sample.read(bytes))
    }

    pub fn scaled_samples(&self) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let scale = self.scale;
        self.samples().map(move |sample| sample * scale)
    }

    /// Other samples, in this source's layout and scale. The statistics stay this source's.
    pub fn with_data<'b>(&self, data: &'b [u8]) -> Source<'b> {
        Source { data, ..*self }
    }

    pub fn scaled(&self, row: usize, column: usize) -> f64 {
        let Layout { sample, columns, .. } = self.layout;
        sample.read(&self.data[(row * columns + column) * sample.bytes..][..sample.bytes])
            * self.scale
    }

    /// The SNR of `data` in dB, over the places where this source is finite.
    fn snr(&self, data: &[u8]) -> f64 {
        let pairs = self.samples().zip(self.with_data(data).samples());
        let errors =
            pairs.filter(|(a, _)| a.is_finite()).map(|(a, b)| a * self.scale - b * self.scale);
        decibels_below(errors.map(|error| error * error).sum(), self.energy)
    }

    /// The SNR of `other`, if it has the same shape, and NaN and infinity in the same places.
    pub fn snr_of(&self, other: &Source) -> Option<f64> {
        let same_shape = self.layout == Layout { start: self.layout.start, ..other.layout };
        (same_shape && self.samples().zip(other.samples()).all(|(a, b)| are_alike(a, b)))
            .then(|| self.snr(other.data))
    }
}

/// Whether both are finite, or both are the same kind of gap.
fn are_alike(a: f64, b: f64) -> bool {
    a == b || (a.is_finite() && b.is_finite()) || (a.is_nan() && b.is_nan())
}
