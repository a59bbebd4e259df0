//! A recording replays to the same replies, times and contents, or says why not.

use std::fs;
use std::path::{Path, PathBuf};

use smrlab_drive::{Drive, DriveSet, RecordedCommand, Recording, RecordingError, Replayed};
use smrlab_scsi::{Client, Command, Tag};
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, config, fault};

fn replay(path: &Path) -> Result<(Replayed, Vec<RecordedCommand>), RecordingError> {
    let mut commands = Vec::new();
    let replayed = Recording::open(path)?.replay(|command| {
        commands.push(command);
        Ok(())
    })?;
    Ok((replayed, commands))
}

/// Two drives, one from an image, through queues, faults, a power cut and a crash state.
fn record(folder: &Path, clock: &str) -> (PathBuf, DriveSet) {
    let (image, path) = (folder.join("image"), folder.join("recording"));
    Bench::around(Drive::create(&image, config(SHINGLED), Seed(1)).unwrap())
        .put_fua(0..9, 1)
        .unwrap();
    let weak = format!("clock: {clock}, faults: {{soft_failure_rate: 20%, retry_time: 1ms}}");
    let keys = [format!("image: {image:?}"), format!("{CONVENTIONAL}, {weak}")];
    let drive_set =
        DriveSet::new(keys.map(|keys| Drive::temporary(config(&keys), Seed(7)).unwrap()).into());
    drive_set.record(&path).unwrap();
    drive_set.drive(1).set_serial("second");
    drive_set.drive(1).inject(fault("fault: write-error, rate: 30%")).unwrap();
    drive_set.drive(0).inject(fault("fault: power-cut, at_mark: last")).unwrap();
    let mut clients = [0, 1].map(|index| Client::connect(drive_set.drive(index)).unwrap());
    drive_set.watch_for_crashes().unwrap();
    for number in 0..24 {
        let (client, start) = (&mut clients[number as usize % 2], Lba(Seed(1).with(number).0 % 30));
        let _ = client.read(start, &mut [0; 8192]);
        let _ = client.detached(Tag(number), |client| client.write(start, &[number as u8; 8192]));
        if number % 6 == 5 {
            while client.next_completion(None).unwrap().is_some() {}
        }
    }
    let crashes = drive_set.crash_states().unwrap();
    crashes.load(&crashes.states(Seed(1)).nth(3).unwrap()).unwrap();
    clients[1].read(Lba(0), &mut vec![0; 32 * 4096]).unwrap();
    drop(crashes);
    clients[0].idle(Time::millis(3)).unwrap();
    clients[0].mark("last").unwrap();
    drive_set.power_cut();
    drive_set.finish_recording().unwrap();
    (path, drive_set)
}

#[test]
fn a_replay_gives_the_same_counters_times_and_data() {
    for clock in ["model", "real"] {
        let folder = tempfile::tempdir().unwrap();
        let (path, drive_set) = record(folder.path(), clock);
        fs::remove_file(folder.path().join("image")).unwrap();
        let (replayed, commands) = replay(&path).unwrap();
        assert!(Recording::is_one(&path) && replayed.is_complete);
        let (mut counters, again) = (drive_set.counters(), replayed.drive_set().counters());
        if clock == "real" {
            counters.model_time = again.model_time;
        }
        assert_eq!(counters, again);
        let is_write = |it: &&RecordedCommand| matches!(it.command, Some(Command::Write { .. }));
        let writes: Vec<_> = commands.iter().filter(is_write).collect();
        assert_eq!(writes.len(), 24);
        assert!(writes.iter().all(|write| write.replied.unwrap() > write.arrived));
        assert!(writes.iter().any(|write| write.sense.is_some()));
        let data = |drive_set: &DriveSet| {
            let mut data = vec![0; 32 * 4096];
            Client::connect(drive_set.drive(1))
                .unwrap()
                .read(Lba(0), &mut data)
                .map(|()| data)
                .unwrap()
        };
        assert!(data(&drive_set) == data(replayed.drive_set()));
    }
}

#[test]
fn a_damaged_recording_is_named_and_a_cut_one_replays_as_far_as_it_goes() {
    let folder = tempfile::tempdir().unwrap();
    let (path, _) = record(folder.path(), "model");
    let whole = fs::read(&path).unwrap();
    let with = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        replay(&path).map(|(replayed, _)| replayed.is_complete).map_err(|error| error.to_string())
    };
    assert_eq!(with(&whole[..whole.len() - 5000]), Ok(false));
    for (at, words) in [(3, "not an smrlab"), (21, "newer"), (26, "damaged"), (900, "damaged")] {
        let mut bytes = whole.clone();
        bytes[at] ^= 1;
        assert!(with(&bytes).unwrap_err().contains(words), "{at}");
    }
    // Another seed, under a right checksum, fails other sectors.
    let (mut bytes, length) =
        (whole.clone(), u32::from_le_bytes(whole[24..28].try_into().unwrap()));
    let text = &mut bytes[40..40 + length as usize];
    let seed = text.windows(8).rposition(|window| window == b"\"seed\":7").unwrap();
    text[seed + 7] = b'8';
    let checksum = crc32c::crc32c(text);
    bytes[32..36].copy_from_slice(&checksum.to_le_bytes());
    let checksum = crc32c::crc32c(&bytes[24..36]);
    bytes[36..40].copy_from_slice(&checksum.to_le_bytes());
    assert!(with(&bytes).unwrap_err().contains("the replay differs"));
}

#[test]
fn a_recording_neither_starts_late_nor_overwrites() {
    let folder = tempfile::tempdir().unwrap();
    assert!(Bench::new(CONVENTIONAL).drive_set.record(&folder.path().join("late")).is_err());
    let (path, _) = record(folder.path(), "model");
    let drive_set = DriveSet::new(vec![Drive::temporary(config(CONVENTIONAL), Seed(1)).unwrap()]);
    assert!(drive_set.record(&path).is_err() && replay(&path).is_ok());
}
