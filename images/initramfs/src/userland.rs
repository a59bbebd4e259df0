//! The layer of the initramfs with the folders, the shell, the tools and all libraries.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smrlab_process::find_program;

use crate::ImageError;
use crate::archive::{Archive, MERGED_FOLDERS};
use crate::busybox::Busybox;
use crate::cache::Inputs;
use crate::layout::{INIT, MOUNT_POINT, OUT, PRIVATE};
use crate::libraries::{Libraries, Linkage, Place};

const FOLDERS: [&str; 7] = ["/dev", "/proc", "/sys", "/run", "/root", "/var/run", MOUNT_POINT];
const FOLDERS_FOR_EVERYONE: [&str; 3] = ["/tmp", "/var/tmp", OUT];
const USERS: &str = "root:x:0:0:root:/root:/bin/sh\nnobody:x:65534:65534:nobody:/tmp:/bin/sh\n";
const GROUPS: &str = "root:x:0:\nnogroup:x:65534:\n";

/// The guest's `sync` command. `sync(2)` never reaches a FUSE daemon, but `fsync` of its root does.
/// `@` is replaced with the real `sync`.
const SYNC_SCRIPT: &str = r#"#!/bin/sh
@ "$@" || exit
while read -r source folder type rest; do
    case "$source:$type" in
        smrlab*:fuse* | *:fuse.smrlab*) @ "$(printf %b "$folder")" || exit ;;
    esac
done </proc/mounts
"#;

struct Builder<'a> {
    archive: Archive,
    inputs: &'a mut Inputs,
    libraries: Libraries,
    busybox: Busybox,
    /// From a name in `/usr/bin` to the file that it links to.
    commands: BTreeMap<String, PathBuf>,
}

/// Builds the layer. It holds the libraries of `init`, whose own file goes in a separate layer.
pub(crate) fn layer(
    busybox: &Path,
    tools: &BTreeMap<String, PathBuf>,
    init: PathBuf,
    init_linkage: Linkage,
    inputs: &mut Inputs,
) -> Result<Vec<u8>, ImageError> {
    let mut builder = Builder {
        archive: skeleton(),
        busybox: Busybox::read(busybox, inputs)?,
        inputs,
        libraries: Libraries::new(),
        commands: BTreeMap::from([("smrlab".to_owned(), INIT.into())]),
    };
    let init = Place { host: init, guest: INIT.into() };
    builder.libraries.add_for(&init, init_linkage, &mut builder.archive, builder.inputs)?;
    for (name, file) in tools {
        builder.add_tool(name, file)?;
    }
    builder.finish()
}

fn skeleton() -> Archive {
    let mut archive = Archive::default();
    for folder in MERGED_FOLDERS {
        archive.folder(format!("/usr/{folder}"), 0o755);
        archive.link(folder, format!("usr/{folder}"));
    }
    FOLDERS.iter().for_each(|folder| archive.folder(folder, 0o755));
    FOLDERS_FOR_EVERYONE.iter().for_each(|folder| archive.folder(folder, 0o1777));
    archive.file("/etc/passwd", 0o644, USERS.as_bytes());
    archive.file("/etc/group", 0o644, GROUPS.as_bytes());
    archive.link("/etc/mtab", "/proc/mounts");
    archive
}

