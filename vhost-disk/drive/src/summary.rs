//! What an image holds, for people.

use std::path::Path;

use rangemap::RangeSet;
use serde::{Deserialize, Serialize};
use smrlab_scsi::ZoneCondition;
use smrlab_units::{Bytes, Extent, Seed};

use crate::cache::Cache;
use crate::image::{Access, Image, Opened, version_for, with_path};
use crate::media::host_managed::Zones;
use crate::media::{self, Media};
use crate::state::{Content, Defect, MediumState, ZoneIndex};
use crate::{DriveConfig, ImageError};

/// An image, read without changing it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the image format.
    pub format: u32,
    pub config: DriveConfig,
    pub seed: Seed,
    /// The data that the image stores. Sectors of zeroes take no space, and are not counted.
    pub stored: Bytes,
    /// Sectors that fail to read: damaged, hit by a fault, or shingled and never written.
    pub unreadable: Bytes,
    pub dead: bool,
    pub zones: Option<ZoneCounts>,
}

/// Zones by condition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ZoneCounts {
    pub conventional: u32,
    pub empty: u32,
    /// Only a drive with power has open zones.
    #[serde(skip_serializing_if = "is_zero")]
    pub implicitly_open: u32,
    #[serde(skip_serializing_if = "is_zero")]
    pub explicitly_open: u32,
    pub closed: u32,
    pub full: u32,
    pub read_only: u32,
    pub offline: u32,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

impl Summary {
    pub fn read(path: &Path) -> Result<Self, ImageError> {
        let Opened { identity, state, image } = Image::open(path, Access::Read)?;
        let config = identity.config;
        let mut cache = Cache::new(image, state, &config);
        let media = with_path(path, || Ok(media::power_on(&config, &mut cache)?))?;
        Ok(Self::of(config, identity.seed, &*media, cache.state()))
    }

    pub(crate) fn of(
        config: DriveConfig,
        seed: Seed,
        media: &dyn Media,
        state: &MediumState,
    ) -> Self {
        let stored = state.contents(config.medium_extent()).filter_map(|(run, content)| {
            matches!(content, Content::Stored(_) | Content::Inherited(..)).then_some(run.length)
        });
        let damaged = media.damage(state, config.whole()).map(|(run, _)| run);
        let defects =
            state.defects(config.whole()).filter(|(_, defect)| *defect != Defect::SilentlyCorrupt);
        let runs = damaged.map(Extent::range).chain(defects.map(|(run, _)| run.range()));
        let unreadable: RangeSet<_> = runs.collect();
        Self {
            format: version_for(state.to_edits()),
            seed,
            stored: config.sector_size.bytes_in(stored.sum()),
            unreadable: config
                .sector_size
                .bytes_in(unreadable.iter().map(|run| run.end - run.start).sum()),
            dead: state.dead,
            zones: media.zones().map(|zones| count_zones(zones, state)),
            config,
        }
    }
}

fn count_zones(zones: &Zones, state: &MediumState) -> ZoneCounts {
    let mut counts = ZoneCounts::default();
    for zone in (0..zones.geometry().count).map(ZoneIndex) {
        *match zones.condition(state, zone) {
            ZoneCondition::NoPointer => &mut counts.conventional,
            ZoneCondition::Empty => &mut counts.empty,
            ZoneCondition::ImplicitlyOpen => &mut counts.implicitly_open,
            ZoneCondition::ExplicitlyOpen => &mut counts.explicitly_open,
            ZoneCondition::Full => &mut counts.full,
            ZoneCondition::ReadOnly => &mut counts.read_only,
            ZoneCondition::Offline => &mut counts.offline,
            _ => &mut counts.closed,
        } += 1;
    }
    counts
}
