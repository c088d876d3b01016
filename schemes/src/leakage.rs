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
    /// Members that are there, but would not send the query.
    ruled_out: usize,
}

/// How one member of a set stands now.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Standing {
    /// It may be the wanted one, with these odds.
    Suspect(f64),
    Lost,
    Unsuited,
    RuledOut,
}

impl FromIterator<Standing> for Suspects {
    fn from_iter<I: IntoIterator<Item = Standing>>(members: I) -> Self {
        let none = Self { odds: Vec::new(), lost: 0, unsuited: 0, ruled_out: 0 };
        members.into_iter().fold(none, |suspects, member| suspects.and(member, 1))
    }
}

impl Suspects {
    /// These, and `count` more members of one standing.
    pub fn and(mut self, standing: Standing, count: usize) -> Self {
        match standing {
            Standing::Suspect(odds) => self.odds.extend(std::iter::repeat_n(odds, count)),
            Standing::Lost => self.lost += count,
            Standing::Unsuited => self.unsuited += count,
            Standing::RuledOut => self.ruled_out += count,
        }
        self
    }

    pub fn count(&self) -> usize {
        self.odds.len()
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
        let left = self.count();
        let lost = self.lost;
        match () {
            () if left as u64 >= needed => Ok(()),
            () if lost > 0 => Err(DrawError::LostDecoys { lost, left, needed }),
            () if self.unsuited > 0 => Err(DrawError::MixedDecoys { left, needed }),
            () if self.ruled_out > 0 => {
                Err(DrawError::RuledOut { leakage: self.leakage(), allowed: 1.0 / needed as f64 })
            }
            () => Ok(()),
        }
    }
}
