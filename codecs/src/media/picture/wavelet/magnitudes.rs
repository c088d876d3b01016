//! The probabilities of an index's magnitude, given the magnitude that is expected of its value.
//!
//! The expectation picks a class. Each class starts from a distribution with about that mean, and
//! learns its true one. An index is coded as: whether it is zero; its high part in unary; its low bits.

use super::range::{Coder, EVEN_ODDS};

/// Values up to twice this are whole numbers that an `f32` holds.
pub(super) const MAX_INDEX: u32 = 1 << 22;
/// A longer unary part continues as an Exp-Golomb code.
const UNARY: usize = 14;
/// Four classes to an octave, from an expected magnitude of 2^-9 up.
const CLASSES: usize = 128;
const FIRST_CLASS: u32 = (127 - 9) << 2;
/// An `f32`'s class is its exponent and the top two bits of its fraction.
const CLASS_SHIFT: u32 = 21;
/// An Exp-Golomb code has at most so many bits after its length.
const MAX_EXCESS_BITS: u32 = 23;

// Where the distributions start. A pair is for the even and the odd quantiser. Evidence is the number
// of bits that a first guess is worth.

/// The odds of not being zero, over the mean. They grow faster than that, up to a mean.
const NOT_ZERO_ODDS: [f32; 2] = [0.34, 1.4];
const NOT_ZERO_GROWTH: f32 = 1.2;
const NOT_ZERO_GROWTH_END: f32 = 2.0;
const NOT_ZERO_EVIDENCE: f32 = 69.0;
/// It is divided by the mean, or by the least mean, and added: a rare event takes longer to learn.
const RARE_EVIDENCE: f32 = 6.6;
const RARE_LEAST_MEAN: f32 = 0.02;
/// The odds of a further unary digit are a share of the mean plus a base, and less where that is small.
const FURTHER_SHARE: f32 = 0.45;
const FURTHER_BASE: [f32; 2] = [0.09, 0.034];
const FURTHER_DAMPING: f32 = 0.21;
/// The odds of the later digits, over those of the first.
const LATER_DIGITS: f32 = 0.9;
const FURTHER_EVIDENCE: f32 = 29.0;
/// The odds that a quiet segment is not all zeros, over its expected magnitudes.
const HAS_ANY_ODDS: f32 = 0.48;
const HAS_ANY_EVIDENCE: f32 = 34.0;
/// The chance that an index is its segment's first, over its share of what is still expected.
const IS_FIRST_CHANCE: [f32; 2] = [0.55, 1.2];
const IS_FIRST_GREATEST_CHANCE: f32 = 0.95;
const IS_FIRST_EVIDENCE: f32 = 48.0;

#[inline(always)]
fn class_of(expected: f32) -> usize {
    ((expected.to_bits() >> CLASS_SHIFT).saturating_sub(FIRST_CLASS) as usize).min(CLASSES - 1)
}

fn middle_of(class: usize) -> f32 {
    f32::from_bits((class as u32 + FIRST_CLASS) << CLASS_SHIFT | 1 << (CLASS_SHIFT - 1))
}

/// A chance that learns from the bits that it codes, ever more slowly.
#[derive(Clone, Copy)]
struct Learner {
    /// In units of 2^-32.
    chance: u32,
    /// How far the next bit moves it, in units of 2^-16.
    rate: u32,
}

impl Learner {
    /// The rate falls to somewhat above this, so that the chance follows changes in the picture.
    const LEAST_RATE: u32 = 256;

    /// It starts as if it had seen `evidence` bits with these odds of being true.
    fn new(odds: f32, evidence: f32) -> Self {
        let chance = (odds / (1.0 + odds) * u32::MAX as f32) as u32;
        Self { chance, rate: Self::LEAST_RATE.max((65536.0 / evidence) as u32) }
    }

    #[inline(always)]
    fn code(&mut self, coder: &mut impl Coder, bit: bool) -> bool {
        let bit = coder.bit((self.chance >> 16) as u16, bit);
        match bit {
            true => self.chance += (!self.chance >> 16) * self.rate,
            false => self.chance -= (self.chance >> 16) * self.rate,
        }
        self.rate -= (self.rate * (self.rate - Self::LEAST_RATE)) >> 16;
        bit
    }
}

