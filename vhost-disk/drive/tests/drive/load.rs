//! Streams of commands without data, at a queue depth, and how long each took.

use smrlab_scsi::{Client, Command, Data, Tag};
use smrlab_units::{Bytes, Extent, Lba, Seed, Time};

use crate::bench::Bench;

#[derive(Clone, Copy)]
pub enum Verb {
    Read,
    Write,
    ForcedWrite,
}

/// Commands of one `size`, of which `depth` are in flight.
#[derive(Clone, Copy)]
pub struct Load {
    pub verb: Verb,
    pub size: Bytes,
    pub depth: usize,
}

/// When each command completed, and its latency, in that order.
pub struct Timings {
    pub start: Time,
    pub commands: Vec<(Time, Time)>,
}

impl Load {
    pub const fn new(verb: Verb, size: Bytes, depth: usize) -> Self {
        Self { verb, size, depth }
    }

    /// Endless offsets within `range`.
    pub fn random(self, range: Bytes) -> impl Iterator<Item = Bytes> {
        (0..).map(move |draw| self.size * (Seed(7).with(draw).0 % (range.0 / self.size.0)))
    }

    /// Endless offsets from the last boundary before `start`.
    pub fn sequential(self, start: Bytes) -> impl Iterator<Item = Bytes> {
        (start.0 / self.size.0..).map(move |index| self.size * index)
    }

    pub fn run(self, bench: &mut Bench, offsets: impl Iterator<Item = Bytes>) -> Timings {
        self.run_while(bench, offsets, |_| true)
    }

    pub fn run_while(
        self,
        bench: &mut Bench,
        mut offsets: impl Iterator<Item = Bytes>,
        goes_on: impl Fn(&Bench) -> bool,
    ) -> Timings {
        let (sector, start) = (bench.sector_size(), bench.drive_set.now());
        let (mut sent, mut commands, mut now) = (Vec::new(), Vec::new(), start);
        loop {
            while sent.len() - commands.len() < self.depth
                && goes_on(bench)
                && let Some(offset) = offsets.next()
            {
                let first = Lba(0) + sector.sectors_within(offset);
                let extent = Extent::new(first, sector.sectors_within(self.size));
                let command = match self.verb {
                    Verb::Read => Command::Read { extent, force_unit_access: false },
                    Verb::Write => Command::Write { extent, force_unit_access: false },
                    Verb::ForcedWrite => Command::Write { extent, force_unit_access: true },
                };
                let send = |it: &mut Client| it.dataless(|it| it.execute(command, Data::None));
                bench.detached(Tag(sent.len() as u64), send).unwrap();
                sent.push(now);
            }
            let Some(done) = bench.next_completion(None).unwrap() else {
                return Timings { start, commands };
            };
            now = done.at;
            commands.push((now, now - sent[done.tag.0 as usize]));
        }
    }

    pub fn megabytes_per_second(self, timings: &Timings) -> f64 {
        timings.per_second() * self.size.0 as f64 / 1e6
    }
}

impl Timings {
    pub fn seconds(&self) -> f64 {
        (self.commands.last().unwrap().0 - self.start).as_seconds_f64()
    }

    pub fn per_second(&self) -> f64 {
        self.commands.len() as f64 / self.seconds()
    }

    /// The latency that this share of the commands stay within, in milliseconds.
    pub fn quantile(&self, share: f64) -> f64 {
        let mut latencies: Vec<_> = self.commands.iter().map(|&(_, latency)| latency).collect();
        latencies.sort_unstable();
        latencies[((latencies.len() - 1) as f64 * share) as usize].as_millis_f64()
    }

    pub fn longer_than(&self, limit: Time) -> usize {
        self.commands.iter().filter(|&&(_, latency)| latency > limit).count()
    }
}
