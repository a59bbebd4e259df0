//! One drive: making it, opening it, and its power.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_mechanics::Mechanism;
use smrlab_scsi::Sense;
use smrlab_units::Seed;

use crate::commands::{CompositeLog, XorResults};
use crate::image::{Access, Draft, Identity, Image, Opened, concerning};
use crate::medium::Medium;
use crate::medium::state::{Edit, State, ZoneFailure, ZoneIndex};
use crate::zones::Zones;
use crate::{Counters, DriveConfig, ImageError, ImageProblem};

/// A drive. Put it into a [`crate::Rack`] to send it commands.
///
/// Dropping it is a power cut: what was not flushed is lost.
pub struct Drive {
    pub(crate) config: Arc<DriveConfig>,
    pub(crate) seed: Seed,
    pub(crate) serial: String,
    pub(crate) medium: Medium,
    pub(crate) zones: Option<Zones>,
    pub(crate) mechanism: Mechanism,
    pub(crate) counters: Counters,
    /// MODE SELECT can change it, until the power goes.
    pub(crate) write_cache: bool,
    pub(crate) xor_results: XorResults,
    pub(crate) composites: CompositeLog,
    pub(crate) death_unnoticed: bool,
    /// The first failure of the file behind the drive, such as a full host disk.
    pub(crate) host_error: Option<io::Error>,
}

impl Drive {
    /// Makes a new image, which holds a copy of `config.image` if there is one.
    pub fn create(path: &Path, config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        Self::make(path, config, seed, false)
    }

    /// Like [`Drive::create`], but takes the place of any file at `path` that is not in use.
    pub fn replace(path: &Path, config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        Self::make(path, config, seed, true)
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
            Self::start_from(Identity { seed, config }, image, base)
        })
    }

    pub fn config(&self) -> &DriveConfig {
        &self.config
    }

    fn make(
        path: &Path,
        config: DriveConfig,
        seed: Seed,
        replace: bool,
    ) -> Result<Self, ImageError> {
        let base = open_base(&config)?;
        concerning(path, || {
            config.check()?;
            let identity = Identity { seed, config };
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
        base: Option<Opened>,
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
            drive.medium.inherit(base.image, &base.state);
        }
        Ok(drive)
    }

    fn assemble(identity: Identity, image: Image, state: State) -> Result<Self, ImageProblem> {
        let Identity { seed, config } = identity;
        Ok(Self {
            seed,
            serial: format!("{:016X}", seed.named("serial").0),
            medium: Medium::new(image, state, config.sector_size, config.cache_size),
            zones: Zones::of(&config),
            mechanism: config.mechanism()?,
            counters: Counters::default(),
            write_cache: config.write_cache,
            xor_results: XorResults::default(),
            composites: CompositeLog::default(),
            death_unnoticed: false,
            host_error: None,
            config: Arc::new(config),
        })
    }

    pub(crate) fn counters(&self) -> Counters {
        let activity = self.mechanism.activity();
        Counters {
            media_accesses: activity.media_accesses,
            media_bytes_written: activity.media_bytes_written,
            ..self.counters
        }
    }

    /// `writing` is the command whose data was passing under the heads, if any.
    pub(crate) fn power_cut(&mut self, writing: Option<u64>) {
        self.medium.lose_cache();
        if let Err(error) = self.interrupt_composites(writing) {
            self.blame_host(error);
        }
        self.zones = Zones::of(&self.config);
        self.xor_results = XorResults::default();
        self.mechanism.power_cut();
        self.set_write_cache(self.config.write_cache);
    }

    pub(crate) fn set_write_cache(&mut self, enabled: bool) {
        self.write_cache = enabled;
        self.mechanism.set_write_cache(enabled);
    }

    /// Saves everything, the write cache included.
    pub(crate) fn shut_down(&mut self) -> io::Result<()> {
        self.medium.flush()?;
        self.medium.checkpoint()
    }

    /// Keeps the error for the user, and gives what the guest is told.
    pub(crate) fn blame_host(&mut self, error: io::Error) -> Sense {
        self.host_error.get_or_insert(error);
        Sense::INTERNAL_FAILURE
    }
}

fn open_base(config: &DriveConfig) -> Result<Option<Opened>, ImageError> {
    let Some(path) = &config.image else { return Ok(None) };
    let base = Image::open(path, Access::Read)?;
    // The file may have been replaced since the keys were resolved.
    concerning(path, || Ok(config.check_starts_from(&base.identity.config, path)?))?;
    Ok(Some(base))
}
