//! Uses one boot for many crash states, which is far quicker than booting for each.
//!
//! Each state gets its own agent in a [`sandbox`], and freshly bound disks. Anything that cannot be
//! undone is reported to the host, which then boots a new guest.

mod disks;
mod sandbox;

use std::io;

use self::disks::{BlockDevices, Detached};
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
    let mut drives = find_drives(&boot.start.drives)?;
    let at_boot = BlockDevices::now()?;
    loop {
        if let Err(exit) = sandbox::run(in_guest, || agent::serve_requests(&boot, requests, events))
        {
            return Ok(exit);
        }
        let detach = |(_, device): &(_, std::path::PathBuf)| Detached::new(in_guest, device);
        let detached = at_boot.check_unchanged().and_then(|()| drives.iter().map(detach).collect());
        let obstacle = detached.as_ref().err().map(io::Error::to_string);
        events.send(&Event::Retired { obstacle }, &[])?;

        // Meanwhile the host puts the drives in the next state, or ends the guest.
        boot = Boot::receive(requests)?;
        let detached: Vec<Detached> = detached?;
        disks::forget_btrfs(in_guest)?;
        detached.into_iter().try_for_each(Detached::attach)?;
        drives = find_drives(&boot.start.drives)?;
    }
}
