//! Mistakes that other filesystems for shingled drives have made.

use std::collections::BTreeSet;

use smrlab_drive::FaultKind;
use smrlab_fs::{Error, Ino};

use crate::env::*;

const ZONE: usize = 32 * BLOCK;

#[test]
fn space_is_reused_only_after_the_commit_that_freed_it() {
    for drive in EVERY_KIND {
        let old = pattern(1, 3 * ZONE);
        let mut outcomes = BTreeSet::new();
        for commands in 0.. {
            let env = TestEnv::formatted(&format!("{drive}, write_cache: false"), "");
            let mut fs = env.mount();
            put(&mut fs, "old", &old);
            fs.sync().unwrap();
            fs.unlink(Ino::ROOT, b"old").unwrap();
            put(&mut fs, "new", &pattern(2, ZONE));
            fs.drop_cached_data().unwrap();
            env.fail_after(commands);
            let synced = fs.sync().is_ok();
            env.power_cut();
            env.assert_consistent();
            match get(&mut env.mount(), "old") {
                Err(Error::NotFound) => outcomes.insert("deleted"),
                read => {
                    assert!(read.unwrap() == old && !synced, "{drive}, after {commands} commands");
                    outcomes.insert("kept")
                }
            };
            if synced {
                assert_eq!(env.drives.counters().zone_resets, if drive == ZONED { 3 } else { 0 });
                break;
            }
        }
        assert_eq!(outcomes.len(), 2);
    }
}

#[test]
fn deleting_while_listing_shows_every_entry_once() {
    let env = TestEnv::formatted("capacity: 64MiB", "");
    let mut fs = env.mount();
    let names = (0..5000).map(|index| format!("{}-{index}.c", index % 7).into_bytes());
    let mut unseen: BTreeSet<_> = names.collect();
    for name in &unseen {
        fs.create(Ino::ROOT, name, ACCESS).unwrap();
    }
    let mut cookie = 0;
    while let entries @ [.., last] = &fs.read_dir(Ino::ROOT, cookie, 37).unwrap()[..] {
        cookie = last.cookie;
        for (index, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.name[0] != b'n')
        {
            assert!(unseen.remove(&entry.name), "{entry:?} came twice");
            if index % 4 > 0 || entry == last {
                fs.unlink(Ino::ROOT, &entry.name).unwrap();
            }
        }
        if entries.len() > 1 {
            fs.create(Ino::ROOT, format!("new{cookie}").as_bytes(), ACCESS).unwrap();
        }
    }
    assert_eq!(unseen.len(), 0);
}

#[test]
fn mkfs_on_a_full_drive_gives_all_of_it_back() {
    for drive in EVERY_KIND {
        let env = TestEnv::new(drive);
        let sizes = [(); 2].map(|()| {
            env.mkfs("").unwrap();
            let mut fs = env.mount();
            let (total, size) = (fs.usage().total_bytes, fill(&mut fs, "all"));
            assert_eq!(size, total, "{drive}");
            fs.unmount().unwrap();
            size
        });
        assert_eq!(sizes[0], sizes[1]);
        env.assert_consistent();
    }
}

#[test]
fn a_full_filesystem_mounts_deletes_and_gets_its_space_back() {
    for drive in EVERY_KIND {
        for cleaner in ["greedy", "none"] {
            let env = TestEnv::formatted(drive, &format!("cleaner: {cleaner}"));
            let mut fs = env.mount();
            let empty = fs.usage();
            let size = fill(&mut fs, "all");
            let name = |index: u32| format!("{index:0200}").into_bytes();
            let made = (0..).find(|&index| fs.create(Ino::ROOT, &name(index), ACCESS).is_err());
            assert!(matches!(fs.create(Ino::ROOT, &[b'x'; 200], ACCESS), Err(Error::NoSpace)));
            fs.unmount().unwrap();

            let mut fs = env.mount();
            (0..made.unwrap()).for_each(|index| fs.unlink(Ino::ROOT, &name(index)).unwrap());
            fs.unlink(Ino::ROOT, b"all").unwrap();
            fs.sync().unwrap();
            assert_eq!(fs.usage().available_bytes, empty.available_bytes, "{drive}, {cleaner}");
            assert_eq!(fill(&mut fs, "again"), size, "{drive}, {cleaner}");
            fs.unmount().unwrap();
            env.assert_consistent();
        }
    }
}

#[test]
fn offline_and_read_only_zones_are_skipped() {
    let keys = "kind: host-managed, capacity: 6MiB, zone_size: 128KiB, conventional_zones: 10";
    let failed = "offline_zones: [0, 10, 11, 47], read_only_zones: [3, 20]";
    let sizes = [keys.to_owned(), format!("{keys}, {failed}")].map(|drive| {
        let env = TestEnv::formatted(&drive, "cleaner: none");
        let mut fs = env.mount();
        let size = fill(&mut fs, "all");
        fs.unmount().unwrap();
        env.assert_consistent();
        size
    });
    assert_eq!(sizes[0] - sizes[1], 4 * ZONE as u64);
}

#[test]
fn a_zone_that_fails_while_open_costs_only_its_own_data() {
    for (fault, is_lost) in
        [(FaultKind::OfflineZone.in_zone(9), true), (FaultKind::ReadOnlyZone.in_zone(9), false)]
    {
        let env = TestEnv::formatted(&format!("{ZONED}, max_open_zones: 1"), "");
        let mut fs = env.mount();
        put(&mut fs, "before", &pattern(1, ZONE));
        put(&mut fs, "within", &pattern(2, ZONE / 2));
        fs.sync().unwrap();
        env.drives.drive(0).inject(fault).unwrap();
        put(&mut fs, "after", &pattern(3, 2 * ZONE));
        fs.unmount().unwrap();

        let problems = env.fsck().problems;
        assert_eq!(problems.len(), usize::from(is_lost), "{problems:?}");
        assert!(problems.iter().all(|problem| problem.starts_with("/within: ")), "{problems:?}");
        let mut fs = env.mount();
        assert!(get(&mut fs, "before").unwrap() == pattern(1, ZONE));
        assert!(get(&mut fs, "after").unwrap() == pattern(3, 2 * ZONE));
        assert_eq!(get(&mut fs, "within").is_err(), is_lost);
        fs.unlink(Ino::ROOT, b"within").unwrap();
        fill(&mut fs, "rest");
        fs.unmount().unwrap();
        assert_eq!(env.fsck().problems, [""; 0]);
    }
}
