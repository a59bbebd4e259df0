//! The `root` key of a guest.

use std::path::{Path, PathBuf};

/// The files that a guest starts with, in place of busybox and its `tools`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Root {
    /// Those of the machine that runs the guest.
    Host,
    /// Those in a folder, such as an unpacked container.
    Folder(PathBuf),
}

impl Root {
    /// `folder` is absolute, and has no links in it.
    pub(crate) fn of_folder(folder: PathBuf) -> Result<Self, String> {
        if folder == Path::new("/") {
            return Ok(Self::Host);
        }
        if ["usr", "bin"].iter().any(|name| folder.join(name).is_dir()) {
            return Ok(Self::Folder(folder));
        }
        Err(format!(
            "{} has neither usr/ nor bin/; name an unpacked Linux system, or write `host`",
            folder.display()
        ))
    }
}
