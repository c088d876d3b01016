//! What serves the other lwpir crates alone. It is no public API, and may change in any release.

pub use crate::catalog::{CatalogVersion, PackedCatalog, Unpacked};
pub use crate::frame::{Frame, FrameError, FrameReader};
pub use crate::message::{Control, Indices, Query, Request, Resume, Set, Version, Welcome};

/// How protocol 2 grows.
pub mod parts {
    pub use crate::parts::*;
}

/// The settings of QUIC and TLS.
pub mod quic {
    pub use crate::quic::*;
}

/// The format of a static site.
pub mod site {
    pub use crate::site::*;
}
