//! The set's lock, and executing a command without it.
//!
//! A command may block in the host's filesystem. So its thread borrows the drive and releases the
//! lock, and the other drives and the clock go on meanwhile.

use std::sync::{MutexGuard, PoisonError};

use smrlab_scsi::{Data, Reply};

use super::timeline::Admitted;
use super::{Arrival, DriveSet, Incoming, SetState};
use crate::Drive;
use crate::faults::FaultOutcome;

pub(super) type Locked<'a> = MutexGuard<'a, SetState>;

/// Which drives must not be lent while the lock is held.
#[derive(Clone, Copy)]
pub(super) enum Needs {
    NoDrive,
    Drive(usize),
    AllDrives,
}

/// Returns the drive to its set even after a panic, so that no other thread waits for ever.
struct Loan<'a> {
    set: &'a DriveSet,
    index: usize,
    drive: Option<Box<Drive>>,
}

impl<'a> Loan<'a> {
    fn repay(&mut self) -> Locked<'a> {
        let mut state = self.set.lock_for(Needs::NoDrive);
        state.timeline.take_back(self.index, self.drive.take());
        if state.threads_awaiting_drives > 0 {
            self.set.0.drive_returned.notify_all();
        }
        state
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        if let Some(drive) = &mut self.drive {
            drive.store_mut().halt_after_panic();
            drop(self.repay());
        }
    }
}

impl DriveSet {
    pub(super) fn lock(&self) -> Locked<'_> {
        self.lock_for(Needs::AllDrives)
    }

    /// With a real clock, this also brings model time up to the wall clock.
    pub(super) fn lock_for(&self, needs: Needs) -> Locked<'_> {
        // A panic in one thread is reported there; the others may still want to stop in order.
        let mut state = self.0.state.lock().unwrap_or_else(PoisonError::into_inner);
        while match needs {
            Needs::NoDrive => false,
            Needs::Drive(index) => state.timeline.is_lent(index),
            Needs::AllDrives => state.timeline.is_any_lent(),
        } {
            state.threads_awaiting_drives += 1;
            state = self.0.drive_returned.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.threads_awaiting_drives -= 1;
        }
        if self.0.state.is_poisoned() {
            state.timeline.drives().for_each(|drive| drive.store_mut().halt_after_panic());
        }
        if let Some(epoch) = self.0.epoch {
            state.timeline.now = state.timeline.now.max(epoch.elapsed().into());
        }
        state
    }

    /// Executes a command. Also returns [`SetState::releases`] as it was before, by which a reply
    /// that is held back can tell when it has been released.
    pub(super) fn execute(
        &self,
        command: &Incoming<'_>,
        mut data: Data<'_>,
    ) -> (Locked<'_>, Arrival, u64) {
        let needs =
            if command.is_for_the_set() { Needs::AllDrives } else { Needs::Drive(command.drive) };
        let mut state = self.lock_for(needs);
        let (at, releases) = (state.timeline.now, state.releases);
        let arrival = match state.admit(command, data.reborrow()) {
            Err(answered) => answered,
            Ok(admitted) => {
                let executed;
                (state, executed) = self.run(state, command.drive, |drive| {
                    command.execute_on(drive, admitted, data.reborrow())
                });
                state.conclude(command, executed)
            }
        };
        state.record_command(at, command, &arrival, &data);
        self.wake_if_released(&state, releases);
        (state, arrival, releases)
    }

    /// Has `execute` carry out a command whose data bypasses the set, if nothing has to see that
    /// data and the drive `is_able` to.
    pub(super) fn execute_in_place(
        &self,
        command: &Incoming<'_>,
        is_able: impl FnOnce(&Drive) -> bool,
        execute: impl FnOnce(&mut Drive, Admitted) -> Reply,
    ) -> Option<(Arrival, u64)> {
        let mut state = self.lock_for(Needs::Drive(command.drive));
        if state.recorder.is_running() || !is_able(state.timeline.drive(command.drive)) {
            return None;
        }
        let releases = state.releases;
        let arrival = match state.admit(command, Data::None) {
            Err(answered) => answered,
            Ok(admitted) => {
                let reply;
                (state, reply) = self.run(state, command.drive, |drive| execute(drive, admitted));
                state.conclude(command, (reply, FaultOutcome::default()))
            }
        };
        self.wake_if_released(&state, releases);
        Some((arrival, releases))
    }

    fn run<'a, T>(
        &'a self,
        mut state: Locked<'a>,
        index: usize,
        work: impl FnOnce(&mut Drive) -> T,
    ) -> (Locked<'a>, T) {
        let Some(drive) = state.lend(index) else {
            let result = work(state.timeline.drive(index));
            return (state, result);
        };
        drop(state);
        let mut loan = Loan { set: self, index, drive: None };
        let result = work(loan.drive.insert(drive));
        (loan.repay(), result)
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use smrlab_scsi::Client;
    use smrlab_units::{Lba, Seed};

    use super::*;
    use crate::DriveSpec;

    #[test]
    fn after_a_panic_nothing_more_is_written() {
        let panics: [fn(&DriveSet); 2] = [
            |set| drop(set.run(set.lock(), 0, |_| panic!("in a command"))),
            |set| {
                let _state = set.lock();
                panic!("under the lock")
            },
        ];
        for panic in panics {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("drive.img");
            let config = DriveSpec::default().resolve(folder.path()).unwrap();
            let set = DriveSet::new(vec![Drive::create(&path, config, Seed(1)).unwrap()]);
            let mut client = Client::connect(set.drive(0)).unwrap();
            client.write(Lba(0), &[1; 4096]).unwrap();
            let before = std::fs::read(&path).unwrap();
            assert!(catch_unwind(AssertUnwindSafe(|| panic(&set))).is_err());
            assert!(client.write(Lba(8), &[2; 1 << 17]).is_err() && client.flush().is_err());
            let error = set.take_host_error().unwrap().to_string();
            assert!(error.contains("drive.img: smrlab panicked"), "{error}");
            assert!(set.close().is_err() && std::fs::read(&path).unwrap() == before);
        }
    }
}
