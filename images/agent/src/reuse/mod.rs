//! Uses one boot for many crash states, which is far quicker than booting for each.
//!
//! Each state gets its own agent in a [`sandbox`], and disks of which nothing is cached. Anything that cannot be
//! undone is reported to the host, which then boots a new guest.

mod disks;
mod sandbox;

use std::{fs, io};

use self::disks::{BlockDevices, Disk, Released};
pub(crate) use self::sandbox::is_supported;
use crate::agent::{self, Boot};
use crate::guest::find_drives;
use crate::init::InGuest;
use crate::port::{Events, Requests};
use crate::protocol::Event;

/// Starts one agent after another until one dies, and returns how. The calling process must have a
/// single thread.
pub(crate) fn serve(
    in_guest: &InGuest,
    mut boot: Boot,
    requests: &mut Requests,
    events: &Events,
) -> io::Result<io::Error> {
    // Every unmount waits for RCU's grace periods, and ordinary ones last for several ticks. A
    // kernel may have no such switch.
    let _ = fs::write("/sys/kernel/rcu_expedited", "1");
    // An emulator translates a program again for each address that it is loaded at.
    let _ = fs::write("/proc/sys/kernel/randomize_va_space", "0");
    let mut drives = find_disks(&boot)?;
    let at_boot = BlockDevices::now()?;
    loop {
        if let Err(exit) = sandbox::run(in_guest, || agent::serve_requests(&boot, requests, events))
        {
            return Ok(exit);
        }
        let release = |disk: &Disk| disk.release(in_guest);
        let released =
            at_boot.check_unchanged().and_then(|()| drives.iter().map(release).collect());
        let obstacle = released.as_ref().err().map(io::Error::to_string);
        events.send(&Event::Retired { obstacle }, &[])?;

        // Meanwhile the host puts the drives in the next state, or ends the guest.
        boot = Boot::receive(requests)?;
        let released: Vec<Released> = released?;
        disks::forget_btrfs(in_guest)?;
        let are_new = released.into_iter().map(Released::attach).collect::<io::Result<Vec<_>>>()?;
        if are_new.contains(&true) {
            drives = find_disks(&boot)?;
        }
    }
}

fn find_disks(boot: &Boot) -> io::Result<Vec<Disk>> {
    Ok(find_drives(&boot.start.drives)?.into_iter().map(|(_, node)| Disk::new(node)).collect())
}
