//! What a drive set holds under its lock. Every change to the drives comes through here, in one
//! order, and a recording keeps that order.

use std::io;
use std::sync::Arc;

use smrlab_scsi::{Command, Completion, Data, Envelope, MAX_MARK_BYTES, Reply, Sense, WaitFor};
use smrlab_units::{Bytes, Time};

use super::history::HistorySampler;
use super::timeline::{Loss, Timeline};
use crate::commands::Task;
use crate::crashes::{Choice, Journal};
use crate::faults::Hang;
use crate::recording::{Control, Event, Input, Recorder, Response};
use crate::{Drive, Fault, FaultError};

/// A century, which lets the mechanical model compute without overflow.
const END_OF_TIME: Time = Time::seconds(100 * 365 * 86_400);
/// It bounds what a guest can make the host remember.
const MAX_MARKS: usize = 1 << 16;

pub(crate) struct SetState {
    pub timeline: Timeline,
    /// Whether the wall clock moves model time, rather than the replies.
    pub follows_wall: bool,
    /// Counts the times that held replies were let go early.
    pub releases: u64,
    /// A `power-cut` fault has fired.
    pub is_off: bool,
    pub marks: Vec<String>,
    pub recorder: Recorder,
    pub(super) history: Option<HistorySampler>,
    watching: Option<Journal>,
    exploring: Option<Exploration>,
    pub host_error: Option<io::Error>,
}

/// The real drives, set aside while crash states take their place.
struct Exploration {
    journal: Arc<Journal>,
    timeline: Timeline,
    marks: Vec<String>,
    was_off: bool,
}

/// What became of a command on its arrival.
pub(crate) enum Arrival {
    /// Unless it is detached or takes no time, `id` goes to [`SetState::finish`].
    Command { reply: Reply, id: Option<u64>, hang: Option<Hang> },
    /// WAIT, which is answered when the clock reaches `due`.
    Wait { due: Time, completion: Option<Completion> },
}

impl Arrival {
    fn at_once(reply: Reply) -> Self {
        Self::Command { reply, id: None, hang: None }
    }
}

impl SetState {
    pub fn new(drives: Vec<Drive>, follows_wall: bool) -> Self {
        Self {
            timeline: Timeline::new(drives),
            follows_wall,
            releases: 0,
            is_off: false,
            marks: Vec::new(),
            recorder: Recorder::None,
            history: None,
            watching: None,
            exploring: None,
            host_error: None,
        }
    }

    pub fn begin(&mut self, drive: usize, cdb: &[u8], mut data: Data<'_>) -> Arrival {
        let at = self.timeline.now;
        let arrival = self.arrive(drive, cdb, data.reborrow());
        if self.recorder.is_running() {
            let response = Response::to(&arrival, &data);
            let (request, sent) = Input::command(drive, cdb, &data);
            self.record(at, request, response, sent);
        }
        arrival
    }

    /// Returns the time of a command's reply.
    pub fn finish(&mut self, drive: usize, id: u64) -> Time {
        let at = self.timeline.now;
        let due = self.timeline.serve(drive, id);
        self.pass_time(due);
        self.record(at, Input::Finish { drive, id }, Response::default(), &[]);
        due
    }

    pub fn control(&mut self, control: Control) -> Result<(), FaultError> {
        let at = self.timeline.now;
        let result = self.apply(&control);
        self.record(at, Input::Control(control), Response::default(), &[]);
        result
    }

    /// The journal of the exploration under way.
    pub fn journal(&self) -> Option<Arc<Journal>> {
        self.exploring.as_ref().map(|exploration| Arc::clone(&exploration.journal))
    }

    fn arrive(&mut self, drive: usize, cdb: &[u8], data: Data<'_>) -> Arrival {
        self.fire_due_faults();
        if self.is_off {
            return Arrival::at_once(Reply::refused(Sense::NO_POWER));
        }
        let (envelope, command) = match Envelope::decode(cdb) {
            Ok((envelope, inner)) => (envelope, Command::decode(inner)),
            Err(sense) => (Envelope::default(), Err(sense)),
        };
        // The clock and the marks are the drive set's, so they work on a dead drive too.
        match command {
            Ok(Command::Wait(until)) if envelope == Envelope::default() => return self.wait(until),
            Ok(Command::Mark { length }) if envelope == Envelope::default() => {
                return Arrival::at_once(self.mark(length, data).unwrap_or_else(Reply::refused));
            }
            _ => {}
        }
        let (reply, id, outcome) = self.timeline.arrive(drive, envelope, command, data);
        self.collect_effects(drive);
        if outcome.cuts_power {
            self.cut_power(Loss::Seeded { interrupted: Some(drive) });
            return Arrival::at_once(reply);
        }
        Arrival::Command { reply, id, hang: outcome.hang }
    }

    fn wait(&mut self, until: WaitFor) -> Arrival {
        let now = self.timeline.now;
        let (deadline, wants_completion) = match until {
            WaitFor::Span(Time::ZERO) => (None, false),
            WaitFor::Span(span) => (Some(now + span), false),
            WaitFor::Completion { deadline } => (deadline, true),
        };
        if deadline.is_some_and(|deadline| deadline > END_OF_TIME) {
            return Arrival::at_once(Reply::refused(Sense::INVALID_FIELD));
        }
        let latest = deadline.map_or(Time::MAX, |deadline| deadline.max(now));
        let completion = wants_completion.then(|| self.timeline.next_completion(latest)).flatten();
        let due = completion.map(|completion| completion.at).or(deadline).unwrap_or(now);
        self.pass_time(due);
        self.fire_due_faults();
        let now = self.timeline.now;
        self.timeline.drives().filter(|_| !self.is_off).for_each(|drive| drive.use_idle_time(now));
        match self.is_off {
            true => Arrival::at_once(Reply::refused(Sense::NO_POWER)),
            false => Arrival::Wait { due, completion },
        }
    }

