//! A run that is ready to start: its fingerprint and its repeat commands are known.

use super::Invocation;
use crate::fingerprint::{Fingerprint, Fingerprinter};
use crate::plan::Run;
use crate::results::{Record, VERSION};

pub struct Job<'a> {
    pub run: Run<'a>,
    /// The run's record before it starts, with the verdict `skipped`.
    pub planned: Record,
    pub(super) shell_command: String,
}

impl<'a> Job<'a> {
    pub fn for_each(
        runs: &[Run<'a>],
        invocation: &Invocation,
        mut fingerprinter: Fingerprinter<'_>,
    ) -> Vec<Self> {
        let mut jobs = Vec::new();
        for seeds in runs.chunk_by(|a, b| std::ptr::eq(a.cell, b.cell)) {
            let fingerprint = fingerprinter.of(seeds[0].cell);
            jobs.extend(seeds.iter().map(|run| Self::new(run, invocation, fingerprint.clone())));
        }
        jobs
    }

    fn new(run: &Run<'a>, invocation: &Invocation, fingerprint: Fingerprint) -> Self {
        let params = || run.cell.params.iter();
        let planned = Record {
            id: run.id.clone(),
            scenario: run.scenario.name.clone(),
            params: params().map(|(key, param)| (key.clone(), param.value.clone())).collect(),
            seed: run.seed,
            about: run.scenario.about.clone(),
            labels: params().map(|(key, param)| (key.clone(), param.label.clone())).collect(),
            compare: run.cell.compare.clone(),
            position: run.position,
            runs_on: run.cell.runs_on(),
            smrlab: VERSION.to_owned(),
            fingerprint,
            command: invocation.command_for(run),
            directory: invocation.directory.clone(),
            ..Record::default()
        };
        Self { run: run.clone(), planned, shell_command: invocation.shell_command_for(run) }
    }
}
