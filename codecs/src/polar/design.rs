//! The design of a code: how many inputs each word keeps. The other inputs are frozen at zero.
//!
//! The kept bits are shared out from the root down, so their number is exact and nothing is
//! sorted. All of this is part of the format. It uses only + − × ÷ and √, which IEEE 754 fixes to
//! the last bit. The constants were tuned by random search against the encoder's distortion.

use super::word;

/// A quadratic in a node's rate, by its three Bernstein coefficients.
type Curve = [f64; 3];

/// The part of a left child's rate that depends on the node's length.
const SHORT_NODES: Curve = [-0.063, -0.122, -0.003];

/// What is added to a left child's bits before rounding down, at rates 0 and 1.
const ROUNDING: [f64; 2] = [0.931, 0.701];

/// The length of a node's left child. Its positions pair up with the first of the right child,
/// whose length is a power of two.
#[inline]
pub(super) fn left_len(len: usize) -> usize {
    len - len.next_power_of_two() / 2
}

/// The number of inputs that each word keeps. `kept_bits` is at most 64 for each word.
pub(super) fn kept_in_each_word(words: usize, kept_bits: usize) -> Vec<u8> {
    let mut kept = vec![0; words];
    let root = Channel { paired: Turns::NoRight, unpaired: Turns::NoRight, weight: 1.0 };
    share_out(&mut kept, kept_bits as u32, root);
    kept
}

fn share_out(words: &mut [u8], kept: u32, channel: Channel) {
    let positions = |words: &[u8]| words.len() as u32 * u32::from(word::BITS);
    if kept == 0 {
        return;
    } else if kept == positions(words) {
        return words.fill(word::BITS);
    } else if let [word] = words {
        return *word = kept as u8;
    }
    let rate = f64::from(kept) / f64::from(positions(words));
    let rest = 1.0 - rate;
    let at_rate =
        |[a, b, c]: Curve| a * (rest * rest) + b * (2.0 * rate * rest) + c * (rate * rate);
    // An erasure channel's left child has the square of its capacity. Other channels' have more.
    let short = at_rate(SHORT_NODES) * (1.0 / (words.len() as f64).sqrt());
    let left_rate = rate * rate + rate * rest * (rate * at_rate(channel.curve()) + short);

    let (left, right) = words.split_at_mut(left_len(words.len()));
    let bits = left_rate * f64::from(positions(left)) + (ROUNDING[0] * rest + ROUNDING[1] * rate);
    let least = kept.saturating_sub(positions(right));
    let left_kept = (bits as u32).min(kept).min(positions(left)).max(least);

    share_out(right, kept - left_kept, channel.right(left.len(), right.len()));
    share_out(left, left_kept, channel.left());
}

/// The turns from the root to a node, as far as they tell what kind of channel it sees.
#[derive(Clone, Copy, PartialEq)]
enum Turns {
    /// A binary symmetric channel, like the root's.
    NoRight,
    OneRight,
    OneRightThenLeft,
    OneRightThenLefts,
    Rights,
}

impl Turns {
    fn curve(self) -> Curve {
        match self {
            Self::NoRight => [0.309, 0.266, 0.220],
            Self::OneRight => [0.287, 0.074, 0.003],
            Self::OneRightThenLeft => [0.118, 0.134, -0.012],
            Self::OneRightThenLefts => [0.160, 0.014, -0.005],
            Self::Rights => [0.185, 0.081, -0.013],
        }
    }

    fn left(self) -> Self {
        match self {
            Self::OneRight => Self::OneRightThenLeft,
            Self::OneRightThenLeft => Self::OneRightThenLefts,
            same => same,
        }
    }

    fn right(self) -> Self {
        if self == Self::NoRight { Self::OneRight } else { Self::Rights }
    }
}

/// Positions that had no partner at the first right turn did not take it, so a node sees a blend.
#[derive(Clone, Copy)]
struct Channel {
    paired: Turns,
    unpaired: Turns,
    /// How much the paired positions count.
    weight: f64,
}

impl Channel {
    fn curve(self) -> Curve {
        let paired = self.paired.curve();
        let unpaired = self.unpaired.curve();
        std::array::from_fn(|i| self.weight * paired[i] + (1.0 - self.weight) * unpaired[i])
    }

    fn left(self) -> Self {
        Self { paired: self.paired.left(), unpaired: self.unpaired.left(), ..self }
    }

    fn right(self, left_len: usize, right_len: usize) -> Self {
        let paired = self.paired.right();
        if self.paired != Turns::NoRight {
            return Self { paired, unpaired: self.unpaired.right(), ..self };
        }
        let share = left_len as f64 / right_len as f64;
        Self { paired, weight: share * (1.5 - 0.5 * share), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_design_keeps_exactly_the_bits_asked_for() {
        for words in (0..40).chain([1023, 1025]) {
            for bits in (0..=64 * words).step_by(1 + words / 8) {
                let kept = kept_in_each_word(words, bits);
                assert!(kept.iter().all(|&kept| kept <= word::BITS));
                assert_eq!(kept.iter().map(|&kept| usize::from(kept)).sum::<usize>(), bits);
            }
        }
    }
}
