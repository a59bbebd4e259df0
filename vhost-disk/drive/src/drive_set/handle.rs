//! Sending commands to one drive of a set.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_scsi::parameters::WaitReply;
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, Transport, WaitFor};
use smrlab_units::{Bytes, Extent};

use super::execute::{Locked, Needs};
use super::{Arrival, DriveSet, Incoming, Token};
use crate::commands::Task;
use crate::faults::Hang;
use crate::recording::Control;
use crate::{
    CacheFill, Cliff, Counters, Drive, DriveConfig, Fault, FaultError, FaultReport, ImageError,
    ReadSource, Summary,
};

/// What fits VPD page 83h beside the vendor.
const MAX_SERIAL_BYTES: usize = 240;

/// One drive of a [`DriveSet`], and the in-process [`Transport`] to it.
#[derive(Clone)]
pub struct DriveHandle {
    drive_set: DriveSet,
    index: usize,
    config: Arc<DriveConfig>,
}

/// A command that has taken effect, and whose time has yet to pass.
#[derive(Debug)]
#[must_use = "the reply is due only after `DriveHandle::finish`"]
pub struct Ticket {
    id: Option<u64>,
    hang: Option<Hang>,
    releases: u64,
}

impl Ticket {
    /// Whether the command hangs with no end. [`DriveHandle::finish`] would then wait until the power is
    /// cut or [`DriveSet::release_replies`] is called; [`DriveHandle::abandon`] does not wait.
    pub fn is_hung(&self) -> bool {
        self.hang == Some(Hang(None))
    }
}

impl DriveHandle {
    pub(super) fn new(drive_set: DriveSet, index: usize) -> Self {
        Self { config: Arc::clone(&drive_set.0.configs[index]), drive_set, index }
    }

    pub(super) fn index(&self) -> usize {
        self.index
    }

