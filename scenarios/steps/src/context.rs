//! What a running step can use: the drives, the mounted filesystem and the oracle.

use std::path::Path;

use smrlab_scsi::Client;
use smrlab_units::Seed;

use crate::blocks::{Blocks, SingleDrive, Target, assembled};
use crate::figures::Work;
use crate::files::{self, Files, Kernel, Volume};
use crate::host::connect;
use crate::occupancy::{OccupancySample, SLICES};
use crate::oracle::Change;
use crate::rng::Rng;
use crate::step::{NEEDS_DRIVE, NOT_MOUNTED, STILL_MOUNTED};
use crate::{Host, Outcome, Runner, StepError};

pub(crate) struct StepContext<'a> {
    pub runner: &'a mut Runner,
    pub host: &'a mut dyn Host,
    pub outcome: Outcome,
}

impl StepContext<'_> {
    pub fn note(&mut self, note: impl Into<String>) {
        self.outcome.notes.push(note.into());
    }

    /// Returns a new seed, so that each workload of a run has its own.
    pub fn next_seed(&mut self) -> Seed {
        self.runner.oracle.next_seed()
    }

    pub fn rng(&mut self) -> Rng {
        Rng::new(self.next_seed())
    }

    /// Connects to the first drive that responds. Any will do, since all share one clock.
    pub fn clock(&mut self) -> Result<Client, StepError> {
        let mut clock = Err(StepError::input(NEEDS_DRIVE));
        for drive in 0..self.host.drives().len() {
            clock = clock.or_else(|_| connect(self.host, drive));
        }
        clock
    }

    /// `$MNT`, if any filesystem is mounted there.
    pub fn kernel_mount(&self) -> Option<&Path> {
        self.host.mount_point().filter(|point| files::is_mount_point(point))
    }

    pub fn is_mounted(&self) -> bool {
        self.runner.mounted.is_some() || self.kernel_mount().is_some()
    }

    /// The first drive, for a step that must have it to itself.
    pub fn unmounted_drive(&mut self) -> Result<Client, StepError> {
        if self.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        connect(self.host, 0)
    }

    /// Unmounts our filesystem, if it is mounted. That makes every file durable.
    pub fn unmount_ours(&mut self) -> Result<(), StepError> {
        let Some(mounted) = self.runner.mounted.take() else { return Ok(()) };
        self.outcome.figures.filesystem = Some(mounted.unmount()?);
        self.record(Change::FilesSynced)
    }

    /// Samples what the drive holds now, if our filesystem is mounted and the drive responds.
    pub fn sample_occupancy(&mut self) -> Option<OccupancySample> {
        let slices = self.runner.mounted.as_mut()?.with(|it| it.occupancy(SLICES));
        Some((self.clock().ok()?.now().ok()?, slices))
    }

    /// Records a change in the oracle at the current model time.
    pub fn record(&mut self, change: Change) -> Result<(), StepError> {
        let now = self.clock()?.now()?;
        self.runner.oracle.record(now, change);
        Ok(())
    }

    /// Works on whichever filesystem is mounted, and returns the measurements.
    pub fn with_files(
        &mut self,
        work: impl FnOnce(&mut Files) -> Result<(), StepError>,
    ) -> (Option<Work>, Result<(), StepError>) {
        let point = self.kernel_mount().map(Path::to_owned);
        let max_latencies = self.runner.max_latencies;
        let opened = self.clock().and_then(|clock| {
            let volume: Box<dyn Volume> = match (&mut self.runner.mounted, point) {
                (Some(mounted), _) => mounted.volume(),
                (None, Some(root)) => Box::new(Kernel { root, ours: None }),
                (None, None) => return Err(StepError::input(NOT_MOUNTED)),
            };
            Files::new(volume, clock, &mut self.runner.oracle)
        });
        match opened {
            Ok(mut files) => {
                files.keep_latencies(max_latencies);
                let result = work(&mut files);
                let (work, samples) = files.into_measurements();
                self.outcome.occupancy.extend(samples);
                (Some(work), result)
            }
            Err(error) => (None, Err(error)),
        }
    }

    /// Runs a workload on files. Its operations become the step's `work.*` metrics.
    pub fn file_workload(
        &mut self,
        workload: impl FnOnce(&mut Files) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let (work, result) = self.with_files(workload);
        self.outcome.figures.work = work;
        result
    }

    /// Works on the target of block-level steps, and returns the measurements.
    pub fn with_blocks(
        &mut self,
        work: impl FnOnce(&mut Blocks) -> Result<(), StepError>,
    ) -> (Option<Work>, Result<(), StepError>) {
        let Runner { array, oracle, max_latencies, .. } = &mut *self.runner;
        let opened = assembled(array, oracle, self.host).and_then(|array| {
            let target: Box<dyn Target> = match array {
                Some(array) => Box::new(array),
                None => Box::new(SingleDrive::new(connect(self.host, 0)?)),
            };
            Blocks::new(target, oracle)
        });
        match opened {
            Ok(mut blocks) => {
                blocks.keep_latencies(*max_latencies);
                let result = work(&mut blocks).and_then(|()| blocks.finish());
                (Some(blocks.into_work()), result)
            }
            Err(error) => (None, Err(error)),
        }
    }

    /// Runs a workload on sectors. Its requests become the step's `work.*` metrics.
    pub fn block_workload(
        &mut self,
        workload: impl FnOnce(&mut Blocks) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let (work, result) = self.with_blocks(workload);
        self.outcome.figures.work = work;
        result
    }
}
