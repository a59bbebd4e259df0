//! Filling in the keys that a user left out, from the profile or the image and the defaults.

use std::path::Path;

use smrlab_mechanics::Model;
use smrlab_units::{Bytes, SectorSize, Sectors};

use super::{
    ConfigError, DriveConfig, DriveSpec, FaultSpec, Kind, MediaLayout, WeakSectors, Zoning,
    zones_in,
};
use crate::Banding;
use crate::image::Image;
use crate::profile::{self, Profile};
use crate::timing_model::TimingModel;

const DEFAULT_CACHE_SIZE: Bytes = Bytes::mib(64);
const DEFAULT_DNOR: Sectors = Sectors(6);
const DEFAULT_DID: Sectors = Sectors(16);
const MIN_DEFAULT_UNSHINGLED: Bytes = Bytes::mib(16);
const DEFAULT_ZONE_SIZE: Bytes = Bytes::mib(256);
const DEFAULT_MAX_OPEN_ZONES: u32 = 128;

impl DriveSpec {
    /// Fills in the missing keys and checks the result. Relative paths start from `base_dir`.
    pub fn resolve(&self, base_dir: &Path) -> Result<DriveConfig, ConfigError> {
        if let Some(image) = &self.image {
            return self.over_image(&base_dir.join(image))?.checked();
        }
        let name = self.profile.as_deref().unwrap_or(profile::DEFAULT);
        self.over_profile(&profile::load(name, base_dir)?, name)
    }

    pub(crate) fn over_profile(
        &self,
        profile: &Profile,
        name: &str,
    ) -> Result<DriveConfig, ConfigError> {
        let resolve =
            |spec: &Self| spec.complete(&profile.keys, name, profile.mechanics.clone())?.checked();
        // If the same error occurs without the user's keys, it is reported at the profile's line.
        let located = |error| match resolve(&Self::default()) {
            Err(alone) if alone == error => profile.locate(error),
            _ => error,
        };
        Ok(DriveConfig { notes: profile.notes.clone(), ..resolve(self).map_err(located)? })
    }

    fn over_image(&self, path: &Path) -> Result<DriveConfig, ConfigError> {
        let stored = Image::stored_config(path)
            .map_err(|error| ConfigError::new("image", error.to_string()))?;
        let mut config =
            self.complete(&stored.keys(), &stored.profile, stored.mechanics.clone())?;
        config.profile = self.profile.clone().unwrap_or(config.profile);
        config.check_starts_from(&stored, path)?;
        config.image = Some(path.to_owned());
        Ok(config)
    }

    fn complete(
        &self,
        base: &Self,
        profile: &str,
        mechanics: Model,
    ) -> Result<DriveConfig, ConfigError> {
        let keys = self.over(base);
        let kind = keys.kind.unwrap_or_default();
        self.refuse_keys_of_other_kinds(kind)?;
        let sector_size = keys.sector_size.unwrap_or_default();
        // An inherited size that cannot apply is dropped, and so is another kind's on a zoned drive,
        // where it restricts writes. The user's own is kept for `check` to refuse.
        let is_zoned = kind == Kind::HostManaged;
        let physical_sector_size = (keys.physical_sector_size)
            .filter(|&size| size > sector_size && (!is_zoned || base.kind == Some(kind)))
            .or(self.physical_sector_size.filter(|&size| size != sector_size));
        let unit = physical_sector_size.filter(|_| is_zoned).unwrap_or(sector_size);
        let size =
            unit.bytes_in(unit.sectors_within(keys.capacity.unwrap_or(mechanics.capacity())));
        let capacity = sector_size.sectors_within(size);
        let faults = |spec: &Self| spec.faults.clone().unwrap_or_default();
        let faults = faults(self).over(&faults(base));
        Ok(DriveConfig {
            layout: match kind {
                Kind::Conventional => MediaLayout::Conventional,
                Kind::CaveatScriptor => keys.caveat_scriptor(capacity, sector_size),
                Kind::HostManaged => MediaLayout::HostManaged(self.zoning(&keys, capacity)?),
                Kind::DriveManaged => {
                    let capacity = sector_size.bytes_in(capacity);
                    MediaLayout::DriveManaged(Banding::resolve(&keys, capacity, &mechanics))
                }
            },
            profile: profile.to_owned(),
            image: None,
            capacity,
            sector_size,
            physical_sector_size,
            write_cache: keys.write_cache.unwrap_or(true),
            cache_size: keys.cache_size.unwrap_or(DEFAULT_CACHE_SIZE),
            read_only: keys.read_only.unwrap_or(false),
            scheduler: keys.scheduler.unwrap_or_default(),
            clock: keys.clock.unwrap_or_default(),
            battery: keys.battery.unwrap_or(false),
            vendor: keys.vendor.unwrap_or_else(|| smrlab_scsi::VENDOR.to_owned()),
            product: keys.product.unwrap_or_else(|| kind.name().to_owned()),
            weak_sectors: WeakSectors::from_keys(&faults),
            inject: faults.inject.unwrap_or_default(),
            mechanics,
            notes: Vec::new(),
            timing_model: TimingModel::default(),
            lacks_zoned_statistics: false,
        })
    }

