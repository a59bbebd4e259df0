//! Drives, the SCSI client, the timing model and the server.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};
use smrlab_drive::{Bay, CrashState, Drive, DriveConfig, DriveSpec, Fault, FaultKind, Kind};
use smrlab_drive::{Layout, Rack, Recording, Replayed, Ticket};
use smrlab_mechanics::{Mechanism, Setup, Work};
use smrlab_scsi::port::{self, Transfer, Turn};
use smrlab_scsi::{Client, Command, Data, Envelope, Reply, Transport};
use smrlab_scsi::{ZoneAction, ZoneCondition, ZoneFilter, ZoneTarget};
use smrlab_server::{Attach, Server};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Seed, Time};

use crate::Outcome;

pub const SECTOR: usize = 4096;

pub fn config(keys: Value) -> Outcome<DriveConfig> {
    Ok(serde_json::from_value::<DriveSpec>(keys)?.resolve(Path::new("."))?)
}

pub fn rack(keys: Value) -> Outcome<Rack> {
    Ok(Rack::new(vec![Drive::temporary(config(keys)?, Seed(1))?]))
}

fn cached() -> Value {
    json!({"capacity": "16MiB", "sector_size": 4096, "write_cache": true})
}

fn first_byte(client: &mut Client, sector: u64) -> Outcome<u8> {
    let mut buffer = [0; SECTOR];
    client.read(Lba(sector), &mut buffer)?;
    Ok(buffer[0])
}

/// A transport of the user's own, which counts commands.
struct Counting(Bay, Arc<AtomicUsize>);

impl Transport for Counting {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        self.1.fetch_add(1, Ordering::Relaxed);
        let (reply, ticket): (Reply, Ticket) = self.0.begin(cdb, data);
        self.0.finish(ticket);
        Ok(reply)
    }
}

pub fn enforces_zones() -> Outcome {
    let rack = rack(json!({
        "kind": "host-managed", "capacity": "16MiB", "sector_size": 4096,
        "zone_size": "1MiB", "conventional_zones": 2,
    }))?;
    let bay: Bay = rack.bay(0);
    assert_eq!(bay.config().kind(), Kind::HostManaged);
    assert!(!matches!(bay.config().layout, Layout::Conventional));
    let commands = Arc::new(AtomicUsize::new(0));
    let mut client = Client::connect(Counting(bay.clone(), commands.clone()))?;
    client.write(Lba(512), &[7; SECTOR])?;
    let refusal = client.write(Lba(520), &[7; SECTOR]).err().and_then(|error| error.sense());
    assert!(refusal.is_some());
    assert_eq!(client.zones()?[2].write_pointer, Some(Lba(513)));
    client.manage_zones(ZoneAction::Reset, ZoneTarget::one(Lba(512)))?;
    assert_eq!(client.zones()?[2].condition, ZoneCondition::Empty);
    assert!(ZoneFilter::Empty.admits(ZoneCondition::Empty));
    assert_eq!((bay.rack().counters().zone_resets, rack.bays().count()), (1, 1));
    assert!(commands.load(Ordering::Relaxed) >= 5);
    Ok(())
}

pub fn loses_cached_writes_and_fires_faults() -> Outcome {
    let rack = rack(cached())?;
    let mut client = Client::connect(rack.bay(0))?;
    client.write(Lba(0), &[1; SECTOR])?;
    client.flush()?;
    client.mark("flushed")?;
    rack.bay(0).inject(FaultKind::LyingFlush)?;
    assert_eq!(rack.bay(0).unfired_faults().len(), 1);
    client.flush()?;
    rack.power_cut();
    let mut client = Client::connect(rack.bay(0))?;
    assert_eq!(first_byte(&mut client, 0)?, 1);
    assert_eq!(rack.marks(), ["flushed"]);

    let fault: Fault = serde_json::from_value(json!({"fault": "write-error"}))?;
    rack.bay(0).inject(fault)?;
    assert!(client.write_fua(Lba(9), &[2; SECTOR]).is_err());
    assert_eq!(rack.bay(0).faults().len(), 2);
    assert!(rack.bay(0).unfired_faults().is_empty() && !rack.is_off());
    Ok(())
}

