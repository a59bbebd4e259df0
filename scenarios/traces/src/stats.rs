//! Statistics of a trace: counts, sizes, sequentiality and rewrites.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;
use smrlab_units::{Bytes, Time};

use crate::rewrites::RewriteCounter;
use crate::{Due, FormatName, Operation, Rewrites, Trace, TraceError, TraceRequest};

/// The block sizes and periods for which rewrites are counted.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatsOptions {
    pub block_sizes: Vec<Bytes>,
    /// Observation periods, besides the whole trace.
    pub periods: Vec<Time>,
}

impl Default for StatsOptions {
    fn default() -> Self {
        let periods = vec![Time::seconds(3600), Time::seconds(86_400)];
        Self { block_sizes: vec![Bytes::kib(4)], periods }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stats {
    pub format: FormatName,
    /// Reads, writes, discards, flushes and zone commands.
    pub requests: u64,
    pub reads: u64,
    pub writes: u64,
    pub discards: u64,
    pub flushes: u64,
    /// Commands that reset, finish, open or close zones.
    pub zone_commands: u64,
    /// Those of the writes that have FUA.
    pub forced_writes: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    pub bytes_discarded: u64,
    pub devices: Vec<String>,
    /// The end of the highest read or write.
    pub span_bytes: u64,
    /// `None` if the trace has no times.
    pub duration_seconds: Option<f64>,
    pub read: Option<DirectionStats>,
    pub write: Option<DirectionStats>,
    pub sizes: Vec<SizeClass>,
    pub rewrites: Vec<Rewrites>,
    /// What was assumed or left out.
    pub notes: Vec<String>,
}

/// Statistics of either the reads or the writes of a trace.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DirectionStats {
    pub mean_bytes: f64,
    pub largest_bytes: u64,
    /// The percentage of requests that start where the previous one of the same direction and
    /// device ended.
    pub sequential_percent: f64,
}

/// The number of requests that are larger than half of `up_to_bytes` and no larger than it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SizeClass {
    pub up_to_bytes: u64,
    pub reads: u64,
    pub writes: u64,
}

#[derive(Default)]
struct RequestCounts {
    count: u64,
    bytes: Bytes,
    largest: Bytes,
    highest: Bytes,
    sequential: u64,
    end_by_device: HashMap<usize, Bytes>,
    count_by_size: BTreeMap<u64, u64>,
}

impl RequestCounts {
    fn add(&mut self, request: &TraceRequest) {
        self.count += 1;
        self.bytes += request.length;
        self.largest = self.largest.max(request.length);
        self.highest = self.highest.max(request.end());
        let previous_end = self.end_by_device.insert(request.device, request.end());
        self.sequential += u64::from(previous_end == Some(request.offset));
        *self.count_by_size.entry(request.length.0.max(512).next_power_of_two()).or_default() += 1;
    }

    fn direction(&self) -> Option<DirectionStats> {
        (self.count > 0).then(|| DirectionStats {
            mean_bytes: self.bytes.0 as f64 / self.count as f64,
            largest_bytes: self.largest.0,
            sequential_percent: 100.0 * self.sequential as f64 / self.count as f64,
        })
    }

    fn of_size(&self, size: u64) -> u64 {
        self.count_by_size.get(&size).copied().unwrap_or(0)
    }
}

/// The earliest and the latest time so far.
#[derive(Default)]
struct Span {
    ends: Option<(Time, Time)>,
    /// Requests that come before the first stated time are at zero on the trace's clock.
    starts_at_zero: bool,
}

impl Span {
    fn add(&mut self, request: &TraceRequest) {
        self.starts_at_zero |= request.due == Due::Unstated;
        self.ends = match (request.due, self.ends) {
            (Due::Unstated, span) => span,
            (Due::At(time), None) if self.starts_at_zero => Some((Time::ZERO, time)),
            (Due::At(time), None) => Some((time, time)),
            (Due::At(time), Some((first, last))) => Some((first.min(time), last.max(time))),
            (Due::AfterPrevious(pause), span) => {
                let (first, last) = span.unwrap_or_default();
                Some((first, last + pause + request.measured.unwrap_or_default()))
            }
        };
    }

    fn length(&self) -> Option<Time> {
        self.ends.map(|(first, last)| last - first)
    }
}

impl Stats {
    /// Reads the trace to its end. Memory grows with the number of separate extents written.
    pub fn of(mut trace: Trace, options: &StatsOptions) -> Result<Self, TraceError> {
        let [mut reads, mut writes, mut discards, mut flushes] = <[RequestCounts; 4]>::default();
        let periods = options.periods.iter().copied().map(Some).chain([None]);
        let mut counters: Vec<_> = (options.block_sizes.iter())
            .flat_map(|&block| {
                periods.clone().map(move |period| RewriteCounter::new(block, period))
            })
            .collect();
        let (mut span, mut devices) = (Span::default(), BTreeSet::new());
        let (mut zone_commands, mut forced_writes) = (0, 0);
        for request in &mut trace {
            let request = request?;
            span.add(&request);
            devices.insert(request.device);
            match request.operation {
                Operation::Read => reads.add(&request),
                Operation::Discard if request.zone.is_some() => zone_commands += 1,
                Operation::Discard => discards.add(&request),
                Operation::Flush => flushes.add(&request),
                Operation::Write => {
                    writes.add(&request);
                    forced_writes += u64::from(request.force_unit_access);
                    let elapsed = span.length().unwrap_or_default();
                    counters.iter_mut().for_each(|counter| counter.count_write(&request, elapsed));
                }
            }
        }
        let sizes: BTreeSet<_> =
            reads.count_by_size.keys().chain(writes.count_by_size.keys()).collect();
        let class = |&size| SizeClass {
            up_to_bytes: size,
            reads: reads.of_size(size),
            writes: writes.of_size(size),
        };
        let names = trace.devices().enumerate().filter(|(index, _)| devices.contains(index));
        Ok(Self {
            format: trace.format(),
            requests: reads.count + writes.count + discards.count + flushes.count + zone_commands,
            reads: reads.count,
            writes: writes.count,
            discards: discards.count,
            flushes: flushes.count,
            zone_commands,
            forced_writes,
            bytes_read: reads.bytes.0,
            bytes_written: writes.bytes.0,
            bytes_discarded: discards.bytes.0,
            devices: names.map(|(_, name)| name.to_owned()).collect(),
            span_bytes: reads.highest.max(writes.highest).0,
            duration_seconds: span.length().map(Time::as_seconds_f64),
            read: reads.direction(),
            write: writes.direction(),
            sizes: sizes.into_iter().map(class).collect(),
            rewrites: counters.into_iter().filter_map(RewriteCounter::finish).collect(),
            notes: trace.notes().to_vec(),
        })
    }
}
