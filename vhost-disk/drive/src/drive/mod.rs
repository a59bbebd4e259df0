//! One drive: its layers, and the way of a command through them.

mod create;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use smrlab_mechanics::Mechanism;
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, SenseKey};
use smrlab_units::{Bytes, Extent, Seed, Time};

pub(crate) use create::DriveSnapshot;

use crate::cache::Cache;
use crate::commands::write::write_in_place;
use crate::commands::{DeviceServer, Task, is_probe};
use crate::faults::{Dispatch, FaultInjector, FaultOutcome};
use crate::image::Identity;
use crate::image::blamed;
use crate::store::{BlockStore, Failure};
use crate::{Counters, DriveConfig, Fault, FaultError, ImageProblem, ReadSource};

/// A drive. Put it into a [`crate::DriveSet`] to send it commands.
///
/// Dropping it is a power cut: what was not flushed is lost.
pub struct Drive {
    seed: Seed,
    faults: FaultInjector,
    device_server: DeviceServer,
    store: BlockStore,
    mechanism: Mechanism,
    refused: u64,
    /// The first failure of the file behind the drive, such as a full host disk.
    host_error: Option<io::Error>,
    /// The file behind the drive, unless it is a scratch image.
    path: Option<PathBuf>,
}

impl Drive {
    fn power_on(Identity { seed, config }: Identity, cache: Cache) -> Result<Self, ImageProblem> {
        let mechanism = config.mechanism()?;
        let serial = format!("{:016X}", seed.named("serial").0);
        // The gaps and the spare space of a drive-managed disk are not read.
        let used = config.capacity.0 as f64 / config.platters().0 as f64;
        let scan_time = Time((mechanism.scan_time().0 as f64 * used) as u64);
        Ok(Self {
            seed,
            faults: FaultInjector::new(&config, seed),
            device_server: DeviceServer::new(serial, scan_time),
            mechanism,
            store: BlockStore::power_on(Arc::new(config), seed, cache)?,
            refused: 0,
            host_error: None,
            path: None,
        })
    }

    pub fn config(&self) -> &DriveConfig {
        self.store.config()
    }

    /// Executes a command that arrives `now`, and queues its mechanical work under `id`. A CDB that
    /// could not be decoded comes as its sense data, since refusing it takes time and is counted.
    pub(crate) fn execute(
        &mut self,
        id: u64,
        now: Time,
        envelope: Envelope,
        command: Result<Command, Sense>,
        data: Data<'_>,
    ) -> (Reply, FaultOutcome) {
        self.use_idle_time(now);
        let command = match command {
            Ok(Command::ManageSelfTest(_)) if self.config().timing_model.is_first() => {
                Err(Sense::INVALID_FIELD)
            }
            other => other,
        };
        let (mut task, mut outcome) = (Task::new(id, data, envelope), FaultOutcome::default());
        let Self { faults, device_server, store, mechanism, .. } = self;
        let result = command.map_err(Failure::Sense).and_then(|command| {
            faults.dispatch(Dispatch {
                command,
                task: &mut task,
                store,
                execute: &mut |store, task| {
                    device_server.execute(store, mechanism, command, task, now)
                },
                outcome: &mut outcome,
                now,
            })
        });
        if let (Ok(command), Err(Failure::Sense(sense))) = (command, &result) {
            device_server.note_failure(command, *sense);
        }
        let is_probe = command.is_ok_and(is_probe);
        (self.conclude(&task, result, is_probe, now + outcome.stall), outcome)
    }

    /// Counts a refusal, and queues the mechanical work of an executed command.
    fn conclude(
        &mut self,
        task: &Task<'_>,
        result: Result<(), Failure>,
        is_probe: bool,
        arrival: Time,
    ) -> Reply {
        let sense = result.err().map(|failure| match failure {
            Failure::Sense(sense) => sense,
            Failure::Host(error) => self.note_host_error(error),
        });
        let broke_a_rule = sense.is_some_and(|sense| {
            matches!(sense.key, SenseKey::ILLEGAL_REQUEST | SenseKey::DATA_PROTECT)
        });
        self.refused += u64::from(broke_a_rule && !is_probe);
        self.mechanism.set_write_cache(self.store.is_write_cache_enabled());
        self.store.submit(&mut self.mechanism, task.id, arrival, task.work);
        Reply { transferred: task.transferred, sense }
    }

    /// Whether nothing in the drive has to see the data of a write.
    pub(crate) fn can_write_in_place(&self) -> bool {
        self.faults.is_empty() && !self.store.is_dead() && self.store.can_write_in_place()
    }

