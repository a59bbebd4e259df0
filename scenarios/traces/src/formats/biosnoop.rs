//! The output of BCC's biosnoop, in Python or over libbpf.

use smrlab_units::{Bytes, Time};

use super::Format;
use super::columns::Row;
use crate::block_layer::Kind;
use crate::sink::{LOST_EVENTS, Sink};
use crate::text::number::{self, BYTE};
use crate::text::words;
use crate::{Due, Operation};

/// After the size come at most the pattern (`-P`), the time queued (`-Q`) and the latency.
const MAX_WORDS_AFTER_SIZE: usize = 3;

#[derive(Default)]
pub(super) struct Biosnoop;

impl Format for Biosnoop {
    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn is_signature(&self, line: &str) -> bool {
        let words: Vec<_> = words(line).collect();
        matches!(words[..], [time, "COMM", "PID", "DISK", "T", ..] if time.starts_with("TIME"))
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line.trim_start_matches("^C")).collect();
        match words[..] {
            ["Possibly", "lost", count, ..] | ["lost", count, "events", ..] => {
                sink.tally(LOST_EVENTS, number::integer(count, "count")?);
                return Ok(());
            }
            [] | [_, "COMM", "PID", "DISK", "T", ..] => return Ok(()),
            _ => {}
        }
        // The name of the process may be several words or none, so the line is read from its end.
        let record = (1..=MAX_WORDS_AFTER_SIZE).find_map(|after| {
            match words[..words.len().checked_sub(after)?] {
                [_, .., process, disk, letters, sector, size] if number::is_number(process) => {
                    Some((disk, Kind::parse(letters).ok()?, sector, size))
                }
                _ => None,
            }
        });
        let (Some((disk, mut kind, sector, size)), [time, .., latency]) = (record, &words[..])
        else {
            return Err("it needs TIME COMM PID DISK T SECTOR BYTES LAT".to_owned());
        };
        let (offset, length) = (number::sector(sector)?, number::size(size, BYTE, "size")?);
        if !latency.contains('.') {
            return Err(format!("the latency `{latency}` has no decimal point"));
        }
        let latency = number::time(latency, Time::millis(1))?;
        // The Python version has only R and W, and shows a flush as an empty write.
        kind.flushes |= kind.operation == Some(Operation::Write) && length == Bytes(0);
        let due = Due::before_completion(number::time(time, row.time_unit)?, latency);
        let first = sink.requests.len();
        kind.emit(disk, (offset, length), due, sink);
        sink.requests.range_mut(first..).for_each(|request| request.measured = Some(latency));
        Ok(())
    }
}
