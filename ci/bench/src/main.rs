//! Measures `smrlab drive serve` beside `qemu-storage-daemon`, through one vhost-user-blk client.
//!
//! The servers take turns within each round, so that a change in the machine's load meets them all.

mod load;
mod servers;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use smrlab_units::{Bytes, Seed, Time};

use load::{Client, Load};
use servers::Server;

const RANDOM: Load =
    Load { writes: false, random: true, size: Bytes::kib(4), depth: 1, flushes: false };
const SEQUENTIAL: Load = Load { random: false, size: Bytes::mib(1), depth: 4, ..RANDOM };

/// Each load, and the least ratio of our speed to theirs that is wanted. Unless it is flushed,
/// `qemu-storage-daemon` makes nothing durable, so those writes are not a like comparison.
const ROWS: [(Load, &str); 9] = [
    (RANDOM, "1"),
    (Load { depth: 32, ..RANDOM }, "2"),
    (SEQUENTIAL, "1"),
    (Load { writes: true, flushes: true, ..SEQUENTIAL }, "1"),
    (Load { writes: true, ..SEQUENTIAL }, "none"),
    (Load { writes: true, flushes: true, ..RANDOM }, "1"),
    (Load { writes: true, flushes: true, depth: 32, ..RANDOM }, "2"),
    (Load { writes: true, ..RANDOM }, "none"),
    (Load { writes: true, depth: 32, ..RANDOM }, "none"),
];

#[derive(Parser)]
#[command(about)]
struct Args {
    /// The smrlab program to measure
    smrlab: PathBuf,

    /// Turns for each server and load; the median counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,

    /// The length of a turn
    #[arg(long, default_value = "500ms")]
    turn: Time,

    /// Only the loads whose names hold this text
    #[arg(long, default_value = "")]
    only: String,
}

struct Contender {
    client: Client,
    server: Server,
}

#[derive(Clone, Copy)]
struct Score {
    per_second: f64,
    /// The server's, for each request.
    cpu: Duration,
}

impl Contender {
    fn take_turn(&mut self, load: Load, length: Duration, seed: Seed) -> Result<Score> {
        // The host may have dropped the file from its cache since the last turn.
        self.client.sweep(false)?;
        let before = self.server.cpu_time()?;
        let (requests, elapsed) = self.client.run(load, length, seed)?;
        let cpu = (self.server.cpu_time()? - before) / requests;
        // No server's unwritten data may slow the next one's turn.
        self.client.flush()?;
        Ok(Score { per_second: f64::from(requests) / elapsed.as_secs_f64(), cpu })
    }
}

fn median(mut scores: Vec<Score>) -> Score {
    scores.sort_by(|a, b| a.per_second.total_cmp(&b.per_second));
    scores[scores.len() / 2]
}

fn main() -> Result<()> {
    let args = Args::parse();
    let folder = tempfile::tempdir()?;
    let mut contenders = Vec::new();
    for server in Server::start_all(&args.smrlab, folder.path())? {
        let mut client = Client::connect(&server.socket)?;
        // So that no read meets a hole.
        client.sweep(true)?;
        contenders.push(Contender { client, server });
    }
    println!(
        "| Load | smrlab, IOPS | CPU each | qemu-storage-daemon | CPU each | Its best | Ratio | Target |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    for (load, target) in ROWS.into_iter().filter(|(load, _)| load.name().contains(&args.only)) {
        let mut scores = vec![Vec::new(); contenders.len()];
        for round in 0..args.rounds {
            for (contender, scores) in contenders.iter_mut().zip(&mut scores) {
                scores.push(contender.take_turn(load, args.turn.into(), Seed(round))?);
            }
        }
        let mut medians = scores.into_iter().map(median).zip(&contenders);
        let Some((ours, _)) = medians.next() else { break };
        let best = medians.max_by(|(a, _), (b, _)| a.per_second.total_cmp(&b.per_second));
        let Some((theirs, rival)) = best else { break };
        println!(
            "| {} | {:.0} | {:.1?} | {:.0} | {:.1?} | {} | {:.2} | {target} |",
            load.name(),
            ours.per_second,
            ours.cpu,
            theirs.per_second,
            theirs.cpu,
            rival.server.settings,
            ours.per_second / theirs.per_second,
        );
    }
    Ok(())
}
