//! A mounted filesystem.
//!
//! Every operation has the same shape. It checks its arguments, calls `prepare`, which may commit
//! and which makes sure that the next commit will find room, and then makes a small change inside
//! `change`. A commit thus never sees half of a change. Work of unbounded size is a series of such
//! changes, each of which leaves a sound filesystem.

mod allocate;
mod attributes;
mod blocks;
mod classes;
mod cleaning;
mod contents;
mod info;
mod names;
mod occupancy;
mod orphans;
mod parity;
mod recovery;
mod rename;
mod room;
mod row;
mod scrub;
mod stripes;
mod writeback;
mod xattrs;

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::time::{SystemTime, UNIX_EPOCH};

use lru::LruCache;
use rangemap::RangeSet;
use smrlab_scsi::Client;
use smrlab_units::Bytes;

pub use self::allocate::Allocate;
pub use self::attributes::Changes;
pub use self::classes::CLASS_XATTR;
use self::classes::LARGEST_PROMPT_MOVE;
use self::cleaning::Plan;
pub use self::info::{Info, SpaceMap, Usage};
pub use self::occupancy::Slice;
use self::parity::{Deferrals, Effort};
pub use self::rename::Rename;
pub use self::scrub::{DamagedFile, ScrubReport};
pub use self::xattrs::SetXattr;
use crate::block::{BLOCK, Block, Run};
use crate::cleaners::Cleaner;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::inode::Ino;
use crate::logs::Logs;
use crate::options::MountOptions;
use crate::space::{self, Space};
use crate::statistics::Statistics;
use crate::store::Store;

/// What a tree node takes in memory, with its index.
const NODE_MEMORY: usize = 2 * BLOCK;

/// A block of a file that has no place on the drive yet.
struct Page {
    data: Box<Block>,
    /// The log that the cleaner took it from, unless a user wrote it.
    moved_from: Option<u8>,
}

/// A mounted filesystem. Dropping it writes nothing, as in a power cut: see [`Self::unmount`].
///
/// It checks no permissions, and leaves the time of last access alone when a file is read.
pub struct Filesystem {
    store: Store,
    space: Box<dyn Space>,
    cleaner: Box<dyn Cleaner>,
    logs: Box<dyn Logs>,
    /// By file and block. No extent covers a block that is here.
    pages: BTreeMap<(Ino, u64), Page>,
    most_pages: usize,
    most_drafts: u64,
    /// File data, by its place on the drive.
    cache: LruCache<u64, Box<Block>>,
    annexes: BTreeSet<Run>,
    /// What the cleaner cannot move: annexes, and data that it failed to read.
    fixed: RangeSet<u64>,
    plan: Plan,
    deferred: Deferrals,
    /// Immutable files that have changed often enough to become mutable.
    restless: BTreeSet<Ino>,
    /// Where the last write ended.
    written_to: (Ino, u64),
    held: BTreeMap<Ino, u64>,
    uncommitted_blocks: u64,
    statistics: Statistics,
    clock: fn() -> SystemTime,
    read_only: bool,
    wants_timer: bool,
    /// Why memory can no longer be trusted to match a sound filesystem.
    stopped: Option<String>,
}

