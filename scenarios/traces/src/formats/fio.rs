//! fio's I/O logs. Version 3 starts each line with a time, where version 2 has `wait` lines.

use smrlab_units::{Bytes, Time};

use super::columns::Row;
use super::{Format, Sink};
use crate::text::number::{self, BYTE};
use crate::text::words;
use crate::{Due, Operation, TraceRequest};

#[derive(Default)]
pub(super) struct FioV2 {
    /// The sum of the waits so far.
    waited: Option<Time>,
}

#[derive(Default)]
pub(super) struct FioV3;

fn is_title(words: &[&str], version: &str) -> bool {
    words == ["fio", "version", version, "iolog"]
}

impl Format for FioV2 {
    fn time_unit(&self) -> Time {
        Time::micros(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        match words[..] {
            _ if is_title(&words, "2") => Ok(()),
            [first, _, _, ..] if number::is_number(first) && !is_action(words[1]) => {
                Err("it starts with a time, as in version 3".to_owned())
            }
            [_, .., "wait", pause, _] | [_, .., "wait", pause] => {
                *self.waited.get_or_insert_default() += number::time(pause, row.time_unit)?;
                Ok(())
            }
            _ => read_action(&words, self.waited.map_or(Due::Unstated, Due::At), sink),
        }
    }
}

impl Format for FioV3 {
    fn time_unit(&self) -> Time {
        Time::micros(1)
    }

    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String> {
        let words: Vec<_> = words(row.line).collect();
        match words.split_first() {
            Some((time, rest)) if !is_title(&words, "3") => {
                read_action(rest, Due::At(number::time(time, row.time_unit)?), sink)
            }
            _ => Ok(()),
        }
    }
}

fn is_action(word: &str) -> bool {
    operation(word).is_some() || word == "wait"
}

fn operation(action: &str) -> Option<Operation> {
    match action.to_ascii_lowercase().as_str() {
        "read" => Some(Operation::Read),
        "write" => Some(Operation::Write),
        "trim" => Some(Operation::Discard),
        "sync" | "datasync" | "sync_file_range" => Some(Operation::Flush),
        _ => None,
    }
}

/// The file's name comes first, and may be several words.
fn read_action(words: &[&str], due: Due, sink: &mut Sink) -> Result<(), String> {
    let (file, action, offset, length) = match words {
        [_, .., "add" | "open" | "close"] => return Ok(()),
        [file @ .., action @ ("sync" | "datasync")] => (file, action, &"0", &"0"),
        [file @ .., action, offset, length] if !file.is_empty() => (file, action, offset, length),
        _ => return Err("it needs a file, an action, an offset and a size".to_owned()),
    };
    let operation =
        operation(action).ok_or_else(|| format!("`{action}` is not an action of fio"))?;
    let (offset, length) = match operation {
        Operation::Flush => (Bytes(0), Bytes(0)),
        _ => (number::size(offset, BYTE, "offset")?, number::size(length, BYTE, "size")?),
    };
    sink.push(&file.join(" "), TraceRequest::new(operation, offset, length, due));
    Ok(())
}
