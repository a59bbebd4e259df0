use smrlab_mechanics::Work;
use smrlab_units::{Extent, Lba, Sectors, Time};

use super::*;
use crate::{DriveConfig, Kind};

const SMALL: &str = "\
about: Small.
capacity: 1GiB
mechanics:
  rpm: 5400
  heads: 2
  recording:
    zones:
      - cylinders: 900
        blocks_per_track: 900
      - cylinders: 900
        blocks_per_track: 700
  seek: {one_track: 1ms, average: 9ms, full: 18ms}
faults:
  retry_time: 30ms
";

const DISKSPECS: &str = "disksim_disk TINY {
  Model = dm_disk {
    Number of data surfaces = 2, Number of cylinders = 90, Block count = 9000,
    Layout Model = dm_layout_g1 { LBN-to-PBN mapping scheme = 1, Sparing scheme used = 9, Zones = [
      dm_layout_g1_zone { First cylinder number = 0, Last cylinder number = 89,
        Blocks per track = 51, Number of spares = 3, slips = [8], defects = [20, 9179] } ] },
    Mechanical Model = dm_mech_g1 { Seek type = constant, Constant seek time = 4.5,
      Rotation speed (in rpms) = 3600 } },
  Scheduler = disksim_ioqueue { Scheduling policy = 2 }, Bulk sector transfer time = 0.3,
  Segment size (in blks) = 8, Number of buffer segments = 1, Buffer continuous read = 0,
  Preseeking level = 2 }";

fn resolve(profile: &str, folder: &Path) -> Result<DriveConfig, ConfigError> {
    DriveSpec { profile: Some(profile.to_owned()), ..DriveSpec::default() }.resolve(folder)
}

fn folder_with(name: &str, text: impl AsRef<[u8]>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), text).unwrap();
    folder
}

