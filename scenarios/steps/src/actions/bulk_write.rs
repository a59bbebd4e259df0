//! `bulk_write`: what a drive is sent while it takes a backup, or while it replaces another.

use std::collections::VecDeque;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_scsi::ZoneType;
use smrlab_units::{Bytes, Extent, Lba, Probability, SectorSize, Sectors, Time};

use crate::actions::replay::wrapped;
use crate::blocks::{Blocks, Operation};
use crate::context::StepContext;
use crate::rng::Rng;
use crate::step::{Action, PlanState, STILL_MOUNTED};
use crate::{OptionError, StepError};

/// The job and the foreground share one queue of this depth.
const DEPTH: u64 = 8;
/// A filesystem commits this often: ext4 its journal, and ZFS a transaction group.
const COMMIT_INTERVAL: Time = Time::seconds(5);
const BLOCK: Bytes = Bytes::kib(4);
const MAX_REQUEST: Bytes = Bytes::mib(1);
const MEAN_FILE: Bytes = Bytes::mib(8);
/// ext4 keeps the inodes of this much data together, in front of it.
const GROUP: Bytes = Bytes::gib(2);
const JOURNAL: Bytes = Bytes::gib(1);
const COMMIT: Bytes = Bytes::kib(256);
const REBUILD_REQUEST: Bytes = Bytes::kib(512);
/// A resilver writes a drive's share of a few records at a time: 1 to 16 times this.
const RESILVER_UNIT: Bytes = Bytes::kib(64);
const FOREGROUND_REQUEST: Bytes = Bytes::kib(16);
const MAX_FOREGROUND_RATE: f64 = 1e6;

/// Writes what a drive is sent during a long job, without data, to the first drive or the array.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkWrite {
    /// The shape of the writes.
    job: Job,
    /// How much the job writes. It is cut to what the drive holds.
    size: Bytes,
    /// How many other requests arrive a second, each for 16KiB at a random place. The default is 0.
    #[serde(default)]
    foreground_rate: f64,
    /// The fraction of those that write. The default is 50%.
    write_share: Option<Probability>,
}

/// The shape of a long job's writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Job {
    /// One file after another, with their inodes and a journal, as on a new ext4.
    Backup,
    /// Everything in order of address, as Linux's md writes to a new member.
    Rebuild,
    /// Short runs at random places, as ZFS writes when it follows the block tree of an old pool.
    Resilver,
}

/// Where the job's writes may go.
struct Space {
    sector: SectorSize,
    /// For the job's data. On a host-managed drive, these are the sequential zones.
    data: Extent,
    /// For small writes. On a host-managed drive, these are the conventional zones.
    random: Extent,
    zone_size: Option<Sectors>,
}

impl Space {
    fn of(blocks: &mut Blocks) -> Result<Self, StepError> {
        let (sector, all) = (blocks.sector_size(), Extent::new(Lba(0), blocks.capacity()));
        let zones = blocks.zones()?;
        Ok(match zones.iter().find(|zone| zone.zone_type != ZoneType::Conventional) {
            Some(first) => Self {
                sector,
                data: Extent::between(first.extent.start, all.end()),
                random: Extent::between(Lba(0), first.extent.start),
                zone_size: Some(first.extent.length),
            },
            None => Self { sector, data: all, random: all, zone_size: None },
        })
    }

    /// `None` if the drive has no place for small writes.
    fn small_write(&self, offset: Bytes, size: Bytes) -> Option<Extent> {
        let [start, length] = [offset, size].map(|it| self.sector.sectors_holding(it));
        Some(wrapped(Extent::new(Lba(start.0), length), self.random)).filter(|it| !it.is_empty())
    }

    fn random_offset(&self, rng: &mut Rng) -> Bytes {
        BLOCK * rng.below(self.sector.offset_of(self.data.end()).0 / BLOCK.0)
    }
}

/// Makes a job's writes, one after another.
struct Writes {
    job: Job,
    space: Space,
    /// The data still to be written, as if it lay in order.
    left: Extent,
    left_of_file: Sectors,
    commits: u64,
    /// Small writes that come before any more data.
    metadata: VecDeque<Extent>,
}

impl Writes {
    fn next(&mut self, rng: &mut Rng) -> Option<Extent> {
        if let Some(write) = self.metadata.pop_front() {
            return Some(write);
        }
        let sector = self.space.sector;
        let mut length = sector.sectors_holding(match self.job {
            Job::Backup => MAX_REQUEST,
            Job::Rebuild => REBUILD_REQUEST,
            Job::Resilver => RESILVER_UNIT * (1 + rng.below(16)),
        });
        if let Some(zone) = self.space.zone_size {
            length = length.min(zone - Sectors(self.left.start.0 % zone.0));
        }
        if self.job == Job::Backup {
            if self.left_of_file == Sectors(0) {
                let blocks = rng.exponential() * (MEAN_FILE.0 / BLOCK.0) as f64;
                self.left_of_file = sector.sectors_holding(BLOCK * (1 + blocks as u64));
            }
            length = length.min(self.left_of_file);
            self.left_of_file -= length;
        }
        let write = Extent::new(self.left.start, length.min(self.left.length));
        self.left = Extent::between(write.end(), self.left.end());
        match self.job {
            _ if write.is_empty() => None,
            Job::Resilver if self.space.zone_size.is_none() => {
                self.space.small_write(self.space.random_offset(rng), sector.bytes_in(write.length))
            }
            _ => Some(write),
        }
    }

