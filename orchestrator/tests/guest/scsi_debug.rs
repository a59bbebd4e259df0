//! The same seeded commands, legal and not, to our drive and to Linux's `scsi_debug`.
//!
//! Status, sense, data and zone reports must be equal, but for each [`Difference`].

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use smrlab_scsi::ZoneCondition::{Closed, Empty, ExplicitlyOpen, ImplicitlyOpen};
use smrlab_scsi::{
    Client, Command, Data, Sense, Zone, ZoneAction, ZoneFilter, ZoneReport, ZoneTarget,
};
use smrlab_units::{Extent, Lba, Sectors, Seed};

use crate::inside;

const OURS: &str = "main: {kind: host-managed, attach: scsi, capacity: 15MiB, zone_size: 2MiB, \
                    conventional_zones: 2, max_open_zones: 2}";
const THEIRS: &str = "modules: [scsi_debug zbc=managed sector_size=4096 dev_size_mb=15 \
                      zone_size_mb=2 zone_nr_conv=2 zone_max_open=2 delay=0]";
const SECTOR: usize = 4096;
const MAX_OPEN: usize = 2;
const ENTRY: usize = ZoneReport::ENTRY_BYTES;

/// Where we differ on purpose. Even there our answer is checked, against what `scsi_debug` says
/// to the commands that mean the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Difference {
    /// ZBC-2 gave the zone actions a count. `scsi_debug` ignores it, so it gets each zone alone.
    ZoneCount,
    /// In ZBC an empty or closed zone is opened on its way to full, which can close another zone
    /// or fail. `scsi_debug` skips that, so it is told to open the zone first.
    FinishNeedsAnOpenZone,
    /// To open all closed zones, `scsi_debug` closes implicitly open ones, and then opens some of
    /// those as well, past its limit. So it gets each closed zone alone.
    OpenAllKeepsTheLimit,
    /// ZBC puts the write pointer into the sense data of a misplaced write. `scsi_debug` does not.
    PointerInSense,
    /// ZBC-2 added the reporting option for inactive zones, which `scsi_debug` refuses.
    InactiveOption,
    /// We fill in the SAME field, as real drives do. `scsi_debug` always claims nothing.
    SameField,
    /// ZBC leaves open the pointer of a zone that has none. Ours is that of an Ultrastar HC620.
    InvalidPointer,
}

const DIFFERENCES: usize = Difference::InvalidPointer as usize + 1;

type Answer = Result<Vec<u8>, Sense>;

fn ask(drive: &mut Client, command: Command, sent: &[u8], allocation: usize) -> Answer {
    let mut reply = vec![0; allocation];
    let data = if sent.is_empty() { Data::FromDrive(&mut reply) } else { Data::ToDrive(sent) };
    let moved = drive.execute(command, data).map_err(|error| error.sense().unwrap())?;
    reply.truncate(moved);
    Ok(reply)
}

fn act(drive: &mut Client, action: ZoneAction, target: ZoneTarget) -> Result<(), Sense> {
    drive.manage_zones(action, target).map_err(|error| error.sense().unwrap())
}

struct Pair {
    ours: Client,
    theirs: Client,
    /// The zones as `scsi_debug` last reported them.
    zones: Vec<Zone>,
    seed: Seed,
    differences: BTreeMap<Difference, u32>,
    /// How often each sense code was the agreed answer.
    refusals: BTreeMap<String, u32>,
}

