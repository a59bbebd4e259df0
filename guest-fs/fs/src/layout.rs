//! How a drive is divided between metadata and data.

use std::fmt;

use serde::Serialize;

use crate::block::{MAX_BURST, Run, bytes_in};
use crate::disk::{Disk, DriveGeometry};
use crate::error::{Error, Result};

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
    /// Where `mkfs` put the first site of the superblock.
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
                let zones = disk.conventional_zones()?;
                let Some(first) = zones.iter().find(|zone| zone.is_writable).or(zones.first())
                else {
                    return unsuitable(
                        "metadata needs a conventional zone, and it has none".into(),
                    );
                };
                Self { medium: Medium::HostManaged, start: first.run.start, data_start: 0, ..plain }
            }
        })
    }

    /// The blocks that take random writes, if a small tree is to have `copies` far apart.
    pub fn blocks_for_far_copies(copies: u64) -> u64 {
        MAX_BURST + MIN_METADATA * copies
    }

    /// Gives metadata [enough blocks](Self::blocks_for_far_copies), if the drive leaves that choice
    /// and can spare them. A smaller one at least gets the sites of its superblock far apart.
    pub fn for_far_copies(self, copies: u64) -> Self {
        let choices = [(Self::blocks_for_far_copies(copies), 8), (2 * MAX_BURST, 3)];
        match choices.into_iter().find(|&(blocks, share)| blocks * share <= self.blocks) {
            Some((blocks, _)) if self.medium == Medium::Conventional => {
                Self { data_start: self.data_start.max(blocks), ..self }
            }
            _ => self,
        }
    }

    /// Guards against a filesystem that was copied to another drive, or whose drive is reached by
    /// a path that hides its shingles: writing there would destroy data.
    pub fn check_against(self, disk: &mut Disk) -> Result<()> {
        let found = Self::of(disk, self.blocks.min(disk.blocks()))?;
        // Zones may have failed since, and on a conventional drive mkfs chose where data starts.
        let is_chosen = self.medium == Medium::Conventional && self.data_start <= self.blocks;
        let found = Self {
            start: if self.is_zoned() { self.start } else { found.start },
            data_start: if is_chosen { self.data_start } else { found.data_start },
            ..found
        };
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

    /// The blocks for superblocks and tree nodes, before the tree has grown into the data area.
    pub fn random_runs(self, disk: &mut Disk) -> Result<Vec<Run>> {
        if !self.is_zoned() {
            return Ok(vec![Run::new(0, self.data_start.min(self.blocks))]);
        }
        let working = disk.conventional_zones()?.into_iter().filter(|zone| zone.is_writable);
        Ok(working.map(|zone| zone.run.within(Run::between(self.start, self.blocks))).collect())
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

    /// Refuses a drive that has too few blocks that take random writes.
    pub fn check_metadata(blocks: u64) -> Result<()> {
        check_size("that take random writes", blocks, MIN_METADATA)
    }

    /// Refuses a drive that has too few blocks beside the cleaner's reserve, or none for files.
    pub fn check_data(beside_reserve: u64, for_files: u64) -> Result<()> {
        check_size(
            "for data, beside metadata and the cleaner's reserve",
            beside_reserve,
            MIN_DATA,
        )?;
        check_size("for files, beside what lets a full filesystem take overwrites", for_files, 1)
    }
}

fn check_size(what: &str, has: u64, needs: u64) -> Result<()> {
    if has >= needs {
        return Ok(());
    }
    let (has, needs) = (bytes_in(has), bytes_in(needs));
    unsuitable(format!("it has {has} {what}, and the filesystem needs {needs}"))
}