    /// Queues what the job writes beside its data at each commit.
    fn commit(&mut self) {
        self.commits += 1;
        let (space, commits) = (&self.space, self.commits);
        let capacity = space.sector.offset_of(space.data.end());
        let group = GROUP * (space.sector.offset_of(self.left.start).0 / GROUP.0);
        let in_journal = Bytes(COMMIT.0 * commits % JOURNAL.0);
        let uberblock = Bytes::kib(128) + BLOCK * (commits % 32);
        let writes = match self.job {
            Job::Backup => {
                let inodes = group + BLOCK * (16 + commits % 64);
                vec![(Bytes(capacity.0 / 2) + in_journal, COMMIT), (group, BLOCK), (inodes, BLOCK)]
            }
            // md notes its progress in the superblock.
            Job::Rebuild => vec![(BLOCK, BLOCK)],
            // ZFS has two labels at each end of the drive.
            Job::Resilver => [Bytes(0), capacity - Bytes::kib(512)]
                .into_iter()
                .flat_map(|end| [end, end + Bytes::kib(256)])
                .map(|label| (label + uberblock, BLOCK))
                .collect(),
        };
        self.metadata
            .extend(writes.into_iter().filter_map(|(at, size)| space.small_write(at, size)));
    }
}

impl BulkWrite {
    fn work(&self, blocks: &mut Blocks, rng: &mut Rng) -> Result<Vec<String>, StepError> {
        let space = Space::of(blocks)?;
        let size = space.sector.sectors_holding(self.size);
        let left = Extent::new(space.data.start, size.min(space.data.length));
        let cut =
            format!("The job was cut to the {} that fit.", space.sector.bytes_in(left.length));
        let zoned = "The drive is host-managed, so the job filled its zones in order. Small writes \
                     went to the conventional zones, if it has any.";
        let notes = [(left.length < size).then_some(cut), space.zone_size.map(|_| zoned.into())];
        let (left_of_file, commits, metadata) = Default::default();
        let mut writes = Writes { job: self.job, space, left, left_of_file, commits, metadata };

        let gap = |rng: &mut Rng| match self.foreground_rate {
            0.0 => Time::MAX,
            rate => Time::from_millis_f64(1000.0 * rng.exponential() / rate),
        };
        let (mut foreground, mut commit) =
            (blocks.now() + gap(rng), blocks.now() + COMMIT_INTERVAL);
        let mut is_jobs_turn = true;
        loop {
            blocks.wait_for_slot(DEPTH)?;
            let now = blocks.now();
            // When the foreground has a backlog, the two take turns, so that the job still ends.
            if foreground <= now && !std::mem::replace(&mut is_jobs_turn, true) {
                self.send_foreground(blocks, &writes.space, foreground, rng)?;
                foreground += gap(rng);
            } else if commit <= now {
                commit = now + COMMIT_INTERVAL;
                writes.commit();
                blocks.queue_flush()?;
            } else if let Some(extent) = writes.next(rng) {
                is_jobs_turn = false;
                blocks.submit(Operation { extent, writes: true, dataless: true, arrival: now })?;
            } else {
                blocks.flush()?;
                return Ok(notes.into_iter().flatten().collect());
            }
        }
    }

    fn send_foreground(
        &self,
        blocks: &mut Blocks,
        space: &Space,
        arrival: Time,
        rng: &mut Rng,
    ) -> Result<(), StepError> {
        let writes = self.write_share.map_or(rng.below(2) == 0, |share| rng.happens(share));
        match space.small_write(space.random_offset(rng), FOREGROUND_REQUEST) {
            Some(extent) => blocks.submit(Operation { extent, writes, dataless: true, arrival }),
            None => Ok(()),
        }
    }
}

impl Action for BulkWrite {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        OptionError::require_positive("size", self.size.0)?;
        if !(0.0..=MAX_FOREGROUND_RATE).contains(&self.foreground_rate) {
            let problem = "`foreground_rate` is a number of requests a second, from 0 to a million";
            return Err(OptionError::at("foreground_rate", problem));
        }
        Ok(())
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_unmounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if context.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let (mut rng, mut notes) = (context.rng(), Vec::new());
        context.block_workload(|blocks| self.work(blocks, &mut rng).map(|found| notes = found))?;
        context.outcome.notes.extend(notes);
        Ok(())
    }
}
