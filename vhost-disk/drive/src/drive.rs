//! One drive: making it, opening it, and its power.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_mechanics::Mechanism;
use smrlab_scsi::Sense;
use smrlab_units::{Extent, Seed};

use crate::commands::{CompositeLog, Recovery, XorResults};
use crate::crashes::Effect;
use crate::faults::{Armed, Weakness};
use crate::image::{Access, Draft, Identity, Image, Opened, concerning};
use crate::managed::Managed;
use crate::medium::state::{Edit, State, ZoneFailure, ZoneIndex};
use crate::medium::{Medium, Origin};
use crate::zones::Zones;
use crate::{Counters, DriveConfig, ImageError, ImageProblem};

/// A drive. Put it into a [`crate::DriveSet`] to send it commands.
///
/// Dropping it is a power cut: what was not flushed is lost.
pub struct Drive {
    pub(crate) config: Arc<DriveConfig>,
    pub(crate) seed: Seed,
    pub(crate) serial: String,
    pub(crate) medium: Medium,
    pub(crate) zones: Option<Zones>,
    pub(crate) managed: Option<Managed>,
    pub(crate) mechanism: Mechanism,
    pub(crate) counters: Counters,
    /// MODE SELECT can change it, until the power goes.
    pub(crate) write_cache: bool,
    pub(crate) xor_results: XorResults,
    pub(crate) composites: CompositeLog,
    pub(crate) recovery: Recovery,
    pub(crate) weakness: Weakness,
    pub(crate) faults: Vec<Armed>,
    /// What commands have done since the drive set last looked, while it watches for crashes.
    pub(crate) effects: Option<Vec<Effect>>,
    /// The first failure of the file behind the drive, such as a full host disk.
    pub(crate) host_error: Option<io::Error>,
}

/// A drive at one moment, from which any number of others can start.
pub(crate) struct Likeness {
    pub config: Arc<DriveConfig>,
    seed: Seed,
    serial: String,
    origin: Origin,
}

impl Likeness {
    /// The new drive has no fault armed.
    pub fn revive(&self) -> io::Result<Drive> {
        let image = Image::scratch(self.config.sector_size)?;
        let drive = Drive::start_from(self.identity(), image, Some(&self.origin));
        Ok(Drive { serial: self.serial.clone(), ..drive.map_err(io::Error::other)? })
    }

    fn identity(&self) -> Identity {
        let config = DriveConfig { inject: Vec::new(), image: None, ..(*self.config).clone() };
        Identity { seed: self.seed, config }
    }
}

impl Drive {
    /// Makes a new image, which holds a copy of `config.image` if there is one.
    pub fn create(path: &Path, config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        let base = open_base(&config)?;
        Self::make(path, Identity { seed, config }, base.as_ref(), false)
    }

    /// Like [`Drive::create`], but takes the place of any file at `path` that is not in use.
    pub fn replace(path: &Path, config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        let base = open_base(&config)?;
        Self::make(path, Identity { seed, config }, base.as_ref(), true)
    }

