//! What the filesystem tells of itself.

use serde::Serialize;
use smrlab_codes::Code;
use smrlab_units::Extent;

use super::Filesystem;
use crate::block::bytes_in;
use crate::error::Result;
use crate::format::superblock::VERSION;
use crate::layout::Medium;
use crate::options::MkfsOptions;
use crate::statistics::Statistics;

/// About how many small files the metadata of one tree node describes.
const FILES_PER_NODE: u64 = 20;

/// What `statfs` tells.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Usage {
    /// The data area, less what is withheld for the cleaner and for overwrites.
    pub total_bytes: u64,
    pub available_bytes: u64,
    pub inodes: u64,
    /// An estimate: inodes take room in the tree only as they are made.
    pub available_inodes: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Info {
    pub format: u32,
    pub medium: Medium,
    pub options: MkfsOptions,
    /// The number of the last commit.
    pub generation: u64,
    #[serde(flatten)]
    pub usage: Usage,
    pub footer_bytes: u64,
    pub cleaner_reserve_bytes: u64,
    /// What can be written with no cleaning, the cleaner's reserve included.
    pub usable_bytes: u64,
    /// Free space in holes no longer than the footer.
    pub unusable_bytes: u64,
    pub metadata_bytes: u64,
    pub metadata_capacity_bytes: u64,
    /// The part of the data area that metadata has grown into, with its gaps.
    pub annexed_bytes: u64,
    pub metadata_copies: u64,
    /// Of a whole group. `None` if the drive is too weak for the class.
    pub immutable_a_parities: Option<u64>,
    pub immutable_b_parities: Option<u64>,
    /// Tails and parity, and the old sectors that deferred groups keep.
    pub redundant_bytes: u64,
    pub deferred_groups: u64,
}

/// The thesis's dump, in the drive's sectors.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SpaceMap {
    /// Free runs that can be written to. In a zone, what follows its write pointer.
    pub free: Vec<Extent>,
    /// Free runs no longer than the footer.
    pub unusable: Vec<Extent>,
    /// Where metadata has grown into the data area.
    pub annexed: Vec<Extent>,
    /// What the drive says that it cannot read until it is written.
    pub damaged: Vec<Extent>,
}

impl Filesystem {
    pub fn statistics(&self) -> Statistics {
        let unusable = self.space.unusable() as f64 / self.space.capacity().max(1) as f64;
        let superblock = &self.store.superblock;
        let redundancy =
            superblock.redundant_blocks as f64 / superblock.stored_blocks.max(1) as f64;
        Statistics {
            unusable_percent: 100.0 * unusable,
            redundancy_percent: 100.0 * redundancy,
            ..self.statistics
        }
    }

    /// Without a cleaner, footers and deleted data in zones are no space for a write.
    fn within_reach(&self) -> u64 {
        if self.cleaner.moves_data() {
            return u64::MAX;
        }
        let free: u64 = self.space.survey().iter().map(|stretch| stretch.free).sum();
        free.saturating_sub(self.owed())
    }

    pub fn usage(&self) -> Usage {
        let layout = self.store.superblock.layout;
        let period = layout.island + layout.footer;
        let annexable = if layout.is_zoned() {
            0
        } else {
            self.available() / period * layout.island / self.store.slots().copies()
        };
        Usage {
            total_bytes: bytes_in(self.space.capacity().saturating_sub(self.withheld())).0,
            available_bytes: bytes_in(self.available().min(self.within_reach())).0,
            inodes: self.store.superblock.inodes,
            available_inodes: (self.spare_slots() + annexable).saturating_sub(self.kept_slots())
                * FILES_PER_NODE,
        }
    }

    pub fn info(&self) -> Info {
        let (superblock, slots) = (&self.store.superblock, self.store.slots());
        Info {
            format: VERSION,
            medium: superblock.layout.medium,
            options: superblock.options.clone(),
            generation: superblock.generation,
            usage: self.usage(),
            footer_bytes: bytes_in(superblock.footer()).0,
            cleaner_reserve_bytes: bytes_in(self.cleaner_reserve()).0,
            usable_bytes: bytes_in(self.space.usable()).0,
            unusable_bytes: bytes_in(self.space.unusable()).0,
            metadata_bytes: bytes_in((slots.kept() + self.store.drafts()) * slots.copies()).0,
            metadata_capacity_bytes: bytes_in(slots.blocks()).0,
            metadata_copies: slots.copies(),
            immutable_a_parities: superblock.codes.a.map(Code::parities),
            immutable_b_parities: superblock.codes.b.map(Code::parities),
            redundant_bytes: bytes_in(superblock.redundant_blocks).0,
            deferred_groups: self.deferred.len() as u64,
            annexed_bytes: bytes_in(self.annexes.iter().map(|annex| annex.blocks).sum()).0,
        }
    }

    pub fn space_map(&mut self) -> Result<SpaceMap> {
        let footer = self.store.superblock.footer();
        let (free, unusable): (Vec<_>, _) =
            self.space.vacant_runs().into_iter().partition(|run| run.blocks > footer);
        let disk = self.store.disk();
        let annexed = self.annexes.iter().copied().collect();
        let [free, unusable, annexed] = [free, unusable, annexed]
            .map(|runs| runs.into_iter().map(|run| disk.sectors_of(run)).collect());
        Ok(SpaceMap { free, unusable, annexed, damaged: disk.damage_map()? })
    }
}
