//! A latency log, which has a line for each command.

use std::path::Path;

use smrlab_text::visible;
use smrlab_units::{Bytes, Time};

use crate::Known;
use crate::cliff::Cliff;
use crate::measurement::{Measurement, Pattern, Workload};

pub(super) struct Log {
    /// The file's name without what fio appends to it.
    pub job: String,
    /// In order. Only these are used, since the unit of the latencies depends on fio's version.
    pub completions: Vec<Time>,
    /// The direction and the size of the commands, if they all have the same.
    kind: Option<(u64, Bytes)>,
}

impl Log {
    /// `None` for a log that does not time each command.
    pub fn parse(path: &Path, text: &str, notes: &mut Vec<String>) -> Result<Option<Self>, String> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (mut completions, mut kinds) = (Vec::new(), Vec::new());
        for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
            let mut fields = line.split(',').map(|field| field.trim().parse::<u64>().ok());
            let [Some(millis), Some(_), Some(direction), Some(size)] =
                [(); 4].map(|()| fields.next().flatten())
            else {
                return Err(format!(
                    "line {number} belongs neither to a report of `fio --output-format=json` nor \
                     to a log of `write_lat_log`"
                ));
            };
            completions.push(Time::millis(1) * millis);
            if kinds.len() < 2 && !kinds.contains(&(direction, Bytes(size))) {
                kinds.push((direction, Bytes(size)));
            }
        }
        let &[first, ..] = &kinds[..] else { return Err("it is empty".into()) };
        let without = |suffix: &str| Some(name.rsplit_once(suffix)?.0);
        // A slat log has the times of submission. A line that averages many commands has no size.
        if ["_bw.", "_iops.", "_slat."].into_iter().any(|it| without(it).is_some())
            || first.1 == Bytes(0)
        {
            notes.push(format!("`{}` is left out: it does not time each command.", visible(&name)));
            return Ok(None);
        }
        completions.sort_unstable();
        let job = without("_lat.").or_else(|| without("_clat.")).unwrap_or(&name).to_owned();
        Ok(Some(Self { job, completions, kind: (kinds.len() == 1).then_some(first) }))
    }

    /// For a log without its report. Its addresses are taken to be random.
    pub fn measurement(&self, capacity: Bytes, known: &Known) -> Result<Measurement, String> {
        let (pattern, size) = match self.kind {
            Some((0, size)) => (Pattern::RandomRead, size),
            Some((1, size)) => (Pattern::RandomWrite, size),
            _ => return Err("its commands are not all reads or all writes of one size".into()),
        };
        let count = self.completions.len() as u64;
        // With `log_unix_epoch`, the times do not start near zero.
        let start = self.completions.first().copied().unwrap_or_default();
        let completions: Vec<_> = self.completions.iter().map(|&time| time - start).collect();
        let end = completions.last().filter(|&&end| end > Time::ZERO).ok_or("it is too short")?;
        let workload = Workload {
            pattern,
            size,
            depth: known.log_depth.unwrap_or(1),
            offset: Bytes(0),
            range: known.log_range.unwrap_or(capacity),
            is_synchronous: false,
            repeats: false,
            count,
        };
        Ok(Measurement {
            name: self.job.clone(),
            workload,
            per_second: (count - 1) as f64 / end.as_seconds_f64(),
            quickest: None,
            cliff: Cliff::find(&completions).filter(|_| pattern.writes()),
        })
    }
}
