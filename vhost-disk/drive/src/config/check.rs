//! The limits on a drive's keys. They also apply to a configuration that is read from an image.

use smrlab_mechanics::Mechanism;
use smrlab_scsi::Shingles;
use smrlab_units::Bytes;

use super::{ConfigError, DriveConfig, MediaLayout, Zoning};
use crate::faults::MAX_FAULTS;

const MIN_CAPACITY: Bytes = Bytes::kib(64);
const MAX_CAPACITY: Bytes = Bytes(1 << 50);
/// The cache keeps a record in memory for each unflushed write.
const MAX_CACHE_SIZE: Bytes = Bytes::gib(4);
/// The header of a zone report gives the length of its 64-byte descriptors in a 32-bit field.
const MAX_ZONES: u32 = u32::MAX / 64;

pub(super) fn require(
    holds: bool,
    key: &'static str,
    why: impl FnOnce() -> String,
) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError::new(key, why())) }
}

impl DriveConfig {
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        let capacity = self.capacity_bytes();
        require((MIN_CAPACITY..=MAX_CAPACITY).contains(&capacity), "capacity", || {
            format!("the capacity must be from {MIN_CAPACITY} to {MAX_CAPACITY}, not {capacity}")
        })?;
        require(self.cache_size <= MAX_CACHE_SIZE, "cache_size", || {
            format!("the cache holds at most {MAX_CACHE_SIZE}, not {}", self.cache_size)
        })?;
        for (key, text, max) in [("vendor", &self.vendor, 8), ("product", &self.product, 16)] {
            let printable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
            require(printable && text.len() <= max, key, || {
                format!("SCSI allows up to {max} ASCII characters for `{key}`, not {text:?}")
            })?;
        }
        self.check_physical_sectors()?;
        self.shingles().map_or(Ok(()), |shingles| self.check_shingles(shingles))?;
        self.zoning().map_or(Ok(()), |zoning| self.check_zones(zoning))?;
        self.weak_sectors.check(self)?;
        self.check_faults()?;
        if let MediaLayout::DriveManaged(banding) = &self.layout {
            banding.check(capacity)?;
        }
        self.mechanism().map(drop)
    }

    fn check_physical_sectors(&self) -> Result<(), ConfigError> {
        let (key, logical) = ("physical_sector_size", self.sector_size);
        let Some(physical) = self.physical_sector_size else { return Ok(()) };
        require(physical > logical, key, || {
            format!("physical sectors of {physical} bytes cannot hold sectors of {logical}")
        })?;
        let Some(zoning) = self.zoning() else { return Ok(()) };
        [("zone_size", zoning.zone_size), ("capacity", self.capacity)].into_iter().try_for_each(
            |(key, size)| {
                require(size.0.is_multiple_of(self.physical_sector().0), key, || {
                    format!(
                        "`{key}` must be a whole number of physical sectors of {physical} bytes"
                    )
                })
            },
        )
    }

    fn check_faults(&self) -> Result<(), ConfigError> {
        let key = "faults.inject";
        require(self.inject.len() <= MAX_FAULTS, key, || {
            format!("a drive takes at most {MAX_FAULTS} faults")
        })?;
        self.inject.iter().try_for_each(|fault| {
            fault.check(self).map_err(|error| ConfigError::new(key, format!("{fault}: {error}")))
        })
    }

    pub(crate) fn mechanism(&self) -> Result<Mechanism, ConfigError> {
        let mut mechanism =
            Mechanism::new(&self.mechanics, self.mechanical_setup()).map_err(|error| {
                let key = if error.key() == "capacity" { "capacity" } else { "profile" };
                ConfigError::new(key, error.to_string())
            })?;
        mechanism.set_timing_model(self.timing_model.0);
        // A translation layer moves sectors, so only it knows where the rest of a physical one lies.
        if let (Some(size), None) = (self.physical_sector_size, self.band_geometry()) {
            mechanism.set_physical_sector_size(size);
        }
        Ok(mechanism)
    }

    fn check_shingles(&self, shingles: Shingles) -> Result<(), ConfigError> {
        let Shingles { dnor, did, unshingled } = shingles;
        require(dnor <= did, "dnor", || format!("`dnor` ({dnor}) must not exceed `did` ({did})"))?;
        require(did < self.capacity, "did", || {
            format!("`did` ({did}) must be less than the drive's {} sectors", self.capacity)
        })?;
        require(unshingled < self.capacity, "unshingled", || {
            format!(
                "an unshingled part of {} leaves no shingles on a drive of {}; \
                 lower `unshingled` or raise `capacity`",
                self.sector_size.bytes_in(unshingled),
                self.capacity_bytes()
            )
        })
    }

    fn check_zones(&self, zoning: &Zoning) -> Result<(), ConfigError> {
        let size = self.sector_size.bytes_in(zoning.zone_size);
        require(size.0.is_power_of_two(), "zone_size", || {
            format!("Linux needs a zone size that is a power of two, such as 256MiB, not {size}")
        })?;
        require(zoning.zone_size <= self.capacity, "zone_size", || {
            format!("a zone of {size} does not fit a drive of {}", self.capacity_bytes())
        })?;
        let zones = self.zone_numbers();
        require(zones.end <= MAX_ZONES, "zone_size", || {
            format!("zones of {size} would be more than the {MAX_ZONES} that a report can count")
        })?;
        require(zoning.conventional_zones < zones.end, "conventional_zones", || {
            format!("the drive has {} zones, and at least one must be sequential", zones.end)
        })?;
        require(zoning.max_open_zones != Some(0), "max_open_zones", || {
            "at least one zone must be able to open".to_owned()
        })?;
        let lists = [
            ("read_only_zones", &zoning.read_only_zones),
            ("offline_zones", &zoning.offline_zones),
        ];
        for (key, listed) in lists {
            let highest = listed.iter().copied().max().unwrap_or(0);
            require(zones.contains(&highest), key, || {
                format!("there is no zone {highest}; the zones are 0 to {}", zones.end - 1)
            })?;
        }
        Ok(())
    }
}
