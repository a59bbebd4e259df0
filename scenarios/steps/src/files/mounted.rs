//! Our filesystem between `mount` and `unmount`.

use std::path::{Path, PathBuf};

use smrlab_fs::{Filesystem, Statistics};
use smrlab_fuse::Mount;

use super::library::Library;
use super::{Kernel, Volume};
use crate::StepError;

pub(crate) struct Mounted {
    access: Access,
    /// The statistics that earlier steps have already reported.
    reported: Statistics,
}

enum Access {
    Library(Box<Filesystem>),
    Fuse(Mount, PathBuf),
}

impl Mounted {
    pub fn new(filesystem: Filesystem, point: Option<&Path>) -> Result<Self, StepError> {
        let access = match point {
            None => Access::Library(Box::new(filesystem)),
            Some(point) => {
                let mount = Mount::new(filesystem, point).map_err(|error| {
                    StepError::environment(format!("cannot mount through FUSE: {error}"))
                })?;
                Access::Fuse(mount, point.to_owned())
            }
        };
        Ok(Self { access, reported: Statistics::default() })
    }

    pub fn with<T>(&mut self, work: impl FnOnce(&mut Filesystem) -> T) -> T {
        match &mut self.access {
            Access::Library(filesystem) => work(filesystem),
            Access::Fuse(mount, _) => mount.with(work),
        }
    }

    pub fn volume(&mut self) -> Box<dyn Volume + '_> {
        match &mut self.access {
            Access::Library(filesystem) => Box::new(Library(filesystem)),
            Access::Fuse(mount, root) => Box::new(Kernel { root: root.clone(), ours: Some(mount) }),
        }
    }

    /// Returns the statistics accumulated since the last call.
    pub fn take_statistics(&mut self) -> Statistics {
        let now = self.with(|filesystem| filesystem.statistics());
        now.since(&std::mem::replace(&mut self.reported, now))
    }

    /// Unmounts, and returns the statistics that have not been taken yet.
    pub fn unmount(self) -> Result<Statistics, StepError> {
        let total = match self.access {
            Access::Library(filesystem) => filesystem.unmount()?,
            Access::Fuse(mount, _) => mount.unmount().map_err(StepError::subject)?,
        };
        Ok(total.since(&self.reported))
    }
}
