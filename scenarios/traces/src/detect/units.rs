//! Guesses the units that nothing names, and doubts those that give an implausible trace.

use smrlab_units::{Bytes, Time};

use crate::formats::columns::{ColumnLayout, Role};
use crate::formats::names::Columns;
use crate::text::Line;
use crate::text::number::{self, BLOCK, BYTE};
use crate::{Due, Operation, TraceRequest};

/// The Unix times from 2001 to 2100, in seconds.
const UNIX_SECONDS: std::ops::Range<f64> = 1e9..4.1e9;
/// Windows counts 100 ns from 1601. These are the same years.
const FILE_TIMES: std::ops::Range<f64> = 1.26e17..1.58e17;
/// The longest mean gap between requests, in seconds, that a guess may lead to. It is longer where
/// the size of the times, or their fractions, speak for the unit too.
const USUAL_GAP: f64 = 1.0;
const LONG_GAP: f64 = 60.0;
/// The mean gaps outside which no disk is traced.
const PLAUSIBLE_GAPS: std::ops::Range<Time> = Time(200)..Time::seconds(600);
/// Fewer requests say too little about their rate.
const MIN_REQUESTS_FOR_RATE: u64 = 10;

pub(super) fn time_unit_name(unit: Time) -> String {
    match unit.0 {
        1 => "nanoseconds (ns)".to_owned(),
        1_000 => "microseconds (us)".to_owned(),
        1_000_000 => "milliseconds (ms)".to_owned(),
        1_000_000_000 => "seconds (s)".to_owned(),
        _ => format!("units of {unit}"),
    }
}

fn guess_time_unit(times: &[f64], has_fractions: bool) -> Time {
    let first = times.iter().copied().fold(f64::INFINITY, f64::min);
    let span = times.iter().map(|time| time - first).fold(0.0, f64::max);
    let gap = |unit: Time| span * unit.as_seconds_f64() / (times.len().max(2) - 1) as f64;
    let units = [Time::seconds(1), Time::millis(1), Time::micros(1), Time(1)];
    let is_unix = |&unit: &Time| {
        UNIX_SECONDS.contains(&(first * unit.as_seconds_f64())) && gap(unit) <= LONG_GAP
    };
    let longest_gap = if has_fractions { LONG_GAP } else { USUAL_GAP };
    let fits =
        |&unit: &Time| gap(unit) <= longest_gap && first * unit.as_seconds_f64() < UNIX_SECONDS.end;
    let windows = FILE_TIMES.contains(&first).then_some(Time(100));
    windows.or(units.into_iter().find(is_unix)).or(units.into_iter().find(fits)).unwrap_or(Time(1))
}

/// Gives each column of a table a unit, and returns the columns for which that is a guess.
pub(super) fn guess_missing(layout: &mut ColumnLayout, body: &[&Line]) -> Vec<Role> {
    let texts = |role| -> Vec<String> {
        body.iter().map(|line| layout.row(&line.text, Time(1)).field(role).to_owned()).collect()
    };
    let [times, offsets, lengths] = [Role::Time, Role::Offset, Role::Length].map(texts);
    let are_whole_blocks = |texts: &[String]| {
        let numbers = texts.iter().filter_map(|text| number::integer(text, "").ok());
        let (whole, others): (Vec<_>, Vec<_>) = numbers.partition(|it| it.is_multiple_of(BLOCK.0));
        whole.len() > 4 * others.len()
    };
    let (columns, mut guessed) = (&mut layout.columns, Vec::new());
    if columns.position(Role::Time).is_some() && columns.time_unit(Role::Time).is_none() {
        let numbers: Vec<f64> =
            times.iter().filter_map(|text| text.replace(',', ".").parse().ok()).collect();
        // Dates and times of day have their own unit.
        let mut unit = Time::seconds(1);
        if !numbers.is_empty() {
            unit = guess_time_unit(&numbers, times.iter().any(|it| it.contains(['.', ','])));
            guessed.push(Role::Time);
        }
        columns.set_time_unit(Role::Time, unit);
    }
    for (role, texts) in [(Role::Offset, offsets), (Role::Length, lengths)] {
        if columns.size_unit(role).is_none() {
            columns.set_size_unit(role, if are_whole_blocks(&texts) { BYTE } else { BLOCK });
            guessed.push(role);
        }
    }
    if columns.position(Role::Response).is_some() && columns.time_unit(Role::Response).is_none() {
        let unit = columns.time_unit(Role::Time).unwrap_or(Time::millis(1));
        columns.set_time_unit(Role::Response, unit);
        guessed.push(Role::Response);
    }
    guessed
}

/// Says so if the first requests come at a rate at which no disk is traced.
pub(super) fn doubt_times(sample: &[TraceRequest], unit: Time) -> Option<String> {
    let times = sample.iter().filter_map(|request| match request.due {
        Due::At(time) => Some(time),
        _ => None,
    });
    let (count, span) = (times.clone().count() as u64, times.clone().max()? - times.min()?);
    let gap = Time(span.0 / count.saturating_sub(1).max(1));
    // A coarse clock may not tick at all within the sample, and a burst may be logged at one time.
    let is_unresolved = gap < PLAUSIBLE_GAPS.start && (span.0 == 0 || unit >= Time::millis(1));
    (count >= MIN_REQUESTS_FOR_RATE && !PLAUSIBLE_GAPS.contains(&gap) && !is_unresolved).then(
        || {
            format!(
                "With times in {}, the first {count} requests take {} s, which is implausible; \
             --time-unit sets another unit.",
                time_unit_name(unit),
                span.as_seconds_f64()
            )
        },
    )
}

/// Says so if the first requests' offsets or sizes look as if they were in another unit.
pub(super) fn doubt_sizes(sample: &[TraceRequest], columns: &Columns) -> Option<String> {
    let is_transfer =
        |it: &&TraceRequest| matches!(it.operation, Operation::Read | Operation::Write);
    let transfers: Vec<_> = sample.iter().filter(is_transfer).collect();
    let most = |test: &dyn Fn(&TraceRequest) -> bool| {
        2 * transfers.iter().filter(|it| test(it)).count() > transfers.len()
    };
    let is_partial = |size: Bytes| !size.0.is_multiple_of(BLOCK.0);
    // Bytes that were taken for blocks give multiples of 512 blocks.
    let is_inflated = |size: Bytes| size.0.is_multiple_of(BLOCK.0 * BLOCK.0);
    let problem = if most(&|it| is_partial(it.length)) {
        "Most sizes are not whole sectors, so they may count sectors and not bytes"
    } else if most(&|it| is_partial(it.offset)) {
        "Most offsets are within a sector, so they may count sectors and not bytes"
    } else if most(&|it| is_inflated(it.length) && it.length >= Bytes::mib(2)) {
        "Most requests are of 2 MiB or more, so the sizes may count bytes and not sectors"
    } else if most(&|it| it.offset.0 > 0 && is_inflated(it.offset) && !is_inflated(it.length))
        && transfers.iter().all(|it| is_inflated(it.offset))
        && most(&|it| it.offset >= Bytes::gib(32 << 10))
    {
        "Most offsets are beyond 32 TiB, so they may count bytes and not sectors"
    } else {
        return None;
    };
    Some(format!("{problem}; --columns names the units, as in {}.", with_sector_offsets(columns)))
}

/// The same columns with example units, for the user to change.
fn with_sector_offsets(columns: &Columns) -> Columns {
    let mut example = *columns;
    example.set_size_unit(Role::Offset, BLOCK);
    example.set_size_unit(Role::Length, BYTE);
    example
}
