//! The colour of a picture, or its alpha: a lossy frame, or its samples in zstd where that is smaller.

use lwpir_av1::Shape;

use super::measure::{Measure, plain_psnr};
use super::{Method, av1, wavelet};
use crate::DecodeError;
use crate::media::wire::{Reader, put_bytes, put_packed};

/// Steps to which 16-bit samples may be rounded. Where a wider one would do, a frame is smaller.
const ROUNDING_STEPS: std::ops::Range<u32> = 2..128;
const MAX_ROUNDING_TRIALS: usize = 8;

pub(super) struct Layer {
    pub shape: Shape,
    /// 16 bits, or else 8.
    pub deep: bool,
    /// Pixel by pixel.
    pub samples: Vec<u16>,
}

#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub method: Method,
    pub db: f64,
    /// A larger encoding is of no use.
    pub max_bytes: usize,
    /// The picture's alpha, if it has one and the layer is its colour.
    pub alpha: Option<&'a [u16]>,
}

impl Layer {
    /// The shortest encoding found that meets `target`, as measured on its decoded samples.
    pub fn encode(&self, target: Target) -> Vec<u8> {
        // One value takes a few bytes as it is.
        if self.samples.iter().all(|&sample| sample == self.samples[0]) {
            return self.encode_exactly();
        }

        let measure = Measure::new(&self.samples, self.deep, target.alpha);
        let best_frame = match target.method {
            Method::Av1 => av1::best_frame,
            Method::Wavelet => wavelet::best_frame,
        };
        let lossy = best_frame(self, &measure, target).map(|frame| {
            let mut with_length = Vec::new();
            put_bytes(&mut with_length, &frame);
            with_length
        });
        let rounded = self.rounded(&measure, target.db).map(|layer| layer.encode_exactly());
        let shorter = |best, other| std::cmp::min_by_key(best, other, Vec::len);
        // A drawing may be smallest without loss. For a photograph, the excerpt rules that out.
        let least_exact = self.excerpt().map_or(0, |excerpt| 2 * excerpt.encode_exactly().len());
        match lossy.into_iter().chain(rounded).reduce(shorter) {
            Some(best) if best.len() < least_exact => best,
            best => best.into_iter().fold(self.encode_exactly(), shorter),
        }
    }

    /// A 16-bit layer with its samples rounded as coarsely as the level `db` allows. An AV1 frame
    /// has only 12 bits, which are too few where the picture uses a sliver of its range.
    fn rounded(&self, measure: &Measure, db: f64) -> Option<Self> {
        // Rounding to a step has the mean squared error step² / 12.
        let widest = 12f64.sqrt() * 65535.0 / libm::exp10((db + measure.extra_db()) / 20.0);
        let steps = std::iter::successors(Some(widest as u32), |step| Some(step * 19 / 20));
        let steps = steps.take(MAX_ROUNDING_TRIALS);
        let rounded = |step: u32| -> Vec<u16> {
            let round = |sample: u32| ((sample + step / 2) / step * step).min(65535) as u16;
            self.samples.iter().map(|&sample| round(sample.into())).collect()
        };
        let mut copies =
            steps.take_while(|step| self.deep && ROUNDING_STEPS.contains(step)).map(rounded);
        let samples = copies.find(|copy| measure.margin(copy, db) >= 0.0)?;
        Some(Self { samples, ..*self })
    }

    /// As [`Self::encode`], but exactly if any pixel is wholly clear or wholly opaque. The least
    /// error would make the one visible and the other translucent.
    pub fn encode_as_alpha(&self, target: Target) -> Vec<u8> {
        let ends = [0, self.peak()];
        let has_ends = self.samples.iter().any(|sample| ends.contains(sample));
        if has_ends { self.encode_exactly() } else { self.encode(target) }
    }

    fn encode_exactly(&self) -> Vec<u8> {
        // An empty frame stands for exact samples.
        let mut exact = vec![0];
        let samples = self.samples.iter();
        let bytes: Vec<u8> = match self.deep {
            true => samples.flat_map(|sample| sample.to_le_bytes()).collect(),
            false => samples.map(|&sample| sample as u8).collect(),
        };
        put_packed(&mut exact, &bytes);
        exact
    }

    pub fn decode(
        reader: &mut Reader,
        shape: Shape,
        deep: bool,
        method: Method,
    ) -> Result<Self, DecodeError> {
        let frame = reader.bytes()?;
        let samples = if frame.is_empty() {
            let length = shape.pixels() * shape.planes() * (1 + usize::from(deep));
            Some(reader.packed(length)?).filter(|bytes| bytes.len() == length).map(|bytes| {
                match deep {
                    true => bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect(),
                    false => bytes.into_iter().map(u16::from).collect(),
                }
            })
        } else if method == Method::Av1 {
            av1::decode(frame, shape, deep)
        } else {
            let mut samples = vec![0; shape.pixels() * shape.planes()];
            wavelet::decode(frame, (shape, peak(deep)), Some(&mut samples))?;
            Some(samples)
        };
        let samples =
            samples.ok_or_else(|| DecodeError::new("the picture's pixels do not decode"))?;
        Ok(Self { shape, deep, samples })
    }

    /// Fails exactly when [`Self::decode`] does.
    pub fn check(
        reader: &mut Reader,
        shape: Shape,
        deep: bool,
        method: Method,
    ) -> Result<(), DecodeError> {
        match method == Method::Wavelet && !Reader(reader.0).bytes()?.is_empty() {
            true => wavelet::decode(reader.bytes()?, (shape, peak(deep)), None),
            false => Self::decode(reader, shape, deep, method).map(drop),
        }
    }

    pub fn psnr(&self, other: &[u16]) -> f64 {
        plain_psnr(&self.samples, other, self.deep)
    }

    pub fn peak(&self) -> u16 {
        peak(self.deep)
    }

    /// Every eighth band of rows, on which an encoder tries things out. None for a short layer.
    pub fn excerpt(&self) -> Option<Self> {
        self.excerpt_in_bands_of(32)
    }

    pub fn excerpt_in_bands_of(&self, rows: usize) -> Option<Self> {
        let row = usize::from(self.shape.width) * self.shape.planes();
        let bands = self.samples.chunks_exact(rows * row).skip(3).step_by(8);
        let samples = Vec::from_iter(bands).concat();
        let shape = Shape { height: (samples.len() / row) as u16, ..self.shape };
        (shape.height >= 64).then_some(Self { shape, deep: self.deep, samples })
    }
}

fn peak(deep: bool) -> u16 {
    if deep { u16::MAX } else { u8::MAX.into() }
}
