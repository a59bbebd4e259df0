//! The zone state machine.

use smrlab_drive::FaultKind;
use smrlab_scsi::ZoneAction::{Close, Finish, Open, Reset};
use smrlab_scsi::ZoneTarget::All;
use smrlab_scsi::{
    Command, Data, Error, Sense, ZoneAction, ZoneCondition, ZoneFilter, ZoneReport, ZoneTarget,
};
use smrlab_units::{Lba, Sectors};

use crate::bench::{Bench, CONVENTIONAL, ZONED, extent, sense};

fn zoned(keys: &str) -> Bench {
    Bench::new(&format!("{ZONED}, {keys}"))
}

/// A letter for each zone's condition.
fn conditions(drive: &mut Bench) -> String {
    let letter = |condition| match condition {
        ZoneCondition::NoPointer => '-',
        ZoneCondition::Empty => '.',
        ZoneCondition::ImplicitlyOpen => 'i',
        ZoneCondition::ExplicitlyOpen => 'O',
        ZoneCondition::Closed => 'c',
        ZoneCondition::Full => 'F',
        ZoneCondition::ReadOnly => 'R',
        ZoneCondition::Offline => 'X',
    };
    drive.zones().unwrap().iter().map(|zone| letter(zone.condition)).collect()
}

fn act(drive: &mut Bench, action: ZoneAction, zone: u64, count: u16) -> Result<(), Error> {
    drive.manage_zones(action, ZoneTarget::Zones { start: Lba(zone * 16), count })
}

/// One zone in each condition that a sound zone can have, and two more that are empty.
fn mixed() -> Bench {
    let mut drive = Bench::new(ZONED);
    for zone in [3, 4, 5] {
        drive.put(zone * 16..zone * 16 + 2, 1).unwrap();
    }
    act(&mut drive, Open, 4, 1).unwrap();
    act(&mut drive, Close, 5, 1).unwrap();
    drive.put(96..112, 1).unwrap();
    act(&mut drive, Open, 7, 1).unwrap();
    assert_eq!(conditions(&mut drive), "--.iOcFO.");
    drive
}

#[test]
fn each_action_moves_each_condition_as_the_standard_says() {
    for (action, named, all) in [
        (Open, "--OOOOFO.", "--.iOOFO."),
        (Close, "--.cccF..", "--.cccF.."),
        (Finish, "--FFFFFF.", "--.FFFFF."),
        (Reset, "--.......", "--......."),
    ] {
        let (mut one_by_one, mut counted, mut whole) = (mixed(), mixed(), mixed());
        (2..8).for_each(|zone| act(&mut one_by_one, action, zone, 1).unwrap());
        act(&mut counted, action, 2, 6).unwrap();
        whole.manage_zones(action, All).unwrap();
        let after = [&mut one_by_one, &mut counted, &mut whole].map(conditions);
        assert_eq!(after, [named, named, all], "{action:?}");
    }
}

#[test]
fn a_write_may_cross_only_between_conventional_zones() {
    let mut drive = Bench::new(ZONED);
    drive.put(14..18, 1).unwrap();
    assert_eq!(drive.marks([15, 16]), [Some(1); 2]);
    assert_eq!(sense(drive.put(30..34, 1)), Sense::WRITE_BOUNDARY);
    drive.put(32..46, 1).unwrap();
    assert_eq!(sense(drive.put(46..50, 2)), Sense::WRITE_BOUNDARY.at(Lba(46)));
    assert_eq!(drive.marks([30, 46, 48]), [Some(0); 3]);
}

#[test]
fn a_write_that_breaks_several_rules_gets_the_first_refusal() {
    let mut drive = zoned("max_open_zones: 1, offline_zones: [2], read_only_zones: [3]");
    act(&mut drive, Finish, 4, 1).unwrap();
    act(&mut drive, Open, 7, 1).unwrap();
    for (sectors, refusal) in [
        (130..140, Sense::OUT_OF_RANGE),
        (40..50, Sense::ZONE_OFFLINE),
        (60..70, Sense::ZONE_READ_ONLY),
        (70..90, Sense::WRITE_BOUNDARY),
        (70..71, Sense::INVALID_FIELD),
        (81..82, Sense::UNALIGNED_WRITE.at(Lba(80))),
        (80..81, Sense::ZONE_RESOURCES),
    ] {
        assert_eq!(sense(drive.put(sectors.clone(), 1)), refusal, "{sectors:?}");
    }
    assert_eq!((conditions(&mut drive).as_str(), drive.counters().refused), ("--XRF..O.", 7));
}

