//! Needs: the files that the user of a file will ask for next. A query with needs gets its groups,
//! and all that any of their members needs, so that a whole task is one query.
//!
//! A server turns its [`Needs`] into a [`Layout`], which says what comes with each group. The catalog
//! has only a [`Summary`] of that. Who needs what is in a list inside the answer.

mod graph;
mod layout;
mod list;
mod summary;
#[cfg(test)]
mod tests;

pub use graph::{Needs, TooManyNeeds};
pub use layout::{Contents, Layout};
pub(crate) use list::List;
pub use summary::{Needer, Summaries, Summary};
