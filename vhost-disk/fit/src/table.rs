//! The model beside each measurement.

use std::collections::BTreeSet;

use smrlab_text::{Table, visible};
use smrlab_units::{Bytes, Time};

use crate::Error;
use crate::cliff::Cliff;
use crate::draft::{Basis, Draft};
use crate::measurement::{Evidence, Measurement, Pattern, Workload};
use crate::simulation::run;

/// A larger error gets a note.
const NOTABLE_ERROR_PERCENT: f64 = 15.0;

/// Adds to the notes of `evidence` what the model misses.
pub(crate) fn compare(
    draft: &Draft,
    evidence: &mut Evidence,
    used: &BTreeSet<usize>,
) -> Result<String, Error> {
    let mut table =
        Table::new(["job", "workload", "figure", "basis"], ["measured", "model", "error"]);
    for (index, job) in evidence.measurements.iter().enumerate() {
        let (name, basis) =
            (visible(&job.name), if used.contains(&index) { "fitted" } else { "predicted" });
        let workload = describe(&job.workload, draft.capacity);
        for (figure, measured, model) in figures(draft, job, evidence.host_time)? {
            let error = 100.0 * (model / measured - 1.0);
            let numbers =
                [format!("{measured:.1}"), format!("{model:.1}"), format!("{error:+.1}%")];
            let words = [name.clone(), workload.clone(), figure.into(), basis.into()];
            table.row(words.into_iter().chain(numbers));
            if error.abs() > NOTABLE_ERROR_PERCENT {
                evidence.notes.push(format!(
                    "The model misses the {figure} of `{name}` ({workload}) by {error:+.0}%."
                ));
            }
        }
    }
    evidence.notes.extend(what_is_unknown(draft, evidence).map(str::to_owned));
    Ok(table.to_string())
}

fn what_is_unknown(draft: &Draft, evidence: &Evidence) -> Option<&'static str> {
    let has_cliff = evidence.measurements.iter().any(|it| it.cliff.is_some());
    match draft.media_cache {
        None if draft.write_cache.basis == Basis::Assumed => Some(
            "No job writes at random, so the drive is taken to have no shingles. \
             `smrlab drive probe --destroy-data` finds out.",
        ),
        None => Some(
            "The drive is taken to have no shingles, since no latency log shows a write cliff. \
             One whose cache was full from the start would show none either.",
        ),
        Some(_) if !has_cliff => Some(
            "The random writes are too quick for a drive without shingles, but no latency log \
             shows the cliff, so its place is assumed.",
        ),
        Some(cache) if cache.size.basis == Basis::Assumed => Some(
            "The cliff of large writes is assumed. To measure it, leave the drive idle overnight, \
             and probe again with `--write-size 1MiB`.",
        ),
        Some(_) => None,
    }
}

/// Each figure's name, its measured value and the model's.
fn figures(
    draft: &Draft,
    job: &Measurement,
    host_time: Time,
) -> Result<Vec<(&'static str, f64, f64)>, Error> {
    let Some(cliff) = job.cliff else {
        let model = run(draft, &job.workload.sample(), host_time)?.per_second();
        let megabytes = job.workload.size.0 as f64 / 1e6;
        return Ok(vec![match job.workload.pattern.is_random() {
            true => ("IOPS", job.per_second, model),
            false => ("MB/s", job.per_second * megabytes, model * megabytes),
        }]);
    };
    let outcome = run(draft, &job.workload.past_cliff(cliff), host_time)?;
    let (writes, steady) = (outcome.completions.len() as u64, outcome.per_second());
    let model = Cliff::find(&outcome.completions).unwrap_or(Cliff {
        writes,
        before: steady,
        after: steady,
    });
    Ok(vec![
        ("IOPS before the cliff", cliff.before, model.before),
        ("writes until the cliff", cliff.writes as f64, model.writes as f64),
        ("IOPS after the cliff", cliff.after, model.after),
    ])
}

fn describe(job: &Workload, capacity: Bytes) -> String {
    let percent = |part: Bytes| 100.0 * part.0 as f64 / capacity.0 as f64;
    let verb = match job.pattern {
        _ if job.is_synchronous => "synchronous writes",
        Pattern::SequentialWrite | Pattern::RandomWrite => "writes",
        Pattern::SequentialRead | Pattern::RandomRead => "reads",
    };
    let place = match job.pattern.is_random() {
        true => format!("over {:.1}%", percent(job.range)),
        false => format!("at {:.0}%", percent(job.middle())),
    };
    format!("{} {verb} {place}, depth {}", job.size, job.depth)
}
