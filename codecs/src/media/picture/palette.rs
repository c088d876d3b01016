//! Gives a drawing fewer colours, so that more of its shapes repeat.
//!
//! Most colours of a screenshot are shades at the edges of letters. Each of those may become a
//! similar colour that is more common. The colours of areas never change, so no gradient gets bands.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::layer::Layer;
use super::measure::Measure;

/// A layer with more is no plain drawing.
const MAX_COLOURS: usize = 1 << 14;
/// Only so many of the commonest colours can stand for others, which bounds the search.
const MAX_STAND_INS: usize = 256;
/// Neighbours whose samples differ by at most this share of the peak belong to one area.
const AREA_CONTRAST: u16 = 64;
/// The tolerance is sought between 2^0 and 2^48, in so many halvings.
const SEARCH_STEPS: usize = 10;
const MAX_LOG_TOLERANCE: f64 = 48.0;
const MAX_TRIALS: usize = 3;

/// Grey has zeros in the last two places.
type Colour = [u16; 3];

/// How many pixels have a colour.
#[derive(Clone, Copy, Default)]
struct Usage {
    pixels: u32,
    /// Those that are much like their neighbours to the left and above.
    in_areas: u32,
}

/// A copy of `layer` with as few colours as meet the level `db`. None if it has too many to try, or
/// if none can go.
pub(super) fn reduce(layer: &Layer, measure: &Measure, db: f64) -> Option<Layer> {
    let colours = count_colours(layer)?;
    let mut allowed = measure.allowed_error(db).powi(2) * layer.samples.len() as f64;
    for _ in 0..MAX_TRIALS {
        let changes = most_changes_within(allowed, &colours);
        if changes.stand_ins.is_empty() {
            return None;
        }
        let samples = changes.apply(layer);
        let margin = measure.margin(&samples, db);
        if margin >= 0.0 {
            return Some(Layer { samples, ..*layer });
        }
        // The error fell on a part that must meet the level by itself, such as the visible pixels.
        allowed = changes.squared_error * 0.9 * libm::exp10(margin / 10.0);
    }
    None
}

fn colour_of(pixel: &[u16]) -> Colour {
    std::array::from_fn(|channel| pixel.get(channel).copied().unwrap_or(0))
}

/// The commonest first. None if there are over [`MAX_COLOURS`].
fn count_colours(layer: &Layer) -> Option<Vec<(Colour, Usage)>> {
    let planes = layer.shape.planes();
    let contrast = layer.peak() / AREA_CONTRAST;
    let is_like = |a: &[u16], b: &[u16]| a.iter().zip(b).all(|(a, b)| a.abs_diff(*b) <= contrast);
    let mut colours = HashMap::<Colour, Usage>::new();
    let mut row_above = &layer.samples[..layer.shape.row()];
    for row in layer.samples.chunks_exact(layer.shape.row()) {
        let mut left = &row[..planes];
        let mut usage = colours.entry(colour_of(left)).or_default();
        for (pixel, above) in row.chunks_exact(planes).zip(row_above.chunks_exact(planes)) {
            if colour_of(pixel) != colour_of(left) {
                usage = colours.entry(colour_of(pixel)).or_default();
            }
            usage.pixels += 1;
            usage.in_areas += u32::from(is_like(pixel, left) && is_like(pixel, above));
            left = pixel;
        }
        if colours.len() > MAX_COLOURS {
            return None;
        }
        row_above = row;
    }
    let mut colours = Vec::from_iter(colours);
    // Ties are broken by the colour, since the bytes must not depend on the map's order.
    colours.sort_unstable_by_key(|&(colour, usage)| (Reverse(usage.pixels), colour));
    Some(colours)
}

fn most_changes_within(allowed_squared_error: f64, colours: &[(Colour, Usage)]) -> Changes {
    let mut best = Changes::default();
    let mut range = 0.0..MAX_LOG_TOLERANCE;
    for _ in 0..SEARCH_STEPS {
        let middle = range.start.midpoint(range.end);
        let changes = Changes::within(libm::exp2(middle), colours);
        if changes.squared_error <= allowed_squared_error {
            best = changes;
            range.start = middle;
        } else {
            range.end = middle;
        }
    }
    best
}

#[derive(Default)]
struct Changes {
    /// What each colour that changes becomes.
    stand_ins: HashMap<Colour, Colour>,
    /// Summed over the layer.
    squared_error: f64,
}

impl Changes {
    /// Each colour becomes the nearest commoner one that stays, if that is within `tolerance`. A rare
    /// colour may move further than a common one.
    fn within(tolerance: f64, colours: &[(Colour, Usage)]) -> Self {
        let mut changes = Self::default();
        let mut staying = Vec::new();
        for &(colour, usage) in colours {
            let pixels = f64::from(usage.pixels);
            let is_of_edges = 2 * usage.in_areas < usage.pixels;
            let nearest = is_of_edges.then(|| nearest(colour, &staying)).flatten();
            match nearest.filter(|&(distance, _)| distance as f64 * pixels.sqrt() < tolerance) {
                Some((distance, stand_in)) => {
                    changes.stand_ins.insert(colour, stand_in);
                    changes.squared_error += distance as f64 * pixels;
                }
                None if staying.len() < MAX_STAND_INS => staying.push(colour),
                None => {}
            }
        }
        changes
    }

    fn apply(&self, layer: &Layer) -> Vec<u16> {
        let mut samples = layer.samples.clone();
        let mut last = None;
        let mut stand_in = None;
        for pixel in samples.chunks_exact_mut(layer.shape.planes()) {
            let colour = colour_of(pixel);
            // Most pixels are like the one before, and need no look-up.
            if last.replace(colour) != Some(colour) {
                stand_in = self.stand_ins.get(&colour);
            }
            if let Some(stand_in) = stand_in {
                pixel.copy_from_slice(&stand_in[..pixel.len()]);
            }
        }
        samples
    }
}

/// The squared distance to the nearest of `others`, and that one.
fn nearest(colour: Colour, others: &[Colour]) -> Option<(u64, Colour)> {
    let square = |a: u16, b: u16| u64::from(a.abs_diff(b)).pow(2);
    let distance = |other: Colour| (0..3).map(|at| square(colour[at], other[at])).sum();
    others.iter().map(|&other| (distance(other), other)).min_by_key(|&(distance, _)| distance)
}
