//! What an image holds after the process or the host has died at any point.

use std::fs;
use std::path::{Path, PathBuf};

use smrlab_units::{Extent, Lba, Seed};
use tempfile::TempDir;

use super::format::UnsyncedHeader;
use super::simulated_host::{self, Operation};
use super::*;
use crate::cache::Cache;
use crate::state::Wear;
use crate::{DriveConfig, DriveSpec};

const SECTOR: usize = 512;
const SECTORS: u64 = 1024;
const CACHE_SIZE: Bytes = Bytes::kib(32);

fn config() -> DriveConfig {
    let keys = format!("{{capacity: 512KiB, sector_size: 512, cache_size: {CACHE_SIZE}}}");
    serde_yaml::from_str::<DriveSpec>(&keys).unwrap().resolve(Path::new("")).unwrap()
}

/// A new image on a simulated host.
fn create(max_pinned: Sectors) -> (TempDir, PathBuf, Cache) {
    simulated_host::start();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("drive.img");
    let (file, identity) =
        (NewImage::begin(&path, false).unwrap(), Identity { seed: Seed(1), config: config() });
    let image = Image { max_pinned, ..file.image(&identity).unwrap() };
    let mut cache = Cache::new(image, MediumState::default(), &identity.config);
    cache.checkpoint().unwrap();
    file.publish().unwrap();
    (folder, path, cache)
}

fn open(path: &Path, access: Access) -> Cache {
    let Opened { image, identity, state } = Image::open(path, access).unwrap();
    Cache::new(image, state, &identity.config)
}

fn extent(start: u64, length: u64) -> Extent {
    Extent::new(Lba(start), Sectors(length))
}

/// Each sector holds its address and its version, over and over. Version 0 is zeroes.
fn pattern(sector: u64, version: u32) -> Vec<u8> {
    let word = if version == 0 { 0 } else { sector << 32 | u64::from(version) };
    word.to_le_bytes().repeat(SECTOR / 8)
}

fn stage(cache: &mut Cache, extent: Extent, version: u32) -> io::Result<Vec<Edit>> {
    let data = extent.sectors().map(|at| pattern(at.0, version)).collect::<Vec<_>>().concat();
    let content = match version {
        0 => Content::Blank,
        _ if version.is_multiple_of(7) => {
            cache.stage_with(extent, &mut |file, offset| host::write(file, &data, offset))?
        }
        _ => cache.stage(extent.start, &data)?,
    };
    Ok(vec![Edit::Fill(extent, content)])
}

fn write(cache: &mut Cache, extent: Extent, version: u32) -> io::Result<()> {
    let edits = stage(cache, extent, version)?;
    cache.write_back(edits, extent, Bytes(extent.length.0 * SECTOR as u64))
}

fn fill(cache: &mut Cache, version: u32) -> io::Result<()> {
    (0..SECTORS / 8).try_for_each(|index| write(cache, extent(index * 8, 8), version))
}

fn versions(cache: &Cache) -> Vec<u32> {
    let mut data = vec![0; SECTORS as usize * SECTOR];
    cache.read(extent(0, SECTORS), &mut data).unwrap();
    let version = |(sector, bytes): (u64, &[u8])| {
        let version = u32::from_le_bytes(bytes[..4].try_into().unwrap());
        assert!(bytes == pattern(sector, version), "sector {sector} holds foreign data");
        version
    };
    (0..).zip(data.chunks(SECTOR)).map(version).collect()
}

fn versions_in(file: &[u8], folder: &TempDir) -> Vec<u32> {
    let path = folder.path().join("crashed.img");
    // A new file each time, since ext4 writes a truncated one out when it is closed.
    fs::write(&path, file).unwrap();
    let versions = versions(&open(&path, Access::Read));
    fs::remove_file(path).unwrap();
    versions
}

/// Makes `file` look as it would to the next boot.
fn reboot(file: &mut [u8]) {
    file[UnsyncedHeader::END - 1] ^= 1;
}

fn syncs() -> usize {
    simulated_host::with(|host| host.syncs())
}

/// A command of a random workload, and what the drive has promised once it returns.
struct Command {
    /// How many operations the host had seen by then.
    operations: usize,
    /// What a read would return.
    versions: Vec<u32>,
    /// For each sector, the oldest command whose result a crash of the host may leave in it.
    durable: Vec<usize>,
    /// The same for a kill of the process.
    destaged: Vec<usize>,
}

