//! Where a file's samples lie.

use super::sample::SampleType;

/// The samples seen as a matrix, in the order they are stored. Sound has a column for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub start: usize,
    pub sample: SampleType,
    pub rows: usize,
    pub columns: usize,
}

impl Layout {
    pub fn samples(self) -> usize {
        self.rows * self.columns
    }

    pub fn end(self) -> usize {
        self.start + self.samples() * self.sample.bytes
    }
}
