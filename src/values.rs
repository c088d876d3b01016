//! Values as they are typed on the command line.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PathBufValueParser, TypedValueParser};
use lwpir_codecs::media::Decibels;
use lwpir_schemes::Guarantee;
use lwpir_schemes::internal::number;
use lwpir_server::Measure;

use crate::failure::Usage;
use crate::output;

/// Far from where sums of times could overflow.
const MAX_SECONDS: f64 = 1e8;

pub fn probability(text: &str) -> Result<f64, String> {
    number::parse(text)
        .filter(|value| *value <= 1.0)
        .ok_or_else(|| "expected a number from 0 to 1, such as 0.125, 12.5% or 1/1000 (with no thousands separator)".to_owned())
}

/// A share of wrong bits.
pub fn distortion(text: &str) -> Result<f64, String> {
    Some(probability(text)?)
        .filter(|value| *value <= 0.5)
        .ok_or_else(|| "a distortion runs from 0 (exact) to 1/2 (a guess)".to_owned())
}

/// The lowest level of the ladder that meets what was typed.
pub fn decibels(text: &str) -> Result<Decibels, String> {
    let typed = number::parse(text.to_lowercase().trim_end_matches("db"));
    typed.and_then(Decibels::at_least).ok_or_else(|| {
        let highest = Decibels::ladder().map(Decibels::get).max().unwrap_or(0);
        format!("expected decibels up to {highest}, such as 35")
    })
}

pub fn size(text: &str) -> Result<u64, String> {
    let with_unit = text.trim().parse::<bytesize::ByteSize>().ok().map(|size| size.0);
    let size = with_unit.or_else(|| scientific(text));
    size.ok_or_else(|| "expected a size, such as 65536, 64KiB or 1GB".to_owned())
}

/// A whole number that is typed as `1e6`.
fn scientific(text: &str) -> Option<u64> {
    let value = number::parse(text).filter(|_| text.contains(['e', 'E']))?;
    (value.fract() == 0.0 && value < u64::MAX as f64).then_some(value as u64)
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    number::parse(text.trim_end_matches('s'))
        .filter(|seconds| (0.001..=MAX_SECONDS).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "expected a number of seconds above 0, such as 5 or 0.5".to_owned())
}

/// A time from 0 up, in seconds unless it ends in a unit.
pub fn period(text: &str) -> Result<Duration, String> {
    const UNITS: [(char, f64); 4] = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86400.0)];
    let text = text.trim();
    let with_unit = UNITS.iter().find_map(|&(unit, scale)| Some((text.strip_suffix(unit)?, scale)));
    let (count, scale) = with_unit.unwrap_or((text, 1.0));
    number::parse(count)
        .map(|count| count * scale)
        .filter(|seconds| (0.0..=MAX_SECONDS).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "expected a time, such as 0, 90s, 30m, 12h or 7d".to_owned())
}

/// A whole number from 1 up.
pub fn count(text: &str) -> Result<u32, String> {
    let digits = text.trim().replace('_', "").parse().ok();
    let count = digits.or_else(|| scientific(text)?.try_into().ok()).filter(|&count| count > 0);
    count.ok_or_else(|| format!("expected a whole number from 1 to {}", u32::MAX))
}

/// The folder of `--state`. A shell leaves the `~` of `--state=~/x` or of a quoted variable as it
/// is, and the saved decoys would then depend on the working folder.
pub fn state_folder() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|typed| match (typed.strip_prefix("~"), std::env::home_dir()) {
        // Version 0.1.0 made such a folder. Fresh decoys beside its own would give files away.
        (Ok(_), Some(_)) if typed.is_dir() => typed,
        (Ok(rest), Some(home)) => home.join(rest),
        _ => typed,
    })
}

/// Warns of a state that is still in a folder named `~`.
pub fn warn_of_tilde(state: &Path) {
    if let (Ok(rest), Some(home)) = (state.strip_prefix("~"), std::env::home_dir()) {
        output::warn(format_args!(
            "the state is in ./{}, which is found from this folder alone; move it to {}",
            state.display(),
            home.join(rest).display()
        ));
    }
}

/// As [`count`], in the type that the lab takes.
pub fn nonzero(text: &str) -> Result<NonZero<u32>, String> {
    Ok(NonZero::new(count(text)?).expect("a count is at least 1"))
}

pub fn socket(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|mut sockets| sockets.next());
    found.ok_or_else(|| "expected HOST:PORT, such as 127.0.0.1:5977 or [::]:5977".to_owned())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum GuaranteeName {
    /// Leakage and distortion hold on average; one fetch may name the file alone, or return noise
    Average,
    /// Every query hides the file, and every result is within the distortion
    Each,
}

impl From<GuaranteeName> for Guarantee {
    fn from(name: GuaranteeName) -> Self {
        match name {
            GuaranteeName::Average => Self::Average,
            GuaranteeName::Each => Self::Each,
        }
    }
}

/// The guarantee that was typed, or else `each` if another flag needs it, or else `usual`.
pub fn guarantee(
    typed: Option<GuaranteeName>,
    needs_each: bool,
    usual: Guarantee,
) -> Result<Guarantee, Usage> {
    match (typed, needs_each) {
        (Some(GuaranteeName::Average), true) => {
            Err(Usage("--psnr, --snr and --prior go with --guarantee each alone".to_owned()))
        }
        (_, true) => Ok(Guarantee::Each),
        (typed, false) => Ok(typed.map_or(usual, Into::into)),
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum MeasureName {
    /// Wrong bits, on any files
    Bits,
    /// PSNR, on pictures
    Image,
    /// SNR, on WAV and NumPy files
    Signal,
}

impl From<MeasureName> for Measure {
    fn from(name: MeasureName) -> Self {
        match name {
            MeasureName::Bits => Self::Bits,
            MeasureName::Image => Self::Image,
            MeasureName::Signal => Self::Signal,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_may_have_an_exponent() {
        assert_eq!(["1e9", "1.5E3"].map(size), [1_000_000_000, 1500].map(Ok));
        assert_eq!(count("1e2"), Ok(100));
        for text in ["1e-1", "1.25e1", "1e30", "-1e2"] {
            assert!(size(text).is_err(), "{text}");
            assert!(count(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_take_both_kinds_of_prefix() {
        assert_eq!(
            ["65536", "64KiB", "64 kib", "1GB"].map(size),
            [65536, 65536, 65536, 1_000_000_000].map(Ok)
        );
        assert!(["", "-1", "1XB", "many"].map(size).iter().all(Result::is_err));
    }
}