    /// Like [`Drive::execute`] of a WRITE, but `fill` puts the data into the image's file.
    pub(crate) fn write_in_place(
        &mut self,
        id: u64,
        now: Time,
        extent: Extent,
        force_unit_access: bool,
        fill: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
    ) -> Reply {
        self.use_idle_time(now);
        let mut task = Task::new(id, Data::None, Envelope::default());
        let result = write_in_place(&mut self.store, &mut task, extent, force_unit_access, fill);
        self.conclude(&task, result, false, now)
    }

    /// Whether a READ of `extent` may be sent without data, and followed by
    /// [`Drive::read_in_place`].
    pub(crate) fn can_read_in_place(&self, extent: Extent) -> bool {
        self.faults.is_empty() && self.store.can_read_in_place(extent)
    }

    pub(crate) fn read_in_place(
        &mut self,
        extent: Extent,
        visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Result<(), Sense> {
        self.store.read_in_place(extent, visit).map_err(|error| self.note_host_error(error))
    }

    /// See [`BlockStore::forget`].
    pub(crate) fn forget(&mut self, list: &[u8]) -> Reply {
        match self.store.forget(list) {
            Ok(()) => Reply::good(list.len()),
            Err(Failure::Sense(sense)) => Reply::refused(sense),
            Err(Failure::Host(error)) => Reply::refused(self.note_host_error(error)),
        }
    }

    /// Has the mechanism choose its next command. Returns its id and the time when it completes.
    pub(crate) fn start_next(&mut self) -> Option<(u64, Time)> {
        self.mechanism.serve_next()
    }

    /// Whether the command that was started last has begun to change the medium before `now`.
    pub(crate) fn is_writing(&self, now: Time) -> bool {
        self.mechanism.writing_began().is_some_and(|began| began < now)
    }

    /// The clock has reached the completion of command `id`.
    pub(crate) fn complete(&mut self, id: u64) {
        self.store.complete(id);
    }

    /// Does background work in the idle time that ends at `now`, if there was any.
    pub(crate) fn use_idle_time(&mut self, now: Time) {
        self.device_server.use_idle_time(&self.store, &self.mechanism, now);
        if let Err(error) = self.store.use_idle_time(&mut self.mechanism, now) {
            self.note_host_error(error);
        }
    }

    /// `writing` is the command whose data was passing under the heads, if any. With
    /// `keeps_some_cache`, a seeded part of the cache reaches the medium.
    pub(crate) fn power_cut(&mut self, writing: Option<u64>, keeps_some_cache: bool) {
        let seed = self.seed.named("power cut").with(self.store.counters().writes);
        if let Err(error) = self.store.power_cut(writing, keeps_some_cache.then_some(seed)) {
            self.note_host_error(error);
        }
        self.faults.note_power_cut(&self.store);
        self.device_server.power_cut();
        self.mechanism.power_cut();
        self.mechanism.set_write_cache(self.store.is_write_cache_enabled());
    }

    pub(crate) fn arm(&mut self, fault: Fault) -> Result<(), FaultError> {
        self.faults.arm(fault, self.store.config())
    }

    pub(crate) fn note_mark(&mut self, mark: &str) {
        self.faults.note_mark(mark);
    }

    /// Fires the faults that wait for no command. Returns whether one of them cuts the power.
    pub(crate) fn fire_due_faults(&mut self, now: Time) -> bool {
        let cuts_power = self.faults.fire_due(&mut self.store, now);
        cuts_power.map_err(|error| self.note_host_error(error)).unwrap_or(false)
    }

    pub(crate) fn faults(&self) -> &FaultInjector {
        &self.faults
    }

    pub(crate) fn store(&self) -> &BlockStore {
        &self.store
    }

    /// For what is no command: shutting down, and building crash states.
    pub(crate) fn store_mut(&mut self) -> &mut BlockStore {
        &mut self.store
    }

    pub(crate) fn seed(&self) -> Seed {
        self.seed
    }

    pub(crate) fn serial(&self) -> &str {
        self.device_server.serial()
    }

    pub(crate) fn set_serial(&mut self, serial: &str) {
        self.device_server.set_serial(serial);
    }

    pub(crate) fn counters(&self) -> Counters {
        let (config, activity) = (self.config(), self.mechanism.activity());
        Counters {
            media_accesses: activity.media_accesses,
            media_bytes_written: activity.media_bytes_written,
            refused: self.refused,
            faults_fired: self.faults.fired(),
            capacity: config.capacity_bytes(),
            surface: config.sector_size.bytes_in(config.platters()),
            ..self.store.counters()
        }
    }

    pub(crate) fn take_host_error(&mut self) -> Option<io::Error> {
        self.host_error.take()
    }

    /// Keeps the error for the user, and returns the sense data for the guest.
    fn note_host_error(&mut self, error: io::Error) -> Sense {
        tracing::warn!(%error, "the file behind a drive failed");
        self.host_error.get_or_insert_with(|| blamed(self.path.as_deref(), &error));
        Sense::INTERNAL_FAILURE
    }
}