    /// Checks only the user's own keys, because a zoned drive's profile may be used for a
    /// conventional one.
    fn refuse_keys_of_other_kinds(&self, kind: Kind) -> Result<(), ConfigError> {
        let caveat_scriptor = [
            ("dnor", self.dnor.is_some()),
            ("did", self.did.is_some()),
            ("unshingled", self.unshingled.is_some()),
            ("on_damage", self.on_damage.is_some()),
        ];
        let host_managed = [
            ("zone_size", self.zone_size.is_some()),
            ("conventional_zones", self.conventional_zones.is_some()),
            ("max_open_zones", self.max_open_zones.is_some()),
            ("unrestricted_reads", self.unrestricted_reads.is_some()),
            ("read_only_zones", self.read_only_zones.is_some()),
            ("offline_zones", self.offline_zones.is_some()),
        ];
        let owners = [
            (Kind::CaveatScriptor, &caveat_scriptor[..]),
            (Kind::HostManaged, &host_managed),
            (Kind::DriveManaged, &Banding::given_in(self)),
        ];
        for (owner, keys) in owners {
            if let Some(key) = first_flagged(keys).filter(|_| owner != kind) {
                let message = format!("`{key}` is a key of {owner} drives, and this one is {kind}");
                return Err(ConfigError::new(key, message));
            }
        }
        Ok(())
    }

    fn caveat_scriptor(&self, capacity: Sectors, sector_size: SectorSize) -> MediaLayout {
        let did = self.did.unwrap_or(DEFAULT_DID);
        let two_percent = Bytes(sector_size.bytes_in(capacity).0 / 50 / 4096 * 4096);
        let unshingled = self.unshingled.unwrap_or(two_percent.max(MIN_DEFAULT_UNSHINGLED));
        MediaLayout::CaveatScriptor {
            dnor: self.dnor.unwrap_or(DEFAULT_DNOR.min(did)),
            did,
            unshingled: sector_size.sectors_holding(unshingled),
            on_damage: self.on_damage.unwrap_or_default(),
        }
    }

    fn zoning(&self, keys: &Self, capacity: Sectors) -> Result<Zoning, ConfigError> {
        let size = keys.zone_size.unwrap_or(DEFAULT_ZONE_SIZE);
        let zone_size = keys.sector_size.unwrap_or_default().sectors_exactly(size);
        let zone_size = zone_size.ok_or_else(|| {
            ConfigError::new("zone_size", format!("{size} is not a whole number of sectors"))
        })?;
        let zones = zones_in(capacity, zone_size);
        // A profile's count is for its full capacity, and may be too many for a smaller drive.
        let inherited = keys.conventional_zones.filter(|&count| count < zones);
        let one_percent = zones.div_ceil(100).min(zones.saturating_sub(1));
        Ok(Zoning {
            zone_size,
            conventional_zones: self.conventional_zones.or(inherited).unwrap_or(one_percent),
            max_open_zones: Some(keys.max_open_zones.unwrap_or(DEFAULT_MAX_OPEN_ZONES))
                .filter(|&max| max != 0),
            unrestricted_reads: keys.unrestricted_reads.unwrap_or(true),
            read_only_zones: keys.read_only_zones.clone().unwrap_or_default(),
            offline_zones: keys.offline_zones.clone().unwrap_or_default(),
        })
    }
}

