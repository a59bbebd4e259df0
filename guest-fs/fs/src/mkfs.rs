//! Makes an empty filesystem.

use std::time::UNIX_EPOCH;

use smrlab_codes::Class;
use smrlab_scsi::Client;

use crate::block::BLOCK;
use crate::disk::{Disk, ZoneKind};
use crate::error::Result;
use crate::format::history::HistoryClock;
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::format::key::Item;
use crate::format::node::Pointer;
use crate::format::superblock::{Superblock, VERSION};
use crate::layout::DiskLayout;
use crate::options::MkfsOptions;
use crate::owner::RootOwner;
use crate::sizing::Sizing;
use crate::space::{Pending, Space};
use crate::store::{Store, sites, superblocks};
use crate::strategy::stored::Missing;

/// How many blocks are searched for signatures. This reaches well past btrfs's superblock, which at
/// 64 KiB is further in than most.
const SIGNATURE_BLOCKS: usize = 64;

/// Makes an empty filesystem, whatever the drive held. An unsuitable drive is left as it is.
pub fn mkfs(client: Client, options: &MkfsOptions) -> Result<()> {
    let mut disk = Disk::new(client)?;
    let blocks = disk.blocks();
    let layout = DiskLayout::of(&mut disk, blocks)?;
    let Sizing { codes, node_copies } = Sizing::of(&mut disk, options)?;
    let layout =
        if options.protect == Class::None { layout } else { layout.for_far_copies(node_copies) };
    DiskLayout::check_metadata(layout.random_runs(&mut disk)?.iter().map(|run| run.blocks).sum())?;
    let superblock = Superblock {
        version: VERSION,
        generation: 0,
        root: Pointer::blank(node_copies),
        layout,
        next_ino: Ino::ROOT.0 + 1,
        inodes: 1,
        reserved: 0,
        // The owner is kept in the root directory, where it may change.
        options: MkfsOptions { owner: None, ..options.clone() },
        missing: Missing::default(),
        codes,
        stored_blocks: 0,
        redundant_blocks: 0,
        is_dataless: false,
        history_clock: HistoryClock::default(),
        sites: sites::choose(&mut disk, layout)?,
        extents: Some(0),
        alternates: false,
    };
    let mut store = Store::create(disk, superblock)?;
    let mut space = Space::create(&mut store)?;
    let budget = space.budget(&store, Pending { dirty_pages: 0, parity_blocks: 0 });
    let beside_reserve = space.area().capacity().saturating_sub(budget.cleaner_reserve());
    DiskLayout::check_data(beside_reserve, budget.available())?;
    let RootOwner { uid, gid } = options.owner.unwrap_or(RootOwner::new(0, 0));
    let access = Access { mode: 0o755, uid, gid };
    let root = Attributes::new(Ino::ROOT, Kind::Directory, access, Ino::ROOT, UNIX_EPOCH);
    let root = Attributes { class: options.protect, ..root };
    store.put(Item::Inode.key(Ino::ROOT, 0), &root.encode())?;

    // An earlier filesystem's superblocks have higher generations, so they are erased first.
    let superblock = store.superblock().clone();
    superblocks::erase_earlier(store.disk(), &superblock)?;
    store.commit()?;
    // With every copy written, a blank one always means damage.
    let superblock = store.superblock().clone();
    let blocks: Vec<_> = superblock.site_runs().flat_map(|site| site.range()).collect();
    superblocks::rewrite(store.disk(), &superblock, &blocks)?;
    space.committed(store.disk())?;
    store.disk().flush()
}

/// Whether the drive has only zeroes where filesystems and partition tables have their signatures,
/// and nothing that a damaged filesystem would have left.
pub fn is_blank(client: Client) -> Result<bool> {
    let mut disk = Disk::new(client)?;
    let zones = disk.zones()?;
    if zones.iter().any(|it| it.kind == ZoneKind::Sequential && it.is_writable && it.written > 0) {
        return Ok(false);
    }
    if disk.is_zoned() && disk.conventional_zones()?.is_empty() {
        return Ok(true);
    }
    let (blocks, mut bytes) = (disk.blocks(), [0; BLOCK]);
    let runs = DiskLayout::of(&mut disk, blocks)?.random_runs(&mut disk)?;
    for block in runs.into_iter().flat_map(|run| run.range()).take(SIGNATURE_BLOCKS) {
        if !disk.read_with_retries(block, &mut bytes)?.is_empty() || bytes != [0; BLOCK] {
            return Ok(false);
        }
    }
    Ok(!superblocks::holds_remains(&mut disk)?)
}
