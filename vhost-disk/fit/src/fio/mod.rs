//! Reading fio's JSON reports and its latency logs.

mod job;
mod log;

use std::path::{Path, PathBuf};

use serde_json::Value;
use smrlab_text::visible;
use smrlab_units::{Bytes, Time};

use self::job::Job;
use self::log::Log;
use crate::cliff::Cliff;
use crate::draft::{ASSUMED_RPM, revolution};
use crate::measurement::{Evidence, Measurement, Pattern, Workload};
use crate::{Error, Known};

/// Enough for a log of ten million commands.
const MAX_FILE_SIZE: Bytes = Bytes::mib(512);
const CAPACITIES: std::ops::RangeInclusive<Bytes> = Bytes::mib(256)..=Bytes(1 << 50);
/// Random reads within so little are answered from the drive's buffer.
const CACHED_RANGE: Bytes = Bytes::mib(1);

fn bad(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::BadInput(format!("{}: {problem}", visible(&path.to_string_lossy())))
}

pub(crate) fn read(files: &[PathBuf], known: &Known) -> Result<Evidence, Error> {
    let (mut jobs, mut logs, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    for path in files {
        let text = smrlab_text::read(path, MAX_FILE_SIZE)
            .map_err(|error| bad(path, format_args!("cannot be read: {error}")))?;
        match report_in(&text) {
            Some(report) => {
                let report =
                    report.map_err(|error| bad(path, format_args!("bad JSON: {error}")))?;
                jobs.extend(Job::all_in(&report).map_err(|problem| bad(path, problem))?);
            }
            None => logs.extend(Log::parse(path, &text, &mut notes).map_err(|it| bad(path, it))?),
        }
    }
    let capacity = known.capacity.or_else(|| jobs.iter().find_map(Job::probed_capacity));
    let capacity = capacity.ok_or_else(|| {
        Error::BadInput("the reports do not say how large the drive is; give --capacity".into())
    })?;
    if !CAPACITIES.contains(&capacity) {
        let (least, most) = CAPACITIES.into_inner();
        return Err(Error::BadInput(format!(
            "the capacity must be from {least} to {most}, not {capacity}"
        )));
    }
    let mut evidence =
        Evidence { capacity, measurements: Vec::new(), host_time: Time::ZERO, notes };
    // fio writes several logs of a job, and they all have the same times.
    logs.sort_by(|a, b| a.job.cmp(&b.job));
    logs.dedup_by(|a, b| a.job == b.job && a.completions == b.completions);
    for job in &jobs {
        let own: Vec<_> = logs.extract_if(.., |log| job.log_name() == Some(&log.job)).collect();
        let measured = job.measurement(capacity).and_then(|mut measurement| {
            if measurement.workload.pattern == Pattern::RandomWrite {
                let mut completions: Vec<_> =
                    own.into_iter().flat_map(|it| it.completions).collect();
                completions.sort_unstable();
                measurement.cliff = Cliff::find(&completions);
            }
            evidence.add(measurement, known)
        });
        evidence.note_if_left_out(&job.name, measured);
    }
    for log in logs {
        let measured = log.measurement(capacity, known).and_then(|it| evidence.add(it, known));
        evidence.note_if_left_out(&log.job, measured);
    }
    if evidence.measurements.is_empty() {
        let notes: String = evidence.notes.iter().map(|note| format!("\n{note}")).collect();
        return Err(Error::BadInput(format!("the files hold no job that can be fitted{notes}")));
    }
    Ok(evidence)
}

/// fio prints its warnings before the JSON.
fn report_in(text: &str) -> Option<serde_json::Result<Value>> {
    let start = text.find('{')?;
    let start = if text[..start].trim().is_empty() { start } else { text.find("\n{")? };
    serde_json::Deserializer::from_str(&text[start..]).into_iter().next()
}

impl Evidence {
    fn add(&mut self, measurement: Measurement, known: &Known) -> Result<(), String> {
        let Workload { pattern, size, offset, range, depth, .. } = measurement.workload;
        if !size.0.is_multiple_of(512) || !(Bytes(512)..=smrlab_scsi::MAX_TRANSFER).contains(&size)
        {
            return Err(format!("a drive takes no commands of {size}"));
        }
        if range < size || offset + range > self.capacity {
            return Err(format!("its range does not lie within a drive of {}", self.capacity));
        }
        if !(1..=4096).contains(&depth) {
            return Err("its depth is not from 1 to 4096".into());
        }
        let each = Time::from_millis_f64(1e3 / measurement.per_second);
        let revolution = revolution(known.rpm.unwrap_or(ASSUMED_RPM));
        if pattern == Pattern::RandomRead && range <= CACHED_RANGE {
            if depth > 1 || each * 3 > revolution {
                return Err("its range is too small to show the seeks".into());
            }
            self.host_time = each;
            return Ok(());
        }
        // Even with no seek, a read waits until the nearest of the queued sectors comes round.
        if pattern == Pattern::RandomRead && each * (u64::from(depth) + 2) < revolution {
            return Err(
                "its reads are too quick for a hard drive at this --rpm. A shingled drive \
                        answers at once for sectors that were never written"
                    .into(),
            );
        }
        self.measurements.push(measurement);
        Ok(())
    }

    fn note_if_left_out(&mut self, name: &str, measured: Result<(), String>) {
        let note = |why| format!("`{}` is left out: {why}.", visible(name));
        self.notes.extend(measured.err().map(note));
    }
}
