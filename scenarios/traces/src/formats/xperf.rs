//! Windows' disk events, as `xperf -a dumper` prints them among all other events.

use smrlab_units::Time;

use super::Format;
use super::columns::Row;
use crate::sink::{LOST_EVENTS, OTHER_EVENTS, Sink};
use crate::text::number::{self, BYTE};
use crate::text::words;
use crate::{Due, Operation, TraceRequest};

#[derive(Default)]
pub(super) struct Xperf {
    /// Whether the line is in the list of each event's columns, with which a dump starts.
    is_in_header: bool,
    has_started: bool,
}

fn operation(event: &str) -> Option<Operation> {
    match event {
        "DiskRead" => Some(Operation::Read),
        "DiskWrite" => Some(Operation::Write),
        "DiskFlush" => Some(Operation::Flush),
        _ => None,
    }
}

fn is_pointer(word: &str) -> bool {
    word.strip_prefix("0x").is_some_and(|digits| u64::from_str_radix(digits, 16).is_ok())
}

fn read_request(operation: Operation, words: &[&str], unit: Time) -> Result<Request, String> {
    // The columns before the IRP's address vary with the version, and a process's name may hold
    // spaces. The columns after it are always the same.
    let after_address = words.iter().position(|it| is_pointer(it)).map(|at| &words[at + 1..]);
    let (offset, size, elapsed, disk) = match (operation, after_address) {
        (Operation::Flush, Some([elapsed, disk, ..])) => (&"0", &"0", elapsed, disk),
        (_, Some([offset, size, elapsed, disk, ..])) => (offset, size, elapsed, disk),
        _ => return Err("it needs IrpPtr, ByteOffset, IOSize, ElapsedTime and DiskNum".to_owned()),
    };
    let (offset, size) = (number::size(offset, BYTE, "offset")?, number::size(size, BYTE, "size")?);
    let elapsed = number::time(elapsed, unit)?;
    let due = Due::before_completion(number::time(words[0], unit)?, elapsed);
    let request = TraceRequest::new(operation, offset, size, due);
    Ok((number::integer(disk, "disk")?, TraceRequest { measured: Some(elapsed), ..request }))
}

/// A request and the number of its disk.
type Request = (u64, TraceRequest);

impl Format for Xperf {
    fn time_unit(&self) -> Time {
        Time::micros(1)
    }

    fn is_signature(&self, line: &str) -> bool {
        words(line).next().is_some_and(|it| it == "BeginHeader" || operation(it).is_some())
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        self.has_started = self.has_started || self.is_signature(row.line);
        match words[..] {
            _ if !self.has_started => return Err("it is no disk event of xperf".to_owned()),
            ["BeginHeader", ..] => self.is_in_header = true,
            ["EndHeader", ..] => self.is_in_header = false,
            // The start of a request is logged again, with more detail, when it completes.
            [_, "TimeStamp", ..] | ["DiskReadInit" | "DiskWriteInit" | "DiskFlushInit", ..] => {}
            [event, ref rest @ ..] if let Some(operation) = operation(event) => {
                let (disk, request) = read_request(operation, rest, row.time_unit)?;
                sink.push(&disk.to_string(), request);
            }
            _ if self.is_in_header => {}
            _ => match words.windows(3).find(|it| it[..2] == ["Events", "Lost:"]) {
                Some(lost) => sink.tally(LOST_EVENTS, number::integer(lost[2], "count")?),
                None => sink.tally(OTHER_EVENTS, 1),
            },
        }
        Ok(())
    }
}
