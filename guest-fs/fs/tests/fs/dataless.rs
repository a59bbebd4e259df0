//! A dataless filesystem does to the drive what one with data does, and never passes for one.

use std::path::Path;

use smrlab_drive::{Drive, DriveSet, Summary};
use smrlab_fs::{Allocate, Class, Error, Filesystem, Ino, MountOptions, Statistics};
use smrlab_scsi::Client;
use smrlab_units::{Bytes, Seed, Time};

use crate::env::{ACCESS, BLOCK, CONVENTIONAL, TestEnv, ZONED, pattern, put};

fn options(dataless: bool) -> MountOptions {
    let mut options = MountOptions::default();
    (options.dataless, options.cache) = (dataless, Bytes::mib(3));
    options
}

fn mount(env: &TestEnv, dataless: bool) -> smrlab_fs::Result<Filesystem> {
    Filesystem::mount(env.client(), &options(dataless))
}

/// Does one operation that `seed` chooses, and returns how many bytes it moved or why it failed.
fn operate(fs: &mut Filesystem, seed: Seed) -> Result<u64, String> {
    let draw = |what, below| seed.named(what).0 % below;
    let name = [b'a' + draw("file", 20) as u8];
    let length = 1 + draw("length", if draw("is large", 6) == 0 { 1_500_000 } else { 30_000 });
    let mut attempt = || {
        let file = fs.lookup(Ino::ROOT, &name).or_else(|_| fs.create(Ino::ROOT, &name, ACCESS))?;
        let (ino, offset) = (file.ino, draw("offset", file.size + 9000));
        let mut data = vec![1; length as usize];
        match (draw("action", 40), fs.is_dataless()) {
            (0..22, true) => fs.write_dataless(ino, offset, length),
            (0..22, false) => fs.write(ino, offset, &data).map(|bytes| bytes as u64),
            (22..30, true) => fs.read_dataless(ino, offset, length),
            (22..30, false) => fs.read(ino, offset, &mut data).map(|bytes| bytes as u64),
            (30..33, _) => fs.finish_writing(ino).map(|()| 0),
            (33..35, _) => fs.sync().map(|()| 0),
            (35, _) => fs.unlink(Ino::ROOT, &name).map(|()| 0),
            (36, _) => fs.truncate(ino, offset / 4096 * 4096).map(|()| 0),
            (37, _) => fs.allocate(ino, offset & !4095, 40_960, Allocate::PunchHole).map(|()| 0),
            (38, _) => {
                fs.allocate(ino, offset, length, Allocate::Reserve { keep_size: true }).map(|()| 0)
            }
            _ => fs.idle(Time::millis(50)).map(|spent| spent.0),
        }
    };
    attempt().map_err(|error| error.to_string())
}

#[test]
fn every_operation_takes_the_same_space_and_time_as_with_data() {
    let zoned = "kind: host-managed, capacity: 20MiB, zone_size: 512KiB, conventional_zones: 4";
    let cases = [
        ("kind: conventional, capacity: 16MiB, faults: {soft_failure_rate: 1%}".to_owned(), ""),
        (
            "kind: caveat-scriptor, capacity: 16MiB, unshingled: 1MiB, dnor: 6, did: 16".to_owned(),
            "",
        ),
        (
            "kind: drive-managed, capacity: 16MiB, band_size: 2MiB, media_cache_size: 4MiB"
                .to_owned(),
            "",
        ),
        (zoned.to_owned(), "cleaner: cost-benefit"),
        (format!("{zoned}, sector_size: 512"), "cleaning: partial, logs: single"),
    ];
    for (drive, mkfs) in cases {
        let envs = [(); 2].map(|()| TestEnv::formatted(&drive, mkfs));
        let mut cleaned = 0;
        for boot in 0..2 {
            let [mut with, mut without] = [0, 1].map(|it| mount(&envs[it], it == 1).unwrap());
            for seed in (0..600).map(|number| Seed(boot).with(number)) {
                assert_eq!(operate(&mut with, seed), operate(&mut without, seed), "{drive}");
                assert_eq!(envs[0].drives.counters(), envs[1].drives.counters(), "{drive}");
            }
            let mut statistics: Statistics = with.statistics();
            statistics.dataless = true;
            assert_eq!(statistics, without.statistics(), "{drive}");
            cleaned += statistics.cleaned_blocks;
            envs.iter().for_each(TestEnv::power_cut);
        }
        envs.iter().for_each(TestEnv::assert_consistent);
        assert_eq!(envs[0].drives.counters(), envs[1].drives.counters(), "{drive}");
        assert!(cleaned > 0 || !drive.contains("host-managed"), "{drive}");
    }
}

