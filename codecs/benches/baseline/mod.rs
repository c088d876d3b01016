//! The baseline: a plain polar quantiser in C, which is built from `polar.c` beside this file.

use std::path::{Path, PathBuf};
use std::process::Command;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const SOURCE: &str = include_str!("polar.c");

pub struct Baseline(PathBuf);

impl Baseline {
    /// Builds it for this CPU, with the C compiler that `CC` names, or else with `cc`.
    pub fn build() -> Result<Self> {
        let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("polar-baseline");
        let source = program.with_extension("c");
        std::fs::write(&source, SOURCE)?;
        let compiler = std::env::var("CC").unwrap_or_else(|_| "cc".to_owned());
        let mut command = Command::new(&compiler);
        command.args(["-O3", "-march=native", "-ffast-math"]);
        if cfg!(target_arch = "x86_64") {
            command.arg("-mprefer-vector-width=512");
        }
        let status = command.arg(&source).arg("-o").arg(&program).arg("-lm").status();
        if !status.map_err(|error| format!("cannot run {compiler}: {error}"))?.success() {
            return Err(format!("{compiler} cannot build the baseline").into());
        }
        Ok(Self(program))
    }

    /// Its size over the limit and its MB/s, on blocks of `len` bytes at `rate`.
    pub fn run(&self, len: usize, rate: f64) -> Result<(f64, f64)> {
        let arguments = [(8 * len).ilog2().to_string(), rate.to_string()];
        let output = Command::new(&self.0).args(arguments).output()?;
        let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        let field = |name| report[name].as_f64().ok_or(format!("the baseline gave no {name}"));
        Ok((field("over_limit")?, field("mb_per_s")?))
    }
}
