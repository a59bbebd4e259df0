//! The commands of a replay in the order of their arrival, each with the time of its completion.

use std::collections::VecDeque;
use std::io;

use foldhash::HashMap;
use smrlab_scsi::{Command, Envelope, Sense};
use smrlab_units::Time;

use super::{Control, Event, Input, RecordedCommand};

struct Entry {
    /// `None` between the command's dispatch and its own event.
    command: Option<RecordedCommand>,
    is_awaited: bool,
}

/// It holds each command back until its completion has been timed.
#[derive(Default)]
pub(super) struct Listing {
    entries: VecDeque<Entry>,
    /// How many entries have been passed on, which is the number of the first one held.
    passed_on: usize,
    /// The number of each awaited command's entry, by the command's id.
    numbers: HashMap<u64, usize>,
    count: u64,
}

impl Listing {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// `admitted` is the id and the arrival of the event's command, if it has reached a drive.
    pub fn add(&mut self, event: Event, sent: Vec<u8>, admitted: Option<(u64, Time)>) {
        for (id, at) in event.served {
            if let Some(entry) = self.numbers.remove(&id).and_then(|number| self.entry(number)) {
                entry.is_awaited = false;
                entry.command.iter_mut().for_each(|command| command.replied = Some(at));
            }
        }
        match event.request {
            Input::Dispatch { .. } => _ = self.reserve(admitted),
            Input::Command { drive, cdb, .. } => {
                let command =
                    Envelope::decode(&cdb).and_then(|(_, inner)| Command::decode(inner)).ok();
                let has_parameters =
                    matches!(command, Some(Command::Unmap { .. } | Command::Mark { .. }));
                let number = self.reserve(admitted);
                let recorded = RecordedCommand {
                    drive,
                    arrived: admitted.map_or(event.at, |(_, at)| at),
                    replied: None,
                    cdb,
                    command,
                    parameters: if has_parameters { sent } else { Vec::new() },
                    sense: Sense::decode(&event.response.sense),
                };
                if let Some(entry) = self.entry(number) {
                    entry.command = Some(recorded);
                }
                self.count += 1;
            }
            Input::Control(Control::PowerCut | Control::Load(_) | Control::Resume) => {
                self.await_nothing();
            }
            _ => {}
        }
    }

    /// The commands that are held will never complete.
    pub fn await_nothing(&mut self) {
        self.numbers.clear();
        self.entries.iter_mut().for_each(|entry| entry.is_awaited = false);
    }

    pub fn pass_on(
        &mut self,
        each: &mut impl FnMut(RecordedCommand) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Some(entry) = self.entries.pop_front_if(|entry| !entry.is_awaited) {
            self.passed_on += 1;
            entry.command.map_or(Ok(()), &mut *each)?;
        }
        Ok(())
    }

    /// Returns the number of the command's entry, which its dispatch may have made already.
    fn reserve(&mut self, admitted: Option<(u64, Time)>) -> usize {
        let next = self.passed_on + self.entries.len();
        let number = admitted.map_or(next, |(id, _)| *self.numbers.entry(id).or_insert(next));
        if number == next {
            self.entries.push_back(Entry { command: None, is_awaited: admitted.is_some() });
        }
        number
    }

    fn entry(&mut self, number: usize) -> Option<&mut Entry> {
        self.entries.get_mut(number.checked_sub(self.passed_on)?)
    }
}
