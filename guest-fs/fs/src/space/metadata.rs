//! What the tree's growth into the data area costs, and how much of that to withhold.
//!
//! An overwrite splits an extent, so it grows the tree without growing any file. For a full
//! filesystem to take overwrites, there must be room for a tree in which every block of the data
//! area is an extent of its own.

use super::area::DataArea;
use crate::block::BLOCK_BYTES;
use crate::format::codec::number_size;
use crate::format::extent::MAX_EXTENT;
use crate::format::protection::END_OF_SECTORS;
use crate::layout::DiskLayout;
use crate::store::{Slots, Tree};

/// The bounds on the node blocks of a new guarded extent, which is otherwise an eighth of the tree.
const MIN_GUARDED: u64 = 256;
const MAX_GUARDED: u64 = 4096;
/// If guard gaps would make a node cost more blocks than this, appending is cheaper.
const MAX_GUARDED_COST: u64 = 4;
/// The bounds on the node blocks of an appended extent on shingles.
const MIN_APPENDED: u64 = 128;
const MAX_APPENDED: u64 = 16_384;

/// The bytes of a one-block extent and its owner, apart from two addresses and two offsets.
const FRAGMENT_BYTES: u64 = 17;
/// The bytes of an extent's history, apart from its time.
const HISTORY_BYTES: u64 = 8;
/// A block's checksum and its share of a long extent, in nodes that are three quarters full.
const STORED_BYTES: u64 = 6;

/// The kind of metadata extent that suits a drive.
#[derive(Debug, Clone, Copy)]
pub struct ExtentShape {
    layout: DiskLayout,
    /// The node blocks of each extent, if nodes are appended to it.
    appended: Option<u64>,
    cleaner_reserve: u64,
}

impl ExtentShape {
    pub fn new(layout: DiskLayout, area: &dyn DataArea) -> Self {
        let on_shingles =
            || (layout.data().blocks / 1024).clamp(MIN_APPENDED, MAX_APPENDED).max(layout.footer);
        let has_wide_gaps = layout.guarded_period() > MAX_GUARDED_COST * layout.guarded_run;
        let appended =
            if layout.is_zoned() { Some(area.segment()) } else { has_wide_gaps.then(on_shingles) };
        Self { layout, appended, cleaner_reserve: area.cleaner_reserve() }
    }

    pub fn is_appended(self) -> bool {
        self.appended.is_some()
    }

    /// Whether any number of blocks makes an extent that costs nothing but those blocks.
    pub fn is_divisible(self) -> bool {
        !self.is_appended() && self.layout.guarded_period() == 1
    }

    /// The usable blocks, besides its own, that it takes to move the data out of a new extent's
    /// place. The new hole strands a footer. The cleaner's reserve can usually lend the rest: the
    /// footers of the holes that are cut, and room for the files' extents that reach into it.
    pub fn clearing(self) -> u64 {
        match self.layout.footer {
            0 => 0,
            footer => footer + (footer + 2 * MAX_EXTENT).saturating_sub(self.cleaner_reserve),
        }
    }

    /// The blocks of the data area that `wanted` more slots take.
    pub fn price(self, slots: &Slots, wanted: u64) -> u64 {
        let (layout, blocks) = (self.layout, wanted * slots.copies());
        if wanted == 0 {
            return 0;
        }
        // The cleaner cannot move an extent, so the hole before each strands a footer too.
        let extents = match self.appended {
            Some(length) => {
                slots.appended().needed_for(blocks, length) * (length + 2 * layout.footer)
            }
            None => {
                let runs = blocks.div_ceil(layout.guarded_run);
                runs * layout.guarded_period() + blocks.div_ceil(MIN_GUARDED) * layout.footer
            }
        };
        extents + self.clearing()
    }

    /// About how many slots `blocks` of the data area give.
    pub fn slots_in(self, slots: &Slots, blocks: u64) -> u64 {
        let node_blocks = match self.appended {
            Some(length) => blocks / (length + 2 * self.layout.footer) * length / 2,
            None => self.layout.node_blocks_in(blocks),
        };
        node_blocks / slots.copies()
    }

    /// The length of the next extent for a tree of `nodes`, if `affordable` blocks pay for a slot.
    pub fn next_length(self, slots: &Slots, nodes: u64, affordable: u64) -> Option<u64> {
        let layout = self.layout;
        let length = match self.appended {
            Some(length) => length + layout.footer,
            None => {
                let wanted =
                    (nodes / 8).clamp(MIN_GUARDED, MAX_GUARDED).div_ceil(layout.guarded_run);
                let left = affordable.saturating_sub(layout.footer + self.clearing());
                wanted.min(left / layout.guarded_period()) * layout.guarded_period()
            }
        };
        (affordable >= self.price(slots, 1) && length > 0).then_some(length)
    }
}

/// The most nodes that overwrites, and writes into reserved space, can add to a tree whose files
/// may have `capacity` blocks.
pub fn nodes_for_overwrites(tree: &Tree, capacity: u64, keeps_history: bool) -> u64 {
    let superblock = tree.superblock();
    let address = number_size(superblock.layout.blocks) as u64;
    let offset = match superblock.is_protected() || superblock.redundant_blocks > 0 {
        true => number_size(END_OF_SECTORS / 4) as u64,
        false => address,
    };
    let history = if keeps_history { HISTORY_BYTES + address } else { 0 };
    // A node that has just split is half full.
    let fragment = 2 * (FRAGMENT_BYTES + 2 * address + 2 * offset + history);
    // The items that exist already may still come to lie in emptier nodes.
    let split = superblock.extents.unwrap_or(0).min(capacity) / 4 * 3;
    let unwritten = capacity.saturating_sub(superblock.stored_blocks + superblock.redundant_blocks);
    ((capacity - split) * fragment + unwritten * STORED_BYTES) / BLOCK_BYTES
}
