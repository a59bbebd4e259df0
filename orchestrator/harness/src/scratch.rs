//! Temporary folders that go away however this process ends.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use smrlab_process::Run;
use tempfile::TempDir;

/// Waits for its input to close, which happens when we die, even by `kill -9`. The second try is
/// for a QEMU that wrote one more file as it died with us.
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
            // Out of reach of a signal to our whole group.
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
        // Waiting closes its input first. Should the janitor fail, `TempDir` tries too.
        let _ = self.janitor.wait();
    }
}