fn run_workload(seed: Seed, path: &Path, mut cache: Cache) -> Vec<Command> {
    let operations = || simulated_host::with(|host| host.operations.len());
    let (mut durable, mut destaged) = (vec![0; SECTORS as usize], vec![0; SECTORS as usize]);
    let mut commands = Vec::new();
    // The latest writes that went through the cache in order, newest last.
    let mut recent: Vec<(usize, Extent)> = Vec::new();
    for number in 0..250 {
        let draw = |what, below| seed.with(number as u64).named(what).0 % below;
        let length = 1 + draw("length", if draw("large", 12) == 0 { 900 } else { 12 });
        let extent = extent(draw("start", SECTORS - length), length);
        let sectors = extent.start.0 as usize..extent.end().0 as usize;
        let version = if draw("unmap", 8) == 0 { 0 } else { number as u32 };
        let kind = draw("kind", 60);
        if kind <= 3 {
            recent.clear();
        }
        match kind {
            _ if number == 0 => {}
            0 => {
                if cache.flush().is_ok() {
                    durable.fill(number);
                }
            }
            1 | 2 => {
                let edits = stage(&mut cache, extent, version);
                if edits.and_then(|edits| cache.write_through(edits, &[extent])).is_ok() {
                    durable[sectors].fill(number);
                }
            }
            3 => {
                if cache.flush_extent(extent).is_ok() {
                    durable[sectors].fill(number);
                }
            }
            4 => _ = cache.checkpoint(),
            5 if simulated_host::with(|host| host.failures.is_none()) => {
                // The process is killed, and another takes over.
                drop(cache);
                cache = open(path, Access::Write);
                durable.fill(number);
            }
            6..=8 => {
                // These records fill the log, so that a later destage has to rewrite it.
                let padding = vec![Edit::Wear(extent, Wear::default()); 6000];
                _ = cache.write_back(padding, Extent::default(), Bytes(0));
            }
            _ => recent.extend(write(&mut cache, extent, version).map(|()| (number, extent))),
        }
        let mut newer = Bytes(0);
        for &(written, extent) in recent.iter().rev() {
            newer += Bytes(extent.length.0 * SECTOR as u64);
            if newer > CACHE_SIZE && simulated_host::with(|host| host.failures.is_none()) {
                for sector in extent.sectors() {
                    let oldest = &mut destaged[sector.0 as usize];
                    *oldest = written.max(*oldest);
                }
            }
        }
        commands.push(Command {
            operations: operations(),
            versions: versions(&cache),
            durable: durable.clone(),
            destaged: destaged.iter().zip(&durable).map(|(a, b)| *a.max(b)).collect(),
        });
    }
    commands
}

/// Kills the process and crashes the host after every operation of a random workload.
fn crash_everywhere(seed: Seed, max_pinned: Sectors, failure_odds: Option<u64>) {
    let (folder, path, cache) = create(max_pinned);
    simulated_host::with(|host| host.failures = failure_odds.map(|odds| (seed, odds)));
    let commands = run_workload(seed, &path, cache);
    let operations = simulated_host::stop().operations;
    let (mut page_cache, mut disk, mut unsynced) = (Vec::new(), Vec::new(), Vec::new());
    for (done, operation) in (1..).zip(&operations) {
        operation.apply(&mut page_cache, || true);
        unsynced.push(operation);
        if matches!(operation, Operation::Sync) {
            disk.clone_from(&page_cache);
            unsynced.clear();
        }
        let returned = commands.partition_point(|command| command.operations <= done);
        let Some(last) = returned.checked_sub(1).map(|index| &commands[index]) else { continue };
        let check = |how, file: &[u8], oldest: &[usize]| {
            for (sector, found) in versions_in(file, &folder).into_iter().enumerate() {
                let allowed = &commands[oldest[sector]..commands.len().min(returned + 1)];
                assert!(
                    allowed.iter().rev().any(|command| command.versions[sector] == found),
                    "{seed:?}, {how} after {done}: sector {sector} has version {found}"
                );
            }
        };
        check("killed", &page_cache, &last.destaged);

        // Whole operations are lost, or single sectors, and few of them or most.
        let crash = seed.named("crash").with(done as u64);
        let (share, by_sector) = (crash.named("share").0 % 5, done % 2 == 0);
        let (mut crashed, mut draws) = (disk.clone(), 0);
        for operation in &unsynced {
            draws += 1;
            operation.apply(&mut crashed, || {
                draws += u64::from(by_sector);
                crash.with(draws).0 % 4 < share
            });
        }
        reboot(&mut crashed);
        check("crashed", &crashed, &last.durable);
    }
    assert!(page_cache == fs::read(&path).unwrap(), "an operation bypassed the simulated host");
}

#[test]
fn no_crash_loses_more_than_it_may() {
    (0..4).for_each(|seed| crash_everywhere(Seed(seed), Sectors(u64::MAX), None));
}

