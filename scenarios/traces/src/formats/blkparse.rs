//! blkparse's default text, which logs a request at each stage that it passes.
//!
//! Merges and splits change a request between stages, so its events cannot be matched up. Instead
//! each device's requests are taken from one stage: the best that the trace has for that device.

use std::collections::{BTreeMap, VecDeque};

use smrlab_units::{Bytes, Time};

use super::columns::Row;
use super::{Format, Sink};
use crate::text::number::{self, BLOCK};
use crate::text::words;
use crate::{Due, Operation, TraceRequest};

/// The stages, best first. Requests issued to the driver are the ones that the drive saw.
/// Completions rank low because they are logged late, and remaps because they are logged once for
/// each layer.
const STAGES: [(&str, &str); 6] = [
    ("D", "issued to the driver"),
    ("I", "inserted into the queue"),
    ("Q", "queued"),
    ("G", "allocated"),
    ("C", "completed"),
    ("A", "remapped"),
];
const REQUEUE: &str = "R";
const OTHER_ACTIONS: [&str; 11] = ["B", "F", "M", "P", "S", "T", "U", "UT", "X", "m", "N"];

/// How many events are buffered, so that a device's best stage is known before its first request is
/// returned. Linux queues at most a few thousand requests before it issues one.
const LOOKAHEAD: usize = 1 << 15;

/// How the lines of blkparse's closing summary start.
const SUMMARY_WORDS: [&str; 14] = [
    "Total",
    "Reads",
    "Read",
    "Writes",
    "Write",
    "IO",
    "PC",
    "Throughput",
    "Events",
    "Skips:",
    "Input",
    "Allocation",
    "Dispatch",
    "Trace",
];

#[derive(Default)]
pub(super) struct Blkparse {
    held: VecDeque<Event>,
    /// The best stage seen so far for each device, as an index into `STAGES`.
    best_stage: BTreeMap<usize, usize>,
    /// The requests that the driver requeued, each with the next stage that it will pass a second
    /// time.
    requeued: BTreeMap<(usize, Bytes), usize>,
}

struct Event {
    stage: usize,
    request: TraceRequest,
    /// Whether the cache is flushed before the data is written.
    flushes_first: bool,
}

fn is_summary(first_word: &str) -> bool {
    first_word.starts_with("CPU") || SUMMARY_WORDS.contains(&first_word)
}

/// `None` for a command that moves no sectors of the drive, such as an inquiry.
fn parse_request(flags: &str, details: &[&str], due: Due) -> Result<Option<TraceRequest>, String> {
    let (flushes, rest) = flags.strip_prefix('F').map_or((false, flags), |rest| (true, rest));
    let operation = match rest.chars().next() {
        Some('R') => Some(Operation::Read),
        Some('W') => Some(Operation::Write),
        Some('D' | 'E') => Some(Operation::Discard),
        Some('N' | 'Z') => None,
        _ if flushes => None,
        _ => return Err(format!("`{flags}` is not a kind of request")),
    };
    let (offset, length) = match details {
        [sector, "+", count, ..] => {
            (number::size(sector, BLOCK, "sector")?, number::size(count, BLOCK, "size")?)
        }
        [tail, ..] | [_, tail, ..] if tail.starts_with(['[', '(']) => (Bytes(0), Bytes(0)),
        _ => return Err("it lacks `SECTOR + SIZE`".to_owned()),
    };
    Ok(match operation {
        Some(operation) if length.0 > 0 => Some(TraceRequest::new(operation, offset, length, due)),
        _ => flushes.then(|| TraceRequest::new(Operation::Flush, Bytes(0), Bytes(0), due)),
    })
}

impl Blkparse {
    /// Whether this is a requeued request passing a stage for the second time.
    fn is_repeat(&mut self, stage: usize, request: &TraceRequest) -> bool {
        let key = (request.device, request.offset);
        let is_repeat = self.requeued.get(&key).is_some_and(|&next| stage <= next);
        if is_repeat && stage > 0 {
            self.requeued.insert(key, stage - 1);
        } else if is_repeat || STAGES[stage].0 == "C" {
            self.requeued.remove(&key);
        }
        is_repeat
    }

    fn release(&mut self, keep: usize, sink: &mut Sink) {
        for event in self.held.drain(..self.held.len().saturating_sub(keep)) {
            let Event { stage, request, flushes_first } = event;
            if self.best_stage.get(&request.device) != Some(&stage) {
                continue;
            }
            if flushes_first {
                let (offset, length) = (Bytes(0), Bytes(0));
                sink.requests.push_back(TraceRequest {
                    operation: Operation::Flush,
                    offset,
                    length,
                    ..request
                });
            }
            sink.requests.push_back(request);
        }
    }
}

impl Format for Blkparse {
    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        let [major, minor, _cpu, _sequence, time, _process, action, ref rest @ ..] = words[..]
        else {
            let is_summary = words.first().is_some_and(|word| is_summary(word));
            return if is_summary { Ok(()) } else { Err("it has too few fields".to_owned()) };
        };
        if is_summary(major) {
            return Ok(());
        }
        let device =
            format!("{},{}", number::integer(major, "device")?, number::integer(minor, "device")?);
        let due = Due::At(number::time(time, row.time_unit)?);
        let stage = STAGES.iter().position(|&(letter, _)| letter == action);
        if stage.is_none() && action != REQUEUE {
            let is_known = OTHER_ACTIONS.contains(&action);
            return if is_known { Ok(()) } else { Err(format!("`{action}` is not an action")) };
        }
        let (flags, details) = rest.split_first().ok_or("it ends after the action")?;
        let Some(mut request) = parse_request(flags, details, due)? else { return Ok(()) };
        request.device = sink.device(&device);
        match stage {
            // A requeued request will be inserted and issued again. The bound limits memory for a
            // trace that logs neither stage.
            None if self.requeued.len() < LOOKAHEAD => {
                self.requeued.insert((request.device, request.offset), 1);
            }
            Some(stage) if !self.is_repeat(stage, &request) => {
                let best = self.best_stage.entry(request.device).or_insert(stage);
                *best = stage.min(*best);
                let flushes_first = flags.starts_with('F') && request.operation != Operation::Flush;
                self.held.push_back(Event { stage, request, flushes_first });
                self.release(LOOKAHEAD, sink);
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) {
        self.release(0, sink);
        for (stage, (letter, meaning)) in STAGES.iter().enumerate() {
            if self.best_stage.values().any(|&best| best == stage) {
                sink.notes.push(format!("A request counts once, when it is {meaning} ({letter})."));
            }
        }
    }
}
