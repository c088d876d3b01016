//! How one signal was coded, and the way back from its coefficients to its samples.

use super::context::{PREDICTORS, Predictor};
use super::layout::Layout;
use super::offsets::Offsets;
use crate::DecodeError;
use crate::media::transform::{Axis, Grid};
use crate::media::wire::{Reader, put_signed};

/// Quantisers to an octave of the step.
pub(super) const OCTAVE: i32 = 256;
pub(super) const MAX_BLOCK_LOG: u32 = 12;

const HAS_GAPS: u8 = 0x80;
const ONE_OFFSET: u8 = 0x40;
const COLUMN_OFFSETS: u8 = 0x20;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Header {
    pub grid: Grid,
    /// An index into `PREDICTORS`.
    pub predictor: u8,
    pub has_gaps: bool,
    pub offsets: Offsets,
    /// The step is 2^(`quantiser` / `OCTAVE`).
    pub quantiser: i32,
}

impl Header {
    pub fn write(&self, out: &mut Vec<u8>) {
        let Grid { rows, columns } = self.grid;
        out.push((rows.block.ilog2() << 4 | columns.block.ilog2()) as u8);
        let flag = |set: bool, flag| u8::from(set) * flag;
        out.push(
            flag(self.has_gaps, HAS_GAPS)
                | flag(self.offsets.count() == 1, ONE_OFFSET)
                | flag(self.offsets.count() > 1, COLUMN_OFFSETS)
                | self.predictor,
        );
        put_signed(out, self.quantiser);
        self.offsets.write(out);
    }

    pub fn read(reader: &mut Reader, layout: Layout) -> Result<Self, DecodeError> {
        let blocks = reader.byte()?;
        let flags = reader.byte()?;
        let quantiser = reader.signed()?;
        let (offsets, predictor) = match flags & !HAS_GAPS {
            rest if rest & ONE_OFFSET != 0 => (1, rest ^ ONE_OFFSET),
            rest if rest & COLUMN_OFFSETS != 0 => (layout.columns, rest ^ COLUMN_OFFSETS),
            rest => (0, rest),
        };
        let offsets = Offsets::read(reader, offsets)?;
        let grid = Grid {
            rows: Axis { length: layout.rows, block: 1 << (blocks >> 4) },
            columns: Axis { length: layout.columns, block: 1 << (blocks & 15) },
        };
        let header = Self { grid, predictor, has_gaps: flags & HAS_GAPS != 0, offsets, quantiser };
        let valid = grid.is_compact()
            && usize::from(predictor) < PREDICTORS.len()
            && header.step().is_finite();
        valid.then_some(header).ok_or_else(|| DecodeError::new("the signal's settings are invalid"))
    }

    pub fn predictor(&self) -> Predictor {
        PREDICTORS[usize::from(self.predictor)]
    }

    pub fn step(&self) -> f64 {
        libm::exp2(f64::from(self.quantiser) / f64::from(OCTAVE))
    }

    /// Writes the samples that the coefficients `values`, in steps, stand for.
    pub fn reconstruct(&self, mut values: Vec<f32>, layout: Layout, data: &mut [u8]) {
        self.grid.inverse(&mut values);
        let step = self.step();
        let values =
            values.chunks(self.grid.columns.padded()).flat_map(|row| &row[..layout.columns]);
        let samples = data.chunks_exact_mut(layout.sample.bytes);
        for ((&value, offset), sample) in values.zip(self.offsets.cycle(0)).zip(samples) {
            let value = f64::from(value) * step + offset;
            layout.sample.write(value.clamp(f64::MIN, f64::MAX), sample);
        }
    }
}
