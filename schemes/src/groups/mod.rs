//! Groups: fixed, public sets of files. Everyone who wants any member of one sends the same query.
//!
//! The planner makes them, and the catalog carries them as [`Groups`]. `choose` decides what one
//! fetch sends, from the catalog and from the client's `Memory`.

mod choose;
mod fetch;
mod members;
mod memory;
mod notes;
mod odds;
mod own_past;
mod published;
mod saved;
mod senders;
mod sent_sets;
mod suspects;
mod table;
#[cfg(test)]
mod tests;

pub use choose::{Decision, choose};
pub use fetch::GroupFetch;
pub use memory::Memory;
pub use notes::Notes;
pub use own_past::{Recalled, recall};
pub use published::{
    Groups, InvalidGroups, PriorLeakage, Published, TaskLeakage, Tier, hides_among, member_of,
};
pub use saved::SavedSet;
pub use table::{Table, TableError};
