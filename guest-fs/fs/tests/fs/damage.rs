//! A damaged filesystem gives errors, never a panic or wrong data.

use std::collections::BTreeMap;

use smrlab_fs::{Error, Filesystem, Ino, Rename, SetXattr};
use smrlab_scsi::Client;
use smrlab_units::{Lba, Seed, Time};

use crate::env::*;

const FILES: u64 = 60;
/// The blocks of each site of the superblock. The second site ends the part for metadata.
const SITE: u64 = 4;
/// Where the test drives' part for metadata ends.
const METADATA: u64 = 256;

fn data_of(file: u64) -> Vec<u8> {
    pattern(file, 3000 * (file % 5) as usize)
}

/// Several leaves' worth of files, in one commit, so that a later one cannot stand in for it.
fn populated(drive: &str) -> TestEnv {
    let env = TestEnv::formatted(drive, "");
    let mut fs = env.mount();
    let directory = fs.mkdir(Ino::ROOT, b"directory", ACCESS).unwrap().ino;
    fs.symlink(directory, b"link", b"target", ACCESS).unwrap();
    for file in 0..FILES {
        let ino = put(&mut fs, &format!("f{file}"), &data_of(file));
        fs.set_xattr(ino, b"user.mark", &pattern(file, 40), SetXattr::Either).unwrap();
    }
    fs.unmount().unwrap();
    env
}

fn read_block(client: &mut Client, block: u64) -> Vec<u8> {
    let mut bytes = vec![0; BLOCK];
    client.read(Lba(block), &mut bytes).unwrap();
    bytes
}

/// The files that cannot be read. Any that can must be right.
fn unreadable(env: &TestEnv) -> Vec<u64> {
    let Ok(mut fs) = env.mount_with(smrlab_units::Bytes::mib(1)) else {
        return (0..FILES).collect();
    };
    let is_unreadable = |&file: &u64| match get(&mut fs, &format!("f{file}")) {
        Err(error) => {
            assert_eq!(error.errno(), nix::libc::EIO, "{error}");
            true
        }
        Ok(data) => {
            assert!(data == data_of(file), "f{file} has wrong data");
            false
        }
    };
    (0..FILES).filter(is_unreadable).collect()
}

#[test]
fn any_overwritten_block_is_found_or_harmless() {
    let env = populated(CONVENTIONAL);
    let (mut client, mut found) = (env.client(), 0);
    for block in (0..24).chain(METADATA..METADATA + 24) {
        let original = read_block(&mut client, block);
        let mut flipped = original.clone();
        flipped[(block as usize * 37) % 64] ^= 4;
        for wrong in [flipped, read_block(&mut client, block + 1), vec![0; BLOCK]] {
            client.write(Lba(block), &wrong).unwrap();
            let (report, lost) = (env.fsck(), unreadable(&env));
            assert!(lost.is_empty() || !report.problems.is_empty(), "block {block}");
            if block < SITE {
                assert_eq!((lost.len(), report.problems.len()), (0, 0), "a copy must stand in");
            } else if block >= METADATA {
                let [file] = lost[..] else { panic!("block {block} cost the files {lost:?}") };
                assert!(report.problems[0].starts_with(&format!("/f{file}: ")), "{report:?}");
            }
            found += report.problems.len().min(1);
        }
        client.write(Lba(block), &original).unwrap();
    }
    assert!(found > 3 * 24, "no tree node was among the blocks");
}

#[test]
fn shingle_damage_from_a_stray_write_is_found() {
    for on_damage in ["error", "wrong-data"] {
        let env = populated(&format!("{SHINGLED}, on_damage: {on_damage}"));
        let mut client = env.client();
        let same = read_block(&mut client, METADATA);
        client.write(Lba(METADATA), &same).unwrap();
        let lost = unreadable(&env);
        assert!((3..=10).contains(&lost.len()), "{lost:?}");
        assert_eq!(env.fsck().problems.len(), lost.len());
    }
}

#[test]
fn the_cleaner_leaves_damaged_data_alone() {
    let env = TestEnv::formatted(SHINGLED, "");
    let mut fs = env.mount();
    (0..200).for_each(|file| _ = put(&mut fs, &file.to_string(), &pattern(file, 4 * BLOCK)));
    fs.unmount().unwrap();
    // This replaces a block of file 10, and damages files 11 to 14.
    env.client().write(Lba(METADATA + 40), &[0; BLOCK]).unwrap();
    let mut fs = env.mount();
    for file in (0..200).step_by(2) {
        fs.unlink(Ino::ROOT, file.to_string().as_bytes()).unwrap();
    }
    fill(&mut fs, "rest");
    assert!(fs.statistics().cleaned_blocks > 100, "{:?}", fs.statistics());
    for file in (1..200).step_by(2) {
        let expected = (![11, 13].contains(&file)).then(|| pattern(file, 4 * BLOCK));
        assert!(get(&mut fs, &file.to_string()).ok() == expected, "file {file}");
    }
}

