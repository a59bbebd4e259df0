//! Fetches the distribution's kernel package and unpacks it in the cache, without root.

use std::collections::BTreeSet;
use std::process::Command;
use std::{fs, io};

use smrlab_process::Run;

use crate::kernel::children;
use crate::{Cache, Kernel};

/// In order of preference: Debian 12's newer kernel, Debian's usual one, and Ubuntu's.
const META_PACKAGES: [&str; 3] =
    ["linux-image-6.12-amd64", "linux-image-amd64", "linux-image-generic"];
/// The packages, of those that a meta package pulls in, that hold the image or modules.
const PART_PREFIXES: [&str; 3] = ["linux-image-", "linux-binary-", "linux-modules-"];
const FOLDER: &str = "kernel";

pub(crate) fn fetched(cache: &Cache) -> Option<Kernel> {
    Kernel::suitable_under(&cache.folder().join(FOLDER).join("current"))
}

pub(crate) fn fetch(cache: &Cache, announce: impl FnOnce(&str)) -> io::Result<Kernel> {
    let folder = cache.folder().join(FOLDER);
    let _lock = cache
        .lock(FOLDER)
        .map_err(|error| io::Error::other(format!("cannot write {}: {error}", folder.display())))?;
    if let Some(kernel) = fetched(cache) {
        return Ok(kernel);
    }
    let packages = packages()?;
    announce(&Vec::from_iter(packages.iter().map(String::as_str)).join(", "));

    // Anything in the folder was left by a fetch that was killed, or has been damaged since, so it
    // is removed.
    children(&folder).try_for_each(fs::remove_dir_all)?;
    let work = tempfile::tempdir_in(&folder)?;
    let mut download = Command::new("apt-get");
    download.arg("download").args(&packages).current_dir(&work).die_with_parent().capture()?;
    let root = work.path().join("root");
    for package in children(work.path()).collect::<Vec<_>>() {
        let mut extract = Command::new("dpkg-deb");
        extract.arg("--extract").arg(package).arg(&root).die_with_parent().capture()?;
    }
    nix::unistd::syncfs(fs::File::open(&root)?)?;
    fs::rename(root, folder.join("current"))?;
    fetched(cache).ok_or_else(|| io::Error::other("the package holds no suitable kernel"))
}

fn packages() -> io::Result<BTreeSet<String>> {
    for meta in META_PACKAGES {
        let mut command = Command::new("apt-cache");
        command.args(["depends", "--important", "--recurse", meta]).env("LC_ALL", "C");
        match command.die_with_parent().capture().map(|listing| parts(&listing, meta)) {
            Ok(parts) if !parts.is_empty() => return Ok(parts),
            Err(error) if error.is_missing() => return Err(error.into()),
            _ => {}
        }
    }
    Err(io::Error::other("apt knows no kernel package; run `apt-get update` as root"))
}

/// `apt-cache depends` names each package at the start of a line, and indents its dependencies.
fn parts(listing: &str, meta: &str) -> BTreeSet<String> {
    let mut parts = BTreeSet::new();
    let mut waiting = vec![meta];
    while let Some(package) = waiting.pop() {
        let rest = listing.lines().skip_while(|line| *line != package).skip(1);
        let own = rest.take_while(|line| line.starts_with(' '));
        // A bar marks the preferred one of two alternatives, and the other is on the next line.
        let mut is_second_choice = false;
        for line in own {
            let name = line.split_once("Depends: ").map_or("", |(_, name)| name);
            let is_part = PART_PREFIXES.iter().any(|prefix| name.starts_with(prefix));
            if is_part && !is_second_choice && parts.insert(name.to_owned()) {
                waiting.push(name);
            }
            is_second_choice = line.starts_with(" |");
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_meta_package_to_the_image_and_all_its_modules() {
        let listing = "\
linux-image-generic
  Depends: linux-image-6.8.0-1-generic
  Depends: linux-modules-extra-6.8.0-1-generic
  Depends: linux-firmware
linux-image-6.8.0-1-generic
  Depends: kmod
  Depends: linux-modules-6.8.0-1-generic
linux-modules-extra-6.8.0-1-generic
 |Depends: linux-image-6.8.0-1-generic
  Depends: linux-image-unsigned-6.8.0-1-generic
kmod
  Depends: libc6
";
        let expected = ["image", "modules", "modules-extra"];
        let expected = expected.map(|part| format!("linux-{part}-6.8.0-1-generic"));
        assert_eq!(parts(listing, "linux-image-generic"), BTreeSet::from(expected));
        assert!(parts(listing, "linux-image-amd64").is_empty());
    }
}
