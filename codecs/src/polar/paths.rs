//! The list of candidate codewords, one to a SIMD lane, and its decisions on eight positions.

use fearless_simd::prelude::*;
use fearless_simd::{i8x16, i16x8, u8x16};

use super::belief::roughly_in_sum;

pub(super) const PATHS: usize = 16;

/// With eight rounds of a fork, every rival would meet every path. The last two gain little.
const ROUNDS: usize = 6;

/// A fork ranks paths by a key: the cost, then a bit for "flipped", then the lane.
const COST_SHIFT: u32 = 5;
const MAX_COST: i16 = i16::MAX >> COST_SHIFT;
const FLIPPED: u8 = PATHS as u8;

/// The belief in one position, for each path.
type Row<S> = i8x16<S>;

/// For each path, the lane that it held before some decisions.
pub(super) type Parents<S> = u8x16<S>;

/// For each path, up to eight bits of its codeword.
pub(super) type Bits<S> = u8x16<S>;

/// The cost of each path: the sum of the beliefs that it has gone against.
#[derive(Clone, Copy)]
pub(super) struct Paths<S: Simd> {
    simd: S,
    costs: [i16x8<S>; 2],
}

impl<S: Simd> Paths<S> {
    /// One live path. The others cost so much that the first forks replace them.
    #[inline(always)]
    pub(super) fn new(simd: S) -> Self {
        let dead = i16x8::splat(simd, MAX_COST);
        let mut first = dead;
        first[0] = 0;
        Self { simd, costs: [first, dead] }
    }