/// Puts quotes around each number that has no unit.
fn with_quoted_numbers(profile: &str) -> String {
    let quote = |word: &str| {
        let value = word.trim_start_matches(['[', '{']).trim_end_matches([',', ']', '}']);
        let is_number = value.parse::<f64>().is_ok();
        if is_number { word.replace(value, &format!("'{value}'")) } else { word.to_owned() }
    };
    let lines = profile.lines().map(|line| match line.starts_with("about") {
        true => line.to_owned(),
        false => line.split(' ').map(quote).collect::<Vec<_>>().join(" "),
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn numbers_in_quotes_are_read_like_plain_ones() {
    let imported = folder_with("tiny.diskspecs", DISKSPECS);
    let rates = "  soft_failure_rate: 1e-3\n  zero_tail_table:\n    \
                 - {plain: 0.001, tail_256: 1e-5, tail_512: 1e-7, tail_1024: 0}\n";
    let names = BUILT_IN.iter().map(|it| it.name).chain(["tiny.diskspecs"]);
    let texts = names.map(|name| profile_text(name, imported.path()).unwrap());
    for text in texts.chain([format!("{SMALL}{rates}")]) {
        let quoted = with_quoted_numbers(&text);
        assert!(quoted.matches('\'').count() > text.matches('\'').count() + 8);
        let [plain, quoted] = [text, quoted].map(|text| {
            let config = resolve("own.yaml", folder_with("own.yaml", text).path()).unwrap();
            serde_json::to_value(DriveConfig { profile: String::new(), ..config }).unwrap()
        });
        assert_eq!(plain, quoted);
    }
}

/// The time for a GiB from `start`, in commands of `size` with `depth` outstanding.
fn stream(profile: &str, start: Lba, size: Bytes, depth: u64, write: bool) -> Time {
    let config = resolve(profile, Path::new("")).unwrap();
    let mut mechanism = config.mechanism().unwrap();
    let [whole, each] = [Bytes::gib(1), size].map(|size| config.sector_size.sectors_within(size));
    let mut now = Time::ZERO;
    for (id, extent) in (0..).zip(Extent::new(start, whole).chunks(each)) {
        if id >= depth {
            now = mechanism.serve_next().unwrap().1;
        }
        let read = Work::Read { extent, retries: Time::ZERO, from_medium: false };
        mechanism.submit(
            id,
            now,
            if write { Work::Write { extent, force_unit_access: false } } else { read },
        );
    }
    if write {
        // What is still in the cache has not been written at the medium's rate.
        mechanism.submit(u64::MAX, now, Work::Flush);
    }
    std::iter::from_fn(|| mechanism.serve_next()).last().unwrap().1
}

#[test]
fn the_desktop_drive_reads_a_sector_in_33_microseconds() {
    for size in [Bytes::kib(4), Bytes::mib(1)] {
        let nanos = stream("desktop-7200", Lba(0), size, 1, false).0 / (Bytes::gib(1).0 / 4096);
        assert!((32_900..33_100).contains(&nanos), "{size}: {nanos}");
    }
}

#[test]
fn the_hc620_streams_as_fast_as_the_real_one_and_slower_further_in() {
    let rate = |zone: u64, depth, write| {
        let time = stream("hc620", Lba(zone * 65_536), Bytes::kib(256), depth, write);
        Bytes::gib(1).0 as f64 / 1e6 / time.as_seconds_f64()
    };
    for (depth, write) in [(1, false), (8, false), (1, true), (8, true)] {
        assert!((246.0..=249.0).contains(&rate(524, depth, write)), "{depth} {write}");
    }
    assert!(rate(55_870, 8, false) < 130.0);
}

#[test]
fn each_built_in_profile_holds_its_capacity_and_can_be_copied() {
    assert_eq!(built_in_profiles().len(), BUILT_IN.len());
    for ProfileInfo { name, about } in built_in_profiles() {
        let config = resolve(name, Path::new("")).unwrap();
        let surplus = config.mechanics.capacity().0 as f64 / config.capacity_bytes().0 as f64;
        assert!((1.0..1.01).contains(&surplus) && !about.is_empty(), "{name}: {surplus}");

        let folder = folder_with("copy.yaml", profile_text(name, Path::new("")).unwrap());
        let copy = resolve("copy.yaml", folder.path()).unwrap();
        assert_eq!(DriveSpec { profile: Some(name.to_owned()), ..copy.keys() }, config.keys());
        assert_eq!(copy.mechanics, config.mechanics);
    }
}

#[test]
fn a_file_gives_keys_and_mechanics_however_it_was_saved() {
    let marked = format!("\u{feff}---\r\n{}", SMALL.replace('\n', "\r\n"));
    let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for text in [Vec::from(SMALL), marked.into(), wide] {
        let config = resolve("small", folder_with("small", &text).path()).unwrap();
        assert_eq!((config.capacity_bytes(), config.mechanics.rpm()), (Bytes::gib(1), 5400));
        assert_eq!(config.weak_sectors.retry_time, Time::millis(30));
    }
}

#[test]
fn aliases_merge_keys_and_tags_work() {
    let text = SMALL.replace("seek: {", "seek: &seek {").replace("heads: 2", "heads: !!int 0x2");
    let more = "  write_seek: {<<: *seek, full: 19ms}\nclock: !real\nfaults:";
    let config = resolve("p", folder_with("p", text.replace("faults:", more)).path()).unwrap();
    assert_eq!(config.clock, crate::Clock::Real);
    let mechanics = serde_json::to_value(&config.mechanics).unwrap();
    let write_seek = serde_json::json!({"one_track": "1ms", "average": "9ms", "full": "19ms"});
    assert_eq!((&mechanics["heads"], &mechanics["write_seek"]), (&2.into(), &write_seek));
}

#[test]
fn a_mistake_is_reported_with_its_file_and_line() {
    for (old, new, line, text) in [
        ("capacity", "capcity", 2, "did you mean `capacity`?"),
        ("mechanics", "mechanic", 3, "did you mean `mechanics`?"),
        ("1GiB", "1", 2, "needs one of the units"),
        ("1GiB", "4KiB", 2, "the capacity must be"),
        ("capacity: 1GiB", "kind: host-manged", 2, "did you mean `host-managed`?"),
        ("capacity: 1GiB", "image: other.img", 2, "cannot set `image`"),
        ("capacity: 1GiB", "about: again", 2, "is repeated"),
        ("heads: 2", "rpm: 7200", 5, "is repeated"),
        ("blocks_per_track: 700", "cylinders: 1", 11, "is repeated"),
        ("heads", "haeds", 5, "did you mean `heads`?"),
        ("heads: 2", "heads: 0", 5, "`heads` is 0"),
        ("heads: 2", "heads: two", 5, "mechanics.heads"),
        ("  heads: 2\n", "", 4, "the key `heads` is missing"),
        ("track: 700", "track: 0", 11, "zones[1].blocks_per_track"),
        ("9ms", "17ms", 12, "`seek.average` is 17ms"),
        ("30ms", "30h", 14, "`retry_time` is at most"),
        ("  rpm", "\trpm", 4, "indented with a tab"),
        ("about", "```yaml\nabout", 1, "Markdown fence"),
        ("heads: 2", "heads:\u{a0}2\n  x: 1", 6, "special space"),
        ("heads: 2", "heads:\u{a0}2\n\n  # why\n  x: 1", 7, "line 5 has a special space"),
    ] {
        let folder = folder_with("p.yaml", SMALL.replacen(old, new, 1));
        let error = resolve("p.yaml", folder.path()).unwrap_err();
        let (place, message) = (format!("p.yaml:{line}: "), error.to_string());
        assert!(message.contains(&place) && message.contains(text), "{message}");
        assert_eq!(error.key(), "profile");
    }
}

#[test]
fn a_mistake_in_the_drives_own_key_is_not_the_profiles() {
    let spec = DriveSpec { capacity: Some(Bytes(512)), ..DriveSpec::default() };
    assert_eq!(spec.resolve(Path::new("")).unwrap_err().key(), "capacity");
}

#[test]
fn a_file_that_is_not_a_profile_is_refused_with_the_reason() {
    let folder = folder_with("disk.model", "dm_disk X {}");
    std::fs::write(folder.path().join("empty"), "").unwrap();
    for (name, text) in [
        ("atlas10k", "did you mean `atlas-10k`?"),
        ("gone.yaml", "gone.yaml: cannot be read"),
        ("gone.diskspecs", "gone.diskspecs: cannot be read"),
        ("disk.model", "by its .diskspecs file"),
        ("empty", "is a map"),
    ] {
        let message = resolve(name, folder.path()).unwrap_err().to_string();
        assert!(message.contains(text), "{message}");
    }
}

#[test]
fn a_disksim_disk_is_a_profile_and_can_be_turned_into_yaml() {
    let folder = folder_with("tiny.diskspecs", DISKSPECS);
    let config = resolve("tiny.diskspecs", folder.path()).unwrap();
    assert_eq!((config.capacity, config.sector_size), (Sectors(9000), SectorSize::B512));
    assert_eq!((config.kind(), config.write_cache), (Kind::Conventional, false));
    assert_eq!(config.scheduler.to_string(), "elevator");
    assert_eq!(config.notes, ["tiny.diskspecs: ignored: Preseeking level = 2"]);

    let text = profile_text("tiny.diskspecs", folder.path()).unwrap();
    assert!(text.starts_with("# tiny.diskspecs: ignored"), "{text}");
    let copy = resolve("copy.yaml", folder_with("copy.yaml", &text).path()).unwrap();
    assert_eq!((copy.mechanics, copy.capacity), (config.mechanics, config.capacity));
}

#[test]
fn a_model_number_finds_its_profile_unless_a_file_has_that_name() {
    for (number, product) in [
        ("ST8000DM004-2CX188", "ST8000DM004"),
        ("st8000as0022", "ST8000AS0002"),
        ("HGST HSH721415ALE6M0", "HSH721415ALN6M0"),
        ("WDC_WSH722626ALE604", "WSH722626AL"),
    ] {
        assert_eq!(resolve(number, Path::new("")).unwrap().product, product);
    }
    let folder = folder_with("ST8000DM004", SMALL);
    assert_eq!(resolve("ST8000DM004", folder.path()).unwrap().kind(), Kind::Conventional);
}

#[test]
fn an_unknown_drive_is_sent_to_the_fit_and_never_to_one_without_shingles() {
    let message = |name| resolve(name, Path::new("")).unwrap_err().to_string();
    for name in ["WD40EFAX", "ST8000DM002", "ST8000DM0045", "laptop-5400", "red-7200", "é"] {
        let message = message(name);
        assert!(message.contains("`smrlab drive fit`"), "{message}");
        assert!(
            !["desktop", "atlas", "you mean"].iter().any(|it| message.contains(it)),
            "{message}"
        );
    }
    assert!(message("desktop-720").ends_with("`desktop-7200`?"));
    assert!(message("baracuda-8tb").ends_with("`barracuda-8tb`?"));
}
