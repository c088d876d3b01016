//! The planes of a stripe as wavelet bands, and the order in which those are coded: from the
//! coarsest level to the finest, and within a level channel by channel.

use fearless_simd::prelude::*;

use super::band::{self, Known, Predictor};
use super::lifting::{self, Details};
use super::magnitudes::Magnitudes;
use super::plane::Plane;
use super::range::Coder;

const MAX_LEVELS: usize = 8;
/// A plane is halved until neither side is longer.
const COARSEST_SIDE: usize = 4;

/// One channel.
pub(super) struct Pyramid {
    coarsest: Plane,
    /// The finest first.
    levels: Vec<Details>,
}

/// The size of the plane that each level halves, the finest first.
fn sizes(width: usize, height: usize) -> impl Iterator<Item = (usize, usize)> {
    let halve = |&(width, height): &(usize, usize)| Some((width.div_ceil(2), height.div_ceil(2)));
    let sizes = std::iter::successors(Some((width, height)), halve);
    sizes.take_while(|&(width, height)| width.max(height) > COARSEST_SIDE).take(MAX_LEVELS)
}

impl Pyramid {
    pub fn of<S: Simd>(simd: S, plane: &Plane) -> Self {
        let (mut low, mut levels) = (None, Vec::new());
        for _ in sizes(plane.width, plane.height) {
            let (halved, details) = lifting::split(simd, low.as_ref().unwrap_or(plane));
            low = Some(halved);
            levels.push(details);
        }
        Self { coarsest: low.unwrap_or_else(|| plane.clone()), levels }
    }

    pub fn zeros(width: usize, height: usize) -> Self {
        let levels: Vec<_> =
            sizes(width, height).map(|(w, h)| lifting::blank_details(w, h)).collect();
        let shrink = |side: usize| side.div_ceil(1 << levels.len());
        Self { coarsest: Plane::zeros(shrink(width), shrink(height)), levels }
    }

    pub fn bands(&mut self) -> impl Iterator<Item = &mut Plane> {
        self.levels.iter_mut().flatten().chain([&mut self.coarsest])
    }
}

/// Codes the values of each channel, which a decoder passes as zeros, and returns the planes that
/// they stand for, with their edges repeated. None if the decoder's input runs out.
pub(super) fn code<S: Simd>(
    simd: S,
    coder: &mut impl Coder,
    pyramids: Vec<Pyramid>,
) -> Option<Vec<Plane>> {
    let mut magnitudes = Magnitudes::new();
    let (mut lows, mut levels): (Vec<_>, Vec<_>) =
        pyramids.into_iter().map(|pyramid| (pyramid.coarsest, pyramid.levels)).unzip();
    for low in &mut lows {
        let none = &low.blank();
        let known = Known {
            low: none,
            parent: none,
            siblings: [none; 2],
            channels: [none; 2],
            direction: 2,
        };
        band::code(simd, coder, (&mut magnitudes, &mut Predictor::new(0, 2)), &known, low)?;
        low.repeat_edges();
    }

    let predictors = |channel| [0, 1, 2].map(|direction| Predictor::new(channel, direction));
    let mut predictors: Vec<_> = (0..lows.len()).map(predictors).collect();
    let mut parents: Vec<Details> = Vec::new();
    while let Some(mut level) = levels.iter_mut().map(Vec::pop).collect::<Option<Vec<_>>>() {
        let none = &lows[0].blank();
        for (channel, low) in lows.iter_mut().enumerate() {
            let (earlier, rest) = level.split_at_mut(channel);
            for (direction, predictor) in predictors[channel].iter_mut().enumerate() {
                let (siblings, rest) = rest[0].split_at_mut(direction);
                let parent = parents
                    .get(channel)
                    .map(|parents| parents[direction].doubled(low.width, low.height));
                let known = Known {
                    low,
                    parent: parent.as_ref().unwrap_or(none),
                    siblings: [0, 1].map(|other| siblings.get(other).unwrap_or(none)),
                    channels: [0, 1]
                        .map(|other| earlier.get(other).map_or(none, |bands| &bands[direction])),
                    direction,
                };
                band::code(simd, coder, (&mut magnitudes, predictor), &known, &mut rest[0])?;
            }
        }
        parents = if levels[0].is_empty() { Vec::new() } else { level.clone() };
        let join = |(low, details)| lifting::join(simd, low, details);
        lows = lows.into_iter().zip(level).map(join).collect();
        lows.iter_mut().for_each(Plane::repeat_edges);
    }
    Some(lows)
}
