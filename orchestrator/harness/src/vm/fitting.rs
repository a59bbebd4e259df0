//! Whether a guest, as its scenario describes it, can work on this host.

use smrlab_initramfs::{BootImage, GuestConfig, Kernel};
use smrlab_units::Bytes;

use super::qemu;
use crate::machine::Stop;
use crate::resources::Resources;

/// Programs that load much of themselves at run time, without any version at the end of the name.
const NEED_THEIR_FILES: [&str; 24] = [
    "c++", "cc", "clang", "g++", "gcc", "go", "initdb", "java", "mariadbd", "mysqld", "perl",
    "pg_ctl", "pgbench", "php", "pip", "postgres", "psql", "pypy", "pytest", "python", "ruby",
    "rustc", "tclsh", "udevadm",
];
/// As it boots, Linux writes 64 bytes about each page of 4096.
const BYTES_PER_BYTE_OF_PAGE_LIST: u64 = 64;

/// Returns the guest with enough memory to boot, and what its user should know.
pub fn fit(guest: &GuestConfig, image: &BootImage) -> Result<(GuestConfig, Vec<String>), Stop> {
    let (asked, needed) = (guest.memory, image.min_memory());
    let used_at_once = Bytes(asked.0 / BYTES_PER_BYTE_OF_PAGE_LIST);
    if used_at_once > Bytes::gib(1) && used_at_once > Resources::available().memory {
        return Err(Stop::BadInput(format!(
            "a guest with {asked} uses {used_at_once} just to boot, which this machine does not \
             have free; lower `guest.memory`"
        )));
    }
    let mut warnings: Vec<_> = tools_without_their_files(guest).collect();
    warnings.extend((asked < needed).then(|| {
        format!(
            "the guest has {needed} of memory, since its kernel and tools do not fit in {asked}"
        )
    }));
    let mut fitted = guest.clone();
    fitted.memory = asked.max(needed);
    Ok((fitted, warnings))
}

/// For a guest that has a `root` or shared folders.
pub fn check_9p(kernel: &Kernel) -> Result<(), Stop> {
    let lacking = match (kernel.can_share(), qemu::has_9p()) {
        (true, true) => return Ok(()),
        (false, _) => format!("Linux {}", kernel.release()),
        (_, false) => "this QEMU".to_owned(),
    };
    Err(Stop::HarnessError(format!(
        "{lacking} lacks 9p, which `guest.root`, `guest.share` and steps that read a file need; \
         `smrlab doctor` says how to get it"
    )))
}

fn tools_without_their_files(guest: &GuestConfig) -> impl Iterator<Item = String> {
    let tools = guest.tools.iter().filter(|_| guest.root.is_none());
    tools.filter_map(|(name, file)| {
        let interpreter = interpreter_of(file);
        let mut programs = [Some(&**name), interpreter.as_deref()].into_iter().flatten();
        let program = programs.find(|it| NEED_THEIR_FILES.contains(&without_version(it)))?;
        let is_shared = |folder: &std::path::PathBuf| {
            folder.starts_with("/usr")
                || folder.to_string_lossy().contains(without_version(program))
        };
        (!guest.share.keys().any(is_shared)).then(|| {
            format!(
                "`tools` copies `{name}` without the files that {program} loads as it runs; \
                 `guest: {{root: host}}` gives the guest all of them"
            )
        })
    })
}

fn without_version(name: &str) -> &str {
    name.trim_end_matches(|last: char| last.is_ascii_digit() || ".-".contains(last))
}

/// The name of the program in a script's `#!` line.
fn interpreter_of(file: &std::path::Path) -> Option<String> {
    use std::io::{BufRead, BufReader, Read};
    let line = BufReader::new(std::fs::File::open(file).ok()?.take(256)).lines().next()?.ok()?;
    let words = line.strip_prefix("#!")?.split_whitespace();
    let mut names = words.filter_map(|word| word.rsplit('/').next());
    names.find(|name| *name != "env" && !name.starts_with('-')).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use smrlab_initramfs::{GuestSpec, Root};

    use super::*;

    #[test]
    fn an_interpreter_or_its_script_gets_a_warning_unless_its_files_are_there() {
        let script = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&script, "#!/usr/bin/env -S python3.11 -u\n").unwrap();
        let mut guest = GuestSpec::default().resolve(Path::new("/")).unwrap();
        let tools = [("check", script.path()), ("perl5.36", Path::new("")), ("fio", Path::new(""))];
        guest.tools.extend(tools.map(|(name, file)| (name.to_owned(), file.to_owned())));
        let warnings: Vec<_> = tools_without_their_files(&guest).collect();
        assert_eq!(warnings.len(), 2);
        assert!(warnings[0].contains("`check` without the files that python3.11 loads"));
        assert!(warnings[1].contains("`perl5.36`") && warnings[1].contains("root: host"));

        guest.share.insert("/opt/python3".into(), "/".into());
        assert_eq!(tools_without_their_files(&guest).count(), 1);
        guest.root = Some(Root::Host);
        assert_eq!(tools_without_their_files(&guest).count(), 0);
    }
}
