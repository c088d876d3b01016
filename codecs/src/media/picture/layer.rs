//! The colour of a picture, or its alpha: an AV1 frame, or its samples in zstd where that is smaller.

use lwpir_av1::{Effort, Shape};

use super::forecast::Forecast;
use super::measure::{Measure, plain_psnr};
use super::planes;
use crate::DecodeError;
use crate::media::search::Search;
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
    pub db: f64,
    /// A larger encoding is of no use.
    pub max_bytes: usize,
    /// The picture's alpha, if it has one and the layer is its colour.
    pub alpha: Option<&'a [u16]>,
}

impl Layer {
    /// The shortest encoding found that meets `target`, as measured on its decoded samples.
    pub fn encode(&self, target: Target) -> Vec<u8> {
        let exact = self.encode_exactly();
        // One value takes a few bytes as it is.
        if self.samples.iter().all(|&sample| sample == self.samples[0]) {
            return exact;
        }
        let measure = Measure::new(&self.samples, self.deep, target.alpha);
        let max_bytes = target.max_bytes.min(exact.len());
        let lossy = self.best_frame(&measure, Target { max_bytes, ..target }).map(|frame| {
            let mut with_length = Vec::new();
            put_bytes(&mut with_length, &frame);
            with_length
        });
        let rounded = self.rounded(&measure, target.db).map(|layer| layer.encode_exactly());
        let shorter = |best, other| std::cmp::min_by_key(best, other, Vec::len);
        lossy.into_iter().chain(rounded).fold(exact, shorter)
    }

    /// A 16-bit layer with its samples rounded as coarsely as the level `db` allows. A frame has
    /// only 12 bits, which are too few where the picture uses a sliver of its range.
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
        let ends = [0, if self.deep { u16::MAX } else { u8::MAX.into() }];
        let has_ends = self.samples.iter().any(|sample| ends.contains(sample));
        if has_ends { self.encode_exactly() } else { self.encode(target) }
    }

    fn encode_exactly(&self) -> Vec<u8> {
        // An empty frame stands for exact samples.
        let mut exact = vec![0];
        let bytes = self.samples.iter().flat_map(|sample| sample.to_le_bytes());
        put_packed(&mut exact, &bytes.step_by(if self.deep { 1 } else { 2 }).collect::<Vec<u8>>());
        exact
    }

    pub fn decode(reader: &mut Reader, shape: Shape, deep: bool) -> Result<Self, DecodeError> {
        let frame = reader.bytes()?;
        let samples = if frame.is_empty() {
            let length = shape.pixels() * shape.planes() * (1 + usize::from(deep));
            Some(reader.packed(length)?).filter(|bytes| bytes.len() == length).map(|bytes| {
                match deep {
                    true => bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect(),
                    false => bytes.into_iter().map(u16::from).collect(),
                }
            })
        } else {
            decode_frame(frame, shape, deep)
        };
        let samples =
            samples.ok_or_else(|| DecodeError::new("the picture's pixels do not decode"))?;
        Ok(Self { shape, deep, samples })
    }

    pub fn psnr(&self, other: &[u16]) -> f64 {
        plain_psnr(&self.samples, other, self.deep)
    }

    fn best_frame(&self, measure: &Measure, target: Target) -> Option<Vec<u8>> {
        // The more an encode costs, the less effort it gets, and the sooner its result will do.
        let (effort, slack, strict_trials) = match self.samples.len() {
            0..150_000 => (Effort::Thorough, 0.15, 5),
            150_000..500_000 => (Effort::Thorough, 0.3, 3),
            500_000..3_000_000 => (Effort::Thorough, 0.45, 2),
            3_000_000..12_000_000 => (Effort::Normal, 0.5, 2),
            _ => (Effort::Quick, 0.6, 1),
        };
        let planes = self.planes();
        let forecast = Forecast::new(&planes, self.shape);
        let mut aim = target.db + measure.extra_db() + slack / 2.0;
        if let Some(excerpt) = self.excerpt() {
            let (planes, quantiser) = (excerpt.planes(), forecast.quantiser_for(aim));
            let (_, copy) = excerpt.attempt(&planes, quantiser, effort)?;
            let expected = Forecast::new(&planes, excerpt.shape).psnr(quantiser);
            aim += (expected - excerpt.psnr(&copy)).clamp(-3.0, 3.0);
        }
        let guess = forecast.quantiser_for(aim);
        let slope = forecast.slope_at(guess);
        Search { range: 0..=255, guess: guess.into(), slope, slack, strict_trials }.run(
            |quantiser| {
                let (frame, copy) = self.attempt(&planes, quantiser as u8, effort)?;
                let margin = measure.margin(&copy, target.db);
                (margin >= 0.0 || frame.len() < target.max_bytes).then_some((margin, frame))
            },
        )
    }

    fn planes(&self) -> Vec<u16> {
        let split = if self.deep { planes::split::<65535> } else { planes::split::<255> };
        split(&self.samples, self.shape.colour)
    }

    /// A frame, and the samples that it decodes to.
    fn attempt(
        &self,
        planes: &[u16],
        quantiser: u8,
        effort: Effort,
    ) -> Option<(Vec<u8>, Vec<u16>)> {
        let frame = lwpir_av1::encode(self.shape, planes, quantiser, effort)?;
        let copy = decode_frame(&frame, self.shape, self.deep)?;
        Some((frame, copy))
    }

    /// Every eighth band of rows, on which the forecast is corrected. None for a short layer.
    fn excerpt(&self) -> Option<Self> {
        let row = usize::from(self.shape.width) * self.shape.planes();
        let bands = self.samples.chunks_exact(32 * row).skip(3).step_by(8);
        let samples: Vec<u16> = bands.flatten().copied().collect();
        let shape = Shape { height: (samples.len() / row) as u16, ..self.shape };
        (shape.height >= 64).then_some(Self { shape, deep: self.deep, samples })
    }
}

fn decode_frame(frame: &[u8], shape: Shape, deep: bool) -> Option<Vec<u16>> {
    let join = if deep { planes::join::<65535> } else { planes::join::<255> };
    Some(join(&lwpir_av1::decode(shape, frame)?, shape.colour))
}
