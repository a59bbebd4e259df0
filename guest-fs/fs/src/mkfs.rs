//! Makes an empty filesystem.

use std::time::UNIX_EPOCH;

use smrlab_scsi::Client;

use crate::block::BLOCK;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::format::key::Part;
use crate::format::node::Pointer;
use crate::format::superblock::{SUPERBLOCKS, Superblock};
use crate::layout::Layout;
use crate::options::MkfsOptions;
use crate::space;
use crate::store::{Store, read_superblocks};

/// Makes an empty filesystem, whatever the drive held. A drive that does not suit is left as it is.
pub fn mkfs(client: Client, options: &MkfsOptions) -> Result<()> {
    let mut disk = Disk::new(client)?;
    let blocks = disk.blocks();
    let layout = Layout::of(&mut disk, blocks)?;
    let superblock = Superblock {
        generation: 0,
        root: Pointer::default(),
        layout,
        next_ino: Ino::ROOT.0 + 1,
        inodes: 1,
        reserved: 0,
        options: options.clone(),
    };
    let mut store = Store::create(disk, superblock)?;
    let mut space = space::create(&mut store)?;
    let reserve = if options.cleaner.make().moves_data() { space.cleaner_reserve() } else { 0 };
    Layout::check_room(store.slots().total(), space.capacity().saturating_sub(reserve))?;
    let root =
        Attributes::new(Ino::ROOT, Kind::Directory, Access::mode(0o755), Ino::ROOT, UNIX_EPOCH);
    store.put(Part::Inode.key(Ino::ROOT, 0), &root.encode())?;

    // An earlier filesystem's superblocks have higher generations, so they go first.
    store.disk().write(layout.start, &[0; SUPERBLOCKS as usize * BLOCK])?;
    store.disk().flush()?;
    store.commit()?;
    space.committed(store.disk())?;
    store.disk().flush()
}

/// Whether [`mkfs`] would destroy one of these filesystems, sound or not.
pub fn holds_filesystem(client: Client) -> Result<bool> {
    let copies = read_superblocks(&mut Disk::new(client)?)?;
    Ok(copies.iter().any(|(_, copy)| !matches!(copy, Err(Error::NoFilesystem | Error::Drive(_)))))
}
