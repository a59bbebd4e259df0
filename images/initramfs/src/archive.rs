//! Writes the `newc` cpio archives that Linux unpacks as its first filesystem.

use std::collections::HashSet;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use nix::libc::{S_IFDIR, S_IFLNK, S_IFREG};

/// In a guest, as on today's distributions, each of these is a link to its namesake in `/usr`.
pub(crate) const MERGED_FOLDERS: [&str; 4] = ["bin", "sbin", "lib", "lib64"];

/// An archive being written. Folders are made as needed, and the first entry for a path wins.
#[derive(Default)]
pub(crate) struct Archive {
    bytes: Vec<u8>,
    paths: HashSet<PathBuf>,
}

impl Archive {
    pub fn contains(&self, path: impl AsRef<Path>) -> bool {
        self.paths.contains(&stored_path(path.as_ref()))
    }

    pub fn folder(&mut self, path: impl AsRef<Path>, mode: u32) {
        self.add(&stored_path(path.as_ref()), S_IFDIR | mode, &[]);
    }

    pub fn file(&mut self, path: impl AsRef<Path>, mode: u32, contents: &[u8]) {
        self.add(&stored_path(path.as_ref()), S_IFREG | mode, contents);
    }

    pub fn link(&mut self, path: impl AsRef<Path>, target: impl AsRef<Path>) {
        let target = target.as_ref().as_os_str().as_bytes();
        self.add(&stored_path(path.as_ref()), S_IFLNK | 0o777, target);
    }

    pub fn finish(mut self) -> io::Result<Vec<u8>> {
        self.entry(b"TRAILER!!!", 0, &[]);
        match u32::try_from(self.bytes.len()) {
            Ok(_) => Ok(self.bytes),
            Err(_) => Err(io::Error::other("it would be larger than 4 GiB")),
        }
    }

    fn add(&mut self, path: &Path, mode: u32, contents: &[u8]) {
        let Some(parent) = path.parent() else { return };
        if self.paths.insert(path.to_owned()) {
            self.add(parent, S_IFDIR | 0o755, &[]);
            self.entry(path.as_os_str().as_bytes(), mode, contents);
        }
    }

    /// See Documentation/driver-api/early-userspace/buffer-format.rst in Linux.
    fn entry(&mut self, name: &[u8], mode: u32, contents: &[u8]) {
        let (inode, links) = (self.paths.len(), 1);
        let fields =
            [inode, mode as usize, 0, 0, links, 0, contents.len(), 0, 0, 0, 0, name.len() + 1, 0];
        self.bytes.extend(b"070701");
        for field in fields {
            self.bytes.extend(format!("{field:08x}").bytes());
        }
        for part in [&[name, b"\0"].concat(), contents] {
            self.bytes.extend(part);
            self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        }
    }
}

/// Returns the path relative to the root, without `..`, and with the [`MERGED_FOLDERS`] resolved.
fn stored_path(path: &Path) -> PathBuf {
    let mut stored = PathBuf::new();
    for part in path.components() {
        match part {
            Component::Normal(name) => stored.push(name),
            Component::ParentDir => _ = stored.pop(),
            _ => {}
        }
    }
    let is_inside = |folder: &&str| stored.starts_with(folder) && stored != Path::new(folder);
    if MERGED_FOLDERS.iter().any(is_inside) { Path::new("usr").join(stored) } else { stored }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::fs;
    use std::process::Command;

    use smrlab_process::Run;
    use tempfile::TempDir;

    use super::*;

    /// Unpacks with busybox's `cpio`, which shares nothing with our writer.
    pub fn unpack(archive: &[u8]) -> TempDir {
        let root = tempfile::tempdir().unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, archive).unwrap();
        let mut cpio = Command::new(crate::find_busybox().unwrap());
        cpio.args(["cpio", "-i", "-F"]).arg(file.path()).current_dir(&root).capture().unwrap();
        root
    }

    #[test]
    fn another_reader_finds_what_was_written() {
        let mut archive = Archive::default();
        archive.link("/lib", "usr/lib");
        archive.file("/lib/deep/er/../odd name", 0o644, b"five!");
        archive.file("/usr/lib/deep/odd name", 0o644, b"too late");
        archive.file("/../empty", 0o644, b"");
        let root = unpack(&archive.finish().unwrap());
        assert_eq!(fs::read(root.path().join("lib/deep/odd name")).unwrap(), b"five!");
        assert_eq!(fs::read_link(root.path().join("lib")).unwrap(), Path::new("usr/lib"));
        assert_eq!(fs::read(root.path().join("empty")).unwrap(), b"");
    }
}
