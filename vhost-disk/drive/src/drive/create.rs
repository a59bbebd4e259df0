//! Making drives: on new images, on existing ones, and from snapshots.

use std::io;
use std::path::Path;
use std::sync::Arc;

use smrlab_units::Seed;

use super::Drive;
use crate::cache::{Cache, MediumSnapshot};
use crate::image::{Access, Identity, Image, NewImage, Opened, with_path};
use crate::state::{Edit, MediumState, ZoneFailure, ZoneIndex};
use crate::{Clock, DriveConfig, ImageError};

/// A drive at one moment, from which any number of others can start.
pub(crate) struct DriveSnapshot {
    config: Arc<DriveConfig>,
    seed: Seed,
    serial: String,
    medium: MediumSnapshot,
    heals_past_cache: bool,
}

impl DriveSnapshot {
    pub fn config(&self) -> &DriveConfig {
        &self.config
    }

    /// A new drive on a scratch image, with no fault armed.
    pub fn restore(&self) -> io::Result<Drive> {
        let image = Image::scratch(self.config.sector_size)?;
        let cache = new_medium(image, &self.config, Some(&self.medium));
        let mut drive = Drive::power_on(self.identity(), cache).map_err(io::Error::other)?;
        drive.set_serial(&self.serial);
        drive.store.heals_past_cache = self.heals_past_cache;
        Ok(drive)
    }

    /// Writes a new image, with no fault armed.
    pub fn save(&self, path: &Path) -> Result<(), ImageError> {
        Drive::make(path, self.identity(), Some(&self.medium), false).map(drop)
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
        Self::open_with_clock(path, None)
    }

    /// Like [`Drive::open`], but any `clock` takes the place of the image's, which stays as it is.
    pub fn open_with_clock(path: &Path, clock: Option<Clock>) -> Result<Self, ImageError> {
        let Opened { image, mut identity, state } = Image::open(path, Access::Write)?;
        identity.config.clock = clock.unwrap_or(identity.config.clock);
        let cache = Cache::new(image, state, &identity.config);
        with_path(path, || Ok(Self { path: Some(path.into()), ..Self::power_on(identity, cache)? }))
    }

    /// A drive that leaves no file behind. It starts from `config.image` if there is one.
    pub fn temporary(config: DriveConfig, seed: Seed) -> Result<Self, ImageError> {
        let base = open_base(&config)?;
        with_path(&std::env::temp_dir(), || {
            config.check()?;
            let cache = new_medium(Image::scratch(config.sector_size)?, &config, base.as_ref());
            Self::power_on(Identity { seed, config }, cache)
        })
    }

    /// The drive as a read would see it now.
    pub(crate) fn snapshot(&self) -> DriveSnapshot {
        DriveSnapshot {
            config: Arc::clone(self.store.config()),
            seed: self.seed,
            serial: self.serial().to_owned(),
            medium: self.store.cache().snapshot(),
            heals_past_cache: self.store.heals_past_cache,
        }
    }

    fn make(
        path: &Path,
        identity: Identity,
        base: Option<&MediumSnapshot>,
        replace: bool,
    ) -> Result<Self, ImageError> {
        with_path(path, || {
            identity.config.check()?;
            let file = NewImage::begin(path, replace)?;
            let mut cache = new_medium(file.image(&identity)?, &identity.config, base);
            cache.flatten()?;
            cache.checkpoint()?;
            let drive = Self::power_on(identity, cache)?;
            file.publish()?;
            Ok(Self { path: Some(path.into()), ..drive })
        })
    }
}

/// A medium that holds `base`, and on which the zones that the keys list have failed.
fn new_medium(image: Image, config: &DriveConfig, base: Option<&MediumSnapshot>) -> Cache {
    let mut state = MediumState::default();
    if let Some(zoning) = config.zoning() {
        let read_only = zoning.read_only_zones.iter().map(|&zone| (zone, ZoneFailure::ReadOnly));
        let offline = zoning.offline_zones.iter().map(|&zone| (zone, ZoneFailure::Offline));
        for (zone, failure) in read_only.chain(offline) {
            state.apply(Edit::FailZone(ZoneIndex(zone), failure));
        }
    }
    let mut cache = Cache::new(image, state, config);
    base.into_iter().for_each(|base| cache.restore(base));
    cache
}

fn open_base(config: &DriveConfig) -> Result<Option<MediumSnapshot>, ImageError> {
    let Some(path) = &config.image else { return Ok(None) };
    let base = Image::open(path, Access::Read)?;
    // The file may have been replaced since the keys were resolved.
    with_path(path, || Ok(config.check_starts_from(&base.identity.config, path)?))?;
    Ok(Some(MediumSnapshot::new(&base.state, &base.image, Vec::new())))
}
