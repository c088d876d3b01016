//! What serves the other lwpir crates alone. It is no public API, and may change in any release.

pub use crate::daemon::drawn_and_grouped_cost;
pub use crate::groups::{GroupReport, group, is_page, needs_of, page_links};
pub use crate::input_reader::InputReader;
pub use crate::storage::survey_location;
