//! What POSIX promises, where the model test does not look.

use smrlab_fs::{Allocate, Error, Filesystem, Ino, MountOptions, SetXattr};

use crate::env::*;

#[test]
fn a_file_without_a_name_lasts_only_if_it_gets_one() {
    let env = TestEnv::formatted(CONVENTIONAL, "");
    let mut fs = env.mount();
    let [kept, closed, open] = [1, 2, 3].map(|mark| {
        let file = fs.create_unnamed(Ino::ROOT, ACCESS).unwrap();
        assert_eq!((file.links, fs.write(file.ino, 0, &pattern(mark, 9000)).unwrap()), (0, 9000));
        file.ino
    });
    assert_eq!(fs.link(kept, Ino::ROOT, b"kept").unwrap().links, 1);
    [kept, closed].into_iter().for_each(|ino| fs.release(ino, 1).unwrap());
    assert!(fs.attributes(closed).is_err() && fs.attributes(open).is_ok());
    fs.sync().unwrap();
    env.power_cut();
    env.assert_consistent();
    let mut fs = env.mount();
    assert_eq!((fs.usage().inodes, get(&mut fs, "kept").unwrap()), (2, pattern(1, 9000)));
}

#[test]
fn a_rename_can_leave_a_whiteout() {
    use smrlab_fs::{Kind, Rename};
    let env = TestEnv::formatted(CONVENTIONAL, "");
    let mut fs = env.mount();
    [("old", b"1"), ("new", b"2")]
        .into_iter()
        .for_each(|(name, data)| _ = put(&mut fs, name, data));
    let mut rename =
        |how| fs.rename_with_whiteout(Ino::ROOT, b"old", Ino::ROOT, b"new", how, ACCESS);
    assert!(rename(Rename::NoReplace).is_err() && rename(Rename::Exchange).is_err());
    rename(Rename::Replace).unwrap();
    let whiteout = fs.lookup(Ino::ROOT, b"old").unwrap();
    assert_eq!((whiteout.kind, whiteout.device), (Kind::CharacterDevice, 0));
    assert_eq!(get(&mut fs, "new").unwrap(), b"1");
    fs.unmount().unwrap();
    env.assert_consistent();
}

#[test]
fn mkfs_gives_the_root_to_the_owner_that_it_is_told() {
    for (options, owner) in [("", (0, 0)), ("owner: '1234:77'", (1234, 77))] {
        let mut fs = TestEnv::formatted(CONVENTIONAL, options).mount();
        let root = fs.attributes(Ino::ROOT).unwrap().access;
        assert_eq!(((root.uid, root.gid), fs.info().options.owner), (owner, None));
    }
    for wrong in ["ann", "5", "5:", "-1:0", "4294967295:0"] {
        assert!(wrong.parse::<smrlab_fs::RootOwner>().unwrap_err().contains("UID:GID"));
    }
}

const RESERVE: Allocate = Allocate::Reserve { keep_size: false };

#[test]
fn a_deleted_file_lives_while_it_is_open_and_no_longer() {
    for cut in [false, true] {
        let env = TestEnv::formatted(ZONED, "");
        let mut fs = env.mount();
        let empty = fs.usage().available_bytes;
        let ino = put(&mut fs, "open", &pattern(1, 100 * BLOCK));
        fs.hold(ino);
        fs.unlink(Ino::ROOT, b"open").unwrap();
        fs.sync().unwrap();
        assert!(contents(&mut fs, ino).unwrap() == pattern(1, 100 * BLOCK));
        assert!(fs.usage().available_bytes < empty);
        if cut {
            env.power_cut();
            fs = env.mount();
        } else {
            fs.release(ino, 1).unwrap();
        }
        assert!(matches!(fs.attributes(ino), Err(Error::NotFound)));
        assert_eq!((fs.usage().available_bytes, fs.usage().inodes), (empty, 1));
    }
}

#[test]
fn a_sparse_file_takes_only_its_data() {
    let env = TestEnv::formatted(SHINGLED, "");
    let mut fs = env.mount();
    let (ino, last) = (put(&mut fs, "sparse", b"start"), i64::MAX as u64 - 1);
    fs.write(ino, last, b"!").unwrap();
    assert!(matches!(fs.write(ino, last, b"!!"), Err(Error::FileTooLarge)));
    assert_eq!(fs.attributes(ino).unwrap().blocks, 2);
    assert_eq!(fs.next_data(ino, 0).unwrap(), Some(0..4096));
    assert_eq!(fs.next_data(ino, 4096).unwrap(), Some(last / 4096 * 4096..last + 1));
    let mut read = [9; 4];
    assert_eq!(fs.read(ino, last - 2, &mut read).unwrap(), 3);
    assert_eq!(read, [0, 0, b'!', 9]);
    fs.unmount().unwrap();
    env.assert_consistent();
}

