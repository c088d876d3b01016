//! What a level asks of a signal.
//!
//! Plain SNR compares the error with the energy of all samples. Where an offset, some outliers or
//! one large column hold nearly all that energy, a copy that has lost everything else would pass.
//! So the level must also hold for each part of the signal that such a thing hides.

use super::source::Source;
use crate::media::search::decibels_below;
use crate::media::spread::{FEW_OUTLIERS, MANY_OUTLIERS, Spread};

/// A part is hidden when its variance is this many times smaller than that of the whole.
const HIDDEN_RATIO: f64 = 10.0;
/// A shorter row or column has no variance to speak of.
const MIN_LINE_SAMPLES: usize = 16;
/// The most that is asked for the faintest rows or columns. It keeps them from coming back empty,
/// and the full level there would make many ordinary arrays nearly exact.
const MAX_FAINT_LINE_DB: f64 = 10.0;
/// The coder's single-precision arithmetic cannot reach a smaller mean squared error, where the
/// largest sample is near 1.
const MIN_NOISE: f64 = 1.0 / (1u64 << 52) as f64;

/// The parts of one signal, each with the error that a level allows it.
pub(super) struct Measure<'a> {
    source: &'a Source<'a>,
    parts: Vec<Part>,
}

/// The samples that lie within `values`, and on `lines` if there are any.
struct Part {
    values: Spread,
    lines: Option<Lines>,
    /// The mean squared error allowed, scaled as the source is.
    noise: f64,
}

/// Some of the rows, or some of the columns.
struct Lines {
    direction: Direction,
    is_chosen: Vec<bool>,
}

#[derive(Clone, Copy)]
enum Direction {
    Rows,
    Columns,
}

impl Direction {
    /// The row or column of the sample at `index`.
    fn line_of(self, index: usize, columns: usize) -> usize {
        match self {
            Self::Rows => index / columns,
            Self::Columns => index % columns,
        }
    }
}

impl<'a> Measure<'a> {
    /// None if no lossy copy would do: the array marks missing data by a value, which must stay
    /// just that value, or the error allowed is too small beside the largest sample.
    pub fn new(source: &'a Source<'a>, is_sound: bool, db: f64) -> Option<Self> {
        let finite = source.scaled_samples().filter(|sample| sample.is_finite());
        // Speech between long pauses would pass for many outliers.
        let tail_shares = if is_sound { FEW_OUTLIERS } else { MANY_OUTLIERS };
        let hides =
            |outer: &Spread, inner: &Spread| outer.variance() > HIDDEN_RATIO * inner.variance();
        let spreads = Spread::of(finite.clone()).and_without_outliers(finite, tail_shares, hides);
        if !is_sound
            && spreads.array_windows().any(|[outer, inner]| has_marker(source, outer, inner))
        {
            return None;
        }
        let part =
            |&values: &Spread| Part { values, lines: None, noise: below(values.variance(), db) };
        let mut measure = Self { source, parts: spreads.iter().map(part).collect() };
        let innermost = spreads[spreads.len() - 1];
        measure.add_lines(Direction::Columns, innermost, is_sound, db);
        if !is_sound {
            measure.add_lines(Direction::Rows, innermost, is_sound, db);
        }
        (source.energy == 0.0 || measure.noise() >= MIN_NOISE).then_some(measure)
    }

    /// Adds the lines about their own means, and the faintest quarter of them, if they are hidden.
    fn add_lines(&mut self, direction: Direction, values: Spread, is_sound: bool, db: f64) {
        let layout = self.source.layout;
        let count = direction.line_of(layout.samples() - 1, layout.columns) + 1;
        if count < 2 || layout.samples() / count < MIN_LINE_SAMPLES {
            return;
        }
        let mut lines = vec![Spread::EMPTY; count];
        for (index, sample) in self.source.scaled_samples().enumerate() {
            if values.contains(sample) {
                lines[direction.line_of(index, layout.columns)].add(sample);
            }
        }
        let mut varying: Vec<usize> = (0..count).filter(|&line| lines[line].span() > 0.0).collect();
        varying.sort_by(|&a, &b| lines[a].variance().total_cmp(&lines[b].variance()));
        // A channel of sound that is nearly silent is just that.
        let faintest = &varying[..if is_sound { 0 } else { varying.len().div_ceil(4) }];
        for (chosen, db) in [(&varying[..], db), (faintest, db.min(MAX_FAINT_LINE_DB))] {
            let squares: f64 = chosen.iter().map(|&line| lines[line].squares).sum();
            let samples: usize = chosen.iter().map(|&line| lines[line].count).sum();
            if samples > 0 && values.variance() > HIDDEN_RATIO * squares / samples as f64 {
                let mut is_chosen = vec![false; count];
                chosen.iter().for_each(|&line| is_chosen[line] = true);
                let noise = below(squares / samples as f64, db);
                self.parts.push(Part {
                    values,
                    lines: Some(Lines { direction, is_chosen }),
                    noise,
                });
            }
        }
    }

    /// The mean squared error that the strictest part allows, scaled as the source is.
    pub fn noise(&self) -> f64 {
        self.parts.iter().map(|part| part.noise).fold(f64::INFINITY, f64::min)
    }

    /// The dB by which the samples in `data` exceed the level, in the part where they do worst.
    pub fn margin(&self, data: &[u8]) -> f64 {
        let copy = self.source.with_data(data);
        self.parts.iter().map(|part| self.margin_in(part, &copy)).fold(f64::INFINITY, f64::min)
    }

    fn margin_in(&self, part: &Part, copy: &Source) -> f64 {
        let mut error = 0.0;
        let mut samples = 0.0;
        let pairs = self.source.scaled_samples().zip(copy.scaled_samples());
        for (index, (original, copied)) in pairs.enumerate() {
            if part.values.contains(original) && part.has_place(index, self.source.layout.columns) {
                error += (original - copied) * (original - copied);
                samples += 1.0;
            }
        }
        decibels_below(error, part.noise * samples)
    }
}

impl Part {
    fn has_place(&self, index: usize, columns: usize) -> bool {
        let Some(Lines { direction, is_chosen }) = &self.lines else { return true };
        is_chosen[direction.line_of(index, columns)]
    }
}

fn below(power: f64, db: f64) -> f64 {
    power / libm::exp10(db / 10.0)
}

/// Whether the farthest outlier on either side looks chosen rather than measured, as −9999 does:
/// it occurs more than once, or it is a whole number among fractions.
fn has_marker(source: &Source, outer: &Spread, inner: &Spread) -> bool {
    let is_whole = |scaled: f64| (scaled / source.scale).fract() == 0.0;
    let has_fractions =
        || source.scaled_samples().any(|sample| inner.contains(sample) && !is_whole(sample));
    [outer.low, outer.high].into_iter().filter(|&end| !inner.contains(end)).any(|end| {
        let is_repeated = source.scaled_samples().filter(|&sample| sample == end).nth(1).is_some();
        is_repeated || (is_whole(end) && has_fractions())
    })
}
