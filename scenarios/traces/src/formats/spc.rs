//! The Storage Performance Council's format, as in the UMass traces.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::Sink;
use crate::text::number::{BLOCK, BYTE};

#[derive(Default)]
pub(super) struct Spc;

impl Format for Spc {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Device, "asu"),
            (Role::Offset, "lba"),
            (Role::Length, "size"),
            (Role::Operation, "opcode"),
            (Role::Time, "timestamp"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        // The format lets any further fields follow.
        row.require_width(usize::MAX)?;
        sink.push(&row.device_number()?, row.request(row.read_or_write()?, [BLOCK, BYTE])?);
        Ok(())
    }
}
