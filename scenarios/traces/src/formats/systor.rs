//! Fujitsu's virtual desktop traces, from SYSTOR 2017.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::Operation;
use crate::sink::Sink;
use crate::text::number::BYTE;

#[derive(Default)]
pub(super) struct Systor;

impl Format for Systor {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Time, "timestamp"),
            (Role::Response, "response"),
            (Role::Operation, "iotype"),
            (Role::Device, "lun"),
            (Role::Offset, "offset"),
            (Role::Length, "size"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        // The type is blank if the tracer saw no response.
        if row.field(Role::Operation).is_empty() {
            row.request(Operation::Read, [BYTE, BYTE])?;
            sink.tally("Lines with no type, left out", 1);
            return Ok(());
        }
        sink.push(&row.device_number()?, row.request(row.read_or_write()?, [BYTE, BYTE])?);
        Ok(())
    }
}
