//! Why a guest's kernel or initramfs could not be made ready.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImageError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{} is not a kernel that can boot: {problem}", path.display())]
    BadKernel { path: PathBuf, problem: String },
    #[error(
        "found no guest kernel and could not fetch one ({0}); \
         name one in `guest.kernel` or in SMRLAB_KERNEL"
    )]
    NoKernel(String),
    #[error("Linux {release} lacks `{driver}`, which this guest needs")]
    MissingDriver { release: String, driver: String },
    #[error("Linux {release} has no module `{name}`{hint}")]
    UnknownModule { release: String, name: String, hint: String },
    #[error("found no statically linked busybox; `smrlab doctor` says how to get one")]
    NoBusybox,
    #[error("cannot make the guest's shell prefer `{0}` to busybox's own")]
    AppletStays(String),
    #[error("cannot copy {} into the guest: {problem}", path.display())]
    BadTool { path: PathBuf, problem: String },
    #[error("cannot assemble the initramfs: {0}")]
    Assembly(#[from] io::Error),
}

impl ImageError {
    /// Whether the scenario is at fault, and not the host.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::UnknownModule { .. } | Self::BadTool { .. })
    }

    /// For `map_err`: names the file that an operation failed on.
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |cause| Self::File { path: path.to_owned(), cause }
    }
}
