//! DiskSim's default format, which SSD simulators use too.

use smrlab_units::Time;

use super::Format;
use super::columns::{Column, Role, Row};
use crate::sink::Sink;
use crate::text::number::BLOCK;
use crate::{Due, Operation, TraceRequest};

const READ_FLAG: u32 = 1;
/// If whole-numbered times are further apart than this on average, they are taken as nanoseconds.
/// As milliseconds they would mean less than one request a second.
const GAP_THAT_SUGGESTS_NANOSECONDS: u64 = 1000;

#[derive(Default)]
pub(super) struct DisksimAscii;

impl Format for DisksimAscii {
    fn columns(&self) -> &'static [Column] {
        &[
            (Role::Time, "time"),
            (Role::Device, "devno"),
            (Role::Offset, "blkno"),
            (Role::Length, "bcount"),
            (Role::Operation, "flags"),
        ]
    }

    fn time_unit(&self) -> Time {
        Time::millis(1)
    }

    fn guess_time_unit(&self, sample: &[TraceRequest], has_fractions: bool) -> Option<Time> {
        if has_fractions {
            return None;
        }
        let times = sample.iter().filter_map(|request| match request.due {
            Due::At(time) => Some(time),
            _ => None,
        });
        let span = times.clone().max()? - times.min()?;
        let is_sparse = span.0 > GAP_THAT_SUGGESTS_NANOSECONDS * (sample.len() as u64 - 1);
        Some(if is_sparse { Time(1) } else { self.time_unit() })
    }

    fn likelihood(&self, sample: &[TraceRequest]) -> u8 {
        // A Tencent line has 0 for a read where this format has the size.
        if sample.iter().all(|request| request.length.0 > 0) { 2 } else { 0 }
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        row.require_width(0)?;
        let text = row.field(Role::Operation);
        let flags = u32::from_str_radix(text.trim_start_matches("0x").trim_end_matches(".0"), 16)
            .map_err(|_| format!("the flags `{text}` are not a hexadecimal number"))?;
        let operation = if flags & READ_FLAG == 0 { Operation::Write } else { Operation::Read };
        sink.push(&row.device_number()?, row.request(operation, [BLOCK, BLOCK])?);
        Ok(())
    }
}
