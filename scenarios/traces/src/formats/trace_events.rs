//! The kernel's block trace events, as ftrace, `trace-cmd report` and `perf script` print them.
//!
//! What comes before the event's name varies with the tool and its options. Only the time is read
//! from there. ftrace's `blk` tracer has blkparse's words in the place of the name.

use smrlab_units::Time;

use super::Format;
use super::columns::Row;
use crate::Due;
use crate::block_layer::{Action, Stage, Stages, parse_action, parse_event, parse_raw_event};
use crate::sink::{LOST_EVENTS, OTHER_EVENTS, Sink};
use crate::text::{number, words};

const PERF_PREFIX: &str = "block:";
const UNITLESS_TIMES: &str = "Events whose time has no fraction, so that it may count ticks \
                              (--time-unit says how long one is)";

pub(super) type Ftrace = TraceEvents<false>;
pub(super) type Perf = TraceEvents<true>;

#[derive(Default)]
pub(super) struct TraceEvents<const IS_PERF: bool> {
    stages: Stages,
}

/// The name of a block event without `block_`, if `word` is one.
fn block_event(word: &str) -> Option<&str> {
    word.strip_prefix(PERF_PREFIX).unwrap_or(word).strip_prefix("block_")?.strip_suffix(':')
}

/// `None` for an event that adds no request.
fn action(event: &str) -> Option<Action> {
    Some(match event {
        "rq_issue" => Action::Passed(Stage::Issued),
        "bio_queue" => Action::Passed(Stage::Queued),
        "rq_complete" | "bio_complete" => Action::Passed(Stage::Completed),
        "rq_insert" => Action::Passed(Stage::Inserted),
        "io_start" => Action::Passed(Stage::Started),
        "getrq" => Action::Passed(Stage::Allocated),
        "bio_remap" | "rq_remap" => Action::Passed(Stage::Remapped),
        "rq_requeue" => Action::Requeued,
        "split" => Action::Split,
        _ => return None,
    })
}

fn time_in(word: &str) -> Option<&str> {
    word.strip_suffix(':').filter(|time| number::is_number(time))
}

/// Whether the line is part of a stack trace, or trace-cmd's preamble.
fn is_aside(line: &str, words: &[&str]) -> bool {
    match words {
        ["=>", ..] | ["CPU", _, "is", "empty"] | ["version", "=", _] => true,
        [only] if only.starts_with("cpus=") => true,
        [address, _, ..] if line.starts_with(['\t', ' ']) && line.ends_with(')') => {
            u64::from_str_radix(address, 16).is_ok()
        }
        _ => false,
    }
}

/// How many events the line says were lost, in the words of ftrace, trace-cmd or perf.
fn lost_events(words: &[&str]) -> Option<u64> {
    match words {
        [_, "[LOST", count, "EVENTS]"]
        | [_, count, "EVENTS", "DROPPED]"]
        | [.., "PERF_RECORD_LOST", "lost", count] => count.trim_start_matches('[').parse().ok(),
        [_, "[LOST", "EVENTS]"] | [_, "[EVENTS", "DROPPED]"] => Some(1),
        _ => None,
    }
}

impl<const IS_PERF: bool> Format for TraceEvents<IS_PERF> {
    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn is_signature(&self, line: &str) -> bool {
        let is_event =
            |word: &str| block_event(word).is_some() && word.starts_with(PERF_PREFIX) == IS_PERF;
        (!IS_PERF && line.starts_with("# tracer:")) || words(line).any(is_event)
    }

    fn read_comment(&mut self, line: &str, sink: &mut Sink) {
        // The oldest events are overwritten when ftrace's buffer is full.
        let counts = line.split_once("entries-written:").and_then(|(_, rest)| {
            let (kept, written) = words(rest).next()?.split_once('/')?;
            written.parse::<u64>().ok()?.checked_sub(kept.parse().ok()?)
        });
        sink.tally(LOST_EVENTS, counts.unwrap_or(0));
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        let named = words.iter().enumerate().find_map(|(at, word)| Some((at, block_event(word)?)));
        let before = &words[..named.map_or(words.len(), |(at, _)| at)];
        let timed = before.iter().enumerate().find_map(|(at, word)| Some((at, time_in(word)?)));
        let due = match timed {
            Some((_, time)) => Due::At(number::time(time, row.time_unit)?),
            None if before.last().is_some_and(|word| word.ends_with(':')) && named.is_some() => {
                return Err("it has no time before the event's name".to_owned());
            }
            None => Due::Unstated,
        };
        let event = match (named, timed.map(|(at, _)| &words[at + 1..])) {
            (Some((at, name)), _) => match (action(name), &words[at + 1..]) {
                (None, _) => return Ok(()),
                (Some(action), [major, minor, details @ ..]) if number::is_number(major) => {
                    parse_event(action, [major, minor], details, due)?
                }
                (Some(action), fields) => parse_raw_event(action, fields, due)?,
            },
            (None, Some([major, minor, letters, details @ ..]))
                if number::is_number(major) && number::is_number(minor) =>
            {
                let Some(action) = parse_action(letters)? else { return Ok(()) };
                parse_event(action, [major, minor], details, due)?
            }
            (None, after_time) => {
                match lost_events(&words) {
                    Some(count) => sink.tally(LOST_EVENTS, count),
                    None if after_time.is_some() => sink.tally(OTHER_EVENTS, 1),
                    None if is_aside(row.line, &words) => {}
                    None => return Err("it has neither a time nor a block event".to_owned()),
                }
                return Ok(());
            }
        };
        let is_unitless = timed.is_some_and(|(_, time)| !time.contains('.'));
        sink.tally(UNITLESS_TIMES, (is_unitless && row.time_unit == self.time_unit()).into());
        self.stages.add(event, sink);
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) {
        self.stages.finish(sink);
    }
}
