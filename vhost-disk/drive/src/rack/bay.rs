//! The way in to one drive of a rack.

use std::io;
use std::sync::Arc;

use smrlab_scsi::parameters::Waited;
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, Transport, WaitFor};
use smrlab_units::Time;

use super::Rack;
use crate::commands::Job;
use crate::{Counters, DriveConfig, Fault, FaultError};

/// A century, which leaves the mechanical model room to compute without overflow.
const END_OF_TIME: Time = Time::seconds(100 * 365 * 86_400);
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
pub struct Ticket(Option<u64>);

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
        let kept = &serial[..serial.floor_char_boundary(MOST_SERIAL_BYTES)];
        kept.clone_into(&mut self.rack.lock().timeline.drive(self.index).serial);
    }

    pub fn counters(&self) -> Counters {
        let timeline = &mut self.rack.lock().timeline;
        Counters { model_time: timeline.now, ..timeline.drive(self.index).counters() }
    }

    pub fn inject(&self, fault: Fault) -> Result<(), FaultError> {
        self.rack.lock().timeline.drive(self.index).inject(fault)
    }

    /// A sentence for each fault that was asked for and that no command has met.
    pub fn unfired_faults(&self) -> Vec<String> {
        self.rack.lock().timeline.drive(self.index).unfired_faults()
    }

    /// Carries out a command and queues its time. Commands begun before the first of them is
    /// finished arrive together, and the drive's scheduler orders them.
    pub fn begin(&self, cdb: &[u8], data: Data<'_>) -> (Reply, Ticket) {
        let (envelope, command) = match Envelope::open(cdb) {
            Ok((envelope, inner)) => (envelope, Command::decode(inner)),
            Err(sense) => (Envelope::default(), Err(sense)),
        };
        match command {
            // The clock is the rack's, so a dead drive tells it too.
            Ok(Command::Wait(until)) if envelope == Envelope::default() => {
                (self.wait(until, data), Ticket(None))
            }
            _ => {
                let (reply, id) =
                    self.rack.lock().timeline.arrive(self.index, envelope, command, data);
                (reply, Ticket(id))
            }
        }
    }

    /// Lets the time of a command begun on this bay pass.
    pub fn finish(&self, ticket: Ticket) {
        if let Some(id) = ticket.0 {
            let mut locked = self.rack.lock();
            let due = locked.timeline.serve(self.index, id);
            self.rack.advance(locked, due);
        }
    }

    fn wait(&self, until: WaitFor, data: Data<'_>) -> Reply {
        let mut locked = self.rack.lock();
        let timeline = &mut locked.timeline;
        let (deadline, wants_completion) = match until {
            WaitFor::Span(Time::ZERO) => (None, false),
            WaitFor::Span(span) => (Some(timeline.now + span), false),
            WaitFor::Completion { deadline } => (deadline, true),
        };
        if deadline.is_some_and(|deadline| deadline > END_OF_TIME) {
            return Reply::refused(Sense::INVALID_FIELD);
        }
        let latest = deadline.map_or(Time::MAX, |deadline| deadline.max(timeline.now));
        let completion = wants_completion.then(|| timeline.next_completion(latest)).flatten();
        let due = completion.map(|completion| completion.at).or(deadline).unwrap_or(Time::ZERO);
        let now = self.rack.advance(locked, due);
        let mut job = Job::new(0, data, false);
        job.answer(&Waited { now, completion }.encode(), u32::MAX);
        Reply::good(job.transferred)
    }
}

impl Transport for Bay {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let (reply, ticket) = self.begin(cdb, data);
        self.finish(ticket);
        Ok(reply)
    }
}
