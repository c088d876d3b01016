//! Some whole rows of a layer, which are coded without the others: the wavelet bands, and then a
//! filter for each channel, in one range-coded string.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::axes::{self, Axes};
use super::filter::{self, Filter};
use super::plane::Plane;
use super::pyramid::{self, Pyramid};
use super::range::{Decoder, Encoder};
use super::trellis;

/// What the stripes of a layer share.
#[derive(Clone, Copy)]
pub(super) struct Format<'a> {
    pub axes: &'a Axes,
    pub width: usize,
    pub peak: f32,
    /// The unit of the quantised values, in samples.
    pub step: f32,
    /// The vector instructions to use. They do not change any result.
    pub simd: Level,
}

impl Format<'_> {
    /// Encodes `samples`, and writes what they decode to into `copy`.
    pub fn encode(self, samples: &[u16], copy: &mut [u16]) -> Vec<u8> {
        dispatch!(self.simd, simd => self.encode_with(simd, samples, copy))
    }

    /// None if `bytes` are no stripe of so many rows. Without a `copy`, it only finds that out.
    pub fn decode(self, bytes: &[u8], rows: usize, copy: Option<&mut [u16]>) -> Option<()> {
        dispatch!(self.simd, simd => self.decode_with(simd, bytes, rows, copy))
    }

    fn encode_with<S: Simd>(self, simd: S, samples: &[u16], copy: &mut [u16]) -> Vec<u8> {
        let plane =
            |channel| axes::to_plane(simd, self.axes, (samples, self.width), channel, self.step);
        let originals: Vec<_> = (0..self.axes.channels()).map(plane).collect();
        let mut pyramids: Vec<_> = originals.iter().map(|plane| Pyramid::of(simd, plane)).collect();
        pyramids.iter_mut().flat_map(Pyramid::bands).for_each(|band| trellis::quantise(simd, band));
        let mut encoder = Encoder::new();
        let planes =
            pyramid::code(simd, &mut encoder, pyramids).expect("an encoder never runs out");
        let fit = |(plane, original): (&Plane, Plane)| {
            filter::fit(simd, plane, &original).code(&mut encoder)
        };
        let filters = planes.iter().zip(originals).map(fit).collect();
        self.finish(simd, planes, filters, copy);
        encoder.finish()
    }

    fn decode_with<S: Simd>(
        self,
        simd: S,
        bytes: &[u8],
        rows: usize,
        copy: Option<&mut [u16]>,
    ) -> Option<()> {
        let mut decoder = Decoder::new(bytes);
        let zeros = (0..self.axes.channels()).map(|_| Pyramid::zeros(self.width, rows));
        let planes = pyramid::code(simd, &mut decoder, zeros.collect())?;
        let filters = planes.iter().map(|_| Filter::default().code(&mut decoder)).collect();
        if let Some(copy) = copy {
            self.finish(simd, planes, filters, copy);
        }
        decoder.is_at_end().then_some(())
    }

    fn finish<S: Simd>(
        self,
        simd: S,
        mut planes: Vec<Plane>,
        filters: Vec<Option<Filter>>,
        copy: &mut [u16],
    ) {
        for (plane, filter) in planes.iter_mut().zip(filters) {
            if let Some(filter) = filter {
                *plane = filter::apply(simd, filter, plane);
            }
        }
        axes::to_samples(simd, self.axes, &planes, (self.step, self.peak), copy);
    }
}
