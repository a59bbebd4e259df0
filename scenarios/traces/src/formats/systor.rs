//! Fujitsu's virtual desktop traces, from SYSTOR 2017.

use smrlab_units::Time;

use super::columns::{Column, Role, Row};
use super::{Format, Sink};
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
        sink.push(&row.device_number()?, row.request(row.read_or_write()?, [BYTE, BYTE])?);
        Ok(())
    }
}
