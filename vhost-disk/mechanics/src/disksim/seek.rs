//! DiskSim's six kinds of seek curve, and the other delays of the arm.

use std::path::Path;

use smrlab_units::Time;

use super::parameters::Block;
use super::{ImportError, syntax};
use crate::model::Model;
use crate::seek::{SeekCurve, SeekSpec};

type Table = Vec<(u32, Time)>;

pub(super) fn import(
    mechanics: &Block,
    cylinders: u32,
    model: &mut Model,
    notes: &mut Vec<String>,
) -> Result<(), ImportError> {
    let kind = mechanics.get("Seek type")?;
    let tabled = |table| SeekSpec { table, ..SeekSpec::default() };
    model.seek = match kind.word()? {
        "constant" => tabled(vec![(1, mechanics.get("Constant seek time")?.time()?)]),
        "linear" => tabled(three_points(mechanics, cylinders)?),
        "curve" => {
            let line = three_points(mechanics, cylinders)?;
            let [one_track, average, full] = [0, 1, 2].map(|index| Some(line[index].1));
            let curve = SeekSpec { one_track, average, full, table: Vec::new() };
            // Like DiskSim, fall back on straight lines if no curve fits the three seek times.
            if SeekCurve::new("seek", &curve, 1, 1).is_ok() { curve } else { tabled(line) }
        }
        "hpl" => tabled(equation(mechanics, cylinders, Vec::new())?),
        "hplplus10" => {
            let first = mechanics.get("First ten seek times")?.rows()?;
            let first =
                (1..).zip(first).map(|(distance, [ms])| (distance, Time::from_millis_f64(ms)));
            tabled(equation(mechanics, cylinders, first.collect())?)
        }
        "extracted" => {
            let file = mechanics.get("Full seek curve")?;
            let path = file.source.beside(file.word()?);
            let text = syntax::read_text(&path).map_err(|error| file.source.error(error))?;
            let (reads, writes) = measured(&path, &text)?;
            let mut filtered = |table| tabled(without_outliers(table, notes));
            let seek = filtered(reads);
            model.write_seek = (!writes.is_empty()).then(|| filtered(writes));
            seek
        }
        other => {
            let known = "constant, linear, curve, hpl, hplplus10 or extracted";
            return Err(kind.error(format!("is `{other}`, but must be {known}")));
        }
    };
    model.head_switch = mechanics.time("Head switch time")?;
    let settle = mechanics.find("Add. write settling delay").map_or(Ok(0.0), |it| it.number())?;
    model.write_settle = Time::from_millis_f64(settle);
    if settle < 0.0 {
        let seek = model.write_seek.get_or_insert_with(|| model.seek.clone());
        let times = [&mut seek.one_track, &mut seek.average, &mut seek.full].into_iter().flatten();
        for time in times.chain(seek.table.iter_mut().map(|(_, time)| time)) {
            *time -= Time::from_millis_f64(-settle);
        }
    }
    Ok(())
}

/// Moves a read miss's overhead out of the seek times.
///
/// A miss cannot be decoded faster than a hit. If its overhead is given as zero, the overhead is
/// part of the measured seek times, and a miss that needs no seek would not pay it.
pub(super) fn separate_overhead(model: &mut Model, notes: &mut Vec<String>) {
    let Some(after_write) = &mut model.overheads_after_write else { return };
    let shortest = model.seek.table.iter().map(|&(_, time)| time).min().unwrap_or_default();
    let overhead = model.overheads.read_hit.min(shortest);
    if model.overheads.read_miss + after_write.read_miss > Time::ZERO || overhead == Time::ZERO {
        return;
    }
    (model.overheads.read_miss, after_write.read_miss) = (overhead, overhead);
    model.write_seek.get_or_insert_with(|| model.seek.clone());
    for (_, time) in &mut model.seek.table {
        *time -= overhead;
    }
    notes.push(format!(
        "a read miss had no overhead, so a hit's {overhead} was moved there from the seek times"
    ));
}

/// A table of the one-cylinder, average and full seeks. An average seek crosses a third of the
/// cylinders.
fn three_points(mechanics: &Block, cylinders: u32) -> Result<Table, ImportError> {
    Ok(vec![
        (1, mechanics.get("Single cylinder seek time")?.time()?),
        ((cylinders / 3).max(2), mechanics.get("Average seek time")?.time()?),
        (cylinders.saturating_sub(1).max(3), mechanics.get("Full strobe seek time")?.time()?),
    ])
}

