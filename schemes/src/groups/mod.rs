//! Groups: fixed, public sets of files. Everyone who wants any member of one sends the same query.
//!
//! The planner makes them, the catalog carries them as [`Groups`], and `choose` works out the
//! set and the leakage of one fetch.

mod choose;
mod published;
mod saved;
#[cfg(test)]
mod tests;

pub use choose::{Chosen, Request, choose};
pub use published::{Groups, InvalidGroups, PriorLeakage, Published, Tier, hides_among, member_of};
pub use saved::{SavedSet, SavedSets};
