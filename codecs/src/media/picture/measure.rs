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
    /// The first is all of the layer.
    parts: Vec<Part<'a>>,
}

/// The squared errors in a stretch of a copy: for each part, then for the top bytes.
pub(super) struct Errors(Vec<Squares>);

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
            let mut counts = vec![0; full as usize + 1];
            visible(samples, alpha).for_each(|(_, sample)| counts[usize::from(sample)] += 1);
            let spread = Spread::of_counts(&counts);
            for values in spread.and_without_outliers(values, FEW_OUTLIERS, hides) {
                let is_narrow = values.high < full / 2.0 || values.span() < full / 4.0;
                let peak = if is_narrow && values.span() > 0.0 { values.span() } else { full };
                parts.push(Part { values, alpha, peak });
            }
        }
        Self { samples, deep, parts }
    }

    /// Plain PSNR alone.
    pub fn plain(samples: &'a [u16], deep: bool) -> Self {
        let whole = Part { values: Spread::EMPTY, alpha: None, peak: full_scale(deep) };
        Self { samples, deep: false, parts: vec![whole] }
    }

    /// About how many dB plain PSNR must lie above a level, for every part to meet it.
    pub fn extra_db(&self) -> f64 {
        let full = full_scale(self.deep);
        20.0 * libm::log10(full / self.parts.iter().map(|part| part.peak).fold(full, f64::min))
    }

    /// About the root mean square of the errors that the level `db` allows, in samples.
    pub fn allowed_error(&self, db: f64) -> f64 {
        full_scale(self.deep) / libm::exp10((db + self.extra_db()) / 20.0)
    }

    /// The dB by which `copy` exceeds the level `db`, in the part where it does worst.
    pub fn margin(&self, copy: &[u16], db: f64) -> f64 {
        self.margin_of(&[self.errors(0, copy)], db)
    }

    /// The errors of `copy`, which stands for the samples from `start` on.
    pub fn errors(&self, start: usize, copy: &[u16]) -> Errors {
        let pairs = || self.samples[start..].iter().zip(copy);
        let mut sums = vec![Squares::of(pairs().map(|(a, b)| a.abs_diff(*b)))];
        sums.extend(self.parts[1..].iter().map(|part| self.errors_within(part, start, copy)));
        if self.deep {
            sums.push(Squares::of(pairs().map(|(a, b)| (a >> 8).abs_diff(b >> 8))));
        }
        Errors(sums)
    }

    fn errors_within(&self, part: &Part, start: usize, copy: &[u16]) -> Squares {
        let channels = part.alpha.map_or(1, |alpha| self.samples.len() / alpha.len());
        let is_visible = |at: usize| part.alpha.is_none_or(|alpha| alpha[at / channels] > 0);
        let errors = (start..)
            .zip(self.samples[start..].iter().zip(copy))
            .filter(|&(at, (&sample, _))| part.values.contains(sample.into()) && is_visible(at))
            .map(|(_, (sample, copied))| sample.abs_diff(*copied));
        Squares::of(errors)
    }

    /// As [`Self::margin`], from the errors of all the stretches of a copy.
    pub fn margin_of(&self, stretches: &[Errors], db: f64) -> f64 {
        // Many programs read only the top byte of a 16-bit sample, so the level holds for that too.
        let top_byte = (self.deep && db < MAX_TOP_BYTE_DB).then_some(full_scale(false));
        let peaks = self.parts.iter().map(|part| part.peak).chain(top_byte);
        let mut worst = f64::INFINITY;
        for (part, peak) in peaks.enumerate() {
            let squares = stretches.iter().map(|errors| errors.0[part]);
            worst = worst.min(squares.fold(Squares::default(), Squares::plus).psnr(peak));
        }
        worst - db
    }
}

/// PSNR as everybody measures it.
pub(super) fn plain_psnr(original: &[u16], copy: &[u16], deep: bool) -> f64 {
    Squares::of(original.iter().zip(copy).map(|(a, b)| a.abs_diff(*b))).psnr(full_scale(deep))
}

fn full_scale(deep: bool) -> f64 {
    if deep { 65535.0 } else { 255.0 }
}

/// Some squared errors.
#[derive(Clone, Copy, Default)]
struct Squares {
    sum: u64,
    count: u64,
}

impl Squares {
    fn of(errors: impl Iterator<Item = u16>) -> Self {
        let squares = errors.map(|error| Self { sum: u64::from(error).pow(2), count: 1 });
        squares.fold(Self::default(), Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, count: self.count + other.count }
    }

    fn psnr(self, peak: f64) -> f64 {
        decibels_below(self.sum as f64, peak * peak * self.count as f64)
    }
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
