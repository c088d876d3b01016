//! One AV1 still frame, from planes of 12-bit samples and back.
//!
//! This is a crate of its own because rav1e is generic: its code is compiled where it is used, and
//! would otherwise be compiled again with every change to the other codecs.
//!
//! An encoding is a byte that names the loop filters, then the payload of one frame OBU. The decoder
//! writes the sequence header itself, so its input cannot choose the size, ask for more frames, or
//! reach inter prediction, film grain or super-resolution.
//!
//! ```
//! use lwpir_av1::{Effort, Shape, decode, encode};
//!
//! let shape = Shape { width: 32, height: 32, colour: false };
//! let ramp: Vec<u16> = (0..1024).map(|at| at * 4).collect();
//! let frame = encode(shape, &ramp, 20, Effort::Quick).expect("the plane has this shape");
//! let copy = decode(shape, &frame).expect("the frame is whole");
//! assert!(ramp.iter().zip(copy).all(|(&sample, copied)| sample.abs_diff(copied) < 100));
//! ```

mod decoder;
mod encoder;
mod obu;

pub use decoder::decode;
pub use encoder::{Effort, encode, step};

/// The bits of a sample.
pub const DEPTH: usize = 12;

/// The size of a frame. Its planes all have the full size (4:4:4 or monochrome).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The pixels in a row.
    pub width: u16,
    /// The number of rows.
    pub height: u16,
    /// Three planes, or else one.
    pub colour: bool,
}

impl Shape {
    /// How many planes the frame has.
    pub fn planes(self) -> usize {
        if self.colour { 3 } else { 1 }
    }

    /// How many samples a plane has.
    pub fn pixels(self) -> usize {
        usize::from(self.width) * usize::from(self.height)
    }
}