#[test]
fn a_drive_without_the_filesystem_says_so() {
    for drive in EVERY_KIND {
        let env = TestEnv::new(drive);
        let options = smrlab_fs::MountOptions::default();
        assert!(matches!(Filesystem::mount(env.client(), &options), Err(Error::NoFilesystem)));
        assert!(matches!(smrlab_fs::fsck(env.client()), Err(Error::NoFilesystem)));
    }
}

#[test]
fn a_copy_on_another_kind_of_drive_is_refused() {
    let (from, to) = (populated(CONVENTIONAL), TestEnv::new(SHINGLED));
    let mut metadata = vec![0; METADATA as usize * BLOCK];
    from.client().read(Lba(0), &mut metadata).unwrap();
    to.client().write(Lba(0), &metadata).unwrap();
    let mounted = Filesystem::mount(to.client(), &smrlab_fs::MountOptions::default());
    assert!(matches!(mounted, Err(Error::UnsuitableDrive(_))));
}

/// Changes bytes of one metadata block, and fixes every checksum above it, as a bug would.
fn forge(blocks: &mut BTreeMap<u64, Vec<u8>>, seed: Seed) {
    let seal = |block: &mut Vec<u8>| {
        let checksum = crc32c::crc32c(&block[..BLOCK - 4]);
        block[BLOCK - 4..].copy_from_slice(&checksum.to_le_bytes());
    };
    let victim = blocks[blocks.keys().nth(seed.0 as usize % blocks.len()).unwrap()].clone();
    let used = victim[..BLOCK - 4].iter().rposition(|&byte| byte != 0).unwrap();
    let mut forged = victim.clone();
    for draw in (0..=seed.with(0).0 % 3).map(|index| seed.with(1 + index).0) {
        let byte = &mut forged[draw as usize % used.min([400, BLOCK][(draw >> 40) as usize % 2])];
        *byte =
            [0, 1, 0x7f, 0xff, byte.wrapping_add(1), (draw >> 48) as u8][(draw >> 32) as usize % 6];
    }
    let mut replacements = vec![(victim, forged)];
    while let Some((old, mut new)) = replacements.pop() {
        if old.starts_with(b"SMRLABFS") {
            seal(&mut new);
        }
        let [stale, fresh] = [&old, &new].map(|block| crc32c::crc32c(block).to_le_bytes());
        for block in blocks.values_mut() {
            if *block == old {
                block.clone_from(&new);
            } else if let Some(at) = block.windows(4).position(|word| word == stale) {
                replacements
                    .push((block.clone(), [&block[..at], &fresh, &block[at + 4..]].concat()));
            }
        }
    }
}

/// Any of it may fail.
fn use_everything(fs: &mut Filesystem) {
    let entries = fs.read_dir(Ino::ROOT, 0, usize::MAX).unwrap_or_default();
    for (index, entry) in entries.iter().enumerate() {
        let (ino, name) = (entry.ino, &entry.name);
        _ = (fs.read(ino, 1, &mut [0; 3 * BLOCK]), fs.next_data(ino, 0), fs.read_link(ino));
        _ = (fs.xattr(ino, b"user.mark"), fs.read_dir(ino, 0, 9), fs.lookup(ino, b".."));
        _ = match index % 4 {
            0 => fs.write(ino, 100, &[1; BLOCK]).map(drop),
            1 => fs.truncate(ino, 5),
            2 => fs.rename(Ino::ROOT, name, Ino::ROOT, b"moved", Rename::Replace),
            _ => fs.unlink(Ino::ROOT, name),
        };
    }
    _ = (fs.mkdir(Ino::ROOT, b"new", ACCESS), fs.idle(Time::seconds(1)), fs.sync());
    _ = (fs.info(), fs.space_map(), fs.occupancy(16));
}

fn survive_forgeries(count: u64) {
    let mut noticed = 0;
    for drive in [SHINGLED, ZONED] {
        for seed in (0..count).map(|index| Seed(index).named(drive)) {
            let env = populated(drive);
            let mut client = env.client();
            let blocks =
                [1].into_iter().chain(SITE..20).map(|it| (it, read_block(&mut client, it)));
            let mut blocks: BTreeMap<_, _> = blocks.filter(|(_, bytes)| bytes[0] != 0).collect();
            // Block 1 is left as the only copy of the newest superblock.
            for block in [0, METADATA - SITE, METADATA - SITE + 1] {
                client.write(Lba(block), &[0; BLOCK]).unwrap();
            }
            forge(&mut blocks, seed);
            blocks.iter().for_each(|(&block, bytes)| client.write(Lba(block), bytes).unwrap());

            let report = smrlab_fs::fsck(env.client());
            noticed += u64::from(!report.is_ok_and(|report| report.problems.is_empty()));
            if let Ok(mut fs) = env.mount_with(smrlab_units::Bytes::mib(1)) {
                use_everything(&mut fs);
            }
        }
    }
    // The others changed a time, an owner or a node that is no longer in use.
    assert!((count / 2..2 * count).contains(&noticed), "fsck noticed {noticed}");
}

#[test]
fn forged_metadata_causes_no_panic() {
    survive_forgeries(100);
}

#[test]
#[ignore = "takes minutes"]
fn much_forged_metadata_causes_no_panic() {
    survive_forgeries(4000);
}
