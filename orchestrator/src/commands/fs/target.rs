//! The block device or drive image that a command works on.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use smrlab_drive::{Drive, DriveSet, Summary};
use smrlab_fs::{Filesystem, MountOptions};
use smrlab_scsi::Client;

use crate::commands::drive::blame;
use crate::exit::{Error, OrBadInput, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Read,
    Write,
}

/// An open drive. While it lives, no other `smrlab fs` and no kernel filesystem can write to the
/// drive.
pub struct Target {
    path: PathBuf,
    backing: Backing,
}

enum Backing {
    Device { _claim: File },
    Image(DriveSet),
}

impl Target {
    pub fn open(path: &Path, purpose: Use) -> Result<Self> {
        let is_device = path.metadata().is_ok_and(|file| file.file_type().is_block_device());
        let backing = match purpose {
            _ if is_device => Backing::Device { _claim: claim(path)? },
            Use::Write => Backing::Image(DriveSet::new(vec![Drive::open(path).map_err(blame)?])),
            Use::Read => {
                // Even reads change a drive's state, so they go to a temporary copy of the image.
                let Summary { mut config, seed, .. } = Summary::read(path).map_err(blame)?;
                config.image = Some(path.to_owned());
                Backing::Image(DriveSet::new(vec![Drive::temporary(config, seed).map_err(blame)?]))
            }
        };
        Ok(Self { path: path.to_owned(), backing })
    }

    pub fn client(&self) -> Result<Client> {
        let client = match &self.backing {
            Backing::Device { .. } => smrlab_device::open(&self.path).map_err(anyhow::Error::from),
            Backing::Image(drive_set) => {
                Client::connect(drive_set.drive(0)).map_err(anyhow::Error::from)
            }
        };
        client.with_context(|| self.path.display().to_string()).or_bad_input()
    }

    pub fn mount(&self, options: &MountOptions) -> Result<Filesystem> {
        Filesystem::mount(self.client()?, options).map_err(|error| self.blame(error))
    }

    /// Chooses the exit status for an error of the filesystem.
    pub fn blame(&self, error: smrlab_fs::Error) -> Error {
        use smrlab_fs::Error::*;
        if let Err(host_error) = self.check_host() {
            return host_error;
        }
        let told = anyhow!("{}: {error}", self.path.display());
        match error {
            NoFilesystem | Newer(_) | UnsuitableDrive(_) | Invalid(_) => Error::bad_input(told),
            MissingStrategy { .. } | Dataless => Error::bad_input(told),
            _ => Error::failed(told),
        }
    }

    fn check_host(&self) -> Result<()> {
        let Backing::Image(drive_set) = &self.backing else { return Ok(()) };
        Ok(drive_set.take_host_error().map_or(Ok(()), Err)?)
    }

    /// Saves an image that was written to.
    pub fn close(self) -> Result<()> {
        if let Backing::Image(drive_set) = &self.backing {
            drive_set.close().with_context(|| format!("cannot save {}", self.path.display()))?;
        }
        self.check_host()
    }
}

fn claim(path: &Path) -> Result<File> {
    let opened = File::options().read(true).custom_flags(nix::libc::O_EXCL).open(path);
    let explained = opened.map_err(|error| match error.kind() {
        ErrorKind::ResourceBusy => anyhow!("{} is mounted or otherwise in use", path.display()),
        _ => anyhow!("{}: {error}", path.display()),
    });
    explained.or_bad_input()
}
