//! Any other table, whose columns a header or the user names.

use smrlab_units::Time;

use super::Format;
use super::columns::{Role, Row};
use crate::block_layer::Kind;
use crate::sink::{OTHER_COMMANDS, Sink};
use crate::text::number::{self, BYTE};
use crate::text::plain_name;
use crate::{Operation, ZoneOperation};

#[derive(Default)]
pub(super) struct Table;

/// What a word for an operation means: in English, as SCSI's code or in the kernel's letters.
fn kind(word: &str, one_means: Option<Operation>) -> Result<Kind, String> {
    let plain = |operation| Kind { operation: Some(operation), ..Kind::default() };
    let zoned = |zone: ZoneOperation| Kind { zone: Some(zone), ..plain(zone.operation()) };
    let flush = Kind { flushes: true, ..Kind::default() };
    let name = plain_name(word.trim_end_matches(".0"));
    let name = name.strip_prefix("reqop").or(name.strip_prefix("disk")).unwrap_or(&name);
    Ok(match (name, one_means) {
        ("r" | "rd" | "read", _)
        | ("1" | "true", Some(Operation::Read))
        | ("0" | "false", Some(Operation::Write)) => plain(Operation::Read),
        ("w" | "wr" | "write" | "writezeroes", _)
        | ("1" | "true", Some(Operation::Write))
        | ("0" | "false", Some(Operation::Read)) => plain(Operation::Write),
        ("0" | "1" | "true" | "false", _) => {
            return Err(format!(
                "the operation `{word}` could be a read or a write: in --columns, name it \
                 op:1=write or op:1=read"
            ));
        }
        ("", _) => return Err("it has no operation".to_owned()),
        ("writefua", _) => Kind { force_unit_access: true, ..plain(Operation::Write) },
        ("t" | "trim" | "discard" | "unmap", _) => plain(Operation::Discard),
        ("flush" | "sync" | "fsync" | "datasync" | "fdatasync", _) => flush,
        ("zoneappend" | "append", _) => zoned(ZoneOperation::Append),
        ("zonereset" | "resetzone", _) => zoned(ZoneOperation::Reset),
        ("zoneresetall", _) => zoned(ZoneOperation::ResetAll),
        ("zonefinish" | "finishzone", _) => zoned(ZoneOperation::Finish),
        ("zoneopen" | "openzone", _) => zoned(ZoneOperation::Open),
        ("zoneclose" | "closezone", _) => zoned(ZoneOperation::Close),
        _ => {
            // One digit is more likely the table's own code than one of SCSI's.
            let digits = Some(name.trim_start_matches("0x")).filter(|digits| digits.len() == 2);
            let code = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
            match code.and_then(Operation::of_scsi) {
                Some(Operation::Flush) => flush,
                Some(operation) => plain(operation),
                None => Kind::parse(&word.to_ascii_uppercase())?,
            }
        }
    })
}

impl Format for Table {
    fn time_unit(&self) -> Time {
        Time::seconds(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let (columns, device) = (row.columns(), row.field(Role::Device));
        if columns.position(Role::Operation).is_none() {
            return Err("its columns have no names: give them with --columns".to_owned());
        }
        let kind = kind(row.field(Role::Operation), columns.one_means)?;
        let size = |role, what| match row.field(role) {
            "" if kind.flushes || kind.zone.is_some() => Ok(Default::default()),
            text => number::size(text, columns.size_unit(role).unwrap_or(BYTE), what),
        };
        if !kind.flushes && kind.zone.is_none() {
            row.require_width(0)?;
        }
        let (offset, length) = (size(Role::Offset, "offset")?, size(Role::Length, "size")?);
        let (due, measured, first) = (row.due()?, row.measured()?, sink.requests.len());
        if length.0 == 0 && !kind.flushes && kind.zone.is_none() {
            sink.tally(OTHER_COMMANDS, 1);
            return Ok(());
        }
        kind.emit(if device.is_empty() { "0" } else { device }, (Some(offset), length), due, sink);
        sink.requests.range_mut(first..).for_each(|request| request.measured = measured);
        Ok(())
    }
}
