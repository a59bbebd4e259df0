//! The keys that say how often sectors fail to read.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_scsi::{ErrorRates, ZeroTail};
use smrlab_units::{Bytes, Extent, Lba, Probability, SectorSize, Time};

use super::check::require;
use super::{ConfigError, DriveConfig, FaultSpec};

const DEFAULT_RETRY_TIME: Time = Time::millis(20);
const MAX_RETRY_TIME: Time = Time::seconds(600);
const DEFAULT_RAW_BIT_ERROR_RATE: Probability = Probability::new(3e-2).unwrap();
const DEFAULT_GUESS_THRESHOLD: Probability = Probability::new(0.1).unwrap();

/// Sectors that fail a read pass now and then. [`FaultSpec`] explains the fields.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WeakSectors {
    pub soft_failure_rate: Probability,
    pub hard_failure_rate: Probability,
    pub retry_time: Time,
    pub weak_regions: Vec<WeakRegion>,
    pub zero_forcing: bool,
    pub zero_tail_table: Vec<TailRates>,
    pub raw_bit_error_rate: Probability,
    pub guess_threshold: Probability,
    pub try_other_classes: bool,
}

/// A part of the drive with a soft failure rate of its own.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WeakRegion {
    /// The region's offset from the start of the drive.
    pub start: Bytes,
    /// The region's size.
    pub length: Bytes,
    /// The probability that a sector in the region fails one read pass.
    pub soft_failure_rate: Probability,
}

/// The soft failure rates of sectors with each length of zero tail, at one plain failure rate.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TailRates {
    /// The rate of a sector that does not end in zeroes.
    pub plain: Probability,
    /// The rate of a sector that ends in 256 zero bytes.
    pub tail_256: Probability,
    /// The rate of a sector that ends in 512 zero bytes.
    pub tail_512: Probability,
    /// The rate of a sector that ends in 1024 zero bytes.
    pub tail_1024: Probability,
}

impl WeakRegion {
    pub(crate) fn extent(&self, size: SectorSize) -> Extent {
        let past = size.sectors_holding(self.start + self.length);
        Extent::between(Lba(0) + size.sectors_within(self.start), Lba(0) + past)
    }
}

impl TailRates {
    pub(crate) fn of(&self, tail: ZeroTail) -> Probability {
        match tail {
            ZeroTail::None => self.plain,
            ZeroTail::B256 => self.tail_256,
            ZeroTail::B512 => self.tail_512,
            ZeroTail::B1024 => self.tail_1024,
        }
    }
}

impl WeakSectors {
    pub(super) fn from_keys(keys: &FaultSpec) -> Self {
        Self {
            soft_failure_rate: keys.soft_failure_rate.unwrap_or_default(),
            hard_failure_rate: keys.hard_failure_rate.unwrap_or_default(),
            retry_time: keys.retry_time.unwrap_or(DEFAULT_RETRY_TIME),
            weak_regions: keys.weak_regions.clone().unwrap_or_default(),
            zero_forcing: keys.zero_forcing.unwrap_or(true),
            zero_tail_table: keys.zero_tail_table.clone().unwrap_or_default(),
            raw_bit_error_rate: keys.raw_bit_error_rate.unwrap_or(DEFAULT_RAW_BIT_ERROR_RATE),
            guess_threshold: keys.guess_threshold.unwrap_or(DEFAULT_GUESS_THRESHOLD),
            try_other_classes: keys.try_other_classes.unwrap_or(true),
        }
    }

    pub(super) fn keys(&self) -> FaultSpec {
        FaultSpec {
            soft_failure_rate: Some(self.soft_failure_rate),
            hard_failure_rate: Some(self.hard_failure_rate),
            retry_time: Some(self.retry_time),
            weak_regions: Some(self.weak_regions.clone()),
            zero_forcing: Some(self.zero_forcing),
            zero_tail_table: Some(self.zero_tail_table.clone()),
            raw_bit_error_rate: Some(self.raw_bit_error_rate),
            guess_threshold: Some(self.guess_threshold),
            try_other_classes: Some(self.try_other_classes),
            inject: None,
        }
    }

    /// Whether wrong guesses must be simulated. With the defaults they are far too rare to matter.
    pub(crate) fn guessing_was_changed(&self) -> bool {
        (self.raw_bit_error_rate, self.guess_threshold)
            != (DEFAULT_RAW_BIT_ERROR_RATE, DEFAULT_GUESS_THRESHOLD)
    }

    pub(super) fn check(&self, drive: &DriveConfig) -> Result<(), ConfigError> {
        require(self.retry_time <= MAX_RETRY_TIME, "faults.retry_time", || {
            format!("`retry_time` is at most {MAX_RETRY_TIME}")
        })?;
        let (key, capacity) = ("faults.weak_regions", drive.capacity_bytes());
        require(self.weak_regions.len() <= ErrorRates::MAX_REGIONS, key, || {
            format!("a drive has at most {} weak regions", ErrorRates::MAX_REGIONS)
        })?;
        for &WeakRegion { start, length, .. } in &self.weak_regions {
            require(length > Bytes(0) && start + length <= capacity, key, || {
                format!("a weak region of {length} from {start} is not on a drive of {capacity}")
            })?;
        }
        self.zero_tail_table.iter().try_for_each(|row| {
            let falls = ZeroTail::ALL.map(|tail| row.of(tail)).is_sorted_by(|a, b| a >= b);
            let is_strictly_between =
                row.plain > Probability::NEVER && row.plain < Probability::ALWAYS;
            require(falls && is_strictly_between, "faults.zero_tail_table", || {
                "`plain` must lie between 0 and 1, and a longer tail must not fail more often"
                    .to_owned()
            })
        })
    }
}
