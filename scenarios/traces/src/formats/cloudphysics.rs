//! CloudPhysics' traces as text. `binary/vscsi.rs` reads them as they were captured.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::{OTHER_COMMANDS, Sink};
use crate::text::number::{self, BLOCK, BYTE};
use crate::{Due, Operation, TraceRequest};

/// The clock counts from the host's start. As seconds this would be over 100 years.
const TIME_THAT_SUGGESTS_MICROSECONDS: Time = Time(1 << 32);

#[derive(Default)]
pub(super) struct CloudPhysics;

impl Format for CloudPhysics {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Other, "version"),
            (Role::Time, "time"),
            (Role::Operation, "op"),
            (Role::Length, "size"),
            (Role::Offset, "lbn"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn guess_time_unit(&self, sample: &[TraceRequest], _: bool) -> Option<Time> {
        let is_large = |it: &TraceRequest| matches!(it.due, Due::At(time) if time > TIME_THAT_SUGGESTS_MICROSECONDS);
        Some(if sample.iter().any(is_large) { Time::micros(1) } else { self.time_unit() })
    }

    fn likelihood(&self, sample: &[TraceRequest]) -> u8 {
        let has_whole_blocks = sample.iter().all(|it| it.length.0.is_multiple_of(BLOCK.0));
        if has_whole_blocks && !sample.is_empty() { 4 } else { 0 }
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        // The second version adds the measured time.
        row.require_width(1)?;
        let (version, code) = (row.field(Role::Other), row.field(Role::Operation));
        if !matches!(number::integer(version, "version")?, 1 | 2) {
            return Err(format!("the version `{version}` is neither 1 nor 2"));
        }
        let code = u8::from_str_radix(code.trim_start_matches("0x").trim_end_matches(".0"), 16)
            .map_err(|_| format!("`{code}` is not a SCSI operation code in hexadecimal"))?;
        match Operation::of_scsi(code) {
            Some(operation) => sink.push("0", row.request(operation, [BLOCK, BYTE])?),
            None => sink.tally(OTHER_COMMANDS, 1),
        }
        Ok(())
    }
}