    fn mark(&mut self, length: u32, data: Data<'_>) -> Result<Reply, Sense> {
        if !(1..=MAX_MARK_BYTES).contains(&(length as usize)) {
            return Err(Sense::INVALID_FIELD);
        }
        let sent = Task::new(0, data, Envelope::default()).data_out(Bytes(length.into()))?;
        let name = str::from_utf8(&sent).map_err(|_| Sense::INVALID_PARAMETER)?;
        if self.marks.len() >= MAX_MARKS {
            return Err(Sense::INSUFFICIENT_RESOURCES);
        }
        self.marks.push(name.to_owned());
        if let Some(journal) = &mut self.watching {
            journal.add_mark(self.timeline.now, name);
        }
        self.timeline.drives().for_each(|drive| drive.note_mark(name));
        self.fire_due_faults();
        Ok(Reply::good(sent.len()))
    }

    fn apply(&mut self, control: &Control) -> Result<(), FaultError> {
        match control {
            Control::Inject { drive, fault } => {
                self.timeline.drive(*drive).arm(Fault::clone(fault))?;
                self.fire_due_faults();
            }
            Control::Serial { drive, serial } => self.timeline.drive(*drive).set_serial(serial),
            Control::PowerCut => self.cut_power(Loss::Whole),
            Control::ShutDown => {
                // One drive's failure must not cost the others their caches.
                let results: Vec<_> =
                    self.timeline.drives().map(|drive| drive.store_mut().shut_down()).collect();
                results.into_iter().collect::<io::Result<()>>()?;
            }
            Control::Watch => self.watch()?,
            Control::Explore => self.explore()?,
            Control::Load(choice) => self.load(choice)?,
            Control::Resume => self.resume(),
        }
        Ok(())
    }

    fn fire_due_faults(&mut self) {
        let (now, mut cuts_power) = (self.timeline.now, false);
        for index in 0..self.timeline.len() {
            let drive = self.timeline.drive(index);
            if self.is_off || drive.faults().is_empty() {
                continue;
            }
            cuts_power |= drive.fire_due_faults(now);
            self.collect_effects(index);
        }
        if cuts_power {
            self.cut_power(Loss::Seeded { interrupted: None });
        }
    }

    fn cut_power(&mut self, loss: Loss) {
        if let Some(journal) = &mut self.watching {
            journal.end(self.timeline.now);
        }
        tracing::debug!(at = %self.timeline.now, ?loss, "the power is cut");
        self.is_off = loss != Loss::Whole;
        self.releases += 1;
        self.timeline.power_cut(loss);
    }

    fn pass_time(&mut self, until: Time) {
        if !self.follows_wall {
            self.timeline.now = self.timeline.now.max(until);
        }
        if let Some(history) = self.history.as_mut().filter(|_| self.exploring.is_none()) {
            history.observe(&mut self.timeline);
        }
    }

    fn record(&mut self, at: Time, request: Input, response: Response, sent: &[u8]) {
        if self.recorder.is_running() {
            let served = self.timeline.take_served();
            if let Err(error) = self.recorder.add(Event { at, request, response, served }, sent) {
                self.host_error.get_or_insert(error);
            }
        }
    }

    fn collect_effects(&mut self, index: usize) {
        let Some(journal) = &mut self.watching else { return };
        if let Err(error) = journal.collect(self.timeline.now, index, self.timeline.drive(index)) {
            self.host_error.get_or_insert(error);
        }
    }

    fn watch(&mut self) -> io::Result<()> {
        if self.exploring.is_some() {
            return Err(io::Error::other("crash states cannot be explored within a crash state"));
        }
        self.watching = Some(Journal::begin(self.timeline.drives(), self.marks.clone())?);
        Ok(())
    }

    fn explore(&mut self) -> io::Result<()> {
        let unwatched = || io::Error::other("the drives were not being watched for crashes");
        let mut journal = self.watching.take().ok_or_else(unwatched)?;
        journal.end(self.timeline.now);
        self.timeline.drives().for_each(|drive| drive.store_mut().stop_watch());
        let whole = journal.drives_after(&Choice::whole(&journal))?;
        let stand_in = self.timeline.successor(whole);
        self.exploring = Some(Exploration {
            journal: Arc::new(journal),
            timeline: std::mem::replace(&mut self.timeline, stand_in),
            marks: self.marks.clone(),
            was_off: std::mem::take(&mut self.is_off),
        });
        Ok(())
    }

    fn load(&mut self, choice: &Choice) -> io::Result<()> {
        let journal = self.journal().ok_or_else(|| io::Error::other("no exploration is open"))?;
        let timeline = self.timeline.successor(journal.drives_after(choice)?);
        self.change_timeline(timeline);
        (self.marks, self.is_off) = (journal.marks_before(choice), false);
        Ok(())
    }

    fn resume(&mut self) {
        if let Some(Exploration { timeline, marks, was_off, .. }) = self.exploring.take() {
            self.change_timeline(timeline);
            (self.marks, self.is_off) = (marks, was_off);
            self.timeline.drives().for_each(|drive| drive.store_mut().release_old_data());
        }
    }

    fn change_timeline(&mut self, mut next: Timeline) {
        next.skip_ids_of(&self.timeline);
        let error = self.timeline.drives().find_map(Drive::take_host_error);
        self.host_error = self.host_error.take().or(error);
        self.timeline = next;
        self.releases += 1;
    }
}
