//! The words that describe an event, which blkparse and the kernel's trace events share.

use smrlab_units::Bytes;

use super::{Action, Device, Event, Kind, Stage};
use crate::Due;
use crate::text::number::{self, BLOCK};

/// Merges, plugs, messages and the like, which add no request.
const OTHER_ACTIONS: [&str; 14] =
    ["B", "F", "M", "P", "S", "T", "U", "UT", "m", "N", "Z", "ZA", "ZP", "ZU"];

/// What blkparse's letters stand for, or `None` for an action that adds no request.
pub(crate) fn parse_action(letters: &str) -> Result<Option<Action>, String> {
    Ok(Some(match letters {
        "D" => Action::Passed(Stage::Issued),
        "Q" => Action::Passed(Stage::Queued),
        "C" => Action::Passed(Stage::Completed),
        "I" => Action::Passed(Stage::Inserted),
        "G" => Action::Passed(Stage::Allocated),
        "A" => Action::Passed(Stage::Remapped),
        "R" => Action::Requeued,
        "X" => Action::Split,
        _ if OTHER_ACTIONS.contains(&letters) => return Ok(None),
        _ => return Err(format!("`{letters}` is not an action")),
    }))
}

fn device(major: &str, minor: &str) -> Result<Device, String> {
    let part = |text: &str| number::integer(text.trim_matches(['(', ')']), "device");
    Ok(Device::new(part(major)?, part(minor)?))
}

/// `details` are the words from the `rwbs` letters on. What stands between those and
/// `SECTOR + SIZE` depends on the event and on the kernel's version.
pub(crate) fn parse_event(
    action: Action,
    [major, minor]: [&str; 2],
    details: &[&str],
    due: Due,
) -> Result<Event, String> {
    let (letters, details) = details.split_first().ok_or("it ends after the action")?;
    // The name of the process comes last, in brackets, and may hold anything.
    let named = details.iter().position(|word| word.starts_with('['));
    let details = &details[..named.unwrap_or(details.len())];
    let around = |mark| details.windows(3).find(|it| it[1] == mark).map(|it| (it[0], it[2]));
    let (offset, length) = match (action, around("+"), around("/")) {
        (Action::Split, _, Some((_, second))) => (number::sector(second)?, Bytes(0)),
        (_, Some((sector, count)), _) => {
            (number::sector(sector)?, number::size(count, BLOCK, "size")?)
        }
        _ if named.is_none() && !details.iter().any(|word| word.starts_with('(')) => {
            return Err("it lacks `SECTOR + SIZE`".to_owned());
        }
        _ => (None, Bytes(0)),
    };
    let origin = match details.iter().position(|&word| word == "<-").map(|at| &details[at..]) {
        Some([_, major, minor, sector, ..]) => {
            Some((device(major, minor)?, number::sector(sector)?.unwrap_or_default()))
        }
        _ => None,
    };
    let (device, kind) = (device(major, minor)?, Kind::parse(letters)?);
    Ok(Event { action, device, due, kind, offset, length, origin })
}

/// An event as `NAME=VALUE` words, which perf and trace-cmd print if they do not understand the
/// kernel's own format.
pub(crate) fn parse_raw_event(action: Action, words: &[&str], due: Due) -> Result<Event, String> {
    let field = |name: &str| {
        let value = words.iter().find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
        value.ok_or_else(|| format!("it lacks `{name}=`"))
    };
    let device = |name| number::integer(field(name)?, "device").map(Device);
    let (offset, length) = match action {
        Action::Split => (number::sector(field("new_sector")?)?, Bytes(0)),
        _ => (number::sector(field("sector")?)?, number::size(field("nr_sector")?, BLOCK, "size")?),
    };
    let origin = match action {
        Action::Passed(Stage::Remapped) => {
            Some((device("old_dev")?, number::sector(field("old_sector")?)?.unwrap_or_default()))
        }
        _ => None,
    };
    let kind = Kind::parse(field("rwbs")?)?;
    Ok(Event { action, device: device("dev")?, due, kind, offset, length, origin })
}
