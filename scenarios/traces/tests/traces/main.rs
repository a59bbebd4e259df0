//! The readers and the statistics, on files made here.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod blkparse;
mod blktrace;
mod captures;
mod formats;
mod mistakes;
mod schedule;
mod stats;
mod tables;

use std::process::Command;

use smrlab_process::Run;
use smrlab_traces::{Operation, ReadOptions, Stats, StatsOptions, Trace, TraceError, TraceRequest};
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

fn extents(requests: &[TraceRequest]) -> Vec<(Operation, u64, u64)> {
    requests.iter().map(|it| (it.operation, it.offset.0, it.length.0)).collect()
}

fn has_note(stats: &Stats, text: &str) -> bool {
    stats.notes.iter().any(|note| note.contains(text))
}

/// Compresses with the real program.
fn compressed(program: &str, plain: &[u8]) -> Vec<u8> {
    let [input, output] = [(); 2].map(|()| NamedTempFile::new().unwrap());
    std::fs::write(&input, plain).unwrap();
    let mut command = Command::new(program);
    command.arg("-c").stdin(input.reopen().unwrap()).stdout(output.reopen().unwrap());
    command.run().unwrap();
    std::fs::read(output).unwrap()
}
