//! Tencent's cloud block storage traces.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::Sink;
use crate::text::number::{self, BLOCK};
use crate::{Due, Operation, TraceRequest};

/// The Unix times from 2001 to 2100.
const UNIX_SECONDS: std::ops::Range<u64> = 1_000_000_000..4_102_444_800;

#[derive(Default)]
pub(super) struct Tencent;

impl Format for Tencent {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Time, "timestamp"),
            (Role::Offset, "offset"),
            (Role::Length, "size"),
            (Role::Operation, "iotype"),
            (Role::Device, "volumeid"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn likelihood(&self, sample: &[TraceRequest]) -> u8 {
        let has_unix_time = |request: &TraceRequest| matches!(request.due, Due::At(Time(time)) if UNIX_SECONDS.contains(&time));
        if sample.iter().all(has_unix_time) { 3 } else { 1 }
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        let operation = match number::integer(row.field(Role::Operation), "type")? {
            0 => Operation::Read,
            1 => Operation::Write,
            other => return Err(format!("the type `{other}` is neither 0 (read) nor 1 (write)")),
        };
        sink.push(&row.device_number()?, row.request(operation, [BLOCK, BLOCK])?);
        Ok(())
    }
}
