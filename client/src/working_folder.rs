//! Paths that keep their meaning when the program changes its working folder.

use std::path::PathBuf;

/// What to join a relative path to, so that it stays where it is now. No link is resolved.
///
/// It is empty if the working folder cannot be reached by its name, as after `sudo -u` below a
/// private folder. A relative path still works there, and an absolute one would not.
pub(crate) fn working_folder() -> PathBuf {
    std::env::current_dir().ok().filter(|folder| folder.is_dir()).unwrap_or_default()
}
