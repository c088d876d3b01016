//! How much of an answer may be on its way, and so must be kept until the client acknowledges it.
//!
//! An answer moves at most one window in each round trip, so a long link needs a wide one. Every
//! answer has a narrow window, and wider ones come out of a budget that all answers share.

use std::sync::{Mutex, MutexGuard, PoisonError};

use lwpir_protocol::internal::quic::MAX_WINDOW_BYTES;

/// The window of an answer at first, and while the budget is spent.
pub(super) const NARROW_BYTES: usize = 256 << 10;
/// A window is either narrow or at least this wide.
pub(super) const WIDE_BYTES: usize = 2 << 20;

pub(super) struct WindowBudget {
    bytes: usize,
    /// What no wide window has taken.
    free: Mutex<usize>,
}

impl WindowBudget {
    pub fn new(bytes: usize) -> Self {
        Self { bytes, free: Mutex::new(bytes) }
    }

    fn free(&self) -> MutexGuard<'_, usize> {
        self.free.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Window<'a> {
    budget: &'a WindowBudget,
    bytes: usize,
    /// Its part of the budget. After the window has shrunk, this stays until the data has too.
    held: usize,
}

impl<'a> Window<'a> {
    pub fn narrow(budget: &'a WindowBudget) -> Self {
        Self { budget, bytes: NARROW_BYTES, held: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Comes as near to `wanted` as is fair. Beyond [`WIDE_BYTES`], it takes at most half of what it
    /// could. So there is some for the next answer, and n answers settle at 1 / (n + 1) of the budget.
    /// The only wide window may take three quarters.
    pub fn resize(&mut self, wanted: usize) {
        let mut free = self.budget.free();
        let available = *free + self.held;
        let fair = if available == self.budget.bytes { available / 4 * 3 } else { available / 2 };
        let wide = wanted.min(MAX_WINDOW_BYTES as usize).min(fair).max(WIDE_BYTES);
        self.bytes = if wide <= available { wide } else { NARROW_BYTES };
        let more = self.needed().saturating_sub(self.held);
        *free -= more;
        self.held += more;
    }

    /// Call this after a write, which shows that no more than the window is unacknowledged.
    pub fn release_spare(&mut self) {
        *self.budget.free() += self.held - self.needed();
        self.held = self.needed();
    }

    fn needed(&self) -> usize {
        if self.bytes == NARROW_BYTES { 0 } else { self.bytes }
    }
}

impl Drop for Window<'_> {
    fn drop(&mut self) {
        *self.budget.free() += self.held;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn greedy_answers_share_the_budget_evenly_and_never_exceed_it() {
        let budget = WindowBudget::new(64 * MIB);
        let mut windows = Vec::new();
        for count in 1..=50 {
            windows.push(Window::narrow(&budget));
            for turn in 0..30 * count {
                windows[turn % count].resize(usize::MAX);
                assert!(windows.iter().map(Window::needed).sum::<usize>() <= 64 * MIB);
                windows[turn % count].release_spare();
            }
            let share = if count == 1 { 48 * MIB } else { 64 * MIB / (count + 1) };
            let is_even = |window: &Window| window.bytes().abs_diff(share) < MIB / 8;
            assert!(count > 20 || windows.iter().all(is_even), "{count} answers");
        }
        drop(windows);
        assert_eq!(*budget.free(), 64 * MIB);
    }

    #[test]
    fn a_window_that_shrinks_keeps_its_memory_until_the_next_write() {
        let budget = WindowBudget::new(64 * MIB);
        let mut window = Window::narrow(&budget);
        window.resize(10 * MIB);
        window.resize(0);
        assert_eq!((window.bytes(), *budget.free()), (2 * MIB, 54 * MIB));
        window.release_spare();
        assert_eq!(*budget.free(), 62 * MIB);
    }
}
