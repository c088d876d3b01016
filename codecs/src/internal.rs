//! What serves the other lwpir crates alone. It is no public API, and may change in any release.

pub use crate::codec::CodecDetails;
pub use crate::media::parallel::limit_cores;

/// Exact pieces under a shared dictionary.
pub mod dictionary {
    pub use crate::dictionary::*;
}

/// Lengths of as many bytes as they need.
pub mod leb128 {
    pub use crate::leb128::*;
}

/// Coding one piece of a file.
pub mod piece {
    pub use crate::piece::*;
}

/// The polar codec.
pub mod polar {
    pub use crate::polar::*;
}
