//! blktrace's binary records, and those of vscsiStats.

use std::fs;

use smrlab_traces::{Operation, Stats, StatsOptions, Trace, ZoneOperation};

use crate::{extents, options, read, stats, stats_with, try_read};

const QUEUE: u64 = 0x0010_0001;
const ISSUE: u64 = 0x0040_0007;
const REMAP: u64 = 0x0010_000f;
const READ: u64 = 0x0001_0000;
const WRITE: u64 = 0x0002_0000;
const FLUSH: u64 = 0x0004_0000;
const SYNC: u64 = 0x0008_0000;
const PASSED_THROUGH: u64 = 0x0200_0000;
const NOTIFY: u64 = 0x0400_0000;
const FUA: u64 = 0x8000_0000;
const DISK: u64 = 8 << 20;

#[derive(Clone, Default)]
struct Record {
    cpu: u64,
    sequence: u64,
    millis: u64,
    action: u64,
    sector: u64,
    bytes: u64,
    payload: Vec<u8>,
}

fn record(sequence: u64, action: u64, sector: u64, bytes: u64) -> Record {
    Record { sequence, millis: sequence, action, sector, bytes, ..Record::default() }
}

fn packed(fields: &[(u64, usize)], is_big_endian: bool) -> Vec<u8> {
    let bytes = |&(value, size): &(u64, usize)| match is_big_endian {
        true => value.to_be_bytes()[8 - size..].to_vec(),
        false => value.to_le_bytes()[..size].to_vec(),
    };
    fields.iter().flat_map(bytes).collect()
}

fn encode(records: &[Record], version: u64, is_big_endian: bool) -> Vec<u8> {
    let one = |it: &Record| {
        let mut fields = vec![(0x6561_7400 | version, 4), (it.sequence, 4)];
        fields.extend([(it.millis * 1_000_000, 8), (it.sector, 8), (it.bytes, 4)]);
        fields.extend(if version == 7 {
            [(it.action, 4), (9, 4)]
        } else {
            [(9, 4), (it.action, 8)]
        });
        fields.extend([(DISK, 4), (it.cpu, 4), (0, 2), (it.payload.len() as u64, 2)]);
        fields.extend(if version == 7 { vec![] } else { vec![(0, 6); 2] });
        [packed(&fields, is_big_endian), it.payload.clone()].concat()
    };
    records.iter().flat_map(one).collect()
}

#[test]
fn each_version_and_byte_order_gives_the_requests_that_were_issued() {
    let from_partition = packed(&[(DISK + 1, 4), (DISK, 4), (16, 8)], true);
    let records = [
        Record { payload: b"backup\0".to_vec(), ..record(0, NOTIFY, 0, 0) },
        Record { payload: from_partition, ..record(1, REMAP | WRITE, 2064, 4096) },
        record(2, QUEUE | WRITE | FLUSH | FUA, 2064, 4096),
        record(3, ISSUE | READ | FLUSH, 0, 0),
        record(4, ISSUE | WRITE | FUA, 2064, 4096),
        record(5, ISSUE | READ | PASSED_THROUGH, 0, 512),
        record(6, ISSUE | READ, 64, 1024),
    ];
    for (version, is_big_endian) in [(7, false), (7, true), (8, false), (8, true)] {
        let file = encode(&records, version, is_big_endian);
        let expected = [
            (Operation::Flush, 0, 0),
            (Operation::Write, 2064 * 512, 4096),
            (Operation::Read, 32_768, 1024),
        ];
        assert_eq!(extents(&read(&file)), expected);
        let stats = stats(&file);
        assert_eq!((stats.format.to_string(), stats.forced_writes), ("blktrace".into(), 1));
        assert_eq!(
            (stats.duration_seconds, &stats.devices[..]),
            (Some(0.003), &["8,0".into()][..])
        );
        assert!(
            stats.notes.last().unwrap().ends_with("no sectors, left out: 1."),
            "{:?}",
            stats.notes
        );
    }
}

