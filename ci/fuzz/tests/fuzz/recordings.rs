//! Recordings, as `docs/recordings.md` lays them out.

use std::fs;

use smrlab_drive::{Drive, DriveSet, Fault, Recording, RecordingProblem};
use smrlab_fuzz::{below, fuzz, mutate_text, pick};
use smrlab_units::Seed;

use crate::drives::{self, exercise};

const HEADER: usize = 24;

/// A frame's JSON and its data.
type Frame = (Vec<u8>, Vec<u8>);

fn split(mut bytes: &[u8]) -> Vec<Frame> {
    let mut frames = Vec::new();
    while let Some(head) = bytes.split_off(..16) {
        let [text, data] = [0, 4].map(|at| {
            let length = u32::from_le_bytes(head[at..at + 4].try_into().unwrap());
            bytes.split_off(..length as usize).unwrap().to_vec()
        });
        frames.push((text, data));
    }
    frames
}

fn encode((text, data): &Frame) -> Vec<u8> {
    let checksum = crc32c::crc32c_append(crc32c::crc32c(text), data);
    let head = [text.len() as u32, data.len() as u32, checksum].map(u32::to_le_bytes).concat();
    [&head[..], &crc32c::crc32c(&head).to_le_bytes(), text, data].concat()
}

#[test]
fn a_mutated_recording_is_refused_or_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("recording");
    let record = |config| {
        let drive_set = DriveSet::new(vec![Drive::temporary(config, Seed(1)).unwrap()]);
        drive_set.record(&path).unwrap();
        let fault: Fault = serde_yaml::from_str("{fault: slow, delay: 3ms}").unwrap();
        drive_set.drive(0).inject(fault).unwrap();
        drive_set.watch_for_crashes().unwrap();
        exercise(&drive_set);
        let crashes = drive_set.crash_states().unwrap();
        crashes.states(Seed(1)).take(8).for_each(|state| crashes.load(&state).unwrap());
        drop(crashes);
        drive_set.power_cut();
        drive_set.finish_recording().unwrap();
        (fs::read(&path).unwrap(), fs::remove_file(&path)).0
    };
    let recordings: Vec<_> = drives::of_every_kind().into_iter().map(record).collect();
    fuzz(1500, |seed| {
        let (header, frames) = pick(seed, "kind", &recordings).split_at(HEADER);
        let mut frames = split(frames);
        let [one, other] = ["one", "other"].map(|what| below(seed, what, frames.len()));
        match below(seed, "change", 10) {
            0 => frames.swap(one, other),
            1 => drop(frames.remove(one)),
            2 => frames.insert(one, frames[other].clone()),
            3 => frames[one].1.truncate(below(seed, "length", 5000)),
            4 => frames[0].0 = mutate_text(seed, &frames[0].0),
            _ => frames[one].0 = mutate_text(seed, &frames[one].0),
        }
        let frames: Vec<_> = frames.iter().flat_map(encode).collect();
        fs::write(&path, [header, &frames].concat()).unwrap();
        let replayed = Recording::open(&path).and_then(|recording| recording.replay(|_| Ok(())));
        replayed.err().is_none_or(|error| matches!(error.problem, RecordingProblem::Differs(_)))
    });
}