#[test]
fn a_refused_action_changes_no_zone() {
    let mut drive = zoned("max_open_zones: 2, offline_zones: [6]");
    drive.put(32..33, 1).unwrap();
    assert_eq!(sense(act(&mut drive, Reset, 1, 2)), Sense::INVALID_FIELD);
    assert_eq!(sense(drive.manage_zones(Reset, ZoneTarget::one(Lba(33)))), Sense::INVALID_FIELD);
    assert_eq!(sense(act(&mut drive, Reset, 2, 5)), Sense::ZONE_OFFLINE);
    assert_eq!(sense(act(&mut drive, Finish, 7, 3)), Sense::OUT_OF_RANGE);
    assert_eq!(sense(act(&mut drive, Open, 3, 3)), Sense::ZONE_RESOURCES);
    assert_eq!(conditions(&mut drive), "--i...X..");
}

#[test]
fn the_open_limit_closes_implicitly_open_zones_only() {
    let mut drive = zoned("max_open_zones: 2");
    (2..5).for_each(|zone| drive.put(zone * 16..zone * 16 + 1, 1).unwrap());
    assert_eq!(conditions(&mut drive), "--cii....");
    act(&mut drive, Open, 5, 2).unwrap();
    assert_eq!(conditions(&mut drive), "--cccOO..");
    assert_eq!(sense(drive.put(33..34, 1)), Sense::ZONE_RESOURCES);
    assert_eq!(sense(drive.manage_zones(Open, All)), Sense::ZONE_RESOURCES);
    drive.put(80..96, 1).unwrap();
    drive.put(33..34, 1).unwrap();
    assert_eq!(conditions(&mut drive), "--iccFO..");
}

#[test]
fn a_zone_going_offline_frees_its_slot_and_changes_no_other() {
    let mut drive = zoned("max_open_zones: 2");
    act(&mut drive, Open, 2, 2).unwrap();
    drive.drive_set.drive(0).inject(FaultKind::OfflineZone.in_zone(3)).unwrap();
    assert_eq!(conditions(&mut drive), "--OX.....");
    act(&mut drive, Open, 4, 1).unwrap();
    assert_eq!(sense(drive.get(48..49)), Sense::ZONE_OFFLINE);
    drive.manage_zones(Reset, All).unwrap();
    drive.drive_set.power_cut();
    assert_eq!(conditions(&mut drive), "--.X.....");
}

#[test]
fn a_read_only_zone_keeps_its_data() {
    let mut drive = Bench::new(ZONED);
    drive.put(32..34, 1).unwrap();
    drive.drive_set.drive(0).inject(FaultKind::ReadOnlyZone.in_zone(2)).unwrap();
    drive.manage_zones(Reset, All).unwrap();
    assert_eq!(drive.mark(33), Some(1));
}

#[test]
fn reads_past_the_pointer_give_zeroes_or_are_refused() {
    for unrestricted in [true, false] {
        let mut drive = zoned(&format!("unrestricted_reads: {unrestricted}"));
        drive.put(32..48, 1).unwrap();
        drive.set_write_pointer(Lba(36)).unwrap();
        assert_eq!(drive.mark(35), Some(1));
        assert_eq!(sense(drive.get(31..33)), Sense::READ_INVALID_DATA);
        if unrestricted {
            assert!(drive.get(36..50).unwrap() == drive.pattern(36..50, 0));
        } else {
            assert_eq!(sense(drive.get(35..37)), Sense::READ_INVALID_DATA.at(Lba(36)));
            assert_eq!(sense(drive.get(35..49)), Sense::READ_BOUNDARY.at(Lba(36)));
        }
    }
}

