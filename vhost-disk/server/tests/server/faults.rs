//! Each fault as a vhost-user client sees it: over SCSI, through the port, and over virtio-blk.

use std::time::{Duration, Instant};

use smrlab_drive::FaultKind;
use smrlab_scsi::port::{self, BLOCK, HEADER, PortReply, Transfer};
use smrlab_scsi::{Command, Sense};
use smrlab_server::Attach;
use smrlab_units::{Extent, Lba, Sectors, Time};

use crate::blk::{IO_ERROR, OK};
use crate::front_end::FrontEnd;
use crate::port::area;
use crate::scsi::{self, DRIVE, REQUESTS, RESPONSE};
use crate::{CONVENTIONAL, SECTOR, Served, ZONED, pattern};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Route {
    Scsi,
    Port,
    Blk,
}

const ROUTES: [Route; 3] = [Route::Scsi, Route::Port, Route::Blk];
/// The first sector of zone 2, which is the first sequential one.
const SEQUENTIAL: u64 = 2048;

/// A failure with no sense data is virtio-blk's I/O error.
type Outcome = Result<Vec<u8>, Option<Sense>>;

struct Guest {
    // First, so that it hangs up before the server stops.
    link: FrontEnd,
    route: Route,
    served: Served,
}

fn read(sector: u64, count: u64) -> Command {
    Command::Read { extent: Extent::new(Lba(sector), Sectors(count)), force_unit_access: false }
}

impl Route {
    fn connect(self, served: &Served) -> FrontEnd {
        match self {
            Self::Scsi => served.connect(3),
            Self::Port => served.connect_to_port(),
            Self::Blk => served.connect(1),
        }
    }
}

impl Guest {
    fn new(keys: &str, route: Route) -> Self {
        let served =
            Served::new(keys, if route == Route::Scsi { Attach::Scsi } else { Attach::Blk });
        Self { link: route.connect(&served), route, served }
    }

    fn inject(&self, keys: &str) {
        self.served.inject(keys);
    }

    fn reconnected(self) -> Self {
        drop(self.link);
        Self { link: self.route.connect(&self.served), ..self }
    }

    fn run(&mut self, command: Command, sent: &[u8], data_in: usize) -> Outcome {
        let status = |status| if status == OK { Ok(Vec::new()) } else { Err(status) };
        let (sense, data) = match self.route {
            Route::Scsi => {
                let header = scsi::header(DRIVE, &command.encode());
                let reply = self.link.exchange(REQUESTS, &[&header, sent], &[RESPONSE, data_in]);
                (Sense::decode(&reply[12..][..reply[0].into()]), reply[RESPONSE..].to_vec())
            }
            Route::Port => {
                let transfer = if data_in > 0 {
                    Transfer::FromDrive(data_in)
                } else {
                    Transfer::ToDrive(sent)
                };
                let request = area(self.link.answered_in(0).next(), command, transfer);
                assert_eq!(self.link.write(port::request_offset(0), &request), OK);
                let length = (HEADER + data_in).next_multiple_of(BLOCK);
                let reply = self.link.read(port::reply_offset(0), length).unwrap();
                let answer = PortReply::decode(&reply).unwrap();
                (Sense::decode(answer.sense), answer.data.to_vec())
            }
            Route::Blk => {
                let offset = |extent: Extent| extent.start.0 * SECTOR as u64;
                let outcome = match command {
                    Command::Read { extent, .. } => self.link.read(offset(extent), data_in),
                    Command::Write { extent, .. } => status(self.link.write(offset(extent), sent)),
                    _ => status(self.link.flush()),
                };
                assert!(matches!(outcome, Ok(_) | Err(IO_ERROR)));
                return outcome.map_err(|_| None);
            }
        };
        sense.map_or(Ok(data), |sense| Err(Some(sense)))
    }

    fn read(&mut self, sector: u64, count: u64) -> Outcome {
        self.run(read(sector, count), &[], count as usize * SECTOR)
    }

