//! blkparse's default text.

use smrlab_units::Time;

use super::Format;
use super::columns::Row;
use crate::Due;
use crate::block_layer::{Stages, parse_action, parse_event};
use crate::sink::{LOST_EVENTS, Sink};
use crate::text::{number, words};

/// How the lines of blkparse's and blktrace's summaries start.
const SUMMARY_WORDS: [&str; 17] = [
    "Total",
    "Total:",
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
    "Completion",
    "Trace",
    "===",
];

#[derive(Default)]
pub(super) struct Blkparse {
    stages: Stages,
    has_events: bool,
}

fn is_summary(words: &[&str]) -> bool {
    let first = words.first().map_or("", |word| word.trim_start_matches("^C"));
    first.is_empty() || first.starts_with("CPU") || SUMMARY_WORDS.contains(&first)
}

/// Whether this is `NAME (PID)` or `NAME (PID, ...)`, with which `-s` starts a program's summary.
fn names_a_program(words: &[&str]) -> bool {
    let ([_, .., process, "...)"] | [_, .., process]) = words else { return false };
    process.strip_prefix('(').is_some_and(|it| it.trim_end_matches(')').parse::<u32>().is_ok())
        && !number::is_number(words[0])
}

impl Format for Blkparse {
    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        match words[..] {
            ["Skips:", _, "forward", lost, ..] => {
                sink.tally(LOST_EVENTS, lost.trim_start_matches('(').parse().unwrap_or(0));
            }
            _ if is_summary(&words) || (self.has_events && names_a_program(&words)) => {}
            [major, minor, _cpu, _sequence, time, _process, action, ref details @ ..] => {
                number::integer(major, "device")?;
                let due = Due::At(number::time(time, row.time_unit)?);
                if let Some(action) = parse_action(action)? {
                    self.stages.add(parse_event(action, [major, minor], details, due)?, sink);
                }
                self.has_events = true;
            }
            _ => return Err("it has too few fields".to_owned()),
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) {
        self.stages.finish(sink);
    }
}

/// Stands for blktrace's binary records among the formats, and so reads no text.
#[derive(Default)]
pub(super) struct NotBlktrace;

impl Format for NotBlktrace {
    fn time_unit(&self) -> Time {
        Time(1)
    }

    fn read(&mut self, _: &Row<'_>, _: &mut Sink) -> Result<(), String> {
        Err("blktrace's records are binary, and the format of its text is blkparse".to_owned())
    }
}
