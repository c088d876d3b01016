//! Some whole rows of a layer, which are coded without the others: the wavelet bands, and then a
//! filter for each channel, in one range-coded string.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::axes::{self, Axes, Channel};
use super::filter::{self, Filter};
use super::plane::LANES;
use super::pyramid::{self, Pyramid};
use super::quarters::Quarters;
use super::range::{Decoder, Encoder};
use super::trellis;
use super::window::Window;

/// Takes each decoded row, with the place of its first sample in the stripe.
pub(super) type TakeRow<'a> = &'a mut dyn FnMut(usize, &[u16]);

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
    /// Encodes `samples`, and gives what they decode to to `copy`.
    pub fn encode(self, samples: &[u16], copy: TakeRow) -> Vec<u8> {
        dispatch!(self.simd, simd => self.encode_with(simd, samples, copy))
    }

    /// None if `bytes` are no stripe of so many rows. Without a `copy`, it only finds that out.
    pub fn decode(self, bytes: &[u8], rows: usize, copy: Option<TakeRow>) -> Option<()> {
        dispatch!(self.simd, simd => self.decode_with(simd, bytes, rows, copy))
    }

    fn encode_with<S: Simd>(self, simd: S, samples: &[u16], copy: TakeRow) -> Vec<u8> {
        let originals = Channel::all(self.axes, samples, self.width, self.step);
        let pyramids = originals.iter().map(|original| quantise(simd, original)).collect();
        let mut encoder = Encoder::new();
        let pyramids =
            pyramid::code(simd, &mut encoder, pyramids).expect("an encoder never runs out");
        let mut planes = Vec::new();
        for (pyramid, original) in pyramids.into_iter().zip(&originals) {
            let plane = pyramid.restore(simd);
            let filter = filter::fit(simd, &plane, original).code(&mut encoder);
            planes.push((plane, filter));
        }
        self.finish(simd, &planes, copy);
        encoder.finish()
    }

    fn decode_with<S: Simd>(
        self,
        simd: S,
        bytes: &[u8],
        rows: usize,
        copy: Option<TakeRow>,
    ) -> Option<()> {
        let mut decoder = Decoder::new(bytes);
        let zeros = (0..self.axes.channels()).map(|_| Pyramid::zeros(self.width, rows));
        let pyramids = pyramid::code(simd, &mut decoder, zeros.collect())?;
        let filters: Vec<_> =
            pyramids.iter().map(|_| Filter::default().code(&mut decoder)).collect();
        if let Some(copy) = copy {
            let planes = pyramids.into_iter().map(|pyramid| pyramid.restore(simd));
            self.finish(simd, &Vec::from_iter(planes.zip(filters)), copy);
        }
        decoder.is_at_end().then_some(())
    }

    /// Filters the planes and turns them into samples, a row at a time.
    fn finish<S: Simd>(self, simd: S, planes: &[(Quarters, Option<Filter>)], copy: TakeRow) {
        let mut windows = Vec::from_iter(planes.iter().map(|(plane, _)| Window::new(plane)));
        let mut rows = vec![vec![0.0; self.width.next_multiple_of(LANES)]; planes.len()];
        let mut samples = vec![0; self.width * planes.len()];
        for y in 0..planes[0].0.height() {
            for (((_, filter), window), row) in planes.iter().zip(&mut windows).zip(&mut rows) {
                filter::apply(simd, filter.as_ref(), window, y, row);
            }
            axes::to_samples(simd, self.axes, &rows, self.step, self.peak, &mut samples);
            copy(y * samples.len(), &samples);
        }
    }
}

fn quantise<S: Simd>(simd: S, channel: &Channel) -> Pyramid {
    let mut pyramid = Pyramid::of(simd, channel);
    pyramid.bands().for_each(|band| trellis::quantise(simd, band));
    pyramid
}