    fn write(&mut self, sector: u64, data: &[u8]) -> Outcome {
        let extent = Extent::new(Lba(sector), Sectors((data.len() / SECTOR) as u64));
        self.run(Command::Write { extent, force_unit_access: false }, data, 0)
    }

    fn flush(&mut self) -> Outcome {
        self.run(Command::Flush { extent: Extent::default() }, &[], 0)
    }

    #[track_caller]
    fn fails(&mut self, sense: Sense, command: impl FnOnce(&mut Self) -> Outcome) {
        let expected = Err(Some(sense).filter(|_| self.route != Route::Blk));
        assert_eq!(command(self).map(drop), expected, "{:?}", self.route);
    }

    #[track_caller]
    fn holds(&mut self, sector: u64, data: &[u8]) {
        let stored = self.read(sector, (data.len() / SECTOR) as u64).unwrap();
        assert!(stored == data, "{:?}: sector {sector}", self.route);
    }
}

/// Sectors 0 to 3 hold `old`, flushed.
fn see(kind: FaultKind, mut guest: Guest, old: &[u8]) {
    let new = pattern(2, 4 * SECTOR);
    let inject = |keys: &str| guest.inject(&format!("{{fault: {}, {keys}}}", kind.name()));
    match kind {
        FaultKind::Unreadable => {
            inject("start: 8KiB");
            inject("start: 40KiB, heals: false");
            guest.fails(Sense::UNRECOVERED_READ.at(Lba(2)), |guest| guest.read(0, 4));
            [0, 8].into_iter().for_each(|sector| _ = guest.write(sector, &new).unwrap());
            guest.holds(0, &new);
            guest.fails(Sense::UNRECOVERED_READ.at(Lba(10)), |guest| guest.read(8, 4));
        }
        FaultKind::Corruption => {
            inject("start: 12KiB");
            guest.holds(0, &old[..3 * SECTOR]);
            assert!(guest.read(0, 4).unwrap() != old);
        }
        FaultKind::WriteError => {
            inject("start: 4KiB");
            guest.fails(Sense::WRITE_ERROR.at(Lba(1)), |guest| guest.write(0, &new));
            guest.holds(0, &[&new[..SECTOR], &old[SECTOR..]].concat());
        }
        FaultKind::LostWrite | FaultKind::MisdirectedWrite => {
            let is_lost = kind == FaultKind::LostWrite;
            inject(if is_lost { "" } else { "to: 400KiB" });
            guest.write(0, &new).unwrap();
            guest.holds(0, old);
            guest.holds(100, if is_lost { &[0; SECTOR] } else { &new });
        }
        FaultKind::TornWrite => {
            inject("");
            guest.write(0, &new).unwrap();
            guest.holds(0, &new[..SECTOR]);
            guest.holds(3, &old[3 * SECTOR..]);
        }
        FaultKind::Slow => {
            inject("delay: 1min");
            guest.holds(0, old);
            assert!(guest.served.drive_set.now() > Time::seconds(60));
        }
        FaultKind::Hang => {
            inject("delay: 20ms, times: 1");
            let began = Instant::now();
            guest.fails(Sense::TIMED_OUT, |guest| guest.write(0, &new));
            assert!(began.elapsed() >= Duration::from_millis(20));
            guest.holds(0, old);
        }
        FaultKind::LyingFlush => {
            inject("");
            guest.write(0, &new).and_then(|_| guest.flush()).unwrap();
            guest.served.drive_set.power_cut();
            guest.holds(0, old);
        }
        FaultKind::ReadOnlyZone => {
            guest.write(SEQUENTIAL, &new).unwrap();
            inject_zone(&guest, kind);
            guest.fails(Sense::ZONE_READ_ONLY, |guest| guest.write(SEQUENTIAL + 4, &new));
            guest.holds(SEQUENTIAL, &new);
        }
        FaultKind::OfflineZone => {
            inject_zone(&guest, kind);
            guest.fails(Sense::ZONE_OFFLINE, |guest| guest.read(SEQUENTIAL, 1));
            guest.holds(0, old);
        }
        FaultKind::ReadOnly => {
            inject("");
            guest.fails(Sense::WRITE_PROTECTED, |guest| guest.write(0, &new));
            guest.flush().unwrap();
            guest.holds(0, old);
        }
        FaultKind::Dead => {
            inject("");
            guest.fails(Sense::UNIT_FAILURE, |guest| guest.read(0, 1));
            guest.fails(Sense::UNIT_FAILURE, Guest::flush);
        }
        FaultKind::NeighbourDamage => {
            inject("rewrites: 2, reach: 4KiB");
            guest.write(4, &new).unwrap();
            guest.holds(0, old);
            guest.write(4, &new).unwrap();
            guest.fails(Sense::UNRECOVERED_READ.at(Lba(3)), |guest| guest.read(0, 4));
        }
        FaultKind::PowerCut => {
            inject("at_command: 2");
            guest.holds(0, old);
            (0..2).for_each(|_| guest.fails(Sense::NO_POWER, |guest| guest.read(0, 1)));
            guest.reconnected().holds(0, old);
        }
        _ => panic!("no client has seen {kind:?}"),
    }
}

