//! What a guest's agent sends, and what the host then does with it.

use std::{fs, io};

use smrlab_agent::mirror::{Change, Replica};
use smrlab_agent::protocol::{self, Event};
use smrlab_drive::{Drive, DriveSet};
use smrlab_fuzz::{below, fuzz, mutate_text, pick};
use smrlab_scsi::Client;
use smrlab_steps::{Figures, Host, Oracle, Runner, Step};
use smrlab_units::{Seed, Time};

use crate::drives;

const STEPS: &str = r#"[
    {"io": {"pattern": "random-write", "count": 4, "sync": 3}},
    {"mkfs": {}},
    {"mount": {}},
    {"large_file": {"pattern": "random-write", "size": "16KiB", "request": "4KiB", "count": 2}},
    {"postmark": {"files": 2, "transactions": 2, "sync": "never"}}
]"#;

const ARRAY: &str = r#"{"array": {"small_writes": 1, "full_stripe_writes": 1, "reconstruct_writes": 1,
    "degraded_reads": 1, "repaired_sectors": 1, "mismatched_sectors": 1, "failed_drives": 1}}"#;

struct OneDrive(DriveSet);

impl Host for OneDrive {
    fn drives(&self) -> Vec<String> {
        vec!["main".to_owned()]
    }

    fn connect(&mut self, drive: usize) -> io::Result<Client> {
        Client::connect(self.0.drive(drive)).map_err(io::Error::other)
    }
}

/// The header of each step's `Finished` message, and the oracle after each step.
fn valid_messages() -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let config = drives::resolve("capacity: 16MiB", "".as_ref()).unwrap();
    let mut host = OneDrive(DriveSet::new(vec![Drive::temporary(config, Seed(1)).unwrap()]));
    let mut runner = Runner::new(Seed(1));
    runner.keep_history();
    let run = |step| {
        let mut outcome = runner.run(&step, &mut host);
        assert!(outcome.error.is_none(), "{outcome:?}");
        outcome.figures.add(&serde_json::from_str(ARRAY).unwrap());
        // The occupancy slices hold so many numbers that nearly every mutation would hit one.
        outcome.occupancy.iter_mut().for_each(|(_, slices)| slices.truncate(1));
        let header = serde_json::to_vec(&Event::Finished(Box::new(outcome))).unwrap();
        (header, serde_json::to_vec(runner.oracle()).unwrap())
    };
    serde_json::from_str::<Vec<Step>>(STEPS).unwrap().into_iter().map(run).unzip()
}

fn receive(header: &[u8]) -> Option<Event> {
    let message = [&(header.len() as u32).to_le_bytes(), &[0; 4], header].concat();
    protocol::receive(&mut &message[..]).ok().map(|(event, _)| event)
}

#[test]
fn any_figures_add_up() {
    let (headers, _) = valid_messages();
    fuzz(4000, |seed| {
        let header = mutate_text(seed, pick::<Vec<_>>(seed, "step", &headers));
        let Some(Event::Finished(outcome)) = receive(&header) else { return false };
        let mut sum = Figures::default();
        (0..3).for_each(|_| sum.add(&outcome.figures));
        sum.metrics().iter().all(|(_, value)| value.is_finite())
    });
}

#[test]
fn any_oracle_can_be_rolled_back() {
    let (_, oracles) = valid_messages();
    fuzz(20_000, |seed| {
        let text = mutate_text(seed, pick::<Vec<_>>(seed, "step", &oracles));
        let oracle = serde_json::from_slice::<Oracle>(&text);
        oracle.map(|oracle| oracle.as_of(Time(u64::MAX))).is_ok()
    });
}

#[test]
fn no_file_is_kept_outside_the_runs_folder() {
    const PARTS: [&str; 7] = ["a", "b", "a", "..", ".", "", "\0"];
    fuzz(300, |seed| {
        // The root is nested deeper than any path has `..` parts, so that even a faulty replica
        // cannot write outside the temporary folder.
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("1/2/3/out");
        let mut replica = Replica::new(root.clone());
        let kept = (0..6).map(|index| seed.with(index)).filter(|&seed| {
            let parts =
                (0..=below(seed, "parts", 3) as u64).map(|it| *pick(seed.with(it), "", &PARTS));
            let relative = format!("./{}", parts.collect::<Vec<_>>().join("/"));
            let path = match below(seed, "start", 5) {
                0 => root.join("..").join("a").into_os_string(),
                1 => relative.into(),
                _ => relative.trim_start_matches("./").trim_start_matches('/').into(),
            };
            let changes = [Change::Folder, Change::File, Change::Removed, |_| Change::Piece];
            replica.apply(&pick(seed, "change", &changes)(path), b"data").is_ok()
        });
        let was_any_kept = kept.count() > 0;
        for above in root.ancestors().skip(1).take(4) {
            let entries = fs::read_dir(above).into_iter().flatten();
            entries.for_each(|entry| assert!(root.starts_with(entry.unwrap().path())));
        }
        was_any_kept
    });
}
