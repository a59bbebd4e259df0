//! Importing DiskSim files. These describe the round drive of `harness`.

use smrlab_mechanics::disksim::{self, Disk};
use smrlab_mechanics::{Model, Work};

use crate::harness::{Harness, read, write, write_through};

const SPECS: &str = include_str!("../round/round.diskspecs");
const MODEL: &str = include_str!("../round/round.model");
const LAYOUT: &str = include_str!("../round/layout.model");
const SEEK: &str = include_str!("../round/round.seek");

/// Imports the files after making each replacement in whichever has that text.
fn import_as(encode: fn(&str) -> Vec<u8>, edits: &[(&str, &str)]) -> Result<Disk, String> {
    let folder = tempfile::tempdir().unwrap();
    let parv = "Read block transfer time = 0.25,\nsource round.diskspecs\n";
    let mut files = [
        ("round.diskspecs", SPECS),
        ("round.model", MODEL),
        ("layout.model", LAYOUT),
        ("round.seek", SEEK),
        ("simulation.parv", parv),
    ]
    .map(|(name, text)| (name, text.to_owned()));
    for (old, new) in edits {
        let (_, text) = files.iter_mut().find(|(_, text)| text.contains(old)).unwrap();
        *text = text.replacen(old, new, 1);
    }
    for (name, text) in files {
        std::fs::write(folder.path().join(name), encode(&text)).unwrap();
    }
    let prefix = format!("{}/", folder.path().display());
    disksim::import(&folder.path().join("round.diskspecs"))
        .map_err(|error| error.to_string().replace(&prefix, ""))
}

fn import(edits: &[(&str, &str)]) -> Result<Disk, String> {
    import_as(|text| text.into(), edits)
}

fn harness(edits: &[(&str, &str)]) -> Harness {
    Harness::with(&import(edits).unwrap().model, |_| ())
}

fn has_note(disk: &Disk, text: &str) -> bool {
    disk.notes.iter().any(|note| note.contains(text))
}

#[test]
fn an_imported_disk_keeps_its_times() {
    let disk = import(&[]).unwrap();
    assert_eq!((disk.name.as_str(), disk.capacity.0), ("ROUND", 150_000 * 512));
    assert_eq!((disk.write_cache, disk.scheduler.to_string().as_str()), (true, "sstf"));
    let mut harness = harness(&[]);
    assert_eq!(harness.run(read(20_021, 1)), 2201);
    harness.idle(50_000);
    assert_eq!(harness.run(read(20_037, 1)), 21);
    assert_eq!([harness.run(write(0, 1)), harness.run(write(1, 1))], [31, 41]);

    let stored = serde_json::to_string(&disk.model).unwrap();
    assert_eq!(serde_json::from_str::<Model>(&stored).unwrap(), disk.model);
}

#[test]
fn ignored_parameters_are_listed() {
    let expected = "ignored: Rangesize for sparing = 7; Number of spares = 4; slips; \
                    Never disconnect = 1; Combine seq writes = 0";
    assert_eq!(import(&[]).unwrap().notes, [expected]);
    assert!(has_note(&import(&[("policy = 7", "policy = 21")]).unwrap(), "21 became"));
    assert!(has_note(&import(&[("= 150000", "= 999999")]).unwrap(), "widened"));
}

#[test]
fn every_sparing_scheme_has_its_capacity() {
    // The disk has 200,200 slots, 4 spares in each region, and 2 slipped slots.
    let lost = [0, 400, 4004, 8008, 4006, 4004, 4006, 2, 572, 4, 6];
    for (scheme, lost) in lost.into_iter().enumerate() {
        let disk = import(&[("used = 0", &format!("used = {scheme}"))]).unwrap();
        assert_eq!(disk.model.capacity().0 / 512, 200_200 - lost, "scheme {scheme}");
    }
}

#[test]
fn slips_and_defects_count_sectors_or_whole_tracks() {
    assert_eq!(harness(&[("used = 0", "used = 9")]).run(read(40, 1)), 4301);
    assert_eq!(harness(&[("used = 0", "used = 9"), ("[]", "[20, 90]")]).run(read(19, 1)), 9101);
    // Track 7 is slipped, so the eighth track of blocks starts cylinder 4, at 6 ms.
    assert_eq!(harness(&[("used = 0", "used = 1")]).run(read(700, 1)), 6101);
}

/// Checks seek times from the first cylinder. The platters turn in under 1 ms, so rotation does not
/// change the whole milliseconds.
fn assert_seeks(keys: &str, expected: &[(u64, u64)], work: fn(u64, u64) -> Work) {
    for &(cylinder, millis) in expected {
        let edits = [("Seek type = extracted", keys), ("= 6000", "= 65000")];
        assert_eq!(
            harness(&edits).run(work(cylinder * 200, 1)) / 1000,
            millis,
            "{keys}: {cylinder}"
        );
    }
}

