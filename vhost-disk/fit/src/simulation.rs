//! Repeating a job on the drive that a draft describes.

use std::collections::HashSet;
use std::path::Path;

use smrlab_drive::{Drive, DriveSet, DriveSpec};
use smrlab_scsi::{Client, Command, Data, Tag};
use smrlab_units::{Bytes, Extent, Lba, Seed, Time};

use crate::Error;
use crate::cliff::Cliff;
use crate::draft::Draft;
use crate::measurement::Workload;

/// So many random commands give a rate to within about 1%.
const RANDOM_COMMANDS: u64 = 2000;
/// A write cache answers the first writes at once, so writes need more.
const RANDOM_WRITES: u64 = 6000;
const SEQUENTIAL_DATA: Bytes = Bytes::gib(1);

/// The times of each command, in the order of completion.
pub(crate) struct Outcome {
    pub completions: Vec<Time>,
    latencies: Vec<Time>,
}

impl Outcome {
    pub fn per_second(&self) -> f64 {
        let end = self.completions.last().copied().unwrap_or_default();
        self.completions.len() as f64 / end.max(Time(1)).as_seconds_f64()
    }

    /// The first percentile of the latencies.
    pub fn quickest(mut self) -> Time {
        self.latencies.sort_unstable();
        self.latencies.get(self.latencies.len() / 100).copied().unwrap_or_default()
    }
}

impl Workload {
    /// A shorter job with the same rate, unless a cache fills on the way.
    pub fn sample(&self) -> Self {
        if self.pattern.is_random() {
            let count =
                if self.pattern.writes() { self.count.min(RANDOM_WRITES) } else { RANDOM_COMMANDS };
            return Self { count, ..*self };
        }
        let count = (SEQUENTIAL_DATA.min(self.range).0 / self.size.0).min(self.count).min(20_000);
        let length = self.size * count;
        Self { offset: self.middle() - Bytes(length.0 / 2), range: length, count, ..*self }
    }

    /// The whole job, unless it went on for so long after its `cliff` that less shows the same.
    pub fn past_cliff(&self, cliff: Cliff) -> Self {
        Self { count: self.count.min(cliff.writes * 4 + RANDOM_WRITES), ..*self }
    }
}

fn failed(error: impl ToString) -> Error {
    Error::Emulation(error.to_string())
}

fn new_drive(draft: &Draft) -> Result<Client, Error> {
    let file = tempfile::NamedTempFile::new().map_err(failed)?;
    std::fs::write(&file, draft.to_yaml()).map_err(failed)?;
    let mut spec = DriveSpec::default();
    spec.profile = Some(file.path().to_string_lossy().into_owned());
    let config = spec.resolve(Path::new("")).map_err(|error| {
        Error::BadInput(format!("these measurements fit no hard drive: {error}"))
    })?;
    let drives = DriveSet::new(vec![Drive::temporary(config, Seed(1)).map_err(failed)?]);
    Client::connect(drives.drive(0)).map_err(failed)
}

/// Which block of the range each command goes to.
fn places(workload: &Workload) -> impl Iterator<Item = u64> {
    let blocks = workload.range.0 / workload.size.0;
    let (is_random, repeats) = (workload.pattern.is_random(), workload.repeats);
    let mut used = HashSet::new();
    let place = move |draw| if is_random { Seed(1).with(draw).0 % blocks } else { draw % blocks };
    (0..).map(place).filter(move |&block| {
        if used.len() as u64 == blocks {
            used.clear();
        }
        !is_random || repeats || used.insert(block)
    })
}

/// `host_time` passes between a reply and the next command, if no other command is queued.
pub(crate) fn run(draft: &Draft, workload: &Workload, host_time: Time) -> Result<Outcome, Error> {
    let mut client = new_drive(draft)?;
    let sector = client.sector_size();
    let (first, length) =
        (Lba(0) + sector.sectors_within(workload.offset), sector.sectors_within(workload.size));
    let command = |block: u64| {
        let (extent, force_unit_access) =
            (Extent::new(first + length * block, length), workload.is_synchronous);
        match workload.pattern.writes() {
            true => Command::Write { extent, force_unit_access },
            false => Command::Read { extent, force_unit_access },
        }
    };
    let mut commands = places(workload).take(workload.count as usize).map(command);
    let start = client.now().map_err(failed)?;
    let (mut now, mut sent) = (start, Vec::new());
    let mut outcome = Outcome { completions: Vec::new(), latencies: Vec::new() };
    loop {
        if workload.depth == 1 && host_time > Time::ZERO {
            now = client.idle(host_time).map_err(failed)?;
        }
        let room = workload.depth as usize - (sent.len() - outcome.completions.len());
        for command in commands.by_ref().take(room) {
            let send = |client: &mut Client| client.dataless(|it| it.execute(command, Data::None));
            client.detached(Tag(sent.len() as u64), send).map_err(failed)?;
            sent.push(now);
        }
        let Some(done) = client.next_completion(None).map_err(failed)? else { return Ok(outcome) };
        now = done.at;
        outcome.completions.push(now - start);
        outcome.latencies.push(now - sent[done.tag.0 as usize]);
    }
}
