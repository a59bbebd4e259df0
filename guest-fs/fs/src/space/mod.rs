//! The data area: what is free, where a write goes, and what is worth cleaning.
//!
//! Two rules keep committed data safe. Space that the last commit uses is not written, nor
//! damaged by a footer, until the next. And [`Space::usable`] is a promise: that many blocks can
//! be placed, so a write that was accepted never fails later for want of room.

mod holes;
mod open;
mod windows;
mod zones;

use rangemap::RangeSet;

pub use self::holes::Holes;
use crate::block::Run;
use crate::disk::Disk;
use crate::error::Result;
use crate::layout::Medium;
use crate::store::Store;

/// Beyond this many blocks moved for each one gained, the drive counts as full.
pub const WORST_COST: u64 = 100;

/// A piece of a file that needs a place.
#[derive(Debug, Clone, Copy)]
pub struct Want {
    pub blocks: u64,
    /// This piece and those that follow it to the same log.
    pub batch: u64,
    pub log: u8,
    /// The usable space that is spoken for, this piece included.
    pub promised: u64,
}

/// Something to clean: a zone, or a stretch of fragments from one hole to another.
#[derive(Debug, Clone, Copy)]
pub struct Victim {
    pub run: Run,
    /// The blocks to move.
    pub live: u64,
    /// How much more usable space there is afterwards. Never 0.
    pub gain: u64,
    /// Its own usable space, which is out of reach while it is being cleaned.
    pub usable: u64,
    /// The blocks written anywhere since it was last written to.
    pub age: u64,
}

/// Part of the data area. What is neither live nor free is dead.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    pub run: Run,
    pub live: u64,
    /// The blocks at its start that can be written.
    pub free: u64,
}

pub trait Space: Send {
    /// The blocks of the data area that can be written to at all.
    fn capacity(&self) -> u64;

    /// Those of them that hold nothing.
    fn vacant(&self) -> u64;

    /// Those that can be written now.
    fn usable(&self) -> u64;

    /// The usable space that a cleaner needs to work in.
    fn cleaner_reserve(&self) -> u64;

    /// The vacant runs, in order. In a zone, only what follows its write pointer.
    fn vacant_runs(&self) -> Vec<Run>;

    /// All of the data area.
    fn survey(&self) -> Vec<Stretch>;

    /// Vacant blocks in holes too small to write to.
    fn unusable(&self) -> u64;

    /// Whether a closed file may wait in memory for others.
    fn gathers(&self) -> bool;

    /// A place for the piece, or for as much of its start as fits. Places must be written in the
    /// order in which they were given.
    fn place(&mut self, disk: &mut Disk, want: Want) -> Result<Run>;

    /// Avoids `run` from now on. All that was placed and not written has been freed.
    fn write_failed(&mut self, disk: &mut Disk, run: Run) -> Result<()>;

    fn free(&mut self, run: Run) -> Result<()>;

    /// Takes between one and `most` times `unit` blocks for metadata, if a hole has that many.
    fn annex(&mut self, unit: u64, most: u64) -> Option<Run>;

    /// Those whose cleaning needs at most `budget` usable blocks and moves nothing in `fixed`.
    fn victims(&mut self, budget: u64, fixed: &RangeSet<u64>) -> Vec<Victim>;

    /// The cheapest stretch to compact, however much it holds, if that can be done bit by bit.
    fn long_victim(&mut self, fixed: &RangeSet<u64>) -> Option<Victim>;

    /// Keeps writes out of a victim until the next commit.
    fn fence(&mut self, disk: &mut Disk, victim: Run) -> Result<()>;

    /// Records in the tree what has changed since the last call.
    fn save(&mut self, store: &mut Store) -> Result<()>;

    /// Makes usable what only the commit before the one just made needed.
    fn committed(&mut self, disk: &mut Disk) -> Result<()>;

    /// Compares the records with the runs that files and annexes really use.
    fn check(&self, used: &RangeSet<u64>) -> Vec<String>;
}

/// The data area as `store` records it.
pub fn load(store: &mut Store) -> Result<Box<dyn Space>> {
    Ok(match store.superblock.layout.medium {
        Medium::HostManaged => Box::new(zones::Zones::load(store)?),
        _ => Box::new(open::OpenSpace::load(store)?),
    })
}

/// The data area of a new filesystem.
pub fn create(store: &mut Store) -> Result<Box<dyn Space>> {
    let layout = store.superblock.layout;
    let mut space = load(store)?;
    if !layout.is_zoned() && layout.data().blocks > 0 {
        space.free(layout.data())?;
    }
    space.save(store)?;
    Ok(space)
}