#[test]
fn every_kind_of_seek_curve_is_understood() {
    let three =
        "Single cylinder seek time = 10, Average seek time = 50, Full strobe seek time = 100";
    let equation = "HPL seek equation values = [400, 10, 2, 30, 0.05, -1]";
    let ten = "First ten seek times = [1, 2, 3, 4, 5, 6, 7, 8, 9, 11]";
    let check =
        |keys: String, expected: &[_]| assert_seeks(&format!("Seek type = {keys}"), expected, read);
    check("constant, Constant seek time = 7".into(), &[(1, 7), (900, 7)]);
    check(format!("linear, {three}"), &[(1, 10), (167, 30), (333, 50), (1000, 100)]);
    check(format!("curve, {three}"), &[(1, 10), (1000, 100)]);
    check(format!("hpl, {equation}"), &[(1, 12), (100, 30), (400, 50), (1000, 80)]);
    check(format!("hplplus10, {equation}, {ten}"), &[(3, 3), (10, 11), (16, 18), (800, 70)]);
    let settle = |ms| format!("Seek type = extracted, Add. write settling delay = {ms}");
    assert_seeks(&settle(2), &[(501, 8)], write_through);
    assert_seeks(&settle(-1), &[(501, 5)], write_through);
}

#[test]
fn a_seek_time_far_above_its_neighbours_is_left_out() {
    let disk = import(&[("501,", "300,\t9.0\n501,")]).unwrap();
    assert!(has_note(&disk, "for 300 cylinders"));
    assert_eq!(disk.model, import(&[]).unwrap().model);
}

#[test]
fn a_missing_overhead_is_taken_out_of_the_seeks() {
    let free = [("after read = 0.05", "after read = 0")];
    assert_eq!(harness(&free).run(read(0, 1)), 10_101);
    assert_eq!(harness(&free).run(read(20_020, 1)), 2101);
}

#[test]
fn a_disk_without_a_bus_speed_takes_it_from_the_parv_file() {
    let none = ("time = 0.001", "time = 0");
    assert_eq!(harness(&[none]).run(read(10, 1)), 1350);
    assert!(has_note(&import(&[none, ("source round.diskspecs", "")]).unwrap(), "takes no time"));
}

#[test]
fn nested_patterns_can_take_tracks_in_any_order() {
    // Ten tracks inwards on one surface, then back on the other, which holds half as much.
    let layout = "dm_layout_g4 {
        TP = [0, 99, 100, 0, 49, 50],
        IDX = [[0, 0, 0.0, 100, 1, 0.1, 1000, 10, TRACK, 0, 0,
                1000, 9, 0.0, 50, 1, 0.1, 500, -10, TRACK, 1, 1],
               [0, 0, 0.0, 1500, 10, 0.0, 150000, 1000, IDX, 0]],
        Slips = [2950, 2], Remaps = [] }";
    let time = |work| harness(&[(LAYOUT, layout)]).run(work);
    assert_eq!(time(read(10, 100)), 12_001);
    assert_eq!(time(read(1010, 1)), 2201);
    // The last track of the first copy is back on cylinder 0: only a head switch away.
    assert_eq!(time(read(1458, 1)), 801);
    assert_eq!(time(read(2965, 1)), 2601);
}

#[test]
fn line_ends_and_byte_order_marks_change_nothing() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.trim_end().replace('\n', " \r").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for encode in encodings {
        assert_eq!(import_as(encode, &[]), import(&[]));
    }
}

#[test]
fn an_error_gives_its_file_and_line() {
    for (old, new, message) in [
        ("= 64", "= lots", "round.diskspecs:10: `Segment size (in blks)` must be a number"),
        ("= 0.02", "= -1", "round.diskspecs:15: `Read hit over. after read` must not be"),
        ("Never disconnect", "Fast write level", "round.diskspecs:14: `Fast write level` is given"),
        ("disconnect =", "disconnect", "round.diskspecs:5: expected `=`"),
        ("} # the end", "", "round.diskspecs:2: `disksim_disk ROUND` has no closing"),
        ("source round.model", "source gone", "round.diskspecs:3: gone: cannot be read"),
        ("source layout.model", "source round.model", "round.model:11: includes files without end"),
        ("= extracted", "= magic", "round.model:6: `Seek type` is `magic`"),
        ("Block count = 150000,", "", "round.model:1: `dm_disk` lacks `Block count`"),
        ("used = 0", "used = 11", "layout.model:3: `Sparing scheme used` must be"),
        ("track = 100", "track = 0", "layout.model:9: `Blocks per track` must be"),
        ("501,\t6.0", "501,\tslow", "round.seek:3: expected a distance"),
        ("measured: 3", "measured: 30", "round.seek: has 3 distances, not 30"),
        ("= 6000", "= 0", "round.model:9: `Rotation speed (in rpms)` must be"),
        (SPECS, "", "round.diskspecs: has no `disksim_disk`"),
    ] {
        let error = import(&[(old, new)]).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
    assert!(import(&[("[]", &"[".repeat(100_000))]).unwrap_err().contains("too deeply"));
}
