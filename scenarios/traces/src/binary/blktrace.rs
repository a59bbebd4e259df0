//! blktrace's own records: `blk_io_trace` and `blk_io_trace2` of `linux/blktrace_api.h`, in the
//! byte order of the traced machine.

use std::collections::BTreeMap;
use std::path::PathBuf;

use smrlab_units::{Bytes, Time};

use super::{RecordFile, integer};
use crate::block_layer::{Action, Device, Event, Kind, Stage, Stages};
use crate::sink::{LOST_EVENTS, Sink};
use crate::source::Source;
use crate::text::number::sector_offset;
use crate::trace::Input;
use crate::{Due, Operation, TraceError, ZoneOperation};

/// A file that holds several CPUs' events has them in long runs, so this many are sorted.
const SORT_WINDOW: usize = 1 << 19;

// The action's low bits say what happened, and its high bits are these categories.
const HAS_CGROUP: u64 = 1 << 8;
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const SYNC: u64 = 1 << 19;
const PASSED_THROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const DISCARD: u64 = 1 << 29;
const FORCE_UNIT_ACCESS: u64 = 1 << 31;
const WRITE_ZEROES: u64 = 1 << 38;
const ZONE_OPERATIONS: [(u64, ZoneOperation); 6] = [
    (1 << 32, ZoneOperation::Append),
    (1 << 33, ZoneOperation::Reset),
    (1 << 34, ZoneOperation::ResetAll),
    (1 << 35, ZoneOperation::Finish),
    (1 << 36, ZoneOperation::Open),
    (1 << 37, ZoneOperation::Close),
];

pub(crate) struct Blktrace {
    files: Vec<RecordFile>,
    /// The next events of each file, by their time and their place in the order of reading.
    sorted: BTreeMap<(Time, u64), (Event, usize)>,
    events_read: u64,
    /// For each device and CPU, the last sequence number. A gap after it is what was lost.
    sequences: BTreeMap<(Device, u64), u64>,
    stages: Stages,
    payload: Vec<u8>,
}

struct Record {
    sequence: u64,
    time: Time,
    sector: u64,
    bytes: Bytes,
    action: u64,
    device: Device,
    cpu: u64,
}

/// The length of a record with this magic number, and whether it is big-endian.
fn layout(magic: &[u8]) -> Option<(usize, bool)> {
    let (version, is_big_endian) = match *magic {
        [version, b't', b'a', b'e', ..] => (version, false),
        [b'e', b'a', b't', version, ..] => (version, true),
        _ => return None,
    };
    match version {
        7 => Some((48, is_big_endian)),
        8 => Some((64, is_big_endian)),
        _ => None,
    }
}

impl Record {
    fn read(
        file: &mut RecordFile,
        payload: &mut Vec<u8>,
        sink: &mut Sink,
    ) -> Result<Option<Self>, TraceError> {
        let mut bytes = [0; 64];
        if !file.advance()? || !file.fill(&mut bytes[..4], sink)? {
            return Ok(None);
        }
        let Some((length, is_big_endian)) = layout(&bytes) else {
            return file.give_up("is not one of blktrace's", sink).map(|()| None);
        };
        if !file.fill(&mut bytes[4..length], sink)? {
            return Ok(None);
        }
        let field = |at: usize, size: usize| integer(&bytes[at..at + size], is_big_endian);
        // The second version has a wider action, which moves the fields after it.
        let (action, rest) = if length == 48 { (field(28, 4), 36) } else { (field(32, 8), 40) };
        payload.resize(field(rest + 10, 2) as usize, 0);
        Ok(file.fill(payload, sink)?.then(|| Self {
            sequence: field(4, 4),
            time: Time(field(8, 8)),
            sector: field(16, 8),
            bytes: Bytes(field(24, 4)),
            action,
            device: Device(field(rest, 4)),
            cpu: field(rest + 4, 4),
        }))
    }

    fn has(&self, category: u64) -> bool {
        self.action & category != 0
    }

