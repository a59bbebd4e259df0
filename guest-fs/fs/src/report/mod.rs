//! What the filesystem reports about its space.

pub mod occupancy;

use serde::Serialize;
use smrlab_codes::Code;
use smrlab_units::Extent;

use crate::block::bytes_in;
use crate::error::Result;
use crate::layout::{DiskLayout, Medium};
use crate::options::MkfsOptions;
use crate::space::ZONES_PER_LOG;
use crate::volume::Volume;

/// One tree node holds the metadata of about this many small files.
const FILES_PER_NODE: u64 = 20;

/// What `statfs` reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Usage {
    /// The data area, less what is withheld for the cleaner and for overwrites.
    pub total_bytes: u64,
    pub available_bytes: u64,
    pub inodes: u64,
    /// This is an estimate, because inodes take space in the tree only as they are created.
    pub available_inodes: u64,
}

/// What `smrlab fs info` shows.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Info {
    pub format: u32,
    pub medium: Medium,
    /// Whether its files have no contents. See [`crate::MountOptions::dataless`].
    pub dataless: bool,
    pub options: MkfsOptions,
    /// The number of the last commit.
    pub generation: u64,
    #[serde(flatten)]
    pub usage: Usage,
    /// How many logs the scheme has.
    pub logs_wanted: u8,
    /// How many of them are kept apart. It is fewer if the drive has too few zones, can keep too
    /// few open, or is too full for their reserve.
    pub logs_kept: u8,
    pub footer_bytes: u64,
    pub cleaner_reserve_bytes: u64,
    /// What can be written with no cleaning, the cleaner's reserve included.
    pub usable_bytes: u64,
    /// The free space in holes that are no longer than the footer.
    pub unusable_bytes: u64,
    pub metadata_bytes: u64,
    pub metadata_capacity_bytes: u64,
    /// The size of the metadata extents: the parts of the data area that metadata has grown into,
    /// their guard gaps included.
    pub annexed_bytes: u64,
    pub metadata_copies: u64,
    /// The parities of a full group, or `None` if the drive is too weak for the class.
    pub immutable_a_parities: Option<u64>,
    pub immutable_b_parities: Option<u64>,
    /// The size of all tail sectors, parity, and old sectors that deferred groups keep.
    pub redundant_bytes: u64,
    pub deferred_groups: u64,
    /// What the user has to know: damage that the mount found, or a promise that it cannot keep.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl Info {
    /// A sentence for the user, if some logs of the scheme have to share a zone.
    pub fn shortage_of_logs(&self) -> Option<String> {
        let (name, wanted, kept) = (self.options.logs, self.logs_wanted, self.logs_kept);
        (kept < wanted).then(|| {
            format!(
                "`{name}` has {wanted} logs, but this mount keeps only {kept}: each needs \
                 {ZONES_PER_LOG} zones on the drive, one that can be open, and one free in reserve"
            )
        })
    }
}

/// The thesis's dump of the space, in the drive's sectors.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SpaceMap {
    /// The free runs that can be written to. In a zone, that is the part after its write pointer.
    pub free: Vec<Extent>,
    /// The free runs that are no longer than the footer.
    pub unusable: Vec<Extent>,
    /// The metadata extents: the parts of the data area that metadata has grown into.
    pub annexed: Vec<Extent>,
    /// The sectors that the drive reports as unreadable until they are written again.
    pub damaged: Vec<Extent>,
}

pub fn usage(volume: &Volume) -> Usage {
    let (superblock, budget) = (volume.superblock(), volume.budget());
    Usage {
        total_bytes: bytes_in(volume.space().area().capacity().saturating_sub(budget.withheld())).0,
        available_bytes: bytes_in(budget.reachable()).0,
        inodes: superblock.inodes,
        available_inodes: budget.available_slots() * FILES_PER_NODE,
    }
}

pub fn info(volume: &Volume) -> Info {
    let (superblock, slots, budget) = (volume.superblock(), volume.slots(), volume.budget());
    let logs_wanted = superblock.options.logs.make().count();
    Info {
        format: superblock.version,
        medium: superblock.layout.medium,
        dataless: superblock.is_dataless,
        options: superblock.options.clone(),
        generation: superblock.generation,
        usage: usage(volume),
        logs_wanted,
        logs_kept: logs_wanted.min(volume.space().area().max_logs()),
        footer_bytes: bytes_in(superblock.footer()).0,
        cleaner_reserve_bytes: bytes_in(budget.cleaner_reserve()).0,
        usable_bytes: bytes_in(budget.usable()).0,
        unusable_bytes: bytes_in(volume.space().area().unusable()).0,
        metadata_bytes: bytes_in(budget.nodes() * slots.copies()).0,
        metadata_capacity_bytes: bytes_in(slots.blocks()).0,
        annexed_bytes: bytes_in(volume.space().metadata_extents().map(|run| run.blocks).sum()).0,
        metadata_copies: slots.copies(),
        immutable_a_parities: superblock.codes.a.map(Code::parities),
        immutable_b_parities: superblock.codes.b.map(Code::parities),
        redundant_bytes: bytes_in(superblock.redundant_blocks).0,
        deferred_groups: volume.deferred().count() as u64,
        warnings: volume.warnings().iter().cloned().chain(copies_lie_close(volume)).collect(),
    }
}

fn copies_lie_close(volume: &Volume) -> Option<String> {
    let (superblock, slots) = (volume.superblock(), volume.slots());
    let why = match superblock.sites.is_empty() {
        true => "it was made in format 1".to_owned(),
        false => {
            let needed = bytes_in(DiskLayout::blocks_for_far_copies(slots.copies()));
            format!("less than {needed} of the drive takes random writes of metadata")
        }
    };
    (superblock.is_protected() && superblock.options.far_copies && !slots.promises_distance()).then(
        || format!("one run of bad sectors may take every copy of some metadata, because {why}"),
    )
}

pub fn space_map(volume: &mut Volume) -> Result<SpaceMap> {
    let footer = volume.superblock().footer();
    let (free, unusable): (Vec<_>, _) =
        volume.space().area().vacant_runs().into_iter().partition(|run| run.blocks > footer);
    let metadata = volume.space().metadata_extents().collect();
    let disk = volume.disk();
    let [free, unusable, annexed] = [free, unusable, metadata]
        .map(|runs| runs.into_iter().map(|run| disk.sectors_of(run)).collect());
    Ok(SpaceMap { free, unusable, annexed, damaged: disk.damage_map()? })
}
