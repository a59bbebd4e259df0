//! Mounts the filesystem through FUSE.

mod convert;
mod operations;
mod poller;
mod shared;

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{BackgroundSession, Config, MountOption, Session, SessionACL};
use smrlab_fs::{Filesystem, Statistics};

use crate::operations::Operations;
use crate::poller::RequestPoller;
use crate::shared::{Shared, Timer};

/// A filesystem that background threads serve at a mount point. Dropping it unmounts.
pub struct Mount {
    session: BackgroundSession,
    timer: Option<Timer>,
    shared: Arc<Shared>,
}

impl Mount {
    /// Anyone but root needs `fusermount3`, and is then the only user of the mount. A dataless
    /// filesystem is refused.
    pub fn new(mut filesystem: Filesystem, point: &Path) -> io::Result<Self> {
        if filesystem.is_dataless() {
            return Err(smrlab_fs::Error::Dataless.into());
        }
        filesystem.set_clock(SystemTime::now);
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName("smrlab".to_owned()),
            MountOption::Subtype("smrlab".to_owned()),
            MountOption::DefaultPermissions,
            MountOption::NoAtime,
            if filesystem.is_read_only() { MountOption::RO } else { MountOption::RW },
        ];
        if nix::unistd::geteuid().is_root() {
            config.acl = SessionACL::All;
        }
        let wants_timer = filesystem.wants_timer();
        let shared = Arc::new(Shared::new(filesystem));
        let timer = wants_timer.then(|| Timer::start(Arc::clone(&shared))).transpose()?;
        let poller = Arc::new(RequestPoller::default());
        let operations = Operations { shared: Arc::clone(&shared), poller: Arc::clone(&poller) };
        let session = Session::new(operations, point, &config)?;
        poller.watch(session.as_fd())?;
        let session = session.spawn()?;
        Ok(Self { session, timer, shared })
    }

    /// Lends the filesystem, for its statistics, a `sync` or cleaning. The kernel caches names,
    /// attributes and data, so it would not see a change to a file.
    ///
    /// # Panics
    /// If a request has panicked, which may have left half of a change.
    pub fn with<T>(&self, work: impl FnOnce(&mut Filesystem) -> T) -> T {
        work(&mut self.shared.lend())
    }

    /// False once someone has unmounted it from outside.
    pub fn is_mounted(&self) -> bool {
        !self.shared.has_ended()
    }

    /// Unmounts and commits. If the mount point is busy it still commits, but gives an error.
    pub fn unmount(self) -> io::Result<Statistics> {
        let Self { session, timer, shared } = self;
        let ended = if shared.has_ended() { session.join() } else { session.umount_and_join() };
        drop(timer);
        let statistics = match Arc::try_unwrap(shared) {
            Ok(shared) => shared.into_filesystem()?.unmount()?,
            Err(shared) => {
                shared.run(|filesystem| filesystem.sync().map(|()| filesystem.statistics()))?
            }
        };
        ended.map(|()| statistics)
    }
}