    fn kind(&self) -> Kind {
        let zone = ZONE_OPERATIONS.iter().find(|it| self.has(it.0)).map(|it| it.1);
        let operation = match zone {
            Some(zone) => zone.operation(),
            None if self.has(DISCARD) => Operation::Discard,
            None if self.has(WRITE | WRITE_ZEROES) => Operation::Write,
            None => Operation::Read,
        };
        Kind {
            operation: Some(operation),
            zone,
            flushes: self.has(FLUSH),
            force_unit_access: self.has(FORCE_UNIT_ACCESS),
            is_synchronous: self.has(SYNC),
        }
    }

    /// `None` for an action that adds no request.
    fn event(&self, payload: &[u8]) -> Option<Event> {
        let mut event = Event {
            action: Action::Requeued,
            device: self.device,
            due: Due::At(self.time),
            kind: self.kind(),
            offset: sector_offset(self.sector).filter(|_| !self.has(PASSED_THROUGH)),
            length: self.bytes,
            origin: None,
        };
        // A payload is big-endian on every machine, and follows the cgroup's number.
        let payload = payload.get(if self.has(HAS_CGROUP) { 8.. } else { 0.. })?;
        let field = |at: usize, size: usize| Some(integer(payload.get(at..at + size)?, true));
        event.action = match self.action & 0xff {
            1 => Action::Passed(Stage::Queued),
            4 => Action::Passed(Stage::Allocated),
            6 => Action::Requeued,
            7 => Action::Passed(Stage::Issued),
            8 => Action::Passed(Stage::Completed),
            12 => Action::Passed(Stage::Inserted),
            13 => {
                event.offset = sector_offset(field(0, 8)?);
                Action::Split
            }
            15 => {
                event.device = Device(field(4, 4)?);
                let origin = sector_offset(field(8, 8)?).unwrap_or_default();
                event.origin = Some((Device(field(0, 4)?), origin));
                Action::Passed(Stage::Remapped)
            }
            _ => return None,
        };
        Some(event)
    }
}

impl Blktrace {
    pub fn starts(start: &[u8]) -> bool {
        layout(start).is_some()
    }

    pub fn open(
        sources: Vec<(PathBuf, Source)>,
        skips_damage: bool,
        sink: &mut Sink,
    ) -> Result<Self, TraceError> {
        let open = |(path, source): (PathBuf, _)| RecordFile::new(&path, source, skips_damage);
        let files: Vec<_> = sources.into_iter().map(open).collect();
        let (sorted, events_read, sequences, stages, payload) = Default::default();
        let mut reader = Self { files, sorted, events_read, sequences, stages, payload };
        let window = if reader.files.len() == 1 { SORT_WINDOW } else { 1 };
        for file in 0..reader.files.len() {
            for _ in 0..window {
                if !reader.read_event(file, sink)? {
                    break;
                }
            }
        }
        Ok(reader)
    }

    /// Adds the file's next event to `sorted`, and returns whether it had one.
    fn read_event(&mut self, file: usize, sink: &mut Sink) -> Result<bool, TraceError> {
        while let Some(record) = Record::read(&mut self.files[file], &mut self.payload, sink)? {
            if record.has(NOTIFY) {
                continue;
            }
            if let Some(last) = self.sequences.insert((record.device, record.cpu), record.sequence)
            {
                sink.tally(LOST_EVENTS, record.sequence.saturating_sub(last + 1));
            }
            if let Some(event) = record.event(&self.payload) {
                self.events_read += 1;
                self.sorted.insert((record.time, self.events_read), (event, file));
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Input for Blktrace {
    fn read(&mut self, sink: &mut Sink) -> Result<bool, TraceError> {
        let Some((_, (event, file))) = self.sorted.pop_first() else {
            self.stages.finish(sink);
            return Ok(false);
        };
        self.stages.add(event, sink);
        self.read_event(file, sink).map(|_| true)
    }
}
