//! The filesystem, its codes, and arrays.

use std::path::Path;

use serde_json::json;
use smrlab_array::{Array, Design, Done, Request, Update};
use smrlab_codes::{Class, Code, Layout, Rates};
use smrlab_drive::{Drive, Rack};
use smrlab_fs::{Access, AllocatorName, Filesystem, Ino, Kind, MkfsOptions, MountOptions};
use smrlab_fs::{ObjectStore, Report, Slice};
use smrlab_scsi::{Client, Tag};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Seed};

use crate::Outcome;
use crate::drives::{SECTOR, config, rack};

fn mount(rack: &Rack) -> Outcome<Filesystem> {
    Ok(Filesystem::mount(Client::connect(rack.bay(0))?, &MountOptions::default())?)
}

pub fn keeps_files_with_every_allocator() -> Outcome {
    let strategies = smrlab_fs::strategies();
    assert!(strategies.iter().any(|it| (it.key, it.name) == ("cleaner", "cost-benefit")));
    for allocator in AllocatorName::all() {
        let keys = json!({"kind": "caveat-scriptor", "capacity": "48MiB", "dnor": 6, "did": 16});
        let rack = rack(keys)?;
        let mut options = MkfsOptions::default();
        (options.allocator, options.cleaner) = (allocator, "greedy".parse()?);
        smrlab_fs::mkfs(Client::connect(rack.bay(0))?, &options)?;
        let mut filesystem = mount(&rack)?;
        let access = Access { mode: 0o755, uid: 0, gid: 0 };
        let folder = filesystem.mkdir(Ino::ROOT, b"logs", access)?.ino;
        let file = filesystem.create(folder, b"today", access)?.ino;
        filesystem.write(file, 0, &[9; 10_000])?;
        filesystem.sync()?;
        rack.power_cut();

        let mut filesystem = mount(&rack)?;
        let (file, mut contents) = (filesystem.resolve(Path::new("logs/today"))?, [0; 20_000]);
        assert_eq!(filesystem.read(file, 0, &mut contents)?, 10_000);
        assert_eq!(contents[..10_000], [9; 10_000]);
        assert_eq!(filesystem.attributes(folder)?.kind, Kind::Directory);
        let slices: Vec<Slice> = filesystem.occupancy(4);
        assert!(slices.iter().any(|slice| slice.live > 0));
        filesystem.unmount()?;
        let Report { problems, files, .. } = smrlab_fs::fsck(Client::connect(rack.bay(0))?)?;
        assert_eq!((problems, files), (vec![], 1), "{}", allocator.as_str());
    }
    Ok(())
}

pub fn stores_objects() -> Outcome {
    let rack = rack(json!({
        "kind": "host-managed", "capacity": "256MiB", "zone_size": "4MiB", "conventional_zones": 2,
    }))?;
    let mut options = MkfsOptions::default();
    options.logs = "per-source".parse()?;
    smrlab_fs::mkfs(Client::connect(rack.bay(0))?, &options)?;
    let mut store = ObjectStore::open(mount(&rack)?)?;
    let log = store.create("syslog")?;
    store.append(log, b"synced\n")?;
    store.sync()?;
    store.append(log, b"never synced\n")?;
    rack.power_cut();
    assert_eq!(ObjectStore::open(mount(&rack)?)?.size(log)?, 7);
    Ok(())
}

pub fn sizes_a_code() -> Outcome {
    let code = Code::sized(64, Rates { soft: "1e-3".parse()?, hard: "0".parse()? })?;
    assert!(code.parities() > 0 && code.data() + code.parities() == 64);
    assert!(code.length() <= Code::LONGEST);
    let layout = Layout::new(Class::ImmutableA, Some(code), 0);
    assert!(layout.sectors_for(1000) > 1000);
    Ok(())
}

pub fn stripes_an_array() -> Outcome {
    let config = config(json!({"capacity": "16MiB", "sector_size": 4096}))?;
    let drives = (0..3).map(|seed| Drive::temporary(config.clone(), Seed(seed)));
    let rack = Rack::new(drives.collect::<Result<_, _>>()?);
    let clients = rack.bays().map(Client::connect).collect::<Result<Vec<_>, _>>()?;
    let (stripe_unit, update) = (Bytes::kib(64), Update::Composite);
    let design = Design { parities: 1, stripe_unit, update, drive_size: Some(Bytes::mib(1)) };
    let mut array = Array::create(clients, &[0, 1, 2], &design)?;
    array.submit(Tag(1), Request::Write(Lba(5), vec![3; SECTOR]))?;
    array.submit(Tag(2), Request::Read(Extent::new(Lba(5), Sectors(1))))?;
    for expected in [Tag(1), Tag(2)] {
        let Done { tag, result, .. } = array.next_completion(None)?.ok_or("a request is lost")?;
        assert_eq!((tag, result?), (expected, vec![3; SECTOR]));
    }
    Ok(())
}
