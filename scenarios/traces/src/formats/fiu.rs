//! The traces of Florida International University. Their files are named `.blkparse`.

use smrlab_units::Time;

use super::Format;
use super::columns::Row;
use crate::sink::Sink;
use crate::text::number::{self, BLOCK};
use crate::text::words;
use crate::{Due, Operation, TraceRequest};

#[derive(Default)]
pub(super) struct Fiu;

impl Format for Fiu {
    fn time_unit(&self) -> Time {
        Time(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        // The name of the process may be several words, and the digests at the end several or none.
        let words: Vec<_> = words(row.line).collect();
        let record = words.get(3..).unwrap_or_default().windows(5).find_map(|it| match *it {
            [sector, count, "R", major, minor] => {
                Some((sector, count, Operation::Read, major, minor))
            }
            [sector, count, "W", major, minor] => {
                Some((sector, count, Operation::Write, major, minor))
            }
            _ => None,
        });
        let (sector, count, operation, major, minor) = record.ok_or(
            "it needs a time, a PID, a process, a sector, a size, R or W, and a device's numbers",
        )?;
        number::integer(words[1], "PID")?;
        let device =
            format!("{},{}", number::integer(major, "device")?, number::integer(minor, "device")?);
        let (offset, length) =
            (number::size(sector, BLOCK, "sector")?, number::size(count, BLOCK, "size")?);
        let due = Due::At(number::time(words[0], row.time_unit)?);
        sink.push(&device, TraceRequest::new(operation, offset, length, due));
        Ok(())
    }
}
