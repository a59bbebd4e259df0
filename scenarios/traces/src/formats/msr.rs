//! The traces of Microsoft Research Cambridge.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::TraceRequest;
use crate::sink::Sink;
use crate::text::number::{BLOCK, BYTE};

#[derive(Default)]
pub(super) struct Msr;

impl Format for Msr {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Time, "timestamp"),
            (Role::Other, "hostname"),
            (Role::Device, "disknumber"),
            (Role::Operation, "type"),
            (Role::Offset, "offset"),
            (Role::Length, "size"),
            (Role::Response, "responsetime"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time(100)
    }

    fn likelihood(&self, sample: &[TraceRequest]) -> u8 {
        // An SPC line with extra fields has its operation in the same column, but would give sizes
        // that are not whole blocks.
        if sample.iter().all(|request| request.length.0.is_multiple_of(BLOCK.0)) { 2 } else { 0 }
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        let device = format!("{}_{}", row.field(Role::Other), row.device_number()?);
        sink.push(&device, row.request(row.read_or_write()?, [BYTE, BYTE])?);
        Ok(())
    }
}
