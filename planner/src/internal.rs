//! What serves the other lwpir crates alone. It is no public API, and may change in any release.

/// Planning groups.
pub mod groups {
    pub use crate::groups::*;
}
