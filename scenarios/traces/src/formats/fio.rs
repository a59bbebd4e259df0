//! fio's I/O logs. Version 3 starts each line with a time, where version 2 has `wait` lines.

use smrlab_units::{Bytes, Time};

use super::Format;
use super::columns::Row;
use crate::sink::Sink;
use crate::text::number::{self, BYTE};
use crate::text::words;
use crate::{Due, Operation, TraceRequest};

#[derive(Default)]
pub(super) struct FioV2 {
    /// The sum of the waits so far.
    waited: Option<Time>,
    has_title: bool,
}

#[derive(Default)]
pub(super) struct FioV3 {
    has_title: bool,
}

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
            _ if is_title(&words, "2") => {
                self.has_title = true;
                Ok(())
            }
            [first, _, _, ..] if number::is_number(first) && !is_action(words[1]) => {
                Err("it starts with a time, as in version 3".to_owned())
            }
            [_, .., "wait", pause, _] | [_, .., "wait", pause] => {
                *self.waited.get_or_insert_default() += number::time(pause, row.time_unit)?;
                Ok(())
            }
            _ => read_action(
                &words,
                self.waited.map_or(Due::Unstated, Due::At),
                self.has_title,
                sink,
            ),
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
                read_action(rest, Due::At(number::time(time, row.time_unit)?), self.has_title, sink)
            }
            _ => {
                self.has_title = true;
                Ok(())
            }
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
        "sync" | "datasync" | "sync_file_range" | "syncfs" => Some(Operation::Flush),
        _ => None,
    }
}

/// The file's name comes first, and may be several words. New versions of fio add actions, so in a
/// file that has fio's title an unknown one is counted and is no error.
fn read_action(words: &[&str], due: Due, has_title: bool, sink: &mut Sink) -> Result<(), String> {
    let (file, action, offset, length) = match words {
        [_, .., "add" | "open" | "close" | "unlink"] => return Ok(()),
        [file @ .., action] if operation(action) == Some(Operation::Flush) => {
            (file, action, &"0", &"0")
        }
        [file @ .., action, offset, length] if !file.is_empty() => (file, action, offset, length),
        _ => return Err("it needs a file, an action, an offset and a size".to_owned()),
    };
    let Some(operation) = operation(action) else {
        let is_word = action.chars().all(|it| it.is_ascii_lowercase() || it == '_');
        if !(has_title && is_word && number::is_number(offset) && number::is_number(length)) {
            return Err(format!("`{action}` is not an action of fio"));
        }
        sink.tally(&format!("Lines with the action `{action}`, left out"), 1);
        return Ok(());
    };
    let (offset, length) = match operation {
        Operation::Flush => (Bytes(0), Bytes(0)),
        _ => (number::size(offset, BYTE, "offset")?, number::size(length, BYTE, "size")?),
    };
    sink.push(&file.join(" "), TraceRequest::new(operation, offset, length, due));
    Ok(())
}
