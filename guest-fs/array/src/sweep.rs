//! Work on every stripe: rebuilding a member, and resyncing the parity.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Extent, Sectors, Time};

use crate::Error;
use crate::create::check_member;
use crate::label::MAX_DRIVES;
use crate::members::Members;
use crate::queue::Queue;
use crate::tasks::{AddMember, Flush, Rebuild, Resync, Task};

/// The order in which a rebuild or a resync takes the pieces of the drives.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// In order of address, as Linux's md does.
    #[default]
    Sequential,
    /// Each piece is far from the one before, as when a filesystem follows its tree of blocks.
    Scattered,
}

/// How a rebuild or a resync works through the members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sweep {
    /// How much of each member is taken at a time. It is rounded up to whole sectors.
    pub piece: Bytes,
    pub order: Order,
    /// How many pieces are in flight at once.
    pub depth: usize,
}

impl Sweep {
    fn pieces(&self, rows: Extent, length: Sectors) -> impl Iterator<Item = Extent> + use<> {
        let count = rows.length.0.div_ceil(length.0);
        let stride = match self.order {
            Order::Sequential => 1,
            // A stride with no factor in common with the count reaches each piece once, and one
            // near the golden section keeps those that follow each other apart.
            Order::Scattered => (count * 618 / 1000..)
                .find(|&stride| greatest_common_divisor(stride, count) == 1)
                .unwrap_or(1),
        };
        let indexes = std::iter::successors(Some(0), move |index| Some((index + stride) % count));
        let pieces = indexes.map(move |index| Extent::new(rows.start + length * index, length));
        pieces.take(count as usize).filter_map(move |piece| piece.intersection(rows))
    }
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// Runs a rebuild or a resync. It takes no row locks, so no request may be in flight.
pub(crate) struct Sweeper<'a> {
    members: &'a mut Members,
    queue: &'a mut Queue,
}

impl<'a> Sweeper<'a> {
    pub fn new(members: &'a mut Members, queue: &'a mut Queue) -> Self {
        assert!(queue.is_idle(), "a sweep takes no locks, so it must have the array alone");
        Self { members, queue }
    }

    /// See [`crate::Array::rebuild`].
    pub fn rebuild(
        &mut self,
        spare: usize,
        sweep: &Sweep,
        each: impl FnMut(Bytes, Time),
    ) -> Result<(), Error> {
        let unsuitable = |problem: &str| Error::Unsuitable(problem.to_owned());
        // The flush detects a drive that has died since its last command.
        self.run_alone(Flush)?;
        let layout = self.members.layout;
        let slot = layout.all_slots().find(|&slot| !self.members.has(slot));
        let slot = slot.ok_or_else(|| unsuitable("no drive of the array has failed"))?;
        if self.members.member_drives().contains(&Some(spare)) {
            return Err(unsuitable("the spare is a member of the array already"));
        }
        let drive = self.members.drives.get_mut(spare).filter(|_| spare < MAX_DRIVES);
        check_member(drive.ok_or_else(|| unsuitable("no such drive can be a member"))?, &layout)?;
        tracing::info!(slot = slot.0, spare, "rebuilding a member of the array");
        self.sweep(sweep, each, |extent| Rebuild::new(layout, slot, spare, extent))?;
        self.members.drives[spare].flush()?;
        self.run_alone(AddMember { slot, spare })
    }

    /// See [`crate::Array::resync`].
    pub fn resync(&mut self, sweep: &Sweep, each: impl FnMut(Bytes, Time)) -> Result<(), Error> {
        let layout = self.members.layout;
        self.run_alone(Flush)?;
        self.sweep(sweep, each, |extent| Resync::new(layout, extent))?;
        self.run_alone(Flush)
    }

    fn start(&mut self, tag: Tag, task: impl Task + 'static) -> Result<(), Error> {
        self.queue.submit(self.members, tag, Vec::new(), vec![(Box::new(task), None)])
    }

    fn run_alone(&mut self, task: impl Task + 'static) -> Result<(), Error> {
        self.start(Tag(0), task)?;
        self.queue.next_completion(self.members, None)?.ok_or(Error::Abandoned)?.result.map(drop)
    }

    /// After a failure it starts nothing more, and waits for what is in flight.
    fn sweep<T: Task + 'static>(
        &mut self,
        sweep: &Sweep,
        mut each: impl FnMut(Bytes, Time),
        task: impl Fn(Extent) -> T,
    ) -> Result<(), Error> {
        let layout = self.members.layout;
        let length = layout.sector_size.sectors_holding(sweep.piece).max(Sectors(1));
        let mut pieces = (0..).map(Tag).zip(sweep.pieces(layout.rows(), length));
        let (mut in_flight, mut now, mut result) =
            (BTreeMap::new(), self.members.clock().now()?, Ok(()));
        loop {
            while result.is_ok()
                && in_flight.len() < sweep.depth.max(1)
                && let Some((tag, piece)) = pieces.next()
            {
                in_flight.insert(tag, (piece.length, now));
                self.start(tag, task(piece))?;
            }
            if in_flight.is_empty() {
                return result;
            }
            let done = self.queue.next_completion(self.members, None)?.ok_or(Error::Abandoned)?;
            now = done.at;
            if let (Some((length, began)), Ok(_)) = (in_flight.remove(&done.tag), &done.result) {
                each(layout.sector_size.bytes_in(length), now - began);
            }
            result = result.and(done.result.map(drop));
        }
    }
}