#[derive(Clone)]
struct Distribution {
    low_bits: u32,
    is_not_zero: Learner,
    /// The chance that the index goes on past each unary digit.
    goes_on: [Learner; UNARY],
}

impl Distribution {
    fn new(class: usize, odd: usize) -> Self {
        let mean = middle_of(class);
        let low_bits = (mean as u32 / 4).checked_ilog2().unwrap_or(0);
        let growth = 1.0 + NOT_ZERO_GROWTH * mean.min(NOT_ZERO_GROWTH_END);
        let odds = mean * NOT_ZERO_ODDS[odd] * growth;
        let evidence = NOT_ZERO_EVIDENCE + RARE_EVIDENCE / mean.max(RARE_LEAST_MEAN);
        let further = (mean * FURTHER_SHARE + FURTHER_BASE[odd]) / (1 << low_bits) as f32;
        let further = further * further / (further + FURTHER_DAMPING);
        Self {
            low_bits,
            is_not_zero: Learner::new(odds, evidence),
            goes_on: std::array::from_fn(|digit| {
                Learner::new(
                    further * if digit == 0 { 1.0 } else { LATER_DIGITS },
                    FURTHER_EVIDENCE,
                )
            }),
        }
    }
}

fn first_in_segment(class: usize, factor: f32) -> Learner {
    let chance = (middle_of(class) * factor).min(IS_FIRST_GREATEST_CHANCE);
    Learner::new(chance / (1.0 - chance), IS_FIRST_EVIDENCE)
}

pub(super) struct Magnitudes {
    distributions: Vec<[Distribution; 2]>,
    /// Whether a quiet segment has any index that is not zero.
    has_any: Vec<Learner>,
    /// Whether an index is the first such one in its segment.
    is_first: Vec<[Learner; 2]>,
}

impl Magnitudes {
    pub fn new() -> Self {
        let classes = || 0..CLASSES;
        Self {
            distributions: classes()
                .map(|class| [0, 1].map(|odd| Distribution::new(class, odd)))
                .collect(),
            has_any: classes()
                .map(|class| Learner::new(middle_of(class) * HAS_ANY_ODDS, HAS_ANY_EVIDENCE))
                .collect(),
            is_first: classes()
                .map(|class| IS_FIRST_CHANCE.map(|factor| first_in_segment(class, factor)))
                .collect(),
        }
    }

    /// Codes whether a segment, whose expected magnitudes add up to `total`, is not all zeros.
    #[inline(always)]
    pub fn has_any(&mut self, coder: &mut impl Coder, total: f32, has_any: bool) -> bool {
        self.has_any[class_of(total)].code(coder, has_any)
    }

    /// Codes whether an index is not zero, where one of those left in its segment must be, and it has
    /// `share` of their expected magnitudes.
    #[inline(always)]
    pub fn is_first(&mut self, coder: &mut impl Coder, share: f32, odd: bool, is: bool) -> bool {
        self.is_first[class_of(share)][usize::from(odd)].code(coder, is)
    }

    #[inline(always)]
    pub fn is_not_zero(
        &mut self,
        coder: &mut impl Coder,
        expected: f32,
        odd: bool,
        is: bool,
    ) -> bool {
        self.distributions[class_of(expected)][usize::from(odd)].is_not_zero.code(coder, is)
    }

    /// Codes an index that is known not to be zero.
    #[inline(always)]
    pub fn index(&mut self, coder: &mut impl Coder, expected: f32, odd: bool, index: u32) -> u32 {
        let Distribution { low_bits, goes_on, .. } =
            &mut self.distributions[class_of(expected)][usize::from(odd)];
        let rest = index.saturating_sub(1);
        let high = rest >> *low_bits;
        let mut coded = 0;
        while coded < UNARY as u32 && goes_on[coded as usize].code(coder, high > coded) {
            coded += 1;
        }
        if coded == UNARY as u32 {
            let excess = high.saturating_sub(coded) + 1;
            let length = (0..MAX_EXCESS_BITS)
                .find(|&bits| !coder.bit(EVEN_ODDS, excess.ilog2() > bits))
                .unwrap_or(MAX_EXCESS_BITS);
            coded += (1 << length | coder.bits(length, excess)) - 1;
        }
        let rest = u64::from(coded) << *low_bits | u64::from(coder.bits(*low_bits, rest));
        (rest + 1).min(MAX_INDEX.into()) as u32
    }
}
