//! Protected files on a drive whose sectors fail, are lost, or are silently changed.

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use smrlab_drive::Fault;
use smrlab_fs::{Error, Filesystem, Ino};
use smrlab_units::Lba;

use crate::env::*;

const DRIVE: &str = "kind: conventional, capacity: 256MiB";
/// Where its data area starts, and so its first file.
const FIRST: usize = 1024;

fn inject(env: &TestEnv, fault: &str, blocks: impl IntoIterator<Item = usize>) {
    for block in blocks {
        let fault = format!("{{fault: {fault}, start: {}B}}", block * BLOCK);
        env.drives.drive(0).inject(serde_yaml::from_str::<Fault>(&fault).unwrap()).unwrap();
    }
}

/// A file, and one of its groups, which is at `first` among its logical sectors.
#[derive(Debug, Clone, Copy)]
struct Group {
    options: &'static str,
    blocks: usize,
    first: usize,
    length: usize,
    parities: usize,
}

const GROUPS: [Group; 5] = {
    const fn group(
        options: &'static str,
        blocks: usize,
        [first, length, parities]: [usize; 3],
    ) -> Group {
        Group { options, blocks, first, length, parities }
    }
    let a = "protect: immutable-a, failure_rate: 1e-3";
    [
        group(a, 520, [255, 255, 5]),
        group(a, 270, [255, 23, 3]),
        group("protect: immutable-a, failure_rate: 1e-3, codeword: 1023", 1014, [0, 1023, 9]),
        group("protect: immutable-b, failure_rate: 1e-2, codeword: 255", 300, [0, 255, 2]),
        group("protect: immutable-b, failure_rate: 1e-2", 150, [63, 63, 1]),
    ]
};

impl Group {
    fn data(self) -> Vec<u8> {
        pattern(7, self.blocks * BLOCK)
    }

    /// A drive that holds the file, and on which `weak` fail every pass but yield to a retry.
    fn stored(self, weak: &[usize]) -> TestEnv {
        let region =
            |block| format!("{{start: {}B, length: 4KiB, soft_failure_rate: 1}}", block * BLOCK);
        let regions: Vec<_> = weak.iter().map(region).collect();
        let drive = format!("{DRIVE}, faults: {{weak_regions: [{}]}}", regions.join(", "));
        let env = TestEnv::formatted(&drive, self.options);
        let mut fs = env.mount();
        put(&mut fs, "file", &self.data());
        fs.unmount().unwrap();
        env
    }
}

/// A group, and the places on the drive of any of its sectors: as many as `count` gives.
fn erased(count: fn(usize) -> (usize, usize)) -> impl Strategy<Value = (Group, Vec<usize>)> {
    select(&GROUPS[..]).prop_flat_map(move |group| {
        let places: Vec<_> = (0..group.length).map(|at| FIRST + group.first + at).collect();
        let (least, max) = count(group.parities);
        (Just(group), subsequence(places, least..=max))
    })
}

/// Reads in pieces that fit neither stripes nor groups, from the middle on and then the rest.
fn read_in_pieces(fs: &mut Filesystem, size: usize, piece: usize) -> smrlab_fs::Result<Vec<u8>> {
    let (ino, mut bytes) = (fs.lookup(Ino::ROOT, b"file")?.ino, vec![0; size]);
    let mut pieces: Vec<_> = bytes.chunks_mut(piece).enumerate().collect();
    pieces.rotate_left(size / piece / 2);
    for (index, buffer) in pieces {
        fs.read(ino, (index * piece) as u64, buffer)?;
    }
    Ok(bytes)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn up_to_m_erasures_are_read_with_no_retry(
        (group, places) in erased(|m| (0, m)),
        kinds in prop::collection::vec(select(&["weak", "unreadable", "corruption"][..]), 9),
        piece in 5000..2_000_000usize,
    ) {
        let of_kind = |kind| {
            let chosen = places.iter().zip(&kinds).filter(|(_, chosen)| **chosen == kind);
            chosen.map(|(&place, _)| place).collect::<Vec<_>>()
        };
        let env = group.stored(&of_kind("weak"));
        for fault in ["unreadable", "corruption"] {
            inject(&env, fault, of_kind(fault));
        }
        let mut fs = env.mount();
        prop_assert!(read_in_pieces(&mut fs, group.blocks * BLOCK, piece).unwrap() == group.data());
        prop_assert_eq!(env.drives.counters().retries, 0);
        let data_end = FIRST + group.first + group.length - group.parities;
        let in_data = places.iter().filter(|&&place| place < data_end).count();
        prop_assert_eq!(fs.statistics().decoded_sectors, in_data as u64);
    }

    #[test]
    fn one_more_soft_failure_costs_one_retry((group, places) in erased(|m| (m + 1, m + 1))) {
        let env = group.stored(&places);
        prop_assert!(get(&mut env.mount(), "file").unwrap() == group.data());
        prop_assert_eq!(env.drives.counters().retries, 1);
    }

    #[test]
    fn one_more_loss_is_an_error_and_never_wrong_data(
        (group, places) in erased(|m| (m + 1, m + 1)),
        fault in select(&["unreadable", "corruption"][..]),
    ) {
        let env = group.stored(&[]);
        inject(&env, fault, places);
        let mut fs = env.mount();
        prop_assert_eq!(get(&mut fs, "file").err().map(|error| error.errno()), Some(nix::libc::EIO));
        let (ino, mut buffer) = (fs.lookup(Ino::ROOT, b"file").unwrap().ino, [0; 16 * BLOCK]);
        for (index, piece) in group.data().chunks(buffer.len()).enumerate() {
            let read = fs.read(ino, (index * buffer.len()) as u64, &mut buffer);
            prop_assert!(read.is_err() || buffer.starts_with(piece));
        }
    }
}