    /// The image stays locked until the drive is dropped.
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        let Opened { image, identity, state } = Image::open(path, Access::Write)?;
        concerning(path, || Self::assemble(identity, image, state))
    }

    /// A drive that leaves no file behind. It starts from `config.image` if there is one.
    pub fn temporary(config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        let base = open_base(&config)?;
        concerning(&std::env::temp_dir(), || {
            config.check()?;
            let image = Image::scratch(config.sector_size)?;
            Self::start_from(Identity { seed, config }, image, base.as_ref())
        })
    }

    pub fn config(&self) -> &DriveConfig {
        &self.config
    }

    pub(crate) fn likeness(&self) -> Likeness {
        let (config, serial) = (Arc::clone(&self.config), self.serial.clone());
        Likeness { config, seed: self.seed, serial, origin: self.medium.origin() }
    }

    pub(crate) fn save_copy(&self, path: &Path) -> Result<(), ImageError> {
        let likeness = self.likeness();
        Self::make(path, likeness.identity(), Some(&likeness.origin), false).map(drop)
    }

    fn make(
        path: &Path,
        identity: Identity,
        base: Option<&Origin>,
        replace: bool,
    ) -> Result<Self, ImageError> {
        concerning(path, || {
            identity.config.check()?;
            let draft = Draft::begin(path, replace)?;
            let image = draft.image(&identity)?;
            let mut drive = Self::start_from(identity, image, base)?;
            drive.medium.become_independent()?;
            drive.medium.checkpoint()?;
            draft.publish()?;
            Ok(drive)
        })
    }

    fn start_from(
        identity: Identity,
        image: Image,
        base: Option<&Origin>,
    ) -> Result<Self, ImageProblem> {
        let mut state = State::default();
        if let Some(zoning) = identity.config.zoning() {
            let read_only =
                zoning.read_only_zones.iter().map(|&zone| (zone, ZoneFailure::ReadOnly));
            let offline = zoning.offline_zones.iter().map(|&zone| (zone, ZoneFailure::Offline));
            for (zone, failure) in read_only.chain(offline) {
                state.apply(Edit::FailZone(ZoneIndex(zone), failure));
            }
        }
        let mut drive = Self::assemble(identity, image, state)?;
        if let Some(base) = base {
            drive.medium.inherit(base);
            drive.recover_translation()?;
        }
        Ok(drive)
    }

    fn assemble(identity: Identity, image: Image, state: State) -> Result<Self, ImageProblem> {
        let Identity { seed, config } = identity;
        let arm = |(number, fault)| Armed::new(Clone::clone(fault), number, &config, seed);
        let mut medium = Medium::new(image, state, config.sector_size, config.cache_size);
        let power_on = |shape| Managed::power_on(shape, &mut medium);
        Ok(Self {
            managed: config.shape().map(power_on).transpose()?,
            seed,
            serial: format!("{:016X}", seed.named("serial").0),
            medium,
            zones: Zones::of(&config),
            mechanism: config.mechanism()?,
            counters: Counters::default(),
            write_cache: config.write_cache,
            xor_results: XorResults::default(),
            composites: CompositeLog::default(),
            recovery: Recovery::default(),
            weakness: Weakness::of(&config),
            faults: config.inject.iter().enumerate().map(arm).collect(),
            effects: None,
            host_error: None,
            config: Arc::new(config),
        })
    }

    pub(crate) fn counters(&self) -> Counters {
        let activity = self.mechanism.activity();
        Counters {
            media_accesses: activity.media_accesses,
            media_bytes_written: activity.media_bytes_written,
            faults_fired: self.faults.iter().map(Armed::fired).sum(),
            table_bytes: self.managed.as_ref().map(Managed::table_size).unwrap_or_default(),
            capacity: self.config.capacity_bytes(),
            surface: self.config.sector_size.bytes_in(self.config.platters()),
            ..self.counters
        }
    }

    /// `writing` is the command whose data was passing under the heads, if any. With `luck`, a part
    /// of the cache survives.
    pub(crate) fn power_cut(&mut self, writing: Option<u64>, luck: Option<Seed>) {
        let lost = self.medium.lose_cache(luck).and(self.recover_translation());
        if let Err(error) = lost.and(self.interrupt_composites(writing)) {
            self.blame_host(error);
        }
        self.zones = Zones::of(&self.config);
        self.xor_results = XorResults::default();
        self.recovery = Recovery::default();
        self.mechanism.power_cut();
        self.set_write_cache(self.config.write_cache);
    }

    /// Switches the drive off in good order, and on again.
    pub(crate) fn restart(&mut self) -> io::Result<()> {
        self.flush_cache()?;
        self.power_cut(None, None);
        self.counters = Counters::default();
        Ok(())
    }

    pub(crate) fn flush_cache(&mut self) -> io::Result<()> {
        self.note(|| Effect::Flush);
        self.medium.flush()
    }

    pub(crate) fn flush_extent(&mut self, extent: Extent) -> io::Result<()> {
        self.note(|| Effect::Settle(extent));
        self.medium.flush_extent(extent)
    }

    /// Makes `edits` past the cache, after the cached writes to `footprints`.
    pub(crate) fn change_for_good(
        &mut self,
        edits: Vec<Edit>,
        footprints: &[Extent],
    ) -> io::Result<()> {
        if !edits.is_empty() {
            self.note(|| Effect::Lasting { edits: edits.clone(), footprints: footprints.to_vec() });
        }
        self.medium.change_durably(edits, footprints)
    }

    pub(crate) fn note(&mut self, effect: impl FnOnce() -> Effect) {
        if let Some(effects) = &mut self.effects {
            effects.push(effect());
        }
    }

    pub(crate) fn set_write_cache(&mut self, enabled: bool) {
        self.write_cache = enabled;
        self.mechanism.set_write_cache(enabled);
    }

    /// Saves everything, the write cache included.
    pub(crate) fn shut_down(&mut self) -> io::Result<()> {
        self.flush_cache()?;
        self.medium.checkpoint()
    }

    /// Keeps the error for the user, and gives what the guest is told.
    pub(crate) fn blame_host(&mut self, error: io::Error) -> Sense {
        self.host_error.get_or_insert(error);
        Sense::INTERNAL_FAILURE
    }
}

fn open_base(config: &DriveConfig) -> Result<Option<Origin>, ImageError> {
    let Some(path) = &config.image else { return Ok(None) };
    let base = Image::open(path, Access::Read)?;
    // The file may have been replaced since the keys were resolved.
    concerning(path, || Ok(config.check_starts_from(&base.identity.config, path)?))?;
    Ok(Some(Origin::new(&base.state, &base.image, Vec::new())))
}
