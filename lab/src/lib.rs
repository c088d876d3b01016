//! Experiments on a real lwpir server and client: statistics, guesses, plots and pages.
//!
//! An [`Experiment`] runs fetches over loopback QUIC and plays a server that does its best. Its
//! [`Findings`] put what was measured beside what was planned.
//!
//! ```
//! use lwpir_client::Goal;
//! use lwpir_lab::Experiment;
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // Twenty users each fetch an exact copy of one file, hidden among four.
//! let folder = lwpir_lab::generate_files()?;
//! let experiment = Experiment::new(folder.path(), Goal::exact(0.25), 20.try_into()?);
//! let findings = experiment.run(|| {}).await?;
//!
//! assert!(findings.passed);
//! assert!((findings.rate.measured - 4.0).abs() < 0.01);
//! println!("The server guessed {} of the files.", findings.leakage.measured);
//! # Ok(())
//! # }
//! ```
//!
//! A [`Workload`] makes the users behave as real ones do. Here each fetches their file from two
//! machines, which gives it away with drawn decoys, and not with groups:
//!
//! ```
//! use lwpir_client::Goal;
//! use lwpir_lab::{Experiment, GroupSettings, Verdict, Workload};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let folder = tempfile::tempdir()?;
//! for number in 0..200 {
//!     std::fs::write(folder.path().join(format!("{number}.txt")), "some text")?;
//! }
//! let mut experiment = Experiment::new(folder.path(), Goal::exact(0.125), 20.try_into()?)
//!     .with_workload(Workload::Stateless);
//! assert_eq!(experiment.run(|| {}).await?.verdict, Verdict::Broken);
//!
//! // Twenty users are too few to show that the promise holds, and the findings say how many would.
//! experiment.groups = Some(GroupSettings::default());
//! let findings = experiment.run(|| {}).await?;
//! assert_eq!(findings.verdict, Verdict::Inconclusive);
//! assert!(findings.trials_needed > Some(20));
//! # Ok(())
//! # }
//! ```
//!
//! [`Experiment::trace`] replays a web server's log in place of a workload. A [`Comparison`] runs
//! every workload on drawn decoys, groups and bundles. [`report()`] makes a page of several
//! findings, and [`Demo`] is what `lwpir demo` runs.

mod by_pages;
mod comparison;
mod demo;
mod error;
mod experiment;
mod export;
mod findings;
mod gallery;
mod guess;
mod html;
mod levels;
mod local_server;
mod outcome;
mod pipeline;
pub mod plot;
mod report;
mod runner;
mod script;
mod setup;
mod statistics;
mod trial;
mod user;
mod verdict;
mod working_copy;
mod workload;

pub use by_pages::AfterPages;
pub use comparison::{Comparison, ComparisonRow};
pub use demo::{Demo, generate_files, generate_pictures};
pub use error::Error;
pub use experiment::{Asking, Experiment, GroupSettings, NeedsSettings, Sampler};
pub use findings::{Bits, Findings, Guess};
pub use gallery::{Gallery, Shot};
pub use levels::{LevelRate, rates_by_level};
#[doc(hidden)]
pub use pipeline::Pipeline;
pub use report::{report, report_with_comparison};
pub use verdict::{Figure, Verdict};
pub use workload::Workload;
