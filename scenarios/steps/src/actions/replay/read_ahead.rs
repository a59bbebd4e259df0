//! Parses a trace on a second thread, while the first plays it.

use std::sync::mpsc;
use std::thread;

use smrlab_traces::{Schedule, TraceError, TraceRequest};

use crate::StepError;

/// Large enough that the threads seldom wake each other, and small enough to stay in the cache.
const BATCH: usize = 4096;

/// Calls `play` for each of the first `count` requests, until it fails or the trace has an error.
pub(super) fn read_ahead(
    requests: &mut Schedule,
    count: Option<u64>,
    mut play: impl FnMut(&TraceRequest) -> Result<(), StepError>,
) -> Result<(), StepError> {
    let (sender, batches) = mpsc::sync_channel(1);
    let read = move || -> Result<(), TraceError> {
        let mut requests = requests.take(count.map_or(usize::MAX, |count| count as usize));
        loop {
            let mut batch = Vec::with_capacity(BATCH);
            let result =
                requests.by_ref().take(BATCH).try_for_each(|it| it.map(|it| batch.push(it)));
            let is_last = batch.len() < BATCH;
            if sender.send(batch).is_err() || is_last {
                return result;
            }
        }
    };
    thread::scope(|scope| {
        let reader = thread::Builder::new().name("trace".into()).spawn_scoped(scope, read);
        let reader = reader.map_err(StepError::environment)?;
        // This consumes the receiver, so that the reader stops after a failure.
        batches.into_iter().try_for_each(|batch| batch.iter().try_for_each(&mut play))?;
        let result = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        result.map_err(StepError::input)
    })
}