#[test]
fn a_pointer_is_only_set_back() {
    let mut drive = Bench::new(ZONED);
    drive.put(32..48, 1).unwrap();
    drive.set_write_pointer(Lba(40)).unwrap();
    assert_eq!(conditions(&mut drive), "--c......");
    assert_eq!(sense(drive.set_write_pointer(Lba(41))), Sense::INVALID_FIELD.at(Lba(40)));
    assert_eq!(sense(drive.set_write_pointer(Lba(3))), Sense::INVALID_FIELD);
    drive.put(40..41, 2).unwrap();
    drive.set_write_pointer(Lba(32)).unwrap();
    assert_eq!((conditions(&mut drive).as_str(), drive.counters().zone_resets), ("--.......", 1));
}

#[test]
fn after_a_power_cut_each_pointer_agrees_with_the_data() {
    let mut drive = Bench::new(ZONED);
    drive.put(112..115, 1).unwrap();
    drive.put(32..40, 1).unwrap();
    drive.flush().unwrap();
    drive.put(115..118, 2).unwrap();
    drive.put(48..50, 2).unwrap();
    drive.put_fua(50..51, 2).unwrap();
    act(&mut drive, Reset, 2, 1).unwrap();
    drive.put(32..34, 3).unwrap();
    act(&mut drive, Open, 5, 1).unwrap();
    drive.drive_set.power_cut();
    assert_eq!(conditions(&mut drive), "--.c...c.");
    let zones = drive.zones().unwrap();
    assert_eq!([zones[3].write_pointer, zones[7].write_pointer], [Some(Lba(51)), Some(Lba(115))]);
    assert_eq!(drive.marks([32, 48, 114, 115]), [0, 2, 1, 0].map(Some));
}

#[test]
fn the_smaller_last_zone_fills_at_the_end_of_the_drive() {
    let mut drive = Bench::new(ZONED);
    drive.put(128..136, 1).unwrap();
    let last = drive.zones().unwrap()[8];
    assert_eq!((last.extent.length, last.condition), (Sectors(8), ZoneCondition::Full));
}

#[test]
fn a_report_starts_with_the_zone_that_holds_its_sector() {
    let mut drive = Bench::new(ZONED);
    for (start, first) in [(47, 32..48), (48, 48..64), (49, 48..64)] {
        let zones = drive.report_zones(Lba(start), ZoneFilter::All, 1).unwrap();
        assert_eq!(Vec::from_iter(zones.iter().map(|zone| zone.extent)), [extent(first)]);
    }
    assert_eq!(sense(drive.report_zones(Lba(136), ZoneFilter::All, 1)), Sense::OUT_OF_RANGE);
}

#[test]
fn each_reporting_option_lists_its_zones() {
    let mut drive = mixed();
    drive.drive_set.drive(0).inject(FaultKind::ReadOnlyZone.in_zone(1)).unwrap();
    drive.drive_set.drive(0).inject(FaultKind::OfflineZone.in_zone(8)).unwrap();
    let listed = ZoneFilter::ALL.iter().map(|&filter| {
        let zones = drive.report_zones(Lba(0), filter, usize::MAX).unwrap();
        zones.iter().map(|zone| (zone.extent.start.0 / 16).to_string()).collect::<String>()
    });
    let all = "012345678";
    assert_eq!(
        Vec::from_iter(listed),
        [all, "2", "3", "47", "5", "6", "1", "8", "", "", "", all, "0"]
    );
}

#[test]
fn a_partial_report_counts_only_what_it_returns() {
    let mut drive = Bench::new(ZONED);
    let mut header = |start, partial| {
        let mut reply = [0; 200];
        let (start, filter) = (Lba(start), ZoneFilter::All);
        let ask = Command::ReportZones { start, filter, partial, allocation: 200 };
        assert_eq!(drive.execute(ask, Data::FromDrive(&mut reply)).unwrap(), 200);
        let report = ZoneReport::decode(&reply).unwrap();
        (report.announced, report.same)
    };
    assert_eq!(header(0, false), (9, 0));
    assert_eq!(header(0, true), (2, 1));
    assert_eq!(header(16, true), (2, 3));
    assert_eq!(header(32, false), (7, 2));
}

#[test]
fn other_kinds_do_not_know_the_zone_commands() {
    assert_eq!(sense(Bench::new(CONVENTIONAL).zones()), Sense::INVALID_OPCODE);
    assert_eq!(sense(Bench::new(ZONED).unmap(&[extent(0..1)])), Sense::INVALID_OPCODE);
}
