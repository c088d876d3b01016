//! Accounting for leakage. Every way of choosing a set gets its figure from here.

use crate::{DrawError, leakage_is_within};

/// What a server cannot rule out: its odds on each file or bundle that may be the wanted one.
#[derive(Clone, Debug)]
pub(crate) struct Suspects {
    odds: Vec<f64>,
    /// Members of the earlier sets that the catalog no longer has.
    lost: usize,
    /// Members that are there, but whose kind tells them from the suspects under the query's codec.
    unsuited: usize,
}

/// How one member of a set stands now.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Standing {
    /// It may be the wanted one, with these odds.
    Suspect(f64),
    Lost,
    Unsuited,
}

impl FromIterator<Standing> for Suspects {
    fn from_iter<I: IntoIterator<Item = Standing>>(members: I) -> Self {
        let mut suspects = Self { odds: Vec::new(), lost: 0, unsuited: 0 };
        for member in members {
            match member {
                Standing::Suspect(odds) => suspects.odds.push(odds),
                Standing::Lost => suspects.lost += 1,
                Standing::Unsuited => suspects.unsuited += 1,
            }
        }
        suspects
    }
}

impl Suspects {
    pub fn count(&self) -> usize {
        self.odds.len()
    }

    pub fn has_lost_any(&self) -> bool {
        self.lost > 0
    }

    /// The suspects that are left if a query names only the first `count` of them.
    pub fn first(mut self, count: usize) -> Self {
        self.odds.truncate(count);
        self
    }

    /// The chance that the server's best guess is right.
    pub fn leakage(&self) -> f64 {
        let best = self.odds.iter().copied().reduce(f64::max);
        best.map_or(1.0, |best| best / self.odds.iter().sum::<f64>())
    }

    pub fn are_equally_likely(&self) -> bool {
        leakage_is_within(self.leakage(), 1.0 / self.count() as f64)
    }

    /// Refuses if members have dropped out, and fewer than `needed` are left.
    pub fn require(&self, needed: u64) -> Result<(), DrawError> {
        let (left, lost) = (self.count(), self.lost);
        match () {
            () if left as u64 >= needed => Ok(()),
            () if lost > 0 => Err(DrawError::LostDecoys { lost, left, needed }),
            () if self.unsuited > 0 => Err(DrawError::MixedDecoys { left, needed }),
            () => Ok(()),
        }
    }
}
