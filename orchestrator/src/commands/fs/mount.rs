//! `smrlab fs mount`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use nix::errno::Errno;
use smrlab_fs::{
    AllocatorName, Changes, CleanerName, Filesystem, Ino, LogsName, MountOptions, RootOwner,
};
use smrlab_fuse::Mount;
use smrlab_scenario::shell;
use smrlab_units::Bytes;

use super::target::{Target, Use};
use super::{info, owner};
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

    /// Give the root directory to this user, for later mounts too
    #[arg(long, value_name = "USER[:GROUP]", value_parser = owner::parse, conflicts_with = "read_only")]
    owner: Option<RootOwner>,

    /// Go on from the newest commit that can be read, even if damage may hide a later one
    #[arg(long)]
    roll_back: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let (drive, folder) = (args.drive.display(), args.folder.display());
    check_folder(&args.folder)?;
    interrupt::catch()?;
    let target = Target::open(&args.drive, if args.read_only { Use::Read } else { Use::Write })?;
    let mut options = MountOptions::default();
    (options.cache, options.read_only, options.roll_back) =
        (args.cache, args.read_only, args.roll_back);
    (options.allocator, options.cleaner, options.logs) = (args.allocator, args.cleaner, args.logs);
    let mut filesystem = target.mount(&options)?;
    let info = filesystem.info();
    info::warn(&info);
    info.shortage_of_logs().inspect(|shortage| errln!("note: {shortage}"));
    settle_owner(&mut filesystem, args.owner).map_err(|error| target.blame(error))?;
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
    if unmounted.as_ref().is_err_and(|error| error.kind() == ErrorKind::ResourceBusy) {
        let quoted = shell::quote(&folder.to_string()).to_string();
        return Err(Error::failed(anyhow!(
            "{folder} was still in use. Every write until now is on {drive}, and the programs that \
             use it get errors from now on. If it is still listed as a mount, remove it with: \
             fusermount3 -uz {quoted}"
        )));
    }
    unmounted.with_context(|| format!("cannot unmount {folder}")).map_err(Error::failed)?;
    outln!("Unmounted. Every write is on {drive}.");
    Ok(Status::Passed)
}

fn check_folder(path: &Path) -> Result<()> {
    let folder = path.display();
    // The kernel may answer `stat` on a dead mount from its cache, but never `statfs`.
    let problem = match nix::sys::statfs::statfs(path) {
        Err(Errno::ENOTCONN | Errno::ECONNABORTED) => anyhow!(
            "{folder} is a mount whose program has ended; remove it with: fusermount3 -uz {}",
            shell::quote(&folder.to_string())
        ),
        _ if path.is_dir() => return Ok(()),
        _ => anyhow!("{folder} is not a folder"),
    };
    Err(Error::bad_input(problem))
}

/// Gives the root directory to `new`, or says so if the one user of this mount cannot write there.
fn settle_owner(filesystem: &mut Filesystem, new: Option<RootOwner>) -> smrlab_fs::Result<()> {
    if let Some(RootOwner { uid, gid, .. }) = new {
        let mut changes = Changes::default();
        (changes.uid, changes.gid) = (Some(uid), Some(gid));
        return filesystem.set_attributes(Ino::ROOT, changes).map(drop);
    }
    let (root, user) = (filesystem.attributes(Ino::ROOT)?.access, owner::current());
    let may_write = [0, root.uid].contains(&user.uid) || root.mode & 0o022 != 0;
    if !may_write && !filesystem.is_read_only() {
        errln!(
            "note: the root directory belongs to user {}; --owner {user} makes it yours",
            root.uid
        );
    }
    Ok(())
}
