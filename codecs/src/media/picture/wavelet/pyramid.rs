//! The planes of a stripe as wavelet bands, and the order in which those are coded: from the
//! coarsest level to the finest, and within a level channel by channel.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::axes::Channel;
use super::band::{self, Predictor};
use super::known::Known;
use super::lifting;
use super::magnitudes::Magnitudes;
use super::plane::Plane;
use super::quarters::{Details, Quarters, blank_details};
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
    pub fn of<S: Simd>(simd: S, channel: &Channel) -> Self {
        let mut low = None::<Plane>;
        let mut levels = Vec::new();
        for (width, height) in sizes(channel.width, channel.height()) {
            let read = |y, row: &mut [f32]| match &low {
                Some(low) => row.copy_from_slice(low.row(y)),
                None => read_row(simd, channel, y, row),
            };
            let quarters = lifting::split(simd, width, height, &read);
            low = Some(quarters.low);
            levels.push(quarters.details);
        }
        let coarsest = low.unwrap_or_else(|| {
            let mut whole = Plane::zeros(channel.width, channel.height());
            (0..whole.height).for_each(|y| channel.read(0, y, whole.row_mut(y)));
            whole
        });
        Self { coarsest, levels }
    }

    pub fn zeros(width: usize, height: usize) -> Self {
        let levels: Vec<_> = sizes(width, height).map(|(w, h)| blank_details(w, h)).collect();
        let shrink = |side: usize| side.div_ceil(1 << levels.len());
        Self { coarsest: Plane::zeros(shrink(width), shrink(height)), levels }
    }

    pub fn bands(&mut self) -> impl Iterator<Item = &mut Plane> {
        self.levels.iter_mut().flatten().chain([&mut self.coarsest])
    }

    /// The plane that a pyramid from [`code`] stands for.
    pub fn restore<S: Simd>(mut self, simd: S) -> Quarters {
        match self.levels.pop() {
            Some(details) => lifting::join(simd, Quarters { low: self.coarsest, details }),
            None => Quarters::of(&self.coarsest),
        }
    }
}

#[simd]
fn read_row<S: Simd>(_: S, channel: &Channel, y: usize, row: &mut [f32]) {
    channel.read(0, y, row);
}

/// Codes the values of each channel, which a decoder passes as zeros. Each pyramid comes back with
/// all but its finest level joined, since the coding needs no more. None if the decoder's input runs out.
pub(super) fn code<S: Simd>(
    simd: S,
    coder: &mut impl Coder,
    pyramids: Vec<Pyramid>,
) -> Option<Vec<Pyramid>> {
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
        band::code(simd, coder, &mut magnitudes, &mut Predictor::new(0, 2), &known, low)?;
        low.repeat_edges();
    }

    let predictors = |channel| [0, 1, 2].map(|direction| Predictor::new(channel, direction));
    let mut predictors: Vec<_> = (0..lows.len()).map(predictors).collect();
    let mut parents: Vec<Details> = Vec::new();
    while let Some(mut level) = levels.iter_mut().map(Vec::pop).collect::<Option<Vec<_>>>() {
        let none = &lows[0].blank();
        let mut parent = lows[0].blank();
        for (channel, low) in lows.iter_mut().enumerate() {
            let (earlier, rest) = level.split_at_mut(channel);
            for (direction, predictor) in predictors[channel].iter_mut().enumerate() {
                let (siblings, rest) = rest[0].split_at_mut(direction);
                if let Some(parents) = parents.get(channel) {
                    parent.fill_with_doubled(&parents[direction]);
                }
                let known = Known {
                    low,
                    parent: &parent,
                    siblings: [0, 1].map(|other| siblings.get(other).unwrap_or(none)),
                    channels: [0, 1]
                        .map(|other| earlier.get(other).map_or(none, |bands| &bands[direction])),
                    direction,
                };
                band::code(simd, coder, &mut magnitudes, predictor, &known, &mut rest[0])?;
            }
        }
        if levels[0].is_empty() {
            let with_finest = |(coarsest, finest)| Pyramid { coarsest, levels: vec![finest] };
            return Some(lows.into_iter().zip(level).map(with_finest).collect());
        }
        parents = level.clone();
        let join = |(low, details)| lifting::join(simd, Quarters { low, details }).to_plane();
        lows = lows.into_iter().zip(level).map(join).collect();
    }
    Some(lows.into_iter().map(|coarsest| Pyramid { coarsest, levels: Vec::new() }).collect())
}
