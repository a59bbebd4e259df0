//! How a drive is divided between metadata and data.

use std::fmt;

use serde::Serialize;

use crate::block::{Run, bytes_in};
use crate::disk::{Disk, Shape, ZoneKind};
use crate::error::{Error, Result};
use crate::format::superblock::SUPERBLOCKS;

/// Room for the superblocks, a small tree and the copies that a commit makes of it.
const LEAST_METADATA: u64 = 256;
/// On a conventional drive metadata grows when it must, so more would only lengthen seeks.
const MOST_FIRST_METADATA: u64 = 65_536;
const LEAST_DATA: u64 = 256;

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

/// All in blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DiskLayout {
    pub medium: Medium,
    pub blocks: u64,
    /// Where the superblocks are. The tree's nodes follow them.
    pub start: u64,
    /// Where the data area starts, unless zones decide that.
    pub data_start: u64,
    /// How far past its end a write may do damage.
    pub footer: u64,
    /// How many blocks in a row can be written in any order without damaging each other.
    pub island: u64,
}

fn unsuitable<T>(why: String) -> Result<T> {
    Err(Error::UnsuitableDrive(why))
}

impl DiskLayout {
    /// The layout that `mkfs` gives the first `blocks` of `disk`.
    pub fn of(disk: &mut Disk, blocks: u64) -> Result<Self> {
        let first_metadata = (blocks / 64).clamp(LEAST_METADATA, MOST_FIRST_METADATA);
        let plain = Self {
            medium: Medium::Conventional,
            blocks,
            start: 0,
            data_start: first_metadata,
            footer: 0,
            island: 1,
        };
        Ok(match disk.shape() {
            Shape::Conventional => plain,
            Shape::Shingled { unshingled, footer, island } => Self {
                medium: Medium::CaveatScriptor,
                data_start: unshingled,
                footer,
                island,
                ..plain
            },
            Shape::Zoned => {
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

    /// The blocks that are for tree nodes from the start.
    pub fn home(self, disk: &mut Disk) -> Result<Vec<Run>> {
        let first = self.start + SUPERBLOCKS;
        if !self.is_zoned() {
            return Ok(vec![Run::between(first, self.data_start.min(self.blocks))]);
        }
        let conventional =
            disk.zones()?.into_iter().filter(|zone| zone.kind == ZoneKind::Conventional);
        Ok(conventional.map(|zone| zone.run.within(Run::between(first, self.blocks))).collect())
    }

    /// The blocks of an annex that take random writes: islands, each followed by a gap.
    pub fn islands(self, annex: Run) -> impl Iterator<Item = Run> {
        let period = self.island + self.footer;
        (0..annex.blocks / period)
            .map(move |index| Run::new(annex.start + index * period, self.island))
    }

    pub fn check_room(metadata: u64, copies: u64, data: u64) -> Result<()> {
        let too_small = |what: &str, has, needs| {
            let (has, needs) = (bytes_in(has), bytes_in(needs));
            unsuitable(format!("it has {has} {what}, and the filesystem needs {needs}"))
        };
        if metadata + SUPERBLOCKS < LEAST_METADATA * copies {
            too_small("that take random writes", metadata + SUPERBLOCKS, LEAST_METADATA * copies)
        } else if data < LEAST_DATA {
            too_small("for data, beside metadata and the cleaner's reserve", data, LEAST_DATA)
        } else {
            Ok(())
        }
    }
}