#[test]
fn zone_commands_are_named_by_the_second_version_only() {
    let zones = |action, version| read(encode(&[record(1, action, 1 << 19, 0)], version, false));
    assert_eq!(zones(ISSUE | WRITE | SYNC, 7)[0].zone, Some(ZoneOperation::Unnamed));
    assert_eq!(zones(ISSUE | WRITE | 1 << 33, 8)[0].zone, Some(ZoneOperation::Reset));
    assert_eq!(zones(ISSUE | WRITE | 1 << 35, 8)[0].zone, Some(ZoneOperation::Finish));
}

/// Two CPUs take turns at writing the sectors 0, 8, 16 and so on.
fn two_cpus() -> [Vec<u8>; 2] {
    [0, 1].map(|cpu| {
        let write = |turn: u64| Record {
            cpu,
            millis: 2 * turn + cpu,
            ..record(turn + 1, ISSUE | WRITE, 8 * (2 * turn + cpu), 4096)
        };
        encode(&(0..6000).map(write).collect::<Vec<_>>(), 7, false)
    })
}

#[test]
fn the_files_of_all_cpus_are_merged_by_time_whichever_is_named() {
    let (folder, [first, second]) = (tempfile::tempdir().unwrap(), two_cpus());
    let path = |name| folder.path().join(name);
    fs::write(path("sdx.blktrace.0"), b"").unwrap();
    fs::write(path("sdx.blktrace.1"), &first).unwrap();
    fs::write(path("sdx.blktrace.10.gz"), crate::compressed("gzip", &second)).unwrap();
    fs::write(path("joined"), [first, second].concat()).unwrap();
    for name in ["sdx.blktrace.0", "sdx.blktrace.10.gz", "sdx", "sdx.blktrace", "", "joined"] {
        let trace = Trace::open(&path(name), &options(|_| ())).unwrap();
        let stats = Stats::of(trace, &StatsOptions::default()).unwrap();
        assert_eq!(stats.writes, 12_000, "{name}");
        assert!(stats.write.unwrap().sequential_percent > 99.99, "{name}");
    }
    fs::write(path("sdy.blktrace.0"), b"").unwrap();
    assert_eq!(Trace::files(&path("sdx")).len(), 3);
}

#[test]
fn lost_events_and_damaged_records_are_reported() {
    let file =
        encode(&[record(1, ISSUE | WRITE, 8, 512), record(9, ISSUE | WRITE, 9, 512)], 7, false);
    assert!(stats(&file).notes.last().unwrap().ends_with("counts are too low: 7."));
    for (damaged, problem) in [
        (file[..90].to_vec(), "record 2 is cut short"),
        ([&file[..48], &[1; 48]].concat(), "record 2 is not"),
    ] {
        let error = try_read(&damaged, &options(|_| ())).unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
        assert_eq!(stats_with(&damaged, &options(|it| it.skip_bad_lines = true)).writes, 1);
    }
}

#[test]
fn both_versions_of_vscsi_records_are_read() {
    let commands = [(0x2a, 7_000_000), (0x12, 7_100_000), (0x88, 7_500_000)];
    let first = |(code, micros)| {
        [(1, 4), (8192, 4), (2, 4), (code, 2), (0x100, 2), (64, 8), (micros, 8), (0, 0)]
    };
    let second = |(code, micros)| {
        [(code, 2), (0x200, 2), (1, 4), (8192, 4), (2, 4), (64, 8), (micros, 8), (300, 8)]
    };
    for records in [commands.map(first), commands.map(second)] {
        let file = packed(records.as_flattened(), false);
        let expected = [(Operation::Write, 32_768, 8192), (Operation::Read, 32_768, 8192)];
        assert_eq!(extents(&read(&file)), expected);
        assert_eq!(stats(&file).duration_seconds, Some(0.5));
    }
}
