//! Letting a web server read a site's folder. It runs as another user, so no umask may shut it out.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const ALL_READ: u32 = 0o444;
const ALL_READ_AND_ENTER: u32 = 0o555;
const GROUP_OR_OTHERS_ENTER: u32 = 0o011;

/// Only adds rights, so a group that may write still can.
pub(super) fn let_anyone_read(path: &Path) -> io::Result<()> {
    // What a link leads to may be no part of the site. The link itself has every right already.
    let metadata = fs::symlink_metadata(path)?;
    let needed = if metadata.is_dir() { ALL_READ_AND_ENTER } else { ALL_READ };
    let mode = metadata.permissions().mode();
    if metadata.is_symlink() || mode & needed == needed {
        return Ok(());
    }
    fs::set_permissions(path, Permissions::from_mode(mode | needed))
}

/// Makes `folder` and the missing ones above it. A folder that is there stays as it is.
pub(super) fn make_public_folder(folder: &Path) -> io::Result<()> {
    if folder.as_os_str().is_empty() || folder.is_dir() {
        return Ok(());
    }
    folder.parent().map_or(Ok(()), make_public_folder)?;
    match fs::create_dir(folder) {
        Ok(()) => {
            let_anyone_read_new(folder);
            Ok(())
        }
        // Another writer was first.
        Err(error) if error.kind() == ErrorKind::AlreadyExists && folder.is_dir() => Ok(()),
        Err(error) => Err(error),
    }
}

/// Some file systems have no permissions to set, and a site must still be written to those.
pub(super) fn let_anyone_read_new(path: &Path) {
    let _ = let_anyone_read(path);
}

/// The site's own folder is how its owner keeps others out, so it is never opened for them.
pub(super) fn warn_if_private(root: &Path) {
    let mode = fs::metadata(root).map(|metadata| metadata.permissions().mode());
    if mode.is_ok_and(|mode| mode & GROUP_OR_OTHERS_ENTER == 0) {
        let root = root.display();
        tracing::warn!(
            "only its owner can enter {root}; if the web server runs as another user, run \
             `chmod a+rx {root}`"
        );
    }
}