#[test]
fn no_crash_loses_more_than_it_may_when_pinned_space_forces_syncs() {
    (10..12).for_each(|seed| crash_everywhere(Seed(seed), Sectors(100), None));
}

#[test]
fn no_crash_loses_a_flushed_write_when_the_host_fails_writes() {
    (20..26).for_each(|seed| crash_everywhere(Seed(seed), Sectors(u64::MAX), Some(6)));
}

#[test]
fn a_cache_that_fills_needs_no_sync_and_the_next_flush_does() {
    let (folder, path, mut cache) = create(Sectors(u64::MAX));
    fill(&mut cache, 1).unwrap();
    cache.flush().unwrap();
    let before = syncs();
    // This is enough to rewrite the log, and the last write leaves the cache empty.
    (2..100).for_each(|version| fill(&mut cache, version).unwrap());
    write(&mut cache, extent(0, SECTORS), 100).unwrap();
    assert_eq!(syncs(), before);

    let mut file = fs::read(&path).unwrap();
    assert!(file.len() < 4 << 20, "{}", file.len());
    assert_eq!(versions_in(&file, &folder), [100; SECTORS as usize]);
    // The first release reads only the synced header.
    file[Header::BYTES..HEADER_BLOCK.as_usize()].fill(0);
    assert_eq!(versions_in(&file, &folder), [1; SECTORS as usize]);

    cache.flush().unwrap();
    cache.flush().unwrap();
    assert_eq!(syncs(), before + 2);
    let mut file = fs::read(&path).unwrap();
    reboot(&mut file);
    assert_eq!(versions_in(&file, &folder), [100; SECTORS as usize]);
}

#[test]
fn an_unsynced_header_counts_only_on_top_of_the_header_that_it_names() {
    let (folder, path, mut cache) = create(Sectors(u64::MAX));
    write(&mut cache, extent(0, SECTORS), 1).unwrap();
    let stale = Header::BYTES..UnsyncedHeader::END;
    let before = fs::read(&path).unwrap();
    write(&mut cache, extent(0, SECTORS), 2).unwrap();
    cache.flush().unwrap();
    // The first release commits without erasing it.
    let mut file = fs::read(&path).unwrap();
    file[stale.clone()].copy_from_slice(&before[stale]);
    assert_eq!(versions_in(&file, &folder), [2; SECTORS as usize]);
}

#[test]
fn a_sync_bounds_the_pinned_space() {
    let (_folder, path, mut cache) = create(Sectors(64));
    for version in 1..5 {
        (0..8).for_each(|index| write(&mut cache, extent(index * 128, 128), version).unwrap());
        cache.flush().unwrap();
    }
    let bound = HEADER_BLOCK + MIN_LOG_CAPACITY + Bytes::kib(512 + 64);
    assert!(fs::metadata(&path).unwrap().len() <= bound.0);
}

#[test]
fn pinned_space_gives_way_when_the_hosts_disk_is_full() {
    let (_folder, _, mut cache) = create(Sectors(u64::MAX));
    // The data fits one and a half times.
    simulated_host::with(|host| host.capacity = Some(Bytes::kib(768)));
    fill(&mut cache, 1).unwrap();
    cache.flush().unwrap();
    let before = syncs();
    fill(&mut cache, 2).unwrap();
    assert!(syncs() > before);
    cache.flush().unwrap();
    assert_eq!(versions(&cache), [2; SECTORS as usize]);
}

#[test]
fn after_a_failed_sync_no_map_of_unsynced_data_is_committed() {
    let (_folder, path, mut cache) = create(Sectors(u64::MAX));
    fill(&mut cache, 1).unwrap();
    cache.flush().unwrap();
    // Most of this is in an unsynced commit, which a later process would otherwise adopt.
    fill(&mut cache, 2).unwrap();
    simulated_host::with(|host| host.fails_sync = true);
    assert!(cache.flush().unwrap_err().to_string().contains("last commit"));
    let file = fs::read(&path).unwrap();
    assert!(cache.flush().is_err() && cache.checkpoint().is_err() && fill(&mut cache, 3).is_err());
    assert!(cache.read(extent(0, 1), &mut [0; SECTOR]).is_err());
    drop(cache);
    assert!(fs::read(&path).unwrap() == file);
    assert_eq!(versions(&open(&path, Access::Write)), [1; SECTORS as usize]);
}

#[test]
fn a_scratch_image_never_syncs() {
    simulated_host::start();
    let image = Image::scratch(SectorSize::B512).unwrap();
    let mut cache = Cache::new(image, MediumState::default(), &config());
    (1..4).for_each(|version| fill(&mut cache, version).unwrap());
    cache.flush().unwrap();
    cache.checkpoint().unwrap();
    assert_eq!(syncs(), 0);
}