impl Builder<'_> {
    fn add_tool(&mut self, name: &str, file: &Path) -> Result<(), ImageError> {
        self.inputs.watch(file);
        let host = file.canonicalize().map_err(ImageError::at(file))?;
        // It keeps its path, so that libraries which it finds by `$ORIGIN` are still found.
        let guest = Path::new(PRIVATE).join("host").join(host.strip_prefix("/").unwrap_or(&host));
        self.commands.insert(name.to_owned(), guest.clone());
        if file.parent().is_some_and(|folder| folder.ends_with("sbin")) {
            self.archive.link(format!("/usr/sbin/{name}"), &guest);
        }
        if self.archive.contains(&guest) {
            return Ok(());
        }
        let contents = self.inputs.read(&host)?;
        self.archive.file(&guest, 0o755, &contents);
        if let Some(script) = contents.strip_prefix(b"#!") {
            return self.add_interpreter(file, script);
        }
        let linkage = Linkage::of(&contents).ok_or_else(|| ImageError::BadTool {
            path: file.to_owned(),
            problem: "it is neither an x86-64 program nor a script that starts with `#!`".into(),
        })?;
        self.libraries.add_for(&Place { host, guest }, linkage, &mut self.archive, self.inputs)
    }

    /// Busybox serves as the interpreter if it can, as it does for `sh` and `awk`.
    fn add_interpreter(&mut self, tool: &Path, script: &[u8]) -> Result<(), ImageError> {
        let line = script.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let line = String::from_utf8_lossy(line);
        let mut words = line.split([' ', '\t']).filter(|word| !word.is_empty());
        let mut interpreter = words.next().unwrap_or_default();
        if interpreter.ends_with("/env") {
            interpreter = words.find(|word| !word.starts_with('-')).unwrap_or_default();
        }
        let (folder, name) = interpreter.rsplit_once('/').unwrap_or(("/usr/bin", interpreter));
        if !["/bin", "/usr/bin"].contains(&folder) {
            self.archive.link(interpreter, format!("/usr/bin/{name}"));
        }
        if self.commands.contains_key(name) || self.busybox.applets.iter().any(|own| own == name) {
            return Ok(());
        }
        let file = if name == interpreter { find_program(name) } else { Some(interpreter.into()) };
        let file = file.filter(|file| file.is_file()).ok_or_else(|| ImageError::BadTool {
            path: tool.to_owned(),
            problem: format!("its interpreter {interpreter:?} is not on this machine"),
        })?;
        self.add_tool(name, &file)
    }

    fn finish(mut self) -> Result<Vec<u8>, ImageError> {
        let busybox = format!("{PRIVATE}/busybox");
        let own_sync = self.busybox.rename("sync")?.map(|applet| format!("{busybox} {applet}"));
        let tool_sync = self.commands.remove("sync").map(|file| {
            self.archive.link(format!("{PRIVATE}/sync"), file);
            format!("{PRIVATE}/sync")
        });
        if let Some(sync) = tool_sync.or(own_sync) {
            self.archive.file(
                "/usr/bin/sync",
                0o755,
                SYNC_SCRIPT.replace("@ ", &(sync + " ")).as_bytes(),
            );
        }
        for (name, file) in &self.commands {
            self.archive.link(format!("/usr/bin/{name}"), file);
        }
        for applet in self.busybox.applets.iter().map(String::as_str).chain(["busybox"]) {
            self.archive.link(format!("/usr/bin/{applet}"), &busybox);
        }
        for name in self.commands.keys() {
            self.busybox.rename(name)?;
        }
        self.archive.file(busybox, 0o755, &self.busybox.contents);
        Ok(self.archive.finish()?)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::process::Command;

    use smrlab_process::Run;

    use super::*;
    use crate::archive::tests::unpack;
    use crate::kernel::tests::put;

    fn pack(tool: &Path) -> Result<Vec<u8>, ImageError> {
        let tools = BTreeMap::from([("tool".to_owned(), tool.to_owned())]);
        let busybox = crate::find_busybox()?;
        layer(&busybox, &tools, PathBuf::new(), Linkage::default(), &mut Inputs::default())
    }

    #[test]
    fn a_private_library_stays_where_its_program_looks_and_is_missed_when_gone() {
        let host = tempfile::tempdir().unwrap();
        let host = host.path().canonicalize().unwrap();
        put(&host, "lib/own.c", "int answer(void) { return 0; }");
        put(&host, "bin/tool.c", "int answer(void); int main(void) { return answer(); }");
        let build = "cc -shared -o lib/libown.so lib/own.c &&
                     cc -o bin/tool bin/tool.c -Llib -lown -Wl,-rpath,'$ORIGIN/../lib'";
        Command::new("sh").args(["-c", build]).current_dir(&host).run().unwrap();
        let guest = unpack(&pack(&host.join("bin/tool")).unwrap());

        fs::remove_file(host.join("lib/libown.so")).unwrap();
        let copy = fs::read_link(guest.path().join("usr/bin/tool")).unwrap();
        let copy = guest.path().join(copy.strip_prefix("/").unwrap());
        Command::new(copy).run().unwrap();
        let error = pack(&host.join("bin/tool")).unwrap_err().to_string();
        assert!(error.contains("libown.so is not on this machine"), "{error}");
    }

    #[test]
    fn a_script_brings_its_interpreter() {
        let host = tempfile::tempdir().unwrap();
        for line in ["#!/bin/bash", "#! /usr/bin/env -S bash -e"] {
            put(host.path(), "tool", format!("{line}\ntrue\n"));
            let guest = unpack(&pack(&host.path().join("tool")).unwrap());
            assert!(fs::read_link(guest.path().join("usr/bin/bash")).unwrap().ends_with("bash"));
        }
    }

    #[test]
    fn says_why_a_tool_could_not_run() {
        let host = tempfile::tempdir().unwrap();
        for (contents, words) in [
            ("#!/no/such\n", "interpreter \"/no/such\""),
            ("#!/bin/sh\r\n", "interpreter \"/bin/sh\\r\""),
            ("echo", "neither"),
            ("\x7fELF", "neither"),
        ] {
            put(host.path(), "tool", contents);
            let error = pack(&host.path().join("tool")).unwrap_err();
            assert!(error.is_bad_input() && error.to_string().contains(words), "{error}");
        }
    }
}