impl Filesystem {
    /// Mounts the filesystem as of its last commit.
    pub fn mount(client: Client, options: &MountOptions) -> Result<Self> {
        let quarter = options.cache.max(Bytes::mib(1)).as_usize() / 4;
        let at_least_one = |count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        let mut store = Store::open(Disk::new(client)?, at_least_one(2 * quarter / NODE_MEMORY))?;
        let annexes = store.load_slots()?;
        let mut filesystem = Self {
            space: space::load(&mut store)?,
            cleaner: store.superblock.options.cleaner.make(),
            logs: store.superblock.options.logs.make(),
            deferred: parity::load_deferrals(&mut store)?,
            restless: BTreeSet::new(),
            written_to: (Ino(0), 0),
            store,
            pages: BTreeMap::new(),
            most_pages: quarter / BLOCK,
            most_drafts: (quarter / 2 / NODE_MEMORY) as u64,
            cache: LruCache::sparse(at_least_one((quarter + quarter / 2) / BLOCK)),
            fixed: annexes.iter().map(|annex| annex.range()).collect(),
            annexes: annexes.into_iter().collect(),
            plan: Plan::default(),
            held: BTreeMap::new(),
            uncommitted_blocks: 0,
            statistics: Statistics::default(),
            clock: || UNIX_EPOCH,
            read_only: options.read_only,
            wants_timer: options.timer,
            stopped: None,
        };
        if !options.read_only {
            // If only the last mount's process died, its commit may be in the drive's cache still.
            filesystem.store.disk().flush()?;
            filesystem.space.committed(filesystem.store.disk())?;
            filesystem.settle_orphans()?;
        }
        Ok(filesystem)
    }

    /// Without a clock every time stamp is the epoch, so that a run repeats to the byte.
    pub fn set_clock(&mut self, clock: fn() -> SystemTime) {
        self.clock = clock;
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// See [`MountOptions::timer`].
    pub fn wants_timer(&self) -> bool {
        self.wants_timer
    }

    /// Whether a power cut would lose anything.
    pub fn has_changes(&self) -> bool {
        self.store.drafts() > 0 || !self.pages.is_empty()
    }

    /// How many commits this mount has made.
    pub fn commits(&self) -> u64 {
        self.statistics.commits
    }

    /// Makes everything so far durable. It serves for every kind of `fsync`.
    ///
    /// It waits for no read: parity that would need one stays deferred.
    pub fn sync(&mut self) -> Result<()> {
        self.check_running()?;
        self.encode(.., Effort::Memory)?;
        self.commit()
    }

    /// Lets go of held files, commits, and gives the statistics of the whole mount.
    pub fn unmount(mut self) -> Result<Statistics> {
        self.check_running()?;
        if !self.read_only {
            self.held.clear();
            self.settle_orphans()?;
            for ino in self.restless.clone() {
                self.move_if_restless(ino, LARGEST_PROMPT_MOVE)?;
            }
            self.encode(.., Effort::Reads)?;
            self.commit()?;
        }
        Ok(self.statistics())
    }

    /// Writes out what is waiting and forgets all file data, so that reads go to the drive.
    pub fn drop_cached_data(&mut self) -> Result<()> {
        self.check_running()?;
        self.encode(.., Effort::Reads)?;
        self.write_back_all()?;
        self.cache.clear();
        Ok(())
    }

    fn check_running(&self) -> Result<()> {
        self.stopped.as_ref().map_or(Ok(()), |why| Err(Error::Stopped(why.clone())))
    }

    /// Runs work that leaves memory unsound if it fails.
    fn or_stop<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        work(self).inspect_err(|error| _ = self.stopped.get_or_insert_with(|| error.to_string()))
    }

    /// Makes one change, for which `prepare` has made room. Half of one is never committed.
    fn change<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = (self.store.edits(), self.pages.len());
        match work(self) {
            Err(error) if before == (self.store.edits(), self.pages.len()) => Err(error),
            outcome => self.or_stop(|filesystem| {
                let value = outcome?;
                filesystem.space.save(&mut filesystem.store).map(|()| value)
            }),
        }
    }

    fn commit(&mut self) -> Result<()> {
        self.plan.forget();
        self.write_back_all()?;
        while self.store.drafts() > 0 {
            self.or_stop(|filesystem| {
                filesystem.statistics.metadata_blocks += filesystem.store.commit()?;
                filesystem.statistics.commits += 1;
                filesystem.space.committed(filesystem.store.disk())?;
                filesystem.return_spare_annexes()
            })?;
            self.uncommitted_blocks = 0;
        }
        Ok(())
    }
}
