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
//! assert!(findings.passed && (findings.rate.measured - 4.0).abs() < 0.01);
//! println!("The server guessed {} of the files.", findings.leakage.measured);
//! # Ok(())
//! # }
//! ```
//!
//! [`report()`] makes a page of several findings. [`Demo`] is what `lwpir demo` runs.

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
mod pipeline;
pub mod plot;
mod report;
mod statistics;
mod trial;

pub use demo::{Demo, generate_files, generate_pictures};
pub use error::Error;
pub use experiment::{Experiment, Sampler};
pub use findings::{Figure, Findings, Guess};
pub use gallery::{Gallery, Shot};
pub use levels::{LevelRate, rates_by_level};
#[doc(hidden)]
pub use pipeline::Pipeline;
pub use report::report;