#[test]
fn two_shards_silently_overwritten_are_found_and_the_file_is_rebuilt() {
    let group = GROUPS[0];
    let env = group.stored(&[]);
    for block in [FIRST + 3, FIRST + 200] {
        env.client().write(Lba(block as u64), &pattern(1, BLOCK)).unwrap();
    }
    let found = env.fsck();
    assert_eq!(found.notes, ["/file: 2 of its sectors are damaged, and scrub can repair them"]);
    let mut fs = env.mount();
    assert!(get(&mut fs, "file").unwrap() == group.data());
    assert_eq!(fs.statistics().decoded_sectors, 2);
    let report = fs.scrub().unwrap();
    assert_eq!((report.repaired_sectors, report.is_whole()), (2, true));

    env.power_cut();
    let mut fs = env.mount();
    assert!(get(&mut fs, "file").unwrap() == group.data());
    assert_eq!((fs.statistics().decoded_sectors, env.fsck().notes), (0, vec![]));
}

#[test]
fn scrub_repairs_parity_and_tails_and_names_what_it_cannot() {
    let options = "protect: immutable-a, failure_rate: 1e-3, tails: per-stripe";
    let env = TestEnv::formatted(DRIVE, options);
    let mut fs = env.mount();
    // Each takes 23 sectors, 23, 9 and 1.
    let files = [
        ("repaired", "immutable-a", 20),
        ("lost", "immutable-a", 20),
        ("tails", "mutable", 7),
        ("plain", "none", 1),
    ];
    for (name, class, blocks) in files {
        fs.set_class(Ino::ROOT, class.parse().unwrap()).unwrap();
        put(&mut fs, name, &pattern(1, blocks * BLOCK));
        fs.sync().unwrap();
    }
    inject(&env, "unreadable", [0, 21, 23, 24, 25, 26, 54, 55].map(|at| FIRST + at));
    assert_eq!(env.fsck().problems.len(), 2, "{:?}", env.fsck());
    fs.drop_cached_data().unwrap();
    assert!(get(&mut fs, "tails").unwrap() == pattern(1, 7 * BLOCK));

    let report = fs.scrub().unwrap();
    let named: Vec<_> = report.damaged.iter().map(|file| &file.path).collect();
    assert_eq!(named, ["/lost", "/plain"]);
    assert_eq!((report.files, report.repaired_sectors, report.repaired_groups), (4, 3, 0));
    assert_eq!(fs.scrub().unwrap().repaired_sectors, 0);

    // Writing over what is lost makes the file whole again.
    let lost = fs.lookup(Ino::ROOT, b"lost").unwrap().ino;
    fs.write(lost, 0, &pattern(1, 4 * BLOCK)).unwrap();
    fs.unlink(Ino::ROOT, b"plain").unwrap();
    assert!(fs.scrub().unwrap().is_whole());
    assert_eq!(fs.info().deferred_groups, 0);
}

#[test]
fn metadata_survives_in_its_copies_and_scrub_restores_them() {
    for spared in 0..3 {
        let env = TestEnv::formatted(DRIVE, "failure_rate: 1e-2");
        let mut fs = env.mount();
        (0..100).for_each(|file| _ = put(&mut fs, &format!("f{file}"), b"data"));
        assert_eq!(fs.info().metadata_copies, 3);
        fs.unmount().unwrap();
        // Two copies of a node are consecutive, and the third is over 1 MiB further on.
        let is_lost = |block: &usize| if *block < 256 { block % 2 != spared } else { spared < 2 };
        inject(&env, "unreadable", (0..FIRST).filter(is_lost));
        let mut fs = env.mount();
        assert_eq!(get(&mut fs, "f77").unwrap(), b"data");
        let report = fs.scrub().unwrap();
        assert!(report.is_whole() && report.repaired_metadata > 5, "{report:?}");
        assert_eq!(fs.scrub().unwrap().repaired_metadata, 0);
    }
}

