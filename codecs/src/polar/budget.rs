//! How many bytes to keep for a level and a length, and what the piece then comes to.
//!
//! Both are the limit plus an excess, interpolated in measured tables. They steer the encoder and
//! the planner, and are no part of the format. `cargo bench --bench polar -- calibrate` prints
//! them.

use super::{Level, MAX_SOURCE_BYTES, header_bytes};
use crate::Cost;

/// The levels of the tables' rows, in ten-thousandths.
pub const ANCHOR_LEVELS: [u16; 19] = [
    10, 20, 50, 100, 200, 400, 700, 1000, 1500, 2000, 2500, 3000, 3500, 4000, 4300, 4600, 4800,
    4900, 5000,
];

/// The lengths of the tables' columns, in bytes.
pub const ANCHOR_LENGTHS: [usize; 9] =
    [16, 64, 256, 1 << 10, 1 << 12, 1 << 14, 1 << 16, 1 << 18, 1 << 20];

/// Tenths of a byte above the limit.
type Excess = [[i16; ANCHOR_LENGTHS.len()]; ANCHOR_LEVELS.len()];

/// The kept bytes that make a piece smallest on average, corrections included.
const KEPT: Excess = [
    [2, 7, 9, 27, 77, 239, 866, 2895, 10059],
    [3, 3, 13, 33, 93, 310, 971, 3253, 10731],
    [7, 9, 16, 55, 150, 381, 1153, 3542, 10858],
    [3, 12, 27, 67, 189, 497, 1399, 4044, 12087],
    [13, 11, 42, 88, 233, 634, 1814, 5228, 15302],
    [9, 15, 50, 111, 304, 837, 2329, 6754, 19638],
    [19, 24, 47, 127, 348, 933, 2692, 7797, 22588],
    [15, 20, 51, 123, 340, 960, 2781, 8014, 23315],
    [8, 20, 51, 125, 329, 956, 2705, 7760, 22139],
    [16, 22, 48, 113, 310, 851, 2403, 6731, 19685],
    [10, 19, 37, 97, 250, 690, 1989, 5707, 16228],
    [11, 14, 36, 84, 208, 551, 1533, 4341, 12435],
    [9, 18, 21, 55, 149, 388, 1091, 2993, 8503],
    [5, 11, 16, 43, 90, 251, 652, 1789, 4925],
    [8, 11, 14, 25, 59, 156, 404, 1085, 3000],
    [9, 7, 8, 23, 41, 83, 191, 505, 1359],
    [10, 9, 7, 8, 23, 41, 83, 204, 545],
    [10, 10, 9, 7, 8, 23, 41, 84, 204],
    [10, 10, 10, 10, 10, 10, 10, 10, 10],
];

/// The mean size of such a piece, without its header.
const SIZE: Excess = [
    [2, 7, 27, 50, 115, 300, 940, 2982, 10239],
    [3, 13, 31, 71, 138, 381, 1006, 3320, 10905],
    [7, 30, 42, 82, 181, 451, 1280, 3620, 11185],
    [12, 23, 46, 106, 217, 550, 1502, 4284, 12315],
    [13, 30, 56, 118, 255, 703, 1914, 5405, 15659],
    [17, 36, 68, 134, 331, 869, 2421, 6832, 20014],
    [20, 30, 63, 137, 369, 985, 2771, 7824, 22878],
    [17, 30, 65, 144, 375, 1028, 2844, 8106, 23524],
    [15, 31, 56, 139, 365, 979, 2763, 7812, 22387],
    [16, 23, 52, 123, 329, 876, 2444, 7010, 19897],
    [10, 21, 42, 107, 273, 749, 2041, 5776, 16346],
    [11, 16, 37, 86, 216, 567, 1572, 4437, 12450],
    [9, 18, 27, 64, 157, 407, 1108, 3079, 8653],
    [6, 12, 19, 43, 96, 254, 662, 1803, 4979],
    [8, 11, 14, 29, 65, 160, 409, 1110, 3015],
    [9, 7, 8, 23, 41, 83, 199, 516, 1377],
    [10, 9, 7, 9, 23, 41, 88, 206, 545],
    [10, 10, 9, 7, 9, 23, 41, 85, 221],
    [10, 10, 10, 10, 10, 10, 10, 10, 10],
];

/// The share by which a length midway between two powers of two takes more than the tables say.
const ODD_LENGTH_LOSS: f64 = 0.001;

pub(super) fn kept_bytes(level: Level, len: usize) -> usize {
    (interpolate(&KEPT, level, len).round() as usize).min(len)
}

impl Level {
    /// The planned cost of a file of uniform bits, with the codec's headers and corrections.
    pub fn cost(self, file_bits: u64) -> Cost {
        Cost { rate: planned_rate(self, file_bits), distortion: self.distortion() }
    }
}

/// The mean rate on uniform bits. A piece that coding would not shrink is sent as it is.
fn planned_rate(level: Level, file_bits: u64) -> f64 {
    let size = |len| planned_bytes(level, len);
    let bytes = file_bits.div_ceil(8).max(1);
    let total =
        (bytes / MAX_SOURCE_BYTES) as f64 * size(MAX_SOURCE_BYTES) + size(bytes % MAX_SOURCE_BYTES);
    total / bytes as f64
}

fn planned_bytes(level: Level, len: u64) -> f64 {
    let body = interpolate(&SIZE, level, len as usize);
    (header_bytes(body as usize) as f64 + body).min(len as f64)
}

/// This uses `libm` because the system's logarithm differs between platforms in the last bit.
fn interpolate(table: &Excess, level: Level, len: usize) -> f64 {
    let level_of = |row: usize| f64::from(ANCHOR_LEVELS[row]);
    let row = ANCHOR_LEVELS.partition_point(|&anchor| anchor < level.into()).max(1) - 1;
    let down = (f64::from(u16::from(level)) - level_of(row)) / (level_of(row + 1) - level_of(row));

    let covered = len.max(ANCHOR_LENGTHS[0]);
    let column = ANCHOR_LENGTHS.partition_point(|&anchor| anchor < covered).max(1) - 1;
    let across = libm::log2(covered as f64 / ANCHOR_LENGTHS[column] as f64) / 2.0;

    // The excess grows about as the length to the power 3/4, so what is left is nearly straight.
    let growth = |len: usize| (len as f64 * (len as f64).sqrt()).sqrt();
    let scaled = |column: usize| {
        let tenths = between(table[row][column].into(), table[row + 1][column].into(), down);
        tenths / 10.0 / growth(ANCHOR_LENGTHS[column])
    };
    let excess = between(scaled(column), scaled(column + 1), across) * growth(covered);

    let wrong = level.distortion();
    let right = 1.0 - level.distortion();
    let limit = len as f64 * (1.0 + wrong * libm::log2(wrong) + right * libm::log2(right));
    let past_power = covered as f64 / f64::from(1 << covered.ilog2()) - 1.0;
    let oddness = 4.0 * past_power * (1.0 - past_power);
    (limit * (1.0 + ODD_LENGTH_LOSS * oddness) + excess).max(0.0)
}

fn between(from: f64, to: f64, share: f64) -> f64 {
    from + (to - from) * share
}
