//! The interface to the data area, which has one implementation for zones and one for other drives.
//!
//! Two rules keep committed data safe. Blocks that the last commit uses are neither written nor
//! damaged by a footer until the next commit. And [`DataArea::usable`] is a promise: that many
//! blocks can be placed, so a write that was accepted never fails later for lack of space.

use rangemap::RangeSet;

use super::{open, zones};
use crate::block::Run;
use crate::disk::Disk;
use crate::error::Result;
use crate::layout::Medium;
use crate::store::{Editor, Tree};

/// If the cleaner would move more blocks than this for each one gained, the drive counts as full.
pub const MAX_CLEANING_COST: u64 = 100;

/// Asks for a place on the drive for a piece of a file.
#[derive(Debug, Clone, Copy)]
pub struct PlacementRequest {
    pub blocks: u64,
    /// The blocks of this piece and of those that follow it to the same log.
    pub batch: u64,
    pub log: u8,
    /// The usable blocks that are already promised, this piece's included.
    pub promised: u64,
    /// The time that the logs see.
    pub now: u64,
}

/// A candidate for cleaning: a zone, or the fragments between one hole and another.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Victim {
    pub run: Run,
    /// The blocks that cleaning it has to move.
    pub live: u64,
    /// How many more blocks are usable afterwards. It is never 0.
    pub gain: u64,
    /// Its own usable blocks, which cannot be written while it is being cleaned.
    pub usable: u64,
    /// The blocks that have been written anywhere since it was last written to.
    pub age: u64,
    /// The age of the middle of its writing, or `age` if its start is not known.
    pub mean_age: u64,
}

/// How one run of the data area is used. Blocks that are neither live nor free are dead.
#[derive(Debug, Clone, Copy)]
pub struct RunUsage {
    pub run: Run,
    pub live: u64,
    /// The blocks at its start that can be written.
    pub free: u64,
}

pub trait DataArea: Send {
    /// The blocks that can be written to at all.
    fn capacity(&self) -> u64;

    /// The blocks that hold no live data. Some of them need cleaning or a commit to be usable.
    fn vacant(&self) -> u64;

    /// The blocks that can be written now.
    fn usable(&self) -> u64;

    /// The usable blocks that a cleaner needs to work in.
    fn cleaner_reserve(&self) -> u64;

    /// How many logs can be kept apart. Those with higher numbers share the last.
    fn max_logs(&self) -> u8 {
        u8::MAX
    }

    /// Keeps one log fewer, if that shrinks the cleaner's reserve. Returns whether it did.
    fn drop_log(&mut self) -> bool {
        false
    }

    /// The blocks that are reclaimed together.
    fn segment(&self) -> u64 {
        1
    }

    /// The log and the life of each zone that was reset since the last call.
    fn take_reclaimed(&mut self) -> Vec<(u8, u64)> {
        Vec::new()
    }

    /// The vacant runs, in order. In a zone, only the part after the write pointer counts.
    fn vacant_runs(&self) -> Vec<Run>;

    /// Describes all of the data area.
    fn usage_map(&self) -> Vec<RunUsage>;

    /// The vacant blocks in holes that are too small to write to.
    fn unusable(&self) -> u64;

    /// Whether a closed file may stay in memory, to be written together with others.
    fn batches_files(&self) -> bool;

    /// Allocates a place for the piece, or for as much of its start as fits. Places must be written
    /// in the order in which they were allocated.
    fn place(&mut self, disk: &mut Disk, request: PlacementRequest) -> Result<Run>;

    /// Avoids `run` from now on. The caller has freed all that was placed and not written.
    fn write_failed(&mut self, disk: &mut Disk, run: Run) -> Result<()>;

    fn free(&mut self, run: Run) -> Result<()>;

    /// A place for a metadata extent of `blocks`. If it `is_divisible`, a shorter one will do.
    fn place_for_metadata(&self, blocks: u64, is_divisible: bool) -> Option<Run>;

    /// Allocates a run that [`Self::place_for_metadata`] has returned.
    fn lend(&mut self, run: Run) -> Result<()>;

    /// The victims that can be cleaned with `budget` usable blocks, without touching `immovable`.
    fn victims(&mut self, budget: u64, immovable: &RangeSet<u64>) -> Vec<Victim>;

    /// The cheapest victim of any size, if this kind of area can be compacted a piece at a time.
    fn compaction_victim(&mut self, immovable: &RangeSet<u64>) -> Option<Victim>;

    /// Keeps writes out of a victim until the next commit.
    fn fence(&mut self, disk: &mut Disk, victim: Run) -> Result<()>;

    /// Records in the tree what has changed since the last call.
    fn save(&mut self, editor: &mut Editor) -> Result<()>;

    /// Called after a commit, to make usable the blocks that only the commit before it needed.
    fn committed(&mut self, disk: &mut Disk) -> Result<()>;

    /// Compares the records with the runs that files and metadata extents really use.
    fn check(&self, used: &RangeSet<u64>) -> Vec<String>;
}

/// Loads the data area as `tree` records it.
pub fn load(tree: &mut Tree) -> Result<Box<dyn DataArea>> {
    Ok(match tree.superblock().layout.medium {
        Medium::HostManaged => Box::new(zones::ZonedArea::load(tree)?),
        _ => Box::new(open::OpenArea::load(tree)?),
    })
}

/// Records the empty data area of a new filesystem.
pub fn create(editor: &mut Editor) -> Result<Box<dyn DataArea>> {
    let layout = editor.superblock().layout;
    let mut area = load(editor)?;
    if !layout.is_zoned() && layout.data().blocks > 0 {
        area.free(layout.data())?;
    }
    area.save(editor)?;
    Ok(area)
}
