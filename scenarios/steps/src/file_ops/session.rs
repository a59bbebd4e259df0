//! Carries out operations. Each is timed, recorded in the oracle and applied to the model.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use smrlab_scsi::Client;
use smrlab_units::{Bytes, Time};

use super::calls::Calls;
use super::model::{Model, ROOT, Rules};
use super::operation::Op;
use crate::figures::Work;
use crate::files::{Stopwatch, failure};
use crate::oracle::{Case, CaseChange, Change};
use crate::{Oracle, StepError};

/// The model time that passes after each sync. Without it, the next operation would begin at the
/// same instant, and no crash state could hold the sync's promise alone.
const PAUSE: Time = Time(1);

pub(crate) struct Session<'a> {
    calls: &'a mut dyn Calls,
    oracle: &'a mut Oracle,
    stopwatch: Stopwatch,
    top: PathBuf,
    model: Model,
    /// How often each kind of operation was left out, since the filesystem does not offer it.
    unsupported: BTreeMap<String, u64>,
}

impl<'a> Session<'a> {
    pub fn new(
        calls: &'a mut dyn Calls,
        clock: Client,
        oracle: &'a mut Oracle,
        rules: Rules,
    ) -> Result<Self, StepError> {
        let (mut stopwatch, model) = (Stopwatch::start(clock)?, Model::new(rules));
        stopwatch.sample(None);
        let (top, unsupported) = Default::default();
        Ok(Self { calls, oracle, stopwatch, top, model, unsupported })
    }

    pub fn keep_latencies(&mut self, max: usize) {
        self.stopwatch.work.series.keep_latencies(max);
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Returns the measurements, and a note if operations were left out.
    pub fn finish(mut self) -> (Work, Option<String>) {
        self.stopwatch.sample(None);
        let kinds = self.unsupported.iter().map(|(kind, count)| format!("{count} {kind}"));
        let kinds = kinds.collect::<Vec<_>>().join(", ");
        let note = format!("left out, since the filesystem does not offer them: {kinds}");
        (self.stopwatch.work, (!kinds.is_empty()).then_some(note))
    }

    /// Makes a new directory for the operations that follow.
    pub fn begin_case(&mut self) -> Result<(), StepError> {
        let (seed, rules) = (self.oracle.next_seed(), self.model.rules);
        self.record(CaseChange::Begun { seed, rules });
        let directory = self.case().directory();
        (self.top, self.model) = (PathBuf::new(), Model::new(rules));
        self.call(&Op::Mkdir(directory.clone()))?;
        self.top = directory.into();
        Ok(())
    }

    /// Removes the directory, of which `verify` then expects nothing.
    pub fn remove_case(&mut self) -> Result<(), StepError> {
        let directory = self.case().directory();
        self.record(CaseChange::Forgotten);
        for (path, _) in self.model.paths().into_iter().rev().filter(|(_, node)| *node != ROOT) {
            let remove = if self.model.is_directory(&path) { Op::Rmdir } else { Op::Unlink };
            self.call(&remove(path))?;
        }
        self.top = PathBuf::new();
        self.call(&Op::Rmdir(directory))
    }

    /// Syncs the filesystem, so that the operations start from a state that must be there.
    pub fn sync_setup(&mut self) -> Result<(), StepError> {
        self.call(&Op::Sync)?;
        self.stopwatch.lap()?;
        self.note_sync(&Op::Sync, false)
    }

    /// Carries out `op`, unless it depends on one that was left out. If it is a sync that
    /// `is_tested`, a crash search checks the moment of its return.
    pub fn perform(&mut self, op: &Op, is_tested: bool) -> Result<(), StepError> {
        if self.model.check(op).is_err() {
            self.leave_out(op);
            return Ok(());
        }
        if op.is_sync() {
            self.call(op)?;
            self.stopwatch.end_operation(|| None)?;
            self.record(CaseChange::Added(op.clone()));
            self.note_sync(op, is_tested)?;
        } else {
            let data = self.data_of(op);
            self.record(CaseChange::Added(op.clone()));
            match self.calls.perform(&self.top, op, &data) {
                Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                    self.record(CaseChange::Withdrawn);
                    self.leave_out(op);
                    return Ok(());
                }
                done => done.map_err(|error| self.failure(op, &error))?,
            }
            self.stopwatch.end_operation(|| None)?;
            if !matches!(op, Op::SetXattr { .. }) {
                self.stopwatch.work.bytes_written += Bytes::of(&data);
            }
        }
        self.model.apply(op).map_err(StepError::environment)
    }

    fn note_sync(&mut self, op: &Op, is_tested: bool) -> Result<(), StepError> {
        if *op == Op::Sync {
            self.oracle.record(self.stopwatch.last_reading(), Change::FilesSynced);
        }
        if is_tested {
            self.record(CaseChange::Promised);
        }
        self.stopwatch.clock.idle(PAUSE)?;
        self.stopwatch.lap().map(drop)
    }

    /// What `op` writes, if it is the next operation.
    fn data_of(&self, op: &Op) -> Vec<u8> {
        let (case, number) = (self.case(), self.case().ops.len() + 1);
        let (offset, length) = match *op {
            Op::Range { call, offset, length, .. } if call.writes_data() => (offset, length),
            Op::Append { ref path, length } => (self.model.size(path).unwrap_or(0), length),
            Op::SetXattr { length, .. } => return Case::xattr_value(number, length),
            _ => (0, 0),
        };
        let mut data = vec![0; length as usize];
        case.fill(number, offset, &mut data);
        data
    }

    fn leave_out(&mut self, op: &Op) {
        let kind = op.to_string().split(' ').next().unwrap_or_default().to_owned();
        *self.unsupported.entry(kind).or_default() += 1;
    }

    fn case(&self) -> &Case {
        self.oracle.cases().last().expect("`begin_case` comes first")
    }

    fn record(&mut self, change: CaseChange) {
        self.oracle.record(self.stopwatch.last_reading(), Change::Case(change));
    }

    fn call(&mut self, op: &Op) -> Result<(), StepError> {
        self.calls.perform(&self.top, op, &[]).map_err(|error| self.failure(op, &error))
    }

    fn failure(&self, op: &Op, error: &io::Error) -> StepError {
        failure(&format!("`{op}` in"), &Path::new("$MNT").join(&self.top), error)
    }
}
