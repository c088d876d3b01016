//! What serves the other lwpir crates alone. It is no public API, and may change in any release.

pub use lwpir_codecs::internal::leb128::write as write_length;

pub use crate::choice::{Choice, NeedsAsked};
pub use crate::needs::{Contents, Layout, Needer, Needs, Summaries, Summary, TooManyNeeds};
pub use crate::reconstruct::{CheckedAnswer, Extracted};
pub use crate::response::{AnswerDigest, Piece, Response, TableSettings};
pub use crate::target::leakage_is_within;

/// Choosing a query by drawn decoys.
pub mod drawn {
    pub use crate::drawn::*;
}

/// Encoding, and the container of stored files.
pub mod format {
    pub use crate::format::*;
}

/// Choosing a query by groups.
pub mod groups {
    pub use crate::groups::*;
}

/// Finding names in a catalog, however they are spelt.
pub mod names {
    pub use crate::names::*;
}

/// Numbers as people type them.
pub mod number {
    pub use crate::number::*;
}

/// Tables as people save them.
pub mod sheet {
    pub use crate::sheet::*;
}
