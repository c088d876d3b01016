//! What a level asks of a picture's colour, or of its alpha.
//!
//! Plain PSNR compares the error with the largest value that a sample could have, over all pixels.
//! A picture that uses a sliver of that range would pass as a flat one, and one that is mostly
//! transparent would pass with its visible part ruined. So the level must also hold against the
//! range that is in use, and for the visible pixels by themselves.

use crate::media::search::decibels_below;
use crate::media::spread::{FEW_OUTLIERS, Spread};

/// The top bytes of 16-bit samples cannot tell higher levels apart.
const MAX_TOP_BYTE_DB: f64 = 51.0;

/// The parts of one layer, each with the peak that its error is compared with.
pub(super) struct Measure<'a> {
    samples: &'a [u16],
    deep: bool,
    parts: Vec<Part<'a>>,
}

/// The samples that lie within `values`; with `alpha`, only those of pixels that can be seen.
struct Part<'a> {
    values: Spread,
    alpha: Option<&'a [u16]>,
    peak: f64,
}

impl<'a> Measure<'a> {
    /// `deep` samples have 16 bits. `alpha` has a value for each pixel.
    pub fn new(samples: &'a [u16], deep: bool, alpha: Option<&'a [u16]>) -> Self {
        let full = full_scale(deep);
        // Eight bits are shown as they are, so a narrow range there is seldom all that matters.
        let ratio = if deep { 4.0 } else { 16.0 };
        let hides = |outer: &Spread, inner: &Spread| outer.span() > ratio * inner.span();
        let hiding_alpha = alpha.filter(|alpha| alpha.contains(&0));
        let mut parts = Vec::new();
        for alpha in [None].into_iter().chain(hiding_alpha.map(Some)) {
            let values = visible(samples, alpha).map(|(_, sample)| f64::from(sample));
            for values in
                Spread::of(values.clone()).and_without_outliers(values, FEW_OUTLIERS, hides)
            {
                let is_narrow = values.high < full / 2.0 || values.span() < full / 4.0;
                let peak = if is_narrow && values.span() > 0.0 { values.span() } else { full };
                parts.push(Part { values, alpha, peak });
            }
        }
        Self { samples, deep, parts }
    }

    /// About how many dB plain PSNR must lie above a level, for every part to meet it.
    pub fn extra_db(&self) -> f64 {
        let full = full_scale(self.deep);
        20.0 * libm::log10(full / self.parts.iter().map(|part| part.peak).fold(full, f64::min))
    }

    /// The dB by which `copy` exceeds the level `db`, in the part where it does worst.
    pub fn margin(&self, copy: &[u16], db: f64) -> f64 {
        let psnr = |part: &Part| {
            let within = visible(self.samples, part.alpha)
                .filter(|&(_, sample)| part.values.contains(sample.into()));
            psnr_of(within.map(|(at, sample)| sample.abs_diff(copy[at])), part.peak)
        };
        let mut worst = self.parts.iter().map(psnr).fold(f64::INFINITY, f64::min);
        // Many programs read only the top byte of a 16-bit sample, so the level holds for that too.
        if self.deep && db < MAX_TOP_BYTE_DB {
            let errors = self.samples.iter().zip(copy).map(|(a, b)| (a >> 8).abs_diff(b >> 8));
            worst = worst.min(psnr_of(errors, full_scale(false)));
        }
        worst - db
    }
}

/// PSNR as everybody measures it.
pub(super) fn plain_psnr(original: &[u16], copy: &[u16], deep: bool) -> f64 {
    psnr_of(original.iter().zip(copy).map(|(a, b)| a.abs_diff(*b)), full_scale(deep))
}

fn full_scale(deep: bool) -> f64 {
    if deep { 65535.0 } else { 255.0 }
}

fn psnr_of(errors: impl Iterator<Item = u16>, peak: f64) -> f64 {
    let add = |(sum, count): (u64, u64), error: u16| (sum + u64::from(error).pow(2), count + 1);
    let (sum, count) = errors.fold((0, 0), add);
    decibels_below(sum as f64, peak * peak * count as f64)
}

/// The place and value of each sample whose pixel is not wholly transparent.
fn visible<'a>(
    samples: &'a [u16],
    alpha: Option<&'a [u16]>,
) -> impl Iterator<Item = (usize, u16)> + Clone {
    let channels = alpha.map_or(1, |alpha| samples.len() / alpha.len());
    let is_visible = move |at: usize| alpha.is_none_or(|alpha| alpha[at / channels] > 0);
    samples.iter().copied().enumerate().filter(move |&(at, _)| is_visible(at))
}
