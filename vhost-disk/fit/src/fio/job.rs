//! One job of a JSON report.

use serde_json::{Map, Value};
use smrlab_units::{Bytes, Time};

use crate::measurement::{Measurement, Pattern, Workload};
use crate::probe::CAPACITY_LABEL;

/// These engines have one command in flight, whatever `iodepth` says. The first is the default.
const SYNCHRONOUS_ENGINES: [&str; 5] = ["psync", "sync", "vsync", "pvsync", "pvsync2"];
/// Options that make a job other than a plain stream of equal commands.
const UNSUPPORTED: [&str; 12] = [
    "bsrange",
    "bssplit",
    "rate",
    "rate_iops",
    "thinktime",
    "random_distribution",
    "percentage_random",
    "read_iolog",
    "verify",
    "zonerange",
    "zoneskip",
    "offset_increment",
];

pub(super) struct Job {
    pub name: String,
    /// Its own options, over the global ones.
    options: Map<String, Value>,
    /// One for each of its processes, or one for all with `group_reporting`.
    results: Vec<Value>,
    shares_the_drive: bool,
}

impl Job {
    pub fn all_in(report: &Value) -> Result<Vec<Self>, &'static str> {
        let entries =
            report["jobs"].as_array().ok_or("this JSON has no `jobs`, as fio's reports do")?;
        let options = |value: &Value| value.as_object().cloned().unwrap_or_default();
        let same = |a: &Value, b: &Value| ["jobname", "groupid"].iter().all(|key| a[key] == b[key]);
        let job = |results: &[Value]| {
            let (first, mut all) = (&results[0], options(&report["global options"]));
            all.extend(options(&first["job options"]));
            let in_group = entries.iter().filter(|it| it["groupid"] == first["groupid"]).count();
            Self {
                name: first["jobname"].as_str().unwrap_or("a job").to_owned(),
                options: all,
                results: results.to_vec(),
                shares_the_drive: in_group > results.len(),
            }
        };
        Ok(entries.chunk_by(same).map(job).collect())
    }

    fn option(&self, name: &str) -> Option<&str> {
        self.options.get(name)?.as_str()
    }

    fn is_on(&self, name: &str) -> bool {
        self.option(name).is_some_and(|value| !["0", "none", "random"].contains(&value))
    }

    pub fn probed_capacity(&self) -> Option<Bytes> {
        self.option("description")?.strip_prefix(CAPACITY_LABEL)?.parse().ok().map(Bytes)
    }

    /// What the names of its latency logs begin with.
    pub fn log_name(&self) -> Option<&str> {
        let prefix = self.option("write_lat_log")?.rsplit('/').next()?;
        Some(if prefix.is_empty() { &self.name } else { prefix })
    }

    /// A size, a count, or a percentage of `capacity`.
    fn amount(&self, name: &str, capacity: Bytes) -> Result<Option<u64>, String> {
        let is_decimal = self.option("kb_base") == Some("1000");
        let read = |text: &str| {
            amount(text, capacity, is_decimal).ok_or_else(|| {
                format!("`{name}={}` is no single number", smrlab_text::visible(text))
            })
        };
        self.option(name).map(read).transpose()
    }

    fn pattern(&self) -> Result<Pattern, String> {
        let pattern = match self.option("rw").or(self.option("readwrite")).unwrap_or("read") {
            "read" => Pattern::SequentialRead,
            "write" => Pattern::SequentialWrite,
            "randread" => Pattern::RandomRead,
            "randwrite" => Pattern::RandomWrite,
            other => {
                return Err(format!(
                    "`rw={}` is not plain reading or writing",
                    smrlab_text::visible(other)
                ));
            }
        };
        if let Some(option) = UNSUPPORTED.iter().find(|option| self.is_on(option)) {
            return Err(format!("jobs with `{option}` cannot be fitted"));
        }
        if pattern == Pattern::RandomWrite && self.option("zonemode") == Some("zbd") {
            return Err("on a zoned drive, fio's random writes are appends".into());
        }
        if self.results.iter().any(|result| result["error"].as_u64().is_some_and(|it| it != 0)) {
            return Err("it ended with an error".into());
        }
        if self.shares_the_drive {
            return Err("other jobs ran at the same time; give each job `stonewall`".into());
        }
        if !self.is_on("direct") && self.option("buffered") != Some("0") {
            return Err("without `direct=1` it measures the page cache".into());
        }
        Ok(pattern)
    }

    /// The error says why the job tells nothing about the drive.
    pub fn measurement(&self, capacity: Bytes) -> Result<Measurement, String> {
        let pattern = self.pattern()?;
        let amount = |name| self.amount(name, capacity);
        let processes = amount("numjobs")?.unwrap_or(1).max(self.results.len() as u64);
        if processes > 1 && !pattern.is_random() {
            return Err("several sequential streams cannot be fitted".into());
        }
        let engine = self.option("ioengine").unwrap_or(SYNCHRONOUS_ENGINES[0]);
        let depth = amount("iodepth")?.filter(|_| !SYNCHRONOUS_ENGINES.contains(&engine));
        let flushes_after = amount("fsync")?.or(amount("fdatasync")?).unwrap_or(0);
        if pattern.writes() && flushes_after > 1 {
            return Err("it flushes after some writes and not after others".into());
        }
        let direction = if pattern.writes() { "write" } else { "read" };
        let results = || self.results.iter().map(|result| &result[direction]);
        let per_second: f64 = results().filter_map(|it| it["iops"].as_f64()).sum();
        let count =
            results().filter_map(|it| it["total_ios"].as_u64()).fold(0, u64::saturating_add);
        if count < 2 || !(1e-3..1e9).contains(&per_second) {
            return Err("it completed too few commands".into());
        }
        let offset = Bytes(amount("offset")?.unwrap_or(0));
        let range = amount("size")?.or(amount("filesize")?).map_or(capacity - offset, Bytes);
        let workload = Workload {
            pattern,
            size: Bytes(amount("bs")?.or(amount("blocksize")?).unwrap_or(4096)),
            depth: depth.unwrap_or(1).saturating_mul(processes).try_into().unwrap_or(u32::MAX),
            offset,
            // A capacity such as 1TB is a little less than the drive's own.
            range: if offset + range <= capacity + Bytes(capacity.0 / 100) {
                range.min(capacity - offset)
            } else {
                range
            },
            is_synchronous: pattern.writes() && (self.is_on("sync") || flushes_after == 1),
            repeats: self.is_on("norandommap") || processes > 1,
            count,
        };
        let quickest = results().filter_map(first_percentile).min();
        Ok(Measurement { name: self.name.clone(), workload, per_second, quickest, cliff: None })
    }
}