fn first_flagged(keys: &[(&'static str, bool)]) -> Option<&'static str> {
    keys.iter().find(|(_, flagged)| *flagged).map(|(key, _)| *key)
}

impl DriveConfig {
    fn checked(self) -> Result<Self, ConfigError> {
        self.check().map(|()| self)
    }

    /// Refuses a change to any key that determines how the image's contents are interpreted.
    pub(crate) fn check_starts_from(&self, stored: &Self, path: &Path) -> Result<(), ConfigError> {
        let (wanted, fixed) = (self.keys(), stored.keys());
        let is_zoned = self.zoning().is_some();
        let changed = [
            ("kind", wanted.kind != fixed.kind),
            ("profile", wanted.profile != fixed.profile),
            ("sector_size", wanted.sector_size != fixed.sector_size),
            // Write pointers must stay at the starts of physical sectors.
            ("physical_sector_size", is_zoned && self.physical_sector() > stored.physical_sector()),
            ("capacity", wanted.capacity != fixed.capacity),
            ("dnor", wanted.dnor != fixed.dnor),
            ("did", wanted.did != fixed.did),
            ("unshingled", wanted.unshingled != fixed.unshingled),
            ("zone_size", wanted.zone_size != fixed.zone_size),
            ("conventional_zones", wanted.conventional_zones != fixed.conventional_zones),
        ];
        first_flagged(&changed).or(Banding::changed(&wanted, &fixed)).map_or(Ok(()), |key| {
            let message = format!("{} was made with another `{key}`; leave it out", path.display());
            Err(ConfigError::new(key, message))
        })
    }

    /// Every key that applies to this drive, with its value.
    pub fn keys(&self) -> DriveSpec {
        let mut keys = DriveSpec {
            kind: Some(self.kind()),
            profile: Some(self.profile.clone()),
            image: self.image.clone(),
            capacity: Some(self.capacity_bytes()),
            sector_size: Some(self.sector_size),
            physical_sector_size: self.physical_sector_size,
            write_cache: Some(self.write_cache),
            cache_size: Some(self.cache_size),
            read_only: Some(self.read_only),
            scheduler: Some(self.scheduler),
            clock: Some(self.clock),
            battery: Some(self.battery),
            vendor: Some(self.vendor.clone()),
            product: Some(self.product.clone()),
            faults: Some(FaultSpec {
                inject: Some(self.inject.clone()),
                ..self.weak_sectors.keys()
            }),
            ..DriveSpec::default()
        };
        match &self.layout {
            MediaLayout::Conventional => {}
            MediaLayout::DriveManaged(banding) => banding.describe(&mut keys),
            &MediaLayout::CaveatScriptor { dnor, did, unshingled, on_damage } => {
                keys.dnor = Some(dnor);
                keys.did = Some(did);
                keys.unshingled = Some(self.sector_size.bytes_in(unshingled));
                keys.on_damage = Some(on_damage);
            }
            MediaLayout::HostManaged(zoning) => {
                keys.zone_size = Some(self.sector_size.bytes_in(zoning.zone_size));
                keys.conventional_zones = Some(zoning.conventional_zones);
                keys.max_open_zones = Some(zoning.max_open_zones.unwrap_or(0));
                keys.unrestricted_reads = Some(zoning.unrestricted_reads);
                keys.read_only_zones = Some(zoning.read_only_zones.clone());
                keys.offline_zones = Some(zoning.offline_zones.clone());
            }
        }
        keys
    }
}
