//! The colour of a picture, or its alpha, as samples. Every codec takes and gives this.

use super::measure::plain_psnr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub width: u16,
    pub height: u16,
    /// Three samples a pixel, or else one.
    pub colour: bool,
}

impl Shape {
    pub fn planes(self) -> usize {
        if self.colour { 3 } else { 1 }
    }

    pub fn pixels(self) -> usize {
        usize::from(self.width) * usize::from(self.height)
    }

    /// The number of samples in a row.
    pub fn row(self) -> usize {
        usize::from(self.width) * self.planes()
    }
}

pub(super) struct Layer {
    pub shape: Shape,
    /// 16 bits, or else 8.
    pub deep: bool,
    /// Pixel by pixel.
    pub samples: Vec<u16>,
}

/// What an encoder aims at.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub db: f64,
    /// A larger encoding is of no use.
    pub max_bytes: usize,
}

impl Layer {
    pub fn psnr(&self, other: &[u16]) -> f64 {
        plain_psnr(&self.samples, other, self.deep)
    }

    pub fn peak(&self) -> u16 {
        peak(self.deep)
    }

    pub fn has_one_value(&self) -> bool {
        self.samples.iter().all(|&sample| sample == self.samples[0])
    }

    /// Every eighth band of so many rows, on which an encoder tries things out. None for a short layer.
    pub fn excerpt_in_bands_of(&self, rows: usize) -> Option<Self> {
        let row = self.shape.row();
        let bands = self.samples.chunks_exact(rows * row).skip(3).step_by(8);
        let samples = Vec::from_iter(bands).concat();
        let shape = Shape { height: (samples.len() / row) as u16, ..self.shape };
        (shape.height >= 64).then_some(Self { shape, deep: self.deep, samples })
    }
}

/// The largest sample.
pub(super) fn peak(deep: bool) -> u16 {
    if deep { u16::MAX } else { u8::MAX.into() }
}
