//! The guest's shell and basic tools.
//!
//! Debian's static busybox runs its own applet whenever it has one of the name asked for, whatever
//! `PATH` says: in its shell, and in `xargs`, `find -exec`, `timeout` and `env` too. No setting
//! turns that off. So where another program must win, the guest's copy has that applet renamed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use smrlab_process::{Run, programs_named};

use crate::ImageError;
use crate::cache::Inputs;
use crate::libraries::Linkage;

/// The host's statically linked busybox.
pub fn find_busybox() -> Result<PathBuf, ImageError> {
    let is_static = |file: &PathBuf| {
        let linkage = fs::read(file).ok().and_then(|contents| Linkage::of(&contents));
        linkage.is_some_and(|linkage| linkage.loader.is_none())
    };
    let mut candidates = ["busybox", "busybox.static"].into_iter().flat_map(programs_named);
    candidates.find(is_static).ok_or(ImageError::NoBusybox)
}

pub(crate) struct Busybox {
    pub contents: Vec<u8>,
    /// The applets' names, in the order of busybox's own table, which is sorted.
    pub applets: Vec<String>,
}

impl Busybox {
    pub fn read(file: &Path, inputs: &mut Inputs) -> Result<Self, ImageError> {
        use std::os::unix::process::CommandExt;
        let contents = inputs.read(file)?;
        let list = Command::new(file).arg0("busybox").arg("--list").capture();
        let list = list.map_err(std::io::Error::from)?;
        Ok(Self { contents, applets: list.lines().map(str::to_owned).collect() })
    }

    /// Renames an applet in the binary. Returns its new name, or `None` if there is no such applet.
    pub fn rename(&mut self, name: &str) -> Result<Option<String>, ImageError> {
        let Some(index) = self.applets.iter().position(|applet| applet == name) else {
            return Ok(None);
        };
        let stays = || ImageError::AppletStays(name.to_owned());
        let table = self.applets.join("\0").into_bytes();
        let start = self.contents.windows(table.len()).position(|bytes| bytes == table);
        let offset: usize = self.applets[..index].iter().map(|earlier| earlier.len() + 1).sum();
        let new_name = self.name_that_keeps_the_order(index).ok_or_else(stays)?;
        self.contents[start.ok_or_else(stays)? + offset..][..name.len()]
            .copy_from_slice(new_name.as_bytes());
        self.applets[index].clone_from(&new_name);
        Ok(Some(new_name))
    }

    /// A new name that keeps the table sorted. Only the last character changes, to punctuation if
    /// possible, so that it is not a real command's name.
    fn name_that_keeps_the_order(&self, index: usize) -> Option<String> {
        let name = &self.applets[index];
        let before = index.checked_sub(1).map(|earlier| &self.applets[earlier]);
        let after = self.applets.get(index + 1);
        let endings = "_~+,".chars().chain('a'..='z').chain('0'..='9');
        let stem = name.get(..name.len().checked_sub(1)?)?;
        endings.map(|ending| format!("{stem}{ending}")).find(|new| {
            new != name && before.is_none_or(|b| b < new) && after.is_none_or(|a| new < a)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_renamed_applet_answers_only_to_its_new_name() {
        let mut busybox = Busybox::read(&find_busybox().unwrap(), &mut Inputs::default()).unwrap();
        let renamed = busybox.rename("echo").unwrap().unwrap();
        for neighbours in ["dd", "df", "sh", "sync"] {
            assert!(busybox.rename(neighbours).unwrap().is_some());
        }
        assert_eq!(busybox.rename("mkfs.btrfs").unwrap(), None);

        // The copy is run from a memfd. A regular file could fail with ETXTBSY if another test
        // forked while it was being written.
        let copy = crate::cache::memory_file(&[&busybox.contents]).unwrap();
        let run = |applet: &str| {
            use std::os::fd::AsRawFd;
            use std::os::unix::process::CommandExt;
            let file = format!("/proc/{}/fd/{}", std::process::id(), copy.as_raw_fd());
            Command::new(file).arg0(applet).arg("3").capture()
        };
        assert_eq!(run(&renamed).unwrap(), "3\n");
        assert_eq!(run("seq").unwrap(), "1\n2\n3\n");
        assert!(run("echo").unwrap_err().to_string().contains("applet not found"));
    }
}