#[test]
fn reserved_space_can_be_written_in_a_full_filesystem() {
    for drive in EVERY_KIND {
        let env = TestEnv::formatted(drive, "");
        let mut fs = env.mount();
        let ino = put(&mut fs, "reserved", &[]);
        assert!(matches!(fs.allocate(ino, 0, 1 << 40, RESERVE), Err(Error::NoSpace)));
        fs.allocate(ino, 0, 300 * BLOCK as u64, RESERVE).unwrap();
        fill(&mut fs, "rest");
        fs.unmount().unwrap();
        let mut fs = env.mount();
        for block in (0..300).map(|index| index * 7 % 300) {
            fs.write(ino, block * BLOCK as u64, &[1; BLOCK]).unwrap();
            fs.finish_writing(ino).unwrap();
        }
        fs.unmount().unwrap();
        env.assert_consistent();
    }
}

#[test]
fn a_full_filesystem_takes_overwrites() {
    for drive in EVERY_KIND {
        let env = TestEnv::formatted(drive, "");
        let mut fs = env.mount();
        let blocks = fill(&mut fs, "all") / BLOCK as u64;
        let ino = fs.lookup(Ino::ROOT, b"all").unwrap().ino;
        for block in (0..200).map(|index| index * 7919 % blocks) {
            let written = fs.write(ino, block * BLOCK as u64, &[1; BLOCK]);
            assert_eq!(written.ok(), Some(BLOCK), "{drive}: {:?}", fs.info());
        }
        fs.unmount().unwrap();
        env.assert_consistent();
    }
}

#[test]
fn without_a_cleaner_statfs_leaves_out_what_footers_strand() {
    let env = TestEnv::formatted(SHINGLED, "cleaner: none");
    let mut fs = env.mount();
    (0..100).for_each(|file| _ = put(&mut fs, &file.to_string(), &[1; 8 * BLOCK]));
    fs.sync().unwrap();
    (0..50).for_each(|file| fs.unlink(Ino::ROOT, (2 * file).to_string().as_bytes()).unwrap());
    fs.sync().unwrap();
    let promised = fs.usage().available_bytes;
    assert_eq!(fill(&mut fs, "rest"), promised);
}

#[test]
fn a_read_only_mount_writes_nothing() {
    let env = TestEnv::formatted(ZONED, "");
    let mut fs = env.mount();
    let ino = put(&mut fs, "file", b"data");
    fs.unmount().unwrap();
    let before = env.drives.counters();
    let mut options = MountOptions::default();
    options.read_only = true;
    let mut fs = Filesystem::mount(env.client(), &options).unwrap();
    assert_eq!(contents(&mut fs, ino).unwrap(), b"data");
    let changes = [
        fs.write(ino, 0, b"x").map(drop),
        fs.truncate(ino, 0),
        fs.unlink(Ino::ROOT, b"file"),
        fs.mkdir(Ino::ROOT, b"new", ACCESS).map(drop),
        fs.set_xattr(ino, b"user.a", b"", SetXattr::Either),
    ];
    assert!(changes.iter().all(|outcome| matches!(outcome, Err(Error::ReadOnly))), "{changes:?}");
    fs.unmount().unwrap();
    assert_eq!(env.drives.counters().since(&before).writes, 0);
}

#[test]
fn a_filesystem_full_of_long_attributes_can_still_delete() {
    for drive in EVERY_KIND {
        for length in [40_000, 52_000, 65_536] {
            let env = TestEnv::formatted(drive, "");
            let mut fs = env.mount();
            let ino = put(&mut fs, "file", &[]);
            fill(&mut fs, "all");
            let (value, how) = (vec![1; length], SetXattr::Either);
            let fitted =
                (1..=255).take_while(|&name| fs.set_xattr(ino, &[name], &value, how).is_ok());
            assert!((1..255).contains(&fitted.count()));
            fs.sync().unwrap();
            fs.unlink(Ino::ROOT, b"file").unwrap();
            fs.unmount().unwrap();
            env.assert_consistent();
        }
    }
}