#[test]
fn a_deferred_group_is_read_with_retries_and_can_still_be_rebuilt() {
    let group = GROUPS[0];
    let env = group.stored(&[FIRST + 9]);
    let mut fs = env.mount();
    let (ino, mut data) = (fs.lookup(Ino::ROOT, b"file").unwrap().ino, group.data());
    data[50 * BLOCK..52 * BLOCK].fill(1);
    let reads = |fs: &mut Filesystem| {
        assert!(contents(fs, ino).unwrap() == data);
        (fs.info().deferred_groups, env.drives.counters().retries)
    };
    fs.write(ino, 50 * BLOCK as u64, &[1; 2 * BLOCK]).unwrap();
    fs.sync().unwrap();
    env.power_cut();
    assert_eq!(reads(&mut env.mount()), (1, 1));

    inject(&env, "unreadable", [FIRST + 100]);
    let mut fs = env.mount();
    assert_eq!(reads(&mut fs).0, 1);
    fs.idle(smrlab_units::Time::seconds(1)).unwrap();
    env.power_cut();
    let retries = env.drives.counters().retries;
    assert_eq!(reads(&mut env.mount()), (0, retries));
}

#[test]
fn the_cleaner_rebuilds_what_it_moves() {
    let drive = "kind: host-managed, capacity: 8MiB, zone_size: 256KiB, conventional_zones: 12";
    let env = TestEnv::formatted(drive, "protect: immutable-a, failure_rate: 1e-3, logs: single");
    let mut fs = env.mount();
    for file in 0..40 {
        put(&mut fs, &format!("f{file}"), &pattern(file, 13 * BLOCK));
    }
    fs.drop_cached_data().unwrap();
    inject(&env, "unreadable", (0..40).map(|file| 12 * 64 + file * 16 + 5));
    for file in (0..40).step_by(2) {
        fs.unlink(Ino::ROOT, format!("f{file}").as_bytes()).unwrap();
    }
    fill(&mut fs, "filler");
    let statistics = fs.statistics();
    assert!(statistics.decoded_sectors >= 15 && statistics.cleaned_blocks > 200, "{statistics:?}");
    for file in (1..40).step_by(2) {
        assert!(get(&mut fs, &format!("f{file}")).unwrap() == pattern(file, 13 * BLOCK));
    }
}

#[test]
fn codes_are_sized_from_what_the_drive_reports() {
    let region =
        |rate| format!("weak_regions: [{{start: 4MiB, length: 1MiB, soft_failure_rate: {rate}}}]");
    for (keys, expected) in [
        (String::new(), (0, 0, 1)),
        ("faults: {soft_failure_rate: 1e-2}".into(), (13, 1, 3)),
        ("faults: {soft_failure_rate: 1e-3, zero_forcing: false}".into(), (5, 3, 2)),
        ("faults: {hard_failure_rate: 1e-4}".into(), (5, 4, 3)),
        ("sector_size: 512, faults: {soft_failure_rate: 1e-3}".into(), (12, 6, 3)),
        (format!("faults: {{soft_failure_rate: 1e-4, {}}}", region(5e-3)), (9, 1, 3)),
        (format!("faults: {{soft_failure_rate: 1e-3, {}}}", region(1.0)), (5, 1, 2)),
    ] {
        let info = TestEnv::formatted(&format!("{DRIVE}, {keys}"), "").mount().info();
        let parities = info.immutable_a_parities.zip(info.immutable_b_parities).unwrap();
        assert_eq!((parities.0, parities.1, info.metadata_copies), expected, "{keys}");
    }
    let hopeless = TestEnv::new(&format!("{DRIVE}, faults: {{soft_failure_rate: 0.6}}"));
    assert!(matches!(hopeless.mkfs("protect: immutable-a"), Err(Error::UnsuitableDrive(_))));
    assert!(matches!(hopeless.mkfs("codeword: 1024"), Err(Error::Invalid(_))));
    hopeless.mkfs("").unwrap();
    assert!(hopeless.mount().set_class(Ino::ROOT, smrlab_fs::Class::ImmutableA).is_err());
}

#[test]
fn hard_failures_lose_nothing() {
    let drive = format!("{DRIVE}, faults: {{hard_failure_rate: 3e-3}}");
    for class in ["immutable-a", "immutable-b"] {
        let env = TestEnv::formatted(&drive, &format!("protect: {class}"));
        let (mut fs, data) = (env.mount(), pattern(3, 1500 * BLOCK));
        put(&mut fs, "file", &data);
        fs.unmount().unwrap();
        let mut fs = env.mount();
        assert!(get(&mut fs, "file").unwrap() == data);
        assert!(fs.statistics().decoded_sectors > 0 && fs.scrub().unwrap().is_whole());
    }
}
