//! The way in to one drive of a rack.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_scsi::parameters::Waited;
use smrlab_scsi::{Data, Reply, Transport};

use super::{Arrival, Rack};
use crate::commands::Job;
use crate::faults::Hold;
use crate::recording::Control;
use crate::{Cliff, Counters, DriveConfig, Fault, FaultError, FaultReport, ImageError};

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

    /// Arms a fault. One with no trigger fires at once.
    /// The first write that a translation layer made wait for cleaning.
    pub fn cliff(&self) -> Option<Cliff> {
        self.rack.lock().timeline.drive(self.index).managed.as_ref()?.cliff
    }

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
                job.answer(&Waited { now, completion }.encode(), u32::MAX);
                (Reply::good(job.transferred), Ticket { id: None, hold: None, releases })
            }
        }
    }

    /// Lets the time of a command begun on this bay pass.
    pub fn finish(&self, ticket: Ticket) {
        if let Some(Hold(limit)) = ticket.hold {
            self.rack.await_release(self.rack.lock(), ticket.releases, limit);
        }
        self.abandon(ticket);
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
