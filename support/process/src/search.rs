//! Finds the host's programs by name.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Debian leaves these off an ordinary user's `PATH`, but tools such as `mkfs` are in them.
const SBIN_FOLDERS: [&str; 3] = ["/usr/local/sbin", "/usr/sbin", "/sbin"];

/// The absolute path of the first program called `name` on `PATH` or in an `sbin` folder.
pub fn find_program(name: &str) -> Option<PathBuf> {
    programs_named(name).next()
}

/// Every program called `name`: first those on `PATH`, in order, then those in `sbin` folders.
pub fn programs_named(name: &str) -> impl Iterator<Item = PathBuf> {
    let mut folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders.extend(SBIN_FOLDERS.map(PathBuf::from));
    folders
        .into_iter()
        .filter_map(move |folder| std::path::absolute(folder.join(name)).ok())
        .filter(|file| is_executable(file))
}

/// Whether `file` is a regular file, or a link to one, with an execute bit set.
pub fn is_executable(file: &Path) -> bool {
    file.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_programs_and_nothing_else() {
        let shell = find_program("sh").unwrap();
        assert!(shell.is_absolute() && shell.ends_with("sh"), "{shell:?}");
        assert_eq!(find_program("smrlab-no-such-program"), None);
        assert!(!is_executable(Path::new("/etc/passwd")));
        assert!(!is_executable(Path::new("/usr")));
    }
}
