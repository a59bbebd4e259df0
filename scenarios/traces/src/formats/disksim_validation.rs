//! DiskSim's validation traces: one request at a time, timed on a real drive.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::Sink;
use crate::text::number::BLOCK;
use crate::{Due, TraceRequest};

#[derive(Default)]
pub(super) struct DisksimValidation {
    /// A line gives the pause that follows its request.
    next_pause: Time,
}

impl Format for DisksimValidation {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Operation, "rw"),
            (Role::Other, "buffer"),
            (Role::Offset, "blkno"),
            (Role::Length, "bcount"),
            (Role::Response, "servicetime"),
            (Role::Time, "pause"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::micros(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        let request = row.request(row.read_or_write()?, [BLOCK, BLOCK])?;
        let pause = std::mem::replace(&mut self.next_pause, row.time(Role::Time)?);
        sink.push("0", TraceRequest { due: Due::AfterPrevious(pause), ..request });
        Ok(())
    }
}
