//! The colour transform: a rotation onto the axes along which the picture's colours change most.
//! A rotation keeps distances, so the error in the planes is the one that PSNR measures.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use crate::DecodeError;
use crate::media::wire::{Reader, put_number};

type Vector = [f32; 3];

/// About so many pixels are looked at.
const FITTED_PIXELS: usize = 1 << 16;

/// Adding 2^23 rounds a number into the low bits of the sum. Unlike a cast, it has a vector form.
const ROUNDER: f32 = 8_388_608.0;

pub(super) struct Axes {
    /// One for each channel.
    means: Vec<u16>,
    /// The first axis, and a vector in the plane of the first two. Grey has neither.
    stored: [[i8; 3]; 2],
    rotation: [Vector; 3],
}

fn dot(a: Vector, b: Vector) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Vector, b: Vector) -> Vector {
    [(1, 2), (2, 0), (0, 1)].map(|(i, j)| a[i] * b[j] - a[j] * b[i])
}

fn unit(vector: Vector) -> Option<Vector> {
    let length = dot(vector, vector).sqrt();
    (length > 1e-6).then(|| vector.map(|part| part / length))
}

impl Axes {
    /// Brightness, then red against blue.
    const USUAL: [[i8; 3]; 2] = [[73, 73, 73], [90, 0, -90]];

    fn new(means: Vec<u16>, stored: [[i8; 3]; 2]) -> Option<Self> {
        let [first, other] = stored.map(|vector| vector.map(f32::from));
        let (first, third) = (unit(first)?, unit(cross(first, other))?);
        Some(Self { means, stored, rotation: [first, cross(third, first), third] })
    }

    pub fn fit(samples: &[u16], channels: usize) -> Self {
        let pixels = samples.len() / channels;
        let places = (0..pixels).step_by((pixels / FITTED_PIXELS) | 1);
        let samples_of = |channel| places.clone().map(move |at| samples[at * channels + channel]);
        let means: Vec<_> = (0..channels).map(samples_of).map(mean).collect();
        let fitted =
            (channels == 3).then(|| principal_axes(samples.as_chunks().0, places)).flatten();
        let fitted = fitted.and_then(|stored| Self::new(means.clone(), stored));
        fitted.or_else(|| Self::new(means, Self::USUAL)).expect("the usual axes span a plane")
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        self.means.iter().for_each(|&mean| put_number(out, mean.into()));
        if self.means.len() == 3 {
            out.extend(self.stored.as_flattened().iter().map(|&part| part as u8));
        }
    }

    pub fn read(reader: &mut Reader, channels: usize) -> Result<Self, DecodeError> {
        let means = (0..channels).map(|_| Ok(reader.number()? as u16)).collect::<Result<_, _>>()?;
        let mut stored = Self::USUAL;
        for part in stored.as_flattened_mut().iter_mut().filter(|_| channels == 3) {
            *part = reader.byte()? as i8;
        }
        Self::new(means, stored)
            .ok_or_else(|| DecodeError::new("the picture's colours have no axes"))
    }

    pub fn channels(&self) -> usize {
        self.means.len()
    }
}

fn mean(samples: impl ExactSizeIterator<Item = u16>) -> u16 {
    let count = samples.len();
    (samples.map(usize::from).sum::<usize>() / count) as u16
}

/// The eigenvectors of the covariance of differences between near pixels, since it is detail that
/// costs bytes.
fn principal_axes(
    pixels: &[[u16; 3]],
    places: impl Iterator<Item = usize>,
) -> Option<[[i8; 3]; 2]> {
    let mut covariance = [[0f32; 3]; 3];
    for at in places {
        let other = pixels[at.saturating_sub(4)];
        let change =
            [0, 1, 2].map(|channel| f32::from(pixels[at][channel]) - f32::from(other[channel]));
        // A few strong edges should not decide alone.
        let weight = 1.0 / (dot(change, change).sqrt() + 30.0);
        for (row, part) in covariance.iter_mut().zip(change) {
            *row = [0, 1, 2].map(|column| row[column] + weight * part * change[column]);
        }
    }
    let mut first = [0.6, 0.7, 0.4];
    let mut second = [0.7, 0.1, -0.7];
    for _ in 0..32 {
        first = unit(covariance.map(|row| dot(row, first)))?;
        // A picture of one hue has no second axis, and any will do.
        let next = cross(cross(first, covariance.map(|row| dot(row, second))), first);
        second = unit(next).unwrap_or(second);
    }
    Some([first, second].map(|axis| axis.map(|part| (part * 127.0).round() as i8)))
}

/// What some rows of samples have along one axis, in units of a step. It is computed when it is read.
pub(super) struct Channel<'a> {
    samples: &'a [u16],
    pub width: usize,
    means: &'a [u16],
    axis: Vector,
    step: f32,
}

impl<'a> Channel<'a> {
    pub fn all(axes: &'a Axes, samples: &'a [u16], width: usize, step: f32) -> Vec<Self> {
        let along = |&axis| Self { samples, width, means: &axes.means, axis, step };
        axes.rotation[..axes.channels()].iter().map(along).collect()
    }

    pub fn height(&self) -> usize {
        self.samples.len() / (self.width * self.means.len())
    }

    /// Fills `numbers` from column `x` of row `y` on.
    #[inline(always)]
    pub fn read(&self, x: usize, y: usize, numbers: &mut [f32]) {
        let samples = &self.samples[(y * self.width + x) * self.means.len()..];
        if let [red, green, blue] = *self.means {
            let axis = self.axis.map(|part| part / self.step);
            let centre = dot(axis, [red, green, blue].map(f32::from));
            for (number, &[red, green, blue]) in numbers.iter_mut().zip(samples.as_chunks().0) {
                *number = dot(axis, [red.into(), green.into(), blue.into()]) - centre;
            }
        } else {
            let mean = f32::from(self.means[0]);
            let scale = 1.0 / self.step;
            for (number, &grey) in numbers.iter_mut().zip(samples) {
                *number = (f32::from(grey) - mean) * scale;
            }
        }
    }
}

/// Turns one row of each [`Channel`] back into samples, which it rounds to those from 0 to `peak`.
#[simd]
pub(super) fn to_samples<S: Simd>(
    _: S,
    axes: &Axes,
    rows: &[Vec<f32>],
    step: f32,
    peak: f32,
    samples: &mut [u16],
) {
    let round = |number: f32| (number.clamp(0.0, peak) + ROUNDER).to_bits() as u16;
    let back = [0, 1, 2].map(|colour| axes.rotation.map(|axis| axis[colour] * step));
    if let ([first, second, third], &[red, green, blue]) = (rows, &axes.means[..]) {
        let along = first.iter().zip(second).zip(third);
        for (pixel, ((&a, &b), &c)) in samples.as_chunks_mut().0.iter_mut().zip(along) {
            *pixel = [
                round(dot(back[0], [a, b, c]) + f32::from(red)),
                round(dot(back[1], [a, b, c]) + f32::from(green)),
                round(dot(back[2], [a, b, c]) + f32::from(blue)),
            ];
        }
    } else {
        let mean = f32::from(axes.means[0]);
        for (grey, number) in samples.iter_mut().zip(&rows[0]) {
            *grey = round(number * step + mean);
        }
    }
}
