//! The input of a decision.

use crate::names::Names;
use crate::{Prior, Response, Target};

/// What the groups of a fetch are chosen for.
pub struct GroupFetch<'a> {
    /// The collection as it is now.
    pub names: &'a Names,
    /// Names the server.
    pub server: [u8; 32],
    /// The wanted file or folder.
    pub name: &'a str,
    /// The most leakage, which holds for each fetch.
    pub target: Target,
    /// What the server is to compute.
    pub response: Response,
    /// The query is for a task, so that parts are no suspects.
    pub with_needs: bool,
    /// The planned distortion of `response`.
    pub distortion: f64,
    /// The user's own belief about the files' popularity.
    pub prior: Option<&'a Prior>,
    /// Go ahead even if too few members of an earlier set are left.
    pub accept_lost_decoys: bool,
    /// Drawn decoys have been sent for the wanted member, and they share only it with any group.
    pub was_drawn: bool,
    /// Whether the user fetches the member of this name with drawn decoys, and so not with a group.
    pub is_drawn: &'a dyn Fn(&str) -> bool,
    /// Whether the member of this name has come with another task, and so would not be asked for now.
    pub is_held: &'a dyn Fn(&str) -> bool,
}
