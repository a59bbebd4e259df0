//! Finds the host's programs by name.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Debian leaves these off the `PATH` of users, yet `mkfs` and its like live there.
const ADMINISTRATOR_FOLDERS: [&str; 3] = ["/usr/local/sbin", "/usr/sbin", "/sbin"];

/// The program called `name`, on `PATH` or in an `sbin` folder.
pub fn find_program(name: &str) -> Option<PathBuf> {
    programs_named(name).next()
}

/// Every program called `name`, in the order of `PATH`.
pub(crate) fn programs_named(name: &str) -> impl Iterator<Item = PathBuf> {
    let mut folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders.extend(ADMINISTRATOR_FOLDERS.map(PathBuf::from));
    folders
        .into_iter()
        .filter_map(move |folder| std::path::absolute(folder.join(name)).ok())
        .filter(|file| is_executable(file))
}

pub(crate) fn is_executable(file: &Path) -> bool {
    file.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}
