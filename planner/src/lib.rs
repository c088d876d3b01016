//! The linear programs, the limit, and the search for codecs.
//!
//! The theory is that of Yakimenka, Lin, Rosnes and Kliewer, "Optimal Rate-Distortion-Leakage
//! Tradeoff for Single-Server Information Retrieval", whose theorem numbers are used here.
//!
//! [`plan()`] finds the scheme that downloads least from a list of codecs, and [`limit()`] gives the
//! rate that no scheme can beat. A rate is the download, counted in files.
//!
//! ```
//! use lwpir_codecs::pool;
//! use lwpir_schemes::{Guarantee, Target};
//!
//! // Among 100 files of 64 KiB, a tenth of the bits may be wrong, and the server may guess right
//! // one time in eight.
//! let file_count = 100;
//! let file_bits = 8 * 65_536;
//! let target = Target::new(0.1, 1.0 / 8.0, Guarantee::Each);
//! let scheme = lwpir_planner::plan(file_count, file_bits, &pool::best(file_bits), target)?;
//! assert_eq!(scheme.classes()[0].files, 8);
//!
//! // Eight files at 1 − H(0.1) = 0.531 of their size each.
//! let limit = lwpir_planner::limit(file_count, target.distortion, target.leakage)?;
//! assert!((limit - 4.248).abs() < 0.001);
//! assert!(scheme.rate() < 1.01 * limit);
//! # Ok::<(), lwpir_planner::Error>(())
//! ```
//!
//! A [`Study`] answers the paper's other questions, with its bounds, methods and fixed queries. A
//! [`Search`] looks for new codecs on short blocks.

mod classes;
mod constraints;
mod error;
mod exact;
mod groups;
mod hull;
#[doc(hidden)]
pub mod internal;
mod limit;
mod literal;
mod lp;
mod mix;
mod offer;
mod outcome;
mod plan;
mod price;
mod queries;
mod random_coding;
mod search;
mod setup;
mod study;
mod subset;

pub use error::Error;
pub use limit::limit;
pub use outcome::{Outcome, Share};
pub use plan::plan;
pub use queries::QueryTable;
pub use search::{Family, Search};
pub use setup::{Method, Pool, Setup};
pub use study::Study;
