//! Makes `$OUT` write through to the host, so that nothing in it is lost however the guest ends.
//!
//! A FUSE filesystem covers the folder. It passes each operation on to the folder beneath, and each
//! change to the host, and answers only once the host has stored that change.

mod folder;
mod operations;

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use fuser::{Config, Session, SessionACL};
use nix::mount::{MsFlags, mount};
use nix::sys::stat::{Mode, umask};
use nix::sys::statfs::{FUSE_SUPER_MAGIC, fstatfs};
use nix::unistd::{fchdir, syncfs};
use smrlab_initramfs::layout::OUT;

use self::folder::Folder;
use self::operations::Operations;
use crate::init::{InGuest, in_background};
use crate::port;
use crate::protocol::OUT_PORT_NAME;

/// Covers `$OUT`, unless the kernel lacks FUSE. The calling process must have a single thread.
pub(crate) fn start(in_guest: &InGuest) -> io::Result<()> {
    let Ok(fuse) = File::options().read(true).write(true).open("/dev/fuse") else { return Ok(()) };
    let (host, beneath) = (port::open_named(OUT_PORT_NAME)?, File::open(OUT)?);
    let options = format!(
        "fd={},rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions",
        fuse.as_raw_fd()
    );
    mount(Some("out"), OUT, Some("fuse"), MsFlags::MS_NOATIME, Some(&*options))?;
    // It has a process of its own, so that it outlasts the agent of each crash state.
    in_background(in_guest, || {
        fchdir(beneath)?;
        // The kernel has applied the umask of the program that asks.
        umask(Mode::empty());
        let operations = Operations(Mutex::new(Folder::new(host)));
        Session::from_fd(operations, fuse.into(), SessionACL::All, Config::default())?.run()
    })?;
    Ok(())
}

/// Returns whether `$OUT` writes through. If so, the host now also has what programs have written
/// through memory mappings.
pub(crate) fn catch_up() -> bool {
    let Ok(out) = File::open(OUT) else { return false };
    let _ = syncfs(&out);
    // Requests are answered in order, so this one waits for those writes.
    fstatfs(&out).is_ok_and(|found| found.filesystem_type() == FUSE_SUPER_MAGIC)
}
