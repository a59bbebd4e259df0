//! The interface for an event-driven host: commands stay in flight, and complete out of order.

use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use smrlab_scsi::parameters::WaitReply;
use smrlab_scsi::{Command, Data, Envelope, Reply};
use smrlab_units::{Bytes, Extent, Time};

use super::handle::reply_to_wait;
use super::{Arrival, DriveHandle, DriveSet, Incoming, Needs};
use crate::faults::Hang;
use crate::{Drive, ReadSource};

/// The submitter's own name for a command. It comes back when the command completes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Token(pub u64);

/// A command that has taken effect.
#[derive(Debug)]
#[non_exhaustive]
pub struct Submitted {
    pub reply: Reply,
    /// Whether the reply has to wait until [`DriveSet::advance`] or [`DriveHandle::drain`] reports
    /// the token. If not, the token is never reported.
    pub is_in_flight: bool,
    /// A fault holds the reply back for longer than that.
    pub hang: Option<HungCommand>,
}

/// A reply that a `hang` fault holds back.
#[derive(Debug, Clone, Copy)]
pub struct HungCommand {
    deadline: Option<Instant>,
    releases: u64,
}

impl HungCommand {
    /// When the hang ends by itself, if it does.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether its deadline has passed, the power has been cut, or the replies have been released.
    pub fn is_over(&self, drives: &DriveSet) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || drives.lock_for(Needs::NoDrive).releases != self.releases
    }
}

impl DriveHandle {
    /// Executes a command and queues its mechanical work. It never waits for the clock.
    pub fn submit(&self, token: Token, cdb: &[u8], mut data: Data<'_>) -> Submitted {
        let command = Incoming::decode(self.index(), cdb, Some(token));
        let (mut state, arrival, releases) = self.drive_set().execute(&command, data.reborrow());
        let Arrival::Wait { due, completion } = arrival else {
            return submitted(arrival, releases);
        };
        let is_in_flight = due > state.timeline.now;
        if is_in_flight {
            state.timeline.complete_at(due, token);
        }
        let reply = reply_to_wait(WaitReply { now: due.max(state.timeline.now), completion }, data);
        Submitted { reply, is_in_flight, hang: None }
    }

    /// Like [`DriveHandle::submit`] of a READ, but `visit` is told where each part of the data
    /// lies. It does nothing, and returns `None`, if the data would be changed or recorded.
    pub fn submit_read_in_place(
        &self,
        token: Token,
        extent: Extent,
        visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Option<Submitted> {
        let (arrival, releases) = self.read_in_place(Some(token), extent, visit)?;
        Some(submitted(arrival, releases))
    }

    /// Like [`DriveHandle::submit`] of a WRITE, but `write` puts the data at the given offset of
    /// the image's file itself. It does nothing, and returns `None`, if the drive has to see the data.
    pub fn submit_write_in_place(
        &self,
        token: Token,
        extent: Extent,
        force_unit_access: bool,
        mut write: impl FnMut(&File, Bytes) -> io::Result<()>,
    ) -> Option<Submitted> {
        let command = Command::Write { extent, force_unit_access };
        let command = Incoming::unrecorded(self.index(), Envelope::default(), command, Some(token));
        let (arrival, releases) = self.drive_set().execute_in_place(
            &command,
            Drive::can_write_in_place,
            |drive, it| drive.write_in_place(it.id, it.at, extent, force_unit_access, &mut write),
        )?;
        Some(submitted(arrival, releases))
    }

    /// Completes all of this drive's submitted commands, without waiting for a real clock. Their
    /// tokens are added to `completed` in order, with any others that have been served.
    pub fn drain(&self, completed: &mut Vec<Token>) {
        let mut state = self.drive_set().lock_for(Needs::Drive(self.index()));
        state.drain(self.index());
        state.timeline.take_completed(Time::MAX, completed);
    }

    /// Whether the sectors hold `data` and can be read. For a sequential zone they must lie below
    /// the write pointer. This is no command: it takes no time, and meets no fault.
    pub fn holds(&self, extent: Extent, data: &[u8]) -> bool {
        let mut state = self.drive_set().lock_for(Needs::Drive(self.index()));
        state.timeline.drive(self.index()).store().holds(extent, data)
    }
}

impl DriveSet {
    /// Whether model time follows the wall clock.
    pub fn has_real_clock(&self) -> bool {
        self.0.epoch.is_some()
    }

    /// Adds the tokens of newly completed commands to `completed`, earliest first.
    ///
    /// A model clock moves on to the next completion, so the caller must first have submitted all
    /// that arrives at the present time. A real clock completes what is due, and the result is the
    /// time until more will be.
    pub fn advance(&self, completed: &mut Vec<Token>) -> Option<Duration> {
        let mut state = self.lock_for(Needs::NoDrive);
        let next = state.advance();
        let now = state.timeline.now;
        state.timeline.take_completed(now, completed);
        let next = next.into_iter().chain(state.timeline.next_report()).min()?;
        Some((next - self.0.epoch?.elapsed().into()).into())
    }
}

fn submitted(arrival: Arrival, releases: u64) -> Submitted {
    let (reply, id, hang) = arrival.into_command();
    let hang = hang.map(|Hang(limit)| HungCommand {
        deadline: limit.map(|limit| Instant::now() + Duration::from(limit)),
        releases,
    });
    Submitted { reply, is_in_flight: id.is_some(), hang }
}