#[test]
fn it_gives_and_takes_no_data() {
    let env = TestEnv::formatted(ZONED, "");
    let mut fs = mount(&env, true).unwrap();
    let ino = fs.create(Ino::ROOT, b"a", ACCESS).unwrap().ino;
    assert_eq!(fs.write_dataless(ino, 0, 10_000).unwrap(), 10_000);
    assert!(matches!(fs.read(ino, 0, &mut [0; 10]), Err(Error::Dataless)));
    assert!(matches!(fs.write(ino, 0, b"lost"), Err(Error::Dataless)));
    assert!(matches!(fs.scrub(), Err(Error::Dataless)));
    assert!(matches!(fs.set_class(ino, Class::Mutable), Err(Error::Invalid(_))));
    assert!(fs.info().dataless && fs.unmount().unwrap().dataless);

    assert!(matches!(mount(&env, false), Err(Error::Dataless)));
    let report = env.fsck();
    assert_eq!((report.dataless, report.files, report.data_bytes), (true, 1, 0));
    // Earlier releases refuse any feature bit. The last commit is in one half of the site.
    let mut superblock = [0; BLOCK];
    let newest = mount(&env, true).unwrap().info().generation % 2 * 2;
    env.client().read(smrlab_units::Lba(newest), &mut superblock).unwrap();
    assert_eq!(superblock[..16], *b"SMRLABFS\x02\0\0\0\x01\0\0\0");

    env.mkfs("").unwrap();
    put(&mut env.mount(), "a", &pattern(1, BLOCK));
}

#[test]
fn only_a_filesystem_without_data_becomes_dataless() {
    let env = TestEnv::formatted(CONVENTIONAL, "");
    let mut fs = env.mount();
    let ino = put(&mut fs, "a", b"precious");
    assert!(fs.write_dataless(ino, 0, 8).is_err() && fs.read_dataless(ino, 0, 8).is_err());
    fs.unmount().unwrap();
    assert!(mount(&env, true).err().unwrap().to_string().contains("holds file data"));
    assert!(!env.fsck().dataless);

    env.mkfs("protect: mutable").unwrap();
    assert!(mount(&env, true).err().unwrap().to_string().contains("cannot protect"));
}

#[test]
fn a_power_cut_never_leaves_dataless_files_in_a_filesystem_with_data() {
    for commands in 0.. {
        let env = TestEnv::formatted(CONVENTIONAL, "").reordering(Seed(commands));
        let mut fs = mount(&env, true).unwrap();
        let ino = fs.create(Ino::ROOT, b"a", ACCESS).unwrap().ino;
        env.fail_after(commands);
        let is_done = fs.write_dataless(ino, 0, 1 << 20).and_then(|_| fs.sync()).is_ok();
        env.power_cut();
        let report = env.fsck();
        assert_eq!((report.problems, report.dataless), (vec![], report.files > 0));
        if is_done {
            return assert!(report.dataless);
        }
    }
}

#[test]
fn fsck_finds_blocks_that_a_write_without_a_footer_destroyed() {
    let env = TestEnv::formatted(crate::env::SHINGLED, "footer: false, allocator: first-fit");
    let mut fs = mount(&env, true).unwrap();
    for name in [b"a", b"b", b"c"] {
        if name == b"c" {
            fs.unlink(Ino::ROOT, b"a").and_then(|()| fs.sync()).unwrap();
        }
        let ino = fs.create(Ino::ROOT, name, ACCESS).unwrap().ino;
        fs.write_dataless(ino, 0, 65_536).and_then(|_| fs.sync()).unwrap();
    }
    assert!(env.fsck().problems[0].starts_with("/b: its data from byte 0 cannot be read"));
}

/// Writes 8 GiB in 128 files, and replaces each of them `rounds` times.
fn churn(drives: &DriveSet, rounds: u32) {
    let client = Client::connect(drives.drive(0)).unwrap();
    let mut fs = Filesystem::mount(client, &options(true)).unwrap();
    for name in (0..=rounds).flat_map(|_| 0..128).map(|number| format!("{number}")) {
        let _ = fs.unlink(Ino::ROOT, name.as_bytes());
        let ino = fs.create(Ino::ROOT, name.as_bytes(), ACCESS).unwrap().ino;
        assert_eq!(fs.write_dataless(ino, 0, 64 << 20).unwrap(), 64 << 20);
    }
    fs.unmount().unwrap();
}

#[test]
fn its_image_is_small_and_can_be_saved_opened_and_written_on() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("saved.img");
    let env = TestEnv::formatted("profile: hc620, capacity: 20GiB, conventional_zones: 1", "");
    churn(&env.drives, 2);
    env.drives.drive(0).save_image(&path).unwrap();
    let metadata = mount(&env, true).unwrap().info().metadata_bytes;
    let summary = Summary::read(&path).unwrap();
    assert!(metadata > 10 << 20 && summary.stored.0 < metadata + (1 << 20), "{summary:?}");
    assert!(path.metadata().unwrap().len() < metadata / 4);
    assert_eq!(summary.format, 2);

    let open = |path: &Path| DriveSet::new(vec![Drive::open(path).unwrap()]);
    churn(&open(&path), 0);
    let report = smrlab_fs::fsck(Client::connect(open(&path).drive(0)).unwrap()).unwrap();
    assert_eq!((report.problems, report.files), (vec![], 128));
}
