//! The layer of the initramfs with the folders, the shell, the tools and all libraries.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smrlab_process::find_program;

use crate::archive::{Archive, MERGED_FOLDERS};
use crate::busybox::Busybox;
use crate::cache::Inputs;
use crate::commands::{in_initramfs, initramfs_shell, launcher, sync_script};
use crate::exports::is_exported;
use crate::layout::rooted::ADDITIONS;
use crate::layout::{INIT, MOUNT_POINT, OUT, PRIVATE};
use crate::libraries::{Libraries, Linkage, Place, system_folder};
use crate::{GuestConfig, ImageError, Root};

const FOLDERS: [&str; 7] = ["/dev", "/proc", "/sys", "/run", "/root", "/var/run", MOUNT_POINT];
const FOLDERS_FOR_EVERYONE: [&str; 3] = ["/tmp", "/var/tmp", OUT];
const USERS: &str = "root:x:0:0:root:/root:/bin/sh\nnobody:x:65534:65534:nobody:/tmp:/bin/sh\n";
const GROUPS: &str = "root:x:0:\nnogroup:x:65534:\n";
const HOSTS: &str = "127.0.0.1 localhost smrlab\n::1 localhost\n";
const NAME_SERVICES: &str = "passwd: files\ngroup: files\nhosts: files\n";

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
    guest: &GuestConfig,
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
    if let Some(root) = &guest.root {
        return builder.finish_for_root(root, &guest.tools, &init, init_linkage);
    }
    builder.libraries.add_for(&init, init_linkage, &mut builder.archive, builder.inputs)?;
    for (name, file) in &guest.tools {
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
    archive.file("/etc/hosts", 0o644, HOSTS.as_bytes());
    archive.file("/etc/nsswitch.conf", 0o644, NAME_SERVICES.as_bytes());
    archive.link("/etc/mtab", "/proc/mounts");
    archive
}

/// Where the copy of a tool goes. It keeps its path, so that libraries which it finds by `$ORIGIN`
/// are still found.
fn place_of(tool: &Path, inputs: &mut Inputs) -> Result<Place, ImageError> {
    inputs.watch(tool);
    let host = tool.canonicalize().map_err(ImageError::at(tool))?;
    let guest = Path::new(PRIVATE).join("host").join(host.strip_prefix("/").unwrap_or(&host));
    Ok(Place { host, guest })
}

fn linkage_of(tool: &Path, contents: &[u8]) -> Result<Linkage, ImageError> {
    Linkage::of(contents).ok_or_else(|| ImageError::BadTool {
        path: tool.to_owned(),
        problem: "it is neither an x86-64 program nor a script that starts with `#!`".into(),
    })
}

/// Where a command goes that init is to add to the guest's `root`.
fn added_command(name: &str) -> String {
    format!("{ADDITIONS}/usr/local/bin/{name}")
}

impl Builder<'_> {
    fn add_tool(&mut self, name: &str, file: &Path) -> Result<(), ImageError> {
        let place = place_of(file, self.inputs)?;
        self.commands.insert(name.to_owned(), place.guest.clone());
        if file.parent().is_some_and(|folder| folder.ends_with("sbin")) {
            self.archive.link(format!("/usr/sbin/{name}"), &place.guest);
        }
        if self.archive.contains(&place.guest) {
            return Ok(());
        }
        let contents = self.inputs.read(&place.host)?;
        self.archive.file(&place.guest, 0o755, &contents);
        if let Some(script) = contents.strip_prefix(b"#!") {
            return self.add_interpreter(file, script);
        }
        self.libraries.add_for(&place, linkage_of(file, &contents)?, &mut self.archive, self.inputs)
    }

    /// With a `root`, the initramfs only has what init adds to that root, and what those files need.
    fn finish_for_root(
        mut self,
        root: &Root,
        tools: &BTreeMap<String, PathBuf>,
        init: &Place,
        init_linkage: Linkage,
    ) -> Result<Vec<u8>, ImageError> {
        let sync = sync_script(&initramfs_shell(), "/bin/sync", "/usr/local/bin/smrlab");
        self.archive.file(added_command("sync"), 0o755, &sync);
        self.add_to_root("smrlab", init, init_linkage)?;
        for (name, file) in tools {
            if *root == Root::Host && is_exported(file) {
                if *file != Path::new("/usr/local/bin").join(name) {
                    self.archive.link(added_command(name), file);
                }
                continue;
            }
            let place = place_of(file, self.inputs)?;
            let contents = self.inputs.read(&place.host)?;
            self.archive.file(&place.guest, 0o755, &contents);
            // A script's interpreter is the root's.
            let is_script = contents.starts_with(b"#!");
            let linkage = if is_script { Linkage::default() } else { linkage_of(file, &contents)? };
            self.add_to_root(name, &place, linkage)?;
        }
        self.archive.file(format!("{ADDITIONS}/etc/hosts"), 0o644, HOSTS.as_bytes());
        self.archive.link(format!("{ADDITIONS}/etc/mtab"), "/proc/mounts");
        self.archive.file(format!("{PRIVATE}/busybox"), 0o755, &self.busybox.contents);
        Ok(self.archive.finish()?)
    }

    fn add_to_root(
        &mut self,
        name: &str,
        place: &Place,
        linkage: Linkage,
    ) -> Result<(), ImageError> {
        match &linkage.loader {
            Some(loader) => {
                let script = launcher(&place.guest, loader, &system_folder(loader)?);
                self.archive.file(added_command(name), 0o755, &script);
            }
            None => self.archive.link(added_command(name), in_initramfs(&place.guest)),
        }
        self.libraries.add_for(place, linkage, &mut self.archive, self.inputs)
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
            self.archive.file("/usr/bin/sync", 0o755, &sync_script("/bin/sh", &sync, INIT));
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
        let mut guest = crate::GuestSpec::default().resolve(Path::new("/")).unwrap();
        guest.tools.insert("tool".to_owned(), tool.to_owned());
        let busybox = crate::find_busybox()?;
        layer(&busybox, &guest, PathBuf::new(), Linkage::default(), &mut Inputs::default())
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