pub fn records_and_replays() -> Outcome {
    let (rack, folder) = (rack(cached())?, tempfile::tempdir()?);
    let (recording, image) = (folder.path().join("a.smr"), folder.path().join("a.img"));
    rack.keep_history();
    rack.record(&recording)?;
    let mut client = Client::connect(rack.bay(0))?;
    client.write_fua(Lba(3), &[5; SECTOR])?;
    rack.finish_recording()?;
    assert!(!rack.history().maps.is_empty());

    let mut seen = 0;
    let Replayed { rack: again, commands, is_complete, .. } =
        Recording::open(&recording)?.replay(|_| {
            seen += 1;
            Ok(())
        })?;
    assert!(is_complete && commands > 0 && commands == seen);
    assert_eq!(again.now(), rack.now());
    again.bay(0).save_image(&image)?;
    let reopened = Rack::new(vec![Drive::open(&image)?]);
    assert_eq!(first_byte(&mut Client::connect(reopened.bay(0))?, 3)?, 5);
    Ok(())
}

pub fn lists_crash_states() -> Outcome {
    let rack = rack(cached())?;
    let mut client = Client::connect(rack.bay(0))?;
    rack.watch_for_crashes()?;
    client.write(Lba(0), &[1; SECTOR])?;
    client.write(Lba(100), &[2; SECTOR])?;
    let crashes = rack.crash_states()?;
    let states: Vec<CrashState> = crashes.states(Seed(1)).take(50).collect();
    let mut contents = std::collections::BTreeSet::new();
    for state in &states {
        crashes.load(state)?;
        let mut client = Client::connect(rack.bay(0))?;
        contents.insert((first_byte(&mut client, 0)?, first_byte(&mut client, 100)?));
    }
    // A cache may keep either write without the other.
    assert!(contents.is_superset(&[(1, 0), (0, 2), (1, 2)].into()), "{contents:?}");
    Ok(())
}

pub fn times_requests() -> Outcome {
    let config = config(cached())?;
    let (sector_size, capacity) = (config.sector_size, config.capacity);
    let setup = Setup { sector_size, capacity, write_cache: false, scheduler: config.scheduler };
    let mut mechanism = Mechanism::new(&config.mechanics, setup)?;
    let extent = Extent::new(Lba(1000), Sectors(8));
    mechanism.submit(7, Time::ZERO, Work::Write { extent, force_unit_access: true });
    let (id, done) = mechanism.serve_next().ok_or("nothing was served")?;
    assert!(id == 7 && done > Time::ZERO && done < Time::seconds(1));
    assert_eq!(mechanism.activity().media_bytes_written, Bytes::kib(32));
    Ok(())
}

pub fn speaks_the_wire_formats() -> Outcome {
    let command =
        Command::decode(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0]).map_err(|it| it.to_string())?;
    let envelope = Envelope { detached: None, dataless: false, metadata: true };
    let sealed = envelope.seal(&command);
    let (opened, inner) = Envelope::open(&sealed).map_err(|it| it.to_string())?;
    assert!(opened.metadata && Command::decode(inner) == Ok(command));

    let turn = Turn { instance: 1, sequence: 1 };
    let (header, _) = port::Request { turn, cdb: &sealed, transfer: Transfer::None }.encode();
    let mut area = header.to_vec();
    area.resize(port::BLOCK, 0);
    assert_eq!(port::Request::decode(&area, turn).map(|request| request.cdb), Some(&sealed[..]));
    assert_eq!(smrlab_scsi::MOST_MARK_BYTES, 255);
    Ok(())
}

pub fn serves_a_socket() -> Outcome {
    let (rack, folder) = (rack(cached())?, tempfile::tempdir()?);
    for (attach, sockets) in [(Attach::Blk, 2), ("scsi".parse()?, 1)] {
        let socket = folder.path().join(attach.to_string());
        let server = Server::start(rack.bay(0), "main", attach, &socket)?;
        assert!(socket.exists() && server.sockets().len() == sockets);
        let device = format!("vhost-user-{attach}-pci");
        assert!(server.qemu_arguments().iter().any(|it| it.to_string_lossy().contains(&device)));
        drop(server);
        assert!(!socket.exists());
    }
    Ok(())
}