/// Extends `table` to longer distances with Ruemmler and Wilkes's equation, which is a square root
/// for short seeks and linear for long ones.
fn equation(mechanics: &Block, cylinders: u32, mut table: Table) -> Result<Table, ImportError> {
    let values = mechanics.get("HPL seek equation values")?;
    let [[boundary, root_base, root, line_base, line, one_track]] = values.rows()?[..] else {
        return Err(values.error("must hold six numbers"));
    };
    let boundary: u32 = values.as_integer(boundary)?;
    if table.is_empty() && one_track >= 0.0 {
        table.push((1, Time::from_millis_f64(one_track)));
    }
    // With distances a sixteenth apart, linear interpolation stays within 0.1% of the root.
    let first = table.len() as u32 + 1;
    let steps = std::iter::successors(Some(first), |at| at.checked_add(at / 16 + 1));
    let ends = [boundary.saturating_sub(1), boundary, boundary.saturating_add(1), cylinders];
    let mut distances: Vec<_> = steps.take_while(|&at| at < boundary).chain(ends).collect();
    distances.retain(|&distance| distance >= first);
    distances.sort_unstable();
    distances.dedup();
    table.extend(distances.into_iter().map(|distance| {
        let at = f64::from(distance);
        let ms =
            if distance < boundary { root_base + root * at.sqrt() } else { line_base + line * at };
        (distance, Time::from_millis_f64(ms))
    }));
    Ok(table)
}

/// Parses a `.seek` file into tables for reads and writes. The file has a count, and then lines
/// with a distance, a time and optionally a time for writes.
fn measured(path: &Path, text: &str) -> Result<(Table, Table), ImportError> {
    let (mut reads, mut writes): (Table, Table) = Default::default();
    let mut announced = None;
    for (number, line) in (1..).zip(text.lines()) {
        let error = |problem: &str| ImportError::new(path, Some(number), problem);
        let line = line.split('#').next().unwrap_or_default().trim();
        if let Some(count) = line.strip_prefix("Seek distances measured:") {
            announced = Some(count.trim().parse().map_err(|_| error("expected a count"))?);
            continue;
        }
        let mut fields = line.split([',', ' ', '\t']).filter(|field| !field.is_empty());
        let Some(distance) = fields.next() else { continue };
        let time = |field: &str| field.parse().ok().filter(|ms| (0.0..1e6).contains(ms));
        let times: Option<Vec<f64>> = fields.map(time).collect();
        let (Ok(distance), Some([read, write @ ..])) = (distance.parse(), times.as_deref()) else {
            return Err(error("expected a distance in cylinders and a time in milliseconds"));
        };
        if reads.last().is_some_and(|&(previous, _)| distance <= previous) {
            return Err(error("the distances must rise"));
        }
        if distance > 0 {
            reads.push((distance, Time::from_millis_f64(*read)));
            writes.extend(write.first().map(|&ms| (distance, Time::from_millis_f64(ms))));
        }
    }
    let lines = reads.len();
    match announced.unwrap_or(lines).max(1) {
        // A line for the distance 0 may have been counted.
        count if lines == 0 || lines + 1 < count => {
            Err(ImportError::new(path, None, format!("has {lines} distances, not {count}")))
        }
        _ => Ok((reads, writes)),
    }
}

/// A longer seek is never much quicker than a shorter one. A measurement that is a tenth above
/// both of its neighbours therefore caught something else, such as a lost revolution.
fn without_outliers(mut table: Table, notes: &mut Vec<String>) -> Table {
    let stands_out = |three: &&[(u32, Time)]| three[1].1 * 10 > three[0].1.max(three[2].1) * 11;
    let outliers: Vec<_> = table.windows(3).filter(stands_out).map(|three| three[1].0).collect();
    if !outliers.is_empty() {
        table.retain(|(distance, _)| outliers.binary_search(distance).is_err());
        let distances: Vec<_> = outliers.iter().map(u32::to_string).collect();
        let distances = distances.join(", ");
        notes.push(format!("ignored as outliers: the seek times for {distances} cylinders"));
    }
    table
}
