//! Alibaba's block traces of 2020.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::Sink;
use crate::text::number::BYTE;

#[derive(Default)]
pub(super) struct Alibaba;

impl Format for Alibaba {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Device, "deviceid"),
            (Role::Operation, "opcode"),
            (Role::Offset, "offset"),
            (Role::Length, "length"),
            (Role::Time, "timestamp"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::micros(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        sink.push(&row.device_number()?, row.request(row.read_or_write()?, [BYTE, BYTE])?);
        Ok(())
    }
}
