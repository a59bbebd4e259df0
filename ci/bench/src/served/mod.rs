//! `smrlab drive serve` beside `qemu-storage-daemon`, through one vhost-user-blk client.

mod load;
mod servers;

use std::time::Duration;

use anyhow::{Context, Result};
use smrlab_units::{Bytes, Seed};

use self::load::{Client, Load};
use self::servers::Server;
use crate::lab::Lab;
use crate::row::{Row, Target, median};

const TURN: Duration = Duration::from_millis(500);
const RANDOM: Load =
    Load { writes: false, random: true, size: Bytes::kib(4), depth: 1, flushes: false };
const SEQUENTIAL: Load = Load { random: false, size: Bytes::mib(1), depth: 4, ..RANDOM };

/// Each load, and the least ratio of our speed to theirs that is wanted.
const ROWS: [(Load, Target); 9] = [
    (RANDOM, Target::AtLeast(1.0)),
    (Load { depth: 32, ..RANDOM }, Target::AtLeast(2.0)),
    (SEQUENTIAL, Target::AtLeast(1.0)),
    (Load { writes: true, flushes: true, ..SEQUENTIAL }, Target::AtLeast(1.0)),
    (Load { writes: true, ..SEQUENTIAL }, Target::AtLeast(1.0)),
    (Load { writes: true, flushes: true, ..RANDOM }, Target::AtLeast(1.0)),
    (Load { writes: true, flushes: true, depth: 32, ..RANDOM }, Target::AtLeast(2.0)),
    (Load { writes: true, ..RANDOM }, Target::AtLeast(1.0)),
    (Load { writes: true, depth: 32, ..RANDOM }, Target::AtLeast(2.0)),
];

struct Contender {
    client: Client,
    server: Server,
}

impl Contender {
    /// Returns the requests a second.
    fn take_turn(&mut self, load: Load, seed: Seed) -> Result<f64> {
        // The host may have dropped the file from its cache since the last turn.
        self.client.sweep(false)?;
        let (requests, elapsed) = self.client.run(load, TURN, seed)?;
        // Sync, so that one server's dirty pages do not slow down the next one's turn.
        self.client.flush()?;
        Ok(f64::from(requests) / elapsed.as_secs_f64())
    }
}

pub fn measure(lab: &Lab) -> Result<()> {
    let mut contenders = Vec::new();
    for server in Server::start_all(lab)? {
        let mut client = Client::connect(&server.socket)?;
        // Fill the disk first, so that no read hits a hole.
        client.sweep(true)?;
        contenders.push(Contender { client, server });
    }
    for (load, target) in ROWS {
        let mut scores = vec![Vec::new(); contenders.len()];
        for round in 0..lab.rounds {
            for (contender, scores) in contenders.iter_mut().zip(&mut scores) {
                scores.push(contender.take_turn(load, Seed(round))?);
            }
        }
        let mut medians = scores.into_iter().map(median).zip(&contenders);
        let (ours, _) = medians.next().context("there is no server")?;
        let best = medians.max_by(|(a, _), (b, _)| a.total_cmp(b));
        let (theirs, rival) = best.context("there is no other server")?;
        let beside = format!("qemu-storage-daemon, {}", rival.server.settings);
        Row { work: &load.name(), beside: &beside, unit: "IOPS", ours, theirs, target }.print();
    }
    Ok(())
}