fn inject_zone(guest: &Guest, kind: FaultKind) {
    guest.inject(&format!("{{fault: {}, zone: 2}}", kind.name()));
}

#[test]
fn each_fault_reaches_a_client_by_each_route() {
    let old = pattern(1, 4 * SECTOR);
    for (&kind, route) in FaultKind::ALL.iter().flat_map(|kind| ROUTES.map(|route| (kind, route))) {
        let mut guest = Guest::new(ZONED, route);
        guest.write(0, &old).and_then(|_| guest.flush()).unwrap();
        println!("{kind:?} by {route:?}");
        see(kind, guest, &old);
    }
}

#[test]
fn a_hung_scsi_command_lets_others_pass_and_ends_with_an_abort_or_a_reset() {
    let (abort, reset) = (0, 5);
    for function in [abort, reset] {
        let mut guest = Guest::new(CONVENTIONAL, Route::Scsi);
        guest.inject("{fault: hang, start: 0B}");
        let header = scsi::header(DRIVE, &read(0, 1).encode());
        let hung = guest.link.add(REQUESTS, &[&header], &[RESPONSE, SECTOR]);
        guest.holds(1, &[0; SECTOR]);
        assert_eq!(guest.link.answered(REQUESTS), 1);

        let request = [&[0, 0, 0, 0, function, 0, 0, 0][..], &DRIVE, &[0; 12]];
        assert_eq!(guest.link.exchange(0, &request, &[1]), [0]);
        assert_eq!(guest.link.answered(REQUESTS), 2);
        assert_eq!(Sense::decode(&guest.link.finish(hung)[12..]), Some(Sense::TIMED_OUT));
    }
}

#[test]
fn no_hang_outlasts_a_guests_reset_its_end_or_the_servers() {
    for fault in ["{fault: hang, start: 0B}", "{fault: hang, start: 0B, delay: 24h}"] {
        let mut guest = Guest::new(CONVENTIONAL, Route::Blk);
        guest.inject(fault);
        let hang = |guest: &mut Guest| {
            let fired = |guest: &Guest| guest.served.drive_set.drive(0).faults()[0].fired;
            let (before, sent) = (fired(guest), guest.link.add_read(0));
            guest.link.kick(0);
            while fired(guest) == before {
                std::thread::yield_now();
            }
            sent
        };
        let hung = hang(&mut guest);
        assert_eq!(guest.link.stop_ring(0), 1);
        assert_eq!(guest.link.finish(hung)[SECTOR], IO_ERROR);
        guest.link.reboot();
        hang(&mut guest);
        let mut guest = guest.reconnected();
        guest.holds(1, &[0; SECTOR]);
        hang(&mut guest);
        drop(guest.served);
    }
}
