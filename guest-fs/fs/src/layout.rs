//! How a drive is divided between metadata and data.

use std::fmt;

use serde::Serialize;

use crate::block::{Run, bytes_in};
use crate::disk::{Disk, DriveGeometry, ZoneKind};
use crate::error::{Error, Result};
use crate::format::superblock::SUPERBLOCKS;

/// This is enough for the superblocks, a small tree and the copy that a commit makes of it.
const MIN_METADATA: u64 = 256;
/// On a conventional drive metadata grows when it must, so more would only lengthen seeks.
const MAX_FIRST_METADATA: u64 = 65_536;
const MIN_DATA: u64 = 256;

/// The kinds of drive, as the filesystem sees them. A drive-managed one is conventional.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Medium {
    Conventional = 0,
    CaveatScriptor = 1,
    HostManaged = 2,
}

impl Medium {
    pub(crate) fn numbered(number: u8) -> Option<Self> {
        [Self::Conventional, Self::CaveatScriptor, Self::HostManaged]
            .get(usize::from(number))
            .copied()
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Conventional => "conventional",
            Self::CaveatScriptor => "caveat-scriptor",
            Self::HostManaged => "host-managed",
        })
    }
}

/// Where the superblocks, the tree and the data are. Every field is in blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DiskLayout {
    pub medium: Medium,
    pub blocks: u64,
    /// Where the superblocks are. The tree's nodes follow them.
    pub start: u64,
    /// Where the data area starts. It is 0 on a zoned drive, where the zones' types decide that.
    pub data_start: u64,
    /// How far past its end a write may do damage.
    pub footer: u64,
    /// How many consecutive blocks can be written in any order without damaging each other.
    pub guarded_run: u64,
}

fn unsuitable<T>(why: String) -> Result<T> {
    Err(Error::UnsuitableDrive(why))
}

impl DiskLayout {
    /// The layout that `mkfs` gives the first `blocks` of `disk`.
    pub fn of(disk: &mut Disk, blocks: u64) -> Result<Self> {
        let first_metadata = (blocks / 64).clamp(MIN_METADATA, MAX_FIRST_METADATA);
        let plain = Self {
            medium: Medium::Conventional,
            blocks,
            start: 0,
            data_start: first_metadata,
            footer: 0,
            guarded_run: 1,
        };
        Ok(match disk.geometry() {
            DriveGeometry::Conventional => plain,
            DriveGeometry::Shingled { unshingled, footer, guarded_run } => Self {
                medium: Medium::CaveatScriptor,
                data_start: unshingled,
                footer,
                guarded_run,
                ..plain
            },
            DriveGeometry::Zoned => {
                let zones = disk.zones()?;
                let Some(first) = zones.iter().find(|zone| zone.kind == ZoneKind::Conventional)
                else {
                    return unsuitable(
                        "metadata needs a conventional zone, and it has none".into(),
                    );
                };
                Self { medium: Medium::HostManaged, start: first.run.start, data_start: 0, ..plain }
            }
        })
    }

    /// Guards against a filesystem that was copied to another drive, or whose drive is reached by
    /// a path that hides its shingles: writing there would destroy data.
    pub fn check_against(self, disk: &mut Disk) -> Result<()> {
        let found = Self::of(disk, self.blocks.min(disk.blocks()))?;
        if found.medium != self.medium {
            let (made, found) = (self.medium, found.medium);
            unsuitable(format!("it is {found}, but the filesystem was made on a {made} one"))
        } else if found != self {
            unsuitable("its size or its shingles are not those that mkfs saw".into())
        } else {
            Ok(())
        }
    }

    pub fn is_zoned(self) -> bool {
        self.medium == Medium::HostManaged
    }

    pub fn data(self) -> Run {
        Run::between(self.data_start, self.blocks)
    }

    /// The blocks that hold tree nodes before the tree has grown into the data area.
    pub fn initial_node_runs(self, disk: &mut Disk) -> Result<Vec<Run>> {
        let first = self.start + SUPERBLOCKS;
        if !self.is_zoned() {
            return Ok(vec![Run::between(first, self.data_start.min(self.blocks))]);
        }
        let conventional =
            disk.zones()?.into_iter().filter(|zone| zone.kind == ZoneKind::Conventional);
        Ok(conventional.map(|zone| zone.run.within(Run::between(first, self.blocks))).collect())
    }

    /// The length of a guarded run together with the guard gap after it.
    pub fn guarded_period(self) -> u64 {
        self.guarded_run + self.footer
    }

    /// How many blocks take random writes in a metadata extent of `blocks`.
    pub fn node_blocks_in(self, blocks: u64) -> u64 {
        blocks / self.guarded_period() * self.guarded_run
    }

    /// The runs of a metadata extent that take random writes. A guard gap follows each.
    pub fn guarded_runs(self, extent: Run) -> impl Iterator<Item = Run> {
        let period = self.guarded_period();
        (0..extent.blocks / period)
            .map(move |index| Run::new(extent.start + index * period, self.guarded_run))
    }

    /// Refuses a drive that has too few blocks for `metadata` in `copies`, or for `data`.
    pub fn check_size(metadata: u64, copies: u64, data: u64) -> Result<()> {
        let too_small = |what: &str, has, needs| {
            let (has, needs) = (bytes_in(has), bytes_in(needs));
            unsuitable(format!("it has {has} {what}, and the filesystem needs {needs}"))
        };
        if metadata + SUPERBLOCKS < MIN_METADATA * copies {
            too_small("that take random writes", metadata + SUPERBLOCKS, MIN_METADATA * copies)
        } else if data < MIN_DATA {
            too_small("for data, beside metadata and the cleaner's reserve", data, MIN_DATA)
        } else {
            Ok(())
        }
    }
}
