//! `smrlab fs mount`.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use smrlab_fs::{AllocatorName, CleanerName, LogsName, MountOptions};
use smrlab_fuse::Mount;
use smrlab_units::Bytes;

use super::target::{Target, Use};
use crate::exit::{Error, Result, Status};
use crate::interrupt;

const POLL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// A block device, or a file made by `drive create`
    drive: PathBuf,

    /// Where its files appear
    folder: PathBuf,

    /// Write nothing to the drive
    #[arg(short, long)]
    read_only: bool,

    /// The memory for metadata and data
    #[arg(long, value_name = "SIZE", default_value_t = MountOptions::default().cache)]
    cache: Bytes,

    /// Replace the allocator, for later mounts too; `smrlab list` names the strategies
    #[arg(long, value_name = "NAME")]
    allocator: Option<AllocatorName>,

    /// Replace the cleaner, for later mounts too
    #[arg(long, value_name = "NAME")]
    cleaner: Option<CleanerName>,

    /// Replace the logs, for later mounts too
    #[arg(long, value_name = "NAME")]
    logs: Option<LogsName>,
}

pub fn run(args: &Args) -> Result<Status> {
    let (drive, folder) = (args.drive.display(), args.folder.display());
    if !args.folder.is_dir() {
        return Err(Error::bad_input(anyhow!("{folder} is not a folder")));
    }
    interrupt::catch()?;
    let target = Target::open(&args.drive, if args.read_only { Use::Read } else { Use::Write })?;
    let mut options = MountOptions::default();
    (options.cache, options.read_only) = (args.cache, args.read_only);
    (options.allocator, options.cleaner, options.logs) = (args.allocator, args.cleaner, args.logs);
    let filesystem = target.mount(&options)?;
    filesystem.info().shortage_of_logs().inspect(|shortage| errln!("note: {shortage}"));
    let mount = Mount::new(filesystem, &args.folder).with_context(|| {
        format!("cannot mount at {folder}; that needs /dev/fuse, and root or Debian's fuse3")
    })?;
    outln!("Mounted {drive} at {folder}. Ctrl-C, SIGTERM or umount ends it.");
    while mount.is_mounted() && !interrupt::requested() {
        thread::sleep(POLL);
    }
    let unmounted = mount.unmount();
    if !args.read_only {
        target.close()?;
    }
    unmounted.with_context(|| format!("cannot unmount {folder}")).map_err(Error::failed)?;
    outln!("Unmounted. Every write is on {drive}.");
    Ok(Status::Passed)
}
