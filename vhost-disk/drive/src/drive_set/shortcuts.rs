//! The two commands of which a replay consists, for a caller in the same process. They need no CDB
//! unless they are recorded, and otherwise do just what the same CDB would.

use smrlab_scsi::parameters::WaitReply;
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, WaitFor};
use smrlab_units::Time;

use super::{Arrival, DriveSet, Incoming};
use crate::Drive;

impl DriveSet {
    /// Begins a read or write without data, on a drive that has no fault armed. Returns its reply,
    /// and its id unless it is detached.
    #[inline]
    pub(super) fn begin_dataless(
        &self,
        drive: usize,
        envelope: Envelope,
        command: Command,
    ) -> Option<(Reply, Option<u64>)> {
        let is_transfer = matches!(command, Command::Read { .. } | Command::Write { .. });
        if !(is_transfer && envelope.dataless) {
            return None;
        }
        let command = Incoming::unrecorded(drive, envelope, command, None);
        let is_healthy = |drive: &Drive| drive.faults().is_empty();
        let (arrival, _) = self.execute_in_place(&command, is_healthy, |drive, admitted| {
            command.execute_on(drive, admitted, Data::None).0
        })?;
        let (reply, id, _) = arrival.into_command();
        Some((reply, id))
    }

    /// WAIT, on a model clock.
    #[inline]
    pub(super) fn wait_unrecorded(&self, until: WaitFor) -> Option<Result<WaitReply, Sense>> {
        // In the CDB, this deadline stands for none.
        if self.has_real_clock() || until == (WaitFor::Completion { deadline: Some(Time::MAX) }) {
            return None;
        }
        let mut state = self.lock();
        if state.recorder.is_running() {
            return None;
        }
        let releases = state.releases;
        state.fire_due_faults();
        let arrival = (!state.is_off).then(|| state.wait(until));
        self.wake_if_released(&state, releases);
        Some(match arrival {
            Some(Arrival::Wait { completion, .. }) => {
                Ok(WaitReply { now: state.timeline.now, completion })
            }
            Some(Arrival::Command { reply, .. }) => Err(reply.sense.unwrap_or(Sense::NO_POWER)),
            None => Err(Sense::NO_POWER),
        })
    }
}
