//! What a drive set holds under its lock. Every change to the drives comes through here, in one
//! order, and a recording keeps that order.

use std::io;
use std::sync::Arc;

use smrlab_scsi::{Command, Data, Envelope, MAX_MARK_BYTES, Reply, Sense, WaitFor};
use smrlab_units::{Bytes, Time};

use super::history::HistorySampler;
use super::timeline::{Admitted, Loss, Timeline, Waiter};
use super::{Arrival, Incoming};
use crate::commands::Task;
use crate::crashes::{Choice, Journal};
use crate::faults::FaultOutcome;
use crate::latencies::LatencyClass;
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
    pub(super) threads_awaiting_drives: usize,
    /// When each drive was lent, for the loans since the last recorded event.
    unrecorded_dispatches: Vec<(Time, usize)>,
}

/// The real drives, set aside while crash states take their place.
struct Exploration {
    journal: Arc<Journal>,
    timeline: Timeline,
    marks: Vec<String>,
    was_off: bool,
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
            threads_awaiting_drives: 0,
            unrecorded_dispatches: Vec::new(),
        }
    }

    /// Executes a command from start to end under the lock, as a replay does.
    pub fn execute(&mut self, command: &Incoming<'_>, mut data: Data<'_>) {
        let at = self.timeline.now;
        let arrival = match self.admit(command, data.reborrow()) {
            Err(answered) => answered,
            Ok(admitted) => {
                let drive = self.timeline.drive(command.drive);
                let executed = command.execute_on(drive, admitted, data.reborrow());
                self.conclude(command, executed)
            }
        };
        self.record(at, command.input(&data), Response::to(&arrival, &data), &[]);
    }

    /// Admits a command to its drive, unless the set answers it itself.
    pub(super) fn admit(
        &mut self,
        command: &Incoming<'_>,
        data: Data<'_>,
    ) -> Result<Admitted, Arrival> {
        self.fire_due_faults();
        let reply = match command.decoded {
            _ if self.is_off => Reply::refused(Sense::NO_POWER),
            Ok(Command::Wait(until)) if command.is_for_the_set() => return Err(self.wait(until)),
            Ok(Command::Mark { length }) if command.is_for_the_set() => {
                self.mark(length, data).unwrap_or_else(Reply::refused)
            }
            Ok(Command::Unmap { length })
                if command.envelope.dataless
                    && command.envelope.detached.is_none()
                    && let Data::ToDrive(list) = data =>
            {
                self.timeline
                    .drive(command.drive)
                    .forget(list.get(..length as usize).unwrap_or(list))
            }
            _ if command.envelope.detached.is_some() && !self.timeline.can_detach_more() => {
                Reply::refused(Sense::INSUFFICIENT_RESOURCES)
            }
            _ => return Ok(self.timeline.admit(command.drive)),
        };
        Err(Arrival::at_once(reply))
    }

    /// Lends out the drive of an admitted command, if that lets other drives go on.
    ///
    /// A fault that cuts the power or waits for no command needs all drives at a moment that the
    /// set cannot foresee. So no drive is lent while such a fault has yet to fire.
    pub(super) fn lend(&mut self, index: usize) -> Option<Box<Drive>> {
        let concerns_the_set = |drive: &mut Drive| drive.faults().may_need_all_drives();
        if self.timeline.len() == 1 || self.timeline.drives().any(concerns_the_set) {
            return None;
        }
        if self.recorder.is_running() {
            self.unrecorded_dispatches.push((self.timeline.now, index));
        }
        self.timeline.lend(index)
    }

    /// Takes note of what the drive did for the admitted command.
    pub(super) fn conclude(
        &mut self,
        command: &Incoming<'_>,
        (reply, outcome): (Reply, FaultOutcome),
    ) -> Arrival {
        let id = self.timeline.executing(command.drive).map(|admitted| admitted.id);
        let (waiter, id) = match (command.envelope.detached, command.token) {
            (Some(tag), _) => (Waiter::Detached(tag), None),
            (None, Some(token)) if !outcome.cuts_power => (Waiter::Submitter(token), id),
            (None, _) => (Waiter::Sender, id),
        };
        self.timeline.enqueue(command.drive, LatencyClass::of(command.decoded.ok(), reply), waiter);
        self.collect_effects(command.drive);
        if outcome.cuts_power {
            self.cut_power(Loss::Seeded { interrupted: Some(command.drive) });
            return Arrival::at_once(reply);
        }
        Arrival::Command { reply, id, hang: outcome.hang }
    }

    /// Records a command that arrived `at` that time, and has been concluded or answered.
    pub(super) fn record_command(
        &mut self,
        at: Time,
        command: &Incoming<'_>,
        arrival: &Arrival,
        data: &Data<'_>,
    ) {
        if !self.recorder.is_running() {
            return;
        }
        // If nothing has happened since its dispatch, the command is one event.
        self.unrecorded_dispatches.pop_if(|(_, drive)| *drive == command.drive);
        // Other events may have moved the clock while the drive executed it. WAIT moves it itself.
        let is_overtaken = !self.follows_wall && !command.is_for_the_set();
        let at = if is_overtaken { self.timeline.now } else { at };
        let sent = if let Data::ToDrive(sent) = data { *sent } else { &[] };
        self.record(at, command.input(data), Response::to(arrival, data), sent);
    }

    /// Repeats the start of a command that overlapped other events.
    pub fn dispatch(&mut self, drive: usize) {
        self.timeline.admit(drive);
        self.record(self.timeline.now, Input::Dispatch { drive }, Response::default(), &[]);
    }

    /// Serves submitted commands: on a model clock up to the next completion, and on a real one all
    /// that are due. Returns when the next one that is running will complete.
    pub fn advance(&mut self) -> Option<Time> {
        let (at, mut next) = (self.timeline.now, None);
        while (self.follows_wall || self.timeline.next_report().is_none())
            && let Some((due, drive)) = self.timeline.start_submitted()
        {
            if self.follows_wall && due > at {
                next = Some(due);
                break;
            }
            self.timeline.retire(drive);
            self.pass_time(due);
        }
        // A WAIT for detached commands may have served submitted ones ahead of the clock.
        if let Some(served_early) = self.timeline.next_report() {
            self.pass_time(served_early);
        }
        self.record(at, Input::Advance, Response::default(), &[]);
        next
    }

    /// Serves all the submitted commands of one drive.
    pub fn drain(&mut self, drive: usize) {
        let at = self.timeline.now;
        let last = self.timeline.serve_submitted(drive);
        self.pass_time(last);
        self.record(at, Input::Drain { drive }, Response::default(), &[]);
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

    pub(super) fn wait(&mut self, until: WaitFor) -> Arrival {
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
        if let Some(history) = self.history.as_mut().filter(|_| self.exploring.is_none())
            && completion.is_none()
            && !self.timeline.is_any_lent()
        {
            history.observe_pause(&mut self.timeline, due);
        }
        self.pass_time(due);
        self.fire_due_faults();
        let now = self.timeline.now;
        self.timeline.drives().filter(|_| !self.is_off).for_each(|drive| drive.use_idle_time(now));
        if let Some(history) = self.history.as_mut().filter(|_| self.exploring.is_none()) {
            history.observe_idle_cleaning(&mut self.timeline);
        }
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

    pub(super) fn fire_due_faults(&mut self) {
        let (now, mut cuts_power) = (self.timeline.now, false);
        for index in 0..self.timeline.len() {
            // A drive that is lent has no fault that could be due.
            if self.is_off || self.timeline.is_lent(index) {
                continue;
            }
            let drive = self.timeline.drive(index);
            if drive.faults().is_empty() {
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
        if let Some(history) = self
            .history
            .as_mut()
            .filter(|_| self.exploring.is_none() && !self.timeline.is_any_lent())
        {
            history.observe(&mut self.timeline);
        }
    }

    fn record(&mut self, at: Time, request: Input, response: Response, sent: &[u8]) {
        if !self.recorder.is_running() {
            return;
        }
        let dispatches = self.unrecorded_dispatches.drain(..).map(|(at, drive)| {
            let (request, response) = (Input::Dispatch { drive }, Response::default());
            (Event { at, request, response, served: Vec::new() }, &[][..])
        });
        let event = Event { at, request, response, served: self.timeline.take_served() };
        for (event, sent) in dispatches.chain([(event, sent)]) {
            if let Err(error) = self.recorder.add(event, sent) {
                self.host_error.get_or_insert(error);
            }
        }
    }

    fn collect_effects(&mut self, index: usize) {
        let Some(journal) = &mut self.watching else { return };
        if let Err(error) = journal.collect(self.timeline.now, index, self.timeline.drive(index)) {
            self.host_error.get_or_insert_with(|| crate::image::blamed(None, &error));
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
        let mut stand_in = self.timeline.successor(whole);
        stand_in.take_over_from(&mut self.timeline);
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
        next.take_over_from(&mut self.timeline);
        let error = self.timeline.drives().find_map(Drive::take_host_error);
        self.host_error = self.host_error.take().or(error);
        self.timeline = next;
        self.releases += 1;
    }
}