impl Pair {
    fn below(&mut self, limit: u64) -> u64 {
        self.seed = self.seed.with(1);
        self.seed.0 % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    fn any_zone(&mut self) -> Zone {
        self.pick(&self.zones.clone())
    }

    fn end(&self) -> Lba {
        Lba(self.ours.capacity().0)
    }

    /// Usually returns `usual`, and otherwise a sector at the boundary of some rule.
    fn sector_near(&mut self, zone: Zone, usual: Lba) -> Lba {
        let (start, end, one) = (zone.extent.start, zone.extent.end(), Sectors(1));
        let within = start + Sectors(self.below(zone.extent.length.0));
        let odd = [start, usual + one, usual - one, within, end - one, self.end(), Lba(1 << 40)];
        if self.below(4) == 0 { self.pick(&odd) } else { usual }
    }

    fn any_extent(&mut self) -> Extent {
        let zone = self.any_zone();
        let start = self.sector_near(zone, zone.write_pointer.unwrap_or(zone.extent.start));
        let rest = (zone.extent.end() - start).0.clamp(1, 96);
        Extent::new(start, Sectors(self.pick(&[1, 1, 2, 3, 8, rest, rest, rest + 1])))
    }

    fn note(&mut self, difference: Difference) {
        *self.differences.entry(difference).or_default() += 1;
    }

    #[track_caller]
    fn agree(&mut self, command: Command, ours: Option<Sense>, theirs: Option<Sense>) {
        assert_eq!(ours, theirs, "{command:?} on {:#?}", self.zones);
        if let Some(sense) = ours {
            *self.refusals.entry(sense.to_string()).or_default() += 1;
        }
    }

    fn write(&mut self) {
        let extent = self.any_extent();
        let mut data = vec![0; extent.length.0 as usize * SECTOR];
        data.chunks_mut(SECTOR).zip(0..).for_each(|(sector, index)| {
            sector[..8].copy_from_slice(&self.seed.with(index).0.to_le_bytes());
        });
        let command = Command::Write { extent, force_unit_access: self.below(8) == 0 };
        let mut ours = ask(&mut self.ours, command, &data, 0).err();
        let theirs = ask(&mut self.theirs, command, &data, 0).err();
        if let Some(sense) = &mut ours
            && (sense.is(Sense::UNALIGNED_WRITE) || sense.is(Sense::WRITE_BOUNDARY))
        {
            let zone = self.zones.iter().find(|zone| zone.extent.contains(extent.start)).unwrap();
            assert_eq!(sense.information.take().map(Lba), zone.write_pointer, "{command:?}");
            self.note(Difference::PointerInSense);
        }
        self.agree(command, ours, theirs);
    }

    fn read(&mut self) {
        let mut extent = self.any_extent();
        extent.start = extent.start - Sectors(self.below(4));
        let command = Command::Read { extent, force_unit_access: false };
        let allocation = extent.length.0 as usize * SECTOR;
        let ours = ask(&mut self.ours, command, &[], allocation);
        let theirs = ask(&mut self.theirs, command, &[], allocation);
        self.agree(command, ours.as_ref().err().copied(), theirs.as_ref().err().copied());
        assert!(ours == theirs, "{command:?} gave other data");
    }

    fn manage(&mut self) {
        let (action, zone) = (self.pick(ZoneAction::ALL), self.any_zone());
        let start = self.sector_near(zone, zone.extent.start);
        let target = match self.below(10) {
            0 => ZoneTarget::All,
            1 => ZoneTarget::Zones { start, count: self.pick(&[2, 3]) },
            _ => ZoneTarget::one(start),
        };
        let ours = act(&mut self.ours, action, target).err();
        let theirs = self.manage_theirs(action, target).err();
        self.agree(Command::ManageZones { action, target }, ours, theirs);
    }

    fn manage_theirs(&mut self, action: ZoneAction, target: ZoneTarget) -> Result<(), Sense> {
        let named: Vec<_> = match target {
            ZoneTarget::All if action == ZoneAction::Open => {
                self.zones.iter().filter(|zone| zone.condition == Closed).copied().collect()
            }
            ZoneTarget::All => return act(&mut self.theirs, action, target),
            ZoneTarget::Zones { start, count } => {
                let sequential = self.zones[2..].iter().copied();
                let from = sequential.skip_while(|zone| zone.extent.start != start);
                let named: Vec<_> = from.take(count.into()).collect();
                if named.is_empty() {
                    return act(&mut self.theirs, action, ZoneTarget::one(start));
                } else if named.len() < count.into() {
                    let beyond = ZoneTarget::one(self.end());
                    return act(&mut self.theirs, action, beyond);
                }
                named
            }
        };
        let explicit =
            |zones: &[Zone]| zones.iter().filter(|z| z.condition == ExplicitlyOpen).count();
        let is_open = |zone: &Zone| matches!(zone.condition, ImplicitlyOpen | ExplicitlyOpen);
        let unopened = |zone: &&Zone| matches!(zone.condition, Empty | Closed);
        if action == ZoneAction::Open && named.len() > 1 {
            let opening = named.iter().filter(|zone| zone.write_pointer.is_some()).count();
            if explicit(&self.zones) + opening - explicit(&named) > MAX_OPEN {
                let is_all = target == ZoneTarget::All;
                let refusal = Err(Sense::ZONE_RESOURCES);
                return if is_all { act(&mut self.theirs, action, target) } else { refusal };
            }
        }
        if action == ZoneAction::Finish
            && !named.iter().any(is_open)
            && self.zones.iter().filter(|zone| is_open(zone)).count() == MAX_OPEN
            && let Some(first) = named.iter().find(unopened)
        {
            self.note(Difference::FinishNeedsAnOpenZone);
            act(&mut self.theirs, ZoneAction::Open, ZoneTarget::one(first.extent.start))?;
        }
        match target {
            ZoneTarget::All => self.note(Difference::OpenAllKeepsTheLimit),
            ZoneTarget::Zones { count: 2.., .. } => self.note(Difference::ZoneCount),
            ZoneTarget::Zones { .. } => {}
        }
        (named.iter())
            .try_for_each(|zone| act(&mut self.theirs, action, ZoneTarget::one(zone.extent.start)))
    }

    fn report(&mut self) {
        let zone = self.any_zone();
        let start = self.sector_near(zone, zone.extent.start);
        let (filter, partial) = (self.pick(ZoneFilter::ALL), self.below(2) == 0);
        let allocation = self.pick(&[8, ENTRY, 2 * ENTRY, 3 * ENTRY, 5 * ENTRY, 16 * ENTRY]);
        let report = |filter, allocation: usize| Command::ReportZones {
            start,
            filter,
            partial,
            allocation: allocation as u32,
        };
        let command = report(filter, allocation);
        let ours = ask(&mut self.ours, command, &[], allocation);
        // Some releases of `scsi_debug` overrun their buffer if there is no room for the header.
        let whole = allocation.max(ENTRY);
        let mut theirs = ask(&mut self.theirs, report(filter, whole), &[], whole);
        if filter == ZoneFilter::Inactive && theirs == Err(Sense::INVALID_FIELD) {
            self.note(Difference::InactiveOption);
            // No zone is inactive, and none is offline.
            theirs = ask(&mut self.theirs, report(ZoneFilter::Offline, whole), &[], whole);
        }
        self.agree(command, ours.as_ref().err().copied(), theirs.as_ref().err().copied());
        if let (Ok(ours), Ok(theirs)) = (ours, theirs) {
            self.compare_reports(command, ours, &theirs[..allocation.min(theirs.len())]);
        }
    }

    /// Compares two zone reports byte for byte, allowing for the zeroes with which `scsi_debug`
    /// pads its reply.
    fn compare_reports(&mut self, command: Command, mut ours: Vec<u8>, theirs: &[u8]) {
        if std::mem::take(&mut ours[4]) != 0 {
            self.note(Difference::SameField);
        }
        for (ours, theirs) in ours.chunks_mut(ENTRY).zip(theirs.chunks(ENTRY)).skip(1) {
            if matches!(ours[1] >> 4, 0x0 | 0xe) {
                assert_eq!(ours[24..32], 0xffff_ffff_ffff_u64.to_be_bytes());
                ours[24..32].copy_from_slice(&theirs[24..32]);
                self.note(Difference::InvalidPointer);
            }
        }
        ours.resize(ours.len().max(theirs.len()), 0);
        assert_eq!(ours, theirs, "{command:?} on {:#?}", self.zones);
    }

    fn compare_zones(&mut self, step: u32) {
        let [ours, theirs] = [&mut self.ours, &mut self.theirs]
            .map(|drive| drive.report_zones(Lba(0), ZoneFilter::All, 15).unwrap());
        assert_eq!(ours, theirs, "command {step}, on {:#?}", self.zones);
        self.zones = theirs;
    }
}

/// The kernel may still be looking at the disk.
fn open_scsi_debug() -> Client {
    for _ in 0..6000 {
        for disk in fs::read_dir("/sys/block").unwrap().flatten() {
            let model = fs::read_to_string(disk.path().join("device/model")).unwrap_or_default();
            if model.starts_with("scsi_debug")
                && let Ok(drive) = smrlab_device::open(&Path::new("/dev").join(disk.file_name()))
                && drive.is_zoned()
            {
                return drive;
            }
        }
        thread::sleep(Duration::from_millis(50));
    }
    panic!("scsi_debug made no zoned disk");
}

fn compare(commands: u32) {
    let (ours, theirs) = (inside::drive("DRIVE"), open_scsi_debug());
    let (zones, differences, refusals) = Default::default();
    let mut pair = Pair { ours, theirs, zones, seed: Seed(1), differences, refusals };
    pair.compare_zones(0);
    for step in 1..=commands {
        match pair.below(10) {
            0..4 => pair.write(),
            4..7 => pair.manage(),
            7 => pair.read(),
            _ => pair.report(),
        }
        pair.compare_zones(step);
    }
    println!("{:#?}\n{:#?}", pair.differences, pair.refusals);
    assert_eq!(pair.differences.len(), DIFFERENCES, "a difference has gone");
    for sense in [
        Sense::OUT_OF_RANGE,
        Sense::UNALIGNED_WRITE,
        Sense::WRITE_BOUNDARY,
        Sense::READ_INVALID_DATA,
        Sense::INVALID_FIELD,
        Sense::ZONE_RESOURCES,
    ] {
        assert!(pair.refusals.contains_key(&sense.to_string()), "no command met {sense}");
    }
}

#[test]
fn thousands_of_commands_get_the_answers_of_scsi_debug() {
    inside::run(OURS, THEIRS, || compare(4000));
}

#[test]
#[ignore = "the long form"]
fn fifty_thousand_commands_get_the_answers_of_scsi_debug() {
    inside::run(OURS, THEIRS, || compare(50_000));
}