    #[inline(always)]
    pub(super) fn unmoved(simd: S) -> Parents<S> {
        u8x16::simd_from(simd, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15])
    }

    #[inline(always)]
    pub(super) fn cheapest(&self) -> usize {
        let cost = |lane: &usize| self.costs[lane / 8][lane % 8];
        (0..PATHS).min_by_key(cost).unwrap_or(0)
    }

    #[inline(always)]
    pub(super) fn charge(&mut self, amounts: u8x16<S>) {
        self.costs = self.costs_with(amounts);
    }

    #[inline(always)]
    fn costs_with(&self, amounts: u8x16<S>) -> [i16x8<S>; 2] {
        let ((low, high), [a, b]) = (amounts.widen(), self.costs);
        [a.saturating_add(low.bitcast::<i16x8<S>>()), b.saturating_add(high.bitcast::<i16x8<S>>())]
    }

    /// Decides eight positions, of which the `kept` most reliable are free.
    #[inline(always)]
    pub(super) fn decide(&mut self, rows: [Row<S>; 8], kept: u32) -> (Bits<S>, Parents<S>) {
        // Only differences count, and keys have little room.
        let least = self.costs[0].min(self.costs[1]).reduce_min();
        self.costs = [self.costs[0] - least, self.costs[1] - least];
        // Each arm compiles to straight code, which spares the branches of a tree walk.
        match kept {
            1 => self.halves::<4>(rows, 0b1000_0000),
            2 => self.halves::<4>(rows, 0b1100_0000),
            3 => self.halves::<4>(rows, 0b1110_0000),
            4 => self.halves::<4>(rows, 0b1110_1000),
            5 => self.halves::<4>(rows, 0b1111_1000),
            6 => self.halves::<4>(rows, 0b1111_1100),
            _ => self.halves::<4>(rows, 0b1111_1110),
        }
    }

    /// Decides the first `N` rows. The low `N` bits of `free` tell which inputs are free.
    #[inline(always)]
    fn node<const N: usize>(&mut self, rows: [Row<S>; 8], free: u8) -> (Bits<S>, Parents<S>) {
        let all = (1 << N) - 1;
        if free & all == 0 {
            self.frozen::<N>(rows)
        } else if const { N == 1 } || free & all == all {
            self.free::<N>(rows)
        } else if const { N == 4 } {
            self.halves::<2>(rows, free)
        } else if const { N == 2 } {
            self.halves::<1>(rows, free)
        } else {
            unreachable!("a node has 1, 2 or 4 rows")
        }
    }

    #[inline(always)]
    fn halves<const HALF: usize>(&mut self, rows: [Row<S>; 8], free: u8) -> (Bits<S>, Parents<S>) {
        let mut child = rows;
        for i in 0..HALF {
            child[i] = roughly_in_sum(rows[i], rows[HALF + i]);
        }
        let (left, first) = self.node::<HALF>(child, free);
        for i in 0..HALF {
            let a = rows[i];
            let b = rows[HALF + i];
            child[i] = if free & ((1 << HALF) - 1) == 0 {
                b.saturating_add(a)
            } else {
                let a = a.swizzle_dyn(first);
                let b = b.swizzle_dyn(first);
                (left & (1 << i)).simd_eq(0).select(b.saturating_add(a), b.saturating_sub(a))
            };
        }
        let (right, second) = self.node::<HALF>(child, free >> HALF);
        let bits = (left.swizzle_dyn(second) ^ right) | (right << HALF as u32);
        (bits, first.swizzle_dyn(second))
    }

    #[inline(always)]
    fn frozen<const N: usize>(&mut self, rows: [Row<S>; 8]) -> (Bits<S>, Parents<S>) {
        let zero = u8x16::splat(self.simd, 0);
        let mut against = zero;
        for row in &rows[..N] {
            against = against.saturating_add((-row.min(0)).to_bytes());
        }
        self.charge(against);
        (zero, Self::unmoved(self.simd))
    }

    /// Each path follows its beliefs, and offers a rival that goes against the weakest of them.
    #[inline(always)]
    fn free<const N: usize>(&mut self, rows: [Row<S>; 8]) -> (Bits<S>, Parents<S>) {
        let zero = u8x16::splat(self.simd, 0);
        let mut bits = zero;
        let mut weakest_bit = zero + 1;
        let mut weakest = !zero;
        for (i, row) in rows[..N].iter().enumerate() {
            let bit = u8x16::splat(self.simd, 1 << i);
            let strength = row.abs().to_bytes();
            bits |= row.simd_lt(0).select(bit, zero);
            weakest_bit = strength.simd_lt(weakest).select(bit, weakest_bit);
            weakest = weakest.min(strength);
        }
        let survivors = self.fork(weakest);
        let parents = survivors & (FLIPPED - 1);
        let flips = (survivors & FLIPPED).simd_eq(0).select(zero, weakest_bit.swizzle_dyn(parents));
        (bits.swizzle_dyn(parents) ^ flips, parents)
    }

    /// Keeps about the cheapest half of the paths and their rivals, and returns their keys' low
    /// bytes. Rivals file past the paths and swap in where cheaper, which is far quicker than a
    /// sort and nearly as good.
    #[inline(always)]
    fn fork(&mut self, extra_cost: u8x16<S>) -> u8x16<S> {
        let [mut a, mut b] = self.keys(self.costs, 0);
        let [mut rival_a, mut rival_b] = self.keys(self.costs_with(extra_cost), FLIPPED);
        for _ in 0..ROUNDS {
            (a, rival_a) = (a.min(rival_a), a.max(rival_a));
            (b, rival_b) = (b.min(rival_b), b.max(rival_b));
            (a, rival_b) = (a.min(rival_b), a.max(rival_b).rotate_elements_left::<1>());
            (b, rival_a) = (b.min(rival_a), b.max(rival_a).rotate_elements_left::<1>());
        }
        self.costs = [a >> COST_SHIFT, b >> COST_SHIFT];
        a.narrow(b).to_bytes()
    }

    #[inline(always)]
    fn keys(&self, [a, b]: [i16x8<S>; 2], tag: u8) -> [i16x8<S>; 2] {
        let lanes = i16x8::simd_from(self.simd, [0, 1, 2, 3, 4, 5, 6, 7]) | i16::from(tag);
        [(a.min(MAX_COST) << COST_SHIFT) | lanes, (b.min(MAX_COST) << COST_SHIFT) | lanes | 8]
    }
}
