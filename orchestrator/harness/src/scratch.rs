//! Temporary folders that go away however this process ends.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use smrlab_process::Run;
use tempfile::TempDir;

/// A shell script that removes the folder when its input closes, which happens when this process
/// ends, even by `kill -9`. It tries twice, because a dying QEMU may create one more file.
const JANITOR: &str = r#"trap '' INT TERM HUP; read -r _
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }"#;

/// A folder that only this user can enter, removed on drop or when this process is killed.
pub struct Scratch {
    folder: TempDir,
    janitor: Child,
}

impl Scratch {
    pub const PREFIX: &str = ".smrlab-";

    pub fn new_in(parent: &Path) -> io::Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix(Self::PREFIX)
            .permissions(PermissionsExt::from_mode(0o700))
            .tempdir_in(parent)?;
        let janitor = Command::new("/bin/sh")
            .args(["-c", JANITOR, "smrlab-janitor"])
            .arg(folder.path())
            .env("PATH", "/usr/bin:/bin:/run/current-system/sw/bin")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // In its own process group, it survives a signal that is sent to ours.
            .process_group(0)
            .start()?;
        Ok(Self { folder, janitor })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // `wait` first closes the janitor's input. If the janitor fails, `TempDir` also tries to
        // remove the folder.
        let _ = self.janitor.wait();
    }
}
