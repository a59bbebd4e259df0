//! The way in to one drive of a rack.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_scsi::parameters::Waited;
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, Transport};
use smrlab_units::{Bytes, Extent};

use super::{Arrival, Rack};
use crate::commands::Job;
use crate::faults::Hold;
use crate::recording::Control;
use crate::{Cliff, Counters, DriveConfig, Fault, FaultError, FaultReport, ImageError, Source};

/// What fits VPD page 83h beside the vendor.
const MOST_SERIAL_BYTES: usize = 240;

/// One drive of a [`Rack`], and the in-process [`Transport`] to it.
#[derive(Clone)]
pub struct Bay {
    rack: Rack,
    index: usize,
    config: Arc<DriveConfig>,
}

/// A command that has taken effect, and whose time has yet to pass.
#[derive(Debug)]
#[must_use = "the reply is due only after `Bay::finish`"]
pub struct Ticket {
    id: Option<u64>,
    hold: Option<Hold>,
    releases: u64,
}

impl Ticket {
    /// Whether the command hangs with no end. [`Bay::finish`] would then wait until the power is
    /// cut or [`Rack::release_replies`] is called; [`Bay::abandon`] does not wait.
    pub fn is_hung(&self) -> bool {
        self.hold == Some(Hold(None))
    }
}

impl Bay {
    pub(super) fn new(rack: Rack, index: usize) -> Self {
        Self { config: Arc::clone(&rack.0.configs[index]), rack, index }
    }

    pub fn rack(&self) -> &Rack {
        &self.rack
    }

    pub fn config(&self) -> &Arc<DriveConfig> {
        &self.config
    }

    /// Sets the serial number that INQUIRY reports. Its first 240 bytes are kept.
    pub fn set_serial(&self, serial: &str) {
        let serial = serial[..serial.floor_char_boundary(MOST_SERIAL_BYTES)].to_owned();
        self.rack.order(Control::Serial { drive: self.index, serial });
    }

    pub fn counters(&self) -> Counters {
        let timeline = &mut self.rack.lock().timeline;
        Counters { model_time: timeline.now, ..timeline.drive(self.index).counters() }
    }

    /// The first write that a translation layer made wait for cleaning.
    pub fn cliff(&self) -> Option<Cliff> {
        self.rack.lock().timeline.drive(self.index).managed.as_ref()?.cliff
    }

    /// Arms a fault. One with no trigger fires at once.
    pub fn inject(&self, fault: impl Into<Fault>) -> Result<(), FaultError> {
        self.rack.control(Control::Inject { drive: self.index, fault: Box::new(fault.into()) })
    }

    /// The faults of the drive's keys, and then those injected.
    pub fn faults(&self) -> Vec<FaultReport> {
        self.rack.lock().timeline.drive(self.index).fault_reports()
    }

    /// A sentence for each fault that was asked for and that no command has met.
    pub fn unfired_faults(&self) -> Vec<String> {
        self.rack.lock().timeline.drive(self.index).unfired_faults()
    }

    /// Saves the drive as a read would see it now, as a new image with no fault armed.
    pub fn save_image(&self, path: &Path) -> Result<(), ImageError> {
        self.rack.lock().timeline.drive(self.index).save_copy(path)
    }

    /// Carries out a command and queues its time. Commands begun before the first of them is
    /// finished arrive together, and the drive's scheduler orders them.
    pub fn begin(&self, cdb: &[u8], mut data: Data<'_>) -> (Reply, Ticket) {
        let mut chassis = self.rack.lock();
        let releases = chassis.releases;
        let arrival = chassis.begin(self.index, cdb, data.reborrow());
        self.rack.wake_if_released(&chassis, releases);
        match arrival {
            Arrival::Command { reply, id, hold } => (reply, Ticket { id, hold, releases }),
            Arrival::Wait { due, completion } => {
                let now = self.rack.await_time(chassis, due);
                let mut job = Job::new(0, data, false);
                job.answer_whole(Waited { now, completion }.encode());
                (Reply::good(job.transferred), Ticket { id: None, hold: None, releases })
            }
        }
    }

    /// Like [`Bay::begin`] of a READ, but `take` is told where each part of the data lies. Does
    /// nothing, and gives `None`, if the drive must see the data pass.
    pub fn begin_read_in_place(
        &self,
        extent: Extent,
        take: impl FnMut(Source<'_>, Bytes) -> io::Result<()>,
    ) -> Option<(Result<(), Sense>, Ticket)> {
        let mut chassis = self.rack.lock();
        if chassis.tape.is_running() || !chassis.timeline.drive(self.index).reads_in_place(extent) {
            return None;
        }
        let read = Command::Read { extent, force_unit_access: false };
        let (cdb, releases) =
            (Envelope { dataless: true, ..Envelope::default() }.seal(&read), chassis.releases);
        let Arrival::Command { reply, id, hold } = chassis.begin(self.index, &cdb, Data::None)
        else {
            unreachable!("only WAIT waits");
        };
        self.rack.wake_if_released(&chassis, releases);
        let drive = chassis.timeline.drive(self.index);
        let outcome = reply.sense.map_or_else(|| drive.hand_over(extent, take), Err);
        Some((outcome, Ticket { id, hold, releases }))
    }

    /// Whether [`Bay::finish`] may have to wait for the wall clock.
    pub fn may_wait_for(&self, ticket: &Ticket) -> bool {
        ticket.hold.is_some() || self.rack.0.epoch.is_some()
    }

    /// Lets the time of a command begun on this bay pass.
    pub fn finish(&self, ticket: Ticket) {
        if let Some(Hold(limit)) = ticket.hold {
            self.rack.await_release(self.rack.lock(), ticket.releases, limit);
        }
        self.abandon(ticket);
    }

    /// Calls `reply`, and only then finishes `tickets`, none of which may have to wait. Nobody
    /// can reach the rack in between, so whoever hears the reply finds that its time has passed.
    pub fn finish_after(&self, reply: impl FnOnce(), tickets: impl Iterator<Item = Ticket>) {
        let mut chassis = self.rack.lock();
        reply();
        for id in tickets.filter_map(|ticket| ticket.id) {
            chassis.finish(self.index, id);
        }
    }

    /// Like [`Bay::finish`], but a hung command ends at once, as when the host aborts it.
    pub fn abandon(&self, ticket: Ticket) {
        if let Some(id) = ticket.id {
            let mut chassis = self.rack.lock();
            let due = chassis.finish(self.index, id);
            self.rack.await_time(chassis, due);
        }
    }
}

impl Transport for Bay {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let (reply, ticket) = self.begin(cdb, data);
        self.finish(ticket);
        Ok(reply)
    }
}
