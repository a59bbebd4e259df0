//! The readers and the statistics, on files made here.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod blkparse;
mod formats;
mod mistakes;
mod schedule;
mod stats;

use smrlab_traces::{ReadOptions, Stats, StatsOptions, Trace, TraceError, TraceRequest};
use tempfile::NamedTempFile;

fn open(content: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Trace, TraceError> {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    Trace::open(file.path(), options)
}

fn try_read(
    content: impl AsRef<[u8]>,
    options: &ReadOptions,
) -> Result<Vec<TraceRequest>, TraceError> {
    open(content, options)?.collect()
}

fn read(content: impl AsRef<[u8]>) -> Vec<TraceRequest> {
    try_read(content, &ReadOptions::default()).unwrap()
}

fn stats_with(content: impl AsRef<[u8]>, options: &ReadOptions) -> Stats {
    Stats::of(open(content, options).unwrap(), &StatsOptions::default()).unwrap()
}

fn stats(content: impl AsRef<[u8]>) -> Stats {
    stats_with(content, &ReadOptions::default())
}

fn options(change: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    change(&mut options);
    options
}