    fn lock(&self) -> Locked<'_> {
        self.drive_set.lock_for(Needs::Drive(self.index))
    }

    pub fn drive_set(&self) -> &DriveSet {
        &self.drive_set
    }

    pub fn config(&self) -> &Arc<DriveConfig> {
        &self.config
    }

    /// Sets the serial number that INQUIRY reports. Its first 240 bytes are kept.
    pub fn set_serial(&self, serial: &str) {
        let serial = serial[..serial.floor_char_boundary(MAX_SERIAL_BYTES)].to_owned();
        self.drive_set.control_infallibly(Control::Serial { drive: self.index, serial });
    }

    pub fn counters(&self) -> Counters {
        let timeline = &mut self.lock().timeline;
        Counters { model_time: timeline.now, ..timeline.drive(self.index).counters() }
    }

    /// The first write that a translation layer made wait for cleaning.
    pub fn cliff(&self) -> Option<Cliff> {
        self.lock().timeline.drive(self.index).store().media().cliff()
    }

    /// How full the drive's persistent cache is. Only the `media-cache` layer has one.
    pub fn cache_fill(&self) -> Option<CacheFill> {
        self.lock().timeline.drive(self.index).store().media().cache_fill()
    }

    /// Arms a fault. One with no trigger fires at once.
    pub fn inject(&self, fault: impl Into<Fault>) -> Result<(), FaultError> {
        self.drive_set.control(Control::Inject { drive: self.index, fault: Box::new(fault.into()) })
    }

    /// The faults of the drive's keys, and then those injected.
    pub fn faults(&self) -> Vec<FaultReport> {
        self.lock().timeline.drive(self.index).faults().reports()
    }

    /// A sentence for each fault that was asked for and that no command has met.
    pub fn unfired_faults(&self) -> Vec<String> {
        let mut state = self.lock();
        let drive = state.timeline.drive(self.index);
        drive.faults().unmet(drive.config(), &drive.counters())
    }

    /// Saves the drive as a read would see it now, as a new image with no fault armed.
    pub fn save_image(&self, path: &Path) -> Result<(), ImageError> {
        self.lock().timeline.drive(self.index).snapshot().save(path)
    }

    /// The drive as a read would see it now, with its open zones.
    pub fn summary(&self) -> Summary {
        let mut state = self.lock();
        let drive = state.timeline.drive(self.index);
        Summary::of(
            drive.config().clone(),
            drive.seed(),
            drive.store().media(),
            drive.store().state(),
        )
    }

    /// Executes a command and queues its mechanical work. Commands begun before the first of them
    /// is finished arrive together, and the drive's scheduler orders them.
    pub fn begin(&self, cdb: &[u8], mut data: Data<'_>) -> (Reply, Ticket) {
        let command = Incoming::decode(self.index, cdb, None);
        let (state, arrival, releases) = self.drive_set.execute(&command, data.reborrow());
        match arrival {
            Arrival::Command { reply, id, hang } => (reply, Ticket { id, hang, releases }),
            Arrival::Wait { due, completion } => {
                let now = self.drive_set.await_time(state, due);
                let reply = reply_to_wait(WaitReply { now, completion }, data);
                (reply, Ticket { id: None, hang: None, releases })
            }
        }
    }

    /// Like [`DriveHandle::begin`] of a READ, but `take` is told where each part of the data lies.
    /// It does nothing, and returns `None`, if the data would be changed or recorded on its way.
    pub fn begin_read_in_place(
        &self,
        extent: Extent,
        take: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Option<(Result<(), Sense>, Ticket)> {
        let (arrival, releases) = self.read_in_place(None, extent, take)?;
        let (reply, id, hang) = arrival.into_command();
        Some((reply.sense.map_or(Ok(()), Err), Ticket { id, hang, releases }))
    }

    pub(super) fn read_in_place(
        &self,
        token: Option<Token>,
        extent: Extent,
        visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Option<(Arrival, u64)> {
        let envelope = Envelope { dataless: true, ..Envelope::default() };
        let read = Command::Read { extent, force_unit_access: false };
        let command = Incoming::unrecorded(self.index, envelope, read, token);
        let is_able = |drive: &Drive| drive.can_read_in_place(extent);
        self.drive_set.execute_in_place(&command, is_able, |drive, admitted| {
            let (reply, _) = command.execute_on(drive, admitted, Data::None);
            let sense = reply.sense.or_else(|| drive.read_in_place(extent, visit).err());
            Reply { sense, ..reply }
        })
    }

    /// Whether [`DriveHandle::finish`] may have to wait for the wall clock.
    pub fn may_wait_for(&self, ticket: &Ticket) -> bool {
        ticket.hang.is_some() || self.drive_set.0.epoch.is_some()
    }

    /// Lets the time of a command begun on this handle pass.
    pub fn finish(&self, ticket: Ticket) {
        if let Some(Hang(limit)) = ticket.hang {
            self.drive_set.await_release(
                self.drive_set.lock_for(Needs::NoDrive),
                ticket.releases,
                limit,
            );
        }
        self.abandon(ticket);
    }

    /// Calls `reply`, and only then finishes `tickets`, none of which may have to wait. Nobody
    /// can reach the drive set in between, so whoever hears the reply finds that its time has passed.
    pub fn finish_after(&self, reply: impl FnOnce(), tickets: impl Iterator<Item = Ticket>) {
        let mut state = self.lock();
        reply();
        for id in tickets.filter_map(|ticket| ticket.id) {
            state.finish(self.index, id);
        }
    }

    /// Like [`DriveHandle::finish`], but a hung command ends at once, as when the host aborts it.
    pub fn abandon(&self, ticket: Ticket) {
        ticket.id.into_iter().for_each(|id| self.await_completion(id));
    }

    fn await_completion(&self, id: u64) {
        let mut state = self.lock();
        let due = state.finish(self.index, id);
        self.drive_set.await_time(state, due);
    }
}

pub(super) fn reply_to_wait(reply: WaitReply, data: Data<'_>) -> Reply {
    let mut task = Task::new(0, data, Envelope::default());
    task.reply_fixed(reply.encode());
    Reply::good(task.transferred)
}

impl Transport for DriveHandle {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let (reply, ticket) = self.begin(cdb, data);
        self.finish(ticket);
        Ok(reply)
    }

    fn execute_decoded(&mut self, envelope: Envelope, command: Command) -> Option<Reply> {
        let (reply, id) = self.drive_set.begin_dataless(self.index, envelope, command)?;
        id.into_iter().for_each(|id| self.await_completion(id));
        Some(reply)
    }

    fn wait_decoded(&mut self, until: WaitFor) -> Option<Result<WaitReply, Sense>> {
        self.drive_set.wait_unrecorded(until)
    }
}