/// fio 3 gives nanoseconds, and fio 2 microseconds.
fn first_percentile(result: &Value) -> Option<Time> {
    let of = |key: &str| result[key]["percentile"]["1.000000"].as_u64().filter(|&it| it > 0);
    of("clat_ns")
        .or_else(|| of("lat_ns"))
        .map(Time)
        .or_else(|| of("clat").map(|it| Time::micros(1) * it))
}

/// By default fio reads `k` and `kB` as 1024 and `KiB` as 1000. `kb_base=1000` swaps them.
fn amount(text: &str, capacity: Bytes, is_decimal: bool) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    if let Some(hex) = text.strip_prefix("0x") {
        return u64::from_str_radix(hex, 16).ok();
    }
    let (digits, unit) =
        text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let number: u64 = digits.parse().ok()?;
    let (letter, rest) = match unit {
        "" | "b" => return Some(number),
        "%" => return (capacity.0 / 100).checked_mul(number),
        _ => unit.split_at_checked(1)?,
    };
    let base: u64 = match rest {
        "" | "b" if !is_decimal => 1024,
        "i" | "ib" if is_decimal => 1024,
        "" | "b" | "i" | "ib" => 1000,
        _ => return None,
    };
    number.checked_mul(base.pow("kmgtp".find(letter)? as u32 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_as_fio_reads_them() {
        let read = |text, is_decimal| amount(text, Bytes(2000), is_decimal);
        for (text, usual, decimal) in [
            ("4k", 4096, 4000),
            ("2MB", 2 << 20, 2_000_000),
            ("4KiB", 4000, 4096),
            ("45%", 900, 900),
            ("0x200", 512, 512),
        ] {
            assert_eq!(
                (read(text, false), read(text, true)),
                (Some(usual), Some(decimal)),
                "{text}"
            );
        }
        for text in ["", "k", "4k,8k", "4x", "4é", "99999999999p"] {
            assert_eq!(read(text, false), None, "{text}");
        }
    }
}
