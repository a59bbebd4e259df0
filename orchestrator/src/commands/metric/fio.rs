//! The figures of fio's JSON report.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use smrlab_text::unknown;

const NANOS_PER_MILLI: f64 = 1e6;
const PERCENTILES: [(&str, &str); 3] =
    [("p50_ms", "50.000000"), ("p99_ms", "99.000000"), ("p999_ms", "99.900000")];

#[derive(Deserialize)]
struct Report {
    jobs: Vec<Job>,
}

#[derive(Deserialize)]
struct Job {
    jobname: String,
    groupid: u32,
    error: i32,
    read: Direction,
    write: Direction,
    trim: Direction,
}

#[derive(Deserialize)]
struct Direction {
    io_bytes: f64,
    total_ios: f64,
    /// In milliseconds.
    runtime: f64,
    iops: f64,
    bw_bytes: f64,
    clat_ns: Latencies,
    lat_ns: Latencies,
}

#[derive(Deserialize)]
struct Latencies {
    mean: f64,
    max: f64,
    #[serde(default)]
    percentile: BTreeMap<String, f64>,
}

pub fn figures(text: &str, only: Option<&str>) -> Result<Vec<(String, f64)>> {
    let mut jobs = last_report(text)?.jobs;
    if let Some(only) = only {
        let names: Vec<_> = jobs.iter().map(|job| job.jobname.clone()).collect();
        jobs.retain(|job| job.jobname == only);
        ensure!(!jobs.is_empty(), unknown("job", only, &names));
    }
    if let Some(job) = jobs.iter().find(|job| job.error != 0) {
        let error = std::io::Error::from_raw_os_error(job.error);
        bail!("the job `{}` failed: {error}", job.jobname);
    }
    let mut figures = Vec::new();
    for (index, direction) in ["read", "write", "trim"].into_iter().enumerate() {
        let parts = jobs.iter().map(|job| (job.groupid, [&job.read, &job.write, &job.trim][index]));
        let (groups, parts): (Vec<_>, Vec<_>) = parts.filter(|it| it.1.total_ios > 0.0).unzip();
        ensure!(
            groups.iter().all(|group| *group == groups[0]),
            "jobs of several groups {direction}, and their rates cannot be added; pick one with --job"
        );
        let own = of_direction(&parts).into_iter().filter(|(_, value)| value.is_finite());
        figures.extend(own.map(|(name, value)| (format!("{direction}_{name}"), value)));
    }
    ensure!(!figures.is_empty(), "no job did any I/O");
    Ok(figures)
}

/// fio puts its warnings before the report, and with `--status-interval` earlier reports too.
fn last_report(text: &str) -> Result<Report> {
    let start = text.rfind("\n{").or_else(|| text.starts_with('{').then_some(0));
    let start = start.context("it is not JSON; run fio with --output-format=json")?;
    let mut reader = serde_json::Deserializer::from_str(&text[start..]);
    Report::deserialize(&mut reader).context("it is not a report of fio 3 or later")
}

/// Combines jobs that ran at the same time, as fio's `group_reporting` does. Percentiles cannot be
/// combined, so only a single job has them.
fn of_direction(parts: &[&Direction]) -> Vec<(&'static str, f64)> {
    let sum = |value: fn(&Direction) -> f64| parts.iter().map(|part| value(part)).sum::<f64>();
    let max = |value: fn(&Direction) -> f64| parts.iter().map(|it| value(it)).fold(0.0, f64::max);
    let (bytes, ios, seconds) =
        (sum(|it| it.io_bytes), sum(|it| it.total_ios), max(|it| it.runtime) / 1e3);
    let (iops, rate) = match parts {
        [] => return Vec::new(),
        [only] => (only.iops, only.bw_bytes),
        _ => (ios / seconds, bytes / seconds),
    };
    let mut figures = vec![("iops", iops), ("bytes", bytes), ("bytes_per_second", rate)];
    // With `gtod_reduce` or `disable_lat`, fio measures no latency and reports 0.
    if parts.iter().all(|part| part.lat_ns.max > 0.0) {
        figures.push(("mean_ms", sum(|it| it.lat_ns.mean * it.total_ios) / ios / NANOS_PER_MILLI));
        figures.push(("max_ms", max(|it| it.lat_ns.max) / NANOS_PER_MILLI));
    }
    if let [only] = parts {
        let find = |key| only.lat_ns.percentile.get(key).or(only.clat_ns.percentile.get(key));
        let found = PERCENTILES.iter().filter_map(|&(name, key)| Some((name, *find(key)?)));
        figures.extend(found.map(|(name, nanos)| (name, nanos / NANOS_PER_MILLI)));
    }
    figures
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn job(name: &str, group: u32, writes: u32, millis: u32, mean_nanos: u32) -> Value {
        let direction = |count: u32| {
            let iops = count * 1000 / millis;
            let latencies = json!({"mean": mean_nanos, "max": 2 * mean_nanos});
            let mut completions = latencies.clone();
            completions["percentile"] = json!({"99.000000": 1_500_000});
            json!({"io_bytes": count * 512, "total_ios": count, "runtime": millis, "iops": iops,
                   "bw_bytes": iops * 512, "lat_ns": latencies, "clat_ns": completions})
        };
        json!({"jobname": name, "groupid": group, "error": 0,
               "read": direction(0), "write": direction(writes), "trim": direction(0)})
    }

    fn of(jobs: &[Value], only: Option<&str>) -> Result<Value> {
        let text = format!("note: a warning\n{:#}\n", json!({"jobs": jobs}));
        Ok(figures(&text, only)?.into_iter().collect())
    }

    #[test]
    fn jobs_that_ran_together_are_combined_and_others_are_not() {
        let jobs = [job("a", 0, 100, 1000, 1_000_000), job("b", 0, 300, 2000, 5_000_000)];
        let expected = json!({"write_iops": 200.0, "write_bytes": 204_800.0,
            "write_bytes_per_second": 102_400.0, "write_mean_ms": 4.0, "write_max_ms": 10.0});
        assert_eq!(of(&jobs, None).unwrap(), expected);

        let jobs = [jobs[0].clone(), job("b", 1, 300, 2000, 0)];
        assert!(of(&jobs, None).unwrap_err().to_string().contains("--job"));
        assert_eq!(of(&jobs, Some("a")).unwrap()["write_p99_ms"], 1.5);
        assert_eq!(of(&jobs, Some("b")).unwrap().get("write_mean_ms"), None);
    }

    #[test]
    fn a_report_of_nothing_or_of_a_failure_gives_no_figure() {
        let mut failed = job("a", 0, 1, 1, 1);
        failed["error"] = json!(5);
        for (refusal, words) in [
            (of(&[failed], None), "Input/output error"),
            (of(&[job("a", 0, 0, 1, 1)], None), "no job did any I/O"),
            (of(&[job("load", 0, 1, 1, 1)], Some("laod")), "`load`"),
        ] {
            assert!(refusal.unwrap_err().to_string().contains(words), "{words}");
        }
        assert!(figures("a: (g=0): rw=read", None).unwrap_err().to_string().contains("=json"));
    }
}
