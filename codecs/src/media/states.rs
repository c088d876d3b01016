//! The states of trellis-coded quantisation, which pictures and signals share. The parity of each
//! index drives a shift register, whose state picks the even or the odd quantiser for the next.

pub(super) const STATES: usize = 32;
/// Ungerboeck's parity checks for 32 states.
const FEEDBACK: usize = 0o45;
const INPUT: usize = 0o10;
/// So many zeros bring every state back to itself.
const PERIOD: usize = STATES - 1;

#[derive(Clone, Copy, Default)]
pub(super) struct State(pub usize);

impl State {
    pub const fn is_odd(self) -> bool {
        self.0 & 1 == 1
    }

    pub const fn after(self, index: i32) -> Self {
        Self((self.0 ^ ((self.0 & 1) * FEEDBACK) ^ ((index & 1) as usize * INPUT)) >> 1)
    }

    #[inline(always)]
    pub fn after_zeros(self, count: usize) -> Self {
        Self(AFTER_ZEROS[count % PERIOD][self.0].into())
    }

    pub fn before_zeros(self, count: usize) -> Self {
        self.after_zeros(PERIOD - count % PERIOD)
    }
}

/// For each state, the state before it if the index was even, and if it was odd.
pub(super) const BEFORE: [[usize; 2]; STATES] = {
    let mut before = [[0; 2]; STATES];
    let mut edge = 0;
    while edge < 2 * STATES {
        before[State(edge / 2).after(edge as i32).0][edge % 2] = edge / 2;
        edge += 1;
    }
    before
};

static AFTER_ZEROS: [[u8; STATES]; PERIOD] = {
    let mut after = [[0; STATES]; PERIOD];
    let mut cell = 0;
    while cell < PERIOD * STATES {
        let count = cell / STATES;
        let state = cell % STATES;
        after[count][state] = match count {
            0 => state,
            _ => State(after[count - 1][state] as usize).after(0).0,
        } as u8;
        cell += 1;
    }
    after
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_zeros_is_as_many_single_ones() {
        for start in (0..STATES).map(State) {
            let mut state = start;
            for count in 0..100 {
                assert_eq!(
                    (start.after_zeros(count).0, state.before_zeros(count).0),
                    (state.0, start.0)
                );
                state = state.after(0);
            }
        }
    }
}
