//! Makes an empty filesystem.

use std::time::UNIX_EPOCH;

use smrlab_scsi::Client;

use crate::block::{BLOCK, Run};
use crate::disk::{Disk, DriveGeometry, ZoneKind};
use crate::error::Result;
use crate::format::history::HistoryClock;
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::format::key::Item;
use crate::format::node::Pointer;
use crate::format::superblock::{SUPERBLOCKS, Superblock, VERSION};
use crate::layout::DiskLayout;
use crate::options::MkfsOptions;
use crate::sizing::Sizing;
use crate::space::area;
use crate::store::Store;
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
    let superblock = Superblock {
        version: VERSION,
        generation: 0,
        root: Pointer::blank(node_copies),
        layout,
        next_ino: Ino::ROOT.0 + 1,
        inodes: 1,
        reserved: 0,
        options: options.clone(),
        missing: Missing::default(),
        codes,
        stored_blocks: 0,
        redundant_blocks: 0,
        is_dataless: false,
        history_clock: HistoryClock::default(),
    };
    let mut store = Store::create(disk, superblock)?;
    let mut space = area::create(&mut store)?;
    let reserve = if options.cleaner.make().moves_data() { space.cleaner_reserve() } else { 0 };
    // Without zones, metadata can grow into the data area and put its copies there.
    let copies = if layout.is_zoned() { node_copies } else { 1 };
    DiskLayout::check_size(
        store.slots().blocks(),
        copies,
        space.capacity().saturating_sub(reserve),
    )?;
    let root =
        Attributes::new(Ino::ROOT, Kind::Directory, Access::mode(0o755), Ino::ROOT, UNIX_EPOCH);
    let root = Attributes { class: options.protect, ..root };
    store.put(Item::Inode.key(Ino::ROOT, 0), &root.encode())?;

    // An earlier filesystem's superblocks have higher generations, so they are erased first.
    store.disk().write(layout.start, &[0; SUPERBLOCKS as usize * BLOCK])?;
    store.disk().flush()?;
    store.commit()?;
    space.committed(store.disk())?;
    store.disk().flush()
}

/// Whether the drive has only zeroes where filesystems and partition tables have their signatures.
pub fn is_blank(client: Client) -> Result<bool> {
    let mut disk = Disk::new(client)?;
    let (blocks, mut bytes) = (disk.blocks(), [0; BLOCK]);
    let written = match disk.geometry() {
        DriveGeometry::Conventional => vec![Run::new(0, blocks)],
        DriveGeometry::Shingled { unshingled, .. } => vec![Run::new(0, unshingled)],
        DriveGeometry::Zoned => {
            let zones = disk.zones()?.into_iter();
            let (sequential, others): (Vec<_>, _) =
                zones.partition(|zone| zone.kind == ZoneKind::Sequential);
            if sequential.iter().any(|zone| zone.written > 0) {
                return Ok(false);
            }
            others
                .iter()
                .filter(|zone| zone.kind == ZoneKind::Conventional)
                .map(|zone| zone.run)
                .collect()
        }
    };
    for block in written.into_iter().flat_map(Run::range).take(SIGNATURE_BLOCKS) {
        disk.read(block, &mut bytes)?;
        if bytes != [0; BLOCK] {
            return Ok(false);
        }
    }
    Ok(true)
}
